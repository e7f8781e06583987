"""Figures of the finished ensemble: what a loss study sees, beside the published models and any recordings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics import Floats
from ..plotting import AFTER, BEFORE, COLOURS, TOTAL, literal, panels
from .checks import Summary
from .figures import correlation_axis, distance_axis, draw_loth_baker, finish, log_axis
from .semivariograms import where_evident
from .statistics import MIN_PAIRS, bin_name
from .summary import figure_title
from .total import JUDGED_PERIODS_S, SCATTER_LIMIT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATES = {"before": (BEFORE, "s", "Simulation alone"), "finished": (TOTAL, "^", "Finished ensemble")}


def _enough(values: Sequence[float | None], pairs: Sequence[int]) -> Floats:
    """Values by bin, with NaN where there are too few pairs to tell."""
    return np.where(np.array(pairs) >= MIN_PAIRS, np.array(values, dtype=float), np.nan)


def psa_entry(summary: Summary, period_s: float) -> Summary:
    return dict(next(entry for entry in summary["total"]["psa"] if entry["at"] == period_s))


def _draw_state(axes: Any, summary: Summary, state: str, period_s: float, **style: Any) -> None:
    found, pairs = psa_entry(summary, period_s)[state], summary["pairs"]
    centres, band = _enough(summary["bin_centres_km"], pairs), 2 * _enough(found["standard_error"], pairs)
    correlation = where_evident(found["correlation"], pairs)
    axes.errorbar(centres, correlation, band, markersize=6, capsize=2, linewidth=1.2, **style)


def _draw_loth_baker(axes: Any, period_s: float) -> None:
    draw_loth_baker(axes, period_s, "Published model (Loth & Baker, 2013)")
    axes.set_title(f"RotD50 PSA at {period_s:g} s")
    distance_axis(axes)
    correlation_axis(axes)


def draw_total_correlation(axes: Any, finished: Mapping[str, Summary], period_s: float = 0.2) -> None:
    """Total correlation against distance, for one simulation alone and for each way of finishing it.

    `finished` gives, under its label, the summary of each way. The last is drawn in the colour of a finished ensemble.
    """
    colour, marker, label = _STATES["before"]
    _draw_state(axes, next(iter(finished.values())), "before", period_s, color=colour, marker=marker, label=label)
    styles = [(COLOURS[3], "D"), (AFTER, "o"), (TOTAL, "^")][-len(finished) :]
    for (label, summary), (colour, marker) in zip(finished.items(), styles, strict=True):
        _draw_state(axes, summary, "finished", period_s, color=colour, marker=marker, label=label)
    _draw_loth_baker(axes, period_s)
    axes.set_ylabel("Total correlation")


def correlation_figure(summary: Summary) -> Figure:
    periods = [entry["at"] for entry in summary["total"]["psa"]]
    figure, grid = panels(1, len(periods), (4.0, 3.8), sharey=True)
    for axes, period_s in zip(grid.flat, periods, strict=True):
        draw_total_correlation(axes, {"Finished ensemble": summary}, period_s)
        axes.set_ylabel("")
    return finish(figure, grid, grid.size, "Total correlation", figure_title(summary))


def scatter_figure(summary: Summary, bins: Sequence[int]) -> Figure:
    """The root semivariogram of ln EAS against frequency, one panel for each distance bin."""
    entries = summary["total"]["eas"]
    frequencies = [entry["at"] for entry in entries]
    figure, grid = panels(1, len(bins), (max(3.0, 9 / len(bins)), 3.8), sharey=True)
    for axes, number in zip(grid.flat, bins, strict=True):
        least, widest = (np.array([entry[key][number] for entry in entries]) for key in ("target", "widest"))
        limits = (1 - SCATTER_LIMIT) * least, (1 + SCATTER_LIMIT) * widest
        axes.fill_between(frequencies, *limits, color="0.88", linewidth=0, label=f"Within {SCATTER_LIMIT:.0%} of it")
        axes.fill_between(frequencies, least, widest, color="0.55", linewidth=1.6, label="Target")
        for state, (colour, marker, label) in _STATES.items():
            roots = [entry[state]["root_semivariogram"][number] for entry in entries]
            axes.plot(frequencies, roots, color=colour, marker=marker, markersize=4, linewidth=1, label=label)
        axes.set_title(f"Stations {bin_name(number)} apart")
        log_axis(axes, "Frequency (Hz)")
    grid[0, 0].set_ylim(bottom=0)
    return finish(figure, grid, grid.size, "Root semivariogram of ln EAS", figure_title(summary))


def exceedance_figure(summary: Summary) -> Figure:
    entries, stations = summary["exceedance"], len(summary["stations"])
    figure, grid = panels(1, len(entries), (6.0, 4.0), sharey=True)
    shares = 100 * np.arange(stations + 1) / stations
    # The sample says nothing of chances much below one in its number of earthquakes.
    least = 0.5 / entries[0]["finished"]["earthquakes"]
    for axes, entry in zip(grid.flat, entries, strict=True):
        for state, (colour, _, label) in _STATES.items():
            for key, line, words in (("as_it_is", "-", ""), ("shuffled", "--", ", stations shuffled")):
                if state in entry:
                    chances = np.append(entry[state][key], 0)
                    chances = np.where(chances >= least, chances, 0)
                    axes.step(shares, chances, line, where="post", color=colour, alpha=0.85, label=label + words)
        title = f"RotD50 PSA at {entry['at']:g} s above each station's simulated median"
        axes.set(title=title, xlabel="Share of the stations (%)", xlim=(0, 100), ylim=(least, 1.2), yscale="log")
        axes.yaxis.set_major_formatter("{x:g}")
    return finish(figure, grid, grid.size, "Chance that a larger share exceeds", figure_title(summary))


def fit_figure(summary: Summary) -> Figure:
    """BBP's goodness of fit, before and after."""
    fit = summary["recordings"]
    figure, grid = panels(1, 2, (6.0, 3.8))
    for axes, key, title in zip(grid.flat, ("bias", "sd"), ("Bias", "Standard deviation"), strict=True):
        for state, (colour, marker, label) in _STATES.items():
            axes.plot(fit["periods_s"], fit[state][key], color=colour, marker=marker, markersize=5, label=label)
        axes.axhline(0, color="0.3", linewidth=0.8)
        axes.set_title(title)
        log_axis(axes, "Period (s)")
    return finish(figure, grid, grid.size, "ln(recorded / simulated RotD50)", figure_title(summary))


