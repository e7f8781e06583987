"""Tables of residuals: one row for each record, and one column for each frequency or period."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import SpatialCorrError, error_at, some, suggest, warn
from ..geometry import wrap_longitude
from ..numerics import Axis, Floats
from ..reporting import log
from .csv_output import format_csv
from .places import LAT_LABELS, LON_LABELS, NAME_LABELS, check_degrees, read_position
from .residual_tables import FileTable, ResidualTable, combined
from .stations import Stations
from .tables import Row, cell_at, find_column, number_at, optional_cell, parse_table
from .text import decode, finite_number, plain_name, read_bytes, to_number, warn_of_guessed_names

_LABELS = {
    "event": ("event", "event_id", "eqid", "eq_id", "earthquake", "evid", "event_name", "earthquake_name", "eq"),
    "lon": LON_LABELS,
    "lat": LAT_LABELS,
    "magnitude": ("magnitude", "mag", "mw"),
    "record": ("recid", "record_id", "record", "rsn"),
    "value": ("scaled_deltaW", "residual", "epsilon"),
}
_COMBINED_COMPONENTS = ("rotd50", "seas", "eas", "geom", "avgh", "gmrot50")
_BAND_LETTERS: tuple[tuple[Axis, str], ...] = (("period", "t"), ("frequency", "f"))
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


def read_residuals(paths: Sequence[Path], layout: Layout | None = None) -> ResidualTable:
    """One table, or several: stacked if they have the same columns, and otherwise joined on their record id.

    >>> table = read_residuals(["residuals.csv"])
    >>> table.nodes.tolist(), table.values.shape
    ([0.5, 2.0], (96, 2))
    """
    layout = layout or Layout()
    if layout.nodes is not None and len(layout.nodes) != len(paths):
        raise SpatialCorrError(f"give one frequency or period for each file: {len(paths)}, not {len(layout.nodes)}")
    nodes = [None] * len(paths) if layout.nodes is None else list(layout.nodes)
    files = [_read(Path(path), layout, node) for path, node in zip(paths, nodes, strict=True)]
    table = combined(files, layout.keep_partial)
    if not np.isfinite(table.values).any(axis=0).all():
        empty = table.nodes[np.isfinite(table.values).any(axis=0).argmin()]
        raise SpatialCorrError(f"{table.headings[empty]}: no record has a residual. Remove that column")
    return table


def _aliases(role: str, layout: Layout) -> Sequence[str]:
    return [getattr(layout, role)] if getattr(layout, role) else _LABELS[role]


def _read(path: Path, layout: Layout, node: float | None) -> FileTable:
    def is_header(labels: Sequence[str]) -> bool:
        return sum(find_column(labels, _aliases(role, layout)) is not None for role in ("event", "lon", "lat")) >= 2

    data = read_bytes(path)
    table = parse_table(decode(data, path), path, is_header, (*_aliases("event", layout), *NAME_LABELS))
    if table.header is None or not table.rows:
        cause = (
            "needs a heading row with lon and lat, then rows. Name other headings with --lon-column and --lat-column"
        )
        raise error_at(path, None, cause)
    rows, (line, labels) = _of_one_component(table.rows, table.header, path), table.header
    band_axis, band_columns = _usable_band(labels)
    layout = replace(layout, axis=layout.axis or band_axis)
    at = {role: _column(role, table.header, layout, path) for role in ("event", "lon", "lat", "magnitude", "record")}
    lon_at, lat_at = at["lon"] or 0, at["lat"] or 0
    check_degrees((line, [labels[lon_at], labels[lat_at]]), path)
    axis, nodes = _residual_columns(table.header, layout, node, path)
    for number, cells in rows:
        if len(cells) <= max(nodes):
            raise error_at(path, number, f"{len(cells)} cells under {len(labels)} headings: the row is cut short")
    unread = [text for column, text in enumerate(labels) if column not in (*at.values(), *nodes)]
    if (odd := [text for text in unread if text[:1].isdigit()]) and not (layout.value or node):
        warn(f"{path}, line {line}: passing over {', '.join(odd)}, which cannot be read as a frequency or period")

    positions = np.array([read_position(row, lon_at, lat_at, path) for row in rows])
    event_at, magnitude_at, record_at = at["event"], at["magnitude"], at["record"]
    events = ["" if event_at is None else plain_name(cell_at(row, event_at, "event", path)) for row in rows]
    warn_of_guessed_names(events, data, path)
    if event_at is None and unread and len(np.unique(positions, axis=0)) < 0.9 * len(rows):
        warn(f"{path} is taken as one event, but its positions repeat. If a column gives the event, use --event-column")
    residuals = ResidualTable(
        np.array(events),
        wrap_longitude(positions[:, 0]),
        positions[:, 1],
        np.array([math.nan if magnitude_at is None else _value(row, magnitude_at, labels, path) for row in rows]),
        np.array(list(nodes.values())),
        np.array([[_value(row, column, labels, path) for column in nodes] for row in rows]),
        axis,
        {value: f"{path}, column {labels[column]!r}" for column, value in nodes.items()},
    )
    if band_axis == axis:
        bands = np.array([[number_at(row, column, labels[column], path) for column in band_columns] for row in rows])
        lowest, highest = bands[:, :1], np.where(bands[:, 1:] > 0, bands[:, 1:], np.inf)  # -999 sets no limit
        residuals.values[(residuals.nodes < lowest) | (residuals.nodes > highest)] = math.nan
        usable = np.isfinite(residuals.values).any(axis=0)
        residuals = replace(residuals, nodes=residuals.nodes[usable], values=residuals.values[:, usable])
    ids = None if record_at is None else [optional_cell(row, record_at) for row in rows]
    return FileTable(path, residuals, [number for number, _ in rows], ids)


def _of_one_component(rows: list[Row], header: Row, path: Path) -> list[Row]:
    """BBP's goodness-of-fit tables have a row for each component of a record. The combined one is taken."""
    column = find_column(header[1], ("comp", "component"))
    names = [] if column is None else [cell_at(row, column, "component", path).lower() for row in rows]
    if len(set(names)) < 2:
        return rows
    chosen = next((name for name in _COMBINED_COMPONENTS if name in names), None)
    if chosen is None:
        cause = f"has rows of several components ({some(sorted(set(names)))}), which would count each record again"
        raise error_at(path, header[0], f"{cause}. Keep those of one")
    log.info("%s: of its components, only %s is used", path, chosen)
    return [row for row, name in zip(rows, names, strict=True) if name == chosen]


