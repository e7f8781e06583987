"""`validate`: from runs to two verdicts and a report."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..conversions import checked, integer, number, positive_sigma
from ..ensemble import Ensemble
from ..errors import SpatialCorrError, counted, os_errors_explained
from ..formats.documents import without_nan
from ..formats.residuals import format_residuals
from ..formats.text import PathLike
from ..jobs.arguments import folder_and_output
from ..models.files import Model, load_samplable
from ..numerics import Floats
from ..options import SELF, make_options, merged_options
from ..reporting import brief, log
from ..storage.writing import refuse_existing, write_folder
from .events import find_event
from .exceedance import summarize_exceedance
from .pictures import overview_pictures, picture_names, read_empirical, study_pictures
from .protocol import measure_study
from .recordings import read_recordings, summarize_recordings
from .report import validation_report
from .results import REPORT_NAME, RESULTS_NAME, Validation, read_validation
from .statistics import Residuals, residuals_of
from .stored import stored_study
from .study import Study, event_study
from .summary import frequencies_for, summarize
from .target import target_of
from .total import periods_for, summarize_total

PAPER_SOURCES, PAPER_PERTURBATIONS = 50, 10
MAX_STATIONS = 3000  # every pair is looked at
SOURCES, PERTURBATIONS, MAGNITUDE = integer(1, 10_000), integer(2, 100_000), number(1, 10)


@brief
@dataclass(frozen=True)
class EventRuns:
    """The runs of one earthquake, for `validate_events`. `validate` describes the fields."""

    label: str  # begins the names of its figures
    stations: object
    runs: PathLike | None = None
    title: str | None = None
    magnitude: float | None = None
    recordings: PathLike | None = None
    inputs: PathLike | None = None


def validate(
    stations: object,
    runs: PathLike | None = None,
    output: PathLike | None = None,
    *,
    magnitude: float | None = None,
    recordings: PathLike | None = None,
    inputs: PathLike | None = None,
    **settings: Any,
) -> Validation:
    """Judge the perturbation against its model, and the finished ensemble against published models.

    See docs/validation.md.

    Parameters
    ----------
    stations, runs
        A station list, and a folder of BBP seismograms in any layout. Uncorrelated runs are perturbed in memory.
        An Ensemble may stand in place of both. If it is `correlated`, its options and its seed are judged.
    output
        A folder for the report, its figures and validation.json. With None, nothing is drawn or written.
    magnitude
        Sets the published scatter. By default it is read from the runs' source file.
    recordings
        A folder of the earthquake's own recordings, to compare the runs with.
    inputs
        The folder from which `apply` made `runs`, if it has moved.
    **settings
        The keywords of `validate_events`, and any option of `apply`.

    Examples
    --------
    >>> validate(Ensemble.read("stations.stl", "outdata").correlated(seed=1), perturbations=30).verdict
    'pass'
    """
    runs, output = folder_and_output(stations, runs, output)
    return validate_events([EventRuns("runs", stations, runs, None, magnitude, recordings, inputs)], output, **settings)


@os_errors_explained()
def validate_events(
    events: Sequence[EventRuns | str],
    output: PathLike | None = None,
    *,
    sources: int | None = None,
    perturbations: int | None = None,
    reference: PathLike | Model | None = None,
    target_sigma: float | Mapping[float, float] | str | None = None,
    require_total: bool = False,
    residuals: bool = False,
    bayless_abrahamson: PathLike | None = None,
    config: PathLike | None = None,
    **options: Any,
) -> Validation:
    """Validate several earthquakes in one report. A label alone, such as 'NR', asks for test motions.

    Parameters
    ----------
    sources, perturbations
        How many sources to take, and how often to perturb each. Few runs are by default perturbed 500 times in all.
    reference
        The model to judge by. By default the perturbation is judged by the model that was applied.
    target_sigma
        The within-event sd of ln EAS that the finished ensemble should have, as a number or by frequency in Hz.
    require_total
        Whether `passed` needs the second verdict too. It always does with a calibration.
    residuals
        Whether to write the residuals of ln EAS too, for `fit`.
    bayless_abrahamson
        BBP's empirical_coeff.mat, whose curves are then drawn too.

    Examples
    --------
    >>> events = [EventRuns("mine", "stations.stl", "outdata", magnitude=6.7), "WHITTIER"]
    >>> [summary["label"] for summary in validate_events(events, sources=2, perturbations=2).summaries]
    ['mine', 'WHITTIER']
    """
    given = merged_options(config, **options)
    target_sigma = given.pop("target_sigma", None) if target_sigma is None else target_sigma
    overwrite = make_options(**given).overwrite
    folder = None if output is None else Path(output)
    refuse_existing([folder / REPORT_NAME, folder / RESULTS_NAME] if folder else [], overwrite)
    sources = None if sources is None else checked("sources", sources, SOURCES)
    perturbations = None if perturbations is None else checked("perturbations", perturbations, PERTURBATIONS)
    sigma = None if target_sigma is None else checked("target_sigma", target_sigma, positive_sigma)
    asked_model = None if reference is None else load_samplable(make_options(model=reference).model).by_frequency()
    if sigma is not None and given.get("calibration") == SELF:
        given["target_sigma"] = sigma
    empirical = read_empirical(Path(bayless_abrahamson)) if bayless_abrahamson else None

    # All that can be refused is read before the long work begins.
    studies = [_study(event, sources, given) for event in events]
    for study in (each for each in studies if each.is_placed):
        cause = "records that were made at sites, or given recordings, cannot be drawn again for a validation"
        raise SpatialCorrError(f"{study.title}: {cause}. Use `report` on one of them, or validate the stations' runs")
    _check_labels([study.label for study in studies])
    recorded = [_recordings(event, study) for event, study in zip(events, studies, strict=True)]

    summaries, pictures, tables = [], {}, {}
    for study, recordings in zip(studies, recorded, strict=True):
        model = asked_model or study.model
        count = perturbations or _default_perturbations(study)
        log.info(
            "Validating %s: %s, each perturbed %d times", study.title, counted(len(study.sources), "source"), count
        )
        measured = measure_study(study, frequencies_for(model), count, periods_for(study))
        kinds = residuals_of(measured)
        summary = summarize(study, measured, kinds, model)
        summary["total"] = summarize_total(study, measured, target_of(study, asked_model, sigma))
        summary["total"]["required"] = bool(require_total) or study.options.calibration is not None
        summary["exceedance"] = summarize_exceedance(measured)
        summary["recordings"] = summarize_recordings(study, recordings) if recordings else None
        summaries.append(summary)
        if folder:
            pictures[study.label] = study_pictures(study, summary, measured, kinds["after"], model, empirical)
        if folder and residuals:
            tables.update(_residual_tables(study, frequencies_for(model), kinds))

    result = Validation(without_nan(summaries), folder / REPORT_NAME if folder else None)
    if folder:
        report = validation_report(result, overview_pictures(summaries), pictures)
        read: list[object] = [reference, bayless_abrahamson, config]
        read += [path for each in studies for path in (*each.input_files, *each.options.files)]
        files = {**tables, **report, RESULTS_NAME: result.to_json()}
        write_folder(
            folder, files, overwrite, read, [path for path in _earlier_files(folder) if path.name not in files]
        )
    return result


def _earlier_files(folder: Path) -> list[Path]:
    """The pictures and tables of the report that is in this folder, which would pass for part of a new one."""
    try:
        labels = [summary.get("label") for summary in read_validation(folder / RESULTS_NAME).summaries]
    except SpatialCorrError:
        return []
    names = {name for label in labels for name in picture_names(label)}
    names |= {f"{label}_residuals_{kind}.csv" for label in labels for kind in ("before", "after", "total")}
    return [path for path in sorted(folder.iterdir()) if path.name in names]


def _study(event: EventRuns | str, sources: int | None, given: Mapping[str, Any]) -> Study:
    if isinstance(event, str):
        return event_study(find_event(event), sources or PAPER_SOURCES, given.get("seed", 1), make_options(**given))
    inputs = None if event.inputs is None else Path(event.inputs)
    study = stored_study(Ensemble.of_arguments(event.stations, event.runs, given, with_originals=True), sources, inputs)
    if not 2 <= len(study.stations) <= MAX_STATIONS:
        raise SpatialCorrError(
            f"validation takes 2 to {MAX_STATIONS:,} stations that every run has, not {len(study.stations):,}. "
            "For more, list a part of them and give the full list as field_stations"
        )
    magnitude = study.magnitude if event.magnitude is None else checked("magnitude", event.magnitude, MAGNITUDE)
    return replace(study, label=event.label, title=event.title or study.title, magnitude=magnitude)


def _check_labels(labels: Sequence[str]) -> None:
    if not labels or len(set(labels)) < len(labels) or not all(re.fullmatch(r"\w[\w.-]*", each) for each in labels):
        raise SpatialCorrError(f"each event needs a label of its own, of letters and digits. These are given: {labels}")


def _recordings(event: EventRuns | str, study: Study) -> dict[str, Floats] | None:
    if isinstance(event, str) or event.recordings is None:
        return None
    return read_recordings(study.field_stations, Path(event.recordings))


def _default_perturbations(study: Study) -> int:
    """All that are stored. A user's few runs get enough to make up the paper's 500 records at a station."""
    made_up = 0 if study.event else PAPER_SOURCES * PAPER_PERTURBATIONS // len(study.sources)
    return max(PAPER_PERTURBATIONS, made_up, *(len(source.stored) for source in study.sources))


def _residual_tables(study: Study, frequencies_hz: Sequence[float], kinds: Mapping[str, Residuals]) -> dict[str, bytes]:
    tables = {}
    for kind, residuals in kinds.items():
        each = len(residuals.values) // len(study.sources)
        events = [f"{s.name}_{n}" if each > 1 else s.name for s in study.sources for n in range(each)]
        values = residuals.values[:, :, : len(frequencies_hz)]
        tables[f"{study.label}_residuals_{kind}.csv"] = format_residuals(events, study.stations, frequencies_hz, values)
    return tables
