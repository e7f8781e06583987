"""Three ways to give a record the amplitudes that a draw asks for.

Each is set up once for a record, with the part of the gain that all draws share. It then turns the rest
into a change in the record's acceleration. Gains are given as ln amplitude, (component, frequency).
"""

from __future__ import annotations

import functools

import numpy as np

from ..numerics import Complexes, Floats, cosine_ramp, fft_length, power
from .motion import Motion
from .onset import Confiner, isolated, offset, padded_length, silent_samples

RESTORED_FROM_HZ = 0.1  # below this the pulses have the last word
RESOLUTION_HZ = 0.05  # of what is restored: any finer, and a hole in the spectrum makes the filter ring
CAUSAL_TO_HZ = 6.0
MAX_RESTORED = 7.0  # as a factor on amplitude
_WINDOW_BINS = (4, 100)  # enough to smooth a short record, and not so many that a long one is slow
_DAMPING = 4.0  # ln of the factor by which the causal filter's wrap-round is reduced


class PaperFilter:
    """Appendix 2 to the letter: on the record's own grid, with no padding."""

    def __init__(self, motion: Motion, shared: Floats | None, phase: str) -> None:
        if motion.quantity == "displacement":  # which need not end where it began, as this FFT would have it
            motion = Motion(motion.velocity, motion.dt_s, "velocity")
        self._motion, self._shared, self._phase = motion, shared, phase
        self._spectrum = np.fft.rfft(motion.values)

    def __call__(self, logarithm: Floats) -> Floats:
        length = self._motion.values.shape[1]
        if self._shared is not None:
            logarithm = logarithm + self._shared
        gain = np.exp(logarithm if self._phase == "zero" else _causal_logarithm(logarithm, length))
        change = np.fft.irfft(self._spectrum * (gain - 1), length)
        return Motion(change, self._motion.dt_s, self._motion.quantity).acceleration


class CausalFilter:
    """The minimum-phase filter. It is linear and spreads nothing backwards, so it needs no trigger and no fade.

    Record and filter are both damped by an exponential in time, which is undone afterwards. That leaves
    their convolution as it is, but for the tail that would wrap round and make the displacement drift.
    """

    def __init__(self, motion: Motion, shared: Floats | None) -> None:
        shaking, self._shared = motion.shaking, shared
        self._length = padded_length(shaking.shape[1], motion.dt_s)
        self._silences = [silent_samples(row) for row in shaking]
        self._growth = np.exp(np.arange(shaking.shape[1]) * (_DAMPING / self._length))
        self._spectrum = np.fft.rfft([(row - offset(row)) / self._growth for row in shaking], self._length)

    def __call__(self, logarithm: Floats) -> Floats:
        if self._shared is not None:
            logarithm = logarithm + self._shared
        spectrum = _exp_minus_one(_causal_logarithm(logarithm, self._length, _DAMPING))
        spectrum *= self._spectrum
        change: Floats = np.fft.irfft(spectrum)[:, : len(self._growth)] * self._growth
        for row, silence in zip(change, self._silences, strict=True):
            row[:silence] = 0  # where there is only rounding error
        return change


class ConfinedFilter:
    """The zero-phase filter, with its change kept inside the motion.

    When strong motion is short, the fade removes up to half of the change at low frequencies. A second
    filter restores it. The shared gain is applied causally beforehand: it may be a factor of 20, and what
    a fade left of that would swamp the other frequencies.
    """

    def __init__(self, motion: Motion, shared: Floats | None) -> None:
        shaking, stops = isolated(motion)
        self._shared_change: Floats = np.zeros_like(shaking)
        if shared is not None:
            self._shared_change = CausalFilter(Motion(shaking, motion.dt_s, "acceleration"), None)(shared)
            for row, stop, change in zip(shaking, stops, self._shared_change, strict=True):
                Confiner(row, stop, motion.dt_s).end(change)
            shaking += self._shared_change
        self._confiners = [Confiner(row, stop, motion.dt_s) for row, stop in zip(shaking, stops, strict=True)]
        self._length = padded_length(shaking.shape[1], motion.dt_s)
        self._spectrum = np.fft.rfft(shaking, self._length)
        self._restorer = _Restorer(self._spectrum, 1 / (self._length * motion.dt_s))

    def __call__(self, logarithm: Floats) -> Floats:
        gain = np.exp(logarithm)
        change = np.zeros_like(self._shared_change)
        self._add(self._spectrum * (gain - 1), change, causal=False)
        reached = np.fft.rfft(change, self._length)
        reached += self._spectrum
        self._add(self._restorer(gain, reached), change, causal=True)
        change += self._shared_change
        return change

    def _add(self, spectra: Complexes, change: Floats, causal: bool) -> None:
        for confiner, whole, row in zip(self._confiners, np.fft.irfft(spectra), change, strict=True):
            confiner.add(whole, row, causal)


