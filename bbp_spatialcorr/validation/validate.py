"""`validate`: from ensembles to a report with a verdict."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ..errors import SpatialCorrError, error_at
from ..formats.documents import format_json, without_nan
from ..formats.residuals import format_residuals
from ..models.coregionalization import CoregionalizationModel
from ..models.files import Model, load_samplable, read_mat_arrays
from ..numerics import Floats
from ..plotting import to_png
from ..reporting import log
from ..services.writing import refuse_existing, write_folder
from ..version import __version__
from . import figures
from .ensembles import Ensemble
from .protocol import Measured, example_records, measure_ensemble
from .report import Picture, report_files
from .statistics import Residuals, pair_correlations, residuals_of
from .summary import Summary, figure_title, frequencies_for, station_distances, summarize, worst_result

FORMAT_VERSION = 1
RESULTS_NAME = "validation.json"
PAPER_SOURCES, PAPER_PERTURBATIONS = 50, 10
MAX_STATIONS = 3000  # every pair is looked at

_DISTANCE_FIGURES = {
    "eas": (("eas",), "EAS correlation against distance (the paper's Figure 6). Markers are means over distance bins."),
    "psa": (("psa",), "RotD50 PSA correlation, 5% damping (Figure 9). Both models are fits to recordings."),
    "cav_arias": (("cav_cm_s", "arias_cm_s"), "CAV and Arias intensity correlation (Figure 12)."),
}


def validate(
    ensembles: Sequence[Ensemble],
    output: Path,
    perturbations: int | None = None,
    reference: str | Model = "wang2021",
    bayless_abrahamson: Path | None = None,
    residuals: bool = False,
) -> tuple[str, list[Summary]]:
    """Write the report, and return the verdict ('pass', 'fail' or 'inconclusive') and each ensemble's numbers.

    By default a user's few runs get more perturbations each, to make up the paper's 500 records at a station.
    """
    overwrite = ensembles[0].options.overwrite
    refuse_existing([output / "report.html", output / RESULTS_NAME], overwrite)
    model = load_samplable(reference).by_frequency()
    empirical = _read_empirical(bayless_abrahamson) if bayless_abrahamson else None
    summaries, pictures = [], {}
    tables: dict[str, bytes] = {}
    for ensemble in ensembles:
        if not 2 <= len(ensemble.stations) <= MAX_STATIONS:
            raise SpatialCorrError(
                f"validation takes 2 to {MAX_STATIONS:,} stations, not {len(ensemble.stations):,}. "
                "For more, list a part of them and give the full list as field_stations"
            )
        made_up = 0 if ensemble.event else PAPER_SOURCES * PAPER_PERTURBATIONS // len(ensemble.sources)
        count = perturbations or max(PAPER_PERTURBATIONS, made_up)
        log.info("%s: %d x %d sources x perturbations", ensemble.title, len(ensemble.sources), count)
        measured = measure_ensemble(ensemble, frequencies_for(model), count)
        kinds = residuals_of(measured)
        summaries.append(summarize(ensemble, measured, kinds, model))
        pictures[ensemble.label] = _pictures(ensemble, summaries[-1], measured, kinds["after"], model, empirical)
        if residuals:
            tables |= _residual_tables(ensemble, frequencies_for(model), kinds)
    if len(ensembles) > 1:
        apart = {ensemble.label: station_distances(ensemble) for ensemble in ensembles}
        caption = "Mean correlation in each distance bin that has ten pairs or more."
        pictures[""] = [Picture("events.png", to_png(figures.events_figure(summaries, apart, model)), caption)]
    verdict = worst_result(summary["verdict"] for summary in summaries)
    content = without_nan({"verdict": verdict, "summaries": summaries})
    files = report_files("Validation of spatial correlation", pictures, **content)
    results = format_json("validation", FORMAT_VERSION, {"version": __version__, **content})
    write_folder(output, {**tables, **files, RESULTS_NAME: results}, overwrite)
    return verdict, summaries


def _read_empirical(path: Path) -> tuple[Floats, Floats]:
    frequencies, matrix = read_mat_arrays(path, ("emp_f", "emp_coeff"))
    if matrix.shape != (frequencies.size,) * 2:
        raise error_at(path, None, "emp_coeff should have one row and one column for each frequency in emp_f")
    return np.ravel(frequencies), matrix


def _pictures(
    ensemble: Ensemble,
    summary: Summary,
    measured: Measured,
    after: Residuals,
    model: CoregionalizationModel,
    empirical: tuple[Floats, Floats] | None,
) -> list[Picture]:
    drawn = {"map": (figures.station_map(ensemble), "The stations.")}
    for name, (measures, caption) in _DISTANCE_FIGURES.items():
        if entries := [entry for entry in summary["measures"] if entry["measure"] in measures]:
            pairs = [
                pair_correlations(after, measured.keys.index((entry["measure"], entry["at"]))) for entry in entries
            ]
            drawn[name] = figures.distance_figure(summary, entries, pairs, station_distances(ensemble), model), caption
        if name == "eas" and entries:
            caption = (
                "EAS correlation across frequency, averaged over stations (Figure 7). The first and last frequencies "
                "are not judged: there the smoothing takes in the independent draws outside the model's band."
            )
            drawn["inter_frequency"] = figures.inter_frequency_figure(summary, empirical), caption
    records = figures.records_figure(list(example_records(ensemble, 2)), figure_title(summary))
    drawn["records"] = records, "Records and spectra for the first perturbation of the first source (Figure 8)."
    return [
        Picture(f"{ensemble.label}_{name}.png", to_png(figure), caption) for name, (figure, caption) in drawn.items()
    ]


def _residual_tables(
    ensemble: Ensemble, frequencies_hz: Sequence[float], kinds: Mapping[str, Residuals]
) -> dict[str, bytes]:
    tables = {}
    for kind, residuals in kinds.items():
        each = len(residuals.values) // len(ensemble.sources)
        events = [f"{s.name}_{n}" if each > 1 else s.name for s in ensemble.sources for n in range(each)]
        values = residuals.values[:, :, : len(frequencies_hz)]
        tables[f"{ensemble.label}_residuals_{kind}.csv"] = format_residuals(
            events, ensemble.stations, frequencies_hz, values
        )
    return tables
