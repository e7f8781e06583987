"""All that the ground-motion model needs to know of a run's records. Each is read once for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..formats.stations import Stations
from ..formats.units import G_CM_S2
from ..numerics import Floats
from ..waveforms.duration import husid_times, ln_durations
from ..waveforms.motion import Motion
from .amplitudes import broad_and_narrow_amplitudes, within_usable_band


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
    pga_g, times_s = float(np.sqrt(np.mean(peaks))) / G_CM_S2, np.mean(arrivals_s, axis=0)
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
