"""The band of frequencies in which each station's recording can be trusted."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import warn
from ..numerics import Floats
from .place_tables import station_table
from .places import NAME_LABELS, Columns, columns_of_rows
from .recordings import stated_number
from .stations import Stations
from .tables import column_key, find_column
from .text import plain_name, read_bytes, to_number

# These match a label's `column_key`.
_OF_HORIZONTALS = r"(h[12]?|avecomponent|ave?g?)?"
_HERTZ = rf"(f|freq(uency)?)?{_OF_HORIZONTALS}(hz)?"
_LOWEST = rf"((low(est)?|min(imum)?)(use?able|(?=f))|luf|f(min|low)(use?able)?){_HERTZ}"
_LONGEST = rf"((long|high)est|max(imum)?)(use?able)?(period|t){_OF_HORIZONTALS}(s|sec)?|tmax(use?able)s?"
_HIGHEST = rf"((high(est)?|max(imum)?)(use?able|(?=f))|huf|f(max|high)(use?able)?){_HERTZ}"
_HIGH_PASS = rf"(fc?)?(hp|highpass|lowcut)(corner|filter)?{_HERTZ}"
_LOW_PASS = rf"(fc?)?(lp|lowpass|highcut)(corner|filter)?{_HERTZ}"


def bands_of(columns: Columns) -> tuple[Floats, Floats, list[int]]:
    """Each row's lowest and highest frequency in Hz, and the columns that gave them.

    A stated limit comes before a filter's corner. Where the horizontals differ, the narrower band counts.
    """
    keys, used = [column_key(label) for label in columns.labels], []

    def stated(pattern: str) -> Floats:
        """(column, row), with NaN for what is unknown."""
        found = [at for at, key in enumerate(keys) if re.fullmatch(pattern, key)]
        used.extend(found)
        values = np.full((len(found) + 1, columns.count), np.nan)
        for number, at in enumerate(found):
            for row, cell in enumerate(columns.cells(at)):
                values[number, row] = stated_number(cell, repr(columns.labels[at]), columns.where(row))
        return np.where(values > 0, values, np.nan)

    lowest = np.fmax.reduce([*stated(_LOWEST), *(1 / stated(_LONGEST))])
    highest = np.fmin.reduce(stated(_HIGHEST))
    low, high = np.fmax.reduce(stated(_HIGH_PASS)), np.fmin.reduce(stated(_LOW_PASS))
    low, high = np.where(low > high, (high, low), (low, high))  # BBP's lists head the two either way round
    for at, key in enumerate(keys):
        if at not in used and re.search(r"use?able", key) and not re.search(r"v(ert(ical)?)?(hz)?$", key):
            advice = "If it is the lowest usable frequency, head it lowest_usable_hz"
            warn(f"{columns.source}: passing over the column {columns.labels[at]!r}. {advice}")
    low, high = np.where(np.isnan(lowest), low, lowest), np.where(np.isnan(highest), high, highest)
    return np.nan_to_num(low), np.nan_to_num(high, nan=np.inf), used


def _listed_bands_hz(stations: Stations) -> dict[str, tuple[float, float]]:
    """By name, from a list's own headings, or from the fifth and sixth columns of a list in BBP's form."""
    path = Path(stations.source)
    if path.suffix.lower() in (".xml", ".json", ".geojson", ".shp", ".gpkg") or not path.is_file():
        return {}
    table = station_table(read_bytes(path), path)
    if table.header:
        rows, labels = table.rows, table.header[1]
    else:
        rows = [
            (line, [cells[2], *(cell if to_number(cell) else "" for cell in cells[4:6])])
            for line, cells in table.rows
            if len(cells) >= 6
        ]
        labels = ["name", "hp", "lp"]
    columns, name_at = columns_of_rows(rows, labels, path), find_column(labels, NAME_LABELS)
    if name_at is None:
        return {}
    low, high, _ = bands_of(columns)
    return dict(
        zip(map(plain_name, columns.cells(name_at)), zip(low.tolist(), high.tolist(), strict=True), strict=True)
    )


def are_usable(periods_s: Sequence[float | None], low_hz: Floats, high_hz: Floats) -> NDArray[np.bool_]:
    """(station, period). A measure that has no period is usable in any band."""
    frequencies_hz: Floats = 1 / np.array(periods_s, float)
    return ~((frequencies_hz < low_hz[:, None] * (1 - 1e-9)) | (frequencies_hz > high_hz[:, None] * (1 + 1e-9)))


def usable_at(stations: Stations, periods_s: Sequence[float | None]) -> NDArray[np.bool_]:
    """(station, period), by the filter corners in the stations' list."""
    bands = _listed_bands_hz(stations)
    low_hz, high_hz = np.array([bands.get(name, (0, np.inf)) for name in stations.required_names()]).T
    return are_usable(periods_s, low_hz, high_hz)