def _usable_band(labels: Sequence[str]) -> tuple[Axis | None, list[int]]:
    """The columns that bound each record's usable band, which also say what the bare numbers of the heading are."""
    for axis, letter in _BAND_LETTERS:
        columns = [at for end in ("min", "max") if (at := find_column(labels, [f"{letter}_{end}"])) is not None]
        if len(columns) == 2:
            return axis, columns
    return None, []


def _column(role: str, header: Row, layout: Layout, path: Path) -> int | None:
    """The position must be there, and so must any column that the user has named."""
    (line, labels), aliases = header, _aliases(role, layout)
    at = find_column(labels, aliases)
    if at is None and (role in ("lon", "lat") or getattr(layout, role)):
        raise error_at(
            path, line, f"no column {aliases[0]!r}; name it with --{role}-column. {suggest(aliases[0], labels)}"
        )
    return at


def _residual_columns(header: Row, layout: Layout, node: float | None, path: Path) -> tuple[Axis, dict[int, float]]:
    """The axis, and by column its frequency or period."""
    line, labels = header
    found = {at: parsed for at, text in enumerate(labels) if (parsed := _node(text, layout))}
    if layout.value or node or not found:
        value_at = _column("value", header, layout, path)
        if value_at is None:
            raise error_at(path, line, "no heading is a frequency or period (0.5, 0.5Hz, 2s). See also --value-column")
        found = {value_at: _node_of_file(path, node, layout)}
    axes, nodes = {axis for axis, _ in found.values()}, {at: value for at, (_, value) in found.items()}
    if len(axes) > 1:
        raise error_at(path, line, "the headings mix frequencies and periods")
    axis, values = axes.pop(), list(nodes.values())
    if not all(0 < value < math.inf for value in values) or len(set(values)) < len(values):
        raise error_at(path, line, f"each {axis} must be positive and stand once: {values}")
    return axis, nodes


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
    cell = optional_cell(row, column)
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
