"""The first question: is the perturbation the one that its model describes?"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import warn
from ..waveforms.perturb import DEFAULT_SIGMA, sigma_at
from .checks import Miss, Summary, check, fact_check, inconclusive, not_judged
from .statistics import MIN_PAIRS, Residuals, bin_name
from .study import Study

JUDGED = (0.2, 1.0, 5.0)  # Hz for EAS, and s for PSA
MIN_DEGREES_OF_FREEDOM = 40  # below this, limits would be too wide to tell right from wrong
# Adding this sd to the published 0.6 makes under 3% of the variance, and so moves no correlation by more.
SMALLEST_SD = 0.1
_MIN_CYCLES = 3  # a record that holds fewer cannot tell a frequency from its neighbours


@dataclass(frozen=True)
class Limit:
    """A limit at 50 sources by 10 perturbations. Its `systematic` share stays; the rest is sampling error."""

    value: float
    systematic: float
    degrees_of_freedom: int = 450

    def at(self, degrees_of_freedom: int) -> float:
        sampling = math.sqrt(self.degrees_of_freedom / degrees_of_freedom)
        return self.value * (self.systematic + (1 - self.systematic) * sampling)


EAS_LIMIT, INTER_FREQUENCY_LIMIT, PSA_LIMIT = Limit(0.09, 1 / 3), Limit(0.08, 1 / 3), Limit(0.2, 0.7)
AMOUNT_LIMIT, BEFORE_LIMIT = Limit(0.06, 0.5), Limit(0.15, 0.0, 49)
_NO_PAIRS = f"no bin has {MIN_PAIRS} pairs of stations"


def perturbation_checks(summary: Summary, kinds: Mapping[str, Residuals], study: Study) -> list[Summary]:
    """The checks of the first verdict, from the correlations in `summary`."""
    frequencies = summary["frequencies_hz"]
    applied = sigma_at(np.array(frequencies), study.options.sigma, study.model.by_frequency())
    sigma = dict(zip(frequencies, applied.tolist(), strict=True))
    # Where next to nothing is added, its correlation is that of rounding and of leakage from other frequencies.
    perturbed = [frequency for frequency in frequencies if sigma[frequency] >= SMALLEST_SD]
    needs_none = study.is_tailored and study.options.sigma is None and set(perturbed).isdisjoint(JUDGED)
    judged = [at for at in JUDGED if at in perturbed] or list(JUDGED)
    freedom = kinds["after"].degrees_of_freedom

    eas = _eas_check(summary, judged, freedom)
    across = _inter_frequency_check(summary, judged, perturbed or frequencies, study, freedom)
    psa = _distance_check("psa", "PSA correlation less Loth & Baker", summary, JUDGED, PSA_LIMIT.at(freedom))
    amount = _amount_check(summary, sigma, study.options.rho, freedom)
    if freedom < MIN_DEGREES_OF_FREEDOM:
        why = f"it takes more --perturbations, for {MIN_DEGREES_OF_FREEDOM} independent fields in place of {freedom}"
        eas, across, psa, amount = (inconclusive(each, why) for each in (eas, across, psa, amount))
    if study.is_tailored or summary["reference"] != "wang2021":
        psa = not_judged(psa, "only the paper's model is meant to give this by itself")
    if needs_none:
        why = "the simulations need next to nothing added at 0.2, 1 and 5 Hz"
        eas, across = not_judged(eas, why), not_judged(across, why)

    checks = [eas, across, psa]
    if "before" in kinds:
        checks.append(_before_check(summary, kinds["before"].degrees_of_freedom, study))
    checks += [fact_check("runs", fact, holds) for fact, holds in study.facts.items()]
    checks.append(amount)
    if not study.is_tailored or study.options.sigma is not None:
        checks.append(_size_check(summary))
    return checks


def _entries(summary: Summary, measure: str, points: tuple[float, ...] | list[float]) -> list[Summary]:
    return [entry for entry in summary["measures"] if entry["measure"] == measure and entry["at"] in points]


def _judged_bins(summary: Summary) -> list[int]:
    """Under 2 km, EAS falls short of the model by design, since two stations weight their components differently."""
    return [number for number, pairs in enumerate(summary["pairs"]) if number and pairs >= MIN_PAIRS]


def _distance_check(
    name: str, title: str, summary: Summary, points: tuple[float, ...] | list[float], limit: float
) -> Summary:
    misses = []
    for entry in _entries(summary, name, points):
        found, wanted = entry["after"]["correlation"], next(iter(entry["models"].values()))
        misses += [Miss(found[n] - wanted[n], limit, f"{entry['title']}, {bin_name(n)}") for n in _judged_bins(summary)]
    return check(name, title, misses, _NO_PAIRS)


def _eas_check(summary: Summary, judged: list[float], freedom: int) -> Summary:
    reference, limit = summary["reference"], EAS_LIMIT.at(freedom)
    found = _distance_check("eas", f"EAS correlation less {reference}", summary, judged, limit)
    wanted = [
        entry["models"][reference][n] for entry in _entries(summary, "eas", judged) for n in _judged_bins(summary)
    ]
    if found["result"] == "pass" and max(wanted) <= limit:
        return inconclusive(found, "at these distances uncorrelated motions would pass too")
    return found


def _inter_frequency_check(
    summary: Summary, judged: list[float], others: list[float], study: Study, freedom: int
) -> Summary:
    frequencies, limit = summary["frequencies_hz"], INTER_FREQUENCY_LIMIT.at(freedom)
    judged = [at for at in judged if at * study.duration_s >= _MIN_CYCLES]
    others = [frequency for frequency in others if frequency * study.duration_s >= _MIN_CYCLES]
    if study.options.out_of_band == "paper" or not study.options.protect_onset:
        # At the band's two edges the smoothing window then takes in the independent draws outside it.
        others = [frequency for frequency in others if frequency in frequencies[1:-1]]
    misses = [
        Miss(found - wanted, limit, f"{entry['at']:g} Hz with {frequency:g} Hz")
        for entry in summary["inter_frequency"]
        for frequency, found, wanted in zip(frequencies, entry["after"]["correlation"], entry["model"], strict=True)
        if entry["at"] in judged and frequency in others and math.isfinite(found)
    ]
    title = f"Inter-frequency correlation less {summary['reference']}"
    return check("inter_frequency", title, misses, "the model covers none of 0.2, 1 and 5 Hz")


def _amount_check(summary: Summary, sigma: Mapping[float, float], rho: float, freedom: int) -> Summary:
    """Two equal components give EAS an sd of sigma √((1 + rho) / 2), and one that dominates gives it sigma."""
    misses = []
    for entry in _entries(summary, "eas", JUDGED):
        found, most = entry["after"]["sd"], sigma[entry["at"]]
        expected = min(max(found, most * math.sqrt((1 + rho) / 2)), most)
        limit = AMOUNT_LIMIT.at(freedom) * max(1, most / DEFAULT_SIGMA)
        misses.append(Miss(found - expected, limit, f"{entry['title']}: {found:.2f} added, with sigma {most:.2f}"))
    return check(
        "amount", "Added sd of ln EAS less what sigma asks", misses, "the model covers none of 0.2, 1 and 5 Hz"
    )


def _size_check(summary: Summary) -> Summary:
    added = max((entry["after"]["sd"] for entry in summary["measures"] if entry["measure"] == "eas"), default=0.0)
    if added < SMALLEST_SD:
        warn(
            f"the perturbation adds an sd of only {added:.2g} to ln EAS, which is too small to matter. "
            f"The paper's sigma is {DEFAULT_SIGMA:g}"
        )
    where = f"an sd of up to {added:.2f}, where {SMALLEST_SD:g} is needed"
    return fact_check("size", "Enough is added to matter", added >= SMALLEST_SD, where)


def _before_check(summary: Summary, freedom: int, study: Study) -> Summary:
    misses = [
        Miss(entry["before"]["correlation"][n], BEFORE_LIMIT.at(freedom), f"{entry['title']}, {bin_name(n)}")
        for entry in _entries(summary, "eas", JUDGED)
        for n in _judged_bins(summary)
    ]
    found = check("before", "EAS correlation of the simulation alone", misses, _NO_PAIRS)
    if freedom < MIN_DEGREES_OF_FREEDOM:
        found["result"] = "inconclusive"
    # Users' simulations may be correlated of themselves, and few sources say little.
    return found | {"counts": study.event is not None and found["result"] != "inconclusive"}
