"""How ln amplitude falls with distance, and after site response with Vs30."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geometry import from_local_m, to_local_m
from ..numerics import Floats
from .rupture import Rupture, Segment

REFERENCE_VS30_M_S = 500.0
# Each is a mean and an sd. Without them, a compact list of stations would take its noise for a slope.
_SPREADING_PRIOR = (-1.0, 0.3)  # on ln R
_ATTENUATION_PRIOR = (-0.003, 0.01)  # on R in km. The mean goes as the root of the frequency in Hz
_VS30_PRIORS = {True: (-0.4, 0.4), None: (0.0, 0.25), False: (0.0, 1e-9)}  # by whether site response is in the records
_LEAST_NOISE = 0.05**2
_SEARCHED_STATIONS, _SEARCHED_DEPTH_KM = 500, 10.0


@dataclass(frozen=True, eq=False)
class Trend:
    """ln amplitude = c0 + c1 ln R + c2 R + c3 ln(Vs30 / 500 m/s), at each frequency."""

    coefficients: Floats  # (term, frequency)
    error: Floats  # the variance over the stations of the trend's own error
    degrees_of_freedom: Floats  # that the fit has taken

    def at(self, distances_km: Floats, vs30_m_s: Floats | None = None) -> Floats:
        """(station, frequency)"""
        return np.asarray(self.coefficients[0] + _regressors(distances_km, vs30_m_s) @ self.coefficients[1:])


def fit_trend(
    levels: Floats, frequencies_hz: Floats, distances_km: Floats, vs30_m_s: Floats | None, site_response: bool | None
) -> Trend:
    """A regression with priors on its slopes. `levels` is (station, frequency), with NaN for what is not usable."""
    regressors = _regressors(distances_km, vs30_m_s)
    means, sds = np.transpose([_SPREADING_PRIOR, _ATTENUATION_PRIOR, _VS30_PRIORS[site_response]])
    coefficients = np.full((4, len(frequencies_hz)), np.nan)
    error, taken = np.zeros(len(frequencies_hz)), np.ones(len(frequencies_hz))
    for column, hz in enumerate(frequencies_hz):
        usable = np.isfinite(levels[:, column])
        if not usable.any():
            continue
        values, centre = levels[usable, column], regressors[usable].mean(axis=0)
        x, prior = (regressors[usable] - centre) * sds, means * [1, np.sqrt(hz), 1]  # in which the priors have unit sd
        y = values - values.mean() - (regressors[usable] - centre) @ prior
        noise = max(float(np.mean(y**2)), _LEAST_NOISE)
        for _ in range(3):  # the noise is what the fit leaves
            covariance = np.linalg.inv(x.T @ x / noise + np.eye(3))
            departure, leverage = covariance @ x.T @ y / noise, float(np.trace(covariance @ x.T @ x))
            error[column], taken[column] = leverage / len(y), 1 + leverage / noise
            noise = max(float(np.sum((y - x @ departure) ** 2)) / max(len(y) - taken[column], 1), _LEAST_NOISE)
        slopes = prior + departure * sds
        coefficients[:, column] = [values.mean() - centre @ slopes, *slopes]
    return Trend(coefficients, error, taken)


def _regressors(distances_km: Floats, vs30_m_s: Floats | None) -> Floats:
    """A station with no Vs30 counts as one of the reference value."""
    site = np.zeros(len(distances_km)) if vs30_m_s is None else np.nan_to_num(np.log(vs30_m_s / REFERENCE_VS30_M_S))
    return np.column_stack([np.log(distances_km), distances_km, site])


def misfit_at(levels: Floats, distances_km: Floats) -> Floats:
    """The mean square of (..., station) `levels` about their best line in ln R, of a slope that waves can have."""
    x = np.log(distances_km) - np.log(distances_km).mean(axis=-1, keepdims=True)
    y = levels - levels.mean()
    slope = np.clip((x @ y) / np.maximum(np.sum(x**2, axis=-1), 1e-12), -2.0, -0.6)
    return np.asarray(np.mean((y - slope[..., None] * x) ** 2, axis=-1))


def apparent_source(levels: Floats, lons: Floats, lats: Floats) -> tuple[Rupture, float]:
    """The point from which the stations' ln amplitudes best fall off, and its `misfit_at`."""
    rows = np.unique(np.linspace(0, len(lons) - 1, _SEARCHED_STATIONS).astype(int))
    origin = float(lons[0]), float(np.median(lats))
    stations = to_local_m(lons[rows], lats[rows], origin) / 1000
    centre, reach_km = np.median(stations, axis=0), float(np.ptp(stations, axis=0).max()) + 10
    for _ in range(2):
        steps = np.linspace(-reach_km, reach_km, 21)
        points = centre + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        apart_km = np.sqrt(np.square(points[:, None] - stations).sum(axis=2) + _SEARCHED_DEPTH_KM**2)
        misfits = misfit_at(levels[rows], apart_km)
        centre, reach_km = points[misfits.argmin()], reach_km / 10
    (lon,), (lat,) = from_local_m(1000 * centre[None], origin)
    rupture = Rupture((Segment(float(lon), float(lat), _SEARCHED_DEPTH_KM, np.nan),))
    return rupture, float(misfit_at(levels, rupture.distances_km(lons, lats)))
