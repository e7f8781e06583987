"""What a calibration knows, and the factor that it gives each record.

    ln factor = (k - 1) e + c e_low + b
    e = ln A - median at the station - δB

k is the kept share of the within-event residual e, and δB is the event term (Al Atik et al., 2010). The coupling c adds
the residual of the low frequencies, e_low, to the higher ones. The offset b keeps the median.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import constants
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, Integers
from ..reporting import brief
from .amplitudes import held_upward
from .durations import AddedDurations


@brief
@dataclass(frozen=True, eq=False)
class Calibration:
    """Arrays are of ln Fourier amplitude in cm/s, and their last axis is the frequencies of `target`."""

    names: tuple[str, ...]
    lons: Floats
    lats: Floats
    means: Floats  # (station, horizontal, frequency): the broad amplitudes' mean over sources
    kept_share: Floats  # k: of a record's own within-event residual
    restoring: Floats  # b, (station, frequency). The names of these fields are those in the file
    between_sd: Floats  # of the event terms
    within_sd: Floats  # of the mean residual of a station's two horizontals
    difference_sd: Floats  # of the difference between their residuals
    model: CoregionalizationModel  # what is added, with its own sigma
    target: CoregionalizationModel  # its sigma is the wanted sd of ln EAS
    rho: float
    sources: int
    made_from: dict[str, Any]  # for the record, and to recognize runs of another kind
    # Files of version 1 have none of the rest, and have a number at every place in `means`.
    carried: Floats | None = None  # c
    vertical_offset: Floats | None = None  # of the vertical's mean from the horizontals', if there were verticals
    vertical_restoring: Floats | None = None
    mean_error: Floats | None = None  # the sd of the error in `means`
    merging_hz: float = constants.MERGING_HZ  # files before version 3 have the default
    durations: AddedDurations | None = None
    without_durations: Calibration | None = None  # what is learned from the same runs if durations are left alone

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    @property
    def is_version_1(self) -> bool:
        return self.carried is None

    def residuals(self, rows: Integers, broad: Floats) -> Floats:
        """(station, component, frequency). Above a record's usable band or ours, the last residual holds."""
        residuals = broad[:, :2] - self.means[rows]
        if broad.shape[1] > 2 and self.vertical_offset is not None:
            vertical = broad[:, 2] - self.means[rows, 0] - self.vertical_offset
            residuals = np.concatenate([residuals, vertical[:, None]], axis=1)
        return held_upward(residuals)

    def corrections(self, rows: Integers, broad: Floats) -> Floats:
        """ln of each record's factor, from the `broad` amplitudes of one simulation at these rows."""
        residuals = self.residuals(rows, broad)
        residuals -= residuals[:, :2].mean(axis=(0, 1)) * self._trust(len(rows))
        factors = (self.kept_share - 1) * residuals
        factors[:, :2] += self.restoring[rows, None]
        if self.carried is not None and self.carried.any():
            low = residuals[:, :2, coupling_band(self.target.nodes, self.merging_hz)]
            factors += self.carried * low.mean(axis=(1, 2), keepdims=True)
        if self.vertical_restoring is not None:
            factors[:, 2:] += self.vertical_restoring
        return np.asarray(np.nan_to_num(factors))  # a dead vertical gets none

    def _trust(self, stations: int) -> Floats:
        """The regression of the event term, which is the mean over all stations, on the mean over some of them."""
        sampling = self.within_sd**2 * (1 / stations - 1 / len(self.names))
        return np.asarray((self.between_sd**2 + 1e-12) / (self.between_sd**2 + 1e-12 + sampling))

    def event_term_error(self, stations: int) -> float:
        """The sd by which the records of a simulation are wrong together, if only so many stations are at hand."""
        return float(np.max((1 - self.kept_share) * self.between_sd * np.sqrt(1 - self._trust(stations))))

    @property
    def station_error(self) -> float:
        """The sd of the fixed error that each component keeps, since its mean comes from a finite ensemble."""
        error = self.mean_error
        if error is None:
            error = np.hypot(self.within_sd, self.difference_sd / 2) / np.sqrt(self.sources)
        return float(np.max((1 - self.kept_share) * error))


def coupling_band(frequencies_hz: Floats, merging_hz: float) -> Any:
    """Which frequencies give e_low."""
    low, high = constants.COUPLING_BAND
    return (frequencies_hz > low * merging_hz) & (frequencies_hz < high * merging_hz)
