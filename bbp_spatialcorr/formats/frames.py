"""Lists of places that are given in Python, as a DataFrame or a mapping of columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import error_at, some
from .places import INDEX, Columns, FindPositions, Listing, as_cells, check_degrees, listing_of


def frame_listing(table: Any, source: str, find_positions: FindPositions) -> Listing:
    """An index that is more than a count is the last column. Lines in messages count the rows from 1."""
    given = {str(key): table[key] for key in table.keys()}  # noqa: SIM118 (a DataFrame's keys are its columns)
    index = getattr(table, "index", None)
    if index is not None and (index.name or index.dtype.kind not in "iu"):
        given[INDEX] = index
    labels = list(given)
    lon_at, lat_at = find_positions(labels)
    if lon_at is None or lat_at is None:
        raise error_at(source, None, f"needs the columns name, lon and lat, but has {some(labels)}")
    check_degrees((0, [labels[lon_at], labels[lat_at]]), source)
    count = np.size(given[labels[lon_at]])
    if not count:
        raise error_at(source, None, "has no rows")

    def cells(at: int) -> list[str]:
        values = np.asarray(given[labels[at]], object)
        if values.size == 1 and at != lat_at:
            values = np.broadcast_to(values, count)
        if values.size != count:
            cause = f"{labels[lon_at]} and {labels[at]} must have one value for each station"
            raise error_at(source, None, f"{cause}, but have {count} and {values.size}")
        return as_cells(values.ravel().tolist())

    return listing_of(
        Columns(source, labels, count, cells, lambda row: f"line {row + 1}", is_table=True), lon_at, lat_at
    )
