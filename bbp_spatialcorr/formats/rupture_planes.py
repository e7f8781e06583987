"""A rupture as rectangles with level edges, and how any other surface is cut into those."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import error_at
from ..geometry import coordinate_problem, from_local_m, to_local_m
from ..numerics import Floats

# A rectangle stands for a patch if no corner is farther off than this, plus a share of its depth.
_TOLERANCE_KM, _TOLERANCE_SHARE = 1.0, 0.1
_LEAST_AREA_KM2 = 1e-6
_CUTS = sorted(itertools.product([1, 2, 4, 8, 16, 32, 64], repeat=2), key=math.prod)  # along strike and down dip


class Plane(NamedTuple):
    """As in a BBP source file: the position and depth are those of the middle of the top edge. A point has no size."""

    lon: float
    lat: float
    depth_km: float
    length_km: float = 0.0
    width_km: float = 0.0
    strike: float = 0.0
    dip: float = 90.0

    def distances_km(self, points: Floats) -> Floats:
        """From each row of lon, lat and depth to the nearest place on the plane."""
        along, down = _axes(self.strike, self.dip)
        offsets = _local_km(points, (self.lon, self.lat)) - [0, 0, self.depth_km]
        offsets -= np.outer(np.clip(offsets @ along, -self.length_km / 2, self.length_km / 2), along)
        offsets -= np.outer(np.clip(offsets @ down, 0, self.width_km), down)
        return np.asarray(np.linalg.norm(offsets, axis=1))


class WholeRupture(NamedTuple):
    magnitude: float
    planes: list[Plane]


def checked_point(lon: float, lat: float, depth_km: float, source: object, line: int | None) -> list[float]:
    if problem := coordinate_problem(lon, lat):
        raise error_at(source, line, problem)
    if not -10 <= depth_km <= 700:
        raise error_at(source, line, f"a depth of {depth_km:g} is impossible. Depths are in km, and count downward")
    return [lon, lat, depth_km]


def planes_between(lines: Sequence[Floats], source: object, line: int | None) -> list[Plane]:
    """Cover the surface that joins each line to the next, point by point. A point is a row of lon, lat and depth."""
    grid = np.array(lines)
    grid[..., 0] = _unbroken(grid[..., 0])
    planes = []
    for row, column in itertools.product(range(grid.shape[0] - 1), range(grid.shape[1] - 1)):
        corners = grid[row : row + 2, column : column + 2]
        local = _local_km(corners, corners[0, 0, :2])
        if (local[0, 1] - local[0, 0]) @ (local[1, 1] - local[1, 0]) < 0:
            raise error_at(source, line, "two edges of the surface run in opposite directions, so that it is twisted")
        found = next(filter(None, (_rectangles(corners, *cuts) for cuts in _CUTS)), None)
        if found is None:
            raise error_at(source, line, "the surface is too large or too warped to be cut into planes")
        planes += [plane for plane in found if plane.length_km]
    if not planes:
        raise error_at(source, line, "the surface has no area")
    return planes


def with_equal_points(lines: Sequence[Floats]) -> list[Floats]:
    """The same lines, each with a point at every share of its length at which any of them has one."""
    lines = [np.column_stack([_unbroken(line[:, 0]), line[:, 1:]]) for line in lines]
    steps_km = (np.linalg.norm(np.diff(_local_km(line, line[0, :2]), axis=0), axis=1) for line in lines)
    shares = [np.cumsum([0, *steps]) / (steps.sum() or 1) for steps in steps_km]
    common = np.unique(np.concatenate(shares).round(2))
    return [
        np.column_stack([np.interp(common, own, values) for values in line.T])
        for line, own in zip(lines, shares, strict=True)
    ]


def _rectangles(corners: Floats, along: int, down: int) -> list[Plane] | None:
    """One for each patch of a quadrilateral that is cut so, or None if a patch is still too unlike a rectangle."""
    top, bottom = np.linspace(corners[:, 0], corners[:, 1], along + 1, axis=1)
    grid = np.linspace(top, bottom, down + 1)
    planes = []
    for row, column in itertools.product(range(down), range(along)):
        if (plane := _rectangle(grid[row : row + 2, column : column + 2])) is None:
            return None
        planes.append(plane)
    return planes


def _rectangle(corners: Floats) -> Plane | None:
    """The one with the patch's centroid, slope and area. Distances from a rupture are means over its area."""
    lon, lat, depth_km = corners.mean(axis=(0, 1)).tolist()
    local = _local_km(corners, (lon, lat)) - [0, 0, depth_km]
    sides = np.array([(local[:, 1] - local[:, 0]).mean(axis=0), (local[1] - local[0]).mean(axis=0)])
    normal = np.cross(*sides)
    area_km2 = float(np.linalg.norm(normal))
    if area_km2 < _LEAST_AREA_KM2:
        return Plane(lon, lat, depth_km)
    east, north, downward = normal / area_km2 * (1 if normal[2] > 0 else -1)
    dip = math.degrees(math.acos(min(downward, 1)))
    strike = math.degrees(math.atan2(north, -east) if dip > 1e-3 else math.atan2(*sides[0, :2])) % 360
    axes = _axes(strike, dip)
    size_km = np.linalg.norm(sides @ axes.T, axis=0)
    size_km *= math.sqrt(area_km2 / size_km.prod())

    own_corners = (np.sign(local @ axes.T) * size_km / 2) @ axes
    allowed_km = _TOLERANCE_KM + _TOLERANCE_SHARE * abs(corners[..., 2].min())
    if np.linalg.norm(local - own_corners, axis=-1).max() > allowed_km:
        return None
    twist = local[0, 0] - local[0, 1] - local[1, 0] + local[1, 1]  # which makes one end of the patch the wider
    growth = np.array([np.cross(sides[0], twist), np.cross(twist, sides[1])]) @ normal / area_km2**2
    top = growth @ sides / 12 - axes[1] * size_km[1] / 2
    (top_lon,), (top_lat,) = from_local_m(1000 * top[None, :2], (lon, lat))
    return Plane(*map(float, (top_lon, top_lat, depth_km + top[2], *size_km, strike, dip)))


def _axes(strike: float, dip: float) -> Floats:
    """Unit vectors along strike and down dip, as east, north and down."""
    (sin_strike, sin_dip), (cos_strike, cos_dip) = np.sin(np.radians([strike, dip])), np.cos(np.radians([strike, dip]))
    return np.array([[sin_strike, cos_strike, 0], [cos_strike * cos_dip, -sin_strike * cos_dip, sin_dip]])


def _local_km(points: Floats, origin: Sequence[float] | Floats) -> Floats:
    horizontal_m = to_local_m(points[..., 0], points[..., 1], (origin[0], origin[1]))
    return np.concatenate([horizontal_m / 1000, points[..., 2:]], axis=-1)


def _unbroken(lons: Floats) -> Floats:
    """Without a jump at the 180th meridian."""
    return np.asarray(lons - 360 * np.round((lons - lons.flat[0]) / 360))
