"""A list of places as columns of text, whatever format held it, and which of them give a row's position and name."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import SpatialCorrError, error_at, warn
from ..geometry import coordinate_problem
from ..numerics import Floats
from .tables import Row, Table, column_key, find_column, number_at, refuse_empty_column
from .text import as_typed, finite_number, plain_name, to_number, to_numbers

_NULLS = {"None", "nan", "<NA>"}  # as Python, NumPy and pandas print them
FindPositions = Callable[[Sequence[str]], tuple[int | None, int | None]]  # the columns of lon and lat, by their labels

_OF_A_STATION = ("", "station_", "site_", "sta_", "st_", "s")
_OF_A_BUILDING = "building|bldg|asset|structure|centroid|cent(er|re)?|point|coord|location|loc|geo|gps|dec(imal)?|wgs84"
_IN_DEGREES = ("", "_deg", "_degrees", "_dd", "_wgs84")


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
_SAME_PLACE_DEGREES = 0.001
# Labels for what a format keeps beside its columns.
FEATURE_ID, INDEX, ROW_NUMBER = "the feature's id", "the table's index", "the row's number"

_THINGS = ("asset", "building", "bldg", "bldng", "bld", "build", "structure", "struct", "facility", "house", "property")
_IDS = ("id", "uid", "identifier", "ref", "reference", "key")
ID_LABELS = (
    *("id", *(thing + word for thing in _THINGS for word in _IDS), *(f"id{thing}" for thing in _THINGS)),
    *("building_i", "structurei"),  # as a shapefile cuts them
    *("fd_id", FEATURE_ID),  # the first is that of the National Structure Inventory
)

# These patterns match a label's `column_key`, and the best comes first.
_NAMES = tuple(map(column_key, NAME_LABELS))
_LIKELY = (
    *(column_key(INDEX), "stationid", "stationcode", "station", "customsiteid", "siteid"),
    *("(unique|parcel|osm|loc|location|record)(id|ref)|u?uid|identifier|ubid|bin|apn|locnumber", *_NAMES),
)
_LAST = (
    f"({'|'.join(_THINGS)}|site|parcel|bridge)(no|nr|num|number|name|code)?",
    "ref|reference|key|label|tag|no|nr|ident|uprn|egid|bbl",
    "globalid|guid",
    "objectid|oid|gid|ogcfid|fid",
)
_THE_WORD_ID = re.compile(r"(?<![A-Za-z])(?i:id)(?![a-z])|[a-z]I[Dd](?![a-z])")


@dataclass(frozen=True, eq=False)
class Columns:
    """Rows count from 0. An inventory has dozens of columns, so each is made only when it is asked for."""

    source: object
    labels: Sequence[str]
    count: int
    cells: Callable[[int], list[str]]  # of a column, with "" for what is missing
    place: Callable[[int], str]  # of a row in its file, such as "line 3" or "feature 2"
    is_table: bool = False  # in which users can count the columns

    def where(self, row: int) -> str:
        return f"{self.source}, {self.place(row)}"

    def error(self, row: int, cause: str) -> SpatialCorrError:
        return error_at(self.where(row), None, cause)

    def missing(self, row: int, column: int, what: str) -> SpatialCorrError:
        which = f"column {column + 1}" if self.is_table else repr(self.labels[column])
        return self.error(row, f"the {what} ({which}) is missing")


@dataclass(frozen=True, eq=False)
class Listing:
    """Rows whose positions have been found and checked."""

    columns: Columns
    lons: Floats
    lats: Floats
    other_files: tuple[Path, ...] = ()  # that were read besides the source


def columns_of_rows(rows: Sequence[Row], labels: Sequence[str], source: object) -> Columns:
    def cells(at: int) -> list[str]:
        return [row[at] if at < len(row) else "" for _, row in rows]

    return Columns(source, labels, len(rows), cells, lambda row: f"line {rows[row][0]}", is_table=True)


def columns_of_records(records: Sequence[Mapping[str, Any]], source: object, place: Callable[[int], str]) -> Columns:
    """From the attributes of XML or the properties of JSON, which may differ from one record to the next."""
    labels = list(dict.fromkeys(itertools.chain.from_iterable(records)))
    return Columns(source, labels, len(records), lambda at: as_cells([each.get(labels[at]) for each in records]), place)


def as_cells(values: Sequence[object]) -> list[str]:
    if set(map(type, values)) <= {int, float, type(None)}:
        return ["" if cell in _NULLS else cell for cell in map(repr, values)]
    return [value.strip() if isinstance(value, str) else _as_cell(value) for value in values]


def _as_cell(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    text = "[...]" if isinstance(value, list | dict) else str(value)
    return "" if text in _NULLS else text


def position_columns(labels: Sequence[str]) -> tuple[int | None, int | None]:
    return find_column(labels, LON_LABELS), find_column(labels, LAT_LABELS)


def building_position_columns(labels: Sequence[str]) -> tuple[int | None, int | None]:
    """An inventory may also have such labels as centroid_lon, or the x and y of the National Structure Inventory."""

    def first(words: str) -> int | None:
        pattern = f"({_OF_A_BUILDING})?({words})(coord(inate)?|dd|deg|wgs84|centroid)?"
        return next((at for at, label in enumerate(labels) if re.fullmatch(pattern, column_key(label))), None)

    columns = position_columns(labels)
    if None in columns:
        columns = first("lon|long|longitude|lng"), first("lat|latitude")
    if None in columns:
        columns = first("x"), first("y")
    return columns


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


def unheaded_rows(table: Table, source: object) -> tuple[list[Row], bool]:
    """The rows of a list with no known heading, and whether longitude comes before latitude.

    It does, as in BBP, unless something above the rows puts that in doubt.
    """
    rows = _without_count(table.rows, source)
    if not rows:
        return rows, True
    if table.last_comment:
        line, labels = table.last_comment
        lon_at, lat_at = position_columns(labels)
        keys = [column_key(label) for label in labels[:2]]
        if len(keys) == 2 and (set(keys) <= _POSITION_KEYS or all(map(_LENGTH_UNITS.search, labels[:2]))):
            check_degrees(table.last_comment, source)
        if set(keys) == {"x", "y"} and (length := re.search(r"\bin (k?m)\b|\((km)\)", " ".join(labels))):
            check_degrees((line, [length[0]]), source)
        if lon_at is not None and lat_at is not None and lon_at < lat_at:
            return rows, True
        says_latitude_first = (lon_at is not None and lat_at is not None) or keys in (["y", "x"], ["north", "east"])
        if says_latitude_first and not _must_be_longitude(rows, 0):
            if _must_be_longitude(rows, 1):
                return rows, False
            cause = "this comment puts latitude first, but a list with no heading row is read longitude first"
            raise error_at(source, line, f"{cause}. Put the row 'lat lon name' or 'lon lat name' in its place")
    if table.title:
        line, labels = table.title
        is_heading = len(labels) == len(rows[0][1]) or (len(labels) > 1 and table.delimiter != " ")
        if is_heading:
            check_degrees(table.title, source)
        if _must_be_longitude(rows, 0):
            return rows, True
        if is_heading:
            cause = f"the headings {', '.join(labels)[:80]} are not known. Use {_KNOWN_HEADINGS}"
            raise error_at(source, line, f"{cause}. If the line is a title, start it with '#'")
        warn(f"{source}, line {line}: this is taken as a title, so the first column is read as longitude")
    return rows, True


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


def are_degrees(lons: Floats, lats: Floats) -> NDArray[np.bool_]:
    return (lons >= -180) & (lons <= 360) & (np.abs(lats) <= 90)


def listing_of(columns: Columns, lon_at: int, lat_at: int) -> Listing:
    """With the positions in these two columns."""
    cells = columns.cells(lon_at), columns.cells(lat_at)
    lons, lats = map(to_numbers, cells)
    if len(rows := np.flatnonzero(~are_degrees(lons, lats))):
        row = int(rows[0])
        for what, at, column in zip(("longitude", "latitude"), (lon_at, lat_at), cells, strict=True):
            if not column[row]:
                refuse_empty_column(column, columns.labels[at], columns.source)
                raise columns.missing(row, at, what)
            finite_number(as_typed(column[row]).strip(), what, columns.where(row), None)
        raise columns.error(row, f"{coordinate_problem(lons[row], lats[row])}")
    return Listing(columns, lons, lats)


def warn_of_rival_positions(listing: Listing, lon_at: int, lat_at: int) -> None:
    """A table that was joined from two may have a second position in each row."""
    columns = listing.columns
    for used, known, values in (lon_at, LON_LABELS, listing.lons), (lat_at, LAT_LABELS, listing.lats):
        for at, label in enumerate(columns.labels):
            if at == used or find_column([label], known) is None:
                continue
            if len(rows := np.flatnonzero(np.abs(to_numbers(columns.cells(at)) - values) > _SAME_PLACE_DEGREES)):
                which = f"{columns.labels[used]!r} (column {used + 1}) and {label!r} (column {at + 1})"
                warn(f"{columns.where(int(rows[0]))}: {which} give different positions. The first of these is used")
                return


def qualified_codes(networks: Sequence[str], codes: Sequence[str]) -> list[str]:
    """Stations go by their code, or NETWORK.CODE where two networks share a code."""
    pairs = list(zip(networks, codes, strict=True))
    counts = Counter(code for _, code in set(pairs))
    return [f"{network}.{code}" if counts[code] > 1 and code else code for network, code in pairs]


def read_name(row: Row, column: int, source: object) -> str:
    return read_names([row], column, source)[0]


def read_names(rows: Sequence[Row], column: int, source: object) -> tuple[str, ...]:
    return station_names(columns_of_rows(rows, (), source), column)


def station_names(columns: Columns, at: int, cells: Sequence[str] | None = None) -> tuple[str, ...]:
    """A column of names, or `cells` in its place. They must all differ, and be fit to be part of a file name."""
    rows: dict[str, int] = {}
    for row, cell in enumerate(cells or columns.cells(at)):
        if not cell:
            raise columns.missing(row, at, "station name")
        name = plain_name(cell)
        if "/" in name or "\\" in name or not name.strip(".") or not name.isprintable() or len(name) > 200:
            cause = f"station name {name[:40]!r} cannot be part of a file name, or would lead out of the folder"
            raise columns.error(row, cause)
        if rows.setdefault(name, row) != row:
            raise columns.error(row, f"station name {name!r} is repeated from {columns.place(rows[name])}")
    return tuple(rows)


def building_ids(columns: Columns) -> list[str]:
    """With "" for a row that has none. The list is empty if none has.

    A column that is surely the id may repeat itself. One that only could be, such as zone_id, must not.
    """
    keys = [column_key(label) for label in columns.labels]

    def matching(patterns: Iterable[str]) -> list[int]:
        return [at for pattern in patterns for at, key in enumerate(keys) if re.fullmatch(pattern, key)]

    def filled(candidates: list[int]) -> list[str]:
        """A later column serves in the rows that the earlier ones leave empty."""
        ids: list[str] = []
        for cells in map(columns.cells, candidates):
            ids = [first or second for first, second in zip(ids, cells, strict=True)] if ids else cells
            if all(ids):
                break
        return ids if any(ids) else []

    if ids := filled(matching(map(column_key, ID_LABELS))):
        return ids
    last = matching(_LAST)
    others = [at for at, label in enumerate(columns.labels) if _THE_WORD_ID.search(label) and at not in last]
    for cells in map(columns.cells, (*matching(_LIKELY), *others, *last)):
        if all(cells) and len(set(cells)) == len(cells):
            return cells
    return filled(matching((*_LIKELY, column_key(ROW_NUMBER))))


def is_shakemap_list(columns: Columns) -> bool:
    """A table goes by its headings, and so does an inventory that has ids among its properties."""
    labels = set(columns.labels) - {FEATURE_ID}
    if columns.is_table or find_column(list(labels), ID_LABELS) is not None:
        return False
    return "code" in labels and not labels.isdisjoint(("network", "station_type", "channels", "instrumentType"))


def shakemap_codes(columns: Columns) -> list[str]:
    """A station goes by its code. Its 'name' describes the place."""
    return qualified_codes(cells_under(columns, "network"), cells_under(columns, "code"))


def with_rows(listing: Listing, rows: Sequence[int]) -> Listing:
    """Only these, each with its own place in the file."""
    columns, rows = listing.columns, list(rows)

    def cells(at: int) -> list[str]:
        return list(map(columns.cells(at).__getitem__, rows))

    kept = replace(columns, count=len(rows), cells=cells, place=lambda row: columns.place(rows[row]))
    return Listing(kept, listing.lons[rows], listing.lats[rows])


def cells_under(columns: Columns, *labels: str) -> list[str]:
    """Those of the first label that is there, or else empty ones."""
    at = find_column(columns.labels, labels)
    return [""] * columns.count if at is None else columns.cells(at)


def is_fdsn_heading(labels: Sequence[str]) -> bool:
    return all(find_column(labels, [name]) is not None for name in ("network", "station", "starttime"))
