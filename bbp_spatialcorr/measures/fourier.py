"""Fourier amplitude spectra and the effective amplitude spectrum (Wang, Olsen & Day, 2021, Eq. 1)."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats, power

BANDWIDTH = 188.5  # Konno and Ohmachi's b, as in the paper and in BBP
# As in BBP's own files. Below 1 Hz the window spans few bins, so the smoothed value depends on the padding.
_MIN_DURATION_S = 163.84


def fas(acceleration: ArrayLike, dt_s: float) -> tuple[Floats, Floats]:
    """Frequencies in Hz, and Fourier amplitudes along the last axis: cm/s for cm/s².

    The record is padded as BBP pads it: to a power of two, and to at least 163.84 s.

    >>> frequencies_hz, amplitudes = fas(np.sin(2 * np.pi * 5 * np.arange(1024) / 128), dt_s=1 / 128)
    >>> float(frequencies_hz[amplitudes.argmax()])
    5.0
    """
    frequencies, powers = _powers(acceleration, dt_s)
    return frequencies, np.sqrt(powers) * dt_s


def _powers(acceleration: ArrayLike, dt_s: float) -> tuple[Floats, Floats]:
    values = np.asarray(acceleration, dtype=float)
    shortest = int(_MIN_DURATION_S / dt_s * (1 - 1e-4))  # a time step that was rounded down must not double it
    length = 1 << (max(values.shape[-1], shortest) - 1).bit_length()
    return np.fft.rfftfreq(length, dt_s), power(np.fft.rfft(values, length))


def smoothed(frequencies_hz: Floats, amplitudes: Floats, centres_hz: ArrayLike) -> Floats:
    """Means of a spectrum from `fas` under the Konno-Ohmachi window (Eq. 2). NaN above its highest frequency."""
    centres = tuple(np.atleast_1d(centres_hz).tolist())
    weights = _konno_ohmachi(len(frequencies_hz), float(frequencies_hz[1]), centres)
    return np.asarray(np.einsum("...f,cf->...c", amplitudes, weights))


def smoothed_eas(horizontals: ArrayLike, dt_s: float, frequencies_hz: ArrayLike) -> Floats:
    """The smoothed effective amplitude spectrum at these frequencies.

    >>> impulses = np.eye(2, 1000) * 100
    >>> smoothed_eas(impulses, 0.01, [2, 10]).round(1).tolist()
    [1.0, 1.0]
    """
    frequencies, powers = _powers(horizontals, dt_s)
    return smoothed(frequencies, np.sqrt(powers.mean(axis=-2)), frequencies_hz) * dt_s


def smoothed_spectra(horizontals: ArrayLike, dt_s: float, frequencies_hz: ArrayLike) -> tuple[Floats, Floats]:
    """The smoothed EAS and each component's smoothed amplitudes, from one transform."""
    frequencies, powers = _powers(horizontals, dt_s)
    eas = smoothed(frequencies, np.sqrt(powers.mean(axis=-2)), frequencies_hz) * dt_s
    return eas, smoothed(frequencies, np.sqrt(powers) * dt_s, frequencies_hz)


@functools.lru_cache(maxsize=8)
def _konno_ohmachi(bins: int, df_hz: float, centres_hz: tuple[float, ...]) -> Floats:
    centres = np.array(centres_hz)[:, None]
    weights = np.zeros((len(centres), bins))
    weights[:, 1:] = np.square(np.square(np.sinc(BANDWIDTH / np.pi * np.log10(np.arange(1, bins) * df_hz / centres))))
    weights /= weights.sum(axis=1, keepdims=True)
    return np.where(centres > (bins - 1) * df_hz, np.nan, weights)
