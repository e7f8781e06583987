"""Positions on the sphere, and the package's one measure of distance."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .errors import SpatialCorrError
from .numerics import Floats, Integers

EARTH_RADIUS_KM = 6371.0


def wrap_longitude(lons: ArrayLike) -> Floats:
    """Longitudes in [-180, 180). Rounding makes 241.519 the very same number as -118.481."""
    degrees = np.asarray(lons, dtype=float)
    return np.where(degrees >= 180, np.round(degrees - 360, 10), degrees)


def checked_coordinates(lons: ArrayLike, lats: ArrayLike) -> tuple[Floats, Floats]:
    """Coordinates given from Python, as two vectors in degrees."""
    lon, lat = np.atleast_1d(np.asarray(lons, dtype=float), np.asarray(lats, dtype=float))
    if lon.ndim != 1 or lon.shape != lat.shape or not lon.size:
        raise SpatialCorrError(f"lons and lats must be vectors of one length, not {lon.shape} and {lat.shape}")
    bad = np.flatnonzero(~((lon >= -180) & (lon <= 360) & (np.abs(lat) <= 90)))
    if bad.size:
        raise SpatialCorrError(f"site {bad[0]}: {coordinate_problem(lon[bad[0]], lat[bad[0]])}")
    return wrap_longitude(lon), lat


def coordinate_problem(lon: float, lat: float) -> str | None:
    """What is wrong with one position, if anything."""
    if not -90 <= lat <= 90:
        swapped = "; longitude and latitude look swapped" if -90 <= lon <= 90 and -180 <= lat <= 360 else ""
        return f"latitude {lat:g} is outside -90 to 90{swapped or '; positions must be in degrees'}"
    if not -180 <= lon <= 360:
        return f"longitude {lon:g} is outside -180 to 360; positions must be in degrees"
    return None


def to_points_km(lons: ArrayLike, lats: ArrayLike) -> Floats:
    """Earth-centred positions, shape (..., 3)."""
    lon, lat = np.radians(lons), np.radians(lats)
    unit = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return np.asarray(EARTH_RADIUS_KM * unit)


def distances(points: Floats, others: Floats | None = None) -> Floats:
    """Straight-line distances between all pairs: (..., n, d) and (..., m, d) give (..., n, m).

    Between points on the Earth this is the chord, 1 m short of the arc at 100 km. It keeps an
    exponential kernel positive definite and has no seam at the 180th meridian.
    """
    others = points if others is None else others
    total: Floats = np.square(points[..., :, None, 0] - others[..., None, :, 0])
    for axis in range(1, points.shape[-1]):
        step = points[..., :, None, axis] - others[..., None, :, axis]
        total += np.square(step, out=step)
    np.sqrt(total, out=total)
    return total


def nearest_points(points: Floats, among: Floats, count: int) -> tuple[Floats, Integers]:
    """The distances and the rows, nearest first: (point, count). Beyond the last of `among`, distances are infinite."""
    from scipy.spatial import cKDTree

    apart, rows = cKDTree(among).query(points, list(range(1, count + 1)))
    return apart, np.minimum(rows, len(among) - 1)


def far_from_the_rest(lons: Floats, lats: Floats) -> dict[int, float]:
    """Up to three sites that are over 200 km from the middle and five times as far as any other, with their km."""
    points = to_points_km(lons, lats)
    chords_km = distances(points, np.median(points, axis=0, keepdims=True))[:, 0]
    farthest = np.argsort(-chords_km)[:4]
    for count in range(min(3, len(points) // 3), 0, -1):
        if chords_km[farthest[count - 1]] > max(200, 5 * chords_km[farthest[count]]):
            arcs_km = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords_km / (2 * EARTH_RADIUS_KM), 1))
            return {int(site): float(arcs_km[site]) for site in farthest[:count]}
    return {}


def to_local_m(lons: Floats, lats: Floats, origin: tuple[float, float]) -> Floats:
    """East and north of `origin` (lon, lat) in metres, shape (n, 2), for sites a few km apart."""
    degrees = np.stack([(lons - origin[0] + 180) % 360 - 180, lats - origin[1]], axis=-1)
    return np.asarray(degrees * _metres_per_degree(origin[1]))


def from_local_m(positions_m: Floats, origin: tuple[float, float]) -> tuple[Floats, Floats]:
    """The inverse of `to_local_m`."""
    degrees = positions_m / _metres_per_degree(origin[1]) + origin
    return (degrees[:, 0] + 180) % 360 - 180, degrees[:, 1]


def _metres_per_degree(lat: float) -> Floats:
    return np.asarray(np.radians(1000 * EARTH_RADIUS_KM) * np.array([np.cos(np.radians(lat)), 1.0]))


def from_north_south(azimuth: float) -> float:
    """The angle in degrees between a direction and the line from north to south."""
    return abs((azimuth + 90) % 180 - 90)
