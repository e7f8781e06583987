"""GeoJSON inventories, of which ShakeMap's stationlist.json is one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import counted, error_at, warn
from .centroids import NOT_A_GEOMETRY, centroid
from .features import feature_place, located
from .places import (
    FEATURE_ID,
    ROW_NUMBER,
    Columns,
    Listing,
    as_cells,
    cells_under,
    columns_of_records,
    is_shakemap_list,
    with_rows,
)

_UNDECLARED = "If the file is projected, declare that in its member 'crs', or save it in EPSG:4326"


def geojson_listing(document: Any, source: object) -> Listing:
    """The columns are the properties, and then the features' own ids."""
    features = features_of(document, source)
    properties, centroids = [], []
    for row, feature in enumerate(features):
        own = (feature.get("properties") or {}) if isinstance(feature, dict) else None
        if not isinstance(own, dict):
            raise error_at(f"{source}, {feature_place(row)}", None, "it must be an object, and so must its properties")
        try:
            centroids.append(centroid(feature.get("geometry")))
        except NOT_A_GEOMETRY:
            cause = "its geometry is no point, line or polygon with coordinates that can be read"
            raise error_at(f"{source}, {feature_place(row)}", None, cause) from None
        properties.append(own)
    columns = _with_ids(columns_of_records(properties, source, feature_place), [each.get("id") for each in features])
    xs, ys = np.array(centroids).T
    return located(columns, xs, ys, _declared_crs(document, features, source), _UNDECLARED)


def features_of(document: Any, source: object) -> Sequence[Any]:
    if isinstance(document, dict) and document.get("type") == "Feature":
        return [document]
    features = document.get("features") if isinstance(document, dict) else None
    if not isinstance(features, list):
        raise error_at(source, None, "is JSON with no list of features, so it is no GeoJSON list of places")
    if not features:
        raise error_at(source, None, "lists no stations or buildings: its list of features is empty")
    return features


def _with_ids(columns: Columns, ids: list[Any]) -> Columns:
    """Ids that merely count the features, as GeoPandas writes them, give way to any other."""
    cells, last = as_cells(ids), len(columns.labels)
    numbers = list(map(str, range(len(ids) + 1)))
    label = ROW_NUMBER if not any(cells) else "fid" if cells in (numbers[1:], numbers[:-1]) else FEATURE_ID
    cells, labels = cells if any(cells) else numbers[1:], [*columns.labels, label]
    return replace(columns, labels=labels, cells=lambda at: cells if at == last else columns.cells(at))


def _declared_crs(document: Any, features: Sequence[Any], source: object) -> str | None:
    """The forms of 2008 and before. The present standard has only degrees, but GIS programs still write these."""
    if not (crs := document.get("crs")):
        holders = (holder for each in features for holder in (each, each.get("geometry")) if holder)
        own = [holder["crs"] for holder in holders if "crs" in holder] or [None]
        if own.count(crs := own[0]) < len(own):
            raise error_at(source, None, "its features declare different coordinate systems. Save it in EPSG:4326")
    if not crs or isinstance(crs, str):
        return crs or None
    details = crs.get("properties") if isinstance(crs, dict) else None
    if isinstance(details, dict) and (name := details.get("name") or details.get("urn") or details.get("code")):
        return f"EPSG:{name}" if str(name).isdigit() else str(name)
    raise error_at(source, None, "its member 'crs' names no coordinate system, and a link to one is not followed")


def instruments(listing: Listing) -> Listing:
    """Without the reports of felt shaking, which the list holds as stations too."""
    columns = listing.columns
    if not is_shakemap_list(columns):
        return listing
    kinds = zip(cells_under(columns, "station_type"), cells_under(columns, "instrumentType"), strict=True)
    rows = [
        row for row, (kind, sensor) in enumerate(kinds) if kind != "macroseismic" and (kind or sensor != "OBSERVED")
    ]
    if not rows:
        raise error_at(columns.source, None, "lists only reports of felt shaking, and no station with an instrument")
    if len(rows) < columns.count:
        warn(f"{columns.source}: passing over {counted(columns.count - len(rows), 'report')} of felt shaking")
    return with_rows(listing, rows)
