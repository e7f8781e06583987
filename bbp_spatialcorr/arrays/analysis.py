"""Wave passage, coherency and amplitude variability, measured on an array's records."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import SpatialCorrError
from ..geometry import distances
from ..numerics import Floats
from ..reporting import brief
from . import ancheta2011, estimators

DISTANCE_EDGES_M = (0, 7.5, 15, 25, 40, 60, 85, 120, 250, math.inf)
CROSS_BANDS_HZ = ((0, 5), (5, 10), (10, 15), (15, 20))  # as in the paper's Figure 14
_MAX_VALUES = 50_000_000

Rows = list[dict[str, float]]


@brief
@dataclass(frozen=True, eq=False)
class Analysis:
    """Rows of the last four arrays are pairs of supports, for each component of each set of records."""

    positions_m: Floats
    lags_s: Floats  # (set, support)
    frequencies_hz: Floats
    separations_m: Floats
    atanh: Floats
    difference: Floats
    mean_square_difference: Floats

    def wave_passage(self) -> tuple[float, float]:
        """Apparent velocity in m/s and azimuth of travel, from a plane through the median lags.

        Supports in a line show only the velocity along that line.
        """
        centred, lags = self.positions_m - self.positions_m.mean(axis=0), np.median(self.lags_s, axis=0)
        slowness = np.linalg.lstsq(centred, lags - lags.mean(), rcond=0.02)[0]
        size = float(np.hypot(*slowness))
        return (1 / size, float(np.degrees(np.arctan2(*slowness)) % 360)) if size > 1e-9 else (math.inf, math.nan)

    def _models(self) -> tuple[Floats, Floats]:
        arguments = self.frequencies_hz, self.separations_m[:, None]
        return ancheta2011.atanh_coherency(*arguments), ancheta2011.difference_sd(*arguments)

    def by_distance_and_frequency(self) -> Rows:
        """Measured beside model, in distance bins and bands 1 Hz wide. Coherency is averaged as atanh."""
        model_atanh, model_sd = self._models()
        distance_bin = np.searchsorted(DISTANCE_EDGES_M, self.separations_m)
        bands = np.rint(self.frequencies_hz)
        table = []
        for rows in (distance_bin == number for number in np.unique(distance_bin)):
            for band in np.unique(bands[bands > 0]):
                cells = np.ix_(rows, bands == band)
                table.append(
                    {
                        "separation_m": float(self.separations_m[rows].mean()),
                        "frequency_hz": float(band),
                        "pairs": int(rows.sum()),
                        "coherency": float(np.tanh(self.atanh[cells].mean())),
                        "model_coherency": float(np.tanh(model_atanh[cells].mean())),
                        "amplitude_sd": float(np.sqrt(np.mean(self.mean_square_difference[cells]))),
                        "model_amplitude_sd": float(np.sqrt(np.mean(model_sd[cells] ** 2))),
                    }
                )
        return table

    def residuals(self) -> tuple[Floats, Floats]:
        """Of coherency (Eq. 10) and of amplitude (Eq. 11)."""
        model_atanh, model_sd = self._models()
        return (self.atanh - model_atanh) / ancheta2011.COHERENCY_SD, self.difference / model_sd

    def frequency_to_frequency(self) -> Rows:
        """Eq. 12 and 13: for each step in frequency, the median over the frequencies that it starts from."""
        thin = max(1, len(self.frequencies_hz) // 500)
        frequencies = self.frequencies_hz[::thin]
        coherency, amplitude = (z.T @ z / len(z) for z in (_standardized(each[:, ::thin]) for each in self.residuals()))
        return [
            {
                "step_hz": float(frequencies[step] - frequencies[0]),
                "coherency": float(np.median(np.diagonal(coherency, step))),
                "amplitude": float(np.median(np.diagonal(amplitude, step))),
            }
            for step in range(1, len(frequencies) // 2)
        ]

    def amplitude_to_coherency(self) -> Rows:
        """The correlation of the two residuals at one frequency."""
        table, residuals = [], self.residuals()
        for low, high in CROSS_BANDS_HZ:
            if (inside := (self.frequencies_hz > low) & (self.frequencies_hz <= high)).any():
                coherency, amplitude = (_standardized(each[:, inside].ravel()) for each in residuals)
                table.append({"from_hz": low, "to_hz": high, "correlation": float(np.mean(coherency * amplitude))})
        return table


def _standardized(values: Floats) -> Floats:
    return np.asarray((values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-9))


def analyze(sets: Sequence[Floats], dt_s: float, positions_m: Floats) -> Analysis:
    """`sets` holds, for each event or realization, horizontal accelerations: (support, 2, sample).

    All are measured in one window, so that their frequencies agree: the first support's strong motion.

    >>> north_east = np.random.default_rng(0).normal(size=(2, 2000))
    >>> passing = np.array([np.roll(north_east, 2 * support, axis=1) for support in range(3)])
    >>> analysis = analyze([passing], 0.01, np.array([[0, 0], [40, 0], [80, 0]]))
    >>> round(analysis.wave_passage()[0], -2)
    2000.0
    """
    positions_m = np.asarray(positions_m, dtype=float)
    apart_m = distances(positions_m)
    first, second = np.nonzero(np.triu(apart_m > 0))
    if not len(first):
        raise SpatialCorrError("an array needs supports at two places or more")
    ancheta2011.warn_outside(apart_m[first, second], ancheta2011.VALID_M, "separations", "m")
    length = max(records.shape[-1] for records in sets)
    references = [np.pad(records[0], ((0, 0), (0, length - records.shape[-1]))) for records in sets]
    window = estimators.strong_window(np.array(references), dt_s)
    frequencies = estimators.window_frequencies(window, dt_s)
    low, high = frequencies.searchsorted(ancheta2011.VALID_HZ)
    if len(sets) * 2 * len(first) * (high - low) > _MAX_VALUES:
        raise SpatialCorrError("there are too many pairs of records to hold. Analyze fewer supports or realizations")
    lags, atanh, difference, squares, separations = [], [], [], [], []
    for records in sets:
        lags.append(estimators.lags(records, dt_s))
        aligned = np.array(
            [estimators.delayed(each, -lag / dt_s, length) for each, lag in zip(records, lags[-1], strict=True)]
        )
        spectra = estimators.window_spectra(aligned, window)[..., low : high + 2 * estimators.HALF_WIDTH]
        for component in spectra.swapaxes(0, 1)[records.any(axis=2).all(axis=0)]:
            atanh.append(estimators.atanh(estimators.coherency(component[first, 0], component[second, 0])))
            on_grids = estimators.amplitude_difference(component[first], component[second])
            difference.append(on_grids[:, 0].copy())
            squares.append(np.mean(on_grids**2, axis=1))
            separations.append(apart_m[first, second])
    if not atanh:
        raise SpatialCorrError("no horizontal component has motion at every support")
    measured = map(np.concatenate, (separations, atanh, difference, squares))
    return Analysis(positions_m, np.array(lags), frequencies[low:high], *measured)
