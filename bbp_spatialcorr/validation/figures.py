"""The paper's figures: the correlation of the perturbation, and example records."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..formats.units import G_CM_S2
from ..measures import smoothed_eas
from ..measures.intensity import energy_times
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats
from ..plotting import AFTER, BEFORE, TOTAL, literal, map_axes, panels, shared_legend
from ..waveforms.motion import Motion
from .checks import Summary
from .statistics import BIN_EDGES_KM, bin_means, pair_masks
from .study import Study
from .summary import comparison_models, figure_title, psa_models

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {
    "before": (BEFORE, "s", "Simulation alone"),
    "after": (AFTER, "o", "Perturbation alone"),
    "total": (TOTAL, "^", "Both together"),
}
_MODEL_NAMES = {
    "wang2021": "Wang et al. (2021)",
    "loth_baker2013": "Loth & Baker (2013)",
    "esposito_iervolino": "Esposito & Iervolino",
}
MAX_DOTS = 2000


def station_map(study: Study) -> Figure:
    figure, grid = panels(1, 1, (6, 5))
    axes, stations = grid[0, 0], study.stations
    lons = map_axes(axes, stations.lons, stations.lats)
    axes.plot(lons, stations.lats, "^", color=BEFORE, markersize=7 if len(stations) < 200 else 2, label="Station")
    if study.event:
        source = study.event.source
        axes.plot(source.lon, source.lat, "*", color=AFTER, markersize=16, label="Epicentre")
    shared_legend(figure)
    return figure


def distance_axis(axes: Any, farthest_km: float = BIN_EDGES_KM[-1]) -> None:
    """A square-root scale, which has room for both the nearest and the farthest pairs."""
    axes.set_xscale("function", functions=(lambda km: np.sqrt(np.maximum(km, 0)), np.square))
    ticks = [0, 2, *(5 * 2**step for step in range(13))]
    axes.set_xticks([km for km in ticks if km == 0 or farthest_km / 64 <= km <= farthest_km])
    axes.set(xlabel="Distance between stations (km)", xlim=(0, 1.04 * farthest_km))


def correlation_axis(axes: Any) -> None:
    """From 0 to 1, and further wherever a point lies."""
    axes.axhline(0, color="0.5", linewidth=0.6)
    axes.update_datalim([(1, 0), (1, 1)], updatex=False)
    axes.autoscale_view(scalex=False)


def draw_loth_baker(axes: Any, period_s: float, label: str) -> None:
    dense = np.linspace(0.5, np.sqrt(BIN_EDGES_KM[-1]), 200) ** 2
    curve = psa_models()[0].correlation(period_s, period_s, dense, nugget=False)
    axes.plot(dense, curve, color="k", linewidth=1.6, label=label)


def finish(figure: Figure, grid: Any, used: int, ylabel: str, title: str) -> Figure:
    """Label the first column, take away the panels that are not used, and add the title and the legend."""
    for axes in grid[:, 0]:
        axes.set_ylabel(ylabel)
    for axes in grid.flat[used:]:
        axes.remove()
    figure.suptitle(literal(title))
    shared_legend(figure)
    return figure


def _three_wide(count: int) -> tuple[Figure, Any]:
    columns = min(count, 3)
    return panels(-(-count // columns), columns, (max(4.0, 9 / columns), 3.8 if count <= 3 else 3.3), sharey=True)


def distance_figure(
    summary: Summary,
    entries: Sequence[Summary],
    pairs: Sequence[Floats],
    distance_km: Floats,
    reference: CoregionalizationModel,
) -> Figure:
    """Correlation against distance, one panel for each entry. `pairs` are the perturbation's correlation matrices."""
    figure, grid = _three_wide(len(entries))
    for axes, entry, correlation in zip(grid.flat, entries, pairs, strict=False):
        _draw_distance(axes, entry, correlation, distance_km, reference)
    return finish(figure, grid, len(entries), "Correlation", figure_title(summary))


