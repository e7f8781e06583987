"""ShakeMap's rupture.json: GeoJSON with a point or with outlines, and with the magnitude in its `metadata`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at
from .documents import parse_json
from .rupture_planes import Plane, WholeRupture, checked_point, planes_between
from .text import finite_number, read_bytes


def read_shakemap_rupture(path: Path) -> WholeRupture:
    document = parse_json(read_bytes(path), path)
    try:
        metadata, (feature,) = dict(document["metadata"]), document["features"]
        kind, coordinates = feature["geometry"]["type"], feature["geometry"]["coordinates"]
    except (KeyError, TypeError, ValueError):
        raise error_at(path, None, 'it needs "metadata", and "features" with just one geometry') from None
    magnitude = metadata.get("mag", metadata.get("magnitude"))
    if magnitude is None:
        raise error_at(path, None, 'states no magnitude. Copy "mag" from the event.xml into its "metadata"')
    return WholeRupture(_number(magnitude, "the magnitude", path), _planes(kind, coordinates, metadata, path))


def _planes(kind: object, coordinates: Any, metadata: dict[str, Any], path: Path) -> list[Plane]:
    if kind == "Point":
        while len(_items(coordinates, path)) == 1:
            (coordinates,) = coordinates
        depth = [metadata["depth"]] if len(coordinates) == 2 and "depth" in metadata else []
        return [Plane(*_point(coordinates + depth, path))]
    if kind not in ("Polygon", "MultiPolygon"):
        raise error_at(path, None, f"its geometry is a {str(kind)[:40]}, and not a MultiPolygon or a Point")
    polygons = [coordinates] if kind == "Polygon" else _items(coordinates, path)
    outlines = [outline for polygon in polygons for outline in _items(polygon, path)]  # none of which is a hole
    return [plane for number, outline in enumerate(outlines, 1) for plane in _within(outline, path, number)]


def _within(outline: Any, path: Path, number: int) -> list[Plane]:
    where = f"{path}, outline {number}"
    points = np.array([_point(each, where) for each in _items(outline, where)])
    points = points[:-1] if (points[0] == points[-1]).all() else points
    top, bottom = points[: len(points) // 2], points[len(points) // 2 :][::-1]
    if not 2 <= len(top) == len(bottom) or not (top[:, 2] < bottom[:, 2]).all():
        raise error_at(where, None, "must go along the top edge, and back along the bottom one with as many points")
    return planes_between([top, bottom], where, None)


def _point(value: Any, source: object) -> list[float]:
    if len(_items(value, source)) != 3:
        raise error_at(source, None, f"a point needs a longitude, a latitude and a depth, but is {str(value)[:60]}")
    lon, lat, depth_km = (_number(each, "a coordinate", source) for each in value)
    return checked_point(lon, lat, depth_km, source, None)


def _items(value: Any, source: object) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise error_at(source, None, f"expected a list of coordinates, not {str(value)[:60]}")
    return value


def _number(value: Any, what: str, source: object) -> float:
    return finite_number(str(value).strip(), what, source, None)
