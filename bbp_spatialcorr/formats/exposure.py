"""OpenQuake's exposure models, with their assets inline or in CSV files, and its site models in XML."""

from __future__ import annotations

import gzip
import io
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from ..errors import SpatialCorrError, error_at
from .documents import parse_xml, xml_line
from .place_tables import building_listing
from .places import Listing, building_position_columns, columns_of_records, listing_of
from .tables import column_key, find_column
from .text import MAX_TEXT_BYTES, read_bytes

_READ_FIELDS = ("id", "lon", "lat", "vs30")


def nrml_listings(data: bytes, path: Path) -> list[Listing]:
    """One for each file that lists some buildings."""
    root = parse_xml(data, path)
    models = [element for element in (root, *root) if _name(element) in ("exposureModel", "siteModel")]
    if not models:
        found = _name(root[0] if _name(root) == "nrml" and len(root) else root)
        cause = f"is XML that holds <{found}>, and not an OpenQuake exposure model or site model, nor StationXML"
        raise error_at(path, None, f"{cause}. Give one of those, or CSV, GeoJSON, a shapefile or a GeoPackage")
    listings = []
    for model in models:
        if elements := model.findall("{*}site" if _name(model) == "siteModel" else "{*}assets/{*}asset"):
            listings.append(_inline(elements, root, data, path))
        fields = {field.get("oq", ""): field.get("input", "") for field in model.iterfind("{*}exposureFields/{*}field")}
        for assets in model.iterfind("{*}assets"):
            for name in " ".join([assets.text or "", *(child.tail or "" for child in assets)]).split():
                try:
                    listed = _unpacked(path.parent / name)
                except SpatialCorrError as error:
                    raise error_at(path, xml_line(data, root, assets), f"its list of assets {error}") from None
                listings.append(_assets_file(listed, path.parent / name, fields))
    if not any(listing.columns.count for listing in listings):
        raise error_at(path, xml_line(data, root, models[0]), f"this {_name(models[0])} lists no assets or sites")
    return listings


def _unpacked(path: Path) -> bytes:
    """The engine takes a CSV file that gzip has compressed."""
    data = read_bytes(path)
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise error_at(path, None, "is compressed with gzip, but is cut short or damaged") from None
    if len(data) > MAX_TEXT_BYTES:
        raise error_at(path, None, f"unpacks to more than the limit of {MAX_TEXT_BYTES // 2**20} MB")
    return data


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _inline(elements: Sequence[Element], root: Element, data: bytes, path: Path) -> Listing:
    """An asset's position and tags are attributes of its children."""
    records = []
    for element in elements:
        record = element.attrib
        for child in element:
            if child.tag.endswith(("location", "tags")):
                record = child.attrib | record if child.tag.endswith("tags") else record | child.attrib
        records.append(record)
    columns = columns_of_records(records, path, lambda row: f"line {xml_line(data, root, elements[row])}")
    lon_at, lat_at = building_position_columns(columns.labels)
    if lon_at is None or lat_at is None:
        raise columns.error(0, f"this {_name(elements[0])} has no position, which the attributes lon and lat give")
    return listing_of(columns, lon_at, lat_at)


def _assets_file(data: bytes, path: Path, fields: Mapping[str, str]) -> Listing:
    """`fields` has the file's heading for each of the engine's."""

    def renamed(labels: Sequence[str]) -> list[str]:
        ours = list(labels)
        for field in _READ_FIELDS:
            heading = fields.get(field)
            at = None if not heading else labels.index(heading) if heading in labels else find_column(labels, [heading])
            if at is not None:
                ours = ["" if column_key(label) == field else label for label in ours]
                ours[at] = field
        return ours

    listing = building_listing(data, path, renamed)
    for field in _READ_FIELDS:
        if field in fields and find_column(listing.columns.labels, [field]) is None:
            raise error_at(path, None, f"has no column {fields[field]}, which its exposure model names as {field}")
    return replace(listing, other_files=(path,))
