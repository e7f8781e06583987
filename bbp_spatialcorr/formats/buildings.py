"""Where the buildings of a loss study stand: any station list, an OpenQuake exposure, or an R2D inventory."""

from __future__ import annotations

import json
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at
from ..geometry import coordinate_problem, wrap_longitude
from .places import NAME_LABELS, position_columns
from .stations import Stations, as_stations, parse_stations
from .tables import find_column
from .text import decode, read_bytes, to_number


def read_buildings(given: Any) -> Stations:
    """From a path, or from what `as_stations` takes. Names may be repeated, and rows without any are numbered."""
    if not isinstance(given, str | os.PathLike):
        if hasattr(given, "keys") and find_column(list(map(str, given.keys())), NAME_LABELS) is None:
            columns = {key: given[key] for key in given.keys()}  # noqa: SIM118 (a DataFrame's keys are its columns)
            given = columns | {"name": range(1, np.size(next(iter(columns.values()), ())) + 1)}
        return as_stations(given)
    path = Path(given)
    data = read_bytes(path)
    start = decode(data, path)[:4000].lstrip()
    if start.startswith("{"):
        return replace(_from_geojson(decode(data, path), path), files=(path,))
    if "<exposureModel" in start:
        listed = re.search(r"<assets>([^<]*)</assets>", decode(data, path))
        names = listed[1].split() if listed else []
        if len(names) != 1 or not names[0].lower().endswith(".csv"):
            raise error_at(path, None, "this exposure model does not name one CSV file of assets. Give such a file")
        assets = read_buildings(path.parent / names[0])
        return replace(assets, files=(path, *assets.files))
    return replace(parse_stations(data, path, any_names=True), files=(path,))


def _from_geojson(text: str, path: Path) -> Stations:
    """A building stands where its properties say, or else at the middle of its outline."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise error_at(path, error.lineno, f"is not valid JSON: {error.msg}") from None
    features = document.get("features")
    if not isinstance(features, list) or not features:
        raise error_at(path, None, "has no features, so it is no GeoJSON inventory")
    positions, names = [], []
    for number, feature in enumerate(features, 1):
        try:
            properties = feature.get("properties") or {}
            labels, values = list(properties), list(properties.values())
            (lon_at, lat_at), name_at = position_columns(labels), find_column(labels, ("id", *NAME_LABELS))
            if lon_at is None or lat_at is None:
                lon, lat = np.mean(np.unique(_points(feature["geometry"]["coordinates"]), axis=0), axis=0).tolist()
            else:
                lon, lat = (to_number(str(values[at])) for at in (lon_at, lat_at))
            problem = coordinate_problem(lon, lat)
        except (AttributeError, IndexError, KeyError, TypeError, ValueError):
            problem = "it has no position"
        if problem:
            raise error_at(path, None, f"feature {number}: {problem}")
        positions.append((lon, lat))
        names.append(str(feature.get("id", number) if name_at is None else values[name_at]))
    lons, lats = np.transpose(positions)
    return Stations(wrap_longitude(lons), lats, tuple(names), str(path))


def _points(coordinates: Any) -> list[list[float]]:
    if isinstance(coordinates[0], list):
        return [point for part in coordinates for point in _points(part)]
    return [[float(coordinates[0]), float(coordinates[1])]]
