"""The supports of a dense array: a table of name, east_m and north_m, or any station list."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import error_at
from ..geometry import to_local_m
from ..numerics import Floats
from .stations import NAME_LABELS, number_at, parse_stations, read_names
from .tables import find_column, parse_table
from .text import decode, read_bytes

MAX_SUPPORTS = 200
MAX_SPAN_M = 20_000

_EAST, _NORTH = ("east_m", "east", "easting", "x_m", "x"), ("north_m", "north", "northing", "y_m", "y")


@dataclass(frozen=True, eq=False)
class Supports:
    """`positions_m` is (support, 2), east and north of `origin` (lon, lat), if the file gives one."""

    names: tuple[str, ...]
    positions_m: Floats
    origin: tuple[float, float] | None = None


def read_supports(path: Path) -> Supports:
    def columns(labels: Sequence[str]) -> list[int]:
        return [at for aliases in (_EAST, _NORTH) if (at := find_column(labels, aliases)) is not None]

    data = read_bytes(path)
    table = parse_table(decode(data, path), path, lambda labels: len(columns(labels)) == 2)
    if table.header is None:
        stations = parse_stations(data, path)
        origin = float(stations.lons[0]), float(stations.lats[0])
        supports = Supports(stations.required_names(), to_local_m(stations.lons, stations.lats, origin), origin)
    else:
        line, labels = table.header
        name_at = find_column(labels, NAME_LABELS)
        if name_at is None or not table.rows:
            raise error_at(path, line, "needs the columns name, east_m and north_m, and one row for each support")
        if any(unit in labels[at].lower() for at in columns(labels) for unit in ("km", "ft", "feet", "mm", "cm")):
            raise error_at(path, line, "positions must be in metres")
        positions = [[number_at(row, at, labels[at], path) for at in columns(labels)] for row in table.rows]
        supports = Supports(read_names(table.rows, name_at, path), np.array(positions))
    if len(supports.names) > MAX_SUPPORTS:
        raise error_at(path, None, f"has more than the limit of {MAX_SUPPORTS} supports")
    if (span := np.ptp(supports.positions_m, axis=0).max()) > MAX_SPAN_M:
        cause = f"the supports span {span / 1000:.0f} km. Positions in metres need the headings name, east_m, north_m"
        raise error_at(path, None, f"{cause}; for distant sites use apply")
    return supports
