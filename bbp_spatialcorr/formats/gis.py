"""Shapefiles and GeoPackages, which GDAL reads through the optional extra `gis`."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at, some, warn
from .features import feature_place, gis_module, located
from .place_tables import SHAPEFILE
from .places import ROW_NUMBER, Columns, Listing, as_cells

_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
_NEEDED = {".shx": "its index", ".dbf": "the buildings' ids and Vs30"}


def gis_listing(path: Path, kind: str) -> Listing:
    pyogrio, shapely, _ = (gis_module(name, path, f"reading {kind}") for name in ("pyogrio", "shapely", "pyproj"))
    if kind == SHAPEFILE:
        beside, undeclared = _sidecars(path), f"If it is projected, it needs its {path.stem}.prj beside it"
    else:
        journals = (Path(f"{path}{ending}") for ending in ("-wal", "-shm"))
        beside, undeclared = tuple(filter(Path.exists, journals)), "If it is projected, assign the layer its projection"
    errors = pyogrio.errors
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            columns, outlines, crs = _read(pyogrio, path, kind)
            centres = shapely.centroid(shapely.from_wkb(outlines, on_invalid="fix"))
    except (errors.DataSourceError, errors.DataLayerError, shapely.errors.ShapelyError, ValueError) as error:
        raise error_at(path, None, f"cannot be read as {kind}: {error}") from None
    for remark in dict.fromkeys(str(each.message) for each in remarks if "Measured" not in str(each.message)):
        warn(f"{path}: {remark}")
    centres[shapely.is_empty(centres)] = None
    listing = located(columns, shapely.get_x(centres), shapely.get_y(centres), crs, undeclared)
    return replace(listing, other_files=beside)


def _sidecars(path: Path) -> tuple[Path, ...]:
    if path.suffix.lower() != ".shp":
        raise error_at(path, None, f"is part of a shapefile. Give {path.stem}.shp")
    found = {}
    for suffix in _SIDECARS:
        if spellings := [each for each in map(path.with_suffix, (suffix, suffix.upper())) if each.is_file()]:
            found[suffix] = spellings[0]
        elif suffix in _NEEDED:
            cause = f"this shapefile lacks {path.stem}{suffix}, which holds {_NEEDED[suffix]}. Put that beside it"
            raise error_at(path, None, cause)
    return tuple(found.values())


def _read(pyogrio: Any, path: Path, kind: str) -> tuple[Columns, Any, str | None]:
    """The attributes, the geometries as WKB, and the coordinate system."""
    name = str(path.absolute())
    if "!" in name:  # after which pyogrio expects the name of a file within an archive
        raise error_at(path, None, f"{kind} cannot be opened with '!' in its path. Move or rename it")
    layers = [layer for layer, geometry in pyogrio.list_layers(name).tolist() if geometry]
    if len(layers) != 1:
        cause = f"has {len(layers)} layers of features ({some(layers) or 'none'}), and must have one"
        raise error_at(path, None, f"{cause}. Save the buildings as a file of their own")
    info = pyogrio.read_info(name, layers[0])
    meta, keys, outlines, fields = pyogrio.raw.read(name, layers[0], return_fids=True, datetime_as_string=True)
    if kind == SHAPEFILE and (len(keys) < info["features"] or not len(fields)):
        cause = f"has {info['features']:,} shapes, but its .dbf has rows for {len(keys) if len(fields) else 0:,}"
        raise error_at(path, None, f"{cause}. That file is damaged or belongs to another. Save the shapefile again")
    if not len(keys):
        raise error_at(path, None, "has no features")
    # A GeoPackage's key is a column like any other to its user, and may be the building's id.
    key = info["fid_column"]
    labels, values = [*meta["fields"], key or ROW_NUMBER], [*fields, keys if key else keys + 1]
    return Columns(path, labels, len(keys), lambda at: _cells(values[at]), feature_place), outlines, meta["crs"]


def _cells(values: Any) -> list[str]:
    """Whole numbers come as floats where one is null, or where the file's table has no other type."""
    cells = as_cells(values.tolist())
    return [cell.removesuffix(".0") for cell in cells] if np.issubdtype(values.dtype, np.floating) else cells
