"""A record's broad Fourier amplitudes, which are what the ground-motion model describes.

    ln A(f) = ½ ln Σ w(f, f') |a(f')|²

Here a is the Fourier transform of one component's acceleration, and the weights w of a band sum to one.
"""

from __future__ import annotations

import functools

import numpy as np

from .. import constants
from ..measures.fourier import BANDWIDTH
from ..numerics import Floats, fft_length, power
from ..waveforms.motion import Motion


def broad_and_narrow_amplitudes(motion: Motion, frequencies_hz: Floats) -> Floats:
    """ln of each component's rms Fourier amplitude about each frequency: (broad or narrow, component, frequency).

    A broad band has the weights by which the model interpolates between its frequencies. It leaves out most of the
    bin-to-bin fluctuation that every real record has too. A narrow band is the window that smooths EAS. A constant
    component gives NaN.
    """
    shaking = motion.shaking
    is_moving = shaking.min(axis=1) < shaking.max(axis=1)
    shaking = shaking[is_moving]
    length = fft_length(max(shaking.shape[1], round(constants.SHORTEST_RECORD_S / motion.dt_s)))
    spectrum = np.fft.rfft(shaking - shaking.mean(axis=1, keepdims=True), length)
    weights = _weights(length, motion.dt_s, tuple(frequencies_hz.tolist()))
    powers = np.full((len(is_moving), weights.shape[1]), np.nan)
    powers[is_moving] = power(spectrum[:, : len(weights)]) @ weights
    return np.stack(np.split(np.log(np.maximum(powers, 1e-300)) / 2 + np.log(motion.dt_s), 2, axis=1))


def within_usable_band(amplitudes: Floats, frequencies_hz: Floats, dt_s: float) -> Floats:
    """One record's `broad_and_narrow_amplitudes`, with NaN from where its time step or a low-pass filter ends it."""
    upper_edges_hz = np.append(frequencies_hz[1:], frequencies_hz[-1])
    is_beyond = upper_edges_hz > constants.USABLE_OF_NYQUIST * 0.5 / dt_s
    level = amplitudes[0, :2].mean(axis=0)
    is_beyond |= (np.arange(len(level)) > level.argmax()) & (level < level.max() + np.log(constants.FILTERED_OUT))
    is_beyond[0] = False
    return np.where(np.logical_or.accumulate(is_beyond), np.nan, amplitudes)


def held_upward(values: Floats) -> Floats:
    """Each NaN replaced by the last number at a lower frequency, which is the last axis."""
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[-1])), axis=-1)
    return np.take_along_axis(values, last, axis=-1)


def ln_eas(amplitudes: Floats) -> Floats:
    """The effective amplitude spectrum, Eq. 1 of Wang, Olsen & Day (2021), from (..., component, frequency)."""
    north, east = amplitudes[..., 0, :], amplitudes[..., 1, :]
    return np.asarray(np.maximum(north, east) + np.log((1 + np.exp(-2 * np.abs(north - east))) / 2) / 2)


@functools.lru_cache(maxsize=8)
def _weights(length: int, dt_s: float, nodes: tuple[float, ...]) -> Floats:
    """(bin, band), as far up as any band reaches. A band above the Nyquist frequency repeats the one below it."""
    bins_hz = np.fft.rfftfreq(length, dt_s)
    bins_hz = bins_hz[: max(int(bins_hz.searchsorted(1.02 * nodes[-1])), 3)]
    is_inside = bins_hz >= nodes[0] / 2
    bands: list[Floats] = []
    for unit in np.eye(len(nodes)):
        band = np.interp(bins_hz, nodes, unit) * is_inside
        bands.append(band if band.any() else bands[-1] if bands else (bins_hz > 0) * 1.0)
    for centre_hz in np.minimum(nodes, bins_hz[-1]):
        bands.append(np.sinc(BANDWIDTH / np.pi * np.log10(np.maximum(bins_hz, 1e-9) / centre_hz)) ** 4)
    weights = np.array(bands)
    return np.ascontiguousarray((weights / weights.sum(axis=1, keepdims=True)).T)