class _Restorer:
    """Finds the change that takes a spectrum from the amplitudes it reached to those it was to have.

    At low frequencies it is causal, or the fade would take half of it again. Higher up, the motion lasts
    for many cycles, and a change of amplitude alone serves at a fraction of the cost.
    """

    def __init__(self, original: Complexes, step_hz: float) -> None:
        self._power = power(original)
        self._restored_share, self._causal_share, self._window = _restoring_weights(original.shape[1], step_hz)
        self._low_bins = len(self._causal_share)

    def __call__(self, gain: Floats, reached: Complexes) -> Complexes:
        factor = self._smoothed(self._power * np.square(gain))
        factor /= self._smoothed(power(reached))
        factor = np.sqrt(factor.clip(MAX_RESTORED**-2, MAX_RESTORED**2))
        change: Complexes = reached * (factor - 1)

        low = slice(self._low_bins)
        lacking = np.log(factor[:, low]) * self._restored_share
        phase = _causal_logarithm(lacking * self._causal_share, 2 * (self._low_bins - 1)).imag
        change[:, low] = reached[:, low] * _exp_minus_one(lacking + 1j * phase)
        return change

    def _smoothed(self, powers: Floats) -> Floats:
        """In place."""
        for row in powers:
            np.add(np.convolve(row, self._window, "same"), 1e-200, out=row)
        return powers


@functools.lru_cache(maxsize=8)
def _restoring_weights(bins: int, step_hz: float) -> tuple[Floats, Floats, Floats]:
    """For each of the low bins, the share that is restored and the share that is causal; and the smoothing window."""
    low_hz = np.arange(min(fft_length(int(2 * CAUSAL_TO_HZ / step_hz) + 1) // 2 + 1, bins)) * step_hz
    width = float(np.clip(RESOLUTION_HZ / step_hz, *_WINDOW_BINS))
    reach = min(int(width / 2), (bins - 1) // 2)
    window = np.cos(np.pi * np.arange(-reach, reach + 1) / width) ** 2
    return cosine_ramp(2 * low_hz / RESTORED_FROM_HZ - 1), cosine_ramp(2 - 2 * low_hz / CAUSAL_TO_HZ), window


def _causal_logarithm(logarithm: Floats, length: int, damping: float = 0.0) -> Complexes:
    """ln of the causal filter with these ln amplitudes, from folding their cepstrum onto positive times."""
    cepstrum = np.fft.irfft(logarithm, length)
    cepstrum *= _folding(length, damping)
    return np.fft.rfft(cepstrum)


@functools.lru_cache(maxsize=8)
def _folding(length: int, damping: float) -> Floats:
    weights: Floats = np.exp(np.arange(length) * (-damping / length))
    weights[1 : (length + 1) // 2] *= 2
    weights[length // 2 + 1 :] = 0
    return weights


def _exp_minus_one(logarithm: Complexes) -> Complexes:
    """The phase is taken in single precision, as the field is drawn. That is several times faster."""
    size = np.exp(logarithm.real)
    angle = logarithm.imag.astype(np.float32)
    result = np.empty_like(logarithm)
    result.real = size * np.cos(angle) - 1
    result.imag = size * np.sin(angle)
    return result
