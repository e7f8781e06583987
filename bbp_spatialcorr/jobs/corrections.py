"""A calibration's factor for each record, which needs one look at all the records of a simulation."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ..calibration.amplitudes import broad_amplitudes, check_alive
from ..calibration.likeness import unlikeness
from ..catalog import Run
from ..catalog.scenario import Scenario, scenario_of
from ..errors import error_at, some, warn
from ..execution.parallel import mapped
from ..numerics import Floats
from ..options import Options
from ..reporting import progress
from ..services.records import read_motion
from ..services.sites import Sites
from ..services.trace_records import TraceFiles
from ..waveforms.motion import Motion
from .plan import Plan

Loader = Callable[[], Motion]
Amplitudes = dict[str, Floats]  # by station: (horizontal, frequency)
Survey = Callable[[Floats], Amplitudes]  # reads some stations' records, and measures them at these frequencies

RECORDS_PER_TASK = 100
SECONDS_PER_RECORD = 0.001
_NOTABLE_ERROR = 0.15  # in ln amplitude


def corrections_for(
    sites: Sites, simulations: Sequence[Mapping[str, Loader]], options: Options, runs: Sequence[Run] = ()
) -> list[Floats | None]:
    """For each simulation, what `Sites.sample` takes as `corrections`: None without the option `calibration`.

    `simulations` give each station's uncorrelated record. `runs` are checked to be of the calibration's kind.
    """
    surveys = [
        [partial(_survey_record, station, load, f"station {station}") for station, load in loaders.items()]
        for loaders in simulations
    ]
    return _surveyed(sites, surveys, options, runs)


def corrections_for_plans(sites: Sites, simulations: Sequence[Sequence[Plan]], options: Options) -> list[Floats | None]:
    """The same for `apply`, whose simulations are made of one plan for each piece."""
    if sites.calibration is None:
        return [None] * len(simulations)
    surveys = [[survey for plan in plans for survey in _surveys_of(plan)] for plans in simulations]
    return _surveyed(sites, surveys, options, [plan.run for plans in simulations for plan in plans])


def corrections_from(sites: Sites, simulations: Sequence[Amplitudes]) -> list[Floats | None]:
    """From the broad amplitudes of each simulation's records: (listed station, horizontal, frequency)."""
    assert sites.calibration is not None
    refuse_misfits(sites, {name for amplitudes in simulations for name in amplitudes}, ())
    warn_of_misfits(sites, simulations)
    corrections: list[Floats | None] = []
    for amplitudes in simulations:
        values = np.zeros((len(sites.stations), *sites.calibration.means.shape[1:]), np.float32)
        for name, correction in sites.calibration.corrections_by_name(amplitudes).items():
            values[sites.row_of[name]] = correction
        corrections.append(values)
    return corrections


def refuse_misfits(sites: Sites, stations: Collection[str], runs: Sequence[Run]) -> None:
    """Refuse stations that the calibration lacks, and runs whose own files say that they are of another kind."""
    calibration, path = sites.calibration, sites.calibration_path
    assert calibration is not None
    if lacking := sorted(name for name in stations if name not in calibration.row_of):
        raise error_at(path, None, f"has no station {some(lacking)}. Calibrate again with them, or leave them out")
    made_from = calibration.made_from
    ensemble = Scenario(made_from.get("source", {}), made_from.get("method", ""), made_from.get("stage", ""))
    for run in runs:
        if conflict := scenario_of(run).conflict(ensemble):
            cause = f"its records are of {conflict} as in {path}"
            raise error_at(run.folder, None, f"{cause}. Run `calibrate` on runs like these, and use that file")


def warn_of_misfits(sites: Sites, simulations: Sequence[Amplitudes]) -> None:
    """Warn of records that look unlike the ensemble, and of too few of them."""
    calibration, path = sites.calibration, sites.calibration_path
    assert calibration is not None
    if how := unlikeness(calibration, simulations):
        warn(
            f"these records do not look like the ensemble of {path}: {how}. If they are of another scenario, method "
            "or stage (before or after site response), or in other units, the result is wrong. "
            "Calibrate on runs like them"
        )
    fewest = min(map(len, simulations))
    if (error := calibration.event_term_error(fewest)) > _NOTABLE_ERROR:
        warn(
            f"with only {fewest} of the {len(calibration.names)} stations of {path}, a simulation's event term is "
            f"uncertain by {error:.2f} in ln amplitude. For a split run, give the folder that holds all the pieces"
        )


def horizontal_amplitudes(pairs: Mapping[str, tuple[Motion, Motion]], frequencies_hz: Floats) -> Amplitudes:
    """Of traces, whose two horizontals may differ in length."""
    amplitudes = {}
    for station, pair in pairs.items():
        amplitudes[station] = np.concatenate([broad_amplitudes(motion, frequencies_hz) for motion in pair])
        check_alive(amplitudes[station], f"station {station}")
    return amplitudes


def _surveyed(
    sites: Sites, simulations: Sequence[Sequence[Survey]], options: Options, runs: Sequence[Run]
) -> list[Floats | None]:
    if sites.calibration is None:
        return [None] * len(simulations)
    refuse_misfits(sites, (), runs)
    tasks = [
        (number, surveys[start : start + RECORDS_PER_TASK])
        for number, surveys in enumerate(simulations)
        for start in range(0, len(surveys), RECORDS_PER_TASK)
    ]
    amplitudes: list[Amplitudes] = [{} for _ in simulations]
    survey = partial(_survey_all, frequencies_hz=sites.calibration.target.nodes)
    seconds = sum(map(len, simulations)) * SECONDS_PER_RECORD
    with mapped(survey, (surveys for _, surveys in tasks), options, seconds) as outcomes:
        for (number, _), found in zip(tasks, progress(outcomes, len(tasks), "Measuring"), strict=True):
            amplitudes[number] |= found
    return corrections_from(sites, amplitudes)


def _surveys_of(plan: Plan) -> Iterator[Survey]:
    for group in plan.run.groups:
        paths = [plan.sources[name].absolute() for name in group.files]
        if group.is_bbp:
            yield partial(_survey_record, group.stations[0], partial(read_motion, paths, plan.options), paths[0])
        else:
            stations = plan.sites.stations.subset([plan.sites.row_of[name] for name in group.stations])
            yield partial(_survey_traces, partial(TraceFiles, paths, stations, plan.options))


def _survey_all(surveys: Sequence[Survey], frequencies_hz: Floats) -> Amplitudes:
    return {station: values for survey in surveys for station, values in survey(frequencies_hz).items()}


def _survey_record(station: str, load: Loader, source: object, frequencies_hz: Floats) -> Amplitudes:
    broad = broad_amplitudes(load(), frequencies_hz)
    check_alive(broad, source)
    return {station: broad}


def _survey_traces(read: Callable[[], TraceFiles], frequencies_hz: Floats) -> Amplitudes:
    return horizontal_amplitudes(read().horizontal_motions(), frequencies_hz)
