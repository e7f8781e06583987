"""What a calibration knows, and the factor that it gives each record of a later simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, Integers
from ..reporting import brief
from .amplitudes import check_levels


@brief
@dataclass(frozen=True, eq=False)
class Calibration:
    """Arrays are of ln Fourier amplitude in cm/s, and their last axis is the frequencies of `target`."""

    names: tuple[str, ...]
    lons: Floats
    lats: Floats
    means: Floats  # (station, horizontal, frequency): the broad amplitudes' mean over sources
    kept_share: Floats  # k: of a record's own within-event residual
    restoring: Floats  # b, (station, frequency): what keeps the mean of ln EAS as it was
    between_sd: Floats  # of the event terms
    within_sd: Floats  # of the mean residual of a station's two horizontals
    difference_sd: Floats  # of the difference between their residuals
    model: CoregionalizationModel  # what is added, with its own sigma
    target: CoregionalizationModel  # its sigma is the wanted sd of ln EAS
    rho: float
    sources: int
    made_from: dict[str, Any]  # for the record, and to recognize runs of another kind

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def corrections(self, rows: Integers, broad: Floats) -> Floats:
        """ln of each record's factor, (k - 1) e + b, from the `broad` amplitudes of one simulation at these rows."""
        residuals = broad - self.means[rows]
        event_term = residuals.mean(axis=(0, 1)) * self._trust(len(rows))
        return np.asarray((self.kept_share - 1) * (residuals - event_term) + self.restoring[rows, None])

    def corrections_by_name(self, broad: Mapping[str, Floats]) -> dict[str, Floats]:
        """The same by station. The stations' order changes no bit."""
        names = sorted(broad)
        rows, amplitudes = np.array([self.row_of[name] for name in names]), np.array([broad[name] for name in names])
        check_levels(amplitudes - self.means[rows], [f"station {name}" for name in names])
        values = self.corrections(rows, amplitudes)
        return dict(zip(names, values.astype(np.float32), strict=True))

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
        component_sd = np.hypot(self.within_sd, self.difference_sd / 2)
        return float(np.max((1 - self.kept_share) * component_sd) / np.sqrt(self.sources))