def _draw_distance(
    axes: Any, entry: Summary, correlation: Floats, distance_km: Floats, reference: CoregionalizationModel
) -> None:
    upper = np.triu_indices(len(distance_km), 1)
    thin = slice(None, None, -(-len(upper[0]) // MAX_DOTS))
    dots = distance_km[upper][thin], correlation[upper][thin]
    label = "Perturbation alone, single pairs"
    axes.plot(*dots, ".", color=AFTER, alpha=0.25, markersize=4, markeredgewidth=0, label=label)

    farthest_km, at = max(BIN_EDGES_KM[-1], distance_km.max()), entry["at"]
    dense = np.linspace(0, np.sqrt(farthest_km), 200) ** 2
    lines = ("-",) if entry["measure"] == "eas" else ("-.", ":")
    for model, line in zip(comparison_models((entry["measure"], at), reference), lines, strict=False):
        curve = model.correlation(at, at, dense, nugget=False)
        axes.plot(dense, curve, line, color="k", linewidth=1.2, label=model_label(model.name))

    centres = bin_means(distance_km, pair_masks(distance_km))
    for kind, (colour, marker, label) in _KINDS.items():
        if kind in entry:
            band = 2 * np.array(entry[kind]["standard_error"])
            style = {"color": colour, "fmt": marker, "markersize": 5, "capsize": 2, "label": label}
            axes.errorbar(centres, entry[kind]["correlation"], band, **style)
    axes.set_title(entry["title"])
    distance_axis(axes, farthest_km)
    correlation_axis(axes)


def model_label(name: str) -> str:
    return _MODEL_NAMES.get(name, f"The model {literal(name)}")


def inter_frequency_figure(summary: Summary, empirical: tuple[Floats, Floats] | None) -> Figure:
    """`empirical` is Bayless & Abrahamson's frequencies and their matrix of correlation."""
    entries, frequencies = summary["inter_frequency"], summary["frequencies_hz"]
    figure, grid = _three_wide(len(entries))
    for axes, entry in zip(grid.flat, entries, strict=False):
        for kind, (colour, _, label) in _KINDS.items():
            if kind in entry:
                mean, band = np.array(entry[kind]["correlation"]), 2 * np.array(entry[kind]["standard_error"])
                axes.plot(frequencies, mean, color=colour, label=label)
                axes.fill_between(frequencies, mean - band, mean + band, color=colour, alpha=0.25, linewidth=0)
        axes.plot(frequencies, entry["model"], "k.", markersize=4, label=model_label(summary["reference"]))
        if empirical:
            row = empirical[1][np.abs(np.log(empirical[0] / entry["at"])).argmin()]
            axes.plot(empirical[0], row, "k--", linewidth=1, label="Bayless & Abrahamson")
        axes.set_title(f"EAS with {entry['at']:g} Hz, at one station")
        log_axis(axes, "Frequency (Hz)")
        correlation_axis(axes)
    return finish(figure, grid, len(entries), "Correlation", figure_title(summary))


def log_axis(axes: Any, label: str) -> None:
    """A logarithmic x axis with plain numbers on it."""
    from matplotlib.ticker import LogLocator

    axes.set(xscale="log", xlabel=label)
    low, high = axes.get_xlim()
    steps = (1, 2, 5) if high / low < 100 else (1,)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")


def records_figure(examples: Sequence[tuple[str, Motion, Motion]], title: str) -> Figure:
    """North acceleration, north velocity and smoothed EAS, before and after: one row for each station."""
    figure, grid = panels(len(examples), 3, (4.0, 2.7))
    for row, example in zip(grid, examples, strict=True):
        draw_record(row[0], row[1], row[2], example)
    figure.suptitle(literal(title))
    shared_legend(figure)
    return figure


def draw_record(shaking: Any, speed: Any, spectrum: Any, example: tuple[str, Motion, Motion]) -> None:
    """One station's name and its motion before and after, on three axes."""
    name, before, after = example
    time_s = np.arange(before.values.shape[1]) * before.dt_s
    end_s = min(1.4 * energy_times(before.acceleration[0], before.dt_s, (0.99,))[0] + 2, time_s[-1])
    _draw_apart(shaking, before.dt_s, before.acceleration[0] / G_CM_S2, after.acceleration[0] / G_CM_S2)
    _draw_apart(speed, before.dt_s, before.velocity[0], after.velocity[0])
    shaking.set(title=f"Station {literal(name)}", xlabel="Time (s)", ylabel="North acceleration (g)", xlim=(0, end_s))
    speed.set(xlabel="Time (s)", ylabel="North velocity (cm/s)", xlim=(0, end_s))

    frequencies = np.geomspace(0.1, min(25, 0.45 / before.dt_s), 250)
    for motion, colour, label in ((before, BEFORE, "Original record"), (after, TOTAL, "Finished record")):
        eas = smoothed_eas(motion.acceleration[:2], motion.dt_s, frequencies)
        spectrum.semilogy(frequencies, eas, label=label, color=colour, linewidth=0.9, alpha=0.8)
    spectrum.set_ylabel("Smoothed EAS (cm/s)")
    log_axis(spectrum, "Frequency (Hz)")


def _draw_apart(axes: Any, dt_s: float, before: Floats, after: Floats) -> None:
    """One record above the other, on the same scale, so that neither hides the other."""
    peak = max(np.abs(before).max(), np.abs(after).max()) or 1.0
    tick = float(f"{0.6 * peak:.1g}")
    for values, zero, colour in ((before, 2.1 * peak, BEFORE), (after, 0.0, TOTAL)):
        axes.plot(np.arange(len(values)) * dt_s, values + zero, color=colour, linewidth=0.7)
    places = [zero + step for zero in (0.0, 2.1 * peak) for step in (-tick, 0, tick)]
    axes.set_yticks(places, [f"\N{MINUS SIGN}{tick:g}", "0", f"{tick:g}"] * 2)
