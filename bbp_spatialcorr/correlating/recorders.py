"""Checking recordings against the runs before anything is conditioned on them, and saying how they compare."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import constants
from ..calibration.durations import MEASURES as DURATIONS
from ..calibration.kriging import nearest_stations
from ..errors import counted, error_at, some, warn
from ..execution.limits import check_memory
from ..formats import openquake
from ..formats.recordings import Recordings
from ..geometry import to_points_km
from ..numerics import Floats, mean_of_numbers
from ..options import Options
from ..reporting import log
from .prediction import AtRecorders, FittedRun, Measure, conditioned_on, selection_at_recorders
from .sites import reach_km, sites_of

_RUNS_COMPARED = 3
_FEWEST_FOR_AN_RMS, _FEWEST_FOR_A_SLOPE = 4, 8  # recorders
# By the factor that is off, what is likely to have caused it.
_CAUSES = {
    100.0: "Are the values in % of g or in cm, where g or m is stated?",
    0.01: "Are the values in g or in m, where % of g or cm is stated?",
    981.0: "Are the values in cm/s², where g is stated?",
    9.81: "Are the values in m/s², where g is stated?",
    1 / 9.81: "Are the values in % of g, where cm/s² is stated?",
    1 / 981: "Are the values in g, where cm/s² is stated?",
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """Residuals are ln(recorded / predicted), by recorder and measure."""

    measures: list[Measure]
    event_term: Floats
    about_median: Floats
    left_out: Floats  # as predicted from all the other recorders
    left_out_sd: Floats
    medians: Floats

    @property
    def labels(self) -> list[str]:
        return [openquake.label(*measure) for measure in self.measures]

    @property
    def is_peak(self) -> list[bool]:
        return [name in ("pga", "pgv", "rotd50") for name, _ in self.measures]


def checked_recordings(
    recordings: Recordings, runs: Sequence[FittedRun], options: Options
) -> tuple[Recordings, Comparison]:
    """Those that are to be conditioned on."""
    source, fit = recordings.stations.source, runs[0].fit
    apart_km = nearest_stations(recordings.stations, fit.survey.stations).apart_km
    if apart_km.min() > reach_km(options):
        cause = f"its nearest recorder is {apart_km.min():,.0f} km from every station of the runs"
        raise error_at(source, None, f"{cause}. Is it of another earthquake? If not, allow more with --max-distance")
    far = f"recorders more than {reach_km(options):g} km from every station (see --max-distance)"
    recordings = _without(recordings, apart_km > reach_km(options), far)
    if fit.durations is None:
        recordings = _without_durations(recordings)
    count = np.isfinite(recordings.ln_values).any(axis=1).sum() * len(conditioned_on(recordings.measures))
    check_memory(32.0 * count**2, f"{count:,} recorded values", "Give fewer recorders, or fewer measures of each")

    medians, recorders = _medians(recordings, runs)
    comparison = _compare(medians, recorders)
    for doubt in filter(None, (_off_in_pattern(comparison), _off_in_level(comparison))):
        if not options.keep_outliers:
            raise error_at(source, None, f"{doubt} If they are right, give --keep-outliers")
        warn(f"{source}: {doubt}")
    most_wild = max(int(constants.MOST_WILD_SHARE * len(recordings.stations)), 1)
    while (wild := _wildest(comparison)) is not None and len(recordings.stations) > 2:
        row, what = wild
        cause = f"{source}: recorder {recordings.stations.required_names()[row]} has {what} what the others predict"
        if options.keep_outliers:
            warn(f"{cause}. It is kept")
            break
        if not most_wild:
            raise error_at(
                source, None, "many of its values are far from what the others predict. Are their units mixed?"
            )
        warn(f"{cause}, and is left out. To keep it, give --keep-outliers")
        recordings = _without(recordings, np.arange(len(recordings.stations)) == row, "wild recorders")
        comparison = _compare(*_medians(recordings, runs))
        most_wild = most_wild - 1
    _warn_of_poor_fit(comparison, source)
    recordings = _with_other_periods_checked(recordings, comparison, bool(options.keep_outliers))
    _say(recordings, comparison)
    return recordings, comparison


def _with_other_periods_checked(recordings: Recordings, comparison: Comparison, keep: bool) -> Recordings:
    """SA that is not conditioned on is still exported at its recorder, so it is held against the nearest that is."""
    source = recordings.stations.source
    ln_values = recordings.ln_values.copy()
    periods_s = {
        at: period_s or 0.01 for at, (name, period_s) in enumerate(comparison.measures) if period_s or name == "pga"
    }
    known = comparison.medians + np.where(
        np.isnan(comparison.about_median), comparison.event_term, comparison.about_median
    )
    for column, (name, period_s) in enumerate(recordings.measures):
        if not period_s or (name, period_s) in comparison.measures:
            continue
        nearest = min(periods_s, key=lambda at: abs(np.log(periods_s[at] / period_s)))
        steps = ln_values[:, column] - known[:, nearest]
        rows = np.flatnonzero(np.abs(np.nan_to_num(steps)) > constants.STEP_BETWEEN_PERIODS)
        if not len(rows):
            continue
        label = openquake.label(name, period_s)
        times = float(f"{np.exp(np.median(steps[rows])):.2g}")
        cause = f"{label} is about {times:g} times {comparison.labels[nearest]}"
        if not keep and len(rows) > max(constants.MOST_WILD_SHARE * len(steps), 1):
            advice = "Is that column in other units? If it is right, give --keep-outliers"
            raise error_at(source, None, f"{cause} at {counted(len(rows), 'recorder')}. {advice}")
        names = some([recordings.stations.required_names()[row] for row in rows])
        warn(
            f"{source}: {cause} at {names}. "
            + ("It is kept" if keep else "It is left out. To keep it, give --keep-outliers")
        )
        ln_values[rows, column] = ln_values[rows, column] if keep else np.nan
    return replace(recordings, ln_values=ln_values)


def _without(recordings: Recordings, is_dropped: Any, reason: str) -> Recordings:
    rows = np.flatnonzero(np.logical_not(is_dropped))
    left_out = Counter(recordings.left_out) + Counter({reason: len(is_dropped) - len(rows)})
    stations = recordings.stations.subset(rows.tolist())
    return replace(
        recordings,
        stations=stations,
        ln_values=recordings.ln_values[rows],
        ln_sigmas=recordings.ln_sigmas[rows],
        left_out=left_out,
    )


def _without_durations(recordings: Recordings) -> Recordings:
    kept = [at for at, (name, _) in enumerate(recordings.measures) if name not in DURATIONS]
    values, reason = recordings.ln_values[:, kept], "durations, which this calibration does not draw"
    if not np.isfinite(values).any():
        raise error_at(recordings.stations.source, None, f"holds only {reason}")
    dropped = int(np.isfinite(recordings.ln_values).sum() - np.isfinite(values).sum())
    measures = tuple(recordings.measures[at] for at in kept)
    left_out = Counter(recordings.left_out) + Counter({reason: dropped})
    recordings = replace(
        recordings, measures=measures, ln_values=values, ln_sigmas=recordings.ln_sigmas[:, kept], left_out=left_out
    )
    return _without(recordings, ~np.isfinite(values).any(axis=1), "recorders that have only durations")


def _medians(recordings: Recordings, runs: Sequence[FittedRun]) -> tuple[Floats, AtRecorders]:
    """The mean of a few runs' ln medians, and the first run's conditioner."""
    selection = selection_at_recorders(recordings)
    places = sites_of(recordings.stations)
    answers = [run.fit.at(recordings.stations, run.ground, run.options.rho) for run in runs[:_RUNS_COMPARED]]
    estimates = [run.estimates([(at, selection)], [])[0] for run, at in zip(runs, answers, strict=False)]
    points_km = to_points_km(places.firsts.lons, places.firsts.lats)[places.site_of]
    recorders = AtRecorders(runs[0], recordings, points_km, estimates[0], selection)
    return np.mean([estimate.medians() for estimate in estimates], axis=0), recorders


def _compare(medians: Floats, recorders: AtRecorders) -> Comparison:
    misfits = recorders.recorded - medians
    conditioner = recorders.conditioner
    event_term = recorders.slopes.mean(axis=0) @ conditioner.event_term(conditioner.weights(misfits[None]))[0]
    return Comparison(recorders.measures, event_term, misfits, *conditioner.left_out(misfits), medians)


def _off_in_level(comparison: Comparison) -> str | None:
    least, standard_errors = constants.RECORDINGS_OFF
    off = {}
    for label, (_, period_s), misfits in zip(
        comparison.labels, comparison.measures, comparison.about_median.T, strict=True
    ):
        misfits = misfits[np.isfinite(misfits)]
        degree = 2 if label == "IA" else 1
        error = np.sqrt(constants.USUAL_TAU**2 + constants.USUAL_PHI**2 / max(len(misfits), 1))
        limit = max(least, standard_errors * error)
        if (period_s or 0) > constants.LONGEST_TRUSTED_S:
            limit *= constants.BEYOND_TRUSTED
        if len(misfits) and abs(np.median(misfits)) > degree * limit:
            off[label] = float(np.median(misfits)) / degree
    if not off:
        return None
    level = float(np.median(list(off.values())))
    factor, cause = min(_CAUSES.items(), key=lambda each: abs(np.log(each[0]) - level))
    causes = f"{cause} Or are they" if abs(np.log(factor) - level) < 1.2 else "Are they in other units, or"
    times = float(f"{np.exp(level):.2g}")
    return f"its values of {some(off)} are about {times:g} times the runs'. {causes} of another earthquake?"


def _off_in_pattern(comparison: Comparison) -> str | None:
    """Each recorder's peaks are pooled, once each measure's mean is taken off."""
    predicted = np.where(np.isfinite(comparison.about_median), comparison.medians, np.nan)[:, comparison.is_peak]
    recorded = predicted + comparison.about_median[:, comparison.is_peak]
    x, y = (mean_of_numbers(each - mean_of_numbers(each, 0), 1) for each in (predicted, recorded))
    x, y = (each[np.isfinite(x)] for each in (x, y))
    if len(x) < _FEWEST_FOR_A_SLOPE or x.std() < constants.LEAST_NOISE_SD:
        return None
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    least, standard_errors = constants.OTHER_EARTHQUAKE_SLOPE
    error = max(float(np.std(y - slope * x)), constants.USUAL_PHI / 2) / np.sqrt(x @ x)
    if slope >= min(least, 1 - standard_errors * error):
        return None
    return (
        "its values are not large where the runs' are, nor small where they are small. Are they of another earthquake?"
    )


def _warn_of_poor_fit(comparison: Comparison, source: str) -> None:
    """A few recorders of another earthquake may be off by too little to be refused."""
    misfits = comparison.about_median[:, comparison.is_peak]
    if np.isfinite(misfits).any(axis=1).sum() < _FEWEST_FOR_AN_RMS:
        return
    if (rms := float(np.sqrt(np.nanmean(misfits**2)))) > constants.RECORDINGS_DOUBTFUL_RMS:
        cause = f"its peaks differ from the runs' by {rms:.1f} in ln (rms), where 0.4 to 0.8 is usual"
        warn(f"{source}: {cause}. Are they of the earthquake that was simulated?")


def _wildest(comparison: Comparison) -> tuple[int, str] | None:
    """Its row, and words for how far off it is."""
    degrees = np.array([2 if label == "IA" else 1 for label in comparison.labels])
    misses = np.nan_to_num(comparison.left_out / degrees)
    scores = np.nan_to_num(comparison.left_out / comparison.left_out_sd)
    usual, usual_score = (
        np.nan_to_num(mean_of_numbers(each[:, comparison.is_peak], 1))
        for each in (comparison.left_out, comparison.left_out / comparison.left_out_sd)
    )
    on_average = np.abs(usual) / constants.WILD_ON_AVERAGE * (np.abs(usual_score) > constants.WILD_SDS)
    in_one = np.abs(misses) / constants.WILD_IN_ONE * (np.abs(scores) > constants.WILD_SDS)
    row = int(np.maximum(on_average, in_one.max(axis=1)).argmax())
    if on_average[row] > 1:
        return row, f"peaks that are {np.exp(usual[row]):.2g} times"
    column = int(in_one[row].argmax())
    what = f"a value of {comparison.labels[column]} that is {np.exp(comparison.left_out[row, column]):.2g} times"
    return (row, what) if in_one[row, column] > 1 else None


def _say(recordings: Recordings, comparison: Comparison) -> None:
    def rms(values: Floats, axis: int) -> Floats:
        return np.sqrt(mean_of_numbers(values**2, axis))

    stations = recordings.stations
    lines = [f"Conditioning on {counted(len(stations), 'recorder')} of {stations.source}", *recordings.notes]
    lines += [f"Left out, {reason}: {count:,}" for reason, count in recordings.left_out.items() if count]
    lines.append(
        f"  {'ln(recorded / predicted)':<26}{'event term':>11}{'rms about the runs':>20}{'rms from the others':>21}"
    )
    columns = comparison.event_term, rms(comparison.about_median, 0), rms(comparison.left_out, 0)
    for label, *row in zip(comparison.labels, *columns, strict=True):
        if np.isfinite(row[-1]):
            lines.append("  {:<26}{:>+11.2f}{:>20.2f}{:>21.2f}".format(label, *row))
    misses = rms(comparison.left_out, 1)
    each = ", ".join(
        f"{stations.required_names()[row]} {misses[row]:.2f}" for row in np.argsort(-misses, kind="stable")
    )
    lines.append(textwrap.fill(f"Each recorder's rms as the others predict it, the worst first: {each}", 120))
    log.info("%s", "\n".join(lines))
