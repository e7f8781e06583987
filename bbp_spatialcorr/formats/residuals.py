"""Tables of residuals: one row for each record, and one column for each frequency or period."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import SpatialCorrError, error_at, suggest, warn
from ..geometry import wrap_longitude
from ..numerics import Axis, Floats
from .stations import LAT_LABELS, LON_LABELS, Stations, cell_at, read_position
from .tables import Row, find_column, format_csv, parse_table
from .text import finite_number, read_text, to_number

_LABELS = {
    "event": ("event", "event_id", "eqid", "eq_id", "earthquake", "evid"),
    "lon": LON_LABELS,
    "lat": LAT_LABELS,
    "magnitude": ("magnitude", "mag", "mw"),
    "record": ("recid", "record_id", "record", "rsn"),
    "value": ("scaled_deltaW", "residual", "epsilon"),
}
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "-999", "-999.0", "-9999"}
_NODE_LABELS: tuple[tuple[Axis | None, re.Pattern[str]], ...] = (
    (None, re.compile(r"([\d.,]+(?:e[+-]?\d+)?)")),
    ("frequency", re.compile(r"(?:f|eas|fas)?[_=( ]*([\d.,]+) ?\(?hz\)?|(?:f|eas|fas)[_=( ]*([\d.,]+)\)?")),
    ("period", re.compile(r"(?:t|p?sa)?[_=( ]*([\d.,]+) ?\(?s\)?|(?:t|p?sa)[_=( ]*(\d*[.,]\d+|[1-9]\d?)\)?")),
)
_PERIOD_IN_NAME = re.compile(r"(?<![A-Za-z])T(\d{3,4})$")  # hundredths of a second


@dataclass(frozen=True)
class Layout:
    """Headings that differ from the usual ones, and how files are joined."""

    event: str | None = None
    lon: str | None = None
    lat: str | None = None
    magnitude: str | None = None
    record: str | None = None
    value: str | None = None  # for files with one column of residuals each
    nodes: Sequence[float] | None = None  # the frequency or period of each such file
    axis: Axis | None = None  # of `nodes`, and of headings that are bare numbers; frequency if None
    keep_partial: bool = False  # whether a join keeps the records that some file lacks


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

    def rows(self, which: np.typing.ArrayLike) -> ResidualTable:
        names = ("events", "lons", "lats", "magnitudes", "values")
        return replace(self, **{name: getattr(self, name)[which] for name in names})


def read_residuals(paths: Sequence[Path], layout: Layout | None = None) -> ResidualTable:
    """One table, or several joined on their record id."""
    layout = layout or Layout()
    if layout.nodes is not None and len(layout.nodes) != len(paths):
        raise SpatialCorrError(f"give one frequency or period for each file: {len(paths)}, not {len(layout.nodes)}")
    nodes = [None] * len(paths) if layout.nodes is None else list(layout.nodes)
    parts = [_read(path, layout, node, len(paths) > 1) for path, node in zip(paths, nodes, strict=True)]
    table = parts[0][0] if len(parts) == 1 else _joined(parts, paths, layout.keep_partial)
    order = np.argsort(table.nodes)
    if table.nodes.min() <= 0 or (np.diff(table.nodes[order]) == 0).any():
        raise error_at(paths[0], None, f"each {table.axis} must be positive and stand once: {table.nodes.tolist()}")
    if not np.isfinite(table.values).any(axis=0).all():
        empty = table.nodes[np.isfinite(table.values).any(axis=0).argmin()]
        raise error_at(paths[0], None, f"no record has a residual at {table.axis} {empty:g}. Remove that column")
    return replace(table, nodes=table.nodes[order], values=table.values[:, order])


def _read(path: Path, layout: Layout, node: float | None, needs_ids: bool) -> tuple[ResidualTable, dict[str, int]]:
    def aliases(role: str) -> Sequence[str]:
        return [getattr(layout, role)] if getattr(layout, role) else _LABELS[role]

    def is_header(labels: Sequence[str]) -> bool:
        return sum(find_column(labels, aliases(role)) is not None for role in ("event", "lon", "lat")) >= 2

    table = parse_table(read_text(path), path, is_header)
    if table.header is None or not table.rows:
        cause = (
            "needs a heading row with event, lon and lat, then rows. Name other headings with --event-column and so on"
        )
        raise error_at(path, None, cause)
    line, labels = table.header

    def column(role: str) -> int:
        at = find_column(labels, aliases(role))
        if at is None:
            hint = suggest(aliases(role)[0], labels)
            raise error_at(path, line, f"no column {aliases(role)[0]!r}; name it with --{role}-column. {hint}")
        return at

    found = (
        []
        if layout.value or node
        else [(at, *parsed) for at, text in enumerate(labels) if (parsed := _node(text, layout))]
    )
    if not found:
        if layout.value is None and find_column(labels, _LABELS["value"]) is None:
            raise error_at(path, line, "no heading is a frequency or period (0.5, 0.5Hz, 2s). See also --value-column")
        found = [(column("value"), *_node_of_file(path, node, layout))]
    if len({axis for _, axis, _ in found}) > 1:
        raise error_at(path, line, "the headings mix frequencies and periods")
    for number, cells in table.rows:
        if len(cells) <= found[-1][0]:
            raise error_at(path, number, f"{len(cells)} cells under {len(labels)} headings: the row is cut short")
    event_at, lon_at, lat_at = column("event"), column("lon"), column("lat")
    magnitude_at = column("magnitude") if layout.magnitude else find_column(labels, _LABELS["magnitude"])
    used = {event_at, lon_at, lat_at, magnitude_at, *(at for at, _, _ in found)}
    if odd := [text for at, text in enumerate(labels) if at not in used and text[:1].isdigit() and len(found) > 1]:
        warn(f"{path}, line {line}: passing over {', '.join(odd)}, which cannot be read as a frequency or period")
    positions = np.array([read_position(row, lon_at, lat_at, path) for row in table.rows])
    residuals = ResidualTable(
        np.array([cell_at(row, event_at, "event", path) for row in table.rows]),
        wrap_longitude(positions[:, 0]),
        positions[:, 1],
        np.array([math.nan if magnitude_at is None else _value(row, magnitude_at, labels, path) for row in table.rows]),
        np.array([value for _, _, value in found]),
        np.array([[_value(row, at, labels, path) for at, _, _ in found] for row in table.rows]),
        found[0][1],
    )
    return residuals, _record_rows(table.rows, column("record"), path) if needs_ids else {}


def _record_rows(rows: Sequence[Row], column: int, path: Path) -> dict[str, int]:
    ids: dict[str, int] = {}
    for index, row in enumerate(rows):
        if (first := ids.setdefault(cell_at(row, column, "record id", path), index)) != index:
            raise error_at(path, row[0], f"the record id is repeated from line {rows[first][0]}")
    return ids


def _node(label: str, layout: Layout) -> tuple[Axis, float] | None:
    for axis, pattern in _NODE_LABELS:
        if (match := pattern.fullmatch(" ".join(label.lower().split()))) and (
            value := to_number(match[match.lastindex or 1])
        ) is not None:
            return axis or layout.axis or "frequency", value
    return None


def _node_of_file(path: Path, node: float | None, layout: Layout) -> tuple[Axis, float]:
    if node is not None:
        return layout.axis or "frequency", node
    if named := _PERIOD_IN_NAME.search(path.stem):
        return "period", int(named[1]) / 100
    raise error_at(path, None, "has one column of residuals. Say what it is for with --frequencies or --periods")


def _value(row: Row, column: int, labels: Sequence[str], path: Path) -> float:
    cell = row[1][column] if column < len(row[1]) else ""
    try:
        if abs(value := float(cell)) < 100 and "_" not in cell:
            return value
    except ValueError:
        pass
    if cell.lower() in _MISSING or to_number(cell) in (-999, -9999):
        return math.nan
    value = finite_number(cell, f"column {labels[column]!r}", path, row[0])
    if abs(value) >= 100:
        raise error_at(path, row[0], f"{cell} in column {labels[column]!r} is no residual. Leave a missing one empty")
    return value


def _joined(
    parts: Sequence[tuple[ResidualTable, dict[str, int]]], paths: Sequence[Path], keep_partial: bool
) -> ResidualTable:
    if len({table.axis for table, _ in parts}) > 1:
        raise SpatialCorrError("some of the files are by frequency and some by period")
    first_in = {record: (table, row) for table, ids in reversed(parts) for record, row in ids.items()}
    records = sorted(record for record in first_in if keep_partial or all(record in ids for _, ids in parts))
    if not records:
        raise SpatialCorrError("the files have no record id in common")
    described = {
        name: np.array([getattr(table, name)[row] for table, row in map(first_in.__getitem__, records)])
        for name in ("events", "lons", "lats", "magnitudes")
    }
    blocks = []
    for (table, ids), path in zip(parts, paths, strict=True):
        rows = np.array([ids.get(record, -1) for record in records])
        moved = np.hypot(table.lons[rows] - described["lons"], table.lats[rows] - described["lats"]) > 1e-3
        if (differs := (rows >= 0) & (moved | (table.events[rows] != described["events"]))).any():
            raise error_at(path, None, f"record {records[differs.argmax()]} has another event or position than before")
        blocks.append(np.where(rows[:, None] >= 0, table.values[rows], np.nan))
    nodes = np.concatenate([table.nodes for table, _ in parts])
    return ResidualTable(**described, nodes=nodes, values=np.hstack(blocks), axis=parts[0][0].axis)


def format_residuals(
    events: Sequence[str], stations: Stations, frequencies_hz: Sequence[float], values: Floats
) -> bytes:
    """`values` is (event, station, frequency). A frequency that no record reaches is left out."""
    usable = np.isfinite(values).any(axis=(0, 1))
    places = stations.places()
    rows = (
        [event, *place, *row]
        for event, block in zip(events, values, strict=True)
        for place, row in zip(places, block[:, usable].astype(float).round(6).tolist(), strict=True)
    )
    return format_csv(["event", "station", "lon", "lat", *(f"{f:g}" for f in np.array(frequencies_hz)[usable])], rows)
