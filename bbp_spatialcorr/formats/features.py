"""Where the features of a map stand, be it GeoJSON or a GIS file: the geometry rules, as it does in R2D."""

from __future__ import annotations

import importlib
import re
from typing import Any

import numpy as np

from ..errors import SpatialCorrError, error_at, warn
from ..geometry import coordinate_problem, to_points_km
from ..numerics import Floats
from .places import Columns, Listing, are_degrees, building_position_columns, position_columns
from .text import to_numbers

_AGREEMENT_KM = 0.1
# Degrees on WGS 84, or on a datum within a few metres of it, such as NAD83 and ETRS89.
_PLAIN_DEGREES = re.compile(
    r".*(crs:?8[34]h?|epsg\W.*?\b(4326|4979|4269|6318|4617|4258|4283|7844|4167|4612|6668|4674|4490))|wgs ?84",
    re.IGNORECASE,
)


def gis_module(name: str, source: object, what: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        cause = f"{what} needs the optional extra gis, as in bbp_spatialcorr[gis]"
        raise error_at(source, None, f"{cause}. Add it with: pip install pyogrio pyproj shapely") from None


def feature_place(row: int) -> str:
    return f"feature {row + 1}"


def located(columns: Columns, xs: Floats, ys: Floats, crs: str | None, undeclared: str) -> Listing:
    """From the centroids, which are NaN where there is no geometry. Columns of lon and lat serve only in its place.

    `undeclared` tells how this format declares a projection.
    """
    stated_lons, stated_lats = _stated(columns)
    has_geometry, is_stated = ~(np.isnan(xs) & np.isnan(ys)), are_degrees(stated_lons, stated_lats)
    try:
        lons, lats = _in_degrees(xs, ys, crs, columns.source)
        if len(rows := np.flatnonzero(has_geometry & ~are_degrees(lons, lats))):
            row = int(rows[0])
            problem = f"{coordinate_problem(lons[row], lats[row])}"
            raise columns.error(row, f"{problem}. {undeclared}" if crs is None and "degrees" in problem else problem)
    except SpatialCorrError as error:
        if not is_stated.all():
            raise
        warn(f"{error}. Meanwhile the features stand at the longitude and latitude of their properties")
        return Listing(columns, stated_lons, stated_lats)
    if len(rows := np.flatnonzero(~has_geometry & ~is_stated)):
        raise columns.error(int(rows[0]), "it has no position: no geometry, and no lon and lat in degrees")
    if has_geometry.any() and len(rows := np.flatnonzero(~has_geometry)):
        which = f"{len(rows):,} of {columns.count:,} features have no geometry"
        warn(f"{columns.where(int(rows[0]))}: {which}, and stand at the longitude and latitude of their properties")
    if None not in position_columns(columns.labels):
        apart_km = np.linalg.norm(to_points_km(lons, lats) - to_points_km(stated_lons, stated_lats), axis=1)
        _warn_of_disagreement(columns, apart_km)
    return Listing(columns, np.where(has_geometry, lons, stated_lons), np.where(has_geometry, lats, stated_lats))


def _stated(columns: Columns) -> tuple[Floats, Floats]:
    lon_at, lat_at = building_position_columns(columns.labels)
    if lon_at is None or lat_at is None:
        return np.full(columns.count, np.nan), np.full(columns.count, np.nan)
    lons, lats = (to_numbers(columns.cells(at)) for at in (lon_at, lat_at))
    return np.where(np.isinf(lons), np.nan, lons), np.where(np.isinf(lats), np.nan, lats)


def _in_degrees(xs: Floats, ys: Floats, crs: str | None, source: object) -> tuple[Floats, Floats]:
    if crs is None or _PLAIN_DEGREES.fullmatch(crs):
        return xs, ys
    pyproj = gis_module("pyproj", source, f"GeoJSON in the coordinate system {crs[:60]!r}")
    try:
        system = pyproj.CRS(crs)
        if system.is_projected and are_degrees(xs, ys)[~np.isnan(xs)].all():
            warn(f"{source}: declares the projection {system.name}, but its numbers look like degrees, and are read so")
            return xs, ys
        if system.is_projected or system.is_geographic:
            lons, lats = pyproj.Transformer.from_crs(system, "OGC:CRS84", always_xy=True).transform(xs, ys)
            return np.where(np.isnan(xs), np.nan, lons), np.where(np.isnan(xs), np.nan, lats)
    except (pyproj.exceptions.ProjError, UnicodeError):
        pass
    cause = f"the coordinate system {crs[:60]!r} is not one that can be turned into longitude and latitude"
    raise error_at(source, None, f"{cause}. Save the file in EPSG:4326")


def _warn_of_disagreement(columns: Columns, apart_km: Floats) -> None:
    if len(rows := np.flatnonzero(apart_km > _AGREEMENT_KM)):
        worst = int(rows[np.argmax(apart_km[rows])])
        warn(
            f"{columns.source}: the longitude and latitude among the properties disagree with the geometry in "
            f"{len(rows):,} of {columns.count:,} features, by up to {apart_km[worst]:,.1f} km in "
            f"{columns.place(worst)}. The geometry's centroid is used, as in R2D"
        )
