"""Where the buildings of a loss study stand, with their ids and Vs30, from an inventory in any format."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import some, warn
from ..geometry import wrap_longitude
from ..numerics import Floats
from .documents import parse_json
from .exposure import nrml_listings
from .frames import frame_listing
from .geojson import geojson_listing
from .gis import gis_listing
from .place_tables import JSON, STATIONXML, XML, building_listing, gis_kind, list_format
from .places import (
    Columns,
    Listing,
    building_ids,
    building_position_columns,
    is_fdsn_heading,
    is_shakemap_list,
    shakemap_codes,
)
from .stations import Stations, as_stations, parse_stations, warn_of_unlikely_positions
from .text import plain_name, read_bytes, warn_of_guessed_names
from .vs30 import read_vs30


def read_buildings(given: Any) -> Stations:
    """From a path, a GeoDataFrame, or what `as_stations` takes. Names are the ids, and may be repeated."""
    if isinstance(given, str | os.PathLike):
        return _from_file(Path(given))
    source = "the table of buildings"
    if hasattr(given, "__geo_interface__"):
        crs = getattr(given, "crs", None)
        listing = geojson_listing({**given.__geo_interface__, "crs": crs and crs.to_string()}, source)
    elif hasattr(given, "keys"):
        listing = frame_listing(given, source, building_position_columns)
    else:
        return as_stations(given)
    found = _buildings([listing], source)
    return replace(found, names=found.names or tuple(map(str, range(1, len(found) + 1))))


def _from_file(path: Path) -> Stations:
    if kind := gis_kind(path):  # which may be far larger than a text
        listing = gis_listing(path, kind)
        return replace(_buildings([listing], path), files=(path, *listing.other_files))
    data = read_bytes(path)
    kind = list_format(data, path)
    if kind == STATIONXML:
        return replace(parse_stations(data, path), files=(path,))
    if kind == JSON:
        listings = [geojson_listing(parse_json(data, path), path)]
    elif kind == XML:
        listings = nrml_listings(data, path)
    else:
        listings = [building_listing(data, path)]
        if is_fdsn_heading(listings[0].columns.labels):
            return replace(parse_stations(data, path), files=(path,))
    found = _buildings(listings, path)
    if kind != XML:  # which declares its encoding
        warn_of_guessed_names(found.names or (), data, path)
    files = (path, *(file for listing in listings for file in listing.other_files))
    return replace(found, files=tuple(dict.fromkeys(files)))


def _buildings(listings: Sequence[Listing], source: object) -> Stations:
    listings = [listing for listing in listings if listing.columns.count]
    ids = [_ids(listing.columns) for listing in listings]
    names = [name for listing, own in zip(listings, ids, strict=True) for name in own or [""] * listing.columns.count]
    if not all(names):
        names = [name or f"row {number}" for number, name in enumerate(names, 1)]
    if not "".join(names).isascii():
        names = list(map(plain_name, names))
    lons, lats = np.concatenate([(listing.lons, listing.lats) for listing in listings], axis=1)
    found = Stations(
        wrap_longitude(lons), lats, tuple(names) if any(ids) else None, str(source), vs30_m_s=_vs30(listings)
    )
    return warn_of_unlikely_positions(found, "building")


def _ids(columns: Columns) -> list[str]:
    return shakemap_codes(columns) if is_shakemap_list(columns) else building_ids(columns)


def _vs30(listings: Sequence[Listing]) -> Floats | None:
    parts = [(listing.columns, read_vs30(listing.columns, strict=True)) for listing in listings]
    lacking = [str(columns.source) for columns, values in parts if values is None]
    if len(lacking) == len(parts):
        return None
    if lacking:
        warn(f"there is no Vs30 in {some(lacking)}, though the exposure's other assets have it")
    return np.concatenate([np.full(columns.count, np.nan) if values is None else values for columns, values in parts])
