"""Why correlation matters: the chance that many stations shake strongly in the same earthquake."""

from __future__ import annotations

import numpy as np

from ..formats.units import G_CM_S2
from ..geostats.partition import MIN_SOURCES
from ..numerics import Floats
from .checks import Summary
from .protocol import LnMeasures
from .total import JUDGED_PERIODS_S


def summarize_exceedance(measured: LnMeasures) -> list[Summary]:
    """For each period, the chance that more than 0, 1, 2 ... stations exceed their own median RotD50 at once.

    With one level for all, distance from the fault would decide nearly every station. The median is that of the
    simulation alone, so the level is the same before and after.
    """
    entries = []
    for period_s in JUDGED_PERIODS_S:
        column = measured.keys.index(("psa", period_s))
        before, finished = measured.before[..., column], measured.after[..., column]
        levels = np.median(before, axis=0)
        entry: Summary = {"at": period_s, "levels_g": (np.exp(levels) / G_CM_S2).tolist()}
        if len(before) >= MIN_SOURCES:
            entry["before"] = joint_exceedance(before, levels)
        entry["finished"] = joint_exceedance(finished.reshape(-1, len(levels)), levels)
        entries.append(entry)
    return entries


def joint_exceedance(values: Floats, levels: Floats) -> Summary:
    """`values` is (earthquake, station). 'shuffled' is exact: it is the mean over all independent shuffles."""
    exceeds = values > levels
    earthquakes, stations = exceeds.shape
    as_it_is = np.bincount(exceeds.sum(axis=1), minlength=stations + 1) / earthquakes
    shuffled = np.ones(1)
    for chance in exceeds.mean(axis=0):
        shuffled = np.convolve(shuffled, [1 - chance, chance])
    return {"earthquakes": earthquakes, "as_it_is": _more_than(as_it_is), "shuffled": _more_than(shuffled)}


def _more_than(chance_of_count: Floats) -> list[float]:
    return [float(chance) for chance in np.cumsum(chance_of_count[:0:-1])[::-1]]
