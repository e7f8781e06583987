"""An ensemble's total scatter before and after a correction, beside what is wanted: a figure and a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics import Floats, nearest_nodes
from ..plotting import AFTER, BEFORE, panels, shared_legend
from ..reporting import brief

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_HZ = (0.2, 0.5, 1, 3, 10)
_TABLE_KM = (2, 10, 40)


@brief
@dataclass(frozen=True, eq=False)
class Scatter:
    """Of within-event residuals of ln EAS. NaN marks what is not known."""

    sd: Floats  # (frequency,)
    correlation: Floats  # (distance, frequency), between two stations


@brief
@dataclass(frozen=True, eq=False)
class Totals:
    """`before` is the ensemble's own scatter, and `after` is what the correction is expected to leave."""

    frequencies_hz: Floats
    distances_km: Floats
    before: Scatter
    after: Scatter
    wanted: Scatter


def totals_figure(totals: Totals) -> Figure:
    """The standard deviation by frequency, then the correlation by distance at up to five frequencies."""
    shown = nearest_nodes(totals.frequencies_hz, _SHOWN_HZ)
    figure, grid = panels(len(shown) // 3 + 1, min(len(shown) + 1, 3))
    # Fixed margins, since finding them would add a tenth to the time of `calibrate`.
    width, height = figure.get_size_inches()
    figure.set_layout_engine(None)
    figure.subplots_adjust(0.75 / width, 0.95 / height, 1 - 0.15 / width, 1 - 0.35 / height, wspace=0.25, hspace=0.4)
    sd_axes, *other_axes = grid.flat
    curves = (
        (totals.before, {"label": "Before", "color": BEFORE}),
        (totals.after, {"label": "Expected after", "color": AFTER, "linewidth": 2.5}),
        (totals.wanted, {"label": "Wanted", "color": "black", "linestyle": "--"}),
    )
    for scatter, style in curves:
        sd_axes.semilogx(totals.frequencies_hz, scatter.sd, marker=".", **style)
        for axes, at in zip(other_axes, shown, strict=False):
            known = np.isfinite(scatter.correlation[:, at])
            axes.plot(totals.distances_km[known], scatter.correlation[known, at], **style)
    sd_axes.set(title="Within-event scatter", xlabel="Frequency (Hz)", ylabel="Standard deviation of ln EAS")
    sd_axes.xaxis.set_major_formatter("{x:g}")
    sd_axes.tick_params(which="minor", labelbottom=False)
    sd_axes.set_ylim(0, 1.1 * sd_axes.get_ylim()[1])
    for axes, at in zip(other_axes, shown, strict=False):
        axes.set(title=f"{totals.frequencies_hz[at]:g} Hz", xlabel="Distance (km)", ylabel="Correlation")
        axes.set(xlim=(0, None), ylim=(min(axes.get_ylim()[0], -0.05), 1))
    for axes in other_axes[len(shown) :]:
        axes.remove()
    shared_legend(figure)
    return figure


def totals_table(totals: Totals) -> str:
    """A row for each frequency, with the correlation at the distances nearest to 2, 10 and 40 km."""
    scatters = (totals.before, totals.after, totals.wanted)
    blocks = {"sd of ln EAS": [scatter.sd for scatter in scatters]}
    for distance_km in _TABLE_KM:
        at = int(np.abs(totals.distances_km - distance_km).argmin())
        blocks[f"correlation, {totals.distances_km[at]:.3g} km"] = [scatter.correlation[at] for scatter in scatters]
    lines = [
        " " * 7 + "".join(f"{title:>23}" for title in blocks),
        "     Hz" + "   before  after wanted" * len(blocks),
    ]
    for row, frequency_hz in enumerate(totals.frequencies_hz):
        cells = ["".join(f"{column[row]:7.2f}" for column in block) for block in blocks.values()]
        lines.append("  ".join([f"{frequency_hz:7.3g}", *cells]).replace("nan", "  -"))
    return "\n".join(lines)
