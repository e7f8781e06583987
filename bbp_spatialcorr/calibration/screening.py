"""Finding the records that are in the wrong units, before a calibration can disguise them."""

from __future__ import annotations

import numpy as np

from ..geometry import distances, to_points_km
from ..numerics import Floats, mean_of_numbers
from .amplitudes import held_upward

_LOW_HZ = 0.5  # up to here a simulation has little noise, and neighbours shake alike
_NEIGHBOURS = 4
# In ln amplitude, where a factor of ten is 2.3. No record of the 200 SDSU runs of the seven events exceeds all three.
_FROM_ALL, _FROM_NEIGHBOURS, _AT_HIGH_FREQUENCIES = 1.3, 1.5, 0.3


def low_and_high(levels: Floats, frequencies_hz: Floats) -> tuple[Floats, Floats]:
    """The means of (station, frequency) values over the low frequencies, and over the others."""
    count = int(np.clip(np.sum(frequencies_hz <= _LOW_HZ), 1, len(frequencies_hz) - 1))
    levels = held_upward(levels)
    return levels[:, :count].mean(axis=1), levels[:, count:].mean(axis=1)


def odd_offsets(residuals: Floats, frequencies_hz: Floats, lons: Floats, lats: Floats) -> Floats:
    """For each station, ln of the factor by which its record seems to be wrong, or else 0.

    `residuals` is (station, frequency): ln amplitude less what is expected there, but for any event term.
    """
    offsets = np.zeros(len(residuals))
    if len(residuals) <= _NEIGHBOURS:
        return offsets
    low, high = (values - np.median(values) for values in low_and_high(residuals, frequencies_hz))
    points = to_points_km(lons, lats)
    for row in np.flatnonzero((np.abs(low) > _FROM_ALL) & (high * np.sign(low) > _AT_HIGH_FREQUENCIES)):
        apart_km = distances(points[row, None], points)[0]
        apart_km[row] = np.inf
        offset = low[row] - np.median(low[np.argsort(apart_km, kind="stable")[:_NEIGHBOURS]])
        offsets[row] = offset if offset * np.sign(low[row]) > _FROM_NEIGHBOURS else 0
    return offsets


def odd_record_note(offset: float) -> str:
    factor = float(f"{np.exp(offset):.2g}")
    return (
        f"its low frequencies are {factor:g} times what its neighbours lead one to expect. If it is in other "
        "units, or the list has it in the wrong place, mend that and run again"
    )


def pooled_levels(levels: Floats, frequencies_hz: Floats) -> Floats:
    """One number for each station. Low frequencies hold the radiation pattern, and high ones the noise."""
    low, high = low_and_high(levels - mean_of_numbers(levels, 0), frequencies_hz)
    return 0.7 * low + 0.3 * high
