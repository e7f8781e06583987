"""Measures and figures of one correlated run, before and after."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..calibration.amplitudes import broad_and_narrow_amplitudes, ln_eas
from ..calibration.trend import Trend
from ..catalog.ruptures import Setting
from ..ensemble import Ensemble
from ..errors import error_at
from ..formats.stations import Stations
from ..formats.tables import format_csv
from ..measures import BBP_PERIODS_S
from ..measures.summary import SCALARS, all_measures
from ..models.files import load_model
from ..numerics import Floats, nearest_nodes
from ..plotting import AFTER, BEFORE, DIVERGING, map_axes, panels, shared_legend, to_png
from ..reporting import progress
from ..storage.originals import Originals
from .figures import log_axis, records_figure
from .perturbation import JUDGED
from .protocol import example_records
from .report import Picture, report_files
from .stored import stored_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def run_report(stations: Stations, run_folder: Path, title: str) -> dict[str, bytes]:
    """The files of a report on the run that has its originals kept in `run_folder`."""
    if Originals(run_folder).stage is None:
        raise error_at(run_folder, None, "has no kept originals, so it has not been correlated in place")
    study = stored_study(Ensemble.of_arguments(stations, run_folder, {"skip_missing": True}, with_originals=True))
    if study.stage is None:
        raise error_at(run_folder, None, "has been restored, so it holds no correlated seismograms to report on")
    motions = "hybrid before site response" if study.stage == "hybrid" else "final"
    stations, frequencies = study.stations, load_model("wang2021").nodes.tolist()
    before: list[dict[str, float]] = []
    after: list[dict[str, float]] = []
    correction, broad = study.corrections[0], []
    for _, *pair in progress(example_records(study, len(stations)), len(stations), "Stations"):
        broad.append([ln_eas(broad_and_narrow_amplitudes(motion, study.model.nodes)[0]) for motion in pair])
        for rows, motion in zip((before, after), pair, strict=True):
            rows.append(all_measures(motion, frequencies, BBP_PERIODS_S))
    ratios = {key: _ln_ratio(key, before, after) for key in before[0]}

    places = stations.places()
    table = format_csv(
        ["state", "station", "lon", "lat", *before[0], "motions"],
        (
            [state, *place, *row.values(), motions]
            for state, rows in (("before", before), ("after", after))
            for place, row in zip(places, rows, strict=True)
        ),
    )
    pictures = [
        Picture("maps.png", to_png(_maps(stations, ratios)), "The change in EAS. Neighbours tend to change alike."),
        Picture("ratios.png", to_png(_spectra(ratios, frequencies)), "The change in each station's spectra."),
        Picture("records.png", to_png(records_figure(list(example_records(study, 3)), title)), "Example records."),
    ]
    learned = correction.learned if correction else {}
    if learned:
        about = "Fourier amplitude against distance, with the trend that the run's calibration has found."
        pictures.insert(0, Picture("trend.png", to_png(_trend(learned, stations, np.array(broad))), about))
    named = {**SCALARS, **{f"rotd50_g_{period:g}s": f"PSA at {period:g} s" for period in JUDGED}}
    shifts = [(name, float(np.exp(np.median(ratios[key]))), float(ratios[key].std())) for key, name in named.items()]
    notes = [
        study.notes[0],
        f"Seed {study.sources[0].seed}. One run is one draw: to test the correlation, use validate on many runs.",
    ]
    return {"measures.csv": table, **report_files("run.html", pictures, title=title, notes=notes, ratios=shifts)}


def _ln_ratio(key: str, before: Sequence[Mapping[str, float]], after: Sequence[Mapping[str, float]]) -> Floats:
    """NaN where a component is dead."""
    return np.log([new[key] / old[key] if old[key] else np.nan for old, new in zip(before, after, strict=True)])


def _trend(learned: Mapping[str, Any], stations: Stations, broad: Floats) -> Figure:
    """`broad` is ln EAS in broad bands: (station, before or after, frequency)."""
    frequencies_hz, rupture = np.array(learned["frequencies_hz"]), Setting.stored_in(learned).rupture
    distances_km = rupture.distances_km(stations.lons, stations.lats)
    trend = Trend(
        np.array([learned[f"trend_{term}"] for term in ("level", "ln_r", "r_km", "ln_vs30")]), *np.zeros((2, 1))
    )
    dense_km, at_stations = (
        np.geomspace(distances_km.min(), distances_km.max()),
        trend.at(distances_km, stations.vs30_m_s),
    )
    shown = nearest_nodes(frequencies_hz, JUDGED)
    figure, grid = panels(1, len(shown), (4.2, 3.8))
    for axes, column in zip(grid.flat, shown, strict=True):
        for state, (label, colour, marker) in enumerate((("Before", BEFORE, "s"), ("After", AFTER, "o"))):
            axes.loglog(distances_km, np.exp(broad[:, state, column]), marker, color=colour, markersize=4, label=label)
        # The trend is of the two horizontals' geometric mean, which lies below their EAS.
        line = trend.at(dense_km)[:, column] + np.mean(broad[:, 0, column] - at_stations[:, column])
        axes.loglog(dense_km, np.exp(line), color="k", label="Trend")
        axes.set_title(f"{frequencies_hz[column]:g} Hz")
        log_axis(axes, "Distance from the rupture (km)")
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
