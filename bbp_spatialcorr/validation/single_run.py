"""`report`: measures and figures of one correlated run, before and after."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..calibration.medians import Trend
from ..calibration.survey import broad_and_narrow_amplitudes, ln_eas
from ..catalog.ruptures import Metadata
from ..ensemble import Ensemble
from ..errors import SpatialCorrError, error_at, os_errors_explained
from ..formats.csv_output import format_csv
from ..formats.stations import Stations
from ..formats.text import PathLike
from ..jobs.arguments import folder_and_output
from ..measures import BBP_PERIODS_S
from ..measures.selection import MEASURES, Selection
from ..models.files import load_model
from ..numerics import Floats, nearest_nodes
from ..options import merged_options
from ..plotting import AFTER, BEFORE, DIVERGING, TOTAL, map_axes, panels, shared_legend, to_png
from ..reporting import log, progress
from ..storage.writing import refuse_existing, write_folder
from .checks import Summary
from .figures import log_axis, records_figure
from .intensity_figure import CAPTION, can_be_drawn, intensity_figure
from .intensity_measures import SHOWN, compare_run
from .perturbation import JUDGED
from .protocol import SCALARS, LnMeasures, example_records
from .report import Picture, report_files
from .results import REPORT_NAME, intensity_lines
from .stored import stored_study
from .study import Study
from .target import target_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TREND_NAME, _INTENSITY_NAME = "trend.png", "intensity_measures.png"


@os_errors_explained()
def report(
    stations: object,
    run: PathLike | None = None,
    output: PathLike | None = None,
    *,
    inputs: PathLike | None = None,
    **options: object,
) -> Path:
    """Draw one correlated run before and after, as the BBP step SpatialCorrelationReport does. Returns the page's path.

    Parameters
    ----------
    stations, run
        A station list, and the folder of a run that `apply` or the BBP step has correlated.
        A correlated Ensemble of one simulation may stand in place of both.
    output
        A folder for the page, its figures and measures.csv.
    inputs
        The folder from which `apply` made `run`, if it has moved.
    **options
        `overwrite`, `skip_missing`, `layout`, and a `model` or `calibration` file that has moved. For a folder,
        `source` gives the rupture if no source file lies with the original seismograms.

    Examples
    --------
    >>> run = Ensemble.read("stations.stl", "outdata").select(simulations=1001, stations=slice(3))
    >>> report(run.correlated(seed=1), "report").as_posix()
    'report/report.html'
    """
    run, output = folder_and_output(stations, run, output)
    if output is None:
        raise SpatialCorrError("a report is a folder of files. Give it as output")
    ensemble = Ensemble.of_arguments(stations, run, merged_options(**options), with_originals=True)
    folder, where = Path(output), ensemble.folder or "the ensemble"
    sources = list(dict.fromkeys(simulation.source for simulation in ensemble.simulations))
    if len(sources) > 1:
        one = ensemble.folder / sources[0] if ensemble.folder else f"select(simulations={sources[0]!r})"
        cause = f"holds {len(sources):,} simulations, and a report is of one, such as {one}"
        raise error_at(where, None, f"{cause}. `validate` judges them together")
    refuse_existing([folder / REPORT_NAME], ensemble.options.overwrite)
    study = stored_study(ensemble, inputs=None if inputs is None else Path(inputs))
    if study.stage is None and ensemble.correlator is None:
        raise error_at(where, None, "is not correlated. Run `apply` first, and then give its output")
    return write_report(study, f"Spatial correlation of {study.title}", folder, ensemble.options.overwrite)


def write_report(study: Study, title: str, folder: Path, overwrite: bool) -> Path:
    files, comparison = _report_files(study, title)
    # A figure that only an earlier run had would pass for part of this report.
    obsolete = [folder / name for name in (_TREND_NAME, _INTENSITY_NAME) if overwrite and name not in files]
    write_folder(folder, files, overwrite, [*study.input_files, *study.options.files], obsolete)
    log.info("%s", "\n".join(intensity_lines(comparison)))
    log.info("The report is %s", folder / REPORT_NAME)
    return folder / REPORT_NAME


def _report_files(study: Study, title: str) -> tuple[dict[str, bytes], Summary]:
    stations, frequencies = study.stations, load_model("wang2021").nodes.tolist()
    selection = Selection(frozenset(MEASURES), BBP_PERIODS_S, frequencies)
    columns, measured, broad = [column.name for column in selection.columns], [], []
    for _, *pair in progress(example_records(study, len(stations)), len(stations), "Measuring before and after"):
        measured.append([selection.values(motion) for motion in pair])
        broad.append([ln_eas(broad_and_narrow_amplitudes(motion, study.model.nodes)[0]) for motion in pair])
    before, after = np.swapaxes(measured, 0, 1)
    ratios = dict(zip(columns, np.log(after / np.where(before, before, np.nan)).T, strict=True))  # NaN where dead

    motions = "hybrid before site response" if study.stage == "hybrid" else "final"
    rows = (
        [state, *place, *row, motions]
        for state, values in (("before", before), ("after", after))
        for place, row in zip(stations.places(), values.tolist(), strict=True)
    )
    table = format_csv(["state", "station", "lon", "lat", *columns, "motions"], rows)
    pictures = [
        Picture("maps.png", to_png(_maps(stations, ratios)), "The change in EAS at each station."),
        Picture("ratios.png", to_png(_spectra(ratios, frequencies)), "The change in each station's spectra."),
        Picture("records.png", to_png(records_figure(list(example_records(study, 3)), title)), "Example records."),
    ]
    if (fit := study.fits[0]) and fit.learned:
        about = "Fourier amplitude against a mean distance from the whole rupture, with the calibration's trend."
        pictures.insert(0, Picture(_TREND_NAME, to_png(_trend(fit.learned, stations, np.array(broad))), about))
    comparison = compare_run(study, _ln_shown(columns, before, after), target_of(study))
    if can_be_drawn(comparison):
        pictures.insert(0, Picture(_INTENSITY_NAME, to_png(intensity_figure(comparison, title)), CAPTION))
    named = {**SCALARS, **{f"rotd50_g_{period:g}s": f"PSA at {period:g} s" for period in JUDGED}}
    shifts = [(name, float(np.exp(np.median(ratios[key]))), float(ratios[key].std())) for key, name in named.items()]
    notes = [
        study.notes[0],
        f"Seed {study.sources[0].seed} is this run's own. In a folder of runs, it is derived from the one given.",
        "One run is one draw, which may raise or lower a whole region, so its median ratios can be far from 1. "
        "A calibration replaces the run's own scatter, so its ratios vary widely between stations. "
        "To test the correlation, use validate on many runs.",
    ]
    page = report_files("run.html", pictures, title=title, notes=notes, ratios=shifts, comparison=comparison)
    return {"measures.csv": table, **page}, comparison


def _ln_shown(columns: Sequence[str], before: Floats, after: Floats) -> LnMeasures:
    """From the table's (station, column). The units drop out of residuals."""
    keys = list(SHOWN.values())
    shown = [columns.index(name if at is None else f"rotd50_g_{at:g}s") for name, at in keys]
    finished = np.log(after[:, shown])[None, None]
    return LnMeasures(keys, np.log(before[:, shown])[None], finished, finished)


