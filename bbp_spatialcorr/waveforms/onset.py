"""Keeping a filter's change inside the motion: no precursor, no spike at either end, no drift.

A zero-phase filter spreads energy ahead of the first arrival. Fading the change in acceleration removes
that, but also removes part of its integrals, which would leave velocity and displacement drifting. Three
smooth pulses put the integrals right.
"""

from __future__ import annotations

import functools

import numpy as np

from ..numerics import Complexes, Floats, cosine_ramp, fft_length
from .gain import minimum_phase

ONSET_LEVEL = 0.01  # first motion: this share of the component's peak acceleration
RAMP_S = 0.5
BUILT_UP = 0.001  # share of the energy by which the ramp is over: an abrupt arrival must be perturbed too
ONSET_PULSE_S = 1.0  # short, since until it is over the velocity is offset
END_PULSE_S = 10.0  # long, since a drifting recording leaves much to remove
PADDING_S = 40.0
RESTORED_FROM_HZ = 0.1  # below this the pulses have the last word
MAX_RESTORED = 1.0  # in ln amplitude

Onset = tuple[int, int]


def padded_length(samples: int, dt_s: float) -> int:
    """An FFT length at which the filter's response does not wrap round into the record."""
    return fft_length(samples + min(round(PADDING_S / dt_s), 8 * samples))


def first_motion(acceleration: Floats) -> list[Onset]:
    """For each component, the sample at which motion begins, and over how many it builds up."""
    size = np.abs(acceleration)
    starts = (size >= ONSET_LEVEL * size.max(axis=1, keepdims=True)).argmax(axis=1).tolist()
    energy = np.square(np.diff(acceleration, prepend=0)).cumsum(axis=1)  # weighted to high frequencies
    return [(at, int(row.searchsorted(BUILT_UP * row[-1])) - at) for at, row in zip(starts, energy, strict=True)]


def protected(spectrum: Complexes, change: Complexes, onsets: list[Onset], samples: int, dt_s: float) -> Floats:
    """As `confine`, from padded spectra, and with the amplitudes that the fade took away put back.

    When strong motion is short, the fade removes up to half of the change at low frequencies. A causal
    filter restores it, and cannot bring the precursor back.
    """
    length = 2 * (spectrum.shape[1] - 1)
    confined = confine(np.fft.irfft(change), onsets, samples, dt_s)
    reached = spectrum + np.fft.rfft(confined, length)
    wanted, found = _local_power(spectrum + change), _local_power(reached)
    lacking = np.clip(np.log(wanted / found) / 2, -MAX_RESTORED, MAX_RESTORED)
    lowest = int(RESTORED_FROM_HZ * length * dt_s)
    lacking[:, :lowest] *= cosine_ramp(2 * np.arange(lowest) / lowest - 1)[: lacking.shape[1]]
    restoring = np.fft.irfft(reached * (minimum_phase(lacking, length) - 1))
    return confined + confine(restoring, onsets, samples, dt_s)


def _local_power(spectrum: Complexes) -> Floats:
    """Over five bins, so that a hole in the spectrum does not make the filter ring."""
    power = spectrum.real**2 + spectrum.imag**2 + 1e-200
    power = np.concatenate([power[:, 2:0:-1], power, power[:, -2:-4:-1]], axis=1)
    return np.asarray(power[:, :-4] + power[:, 4:] + 2 * (power[:, 1:-3] + power[:, 2:-2] + power[:, 3:-1]))


def confine(change: Floats, onsets: list[Onset], samples: int, dt_s: float) -> Floats:
    """Cut a change in acceleration, periodic over its padded length, down to the record.

    The result is zero up to each onset and at the last sample, and leaves the final velocity and the
    final displacement as they were.
    """
    confined = np.zeros((len(change), samples))
    length = change.shape[1]
    for whole, (onset, rise), row in zip(change, onsets, confined, strict=True):
        span = samples - onset
        if span < 12:
            continue
        kept = row[onset:]
        kept[:] = whole[onset:samples]
        longest = min(max(round(RAMP_S / dt_s), 2), span // 4)
        ramp = _ramp(min(max(rise, 1), longest))
        kept[: len(ramp)] *= ramp
        # The velocity change, in units of dt, that has built up by the end of the ramp and been faded away.
        # Its constant of integration is the one that gives it no mean over the padded length.
        lost = whole[: onset + len(ramp)].sum() - kept[: len(ramp)].sum() - _double_sum(whole) / length
        kept[-longest:] *= _ramp(longest)[::-1]

        pulse = _pulse(min(max(round(ONSET_PULSE_S / dt_s), 4), span // 2))
        kept[: len(pulse)] += lost * pulse
        pulse = _pulse(min(max(round(END_PULSE_S / dt_s), 4), span // 2))
        kept[-len(pulse) :] -= kept.sum() * pulse
        doublet = _doublet(span)
        kept -= _double_sum(kept) / _double_sum(doublet) * doublet
    return confined


def _double_sum(values: Floats) -> float:
    """The sum of the running sum."""
    return float(np.einsum("i,i", values, _countdown(len(values))))


@functools.lru_cache(maxsize=16)
def _countdown(samples: int) -> Floats:
    return np.arange(samples, 0.0, -1.0)


@functools.lru_cache(maxsize=16)
def _ramp(samples: int) -> Floats:
    return cosine_ramp(np.arange(samples) / samples)


@functools.lru_cache(maxsize=16)
def _pulse(samples: int) -> Floats:
    """A Hann pulse that sums to 1."""
    shape = np.hanning(samples)
    return np.asarray(shape / shape.sum())


@functools.lru_cache(maxsize=16)
def _doublet(samples: int) -> Floats:
    """One slow swing that sums to 0, and is 0 at both ends."""
    position = np.arange(samples) * (2 / (samples - 1)) - 1
    return np.asarray(position * (1 - position * position))
