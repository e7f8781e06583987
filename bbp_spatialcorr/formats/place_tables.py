"""Which format a list of places is in, and those in plain text: BBP's, SPECFEM's, or a table with a heading row."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..errors import error_at
from .places import (
    ID_LABELS,
    NAME_LABELS,
    FindPositions,
    Listing,
    building_position_columns,
    check_degrees,
    columns_of_rows,
    listing_of,
    position_columns,
    qualified_codes,
    unheaded_rows,
    warn_of_rival_positions,
)
from .tables import Row, Table, cells_as_written, optional_cell, parse_table
from .text import as_typed, decode, decode_exactly, encoding_of, to_number
from .vs30 import UNHEADED, names_vs30

SHAPEFILE, GEOPACKAGE = "a shapefile", "a GeoPackage"
JSON, XML, STATIONXML, TABLE = "JSON", "XML", "StationXML", "a table"

_GIS = {b"\0\0\x27\x0a": SHAPEFILE, b"SQLite format 3\0": GEOPACKAGE}
_NOT_READ = {
    rb"PK\x03\x04(?s:.*?)(xl/|\[Content_Types\]|opendocument)|\xd0\xcf\x11\xe0": "a workbook. Save it as CSV",
    rb"PK\x03\x04|\x1f\x8b": "a compressed archive. Unpack it",
    rb"[\x03\x04\x30\x83].[\x01-\x0c][\x01-\x1f].{3}\0": "a dBASE table. If it is part of a shapefile, give the .shp",
    rb"PAR1.*\0": "a Parquet file. Save it as CSV or GeoPackage",
    rb"fgb\x03": "a FlatGeobuf file. Save it as GeoJSON or GeoPackage",
    rb"\x89HDF": "an HDF5 file, which is not read as a list of places. Give the list as CSV",
}
MAX_STATIONS = 2_000_000

Rename = Callable[[Sequence[str]], list[str]]


def gis_kind(path: Path) -> str | None:
    with suppress(OSError):  # which reading the file will report
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return _gis_kind(file.read(16))
    return None


def _gis_kind(start: bytes) -> str | None:
    return next((kind for mark, kind in _GIS.items() if start.startswith(mark)), None)


def list_format(data: bytes, source: object) -> str:
    """Of a text. Any other format is named in the error."""
    start = data[:8000]
    if kind := _gis_kind(start):
        raise error_at(source, None, f"is {kind}, which is read only as the file of --sites. Save it as CSV or GeoJSON")
    for pattern, what in _NOT_READ.items():
        if re.match(pattern, start, re.DOTALL):
            raise error_at(source, None, f"is {what}")
    encoding = encoding_of(start)
    text = start.decode(encoding if encoding.startswith(("utf-16", "utf-32")) else "utf-8", "replace")
    text = text.lstrip("\ufeffï»¿").lstrip()
    if len(data) == len(start) and not text:
        raise error_at(source, None, "is empty")
    if "FDSNStationXML" in text[:2000]:
        return STATIONXML
    if re.match(r"((//|```).*\n\s*|/\*.*\*/\s*)+[{\[]", text) or re.match(
        r"""\{\s*(["'}/\u201c]|\w+\s*:|$)|\[\s*([{\[\]]|$)""", text
    ):
        return JSON
    return XML if re.match(r"<[?!]|<[\w:-]+(\s[^>]*=[^>]*)?>\s*<", text) else TABLE


def station_table(data: bytes, source: object) -> Table:
    text = _within_limit(decode(data, source), source)
    return parse_table(text, source, lambda labels: None not in position_columns(labels), NAME_LABELS)


def building_listing(data: bytes, source: object, rename: Rename | None = None) -> Listing:
    """`rename` gives the labels of an exposure's file, which must have a heading, and whose every row is an asset."""

    def is_header(labels: Sequence[str]) -> bool:
        return None not in building_position_columns(rename(labels) if rename else labels)

    written = _within_limit(decode_exactly(data, source), source)
    table = parse_table(as_typed(written), source, is_header, (*ID_LABELS, *NAME_LABELS), has_totals=not rename)
    if rename:
        if table.header is None:
            raise error_at(source, None, "has no heading row with the lon and lat that its exposure model needs")
        table = replace(table, header=(table.header[0], rename(table.header[1])))
    listing = table_listing(table, source, building_position_columns, may_be_empty=bool(rename))
    if table.header is None:
        table = replace(table, rows=table.rows[-listing.columns.count :])  # without any count of the rows
    if as_typed(written) == written:
        return listing
    return replace(listing, columns=replace(listing.columns, cells=lambda at: cells_as_written(table, at, written)))


def _within_limit(text: str, source: object) -> str:
    if text.count("\n") > MAX_STATIONS + 10_000:
        raise error_at(source, None, f"has more than the limit of {MAX_STATIONS:,} stations")
    return text


def table_listing(table: Table, source: object, find_positions: FindPositions, may_be_empty: bool = False) -> Listing:
    """A list with no heading row gets the labels that its form implies."""
    if table.header:
        rows, (line, labels) = table.rows, table.header
    elif _is_specfem_list(table.rows):
        rows, line, labels = _named_as_specfem(table.rows), 0, ["station", "network", "latitude", "longitude"]
    else:
        rows, lon_first = unheaded_rows(table, source)
        line, labels = 0, [*(("lon", "lat") if lon_first else ("lat", "lon")), *_after_the_position(rows, table)]
    if not rows and not may_be_empty:
        raise _why_empty(table, source)
    lon_at, lat_at = find_positions(labels)
    assert lon_at is not None and lat_at is not None
    check_degrees((line, [labels[lon_at], labels[lat_at]]), source)
    listing = listing_of(columns_of_rows(rows, labels, source), lon_at, lat_at)
    warn_of_rival_positions(listing, lon_at, lat_at)
    return listing


def _why_empty(table: Table, source: object) -> Exception:
    if table.header:
        return error_at(source, table.header[0], "lists no stations or buildings under this heading")
    form = "line should read: longitude latitude name"
    if table.title is None:
        return error_at(source, None, f"lists no stations. Each {form}")
    line, words = table.title
    cause = f"a heading row must name lon and lat, in degrees, and {' '.join(words)[:80]!r} does not"
    return error_at(source, line, f"{cause}. With no heading, each {form}")


def _after_the_position(rows: Sequence[Row], table: Table) -> list[str]:
    """A name and then Vs30, unless a comment heads the columns otherwise."""
    if not any(len(cells) > 2 for _, cells in rows):
        return []
    words = table.last_comment[1] if table.last_comment else []
    if len(words) == len(rows[0][1]) > 2 and None not in position_columns(words[:2]):
        if names_vs30(words[2]):
            return words[2:]
        if any(map(names_vs30, words[3:])):
            return ["name", *(word if names_vs30(word) else "" for word in words[3:])]
        if re.match(r"elev|alt|height|depth", "".join(words[3:4]), re.IGNORECASE):
            return ["name"]
    return ["name", UNHEADED] if any(any(cells[3:]) for _, cells in rows) else ["name"]


def _is_specfem_list(rows: Sequence[Row]) -> bool:
    """Its columns are station, network, latitude, longitude, elevation and burial."""
    cells = rows[0][1] if rows else []
    return len(cells) == 6 and to_number(cells[1]) is None and None not in map(to_number, cells[2:])


def _named_as_specfem(rows: Sequence[Row]) -> list[Row]:
    names = qualified_codes([optional_cell(row, 1) for row in rows], [optional_cell(row, 0) for row in rows])
    return [(line, [name, *cells[1:]]) for (line, cells), name in zip(rows, names, strict=True)]
