"""Keeping a filter's change inside the motion: no precursor, no spike at either end, no drift.

A zero-phase filter spreads energy ahead of the first arrival, and past the last. Fading the change in
acceleration removes that, but also removes part of its integrals, which would leave velocity and
displacement drifting. At each end, a smooth pulse puts the velocity right and a doublet the displacement.
"""

from __future__ import annotations

import functools

import numpy as np

from ..numerics import Floats, cosine_ramp, fft_length
from .motion import Motion, differentiate, integrate

PADDING_S = 40.0
ONSET_LEVEL = 0.01  # first motion: this share of the component's peak acceleration
RAMP_S = 0.5
BUILT_UP = 0.001  # share of the energy by which the ramp is over: an abrupt arrival must be perturbed too
LONGEST_PULSE_S = 1.0  # short, since until it is over the velocity is offset
LONGEST_DOUBLET_S = 5.0
END_S = 10.0  # long, since a record that is cut off in motion leaves much to remove
LEAST_SPAN_S = 15.0  # what a change at 0.1 Hz needs after the onset, however soon the record falls silent
_COASTING_S = 1.0  # how far a record that ends in motion is taken to go on
_MIN_SPAN = 12  # samples
_MIN_SILENCE = 8  # samples


def padded_length(samples: int, dt_s: float) -> int:
    """An FFT length at which the filter's response does not wrap round into the record."""
    return fft_length(samples + min(round(PADDING_S / dt_s), 8 * samples))


def silent_samples(row: Floats) -> int:
    """How many samples at the start hold one value. A few may do so by chance, and count as none."""
    count = int((row != row[0]).argmax()) or len(row)
    return count if count >= _MIN_SILENCE else 0


def offset(acceleration: Floats) -> float:
    """What one component reads at rest: its opening silence, or else the level that leaves no final velocity."""
    return float(acceleration[0] if silent_samples(acceleration) else acceleration.mean())


def isolated(motion: Motion) -> tuple[Floats, list[int]]:
    """The shaking without its offset, and for each component the sample from which it is silent.

    Silence at the end may be padding, so the step down to it is no part of the shaking.
    """
    shaking, stops = motion.shaking.copy(), []
    for row, values in zip(shaking, motion.values, strict=True):
        stop = _end_of_motion(values)
        row[:stop] -= offset(row[:stop])
        row[stop:] = 0
        stops.append(stop)
    return shaking, stops


def _end_of_motion(values: Floats) -> int:
    """Records are padded by holding their last value, or with zeros, or first one way and then the other."""
    stop = len(values)
    for _ in range(2):
        stop = stop - silent_samples(values[:stop][::-1]) or stop
    return stop


