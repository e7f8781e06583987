"""Changing a record's significant durations by a smooth gain in time. No sample moves.

    a'(t) = low(t) + g(t) high(t)        g(t)² = P(u(t)) u'(t) / P(t)

P is the smoothed power of the horizontals' high frequencies. So the record gets the Husid (1969) curve that it would
have if its clock u ran slower or faster from the 5% arrival on. The clock has one rate up to the 75% arrival and
another after it, which are adjusted until D5-75 and D5-95 are as asked. All components get the one gain. Each then
gets its broad Fourier amplitudes back, and the change is kept inside the motion as in `onset.py`.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import constants
from ..numerics import Complexes, Floats, Integers, cosine_ramp, fft_length, power
from .motion import Motion
from .onset import Confiner, isolated

_SHARES = np.array([0.05, 0.75, 0.95])
_STEPS_IN_D5_75 = 30  # of the coarse time on which the gain is worked out
_REACH = 6.0  # times D5-95: from there on the gain is held
# The search for the clock's two rates: its rounds, and in ln the miss that ends it, and its largest step and result.
_ROUNDS, _CLOSE_ENOUGH, _LARGEST_STEP, _LARGEST_STRETCH = 4, 0.02, 0.5, 2.2
_PADDING_S, _BANDS_PER_OCTAVE = 10.0, 3


def husid_times(energies: Floats, times_s: Floats) -> Floats:
    """When 5, 75 and 95% have built up, as the mean over the rows of these running sums."""
    return np.asarray(sum(np.interp(_SHARES * row[-1], row, times_s) for row in energies) / len(energies))


def ln_durations(arrivals_s: Floats) -> Floats:
    """D5-75 and D5-95, from `husid_times`."""
    return np.asarray(np.log(np.maximum(arrivals_s[1:] - arrivals_s[0], 1e-6)))


@dataclass(frozen=True, eq=False)
class Components:
    """Some rows of one record. `first` is 0 if the first is north, 1 if it is east and 2 if it is up."""

    motion: Motion
    first: int = 0
    start_s: float = 0.0


class DurationFilter:
    """For one record, whose components may come in several `parts`. It is set up once for all the draws."""

    def __init__(self, parts: Sequence[Components]) -> None:
        self._parts = [_Part(each) for each in parts]
        # The first north and the first east, as (part, row), decide the gain.
        places = {
            part.first + row: (at, row) for at, part in reversed(list(enumerate(self._parts))) for row in part.rows
        }
        self._guides = [places[component] for component in (0, 1) if component in places]
        self.has_missed = False
        if not self._guides:
            return
        guides = [(self._parts[at].shaking[row], self._parts[at].times_s) for at, row in self._guides]
        arrivals_s = np.mean([husid_times(np.square(row).cumsum()[None], times_s) for row, times_s in guides], axis=0)
        self._own = ln_durations(arrivals_s)
        early_s, whole_s = np.exp(self._own)
        scale = float(np.clip(constants.LONG_DURATION_S / early_s, constants.LOWEST_CROSSOVER_SHARE, 1))
        self._high_passes = [
            part.bands.ramp(*np.multiply(constants.DURATION_CROSSOVER_HZ, scale)) for part in self._parts
        ]
        step_s = max(early_s / _STEPS_IN_D5_75, *(part.dt_s for part in self._parts))
        self._end_s = max(self._parts[at].end_s(row) for at, row in self._guides)
        first_s = max(arrivals_s[0] - whole_s, min(times_s[0] for _, times_s in guides))
        count = int(max(min(arrivals_s[0] + _REACH * whole_s, self._end_s) - first_s, 0) / step_s) + 4
        # The first step and the last take in all that lies outside.
        self._edges_s = first_s + step_s * np.arange(count + 1.0)
        self._centres_s = self._edges_s[:-1] + step_s / 2
        self._edges_s[[0, -1]] = min(first_s, *(t[0] for _, t in guides)), max(self._edges_s[-1], self._end_s)

    def __call__(self, changes: Sequence[Floats], ln_change: Floats) -> list[Floats]:
        """`changes` are the parts' changes in acceleration so far, and the result is the same with ours added.

        `ln_change` is that of D5-75 and D5-95, from those of the record as it was given.
        """
        if not self._guides:
            return list(changes)
        splits = [part.split(*each) for part, *each in zip(self._parts, changes, self._high_passes, strict=True)]
        sums = np.array([self._parts[at].step_sums(splits[at], row, self._edges_s) for at, row in self._guides])
        ln_gain, miss = _solve(sums.swapaxes(0, 1), self._edges_s, self._centres_s, self._end_s, self._own + ln_change)
        self.has_missed |= miss > constants.DURATION_MISSED
        return [part.changed(split, self._centres_s, ln_gain) for part, split in zip(self._parts, splits, strict=True)]


@dataclass(frozen=True, eq=False)
class _Split:
    change: Floats  # of every row
    whole: Floats  # acceleration with that change, and its spectrum and high frequencies: of the moving rows alone
    spectrum: Complexes
    high: Floats


class _Part:
    def __init__(self, components: Components) -> None:
        motion, self.first = components.motion, components.first
        self.shaking, self._stops = isolated(motion)
        self.dt_s, samples = motion.dt_s, self.shaking.shape[1]
        self.rows = [row for row, values in enumerate(self.shaking) if values.any()]
        self.times_s = components.start_s + self.dt_s * np.arange(samples)
        self._confiners = [Confiner(self.shaking[row], self._stops[row], self.dt_s) for row in self.rows]
        self._length = fft_length(samples + min(round(_PADDING_S / self.dt_s), 4 * samples))
        self.bands = _bands(self._length, self.dt_s)

    def end_s(self, row: int) -> float:
        return float(self.times_s[self._stops[row] - 1])

    def split(self, change: Floats, high_pass: Floats) -> _Split:
        total = np.zeros_like(self.shaking)
        total[: len(change)] = change
        whole = (self.shaking + total)[self.rows]
        spectrum = np.fft.rfft(whole, self._length)
        high = np.fft.irfft(spectrum * high_pass, self._length)[:, : whole.shape[1]]
        for values, row in zip(high, self.rows, strict=True):
            values[self._stops[row] :] = 0
        return _Split(total, whole, spectrum, high)

    def step_sums(self, split: _Split, row: int, edges_s: Floats) -> Floats:
        """Over each step: the sums of whole², whole · high and high²."""
        whole = split.whole[self.rows.index(row)]
        high = split.high[self.rows.index(row)]
        return np.diff([np.interp(edges_s, self.times_s, each.cumsum()) for each in (whole**2, whole * high, high**2)])

    def changed(self, split: _Split, centres_s: Floats, ln_gain: Floats) -> Floats:
        if not self.rows:
            return split.change
        gain = np.interp(self.times_s, centres_s, np.exp(ln_gain))
        spectrum = np.fft.rfft(split.whole + (gain - 1) * split.high, self._length)
        spectrum *= self.bands.restoring(split.spectrum, spectrum)
        spectrum -= split.spectrum
        spectrum *= self.bands.changeable
        for confiner, row, change in zip(self._confiners, self.rows, np.fft.irfft(spectrum), strict=True):
            confiner.add(change, split.change[row], fade_out=False)
        return split.change


class _Bands:
    """What all records of one length and time step share."""

    def __init__(self, length: int, dt_s: float) -> None:
        self._hz = hz = np.fft.rfftfreq(length, dt_s)
        self.changeable = self.ramp(*constants.DURATION_UNTOUCHED_HZ)
        lowest_hz = min(constants.DURATION_UNTOUCHED_HZ[1], hz[-1] / 4)
        edges_hz = np.geomspace(lowest_hz, hz[-1], round(_BANDS_PER_OCTAVE * np.log2(hz[-1] / lowest_hz)) + 1)
        self._starts: Integers = np.unique(hz.searchsorted(edges_hz[:-1]))
        self._bins = np.arange(len(hz))
        self._centres = (self._starts + np.append(self._starts[1:], len(hz))) / 2
        pooling = np.exp(-0.5 * np.subtract.outer(*[np.arange(len(self._starts))] * 2) ** 2)
        self._pooling = pooling / pooling.sum(axis=0)

    def ramp(self, low_hz: float, high_hz: float) -> Floats:
        weights = np.ones(len(self._hz))
        count = int(self._hz.searchsorted(high_hz))
        weights[:count] = cosine_ramp((self._hz[:count] - low_hz) / (high_hz - low_hz))
        return weights

    def restoring(self, before: Complexes, after: Complexes) -> Floats:
        """The smooth factor that gives each row of `after` the broad amplitudes of `before`."""
        old, new = (np.add.reduceat(power(each), self._starts, axis=1) + 1e-300 for each in (before, after))
        factors = np.exp(np.einsum("rb,bc->rc", (np.log(old / new) / 2).clip(-2, 2), self._pooling))
        return np.array([np.interp(self._bins, self._centres, row) for row in factors])


_bands = functools.lru_cache(maxsize=8)(_Bands)


def _solve(sums: Floats, edges_s: Floats, centres_s: Floats, end_s: float, wanted: Floats) -> tuple[Floats, float]:
    """ln of the gain at the steps' centres, and by how much it misses the `wanted` ln durations.

    `sums` are whole², whole · high and high², each as (horizontal, step).
    """
    whole, mixed, high = sums
    width = constants.ENVELOPE_SMOOTHING * _STEPS_IN_D5_75
    powers = high.sum(axis=0)
    envelope = _smoothed(np.concatenate([powers[1:2], powers[1:-1], powers[-2:-1]]), width)
    envelope += 1e-8 * envelope.max() + 1e-300
    ln_envelope = np.log(envelope)
    energy = float(powers.sum())
    last_s = min(end_s, centres_s[-1])
    # What a record ends with may be noise, which no gain is to raise.
    tail = envelope[(centres_s > last_s - (last_s - centres_s[0]) / 8) & (centres_s <= last_s)]
    is_signal = (1 - 2 * (tail.mean() if len(tail) else 0) / envelope).clip(0)

    def arrivals(gain: Floats) -> Floats:
        energies = np.zeros((len(whole), len(edges_s)))
        np.cumsum(whole + (gain - 1) * (2 * mixed + (gain - 1) * high), axis=1, out=energies[:, 1:])
        return husid_times(energies, edges_s)

    start_s, middle_s, late_s = arrivals(np.ones(1))
    lengths_s = np.maximum([middle_s - start_s, late_s - middle_s], 1e-6)

    def ln_gain_for(stretches: Floats) -> Floats:
        early, late = np.exp(stretches)
        after_s = centres_s - start_s
        beyond_s = (after_s - lengths_s[0] * early).clip(0)
        clock_s = centres_s + (after_s.clip(0) - beyond_s) * (1 / early - 1) + beyond_s * (1 / late - 1)
        ln_rate = np.where(beyond_s > 0, -stretches[1], (after_s > 0) * -stretches[0])
        # The clock may run past the end of a record that is cut off. The coda is taken to go on dying away.
        ln_power = np.interp(clock_s.clip(max=last_s), centres_s, ln_envelope)
        ln_power -= (clock_s - last_s).clip(0) * 2 / lengths_s[0]
        ln_gain = (ln_power - ln_envelope + ln_rate) / 2
        ln_gain = np.minimum(ln_gain, constants.LARGEST_TIME_GAIN * is_signal).clip(-constants.LARGEST_TIME_GAIN)
        ln_gain = _smoothed(ln_gain, width / 2)
        return np.asarray(ln_gain + np.log((energy + 1e-300) / (np.sum(powers * np.exp(2 * ln_gain)) + 1e-300)) / 2)

    present = np.log(lengths_s.cumsum())
    wanted = present + constants.DURATION_OVERSHOOT * (wanted - present)
    early_s, whole_s = np.exp(wanted)
    targets_s = np.array(
        [early_s, max(whole_s - early_s, constants.LEAST_TAIL * lengths_s[1] * early_s / lengths_s[0])]
    )
    stretches = np.log(targets_s / lengths_s)
    best: tuple[Floats, float] = np.zeros(len(centres_s)), np.inf
    for _ in range(_ROUNDS):
        ln_gain = ln_gain_for(stretches.clip(-_LARGEST_STRETCH, _LARGEST_STRETCH))
        reached_s = arrivals(np.exp(ln_gain))
        if (miss := float(np.abs(ln_durations(reached_s) - wanted).max())) < best[1]:
            best = ln_gain, miss
        if miss < _CLOSE_ENOUGH:
            break
        stretches += np.log(targets_s / np.diff(reached_s).clip(1e-6)).clip(-_LARGEST_STEP, _LARGEST_STEP)
    return best


def _smoothed(values: Floats, sd: float) -> Floats:
    """By a Gaussian window, with the end values held."""
    window = _window(sd)
    reach = len(window) // 2
    return np.convolve(np.concatenate([[values[0]] * reach, values, [values[-1]] * reach]), window, "valid")


@functools.lru_cache(maxsize=4)
def _window(sd: float) -> Floats:
    weights = np.exp(-0.5 * (np.arange(-round(3 * sd), round(3 * sd) + 1) / sd) ** 2)
    return np.asarray(weights / weights.sum())
