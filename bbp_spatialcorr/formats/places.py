"""The columns that say where a row of a table is, and what it is called."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ..errors import error_at, warn
from ..geometry import coordinate_problem
from .tables import Row, Table, cell_at, column_key, find_column, number_at
from .text import plain_name, to_number

_OF_A_STATION = ("", "station_", "site_", "sta_", "st_", "s")
_IN_DEGREES = ("", "_deg", "_dd", "_wgs84")


def _labels(*words: str) -> tuple[str, ...]:
    return tuple(f"{start}{word}{end}" for start in _OF_A_STATION for end in _IN_DEGREES for word in words)


LON_LABELS = (*_labels("lon", "longitude", "long", "lng"), "stlo", "lon_e", "longitud", "longitudine")
LAT_LABELS = (*_labels("lat", "latitude"), "stla", "lat_n", "latitud", "latitudine")
NAME_LABELS = (
    *("station_id", "station_code", "station", "name", "station_name", "sta", "stat", "kstnm", "stnm", "code"),
    *("custom_site_id", "site_id", "site", "site_name", "support", "id"),
)

_KNOWN_HEADINGS = "lon, longitude or stlo; lat, latitude or stla; and name, station, site_id or kstnm"
_LENGTH_UNITS = re.compile(r"(?<![a-z])(k?m|ft|feet|(kilo)?met(er|re)s?|utm|easting|northing)(?![a-z])", re.IGNORECASE)
_POSITION_KEYS = {"x", "y", *map(column_key, LON_LABELS + LAT_LABELS)}
_WEST_OR_SOUTH = re.compile(r"[(\[]\W*(deg[a-z]*)?[\W_]*(w|west|s|south)\W*[)\]]", re.IGNORECASE)


def position_columns(labels: Sequence[str]) -> tuple[int | None, int | None]:
    return find_column(labels, LON_LABELS), find_column(labels, LAT_LABELS)


def check_degrees(heading: Row, source: object) -> None:
    """Refuse a heading that says the positions are anything but degrees east and north."""
    line, labels = heading
    columns = position_columns(labels)
    for label in labels[:2] if None in columns else [labels[at or 0] for at in columns]:
        if _LENGTH_UNITS.search(label):
            cause = f"{label!r} is a length, but positions must be longitude and latitude in degrees. Convert them"
            raise error_at(source, line, cause)
        if re.search(r"[(\[]\W*rad", label, re.IGNORECASE):
            raise error_at(source, line, f"{label!r} is in radians, but positions must be in degrees. Convert them")
        if _WEST_OR_SOUTH.search(label):
            raise error_at(source, line, f"{label!r} must be given east or north instead, with a minus sign if need be")


def unheaded_rows(table: Table, source: object) -> tuple[list[Row], int, int]:
    """The rows of a list with no known heading, and the columns of longitude and latitude.

    Longitude comes first, as in BBP, unless something above the rows puts that in doubt.
    """
    rows = _without_count(table.rows, source)
    if not rows:
        return rows, 0, 1
    if table.last_comment:
        line, labels = table.last_comment
        lon_at, lat_at = position_columns(labels)
        keys = [column_key(label) for label in labels[:2]]
        if len(keys) == 2 and (set(keys) <= _POSITION_KEYS or all(map(_LENGTH_UNITS.search, labels[:2]))):
            check_degrees(table.last_comment, source)
        if set(keys) == {"x", "y"} and (length := re.search(r"\bin (k?m)\b|\((km)\)", " ".join(labels))):
            check_degrees((line, [length[0]]), source)
        if lon_at is not None and lat_at is not None and lon_at < lat_at:
            return rows, 0, 1
        says_latitude_first = (lon_at is not None and lat_at is not None) or keys in (["y", "x"], ["north", "east"])
        if says_latitude_first and not _must_be_longitude(rows, 0):
            if _must_be_longitude(rows, 1):
                return rows, 1, 0
            cause = "this comment puts latitude first, but a list with no heading row is read longitude first"
            raise error_at(source, line, f"{cause}. Put the row 'lat lon name' or 'lon lat name' in its place")
    if table.title:
        line, labels = table.title
        is_heading = len(labels) == len(rows[0][1]) or (len(labels) > 1 and table.delimiter != " ")
        if is_heading:
            check_degrees(table.title, source)
        if _must_be_longitude(rows, 0):
            return rows, 0, 1
        if is_heading:
            cause = f"the headings {', '.join(labels)[:80]} are not known. Use {_KNOWN_HEADINGS}"
            raise error_at(source, line, f"{cause}. If the line is a title, start it with '#'")
        warn(f"{source}, line {line}: this is taken as a title, so the first column is read as longitude")
    return rows, 0, 1


def _must_be_longitude(rows: list[Row], column: int) -> bool:
    """Whether a column goes beyond 90, and is not all whole numbers, as a running count would be."""
    values = [to_number(cells[column]) or 0.0 for _, cells in rows if len(cells) > column]
    return any(abs(value) > 90 for value in values) and any(value % 1 or value < 0 for value in values)


def _without_count(rows: list[Row], source: object) -> list[Row]:
    """Some lists open with their number of stations."""
    cells = [cell for cell in rows[0][1] if cell] if rows else []
    if len(cells) != 1 or not re.fullmatch(r"\d{1,9}", cells[0], re.ASCII):
        return rows
    if int(cells[0]) != len(rows) - 1:
        cause = f"states {cells[0]} stations, but {len(rows) - 1} follow. The list is truncated or was edited"
        raise error_at(source, rows[0][0], cause)
    return rows[1:]


def read_position(row: Row, lon_at: int, lat_at: int, source: object) -> tuple[float, float]:
    lon, lat = number_at(row, lon_at, "longitude", source), number_at(row, lat_at, "latitude", source)
    if problem := coordinate_problem(lon, lat):
        raise error_at(source, row[0], problem)
    return lon, lat


def read_name(row: Row, column: int, source: object) -> str:
    """A name that is fit to be part of a file name."""
    name = plain_name(cell_at(row, column, "station name", source))
    if "/" in name or "\\" in name or not name.strip(".") or not name.isprintable() or len(name) > 200:
        cause = f"station name {name[:40]!r} cannot be part of a file name, or would lead out of the folder"
        raise error_at(source, row[0], cause)
    return name


def read_names(rows: Sequence[Row], column: int, source: object) -> tuple[str, ...]:
    """A column of names, which must all differ."""
    lines: dict[str, int] = {}
    for row in rows:
        name = read_name(row, column, source)
        if lines.setdefault(name, row[0]) != row[0]:
            raise error_at(source, row[0], f"station name {name!r} is repeated from line {lines[name]}")
    return tuple(lines)
