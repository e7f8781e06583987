"""What sets ShakeMap's stationlist.json apart from other GeoJSON."""

from __future__ import annotations

from dataclasses import replace

from ..errors import counted, error_at, warn
from .columns import Columns, Listing
from .ids import FEATURE_ID, ID_LABELS
from .places import qualified_codes
from .tables import find_column


def is_station_list(columns: Columns) -> bool:
    """A table goes by its headings, and so does an inventory that has ids among its properties."""
    labels = set(columns.labels) - {FEATURE_ID}
    if columns.is_table or find_column(list(labels), ID_LABELS) is not None:
        return False
    return "code" in labels and not labels.isdisjoint(("network", "station_type", "channels", "instrumentType"))


def station_codes(columns: Columns) -> list[str]:
    """A station goes by its code. Its 'name' describes the place."""
    return qualified_codes(_column(columns, "network"), _column(columns, "code"))


def instruments(listing: Listing) -> Listing:
    """Without the reports of felt shaking, which the list holds as stations too."""
    columns = listing.columns
    if not is_station_list(columns):
        return listing
    kinds = zip(_column(columns, "station_type"), _column(columns, "instrumentType"), strict=True)
    rows = [
        row for row, (kind, sensor) in enumerate(kinds) if kind != "macroseismic" and (kind or sensor != "OBSERVED")
    ]
    if not rows:
        raise error_at(columns.source, None, "lists only reports of felt shaking, and no station with an instrument")
    if len(rows) < columns.count:
        warn(f"{columns.source}: passing over {counted(columns.count - len(rows), 'report')} of felt shaking")

    def cells(at: int) -> list[str]:
        return list(map(columns.cells(at).__getitem__, rows))

    kept = replace(columns, count=len(rows), cells=cells, place=lambda row: columns.place(rows[row]))
    return Listing(kept, listing.lons[rows], listing.lats[rows])


def _column(columns: Columns, label: str) -> list[str]:
    at = find_column(columns.labels, [label])
    return [""] * columns.count if at is None else columns.cells(at)
