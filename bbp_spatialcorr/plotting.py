"""The look shared by all figures. Nothing here needs a display or changes pyplot's state."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING, Any

import numpy as np

from .numerics import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under colour-blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BEFORE, AFTER, TOTAL = COLOURS[:3]
DIVERGING = "RdBu_r"


def panels(rows: int, columns: int, size: tuple[float, float] = (4.0, 3.2), **shared: Any) -> tuple[Figure, Any]:
    """A figure and its (rows, columns) array of axes; `size` is that of one panel, in inches."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **shared)
    for axes in grid.flat:
        axes.grid(color="0.9", linewidth=0.6)
        axes.set_axisbelow(True)
    return figure, grid


def shared_legend(figure: Figure) -> None:
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 4), frameon=False)


def literal(text: str) -> str:
    """Users' text, kept from being typeset as mathematics."""
    return text.replace("$", r"\$")


def map_axes(axes: Any, lons: Floats, lats: Floats) -> Floats:
    """Label and scale `axes` as a map. Returns longitudes with no jump at the 180th meridian."""
    axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
    axes.set_aspect(1 / max(np.cos(np.radians(lats.mean())), 0.05), adjustable="datalim")
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=5)
    return lons % 360 if np.ptp(lons) > 180 else lons


def to_png(figure: Figure) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    buffer, figure.dpi = io.BytesIO(), 110
    canvas: Any = FigureCanvasAgg(figure)
    canvas.print_png(buffer, metadata={"Software": None})  # savefig would draw it twice
    return buffer.getvalue()
