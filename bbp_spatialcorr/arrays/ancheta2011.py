"""Ancheta, Stewart & Abrahamson (2011), 4th IASPEI/IAEE Symposium on Effects of Surface Geology.

Fitted to soil arrays, and taken as valid from 5 to 100 m and from 0.25 to 25 Hz: the range that the
paper states for Eq. 7. Equation numbers are that paper's.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SpatialCorrError, warn
from ..numerics import Floats

VALID_M, VALID_HZ = (5.0, 100.0), (0.25, 25.0)
NOISE_LEVEL = 0.35  # atanh of the coherency of noise, under an 11-point Hamming window
COHERENCY_SD = 0.37  # of atanh coherency
MEDIAN_VELOCITIES_M_S = (2100.0, 2600.0)  # at the paper's two arrays; the ln sd is about 0.5


def lagged_coherency(frequency_hz: ArrayLike, separation_m: ArrayLike) -> Floats:
    """Eq. 6. Arguments broadcast.

    >>> round(float(lagged_coherency(5, 10)), 2)
    0.95
    """
    return np.asarray(np.tanh(atanh_coherency(*_checked(frequency_hz, separation_m))))


def amplitude_variability(frequency_hz: ArrayLike, separation_m: ArrayLike, earlier: bool = False) -> Floats:
    """The sd of the difference in ln Fourier amplitude between two supports: Eq. 8-9, or the `earlier` Eq. 7.

    The paper does not restate A for Eq. 8, so Eq. 7's 0.93 is used. Eq. 7 prints B without its minus sign.

    >>> round(float(amplitude_variability(5, 50)), 2)
    0.63
    """
    return difference_sd(*_checked(frequency_hz, separation_m), earlier)


def apparent_velocity(along_array_m_s: ArrayLike, theta_deg: ArrayLike) -> Floats:
    """V_app from the velocity seen along an array (Eq. 3). Theta is 90° for a ray that runs along it.

    >>> round(float(apparent_velocity(4000, 30)))
    2000
    """
    return np.asarray(np.asarray(along_array_m_s) * np.sin(np.radians(theta_deg)))


def velocity_along_array(apparent_m_s: ArrayLike, theta_deg: ArrayLike) -> Floats:
    """Eq. 3. Infinite for a wave front that reaches the whole array at once.

    >>> round(float(velocity_along_array(2000, 30)))
    4000
    """
    with np.errstate(divide="ignore"):
        return np.asarray(np.asarray(apparent_m_s) / np.sin(np.radians(theta_deg)))


def atanh_coherency(frequency_hz: Floats, separation_m: Floats) -> Floats:
    """Eq. 6 with no checks. It is infinite at zero distance or frequency."""
    with np.errstate(divide="ignore", over="ignore"):
        near = np.maximum(3.79 - 0.499 * np.log(separation_m), 0)
        decay = np.exp(np.maximum((-0.115 - 0.00084 * separation_m) * frequency_hz, -700))
        return np.asarray(near * decay + frequency_hz**-0.878 / 3 + NOISE_LEVEL)


def difference_sd(frequency_hz: Floats, separation_m: Floats, earlier: bool = False) -> Floats:
    """Eq. 7 or 8-9 with no checks. Two supports at one place have one motion."""
    b1, b2 = (-0.163, -0.0019) if earlier else (-0.1005, -0.0025)
    return np.asarray(0.93 * (1 - np.exp((b1 + b2 * separation_m) * frequency_hz)) * (separation_m > 0))


def warn_outside(values: Floats, valid: tuple[float, float], what: str, unit: str) -> None:
    if values.size and (values.min() < valid[0] * (1 - 1e-4) or values.max() > valid[1] * (1 + 1e-4)):
        warn(
            f"{what} of {values.min():.4g} to {values.max():.4g} {unit} go outside the dense-array models' "
            f"{valid[0]:g} to {valid[1]:g} {unit}; the models are extrapolated"
        )


def _checked(frequency_hz: ArrayLike, separation_m: ArrayLike) -> tuple[Floats, Floats]:
    frequency, separation = np.asarray(frequency_hz, dtype=float), np.asarray(separation_m, dtype=float)
    if not ((frequency >= 0).all() and (separation >= 0).all()):
        raise SpatialCorrError("frequencies and separations must be zero or more")
    warn_outside(frequency, VALID_HZ, "frequencies", "Hz")
    warn_outside(separation, VALID_M, "separations", "m")
    return frequency, separation
