"""Whether later records look like those of the ensemble that a calibration was made from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..constants import UNLIKE_LEAST_SD, UNLIKE_STANDARD_ERRORS
from ..numerics import Floats
from .correction import Calibration

_LEAST_STATIONS = 4  # to say anything of their scatter


def unlikeness(calibration: Calibration, simulations: Sequence[Mapping[str, Floats]]) -> str | None:
    """A clause that says how the records differ, if they do beyond doubt.

    `simulations` give the broad amplitudes of each station's record.
    Another magnitude or site response shows in their level. Another source shows in their pattern over the
    stations, and another method in how much the two horizontals differ.
    """
    residuals = [
        calibration.residuals(np.array([calibration.row_of[name] for name in broad]), np.array(list(broad.values())))
        for broad in simulations
    ]
    if how := _difference(calibration, residuals, UNLIKE_STANDARD_ERRORS):
        return how
    if len(residuals) == 1:
        return None
    # One odd run hides in the mean of many. Each gets a wider limit, since many are looked at.
    for number, each in enumerate(residuals, 1):
        if how := _difference(calibration, [each], UNLIKE_STANDARD_ERRORS + 1):
            return f"in simulation {number} of {len(residuals)}, {how}"
    return None


def _difference(calibration: Calibration, residuals: Sequence[Floats], standard_errors: float) -> str | None:
    frequencies_hz, sources = calibration.target.nodes, calibration.sources
    # An sd that comes from few sources is itself uncertain.
    limit = standard_errors * (1 + 5 / sources)

    level = np.mean([each.mean(axis=(0, 1)) for each in residuals], axis=0)
    stations = sum(map(len, residuals)) / len(residuals)
    variance = calibration.between_sd**2 + calibration.within_sd**2 * (1 / stations - 1 / len(calibration.names))
    least = 2 * UNLIKE_LEAST_SD + 1 / sources
    allowed = np.maximum(limit * np.sqrt(variance * (1 / len(residuals) + 1 / sources)), least)
    worst = int(np.argmax(np.abs(level) / allowed))
    if abs(level[worst]) > allowed[worst]:
        return f"at {frequencies_hz[worst]:g} Hz their amplitudes are {np.exp(level[worst]):.2g} times the ensemble's"

    patterns = np.concatenate([(each - each.mean(axis=(0, 1))).mean(axis=1) for each in residuals])
    differences = np.concatenate([each[:, 0] - each[:, 1] for each in residuals])
    # Neighbours and low frequencies go together, so a simulation tells less than its number of stations suggests.
    count = len(residuals) * min(stations, 20)
    if count < _LEAST_STATIONS:
        return None
    allowed_ratio = 0.25 + 1.5 / sources + limit / np.sqrt(2 * count)
    for values, expected, what, both_ways in (
        (patterns, calibration.within_sd, "the stations scatter about their means", False),
        (differences, calibration.difference_sd, "the two horizontals differ", True),
    ):
        ratio = np.log(
            np.hypot(np.sqrt(np.mean(values**2, axis=0)), UNLIKE_LEAST_SD) / np.hypot(expected, UNLIKE_LEAST_SD)
        )
        worst = int(np.argmax(np.abs(ratio) if both_ways else ratio))
        if (abs(ratio[worst]) if both_ways else ratio[worst]) > allowed_ratio:
            return f"at {frequencies_hz[worst]:g} Hz {what} {np.exp(ratio[worst]):.2g} times as much as in the ensemble"
    return None


def weaknesses_of_version_1(calibration: Calibration, simulations: Sequence[Mapping[str, Floats]]) -> list[str]:
    """Clauses on the known faults that such a file has, for records with these broad amplitudes."""
    faults, nodes = [], calibration.target.nodes
    if calibration.made_from.get("target_sigma") != "given":
        faults.append("its target is narrow, so response spectra scatter a quarter less than published models have it")
    if len(uncut := nodes[(nodes > 1.5) & (calibration.kept_share > 0.7)]):
        where = f"{uncut[0]:g} to {uncut[-1]:g} Hz" if len(uncut) > 1 else f"{uncut[0]:g} Hz"
        faults.append(f"it leaves the simulation's own scatter in at {where}, where the correlation may stay too low")
    # A band above the Nyquist frequency repeats the one below it, which gives the time step away.
    repeats = {int(np.sum(np.diff(broad[0]) == 0)) for each in simulations for broad in each.values()}
    if repeats != {int(np.sum(np.diff(calibration.means[0, 0]) == 0))}:
        faults.append(
            "it was learned at another time step than these records have, so their high frequencies are wrong"
        )
    if not faults and calibration.made_from.get("method") == "Graves & Pitarka":
        faults.append("it cannot tell runs of Song or Irikura from those of Graves & Pitarka")
    return faults