class Confiner:
    """Cuts changes down to the motion of one component, which is given as `isolated` gives it."""

    def __init__(self, shaking: Floats, stop: int, dt_s: float) -> None:
        size = np.abs(shaking)
        self._start = int((size >= ONSET_LEVEL * size.max()).argmax())
        self._stop = min(max(stop, self._start + round(LEAST_SPAN_S / dt_s)), len(shaking))
        span = self._stop - self._start
        self._is_long_enough = span >= _MIN_SPAN
        if self._is_long_enough:
            self._shaking, self._dt_s = shaking, dt_s
            self._fade_out = _ramp(self._samples(RAMP_S, span // 4))[::-1]
            closing = self._samples(END_S, span // 2)
            self._closing = _corrections(closing, closing)

    def _samples(self, seconds: float, at_most: int) -> int:
        return min(max(round(seconds / self._dt_s), 6), at_most)

    @functools.cached_property
    def _fade_in(self) -> Floats:
        energy = np.square(differentiate(self._shaking, 1.0)).cumsum()  # weighted to high frequencies
        rise = int(energy.searchsorted(BUILT_UP * energy[-1])) - self._start
        return _ramp(min(max(rise, 1), len(self._fade_out)))

    @functools.cached_property
    def _opening(self) -> Floats:
        # A doublet slower than the motion would add displacement, and a faster one would add acceleration.
        doublet_s = min(_period_s(self._shaking[: self._stop], self._dt_s), LONGEST_DOUBLET_S)
        doublet = max(self._samples(doublet_s, (self._stop - self._start) // 2), len(self._fade_in))
        return _corrections(self._samples(min(doublet_s / 2, LONGEST_PULSE_S), doublet), doublet)

    def add(self, change: Floats, total: Floats, causal: bool = False, fade_out: bool = True) -> None:
        """Add to `total` a change in acceleration that is periodic over its padded length.

        What is added is zero up to the onset and at the end. Soon after the onset its velocity and
        displacement are those of the whole change, and at the end both are zero. Without `fade_out`, only they are.
        """
        if not self._is_long_enough:
            return
        start, rejoined = self._start, self._opening.shape[1]
        kept = change[start : self._stop].copy()
        kept[: len(self._fade_in)] *= self._fade_in

        lost = change[: start + rejoined].copy()
        lost[start:] -= kept[:rejoined]
        velocity, displacement = _starting_state(change, causal)
        kept[:rejoined] += (velocity + _integral(lost, 1)) * self._opening[0]
        kept[:rejoined] += (displacement + velocity * len(lost) + _integral(lost, 2)) * self._opening[1]

        self._bring_to_rest(kept, fade_out)
        total[start : self._stop] += kept

    def end(self, change: Floats) -> None:
        """Alter a change that needs no care at the onset, so that it ends at rest."""
        change[self._stop :] = 0
        if self._is_long_enough:
            self._bring_to_rest(change[: self._stop])

    def _bring_to_rest(self, change: Floats, fade_out: bool = True) -> None:
        if fade_out:
            change[-len(self._fade_out) :] *= self._fade_out
        pulse, doublet = self._closing
        change[-len(pulse) :] -= _integral(change, 1) * pulse + _integral(change, 2) * doublet


def _starting_state(change: Floats, causal: bool) -> tuple[float, float]:
    """The velocity and displacement that a periodic acceleration starts with, in units of the time step.

    Both have no mean over the period, except that a causal change starts with no displacement.
    """
    velocity = -_integral(change, 2) / len(change)
    if causal:
        return velocity, 0.0
    return velocity, -_integral(change, 3) / len(change) - velocity * (len(change) + 1) / 2


def _period_s(acceleration: Floats, dt_s: float) -> float:
    """The period of a sine with this motion's ratio of peak displacement to peak velocity."""
    velocity = integrate(acceleration, dt_s)
    coasting = abs(velocity[-1]) * _COASTING_S
    peak_displacement = np.abs(integrate(velocity, dt_s)).max() + coasting
    return float(2 * np.pi * peak_displacement / (np.abs(velocity).max() or 1.0))


def _integral(values: Floats, times: int) -> float:
    """The last sample of a running sum that is taken one, two or three times."""
    weights = _summing_weights(1 << len(values).bit_length())[times - 1, -len(values) :]
    return float(np.einsum("i,i", weights, values))  # BLAS would give other last digits with other threads


@functools.lru_cache(maxsize=16)
def _summing_weights(samples: int) -> Floats:
    countdown = np.arange(samples, 0.0, -1.0)
    return np.array([np.ones(samples), countdown, countdown * (countdown + 1) / 2])


@functools.lru_cache(maxsize=16)
def _ramp(samples: int) -> Floats:
    return cosine_ramp(np.arange(samples) / samples)


@functools.lru_cache(maxsize=16)
def _corrections(pulse_samples: int, samples: int) -> Floats:
    """Two smooth accelerations. The first ends with velocity 1 and displacement 0, and the second the reverse."""
    pulse = np.zeros(samples)
    pulse[:pulse_samples] = np.hanning(pulse_samples)
    position = np.linspace(-1, 1, samples)
    shapes = np.array([pulse, position * (1 - position**2) ** 2])
    reached = [[_integral(shape, 1), _integral(shape, 2)] for shape in shapes]
    return np.asarray(np.einsum("ij,jk", np.linalg.inv(reached), shapes))
