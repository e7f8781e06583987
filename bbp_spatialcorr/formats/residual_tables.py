"""Residuals in memory, and how the tables of several files become one."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..errors import SpatialCorrError, error_at, warn
from ..numerics import Axis, Floats
from ..reporting import brief
from .text import to_number

_OF_A_RECORD = ("events", "lons", "lats", "magnitudes")


@brief
@dataclass(frozen=True, eq=False)
class ResidualTable:
    """`values` is (record, node), with NaN where a residual is missing. `nodes` rise."""

    events: np.typing.NDArray[np.str_]
    lons: Floats
    lats: Floats
    magnitudes: Floats  # NaN if not given
    nodes: Floats
    values: Floats
    axis: Axis = "frequency"
    headings: Mapping[float, str] = field(default_factory=dict)  # by node, its column and file

    def rows(self, which: np.typing.ArrayLike) -> ResidualTable:
        return replace(self, **{name: getattr(self, name)[which] for name in (*_OF_A_RECORD, "values")})


@dataclass(frozen=True, eq=False)
class FileTable:
    """What one file holds. With no event column, each event is ''. `ids` are None with no record column."""

    path: Path
    table: ResidualTable
    lines: list[int]
    ids: list[str] | None


def combined(files: Sequence[FileTable], keep_partial: bool) -> ResidualTable:
    """Files that share a frequency or period are stacked. Those that share none are joined on their record ids."""
    if len({file.table.axis for file in files}) > 1:
        raise SpatialCorrError("some of the files are by frequency and some by period")
    stacks: list[list[FileTable]] = []
    for file in files:
        sharing = [stack for stack in stacks if any(set(file.table.nodes) & set(each.table.nodes) for each in stack)]
        stacks = [stack for stack in stacks if stack not in sharing]
        stacks.append([each for stack in sharing for each in stack] + [file])
    tables = [_stacked(stack) for stack in stacks]
    table = _without_repeats(tables[0], files) if len(stacks) == 1 else _joined(tables, stacks, keep_partial)
    _warn_of_like_events(table.events.tolist())
    order = np.argsort(table.nodes)
    headings = {node: text for file in reversed(files) for node, text in file.table.headings.items()}
    return replace(table, nodes=table.nodes[order], values=table.values[:, order], headings=headings)


def _stacked(files: Sequence[FileTable]) -> ResidualTable:
    """One file's rows under another's. Each file with no event column is an event of its own."""
    nodes = np.unique(np.concatenate([file.table.nodes for file in files]))
    tables = []
    first_file_of: dict[str, Path] = {}
    for number, file in enumerate(files, 1):
        values = np.full((len(file.lines), len(nodes)), np.nan)
        values[:, nodes.searchsorted(file.table.nodes)] = file.table.values
        events = np.array([event or f"table {number}" for event in file.table.events.tolist()])
        tables.append(replace(file.table, events=events, values=values))
        own = dict.fromkeys(events.tolist(), file.path)
        if shared := [event for event in own if event in first_file_of]:
            warn(
                f"{file.path}: event {shared[0]!r} is in {first_file_of[shared[0]]} too, and is taken as one "
                "earthquake. If they are two, give them different labels"
            )
        first_file_of = own | first_file_of
    columns = {name: np.concatenate([getattr(table, name) for table in tables]) for name in (*_OF_A_RECORD, "values")}
    return ResidualTable(**columns, nodes=nodes, axis=tables[0].axis, headings={})


def _joined(
    tables: Sequence[ResidualTable], stacks: Sequence[Sequence[FileTable]], keep_partial: bool
) -> ResidualTable:
    parts = [(table, _rows_by_id(stack)) for table, stack in zip(tables, stacks, strict=True)]
    first_in = {record: (table, row) for table, ids in reversed(parts) for record, row in ids.items()}
    records = sorted(record for record in first_in if keep_partial or all(record in ids for _, ids in parts))
    if not records:
        raise SpatialCorrError("the files have no record id in common")
    described = {
        name: np.array([getattr(table, name)[row] for table, row in map(first_in.__getitem__, records)])
        for name in _OF_A_RECORD
    }
    blocks = []
    for (table, ids), stack in zip(parts, stacks, strict=True):
        rows = np.array([ids.get(record, -1) for record in records])
        moved = np.hypot(table.lons[rows] - described["lons"], table.lats[rows] - described["lats"]) > 1e-3
        if (differs := (rows >= 0) & (moved | (table.events[rows] != described["events"]))).any():
            cause = f"record {records[differs.argmax()]} has another event or position than before"
            raise error_at(stack[0].path, None, cause)
        blocks.append(np.where(rows[:, None] >= 0, table.values[rows], np.nan))
    nodes = np.concatenate([table.nodes for table in tables])
    joined = ResidualTable(**described, nodes=nodes, values=np.hstack(blocks), axis=tables[0].axis, headings={})
    return _without_repeats(joined, [])


def _rows_by_id(stack: Sequence[FileTable]) -> dict[str, int]:
    places: dict[str, str] = {}
    for file in stack:
        if file.ids is None:
            cause = "has other frequencies or periods than another file, so it needs a record id to be joined on"
            raise error_at(file.path, None, f"{cause}. Head that column 'recid', or name it with --record-column")
        for record, line in zip(file.ids, file.lines, strict=True):
            if not record or record in places:
                cause = f"repeated from {places[record]}" if record else "missing"
                raise error_at(file.path, line, f"the record id is {cause}")
            places[record] = f"line {line} of {file.path.name}"
    return {record: row for row, record in enumerate(places)}


def _without_repeats(table: ResidualTable, files: Sequence[FileTable]) -> ResidualTable:
    """A record paired with its own copy looks like perfect correlation at no distance."""
    first_rows: dict[tuple[str, bytes], int] = {}
    numbers = np.column_stack([table.lons, table.lats, table.values])
    for row, event in enumerate(table.events.tolist()):
        first_rows.setdefault((event, numbers[row].tobytes()), row)
    kept = list(first_rows.values())
    if repeats := sorted(set(range(len(numbers))) - set(kept)):
        places = [f"{file.path}, line {line}" for file in files for line in file.lines]
        where = places[repeats[0]] if places else f"event {table.events[repeats[0]]}"
        warn(
            f"{where}: repeated rows, {len(repeats):,} in all, are left out. They have the event, position and "
            "residuals of an earlier row, and would take the nugget towards zero"
        )
    return table.rows(kept)


def _warn_of_like_events(events: Sequence[str]) -> None:
    spellings = defaultdict(list)
    for event in dict.fromkeys(events):
        without_stops = re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", unicodedata.normalize("NFKC", event).casefold())
        number = to_number(event)
        spellings[without_stops if number is None else number].append(event)
    if alike := [" and ".join(map(repr, labels)) for labels in spellings.values() if len(labels) > 1]:
        warn(f"these labels are taken as different events: {'; '.join(alike[:5])}. If they are one, spell them alike")
