"""The figures of the reports."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..measures import smoothed_eas
from ..measures.intensity import G_CM_S2, energy_times
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats
from ..plotting import AFTER, BEFORE, COLOURS, TOTAL, literal, map_axes, panels, shared_legend
from ..waveforms.motion import Motion
from .ensembles import Ensemble
from .statistics import BIN_EDGES_KM, pair_masks
from .summary import JUDGED, MIN_PAIRS, Summary, comparison_models, figure_title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {
    "before": (BEFORE, "s", "Before"),
    "after": (AFTER, "o", "After"),
    "total": (TOTAL, "^", "Total within-event"),
}
_MODEL_NAMES = {
    "wang2021": "Wang et al. (2021)",
    "loth_baker2013": "Loth & Baker (2013)",
    "esposito_iervolino": "Esposito & Iervolino",
}
_DISTANCE_AXES = {"xlabel": "Distance between stations (km)", "xlim": (0, BIN_EDGES_KM[-1]), "ylim": (-0.3, 1)}
_MAX_DOTS = 2000


def station_map(ensemble: Ensemble) -> Figure:
    figure, grid = panels(1, 1, (6, 5))
    axes, stations = grid[0, 0], ensemble.stations
    lons = map_axes(axes, stations.lons, stations.lats)
    axes.plot(lons, stations.lats, "^", color=BEFORE, markersize=7 if len(stations) < 200 else 2, label="Station")
    if ensemble.event:
        axes.plot(
            ensemble.event.source.lon, ensemble.event.source.lat, "*", color=AFTER, markersize=16, label="Epicentre"
        )
    shared_legend(figure)
    return figure


def distance_figure(
    summary: Summary,
    entries: Sequence[Summary],
    pairs: Sequence[Floats],
    distance_km: Floats,
    reference: CoregionalizationModel,
) -> Figure:
    """Correlation against distance, one panel for each entry. `pairs` are their matrices of correlation, after."""
    columns = min(len(entries), 3)
    figure, grid = panels(-(-len(entries) // columns), columns, sharey=True)
    for axes, entry, correlation in zip(grid.flat, entries, pairs, strict=False):
        _draw_distance(axes, entry, correlation, distance_km, reference)
    return _finished(figure, grid, len(entries), summary)


def _draw_distance(
    axes: Any, entry: Summary, correlation: Floats, distance_km: Floats, reference: CoregionalizationModel
) -> None:
    upper = np.triu_indices(len(distance_km), 1)
    thin = slice(None, None, max(1, len(upper[0]) // _MAX_DOTS))
    dots = distance_km[upper][thin], correlation[upper][thin]
    axes.plot(*dots, ".", color=AFTER, alpha=0.25, markersize=4, markeredgewidth=0, label="After, single pairs")
    _draw_models(axes, entry, reference)
    for kind, (colour, marker, label) in _KINDS.items():
        if kind in entry:
            band = 2 * np.array(entry[kind]["standard_error"])
            style = {"color": colour, "fmt": marker, "markersize": 5, "capsize": 2, "label": f"{label} (±2 SE)"}
            axes.errorbar(_bin_centres(distance_km), entry[kind]["correlation"], band, **style)
    axes.set(title=entry["title"], **_DISTANCE_AXES)


def _bin_centres(distance_km: Floats) -> Floats:
    return np.array([distance_km[mask].mean() if mask.any() else np.nan for mask in pair_masks(distance_km)])


def _draw_models(axes: Any, entry: Summary, reference: CoregionalizationModel) -> None:
    dense, at = np.linspace(0, BIN_EDGES_KM[-1], 321), entry["at"]
    lines = ("-",) if entry["measure"] == "eas" else ("-.", ":")
    axes.axhline(0, color="0.5", linewidth=0.6)
    for model, line in zip(comparison_models((entry["measure"], at), reference), lines, strict=False):
        label = _MODEL_NAMES.get(model.name, literal(model.name))
        axes.plot(dense, model.correlation(at, at, dense, nugget=False), line, color="k", linewidth=1.2, label=label)


def _finished(figure: Figure, grid: Any, used: int, summary: Summary | None) -> Figure:
    for axes in grid[:, 0]:
        axes.set_ylabel("Correlation")
    for axes in grid.flat[used:]:
        axes.remove()
    if summary:
        figure.suptitle(literal(figure_title(summary)))
    shared_legend(figure)
    return figure


def inter_frequency_figure(summary: Summary, empirical: tuple[Floats, Floats] | None) -> Figure:
    """`empirical` is Bayless & Abrahamson's frequencies and their matrix of correlation."""
    entries, frequencies = summary["inter_frequency"], summary["frequencies_hz"]
    figure, grid = panels(-(-len(entries) // 3), min(len(entries), 3), sharey=True)
    for axes, entry in zip(grid.flat, entries, strict=False):
        for kind, (colour, _, label) in _KINDS.items():
            if kind in entry:
                mean, band = np.array(entry[kind]["correlation"]), 2 * np.array(entry[kind]["standard_error"])
                axes.semilogx(frequencies, mean, color=colour, label=f"{label} (±2 SE)")
                axes.fill_between(frequencies, mean - band, mean + band, color=colour, alpha=0.25, linewidth=0)
        label = _MODEL_NAMES.get(summary["reference"], literal(summary["reference"]))
        axes.semilogx(frequencies, entry["model"], "k.", markersize=4, label=label)
        if empirical:
            row = empirical[1][np.abs(np.log(empirical[0] / entry["at"])).argmin()]
            axes.semilogx(empirical[0], row, "k--", linewidth=1, label="Bayless & Abrahamson")
        axes.set(title=f"EAS with {entry['at']:g} Hz, at one station", xlabel="Frequency (Hz)", ylim=(-0.2, 1.05))
    return _finished(figure, grid, len(entries), summary)


def events_figure(
    summaries: Sequence[Summary], distances_km: Mapping[str, Floats], reference: CoregionalizationModel
) -> Figure:
    """Every event's judged bins in one figure."""
    figure, grid = panels(2, len(JUDGED), sharey=True)
    for axes, (name, at) in zip(grid.flat, ((name, at) for name in ("eas", "psa") for at in JUDGED), strict=True):
        for summary, colour, marker in zip(summaries, COLOURS, "osD^v<>", strict=False):
            centres = np.where(
                np.array(summary["pairs"]) >= MIN_PAIRS, _bin_centres(distances_km[summary["label"]]), np.nan
            )
            for entry in (each for each in summary["measures"] if (each["measure"], each["at"]) == (name, at)):
                axes.plot(
                    centres, entry["after"]["correlation"], marker, color=colour, markersize=5, label=summary["label"]
                )
                if "before" in entry:
                    axes.plot(centres, entry["before"]["correlation"], "x", color="0.55", markersize=4, label="Before")
                if summary is summaries[-1]:
                    _draw_models(axes, entry, reference)
                    axes.set(title=entry["title"], **_DISTANCE_AXES)
    figure.suptitle("Correlation after, by event (test motions, not SDSU output)")
    return _finished(figure, grid, grid.size, None)


def records_figure(examples: Sequence[tuple[str, Motion, Motion]], title: str) -> Figure:
    """North acceleration, north velocity and smoothed EAS, before and after: one row for each station."""
    figure, grid = panels(len(examples), 3, (4.0, 2.5))
    for row, example in zip(grid, examples, strict=True):
        _draw_record(row[0], row[1], row[2], example)
    figure.suptitle(literal(title))
    shared_legend(figure)
    return figure


def _draw_record(shaking: Any, speed: Any, spectrum: Any, example: tuple[str, Motion, Motion]) -> None:
    name, before, after = example
    frequencies = np.geomspace(0.1, min(25, 0.45 / before.dt_s), 250)
    time_s = np.arange(before.values.shape[1]) * before.dt_s
    for motion, colour, label in ((after, AFTER, "After"), (before, BEFORE, "Before")):
        style = {"color": colour, "linewidth": 0.7}
        shaking.plot(time_s, motion.acceleration[0] / G_CM_S2, **style)
        speed.plot(time_s, motion.velocity[0], **style)
        eas = smoothed_eas(motion.acceleration[:2], motion.dt_s, frequencies)
        spectrum.loglog(frequencies, eas, label=label, **style)
    end_s = min(1.4 * energy_times(before.acceleration[0], before.dt_s, (0.99,))[0] + 2, time_s[-1])
    shaking.set(title=f"Station {literal(name)}", xlabel="Time (s)", ylabel="North acceleration (g)", xlim=(0, end_s))
    speed.set(xlabel="Time (s)", ylabel="North velocity (cm/s)", xlim=(0, end_s))
    spectrum.set(xlabel="Frequency (Hz)", ylabel="Smoothed EAS (cm/s)")


def demo_figure(
    example: tuple[str, Motion, Motion],
    entry: Summary,
    correlation: Floats,
    distance_km: Floats,
    reference: CoregionalizationModel,
) -> Figure:
    """One station before and after, and the correlation between all of them."""
    figure, grid = panels(2, 2, (5.2, 3.2))
    _draw_record(grid[0, 0], grid[1, 0], grid[0, 1], example)
    _draw_distance(grid[1, 1], entry, correlation, distance_km, reference)
    grid[1, 1].set_ylabel("Correlation")
    figure.suptitle("Loma Prieta stations: test motions from a stochastic point source, not SDSU output")
    shared_legend(figure)
    return figure
