"""The median at each station, against which its residual is taken.

    median = trend + smooth amplification + t (the station's mean over the runs - both)

The shrinkage t is var(site term) / (var(site term) + sampling variance), as for a random effect (Al Atik et al., 2010).
One run cannot tell a station's own term from noise, so then t is zero.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import constants
from ..numerics import Floats, mean_of_numbers
from .amplitudes import held_upward
from .sharing import Neighbours
from .trend import Trend, fit_trend


@dataclass(frozen=True, eq=False)
class RunAmplitudes:
    """Of one run or more. ln amplitudes are (run, station, component, frequency), with NaN for what is lacking."""

    names: tuple[str, ...]
    lons: Floats
    lats: Floats
    broad: Floats
    narrow: Floats
    distances_km: Floats  # from the rupture
    vs30_m_s: Floats | None = None
    site_response: bool | None = None  # whether that is in the records, if it is known
    merging_hz: float = constants.MERGING_HZ


@dataclass(frozen=True, eq=False)
class StationMeans:
    values: Floats  # ln amplitude of both horizontals: (station, frequency)
    trend: Trend
    on_trend: Floats  # its value at each station
    error: Floats  # the variance of the values' error


def smoothing_of(frequencies_hz: Floats) -> Floats:
    """The matrix that averages a variance with those at nearby frequencies."""
    weights = np.exp(-0.5 * (np.log(frequencies_hz[:, None] / frequencies_hz) / constants.VARIANCE_SMOOTHING) ** 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def station_means(runs: RunAmplitudes, frequencies_hz: Floats, neighbours: Neighbours) -> StationMeans:
    """Each station's mean over the runs is shrunk toward the trend by its own sampling error."""
    smoothing, levels = smoothing_of(frequencies_hz), runs.broad[:, :, :2].mean(axis=2)
    event_terms = mean_of_numbers(held_upward(levels - mean_of_numbers(levels, 0)), 1)
    levels = levels - event_terms[:, None]
    counts, observed = np.isfinite(levels).sum(axis=0), mean_of_numbers(levels, 0)
    trend = fit_trend(observed, frequencies_hz, runs.distances_km, runs.vs30_m_s, runs.site_response)
    on_trend = trend.at(runs.distances_km, runs.vs30_m_s)

    departures = np.nan_to_num(held_upward(observed - on_trend))
    smooth = neighbours.patches(departures @ smoothing.T, frequencies_hz >= runs.merging_hz)
    share, _ = neighbours.shared((departures - smooth)[None], smoothing)
    smooth += neighbours.kriged(departures - smooth, share)
    if len(levels) == 1:  # which cannot tell a station's own term from noise
        return StationMeans(on_trend + smooth, trend, on_trend, trend.error)

    freedom = (counts - 1).clip(0).sum(axis=0)
    within = held_upward(np.nansum((levels - observed) ** 2, axis=(0, 1)) / np.where(freedom, freedom, np.nan))
    sampling = smoothing @ within / np.maximum(counts, 1)
    spread = np.sum((departures - smooth) ** 2, axis=0) / np.maximum(len(smooth) - trend.degrees_of_freedom, 1)
    between = np.maximum(smoothing @ spread - sampling.mean(axis=0), 0)
    trust = between / np.maximum(between + sampling, 1e-12)
    error = np.mean(trust * sampling + (1 - trust) ** 2 * trend.error, axis=0)
    return StationMeans(on_trend + smooth + trust * (departures - smooth), trend, on_trend, error)
