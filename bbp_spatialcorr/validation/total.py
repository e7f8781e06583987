"""The second question: is the finished ensemble like the published models, in its scatter and its correlation?"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..geostats.partition import MIN_SOURCES
from ..models import ngawest2
from .checks import Miss, Summary, check, inconclusive, not_judged, verdict_of
from .intensity_measures import compare_ensemble, entries_of
from .protocol import PERIODS_S, LnMeasures
from .semivariograms import correlation_of, judged_bins, nearer_bins, scatter_of, sill_bin_of, source_semivariograms
from .statistics import MIN_PAIRS, bin_means, bin_name, correlation_between, pair_counts, pair_masks, within_event
from .study import Study
from .summary import psa_models
from .target import Target

BAND_HZ = (0.2, 10.0)
JUDGED_PERIODS_S = (0.2, 1.0)
PERIOD_PAIRS_S = ((0.2, 1.0), (0.5, 1.0), (1.0, 2.0), (1.0, 3.0), (0.2, 2.0))
SCATTER_LIMIT, CORRELATION_LIMIT, SD_LIMIT = 0.2, 0.12, 0.15
_CONFIDENCE = 0.995  # two-sided, for each value

_TITLES = {
    "scatter": "Relative excess of scatter in ln EAS",
    "correlation": "PSA correlation less Loth & Baker",
    "sd": "Relative excess of the sd of RotD50 over NGA-West2",
    "cav_arias_sd": "Relative excess of the sd of CAV and Arias intensity",
    "duration_sd": "Relative excess of the sd of durations",
}
_ONLY_WITH_DURATIONS = {"cav_arias_sd": ("cav", "arias"), "duration_sd": ("d5_75", "d5_95")}


def periods_for(study: Study) -> list[float]:
    """Those to measure. The correlation between periods is taken over the sources, and so needs several."""
    paired = {period for pair in PERIOD_PAIRS_S for period in pair if len(study.sources) >= MIN_SOURCES}
    return [*PERIODS_S, *sorted(paired.difference(PERIODS_S))]


def summarize_total(study: Study, measured: LnMeasures, target: Target) -> Summary:
    """Semivariograms of the simulation alone ('before') and of the finished records ('finished'), with verdicts."""
    aim = {"model": target.model.name, "basis": target.basis, "durations": target.with_durations}
    total: Summary = {"target": aim, "eas": [], "psa": []}
    sources = len(study.sources)
    masks = pair_masks(study.distances_km)
    pairs = pair_counts(masks)
    sill_bin = sill_bin_of(pairs)
    low_hz, high_hz = max(BAND_HZ[0], target.model.nodes[0]), min(BAND_HZ[1], target.model.nodes[-1])

    for column, (name, at) in enumerate(measured.keys if sources >= MIN_SOURCES else ()):
        states = {"before": measured.before[:, None, :, column], "finished": measured.after[..., column]}
        is_wanted = at is not None and (low_hz <= at <= high_hz if name == "eas" else at in PERIODS_S)
        if at is None or not is_wanted or not np.isfinite(states["before"]).all():
            continue
        model = target.model if name == "eas" else psa_models()[0]
        correlation = np.array(bin_means(model.correlation(at, at, study.distances_km, nugget=False), masks))
        by_source = {state: source_semivariograms(values, masks) for state, values in states.items()}
        if name == "eas":
            (sd, widest), root = target.band(at), np.sqrt(1 - correlation)
            entry = {"at": at, "target_sd": sd, "target": (sd * root).tolist(), "widest": (widest * root).tolist()}
            total["eas"].append(entry | {state: scatter_of(each) for state, each in by_source.items()})
        else:
            entry = {"at": at, "target": correlation.tolist(), "target_sd": float(ngawest2.phi(at, target.magnitude))}
            total["psa"].append(entry | {state: correlation_of(each, sill_bin) for state, each in by_source.items()})

    total["between_periods"] = _between_periods(measured) if sources >= MIN_SOURCES else []
    total["intensity_measures"] = compare_ensemble(study, measured, target)
    total["checks"] = _checks(total, "finished", pairs, sources, target)
    total["verdict"] = verdict_of(total["checks"])
    total["verdict_before"] = verdict_of(_checks(total, "before", pairs, sources, target))
    return total


def _between_periods(measured: LnMeasures) -> list[Summary]:
    """The correlation of within-event residuals of RotD50 at one station, beside that of Baker & Jayaram (2008)."""
    entries = []
    for pair in PERIOD_PAIRS_S:
        if all(("psa", period) in measured.keys for period in pair):
            columns = [measured.keys.index(("psa", period)) for period in pair]
            entry: Summary = {"periods_s": list(pair), "target": ngawest2.period_correlation(*pair)}
            for state, values in (("before", measured.before), ("finished", measured.after_without_tau)):
                entry[state] = correlation_between(within_event(values[..., columns]), 0, 1)
            entries.append(entry)
    return entries


def widened(limit: float, standard_error: float, sources: int) -> float:
    """Half of a limit is room for sampling error. It grows only where the sample needs more than that."""
    from scipy.special import stdtrit

    return max(limit, limit / 2 + float(stdtrit(sources - 1, (1 + _CONFIDENCE) / 2)) * standard_error)


def _checks(total: Summary, state: str, pairs: Sequence[int], sources: int, target: Target) -> list[Summary]:
    further = _ONLY_WITH_DURATIONS if target.with_durations else {}
    if sources < MIN_SOURCES:
        why = f"it takes at least {MIN_SOURCES} sources, and about 20 to be sure"
        return [check(name, _TITLES[name], [], why) for name in ("scatter", "correlation", "sd", *further)]
    by_check = {"sd": {f"{entry['at']:g} s": entry for entry in total["psa"] if entry["at"] in JUDGED_PERIODS_S}}
    for name, measures in further.items():
        by_check[name] = {entry["title"]: entry for entry in entries_of(total["intensity_measures"], measures).values()}
    return [
        _scatter_check(total["eas"], state, judged_bins(pairs), sources),
        _correlation_check(total["psa"], state, nearer_bins(pairs), sources),
        *(_sd_check(name, entries, state, sources, target) for name, entries in by_check.items()),
    ]


def _scatter_check(entries: Sequence[Summary], state: str, bins: list[int], sources: int) -> Summary:
    misses = []
    for entry in entries:
        for number in bins:
            root, error = entry[state]["root_semivariogram"][number], entry[state]["standard_error"][number]
            # The sampling error is the one that an ensemble on target would have.
            limit = widened(SCATTER_LIMIT, error / max(root, 1e-9), sources)
            nearest = np.clip(root, entry["target"][number], entry["widest"][number])
            misses.append(Miss(root / nearest - 1, limit, f"{entry['at']:g} Hz, {bin_name(number)}"))
    found = check("scatter", _TITLES["scatter"], misses, f"no bin from 5 to 80 km has {MIN_PAIRS} pairs of stations")
    if found["result"] == "pass" and np.median([miss.limit for miss in misses]) > 2 * SCATTER_LIMIT:
        return inconclusive(found, f"with {sources} sources, sampling error more than doubles the limit")
    return found


def _correlation_check(entries: Sequence[Summary], state: str, bins: list[int], sources: int) -> Summary:
    misses, can_tell = [], False
    for entry in (each for each in entries if each["at"] in JUDGED_PERIODS_S):
        for number in bins:
            error = entry[state]["correlation"][number] - entry["target"][number]
            if np.isfinite(error):
                limit = widened(CORRELATION_LIMIT, entry[state]["standard_error"][number], sources)
                misses.append(Miss(error, limit, f"{entry['at']:g} s, {bin_name(number)}"))
                can_tell |= entry["target"][number] > limit
    why = f"it takes {MIN_PAIRS} pairs of stations in a bin beyond 20 km, and in a nearer one from 5 km up"
    found = check("correlation", _TITLES["correlation"], misses, why)
    if found["result"] == "pass" and not can_tell:
        return inconclusive(found, f"with {sources} sources at these distances, uncorrelated motions would pass too")
    return found


def _sd_check(name: str, entries: Mapping[str, Summary], state: str, sources: int, target: Target) -> Summary:
    misses = []
    for where, entry in entries.items():
        sd, error = entry[state]["sd"], entry[state]["sd_standard_error"]
        if np.isfinite(sd) and entry["target_sd"] > 0:
            misses.append(Miss(sd / entry["target_sd"] - 1, widened(SD_LIMIT, error / sd, sources), where))
    found = check(name, _TITLES[name], misses, f"it takes {MIN_PAIRS} pairs of stations in a bin beyond 20 km")
    if name == "duration_sd":
        return not_judged(found, "duration_sigma is 0") if target.duration_sigma == 0 else found
    return found if target.sigma is None else not_judged(found, "another sd was given as the target")
