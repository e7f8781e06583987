"""Which column of an inventory holds the buildings' own ids."""

from __future__ import annotations

import re
from collections.abc import Iterable

from .columns import Columns
from .places import NAME_LABELS
from .tables import column_key

# Labels for what a format keeps beside its columns.
FEATURE_ID, INDEX, ROW_NUMBER = "the feature's id", "the table's index", "the row's number"

_THINGS = ("asset", "building", "bldg", "bldng", "bld", "build", "structure", "struct", "facility", "house", "property")
_IDS = ("id", "uid", "identifier", "ref", "reference", "key")
ID_LABELS = (
    *("id", *(thing + word for thing in _THINGS for word in _IDS), *(f"id{thing}" for thing in _THINGS)),
    *("building_i", "structurei"),  # as a shapefile cuts them
    *("fd_id", FEATURE_ID),  # the first is that of the National Structure Inventory
)

# These patterns match a label's `column_key`, and the best comes first.
_NAMES = tuple(map(column_key, NAME_LABELS))
_LIKELY = (
    *(column_key(INDEX), "stationid", "stationcode", "station", "customsiteid", "siteid"),
    *("(unique|parcel|osm|loc|location|record)(id|ref)|u?uid|identifier|ubid|bin|apn|locnumber", *_NAMES),
)
_LAST = (
    f"({'|'.join(_THINGS)})(no|nr|num|number|name)?",
    "ref|reference|key|label|tag|no|nr|ident",
    "globalid|guid",
    "objectid|oid|gid|ogcfid|fid",
)
_THE_WORD_ID = re.compile(r"(?<![A-Za-z])(?i:id)(?![a-z])|[a-z]I[Dd](?![a-z])")


def building_ids(columns: Columns) -> list[str]:
    """With "" for a row that has none. The list is empty if none has.

    A column that is surely the id may repeat itself. One that only could be, such as zone_id, must not.
    """
    keys = [column_key(label) for label in columns.labels]

    def matching(patterns: Iterable[str]) -> list[int]:
        return [at for pattern in patterns for at, key in enumerate(keys) if re.fullmatch(pattern, key)]

    def filled(candidates: list[int]) -> list[str]:
        """A later column serves in the rows that the earlier ones leave empty."""
        ids: list[str] = []
        for cells in map(columns.cells, candidates):
            ids = [first or second for first, second in zip(ids, cells, strict=True)] if ids else cells
            if all(ids):
                break
        return ids if any(ids) else []

    if ids := filled(matching(map(column_key, ID_LABELS))):
        return ids
    last = matching(_LAST)
    others = [at for at, label in enumerate(columns.labels) if _THE_WORD_ID.search(label) and at not in last]
    for cells in map(columns.cells, (*matching(_LIKELY), *others, *last)):
        if all(cells) and len(set(cells)) == len(cells):
            return cells
    return filled(matching((*_LIKELY, column_key(ROW_NUMBER))))
