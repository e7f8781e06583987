"""Ground-motion fields as the OpenQuake engine imports them: `sites_csv` and `gmfs_csv`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..numerics import Floats
from .tables import format_csv, format_csv_rows

SITES_NAME, FIELDS_NAME = "sites.csv", "gmfs.csv"
POSITION_DECIMALS = 5  # the engine rounds to this, and refuses two sites that then agree
# The engine scans every row once for each custom_site_id. Beyond this, the row number in sites.csv is the id.
MAX_CUSTOM_IDS = 2000

# For each measure: the engine's name, its unit, and how many of the measure's own units make one of those.
MEASURES = {
    "pga": ("PGA", "g", 1.0),
    "pgv": ("PGV", "cm/s", 1.0),
    "cav": ("CAV", "g s", 981.0),
    "arias": ("IA", "m/s", 100.0),
    "d5_75": ("RSD575", "s", 1.0),
    "d5_95": ("RSD595", "s", 1.0),
    "rotd50": ("SA", "g", 1.0),
}


def label(measure: str, period_s: float | None) -> str:
    """The engine matches periods as text, and writes 1 s as SA(1.0)."""
    name = MEASURES[measure][0]
    return name if period_s is None else f"{name}({float(period_s)!r})"


def site_ids(count: int) -> tuple[str, list[str]]:
    """The name of the column that identifies a site, and each site's entry in it."""
    if count > MAX_CUSTOM_IDS:
        return "site_id", [str(number) for number in range(count)]
    return "custom_site_id", [f"s{number}" for number in range(count)]


def format_sites(positions: Sequence[tuple[float, float]]) -> bytes:
    column, ids = site_ids(len(positions))
    return format_csv([column, "lon", "lat"], ([site, *place] for site, place in zip(ids, positions, strict=True)))


def format_fields(columns: Sequence[tuple[str, float | None]], sites: int, fields: Iterable[Floats]) -> Iterator[bytes]:
    """`columns` are measures with their periods. Each of `fields` is one event's values: (site, column)."""
    id_column, ids = site_ids(sites)
    divisors = np.array([MEASURES[measure][2] for measure, _ in columns])
    yield format_csv_rows([["event_id", id_column, *(f"gmv_{label(*column)}" for column in columns)]])
    for event, values in enumerate(fields):
        rows = zip(ids, (values / divisors).tolist(), strict=True)
        yield format_csv_rows([event, site, *row] for site, row in rows)