def recorded_semivariogram_figure(summary: Summary) -> Figure:
    entries, centres = summary["recordings"]["semivariograms"], summary["bin_centres_km"]
    figure, grid = panels(1, len(entries), (4.0, 3.8), sharey=True)
    for axes, entry in zip(grid.flat, entries, strict=True):
        for state, (colour, marker, label) in _STATES.items() if summary["total"]["psa"] else ():
            roots = _enough(psa_entry(summary, entry["at"])[state]["root_semivariogram"], summary["pairs"])
            axes.plot(centres, roots, color=colour, marker=marker, label=label)
        roots = _enough(entry["root_semivariogram"], entry["pairs"])
        axes.plot(centres, roots, "ko-", label="This earthquake's recordings")
        axes.set_title(f"RotD50 PSA at {entry['at']:g} s")
        distance_axis(axes)
    grid[0, 0].set_ylim(bottom=0)
    return finish(figure, grid, grid.size, "Root semivariogram of ln PSA", figure_title(summary))


def events_figure(summaries: Sequence[Summary]) -> Figure:
    """The total correlation of every finished ensemble."""
    figure, grid = panels(1, len(JUDGED_PERIODS_S), (6.0, 4.4), sharey=True)
    for axes, period_s in zip(grid.flat, JUDGED_PERIODS_S, strict=True):
        for number, summary in enumerate(summaries):
            style = {"color": COLOURS[number % len(COLOURS)], "marker": "osD^v<>p"[number % 8]}
            _draw_state(axes, summary, "finished", period_s, label=literal(summary["label"]), **style)
        _draw_loth_baker(axes, period_s)
    notice = " (test motions, not SDSU output)" if any(summary["synthetic"] for summary in summaries) else ""
    return finish(figure, grid, grid.size, "Total correlation", f"The finished ensembles{notice}")
