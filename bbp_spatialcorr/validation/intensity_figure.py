"""The figure of a comparison from intensity_measures.py."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..plotting import BEFORE, TOTAL, literal, shared_legend
from .checks import Summary
from .figures import correlation_axis, distance_axis, draw_loth_baker
from .intensity_measures import SHOWN, entries_of, loth_baker_period_s

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CAPTION = (
    "The intensity measures before and after, beside the published models. The distance bin that sets the sill agrees "
    "by construction, and is not drawn."
)
_STATES = {"before": (BEFORE, "s", "Before"), "finished": (TOTAL, "^", "After")}
_PUBLISHED = "Published models"
_MOST_COLUMNS = 4


def can_be_drawn(comparison: Summary) -> bool:
    return bool(np.isfinite(_numbers([entry["finished"]["sd"] for entry in comparison["measures"]])).any())


def intensity_figure(comparison: Summary, title: str, names: Sequence[str | float] = tuple(SHOWN)) -> Figure:
    """Above are the sd and the correlation with duration. Below is each measure's correlation against distance.

    `comparison` is of a run or of an ensemble, and may have been read from validation.json. `names` choose among the
    measures: (0.2, "cav", "d5_75") gives a small picture.
    """
    from matplotlib.figure import Figure

    entries = entries_of(comparison, names)
    spatial = {name: e for name, e in entries.items() if np.isfinite(_numbers(e["finished"]["correlation"])).any()}
    columns = min(len(entries), _MOST_COLUMNS)
    rows, top_inches = -(-len(spatial) // columns), 1.2 + 0.25 * len(entries)
    figure = Figure(figsize=(max(3.0 * columns, 9), top_inches + 2.6 * rows + 0.7), layout="constrained")
    halves = figure.add_gridspec(2, 1, height_ratios=[top_inches, 2.6 * rows + 0.01])
    top, bottom = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])

    scatter, with_duration = top.subplots(1, 2, sharey=True)
    _draw_by_measure(scatter, list(entries.values()), "sd")
    scatter.set(title="Scatter", xlabel="Within-event sd of ln")
    scatter.set_xlim(left=0)
    _draw_by_measure(with_duration, list(entries.values()), "with_d5_75")
    with_duration.axvline(0, color="0.5", linewidth=0.6)
    with_duration.set(title="With the 5-75% duration at the same station", xlabel="Correlation")

    if spatial:
        grid = bottom.subplots(rows, columns, squeeze=False, sharey="row")
        for axes, (name, entry) in zip(grid.flat, spatial.items(), strict=False):
            _draw_by_distance(axes, entry, comparison["bin_centres_km"], loth_baker_period_s(name))
        for axes in grid[:, 0]:
            axes.set_ylabel("Spatial correlation")
        for axes in grid.flat[len(spatial) :]:
            axes.remove()
    for axes in figure.axes:
        axes.grid(color="0.9", linewidth=0.6)
        axes.set_axisbelow(True)
    figure.suptitle(literal(title))
    shared_legend(figure)
    return figure


def _numbers(values: Sequence[float | None]) -> Any:
    """With NaN for JSON's null."""
    return np.array(values, dtype=float)


def _draw_by_measure(axes: Any, entries: Sequence[Summary], part: str) -> None:
    """One row for each measure."""
    rows = np.arange(len(entries), dtype=float)
    axes.set_yticks(range(len(entries)), [entry["title"] for entry in entries])
    axes.set_ylim(len(entries) - 0.5, -0.5)
    if part == "with_d5_75":
        rows[[entry["measure"] == SHOWN["d5_75"][0] for entry in entries]] = np.nan
    for state, (colour, marker, label) in _STATES.items():
        found = _numbers([entry[state][part] for entry in entries])
        band = 2 * _numbers([entry[state].get(f"{part}_standard_error") for entry in entries])
        axes.errorbar(found, rows, xerr=np.nan_to_num(band), fmt=marker, color=colour, linewidth=1.2, label=label)
    published = [entry["published"][part] for entry in entries]
    axes.vlines(published, rows - 0.38, rows + 0.38, color="k", linewidth=1.6, label=_PUBLISHED)


def _draw_by_distance(axes: Any, entry: Summary, centres_km: Sequence[float | None], period_s: float | None) -> None:
    for state, (colour, marker, _) in _STATES.items():
        found, band = _numbers(entry[state]["correlation"]), 2 * _numbers(entry[state]["standard_error"])
        axes.errorbar(_numbers(centres_km), found, np.nan_to_num(band), color=colour, marker=marker, linewidth=1.2)
    if period_s is None:
        place = {"ha": "right", "va": "top", "transform": axes.transAxes}
        axes.text(0.98, 0.97, "No published model to compare", color="0.35", fontsize="small", **place)
    else:
        draw_loth_baker(axes, period_s, _PUBLISHED)
    axes.set_title(entry["title"])
    distance_axis(axes, 40)
    correlation_axis(axes)
