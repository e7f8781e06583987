"""An export's fields as an xarray, with no file."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..ensemble.measuring import FEWER
from ..errors import optional_module
from ..execution.limits import check_memory
from ..formats import openquake
from ..numerics import Floats
from .fields import Shaking


def labelled(shaking: Shaking, fields: Callable[[], Iterable[Floats]]) -> Any:
    """A DataArray by event, site and measure. The coordinate `units` goes with the measures."""
    xarray = optional_module("xarray", "to_xarray")
    events = shaking.events
    entries = shaking.sites.entries
    columns = [(column.measure, column.at) for column in shaking.selection.columns]
    shape = len(events), len(entries), len(columns)
    check_memory(8.0 * np.prod(shape, dtype=float), f"{len(events):,} events at {len(entries):,} sites", FEWER)
    values = np.empty(shape)
    for row, field in zip(values, fields(), strict=True):
        row[:] = openquake.in_engine_units(field, columns)[shaking.sites.site_of]
    coordinates: dict[str, Any] = {
        "event": [event.name for event in events],
        "simulation": ("event", [event.simulation for event in events]),
        "site": list(entries.required_names()),
        "lon": ("site", entries.lons, {"units": "degrees_east"}),
        "lat": ("site", entries.lats, {"units": "degrees_north"}),
        "measure": [openquake.label(*column) for column in columns],
        "units": ("measure", [openquake.MEASURES[measure][1] for measure, _ in columns]),
    }
    if entries.vs30_m_s is not None:
        coordinates["vs30"] = ("site", entries.vs30_m_s, {"units": "m/s"})
    if shaking.catalogue:
        coordinates["year"] = ("event", list(shaking.catalogue.event_years()))
    attributes = {"seed": shaking.options.seed} if shaking.is_drawn else {}
    return xarray.DataArray(values, coordinates, ("event", "site", "measure"), "shaking", attributes)
