"""Measures that sum over time. Each gives one value for each component."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..formats.units import G_CM_S2
from ..numerics import Floats


def _running_integral(values: Floats, dt_s: float) -> Floats:
    return np.asarray((np.cumsum(values, axis=-1) - (values + values[..., :1]) / 2) * dt_s)


def cav(acceleration: ArrayLike, dt_s: float) -> Floats:
    """Cumulative absolute velocity: cm/s for cm/s².

    >>> float(cav([0, 100, -100, 0], dt_s=0.5))
    100.0
    """
    return _running_integral(np.abs(np.asarray(acceleration, dtype=float)), dt_s)[..., -1]


def arias_intensity(acceleration: ArrayLike, dt_s: float) -> Floats:
    """In cm/s, from cm/s².

    >>> round(float(arias_intensity(np.full(1001, 981.0), dt_s=0.001)))  # one second at 1 g
    1541
    """
    return _running_integral(np.square(acceleration), dt_s)[..., -1] * (np.pi / (2 * G_CM_S2))


def energy_times(acceleration: ArrayLike, dt_s: float, shares: tuple[float, ...]) -> Floats:
    """When, in s from the first sample, each share of the Arias intensity has built up: (..., shares)."""
    energy = _running_integral(np.square(acceleration), dt_s)
    time_s = np.arange(energy.shape[-1]) * dt_s
    rows = energy.reshape(-1, energy.shape[-1])
    times = [np.interp(np.multiply(shares, row[-1]), row, time_s) for row in rows]
    return np.reshape(times, (*energy.shape[:-1], len(shares)))


def significant_duration(acceleration: ArrayLike, dt_s: float, start: float = 0.05, end: float = 0.95) -> Floats:
    """The time in s between two shares of the Arias intensity.

    >>> round(float(significant_duration(np.ones(1001), dt_s=0.01)), 1)  # steady shaking for 10 s
    9.0
    """
    return np.diff(energy_times(acceleration, dt_s, (start, end)))[..., 0]
