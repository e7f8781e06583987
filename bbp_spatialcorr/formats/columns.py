"""The columns of a list of places, as text, whatever format held them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import SpatialCorrError, error_at
from ..numerics import Floats
from .tables import Row

_NULLS = {"None", "nan", "<NA>"}  # as Python, NumPy and pandas print them


@dataclass(frozen=True, eq=False)
class Columns:
    """Rows count from 0. An inventory has dozens of columns, so each is made only when it is asked for."""

    source: object
    labels: Sequence[str]
    count: int
    cells: Callable[[int], list[str]]  # of a column, with "" for what is missing
    place: Callable[[int], str]  # of a row in its file, such as "line 3" or "feature 2"
    is_table: bool = False  # in which users can count the columns

    def where(self, row: int) -> str:
        return f"{self.source}, {self.place(row)}"

    def error(self, row: int, cause: str) -> SpatialCorrError:
        return error_at(self.where(row), None, cause)

    def missing(self, row: int, column: int, what: str) -> SpatialCorrError:
        which = f"column {column + 1}" if self.is_table else repr(self.labels[column])
        return self.error(row, f"the {what} ({which}) is missing")


@dataclass(frozen=True, eq=False)
class Listing:
    """Rows whose positions have been found and checked."""

    columns: Columns
    lons: Floats
    lats: Floats
    other_files: tuple[Path, ...] = ()  # that were read besides the source


def columns_of_rows(rows: Sequence[Row], labels: Sequence[str], source: object) -> Columns:
    def cells(at: int) -> list[str]:
        return [row[at] if at < len(row) else "" for _, row in rows]

    return Columns(source, labels, len(rows), cells, lambda row: f"line {rows[row][0]}", is_table=True)


def columns_of_records(records: Sequence[Mapping[str, Any]], source: object, place: Callable[[int], str]) -> Columns:
    """From the attributes of XML or the properties of JSON, which may differ from one record to the next."""
    labels = list(dict.fromkeys(itertools.chain.from_iterable(records)))
    return Columns(source, labels, len(records), lambda at: as_cells([each.get(labels[at]) for each in records]), place)


def as_cells(values: Sequence[object]) -> list[str]:
    if set(map(type, values)) <= {int, float, type(None)}:
        return ["" if cell in _NULLS else cell for cell in map(repr, values)]
    return [value.strip() if isinstance(value, str) else _as_cell(value) for value in values]


def _as_cell(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    text = "[...]" if isinstance(value, list | dict) else str(value)
    return "" if text in _NULLS else text
