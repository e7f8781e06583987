"""The centroid of a GeoJSON geometry, as GIS libraries define it, so that GeoJSON needs none of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

# A part's dimension; its area, length or count; and its own centroid.
Part = tuple[int, float, float, float]


def centroid(geometry: Any) -> tuple[float, float]:
    """Of its areas, or else of its lines, or else of its points. It is NaN for a geometry that is null or empty.

    Anything but a geometry raises one of `NOT_A_GEOMETRY`.
    """
    parts = list(_parts(geometry)) if geometry else []
    if len(parts) < 2:
        return parts[0][2:] if parts else (math.nan, math.nan)
    highest = max(part[0] for part in parts)
    parts = [part for part in parts if part[0] == highest]
    total = sum(part[1] for part in parts)
    return sum(size * x for _, size, x, _ in parts) / total, sum(size * y for _, size, _, y in parts) / total


NOT_A_GEOMETRY = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def _parts(geometry: Any) -> Iterator[Part]:
    if "geometries" in geometry:
        for member in geometry["geometries"]:
            yield from _parts(member)
        return
    coordinates, kind = geometry["coordinates"], str(geometry.get("type")).lower()
    depth = _depth(coordinates)  # which tells the kind of a geometry that names none
    if depth == 1:
        yield 0, 1.0, float(coordinates[0]), float(coordinates[1])
    elif depth == 2 and kind == "multipoint":
        yield from ((0, 1.0, x, y) for x, y in _points(coordinates))
    elif depth == 2 and kind != "polygon":
        yield from _line(coordinates)
    elif depth == 3 and kind == "multilinestring":
        yield from itertools.chain.from_iterable(map(_line, coordinates))
    elif depth:
        polygons = {2: [[coordinates]], 3: [coordinates], 4: coordinates}[depth]
        yield from itertools.chain.from_iterable(map(_polygon, polygons))


def _depth(coordinates: Any) -> int:
    """How deeply the first number lies, or 0 if there is none."""
    depth = 0
    while isinstance(coordinates, list | tuple):
        coordinates, depth = next((each for each in coordinates if each != []), None), depth + 1
    if coordinates is not None and not depth:
        raise TypeError("coordinates are a list")
    return 0 if coordinates is None else depth


def _points(line: Any) -> list[tuple[float, float]]:
    return [(float(point[0]), float(point[1])) for point in line]


def _line(line: Any) -> Iterator[Part]:
    points = _points(line)
    yield from ((0, 1.0, x, y) for x, y in points[:1])
    for start, end in itertools.pairwise(points):
        if length := math.dist(start, end):
            yield 1, length, (start[0] + end[0]) / 2, (start[1] + end[1]) / 2


def _polygon(rings: Any) -> Iterator[Part]:
    """The rings after the first are holes, whichever way they turn."""
    for number, ring in enumerate(filter(None, rings)):
        points = _points(ring)
        (x0, y0), area, east, north, x1, y1 = points[0], 0.0, 0.0, 0.0, 0.0, 0.0
        for x, y in points:  # triangles from the first corner, about which a small outline loses no digits
            x2, y2 = x - x0, y - y0
            twice = x1 * y2 - x2 * y1
            area, east, north, x1, y1 = area + twice, east + twice * (x1 + x2), north + twice * (y1 + y2), x2, y2
        if abs(area) > 1e-15:  # a few square millimetres, in degrees. Less is the rounding of a straight line
            yield 2, -abs(area) if number else abs(area), x0 + east / (3 * area), y0 + north / (3 * area)
        else:
            yield from _line(ring)
