"""Why correlation matters: the chance that many stations shake strongly in the same earthquake."""

from __future__ import annotations

import numpy as np

from ..geostats.partition import MIN_SOURCES
from ..measures.intensity import G_CM_S2
from ..numerics import Floats
from .checks import Summary
from .protocol import Measured
from .total import JUDGED_PERIODS_S

_LEVEL_QUANTILE = 0.75  # of the uncorrelated records


def summarize_exceedance(measured: Measured) -> list[Summary]:
    """For each period, the chance that more than 0, 1, 2 ... stations exceed one level of RotD50."""
    entries = []
    for period_s in JUDGED_PERIODS_S:
        column = measured.keys.index(("psa", period_s))
        before, finished = measured.before[..., column], measured.after[..., column]
        level_g = float(f"{np.exp(np.quantile(before, _LEVEL_QUANTILE)) / G_CM_S2:.2g}")
        states = {"before": before} if len(before) >= MIN_SOURCES else {}
        states["finished"] = finished.reshape(-1, before.shape[1])
        chances = {state: joint_exceedance(values, np.log(level_g * G_CM_S2)) for state, values in states.items()}
        entries.append({"at": period_s, "level_g": level_g, **chances})
    return entries


def joint_exceedance(values: Floats, level: float) -> Summary:
    """`values` is (earthquake, station). 'shuffled' is exact: it is the mean over all independent shuffles."""
    exceeds = values > level
    earthquakes, stations = exceeds.shape
    as_it_is = np.bincount(exceeds.sum(axis=1), minlength=stations + 1) / earthquakes
    shuffled = np.ones(1)
    for chance in exceeds.mean(axis=0):
        shuffled = np.convolve(shuffled, [1 - chance, chance])
    return {"earthquakes": earthquakes, "as_it_is": _more_than(as_it_is), "shuffled": _more_than(shuffled)}


def _more_than(chance_of_count: Floats) -> list[float]:
    return [float(chance) for chance in np.cumsum(chance_of_count[:0:-1])[::-1]]
