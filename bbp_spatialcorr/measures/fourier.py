"""Fourier amplitude spectra and the effective amplitude spectrum (Wang, Olsen & Day, 2021, Eq. 1)."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats

BANDWIDTH = 188.5  # Konno and Ohmachi's b, as in the paper and in BBP
_MIN_DURATION_S = 80.0  # so that the window is never narrower than a bin from about 0.4 Hz up


def fas(acceleration: ArrayLike, dt_s: float) -> tuple[Floats, Floats]:
    """Frequencies in Hz, and Fourier amplitudes along the last axis: cm/s for cm/s².

    The record is padded to a power of two, as BBP pads it.
    """
    values = np.asarray(acceleration, dtype=float)
    length = 1 << (max(values.shape[-1], round(_MIN_DURATION_S / dt_s)) - 1).bit_length()
    return np.fft.rfftfreq(length, dt_s), np.abs(np.fft.rfft(values, length)) * dt_s


def smoothed(frequencies_hz: Floats, amplitudes: Floats, centres_hz: ArrayLike) -> Floats:
    """Konno-Ohmachi means of a spectrum from `fas`. NaN above its highest frequency."""
    centres = tuple(np.atleast_1d(centres_hz).tolist())
    weights = _konno_ohmachi(len(frequencies_hz), float(frequencies_hz[1]), centres)
    return np.asarray(np.einsum("...f,cf->...c", amplitudes, weights))


def smoothed_eas(horizontals: ArrayLike, dt_s: float, frequencies_hz: ArrayLike) -> Floats:
    """The smoothed effective amplitude spectrum at these frequencies."""
    frequencies, amplitudes = fas(horizontals, dt_s)
    return smoothed(frequencies, np.sqrt(np.mean(amplitudes**2, axis=-2)), frequencies_hz)


@functools.lru_cache(maxsize=8)
def _konno_ohmachi(bins: int, df_hz: float, centres_hz: tuple[float, ...]) -> Floats:
    centres = np.array(centres_hz)[:, None]
    weights = np.zeros((len(centres), bins))
    weights[:, 1:] = np.square(np.square(np.sinc(BANDWIDTH / np.pi * np.log10(np.arange(1, bins) * df_hz / centres))))
    weights /= weights.sum(axis=1, keepdims=True)
    return np.where(centres > (bins - 1) * df_hz, np.nan, weights)
