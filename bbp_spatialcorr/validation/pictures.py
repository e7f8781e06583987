"""Which figures the report of `validate` shows, under which heading, and with what caption."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import error_at
from ..models.coregionalization import CoregionalizationModel
from ..models.files import read_mat_arrays
from ..numerics import Floats
from ..plotting import to_png
from . import figures, intensity_figure, total_figures
from .checks import Summary
from .protocol import LnMeasures, example_records
from .report import Picture
from .semivariograms import judged_bins
from .statistics import Residuals, pair_correlations
from .study import Study
from .summary import figure_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Empirical = tuple[Floats, Floats]  # Bayless & Abrahamson's frequencies, and their matrix of correlation

_MEASURES = {"eas": ("eas",), "psa": ("psa",), "cav_arias": ("cav_cm_s", "arias_cm_s")}
_CAPTIONS = {
    "intensity_measures": intensity_figure.CAPTION,
    "total_correlation": "The correlation that a loss study sees, from the semivariogram. The farthest bin sets the "
    "sill, and is not drawn. The periods 0.2 and 1 s are judged.",
    "total_scatter": "How much two stations differ in ln EAS. For distant stations this is the within-event "
    "standard deviation. The target runs from the published sd of EAS to the one that meets NGA-West2.",
    "exceedance": "Why it matters: the chance that many stations shake strongly in one earthquake. Shuffling each "
    "station's records keeps its own hazard, and takes away all that stations share, the event term included. "
    "A curve ends where the sample does.",
    "goodness_of_fit": "BBP's goodness of fit, averaged over the runs. A positive bias means that the simulations "
    "are too weak. Each recording counts only within the band that the station list gives for it.",
    "recorded_semivariogram": "The recordings' residuals about the ensemble's mean, beside the ensemble's own. One "
    "earthquake is a small sample, and its residuals also hold site effects that the simulations lack.",
    "eas": "EAS correlation against distance (the paper's Figure 6). Markers are means over distance bins, and dots "
    f"are single pairs of stations, {figures.MAX_DOTS:,} at most.",
    "inter_frequency": "EAS correlation across frequency, averaged over stations (the paper's Figure 7).",
    "psa": "RotD50 PSA correlation, 5% damping (the paper's Figure 9). Both curves are published models.",
    "cav_arias": "The correlation of cumulative absolute velocity and of Arias intensity (the paper's Figure 12).",
    "records": "Records and spectra for the first perturbation of the first source (the paper's Figure 8). "
    "The original is drawn above the finished record, on the same scale.",
    "map": "The stations.",
    "events": "The total correlation of each finished ensemble, in the distance bins that have ten pairs or more.",
}


def read_empirical(path: Path) -> Empirical:
    frequencies, matrix = read_mat_arrays(path, ("emp_f", "emp_coeff"))
    if matrix.shape != (frequencies.size,) * 2:
        raise error_at(path, None, "emp_coeff should have one row and one column for each frequency in emp_f")
    return np.ravel(frequencies), matrix


def picture_names(label: object) -> list[str]:
    """Every file name that a report on this event may have among its pictures."""
    return ["events.png", *(f"{label}_{name}.png" for name in _CAPTIONS)]


def overview_pictures(summaries: Sequence[Summary]) -> list[Picture]:
    """What compares several ensembles."""
    drawn = [summary for summary in summaries if _has_total_correlation(summary)]
    if len(drawn) < 2:
        return []
    return [Picture("events.png", to_png(total_figures.events_figure(drawn)), _CAPTIONS["events"])]


def study_pictures(
    study: Study,
    summary: Summary,
    measured: LnMeasures,
    perturbation: Residuals,
    model: CoregionalizationModel,
    empirical: Empirical | None,
) -> dict[str, list[Picture]]:
    """The pictures under each heading of the report."""
    records = figures.records_figure(list(example_records(study, 2)), figure_title(summary))
    parts = {
        "intensity_measures": _intensity_figures(summary),
        "total": _total_figures(summary),
        "recordings": _recorded_figures(summary),
        "perturbation": _paper_figures(study.distances_km, summary, measured, perturbation, model, empirical),
        "records": iter([("records", records), ("map", figures.station_map(study))]),
    }
    return {
        part: [Picture(f"{study.label}_{name}.png", to_png(figure), _CAPTIONS[name]) for name, figure in drawn]
        for part, drawn in parts.items()
    }


def _has_total_correlation(summary: Summary) -> bool:
    return any(np.isfinite(entry["finished"]["sd"]) for entry in summary["total"]["psa"])


def _intensity_figures(summary: Summary) -> Iterator[tuple[str, Figure]]:
    if intensity_figure.can_be_drawn(comparison := summary["total"]["intensity_measures"]):
        yield "intensity_measures", intensity_figure.intensity_figure(comparison, figure_title(summary))


def _total_figures(summary: Summary) -> Iterator[tuple[str, Figure]]:
    if _has_total_correlation(summary):
        yield "total_correlation", total_figures.correlation_figure(summary)
    if summary["total"]["eas"] and (bins := judged_bins(summary["pairs"])):
        yield "total_scatter", total_figures.scatter_figure(summary, bins)
    yield "exceedance", total_figures.exceedance_figure(summary)


def _recorded_figures(summary: Summary) -> Iterator[tuple[str, Figure]]:
    if summary["recordings"]:
        yield "goodness_of_fit", total_figures.fit_figure(summary)
        if judged_bins(summary["pairs"]):
            yield "recorded_semivariogram", total_figures.recorded_semivariogram_figure(summary)


def _paper_figures(
    distances_km: Floats,
    summary: Summary,
    measured: LnMeasures,
    perturbation: Residuals,
    model: CoregionalizationModel,
    empirical: Empirical | None,
) -> Iterator[tuple[str, Figure]]:
    for name, measures in _MEASURES.items():
        if entries := [entry for entry in summary["measures"] if entry["measure"] in measures]:
            columns = [measured.keys.index((entry["measure"], entry["at"])) for entry in entries]
            pairs = [pair_correlations(perturbation, column) for column in columns]
            yield name, figures.distance_figure(summary, entries, pairs, distances_km, model)
            if name == "eas":
                yield "inter_frequency", figures.inter_frequency_figure(summary, empirical)
