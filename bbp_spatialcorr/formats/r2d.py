"""An event grid as NHERI SimCenter's R2D reads it: a file for each site, of measures or of records.

R2D splits names at a lower-case x, so files are named by number and never after a station.
"""

from __future__ import annotations

import json
from collections.abc import Sequence

from ..numerics import Floats
from .csv_output import format_csv

GRID_NAME = "EventGrid.csv"
RECORD_COLUMNS = ("TH_file", "factor")
RECORD_UNITS = {"TH_file": "g"}
G_CM_S2 = 980.665  # R2D's own

# For each measure: R2D's name, and its word for the measure's unit.
MEASURES = {"pga": ("PGA", "g"), "pgv": ("PGV", "cmps"), "rotd50": ("SA", "g")}


def label(measure: str, period_s: float | None) -> str:
    name = MEASURES[measure][0]
    return name if period_s is None else f"{name}_{float(period_s)!r}"


def site_file(site: int) -> str:
    return f"s{site}.csv"


def record_name(site: int, event: int) -> str:
    """As a site's file lists it. The record's own file adds .json."""
    return f"s{site}_r{event}"


def format_grid(positions: Sequence[tuple[float, float]]) -> bytes:
    rows = ([site_file(site), *place] for site, place in enumerate(positions))
    return format_csv(["GP_file", "Longitude", "Latitude"], rows)


def format_samples(north_east_cm_s2: Floats, dt_s: float) -> bytes:
    """All of a record but its name: horizontal acceleration in g, to seven digits. R2D's x is east."""
    north, east = (",".join(["%.7g"] * len(row)) % tuple(row.tolist()) for row in north_east_cm_s2 / G_CM_S2)
    return f'"dT": {dt_s:.10g}, "data_x": [{east}], "data_y": [{north}]'.encode()


def format_record(name: str, samples: bytes) -> bytes:
    return b'{"name": "%s", %s}\n' % (name.encode(), samples)


def settings_advice(events: int, units: dict[str, str]) -> str:
    return (
        f"To keep the correlation, set R2D's nearest-neighbour mapping to neighbors = 1 and samples = {events}.\n"
        f"For Pelicun, R2D's next stage, set coupled_EDP = true and Realizations = {events}, or a multiple.\n"
        f"Give it these units (RegionalEvent.units): {json.dumps(units)}"
    )
