"""The trend of the median with distance, as in a ground-motion model of one earthquake.

    ln A = c0 + c1 ln R + c2 R + c3 ln(Vs30 / 500 m/s)

R is the distance of `rupture.py`, c1 the geometric spreading, and c2 the anelastic attenuation (Boore, 2003). Each
frequency is fitted alone, by least squares with Gaussian priors on the slopes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import constants
from ..numerics import Floats
from .amplitudes import held_upward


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
    (means, sds), least_noise = np.transpose(priors), constants.LEAST_NOISE_SD**2
    coefficients = np.full((4, len(frequencies_hz)), np.nan)
    error, taken = np.zeros(len(frequencies_hz)), np.ones(len(frequencies_hz))
    for column, hz in enumerate(frequencies_hz):
        usable = np.isfinite(levels[:, column])
        if not usable.any():
            continue
        values, centre = levels[usable, column], regressors[usable].mean(axis=0)
        x, prior = (regressors[usable] - centre) * sds, means * [1, np.sqrt(hz), 1]  # in which the priors have unit sd
        y = values - values.mean() - (regressors[usable] - centre) @ prior
        noise = max(float(np.mean(y**2)), least_noise)
        for _ in range(3):  # the noise is what the fit leaves
            covariance = np.linalg.inv(x.T @ x / noise + np.eye(3))
            departure, leverage = covariance @ x.T @ y / noise, float(np.trace(covariance @ x.T @ x))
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
