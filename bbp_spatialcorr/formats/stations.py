"""Station lists: BBP's `lon lat name ...`, a spreadsheet's named columns, or StationXML."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at, warn
from ..geometry import coordinate_problem, wrap_longitude
from ..numerics import Floats
from .tables import Row, Table, find_column, parse_table
from .text import GUESSED_ENCODING, decode, encoding_of, finite_number, one_line, read_bytes

MAX_STATIONS = 2_000_000

LON_LABELS = ("lon", "longitude", "long", "lng", "station_longitude", "station_lon", "site_lon", "lon_deg", "slon")
LAT_LABELS = ("lat", "latitude", "station_latitude", "station_lat", "site_lat", "lat_deg", "slat")
NAME_LABELS = (
    *("station_id", "station_code", "station", "name", "station_name", "sta", "stat", "code"),
    *("site_id", "site", "site_name", "support", "id"),
)


@dataclass(frozen=True, eq=False)
class Stations:
    """Positions in degrees, in the list's order. `names` is None for a list of bare positions."""

    lons: Floats
    lats: Floats
    names: tuple[str, ...] | None
    source: str = "the station list"

    def __len__(self) -> int:
        return len(self.lons)

    def required_names(self) -> tuple[str, ...]:
        if self.names is None:
            raise error_at(self.source, None, "has no station names. Add a third column, or one headed 'name'")
        return self.names

    def subset(self, rows: Sequence[int]) -> Stations:
        """These rows of the list, in the order given."""
        names = None if self.names is None else tuple(self.names[row] for row in rows)
        return replace(self, lons=self.lons[list(rows)], lats=self.lats[list(rows)], names=names)

    def places(self) -> list[tuple[str, float, float]]:
        """Each station's name, longitude and latitude."""
        return list(zip(self.required_names(), self.lons.tolist(), self.lats.tolist(), strict=True))


def read_stations(path: str | os.PathLike[str]) -> Stations:
    """Read and check a station list."""
    return parse_stations(read_bytes(Path(path)), path)


def parse_stations(data: bytes, source: object) -> Stations:
    text = decode(data, source)
    if "FDSNStationXML" in text[:2000]:
        return stations_from_inventory(parse_inventory(data, source), source)
    if text.count("\n") > MAX_STATIONS + 10_000:
        raise error_at(source, None, f"has more than the limit of {MAX_STATIONS:,} stations")
    table = parse_table(text, source, lambda labels: None not in _position_columns(labels))
    if not table.rows:
        raise error_at(source, None, "lists no stations. Each line should read: longitude latitude name")
    if table.header:
        lon_at, lat_at = _position_columns(table.header[1])
        name_at = find_column(table.header[1], NAME_LABELS)
    else:
        lon_at, lat_at, name_at = 0, 1, 2 if any(len(cells) > 2 for _, cells in table.rows) else None
    assert lon_at is not None and lat_at is not None
    positions = np.array([read_position(row, lon_at, lat_at, source) for row in table.rows])
    if not table.header:
        _check_comment_agrees(table, positions, source)
    names = None if name_at is None else read_names(table.rows, name_at, source)
    if (accented := [name for name in names or () if not name.isascii()]) and encoding_of(data) == GUESSED_ENCODING:
        warn(f"{source} is not UTF-8, so names such as {accented[0]!r} are a guess. If wrong, save it as UTF-8")
    return Stations(wrap_longitude(positions[:, 0]), positions[:, 1], names, str(source))


def _position_columns(labels: Sequence[str]) -> tuple[int | None, int | None]:
    return find_column(labels, LON_LABELS), find_column(labels, LAT_LABELS)


def _check_comment_agrees(table: Table, positions: Floats, source: object) -> None:
    """Within 90° of Greenwich a swap shows only in the comment over the columns."""
    if table.last_comment and np.abs(positions[:, 0]).max() <= 90:
        line, labels = table.last_comment
        if _position_columns(labels) == (1, 0):
            cause = "this comment puts latitude first, but a list with no heading row is read longitude first"
            raise error_at(source, line, f"{cause}. If they are swapped, remove the '#' to make it the heading")


def cell_at(row: Row, column: int, what: str, source: object) -> str:
    line, cells = row
    if column >= len(cells) or not cells[column]:
        raise error_at(source, line, f"the {what} (column {column + 1}) is missing")
    return cells[column]


def number_at(row: Row, column: int, what: str, source: object) -> float:
    return finite_number(cell_at(row, column, what, source), what, source, row[0])


def read_position(row: Row, lon_at: int, lat_at: int, source: object) -> tuple[float, float]:
    lon, lat = number_at(row, lon_at, "longitude", source), number_at(row, lat_at, "latitude", source)
    if problem := coordinate_problem(lon, lat):
        raise error_at(source, row[0], problem)
    return lon, lat


def read_names(rows: Sequence[Row], column: int, source: object) -> tuple[str, ...]:
    """A column of names that are distinct and fit to be part of a file name."""
    lines: dict[str, int] = {}
    for row in rows:
        name = cell_at(row, column, "station name", source)
        if "/" in name or "\\" in name or not name.strip(".") or not name.isprintable() or len(name) > 200:
            cause = f"station name {name[:40]!r} cannot be part of a file name, or would lead out of the folder"
            raise error_at(source, row[0], cause)
        if lines.setdefault(name, row[0]) != row[0]:
            raise error_at(source, row[0], f"station name {name!r} is repeated from line {lines[name]}")
    return tuple(lines)


def parse_inventory(data: bytes, source: object) -> Any:
    import obspy

    try:
        return obspy.read_inventory(io.BytesIO(data), format="STATIONXML")
    except Exception as error:  # ObsPy lets each parser's own errors through
        raise error_at(source, None, f"is not readable StationXML ({error})") from None


def stations_from_inventory(inventory: Any, source: object = "the inventory") -> Stations:
    """Stations are named by their code, or NETWORK.CODE where two networks share a code."""
    places: dict[tuple[str, str], tuple[float, float]] = {}
    networks: dict[str, set[str]] = {}
    for network in inventory:
        for station in network:
            place = (float(station.longitude), float(station.latitude))
            networks.setdefault(station.code, set()).add(network.code)
            if places.setdefault((network.code, station.code), place) != place:
                cause = f"{network.code}.{station.code} has epochs at different positions"
                raise error_at(source, None, f"{cause}. Keep one, as with Inventory.select(time=...)")
    if not places:
        raise error_at(source, None, "lists no stations")
    names = tuple(code if len(networks[code]) == 1 else f"{network}.{code}" for network, code in places)
    lons, lats = np.array(list(places.values())).T
    return Stations(wrap_longitude(lons), lats, names, str(source))


def format_stations(stations: Stations, comments: Sequence[str] = ()) -> bytes:
    """A list in BBP's format."""
    lines = [f"# {one_line(comment)}" for comment in (*comments, "lon lat name")]
    for name, lon, lat in stations.places():
        cell = f'"{name}"' if " " in name else name
        lines.append(f"{round(lon, 9)!r} {round(lat, 9)!r} {cell}")
    return "\n".join([*lines, ""]).encode()
