"""The shaking that was recorded in an earthquake, whatever format held it."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import error_at
from ..geometry import wrap_longitude
from ..numerics import Floats
from .places import Listing, with_rows
from .stations import Stations
from .text import as_typed, finite_number, one_line, plain_name
from .vs30 import read_vs30

Measure = tuple[str, float | None]

KINDS = ("pga", "pgv", "rotd50", "cav", "arias", "d5_75", "d5_95")
PEAKS = KINDS[:3]
MISSING, FLAGGED, FELT = "missing values", "flagged values", "macroseismic reports"
FELT_NETWORKS = ("dyfi", "mmi", "intensity", "ciim")

_NO_VALUE = re.compile(r"|-+|\u2014|[.?]|#?n[/.]?[ad]\.?|-?nan|<?null>?|none|missing", re.IGNORECASE)
_STANDS_FOR_NONE = re.compile(r"-9{2,}(\.9+)?|9{4,}(\.9+)?|-888|-12345")


@dataclass(frozen=True, eq=False)
class Recordings:
    """Every station has at least one value. Peaks are RotD50, and the units are g, cm/s and s.

    A measure is pga, pgv, cav, arias, d5_75 or d5_95 with None, or rotd50 with its period in s.
    """

    stations: Stations
    measures: tuple[tuple[str, float | None], ...]
    ln_values: Floats  # (station, measure), with NaN for what is missing or unusable
    ln_sigmas: Floats  # (station, measure): the stated uncertainty, or else 0
    left_out: Mapping[str, int]  # by a plural phrase, such as "flagged values"
    notes: Sequence[str] = ()  # sentences for the log, on the units, the component and any conversion


class Reported(NamedTuple):
    """What a file states. Its peaks are yet to become RotD50, and some of its stations may have no value."""

    recordings: Recordings
    components: Sequence[str]  # of each measure: "rotd50", "rotd100", "larger" or "mean"


def in_order(measure: Measure) -> tuple[int, float]:
    return KINDS.index(measure[0]), measure[1] or 0.0


def stated_number(cell: str, what: str, where: str) -> float:
    """NaN for an empty cell, NA, -999 and their like."""
    cell = as_typed(cell).strip()
    if _NO_VALUE.fullmatch(cell):
        return math.nan
    number = finite_number(cell, what, where, None)
    return math.nan if _STANDS_FOR_NONE.fullmatch(f"{number:.10g}") else number


def stated_sigma(cell: str, what: str, where: str) -> float:
    sigma = stated_number(cell, what, where)
    if sigma < 0 or sigma > 5:
        raise error_at(where, None, f"{what} is {cell}, but an uncertainty in ln must be from 0 to 5")
    return 0.0 if math.isnan(sigma) else sigma


def is_flag(cell: str) -> bool:
    return not re.fullmatch(r"0([.,]0*)?|ok|good|false|no", cell, re.IGNORECASE) and not _NO_VALUE.fullmatch(cell)


def recorders(listing: Listing, rows: Sequence[int], names: Sequence[str]) -> Stations:
    """These rows, with a name for each. A name may be empty or repeated, and need not suit a file."""
    if not rows:
        cause = "lists only reports of felt shaking, and no station with an instrument"
        raise error_at(listing.columns.source, None, cause)
    kept, distinct = with_rows(listing, rows), dict[str, None]()
    seen = Counter[str]()
    for number, given in enumerate(names, 1):
        name = stem = one_line(plain_name(given)) or f"station {number}"
        while name in distinct:
            seen[stem] += 1
            name = f"{stem} ({seen[stem] + 1})"
        distinct[name] = None
    lons, vs30_m_s = wrap_longitude(kept.lons), read_vs30(kept.columns, strict=False)
    return Stations(lons, kept.lats, tuple(distinct), str(kept.columns.source), vs30_m_s=vs30_m_s)


def without_gaps(found: Recordings) -> Recordings:
    """Without the stations and the measures that have no value, and without counts of nothing."""
    usable = np.isfinite(found.ln_values)
    rows, kept = np.flatnonzero(usable.any(axis=1)), np.flatnonzero(usable.any(axis=0))
    counts = {**found.left_out, "stations with no usable value": len(usable) - len(rows)}
    left_out = {phrase: int(count) for phrase, count in counts.items() if count}
    if not len(rows):
        why = "; ".join(f"{phrase}: {count:,}" for phrase, count in left_out.items())
        raise error_at(found.stations.source, None, f"has no recorded value that can be used ({why})")
    return replace(
        found,
        stations=found.stations.subset(rows.tolist()),
        measures=tuple(found.measures[at] for at in kept),
        ln_values=found.ln_values[np.ix_(rows, kept)],
        ln_sigmas=np.where(usable, found.ln_sigmas, 0.0)[np.ix_(rows, kept)],
        left_out=left_out,
    )
