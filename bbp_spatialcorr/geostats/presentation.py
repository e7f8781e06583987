"""Semivariograms and fits as tables and figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..formats.csv_output import format_csv
from ..models.coregionalization import AXIS_UNITS, exponential_kernel
from ..models.files import load_model
from ..models.range_line import RangeLineModel
from ..numerics import Floats, nearest_nodes
from ..plotting import COLOURS, panels, shared_legend
from .adjustment import Adjustment
from .goulard_voltz import Fit
from .semivariogram import Semivariogram

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALL_EVENTS = "all events"
SHORTFALL_KM = (2, 10, 40)


def semivariogram_table(groups: Mapping[str, Semivariogram]) -> bytes:
    rows = []
    for label, data in groups.items():
        low, high = np.full((2, *data.gamma.shape), np.nan) if data.band is None else data.band
        for i, j in zip(*np.triu_indices(len(data.nodes)), strict=True):
            columns = [data.centres_km, *(each[:, i, j] for each in (data.pairs, data.gamma, low, high))]
            rows += [[label, data.nodes[i], data.nodes[j], *row] for row in zip(*columns, strict=True)]
    node = {"frequency": "frequency_{}_hz", "period": "period_{}_s"}[groups[ALL_EVENTS].axis]
    return format_csv(["events", node.format(1), node.format(2), "distance_km", "pairs", "gamma", "low", "high"], rows)


def _draw_data(axes: Any, groups: Mapping[str, Semivariogram], i: int, j: int, sill: float = 1.0) -> None:
    for (label, data), colour, marker in zip(groups.items(), COLOURS, "os^vD<>", strict=False):
        axes.plot(data.centres_km, data.gamma[:, i, j] / sill, marker, color=colour, markersize=3, label=label)
        if data.band is not None and label == ALL_EVENTS:
            style = {"color": colour, "alpha": 0.2, "linewidth": 0, "label": "95%, resampling events"}
            axes.fill_between(data.centres_km, *data.band[:, :, i, j] / sill, **style)
    unit = AXIS_UNITS[data.axis]
    title = f"{data.nodes[i]:g} {unit}" + (f" with {data.nodes[j]:g} {unit}" if i != j else "")
    axes.set(title=title, xlabel="Distance (km)", ylabel="Semivariogram")


def fit_figure(fit: Fit, groups: Mapping[str, Semivariogram]) -> Figure:
    """Data against fit, as in the paper's Figure 2, with any magnitude bins as in its Figure 11."""
    shown = nearest_nodes(fit.data.nodes, (0.2, 1, 3, 10) if fit.data.axis == "frequency" else (0.1, 0.3, 1, 3))
    figure, grid = panels(len(shown), len(shown), (3.2, 2.5) if len(shown) > 1 else (7, 4.5), sharey=True)
    dense = np.linspace(0.01, fit.data.centres_km[-1], 200)
    curves = fit.gamma(dense)
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        _draw_data(axes, groups, shown[row], shown[column])
        axes.plot(dense, curves[:, shown[row], shown[column]], "k", label="Fit")
    shared_legend(figure)
    return figure


def range_figure(groups: Mapping[str, Semivariogram], sills: Floats, ranges_km: Floats, line: RangeLineModel) -> Figure:
    data = groups[ALL_EVENTS]
    shown = nearest_nodes(data.nodes, (0.1, 0.3, 1, 3, 10))
    figure, grid = panels(len(shown) // 3 + 1, min(len(shown) + 1, 3))
    for axes, node in zip(grid.flat, shown, strict=False):
        reach = min(3 * ranges_km.max(), data.centres_km[-1])
        dense = np.linspace(0, reach, 200)
        _draw_data(axes, groups, node, node, sills[node])
        axes.plot(dense, 1 - exponential_kernel(dense, ranges_km[node]), "k", label="Fit")
        axes.set(xlim=(0, reach), ylim=(0, 1.6))
    last, *unused = grid.flat[len(shown) :]
    last.plot(data.nodes if data.axis == "period" else 1 / data.nodes, ranges_km, "kD", markersize=4, label="Range")
    last.plot(line.nodes, line.range_km(line.nodes), "k")
    published = load_model("esposito_iervolino")
    assert isinstance(published, RangeLineModel)
    last.plot(
        published.nodes, published.range_km(published.nodes), "--", color=COLOURS[1], label="Esposito & Iervolino"
    )
    last.set(title="Range by period", xlabel="Period (s)", ylabel="Range (km)", ylim=(0, None))
    for axes in unused:
        axes.remove()
    shared_legend(figure)
    return figure


def adjustment_columns(adjustment: Adjustment) -> dict[str, Floats]:
    """What the adjustment reaches, beside the target, at each frequency."""
    assert adjustment.model.sigma is not None
    columns = {
        "frequency_hz": adjustment.model.nodes,
        "inherent_sigma": adjustment.sigma(adjustment.inherent.structures),
        "applied_sigma": adjustment.model.sigma,
        "total_sigma": adjustment.sigma(adjustment.total),
        "target_sigma": adjustment.sigma(adjustment.wanted),
    }
    for distance in SHORTFALL_KM:
        columns[f"total_corr_{distance}km"] = adjustment.correlation(adjustment.total, distance)
        columns[f"target_corr_{distance}km"] = adjustment.correlation(adjustment.wanted, distance)
    return columns


def shortfalls(adjustment: Adjustment) -> list[str]:
    """Where the ensemble already exceeds the target, so that adding cannot reach it."""
    columns, nodes = adjustment_columns(adjustment), adjustment.model.nodes
    notes = []
    excess = columns["total_sigma"] / columns["target_sigma"] - 1
    if excess.max() > 0.05:
        notes.append(
            f"the ensemble's own scatter leaves total sigma over 5% above the target at {(excess > 0.05).sum()} of "
            f"{len(nodes)} frequencies; by {excess.max():.0%} at {nodes[excess.argmax()]:g} Hz"
        )
    if nothing := int((columns["applied_sigma"] == 0).sum()):
        notes.append(f"nothing is added at {nothing} frequencies, where the ensemble's sigma exceeds the target")
    for distance in SHORTFALL_KM:
        miss = columns[f"total_corr_{distance}km"] - columns[f"target_corr_{distance}km"]
        if abs(miss[worst := np.abs(miss).argmax()]) > 0.05:
            notes.append(
                f"the correlation at {distance} km misses the target by {miss[worst]:+.2f} at {nodes[worst]:g} Hz"
            )
    return notes