def _trend(learned: Mapping[str, Any], stations: Stations, broad: Floats) -> Figure:
    """`broad` is ln EAS in broad bands: (station, before or after, frequency)."""
    frequencies_hz, rupture = np.array(learned["frequencies_hz"]), Metadata.stored_in(learned).rupture
    distances_km = rupture.distances_km(stations.lons, stations.lats)
    coefficients = np.array([learned[f"trend_{term}"] for term in ("level", "ln_r", "r_km", "ln_vs30")])
    trend = Trend(coefficients, error=np.zeros(1), degrees_of_freedom=np.zeros(1))
    dense_km = np.geomspace(distances_km.min(), distances_km.max())
    at_stations = trend.at(distances_km, stations.vs30_m_s)
    shown = nearest_nodes(frequencies_hz, JUDGED)
    figure, grid = panels(1, len(shown), (4.2, 3.8))
    for axes, column in zip(grid.flat, shown, strict=True):
        for state, (label, colour, marker) in enumerate((("Before", BEFORE, "s"), ("After", TOTAL, "o"))):
            axes.loglog(distances_km, np.exp(broad[:, state, column]), marker, color=colour, markersize=4, label=label)
        # The trend is of the two horizontals' geometric mean, which lies below their EAS.
        line = trend.at(dense_km)[:, column] + np.mean(broad[:, 0, column] - at_stations[:, column])
        axes.loglog(dense_km, np.exp(line), color="k", label="Trend")
        axes.set_title(f"{frequencies_hz[column]:g} Hz")
        log_axis(axes, "Effective distance R (km)")
    grid[0, 0].set_ylabel("EAS (cm/s)")
    shared_legend(figure)
    return figure


def _maps(stations: Stations, ratios: Mapping[str, Floats]) -> Figure:
    figure, grid = panels(1, len(JUDGED), (4.2, 4.0))
    changes = [ratios[f"eas_cm_s_{frequency:g}hz"] for frequency in JUDGED]
    largest = max(float(np.abs(np.nan_to_num(changes)).max()), 0.1)
    for axes, frequency, change in zip(grid.flat, JUDGED, changes, strict=True):
        lons = map_axes(axes, stations.lons, stations.lats)
        style = {"cmap": DIVERGING, "vmin": -largest, "vmax": largest, "edgecolors": "0.3", "linewidths": 0.4}
        dots = axes.scatter(lons, stations.lats, 55, change, **style)
        axes.set_title(f"{frequency:g} Hz")
    figure.colorbar(dots, ax=grid, label="ln(EAS after / before)")
    return figure


def _spectra(ratios: Mapping[str, Floats], frequencies_hz: Sequence[float]) -> Figure:
    figure, grid = panels(1, 2, (5.5, 3.6), sharey=True)
    for axes, at, key, labels in (
        (grid[0, 0], frequencies_hz, "eas_cm_s_{:g}hz", {"title": "Smoothed EAS", "xlabel": "Frequency (Hz)"}),
        (grid[0, 1], BBP_PERIODS_S, "rotd50_g_{:g}s", {"title": "RotD50 PSA", "xlabel": "Period (s)"}),
    ):
        values = np.exp([ratios[key.format(point)] for point in at])
        axes.loglog(at, values[:, :200], color="0.6", linewidth=0.5, label="Stations")
        axes.loglog(at, np.median(values, axis=1), color=AFTER, linewidth=2, label="Median")
        axes.set(ylabel="After / before", **labels)
    shared_legend(figure)
    return figure
