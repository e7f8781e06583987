"""All that the ground-motion model knows of a run's records: their broad amplitudes, peaks, arrivals and durations.

    ln A(f) = ½ ln Σ w(f, f') |a(f')|²

A is the broad amplitude, a is the Fourier transform of one component's acceleration, and a band's weights w sum to one.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import constants
from ..formats.stations import Stations
from ..formats.units import G_CM_S2
from ..measures.fourier import BANDWIDTH
from ..numerics import Floats, fft_length, power
from ..waveforms.duration import husid_times, ln_durations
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


class RecordSummary(NamedTuple):
    amplitudes: Floats  # ln: (broad or narrow, north, east or up, frequency)
    pga_g: float  # the rms of the two horizontals' peaks
    arrival_s: float  # from the first sample, until 5% of the Arias intensity has built up
    ln_durations: Floats  # D5-75 and D5-95 in s


def summarize(motions: Sequence[Motion], frequencies_hz: Floats, whole_band: bool = False) -> RecordSummary:
    """`motions` hold the components, together or one each.

    Amplitudes are NaN for a component that is dead or lacking, and above the usable band unless `whole_band` is asked.
    """
    parts = [broad_and_narrow_amplitudes(motion, frequencies_hz) for motion in motions]
    amplitudes = np.concatenate([*parts, np.full((2, 1, len(frequencies_hz)), np.nan)], axis=1)[:, :3]
    if not whole_band:
        amplitudes = within_usable_band(amplitudes, frequencies_hz, max(motion.dt_s for motion in motions))
    peaks, arrivals_s = [], []
    for row, dt_s in [(row, motion.dt_s) for motion in motions for row in motion.shaking][:2]:
        squares = np.square(row - row.mean())
        peaks.append(squares.max())
        arrivals_s.append(husid_times(squares.cumsum()[None], np.arange(len(row)) * dt_s))
    pga_g = float(np.sqrt(np.mean(peaks))) / G_CM_S2
    times_s = np.mean(arrivals_s, axis=0)
    return RecordSummary(amplitudes, pga_g, float(times_s[0]), ln_durations(times_s))


@dataclass(frozen=True, eq=False)
class Survey:
    """The summaries of one run. The stations are in the order of their names, so that a list's order changes no bit."""

    stations: Stations
    frequencies_hz: Floats
    broad: Floats  # (station, component, frequency)
    narrow: Floats
    pga_g: Floats
    arrivals_s: Floats
    ln_durations: Floats  # (station, 2)

    @classmethod
    def of(cls, summaries: Mapping[str, RecordSummary], listed: Stations, frequencies_hz: Floats) -> Survey:
        names = sorted(summaries)
        amplitudes, *others = zip(*(summaries[name] for name in names), strict=True)
        return cls(listed.named(names), frequencies_hz, *np.stack(amplitudes, axis=1), *map(np.array, others))

    def times(self, factors: Floats) -> Survey:
        """Of the horizontals, once they are multiplied by these ln factors. PGA goes as the root of the energy."""
        before, after = self.broad[:, :2], self.broad[:, :2] + factors[:, :2]
        old, new = (
            np.nansum(np.exp(2 * each) * np.gradient(self.frequencies_hz), axis=(1, 2)) for each in (before, after)
        )
        return replace(
            self, broad=after, narrow=self.narrow[:, :2] + factors[:, :2], pga_g=self.pga_g * np.sqrt(new / old)
        )

    @property
    def levels(self) -> Floats:
        """The mean of the two horizontals' broad amplitudes: (station, frequency)."""
        return np.asarray(self.broad[:, :2].mean(axis=1))
