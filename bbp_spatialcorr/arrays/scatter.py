"""The two kinds of random change to a record, and how much of each the estimators see.

Windows average the draws and the estimators have a noise floor, so injecting the models' values as they
stand gives too much coherency and too little amplitude scatter. Trial runs on the record itself map what
is injected to what is measured. Their draws are fixed, so the map does not depend on the seed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ..fields import draws
from ..numerics import Complexes, Floats, Keys
from ..reporting import progress
from ..waveforms.onset import padded_length
from . import estimators

Measure = Callable[[Complexes, Complexes], Floats]
Pairs = tuple[list[int], list[int]]  # the first place of each pair, and the second

_TRIALS = 64
_TRIAL_RECORDS = 600  # over all places, when the actual supports are tried
_MIN_TRIALS = 4
_LONG_WINDOW = 8192  # samples. A longer window averages over more frequencies, and so needs fewer trials
_TRIAL_COHERENCY = np.tanh([0, 0.15, 0.3, 0.5, 0.75, 1, 1.4, 1.8, 2.3, 3, 4, 5.5, 8])
_TRIAL_SD = np.array([0, 0.1, 0.25, 0.5, 0.8, 1.1, 1.5])
_POOLED_HZ = 0.25  # the sd of the window in which trial results are averaged


class SupportScatter:
    """For one pair of horizontal accelerations. Spectra here are on the padded grid, `frequencies_hz`."""

    def __init__(self, horizontals: Floats, dt_s: float) -> None:
        self._values, self._dt_s = horizontals, dt_s
        self._window = estimators.strong_window(horizontals, dt_s)
        duration_s = (self._window.stop - self._window.start) * dt_s
        self._effort = min(_LONG_WINDOW / (self._window.stop - self._window.start), 1.0)
        self.length = padded_length(horizontals.shape[1], dt_s)
        self.spectrum = np.fft.rfft(horizontals, self.length)
        self.frequencies_hz = np.fft.rfftfreq(self.length, dt_s)
        # Both are short beside the strong motion, so that neither smears it in time.
        self._hop = max(2, round(float(np.clip(duration_s / 8, 0.25, 1.25)) / dt_s))
        step_hz = max(0.4, 3 / duration_s)
        self.amplitude_nodes_hz = np.arange(0, 0.5 / dt_s + step_hz, step_hz)

    def scrambled(self, keys: Keys) -> Complexes:
        """For each key, the record with new phases in each short window: (key, 2, frequency)."""
        hop, samples = self._hop, self._values.shape[1]
        taper = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
        blocks = np.pad(self._values, ((0, 0), (hop, hop + -samples % hop))).reshape(2, -1, hop)
        frames = np.fft.rfft(np.concatenate([blocks[:, :-1], blocks[:, 1:]], axis=2) * taper)
        spectra = np.empty((len(keys), *self.spectrum.shape), complex)
        for row, key in enumerate(keys):
            turn = draws.normals(key[None], 2 * frames.size).view(complex).reshape(frames.shape)
            # Overlapping windows with unrelated phases add up to half the power.
            pieces = np.fft.irfft(frames * turn / np.abs(turn)) * (taper * np.sqrt(2))
            joined = pieces[:, :-1, hop:] + pieces[:, 1:, :hop]
            spectra[row] = np.fft.rfft(joined.reshape(2, -1)[:, :samples], self.length)
        return spectra

    def amplitude_draws(self, keys: Keys) -> Floats:
        """Unit normals: (key, 2, amplitude node)."""
        return draws.normals(keys, 2 * len(self.amplitude_nodes_hz)).reshape(len(keys), 2, -1)

    def gain(self, at_nodes: Floats) -> Floats:
        """exp of independent node values, interpolated without loss of variance."""
        position = self.frequencies_hz / self.amplitude_nodes_hz[1]
        lower = np.minimum(position.astype(int), at_nodes.shape[-1] - 2)
        angle = np.pi / 2 * (position - lower)
        return np.asarray(np.exp(at_nodes[..., lower] * np.cos(angle) + at_nodes[..., lower + 1] * np.sin(angle)))

    def coherency_for(self, frequencies_hz: Floats, atanh_wanted: Floats) -> Floats:
        """The true coherency at which the estimator gives these values: (frequency, ...)."""
        measured = self._pooled(self._phase_trials[0], frequencies_hz)
        return np.tanh(_inverted(atanh_wanted, measured, np.arctanh(_TRIAL_COHERENCY)))

    def variance_from_phase(self, frequencies_hz: Floats, true_coherency: Floats) -> Floats:
        """The variance of amplitude differences that incoherence alone brings."""
        measured = self._pooled(self._phase_trials[1], frequencies_hz)
        pairs = zip(true_coherency, measured, strict=True)
        return np.array([np.interp(values, _TRIAL_COHERENCY, row) for values, row in pairs])

    def sd_for(self, frequencies_hz: Floats, sd_wanted: Floats) -> Floats:
        """The sd of amplitude differences to inject, for the estimator to give these values."""
        return _inverted(sd_wanted, np.sqrt(self._pooled(self._amplitude_trials, frequencies_hz)), _TRIAL_SD)

    def tried(
        self, measure: Measure, simulate: Callable[[Keys], Complexes], places: int, pairs: Pairs, frequencies_hz: Floats
    ) -> Floats:
        """The mean of a measure over trial runs, for pairs of places: (frequency, pair).

        `simulate` takes a key for each place, and gives (place, 2, frequency).
        """
        count = self._trials(_TRIAL_RECORDS // places)
        total = np.zeros((len(pairs[0]), len(estimators.window_frequencies(self._window, self._dt_s))))
        for number in progress(range(count), count, "Making trial runs on the record"):
            seen = self._seen(simulate(draws.numbered_keys(places, "trial", number)))
            for row, first, second in zip(total, *pairs, strict=True):
                row += measure(seen[first], seen[second]).mean(axis=(0, 1))
        return self._pooled(total / count, frequencies_hz)

    def _trials(self, usual: int) -> int:
        return max(round(usual * self._effort), _MIN_TRIALS)

    @cached_property
    def _phase_trials(self) -> tuple[Floats, Floats]:
        keys = draws.numbered_keys(self._trials(_TRIALS), "trial", "phase")
        own, others = self._seen([self.spectrum]), self._seen(self.scrambled(key[None])[0] for key in keys)
        coherency, variance = [], []
        for true in _TRIAL_COHERENCY:
            mixed = np.sqrt(true) * own + np.sqrt(1 - true) * others
            coherency.append(_over_pairs(atanh_coherency, mixed))
            variance.append(_over_pairs(squared_difference, mixed))
        return np.array(coherency), np.array(variance)

    @cached_property
    def _amplitude_trials(self) -> Floats:
        white = self.amplitude_draws(draws.numbered_keys(self._trials(_TRIALS), "trial", "amplitude"))
        variance = []
        for sd in _TRIAL_SD:
            seen = self._seen(self.spectrum * self.gain(trial * sd / np.sqrt(2)) for trial in white)
            variance.append(_over_pairs(squared_difference, seen))
        return np.array(variance)

    def _seen(self, spectra: Iterable[Complexes]) -> Complexes:
        """What the estimators see of the components that move, one record at a time to spare memory."""
        moving = self._values.any(axis=1)
        return np.array([estimators.window_spectra(np.fft.irfft(each[moving]), self._window) for each in spectra])

    def _pooled(self, trials: Floats, frequencies_hz: Floats) -> Floats:
        """(row, estimator frequency) to (frequency, row)."""
        measured_at = estimators.window_frequencies(self._window, self._dt_s)
        pooled = []
        for wanted in np.clip(frequencies_hz, measured_at[0], measured_at[-1]):
            weights = np.exp(-0.5 * ((measured_at - wanted) / _POOLED_HZ) ** 2)
            pooled.append(trials @ weights / weights.sum())
        return np.array(pooled)


def atanh_coherency(first: Complexes, second: Complexes) -> Floats:
    return estimators.atanh(estimators.coherency(first, second))


def squared_difference(first: Complexes, second: Complexes) -> Floats:
    return estimators.amplitude_difference(first, second) ** 2


def _over_pairs(measure: Measure, spectra: Complexes) -> Floats:
    """The mean at each frequency over components and grids, with each trial paired to the two before it."""
    pairs = [(trial, trial - step) for trial in range(len(spectra)) for step in (1, 2)]
    means = [measure(spectra[first], spectra[second]).mean(axis=(0, 1)) for first, second in pairs]
    return np.asarray(np.mean(means, axis=0))


def _inverted(wanted: Floats, measured: Floats, injected: Floats) -> Floats:
    pairs = zip(wanted, np.maximum.accumulate(measured, axis=1), strict=True)
    return np.array([np.interp(values, row, injected) for values, row in pairs])
