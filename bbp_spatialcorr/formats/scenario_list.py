"""The CSV file that lists the scenarios of a risk study, each with its folder of runs and its annual rate."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import error_at, warn
from .tables import cell_at, cells_as_written, find_column, number_at, optional_cell, parse_table, refuse_empty_column
from .text import as_typed, decode_exactly, read_bytes

_LABELS = {
    "folder": ("folder", "runs", "run", "path", "directory", "dir", "outdata"),
    "rate": ("rate", "annual_rate", "rate_per_year", "annual_frequency", "occurrence_rate", "annual_occurrence_rate"),
    "source": ("source", "src", "source_file", "src_file"),
    "stations": ("stations", "station_list", "stl", "station_file", "stations_file"),
}
_OTHER_UNITS = re.compile(r"%|percent|\b10+\b|\d ?(yr|year)s|\de[+-]?\d|month|day|centur|\bk(yr|a)\b", re.IGNORECASE)


@dataclass(frozen=True)
class ListedScenario:
    """`folder`, `source` and `stations` are as they are written."""

    line: int
    folder: str
    rate: float  # per year
    source: str
    stations: str


def read_scenario_list(path: Path, top: Path | None = None) -> list[ListedScenario]:
    """The folders are below `top`, or else beside the list."""

    def is_header(labels: Sequence[str]) -> bool:
        return all(find_column(labels, _LABELS[role]) is not None for role in ("folder", "rate"))

    written = decode_exactly(read_bytes(path), path)
    table = parse_table(as_typed(written), path, is_header, _LABELS["folder"])
    if table.header is None:
        cause = "needs a heading with the columns folder and rate, and perhaps source and stations, and then rows"
        raise error_at(path, None, f"{cause}. The rate is per year, and is no return period")
    line, labels = table.header
    if not table.rows:
        raise error_at(path, line, "lists no scenarios under this heading")
    at = {role: find_column(labels, aliases) for role, aliases in _LABELS.items()}
    if _OTHER_UNITS.search(heading := labels[at["rate"] or 0]):
        raise error_at(path, line, f"{heading!r} has other units, but the rate must be in events per year. Convert it")
    for column in (at["folder"] or 0, at["rate"] or 0):
        refuse_empty_column([optional_cell(row, column) for row in table.rows], labels[column], path)

    def paths(role: str, base: Path) -> list[str]:
        """A long dash or a curly quote may be part of a file's name, or the work of a word processor."""
        cells = [""] * len(table.rows) if (column := at[role]) is None else cells_as_written(table, column, written)
        return [cell if cell.isascii() or os.path.exists(base / cell) else as_typed(cell) for cell in cells]

    scenarios = []
    listed = paths("folder", top or path.parent), paths("source", path.parent), paths("stations", path.parent)
    for row, folder, source, stations in zip(table.rows, *listed, strict=True):
        cell_at(row, at["folder"] or 0, "folder", path)
        line, rate = row[0], number_at(row, at["rate"] or 0, "rate", path)
        if rate < 0:
            raise error_at(path, line, f"the rate is {rate:g}, but it must be 0 or more, in events per year")
        if rate > 1:
            warn(f"{path}, line {line}: a rate of {rate:g} is that many earthquakes a year. Is it a return period?")
        scenarios.append(ListedScenario(line, folder, rate, source, stations))
    return scenarios
