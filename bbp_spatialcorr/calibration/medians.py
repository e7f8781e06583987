"""The median at each station, against which its residual is taken.

    median = trend + smooth amplification + t (the station's mean over the runs - both)
    trend = c0 + c1 ln R + c2 R + c3 ln(Vs30 / 500 m/s)

R is the distance of `rupture.py`, c1 the geometric spreading, and c2 the anelastic attenuation (Boore, 2003). Each
frequency is fitted alone, by least squares with Gaussian priors on the slopes.

The shrinkage t is var(site term) / (var(site term) + sampling variance), as for a random effect (Al Atik et al., 2010).
One run cannot tell a station's own term from noise, so then t is zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import constants
from ..numerics import Floats, mean_of_numbers
from .kriging import Neighbours
from .survey import held_upward


@dataclass(frozen=True, eq=False)
class Trend:
    coefficients: Floats  # c0 to c3: (term, frequency). They are NaN where no record is usable
    error: Floats  # the variance over the stations of the trend's own error
    degrees_of_freedom: Floats  # that the fit has taken

    def at(self, distances_km: Floats, vs30_m_s: Floats | None = None) -> Floats:
        """(station, frequency)"""
        return np.asarray(self.coefficients[0] + _regressors(distances_km, vs30_m_s) @ self.coefficients[1:])

    def held_upward(self) -> Trend:
        """With the coefficients of the highest usable frequency at all those above it."""
        return replace(self, coefficients=held_upward(self.coefficients))


def fit_trend(
    levels: Floats, frequencies_hz: Floats, distances_km: Floats, vs30_m_s: Floats | None, site_response: bool | None
) -> Trend:
    """A regression with priors on its slopes. `levels` is (station, frequency), with NaN for what is not usable."""
    regressors = _regressors(distances_km, vs30_m_s)
    priors = [constants.SPREADING_PRIOR, constants.ATTENUATION_PRIOR, constants.VS30_PRIORS[site_response]]
    means, sds = np.transpose(priors)
    least_noise = constants.LEAST_NOISE_SD**2
    coefficients = np.full((4, len(frequencies_hz)), np.nan)
    error = np.zeros(len(frequencies_hz))
    taken = np.ones(len(frequencies_hz))
    for column, hz in enumerate(frequencies_hz):
        usable = np.isfinite(levels[:, column])
        if not usable.any():
            continue
        values = levels[usable, column]
        centre = regressors[usable].mean(axis=0)
        x, prior = (regressors[usable] - centre) * sds, means * [1, np.sqrt(hz), 1]  # in which the priors have unit sd
        y = values - values.mean() - (regressors[usable] - centre) @ prior
        noise = max(float(np.mean(y**2)), least_noise)
        for _ in range(3):  # the noise is what the fit leaves
            covariance = np.linalg.inv(x.T @ x / noise + np.eye(3))
            departure = covariance @ x.T @ y / noise
            leverage = float(np.trace(covariance @ x.T @ x))
            error[column], taken[column] = leverage / len(y), 1 + leverage / noise
            noise = max(float(np.sum((y - x @ departure) ** 2)) / max(len(y) - taken[column], 1), least_noise)
        slopes = prior + departure * sds
        coefficients[:, column] = [values.mean() - centre @ slopes, *slopes]
    return Trend(coefficients, error, taken)


def _regressors(distances_km: Floats, vs30_m_s: Floats | None) -> Floats:
    """A station with no Vs30 counts as one of the reference value."""
    site = np.zeros(len(distances_km))
    if vs30_m_s is not None:
        site = np.nan_to_num(np.log(vs30_m_s / constants.REFERENCE_VS30_M_S))
    return np.column_stack([np.log(distances_km), distances_km, site])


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
    smoothing = smoothing_of(frequencies_hz)
    levels = runs.broad[:, :, :2].mean(axis=2)
    event_terms = mean_of_numbers(held_upward(levels - mean_of_numbers(levels, 0)), 1)
    levels = levels - event_terms[:, None]
    counts = np.isfinite(levels).sum(axis=0)
    observed = mean_of_numbers(levels, 0)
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
