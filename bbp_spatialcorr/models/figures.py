"""A model as text and as a picture."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..numerics import nearest_nodes
from ..plotting import COLOURS, literal, panels, shared_legend
from .coregionalization import AXIS_UNITS, CoregionalizationModel
from .files import Model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PAPERS_NODES = (0.1, 0.2, 0.5, 1, 2, 5)  # the frequencies in Hz that its figures show


def describe(model: Model) -> str:
    unit = AXIS_UNITS[model.axis]
    columns = {f"{model.axis} ({unit})": model.nodes}
    if isinstance(model, CoregionalizationModel):
        for range_km, matrix in zip(model.ranges_km, model.matrices, strict=True):
            columns[f"share at {range_km:g} km"] = np.diag(matrix)
        columns["nugget"] = np.diag(model.nugget)
        if model.sigma is not None:
            columns["sigma"] = model.sigma
    else:
        columns["range (km)"] = model.range_km(model.nodes)
    columns["0.5 at (km)"] = model.half_distance_km()
    title = f"{model.name}: correlation of {model.measure}, {model.nodes[0]:g} to {model.nodes[-1]:g} {unit}"
    table = ["".join(f"{label:>18}" for label in columns)]
    table += ["".join(f"{value:18.3g}" for value in row) for row in zip(*columns.values(), strict=True)]
    key = ["The last column is the distance at which the correlation between two stations falls to 0.5."]
    if isinstance(model, CoregionalizationModel):
        key.insert(
            0, "A share is the part of the variance with that range. The nugget is the part that no stations share."
        )
    return "\n".join([*filter(None, [title, model.citation, model.credit]), "", *table, "", *key])


def model_figure(model: Model) -> Figure:
    """The content of Figures 3, 4 and 5 of Wang, Olsen & Day (2021)."""
    unit = AXIS_UNITS[model.axis]
    label = f"{model.axis.capitalize()} ({unit})"
    shown = model.nodes[nearest_nodes(model.nodes, _PAPERS_NODES)]
    joint = isinstance(model, CoregionalizationModel)
    figure, grid = panels(*((3, 3) if joint else (1, 2)))
    figure.suptitle(literal(f"{model.name} ({model.measure})"))
    same, half, *others = grid.flat
    distance = np.linspace(0, 100, 401)
    for colour, node in zip(COLOURS, shown, strict=False):
        same.plot(distance, model.correlation(node, node, distance, False), color=colour, label=f"{node:g} {unit}")
    same.set(title=f"Same {model.axis} at both stations", xlabel="Distance (km)", ylabel="Correlation")
    half.semilogx(model.nodes, model.half_distance_km(), "o-", color="black", markersize=3)
    half.set(title="Where correlation falls to 0.5", xlabel=label, ylabel="Distance (km)", ylim=(0, None))
    if joint:
        across, *pairs = others
        dense = np.geomspace(model.nodes[0], model.nodes[-1], 400)
        for colour, node in zip(COLOURS, shown, strict=False):
            across.semilogx(dense, model.correlation(node, dense, 0), color=colour)
        across.set(title=f"One station, with each {model.axis}", xlabel=label, ylabel="Correlation")
        for axes, first in zip(pairs, shown, strict=False):
            for colour, second in zip(COLOURS, shown, strict=False):
                axes.plot(distance, model.correlation(first, second, distance, False), color=colour)
            axes.set(title=f"{first:g} {unit} with each {model.axis}", xlabel="Distance (km)")
            axes.set(ylabel="Correlation", ylim=(-0.1, 1))
        for axes in pairs[len(shown) :]:
            axes.remove()
    shared_legend(figure)  # a colour means the same node in every panel
    return figure
