"""Which format a list of places is in, by its content."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from ..errors import error_at
from .text import encoding_of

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


def gis_kind(path: Path) -> str | None:
    with suppress(OSError):  # which reading the file will report
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return _gis_kind(file.read(16))
    return None


def _gis_kind(start: bytes) -> str | None:
    return next((kind for mark, kind in _GIS.items() if start.startswith(mark)), None)


def kind_of(data: bytes, source: object) -> str:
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
