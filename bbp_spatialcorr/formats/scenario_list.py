"""The CSV file that lists the scenarios of a risk study, each with its folder of runs and its annual rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import error_at, warn
from .tables import cell_at, find_column, number_at, optional_cell, parse_table
from .text import read_text

_LABELS = {
    "folder": ("folder", "runs", "run", "path", "directory", "dir", "outdata"),
    "rate": ("rate", "annual_rate", "rate_per_year", "annual_frequency", "occurrence_rate", "annual_occurrence_rate"),
    "source": ("source", "src", "source_file", "src_file"),
    "stations": ("stations", "station_list", "stl", "station_file", "stations_file"),
}


@dataclass(frozen=True)
class ListedScenario:
    """`folder`, `source` and `stations` are as they are written."""

    line: int
    folder: str
    rate: float  # per year
    source: str
    stations: str


def read_scenario_list(path: Path) -> list[ListedScenario]:
    def is_header(labels: Sequence[str]) -> bool:
        return all(find_column(labels, _LABELS[role]) is not None for role in ("folder", "rate"))

    table = parse_table(read_text(path), path, is_header, _LABELS["folder"])
    if table.header is None or not table.rows:
        cause = "needs a heading with the columns folder and rate, and perhaps source and stations, and then rows"
        raise error_at(path, None, f"{cause}. The rate is per year, and is no return period")
    labels = table.header[1]
    at = {role: find_column(labels, aliases) for role, aliases in _LABELS.items()}
    scenarios = []
    for row in table.rows:
        line = row[0]
        folder, rate = cell_at(row, at["folder"] or 0, "folder", path), number_at(row, at["rate"] or 0, "rate", path)
        if rate < 0:
            raise error_at(path, line, f"the rate is {rate:g}, but it must be 0 or more, in events per year")
        if rate > 1:
            warn(f"{path}, line {line}: a rate of {rate:g} is that many earthquakes a year. Is it a return period?")
        source, stations = optional_cell(row, at["source"]), optional_cell(row, at["stations"])
        scenarios.append(ListedScenario(line, folder, rate, source, stations))
    return scenarios
