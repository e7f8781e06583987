"""The supports of a dense array: a table of name, east_m and north_m, or any station list."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import SpatialCorrError, error_at, warn
from ..geometry import to_local_m
from ..numerics import Floats
from ..reporting import brief
from .places import NAME_LABELS, read_names
from .stations import parse_stations
from .tables import Row, find_column, number_at, parse_table
from .text import decode, read_bytes, warn_of_guessed_names
from .units import parse_units

MAX_SUPPORTS = 200
MAX_SPAN_M = 20_000

_UNIT_ENDINGS = ("_m", "", "_km", "_cm", "_mm", "_ft", "_feet", "_in", "_metres", "_meters")
_EAST = tuple(word + ending for word in ("east", "easting", "x", "utm_e", "utm_x") for ending in _UNIT_ENDINGS)
_NORTH = tuple(word + ending for word in ("north", "northing", "y", "utm_n", "utm_y") for ending in _UNIT_ENDINGS)
_HEADINGS = "the headings name, east_m and north_m (or east_ft and north_ft)"


@brief
@dataclass(frozen=True, eq=False)
class Supports:
    """`positions_m` is (support, 2), east and north of `origin` (lon, lat), if the file gives one."""

    names: tuple[str, ...]
    positions_m: Floats
    origin: tuple[float, float] | None = None

    def offsets_m(self) -> Floats:
        """Where to draw the supports about an origin. Map coordinates, such as UTM, count from the first support."""
        if np.abs(self.positions_m).max(axis=1).min() <= MAX_SPAN_M:
            return self.positions_m
        warn(f"the supports' positions are map coordinates, so the origin is taken as that of support {self.names[0]}")
        return np.asarray(self.positions_m - self.positions_m[0])


def read_supports(path: Path) -> Supports:
    data = read_bytes(path)
    table = parse_table(decode(data, path), path, lambda labels: len(_columns(labels)) == 2, NAME_LABELS)
    if table.header is None:
        supports = _from_station_list(data, path)
    else:
        supports = _from_lengths(table.header, table.rows, path)
        warn_of_guessed_names(supports.names, data, path)
    if len(supports.names) > MAX_SUPPORTS:
        raise error_at(path, None, f"has more than the limit of {MAX_SUPPORTS} supports")
    if (span := np.ptp(supports.positions_m, axis=0).max()) > MAX_SPAN_M:
        cause = f"the supports span {span / 1000:.0f} km, and the limit is {MAX_SPAN_M / 1000:g} km"
        hint = f"Positions that are lengths need {_HEADINGS}. " if table.header is None else ""
        raise error_at(path, None, f"{cause}. {hint}For distant sites use apply")
    return supports


def _columns(labels: Sequence[str]) -> list[int]:
    return [at for aliases in (_EAST, _NORTH) if (at := find_column(labels, aliases)) is not None]


def _from_station_list(data: bytes, path: Path) -> Supports:
    try:
        stations = parse_stations(data, path)
        names = stations.required_names()
    except SpatialCorrError as error:
        raise SpatialCorrError(f"{error}. It was read as a station list, since it lacks {_HEADINGS}") from None
    origin = float(stations.lons[0]), float(stations.lats[0])
    return Supports(names, to_local_m(stations.lons, stations.lats, origin), origin)


def _from_lengths(header: Row, rows: list[Row], path: Path) -> Supports:
    line, labels = header
    name_at, columns = find_column(labels, NAME_LABELS), _columns(labels)
    if name_at is None or not rows:
        raise error_at(path, line, f"needs {_HEADINGS}, and one row for each support")
    positions = np.array([[number_at(row, at, labels[at], path) for at in columns] for row in rows])
    with_comma = [(number, cells[at]) for number, cells in rows for at in columns if "," in cells[at]]
    if with_comma and all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for _, cell in with_comma):
        number, cell = with_comma[0]
        raise error_at(path, number, f"the comma in {cell} could mark thousands or decimals. Remove it, or use a point")
    if 0 < np.ptp(positions, axis=0).max() < 0.05 and 1 < np.abs(positions).max() <= 360:
        raise error_at(path, line, "these positions look like degrees. If they are, head them lon and lat")
    scales = [_metres_in(labels[at], line, path) for at in columns]
    if scales[0] != scales[1]:
        raise error_at(path, line, f"{labels[columns[0]]!r} and {labels[columns[1]]!r} must name the same units")
    return Supports(read_names(rows, name_at, path), positions * scales)


def _metres_in(label: str, line: int, path: Path) -> float:
    """The size of the unit that a heading names, which is the metre if it names none."""
    bracketed = re.search(r"[(\[](.*?)[)\]]", label)
    ending = re.search(r"(km|cm|mm|ft|feet|(?<![a-z])in)\W*$", label.lower())
    stated = bracketed or ending
    units = parse_units(re.sub(r"(?i)utm|[,.]", "", stated[1]).strip() or "m" if stated else "m")
    if units is None or units.quantity != "displacement":
        raise error_at(path, line, f"the units of {label!r} are not known. Give positions in m, km, cm, mm, ft or in")
    return units.in_cm / 100
