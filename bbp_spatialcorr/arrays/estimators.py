"""Lags, lagged coherency and amplitude differences, measured as the models' authors measured them."""

from __future__ import annotations

import numpy as np

from ..errors import SpatialCorrError
from ..measures.intensity import energy_times
from ..numerics import Complexes, Floats, cosine_ramp, fft_length, power

SMOOTHING = np.hamming(11) / np.hamming(11).sum()
HALF_WIDTH = len(SMOOTHING) // 2
MIN_WINDOW_S = 2.0
_TAPER = 0.05
_LAG_UPSAMPLING = 16


def strong_window(horizontals: Floats, dt_s: float) -> slice:
    """The samples from 5% to 95% of the energy of any number of accelerations, and at least 2 s."""
    samples = horizontals.shape[-1]
    size = np.sqrt(np.square(horizontals).reshape(-1, samples).sum(axis=0))
    least = max(round(MIN_WINDOW_S / dt_s), 4 * len(SMOOTHING))
    if not size.any() or samples < least:
        raise SpatialCorrError(f"the record must hold horizontal motion, and be at least {least * dt_s:g} s long")
    start, stop = (round(time / dt_s) for time in energy_times(size, dt_s, (0.05, 0.95)))
    length = max(stop - start, least)
    start = min(max((start + stop - length) // 2, 0), samples - length)
    return slice(start, start + length)


def window_spectra(values: Floats, window: slice) -> Complexes:
    """(..., grid, frequency): the window's own FFT grid first, then grids a third of a bin to each side.

    The sd of amplitude differences is taken over all three. On one grid it depends on which bins happen
    to fall into holes of the spectrum.
    """
    part = values[..., window]
    position = (np.arange(part.shape[-1]) + 0.5) / part.shape[-1]
    fine = np.fft.rfft(part * cosine_ramp(np.minimum(position, 1 - position) / _TAPER), 3 * len(position))
    return np.asarray(
        fine.take(3 * np.arange(len(position) // 2 + 1) + np.array([[0], [-1], [1]]), axis=-1, mode="clip")
    )


def window_frequencies(window: slice, dt_s: float) -> Floats:
    """Where `coherency` and `amplitude_difference` have their values: wherever the smoothing fits."""
    return np.fft.rfftfreq(window.stop - window.start, dt_s)[HALF_WIDTH:-HALF_WIDTH]


def _smoothed(values: Floats) -> Floats:
    """All rows are smoothed as one, and the bins where they meet are dropped."""
    return np.convolve(values.ravel(), SMOOTHING, "same").reshape(values.shape)[..., HALF_WIDTH:-HALF_WIDTH]


def coherency(first: Complexes, second: Complexes) -> Floats:
    """The lagged coherency of aligned windows (Eq. 1-2)."""
    cross = first * second.conj()
    cross_power = _smoothed(cross.real) ** 2 + _smoothed(cross.imag) ** 2
    both_powers = _smoothed(power(first)) * _smoothed(power(second))
    return np.asarray(np.sqrt(cross_power / np.maximum(both_powers, 1e-300)))


def atanh(lagged: Floats) -> Floats:
    return np.asarray(np.arctanh(np.minimum(lagged, 1 - 1e-9)))


def amplitude_difference(first: Complexes, second: Complexes) -> Floats:
    """The difference of unsmoothed ln Fourier amplitudes."""
    return np.asarray(np.log((power(first) + 1e-200) / (power(second) + 1e-200))[..., HALF_WIDTH:-HALF_WIDTH] / 2)


def lags(horizontals: Floats, dt_s: float) -> Floats:
    """How much later than the first each support moves, in s, by cross-correlation. Takes (support, 2, sample)."""
    length = fft_length(2 * horizontals.shape[-1])
    spectra = np.fft.rfft(horizontals, length)
    fine = _LAG_UPSAMPLING * length
    found = []
    for spectrum in spectra:
        correlation = np.fft.irfft((spectrum * spectra[0].conj()).sum(axis=0), fine)
        peak = int(correlation.argmax())
        before, top, after = correlation.take([peak - 1, peak, peak + 1], mode="wrap")
        vertex = (before - after) / (2 * (before - 2 * top + after) or 1.0)
        found.append(((peak + fine // 2) % fine - fine // 2 + vertex) * dt_s / _LAG_UPSAMPLING)
    return np.array(found)


def delayed(values: Floats, samples: float, length: int) -> Floats:
    """The first `length` samples of `values`, moved later by any real number of samples."""
    padded = fft_length(max(length, values.shape[-1]) + int(abs(samples)) + 512)
    turn = np.exp(-2j * np.pi * samples * np.fft.rfftfreq(padded))
    return np.fft.irfft(np.fft.rfft(values, padded) * turn, padded)[..., :length]
