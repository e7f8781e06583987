"""What sets ShakeMap's stationlist.json apart from other GeoJSON."""

from __future__ import annotations

from collections.abc import Sequence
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
    return qualified_codes(cells_under(columns, "network"), cells_under(columns, "code"))


def instruments(listing: Listing) -> Listing:
    """Without the reports of felt shaking, which the list holds as stations too."""
    columns = listing.columns
    if not is_station_list(columns):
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


def with_rows(listing: Listing, rows: Sequence[int]) -> Listing:
    """Only these, each with its own place in the file."""
    columns, rows = listing.columns, list(rows)

    def cells(at: int) -> list[str]:
        return list(map(columns.cells(at).__getitem__, rows))

    kept = replace(columns, count=len(rows), cells=cells, place=lambda row: columns.place(rows[row]))
    return Listing(kept, listing.lons[rows], listing.lats[rows])


def cells_under(columns: Columns, *labels: str) -> list[str]:
    """Those of the first label that is there, or else empty ones."""
    at = find_column(columns.labels, labels)
    return [""] * columns.count if at is None else columns.cells(at)
