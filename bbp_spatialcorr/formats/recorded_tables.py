"""Tables with a row for each recording station and a column for each measure, OpenQuake's station data among them."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import error_at, some, warn
from ..numerics import Floats
from .measure_headings import HORIZONTALS, MeasureHeading, component_named, counts_tenths, read_heading
from .place_tables import table_listing
from .places import (
    FEATURE_ID,
    INDEX,
    NAME_LABELS,
    ROW_NUMBER,
    Columns,
    Listing,
    building_position_columns,
    cells_under,
    with_rows,
)
from .recordings import (
    FELT,
    FELT_NETWORKS,
    FLAGGED,
    MISSING,
    Measure,
    Recordings,
    Reported,
    in_order,
    is_flag,
    recorders,
    stated_number,
    stated_sigma,
)
from .tables import Table, column_key, find_column, parse_table
from .text import decode, to_number
from .units import find_units, plain_spelling
from .usable_bands import are_usable, bands_of
from .vs30 import names_vs30

_NAMES = (*NAME_LABELS, "rsn", "record_sequence_number", FEATURE_ID, INDEX)
_EVENTS = ("eqid", "event_id", "evid", "earthquake_id", "event", "earthquake", "earthquake_name", "event_name")
_COMPONENT = ("component", "comp", "imc", "channel", "orientation")
_SIGMA, _FLAG, _TYPE = ("ln_sigma", "sigma_ln", "ln_stddev"), ("flag", "flagged"), ("station_type", "type")
_NETWORK = ("network", "netid", "net")
_BEST_FIRST = ("rotd50", None, "mean", *HORIZONTALS, "larger", "rotd100")

_Found = dict[int, MeasureHeading]  # by column


def measure_listing(data: bytes, source: object) -> Listing | None:
    """None if no heading looks like a measure, as in a station list."""
    text = decode(data, source)
    table = parse_table(text, source, lambda labels: None not in building_position_columns(labels), NAME_LABELS)
    is_commented = table.header is None
    header = table.header or table.last_comment
    if header is None or None in building_position_columns(header[1]) or not names_measures(header[1]):
        if table.header is None and table.title and names_measures(table.title[1]):
            cause = "this heading names no longitude and latitude. Head their columns lon and lat, in degrees"
            raise error_at(source, table.title[0], cause)
        return None
    if is_commented and any(len(cells) != len(header[1]) for _, cells in table.rows[:1]):
        return None
    table = _with_units(replace(table, header=header))
    _check_widths(table, len(header[1]), source)
    listing = table_listing(table, source, building_position_columns)
    above = text.split("\n")[: table.rows[0][0] - 1]
    _refuse_doubtful_g(
        listing.columns, " ".join(above[: header[0] - 1] + above[header[0] :]), "the text above the rows"
    )
    return listing


def _refuse_doubtful_g(columns: Columns, text: str, where: str) -> None:
    """An acceleration with no stated units is in g, unless this text names other units and not g."""
    named = {
        str(units): match[0] for units, match in find_units(plain_spelling(text)) if units.quantity == "acceleration"
    }
    for at, heading in _headings(columns.labels)[0].items() if named and "g" not in named else ():
        if heading.role == "value" and heading.usual_units == "g" and not heading.units:
            label, units = columns.labels[at], next(iter(named.values()))
            advice = f"Head it '{label} ({units})' or '{label} (g)'"
            raise error_at(columns.source, None, f"{label!r} states no units, and {where} has {units}. {advice}")


def _with_units(table: Table) -> Table:
    """A row of units under the heading becomes part of it."""
    assert table.header is not None
    (line, labels), cells = table.header, table.rows[0][1] if table.rows else []
    if len(cells) != len(labels) or any(re.match(r"[+-]?[.,]?\d", cell) for cell in cells):
        return table
    labels = [f"{label} ({cell})" if cell.strip("-") else label for label, cell in zip(labels, cells, strict=True)]
    return replace(table, header=(line, labels), rows=table.rows[1:])


def _check_widths(table: Table, width: int, source: object) -> None:
    """A shifted row would put each value under another measure."""
    for line, cells in table.rows:
        if table.delimiter == " " and len(cells) != width:
            advice = "Where spaces separate the cells, put names with spaces in quotes, and write NA for an empty cell"
            raise error_at(source, line, f"{len(cells)} cells under {width} headings. {advice}")
        if any(cells[width:]):
            raise error_at(source, line, f"{len(cells)} cells under {width} headings")
    if len(table.rows) > 2 and len(table.rows[-1][1]) < width == min(len(cells) for _, cells in table.rows[:-1]):
        raise error_at(source, table.rows[-1][0], f"the last row has fewer than {width} cells. Is the file cut short?")


def _headings(labels: Sequence[str]) -> tuple[_Found, dict[int, str]]:
    """Those that are understood, and why any other that looks like a measure is not."""
    found, doubts, in_tenths = {}, {}, counts_tenths(labels)
    for at, label in enumerate(labels):
        try:
            if heading := read_heading(label, in_tenths):
                found[at] = heading
        except ValueError as error:
            doubts[at] = str(error)
    return found, doubts


def names_measures(labels: Sequence[str]) -> bool:
    found, doubts = _headings(labels)
    return bool(found) or any(re.search(r"(?i)pg[av]|sa(\b|_|\d)|\bcav|arias", labels[at]) for at in doubts)


def table_recordings(listing: Listing) -> Reported:
    left_out = Counter[str]()
    rows = _instruments(listing.columns, left_out)
    names = cells_under(listing.columns, *_NAMES)
    stations = recorders(listing, rows, [names[row] for row in rows])
    columns = with_rows(listing, rows).columns
    _refuse_mixtures(columns)
    found = _understood(columns)
    chosen = _chosen(found, columns)
    measures = sorted(chosen, key=in_order)
    marks = set("".join(listing.columns.cells(building_position_columns(columns.labels)[1] or 0)))
    ln_values, ln_sigmas, flagged = (np.zeros((columns.count, len(measures))) for _ in range(3))
    used = [at for each in chosen.values() for at in each]
    for number, measure in enumerate(measures):
        ln_values[:, number] = np.mean([_ln_values(columns, at, found[at], marks) for at in chosen[measure]], axis=0)
        sigmas, flags = (_about(measure, role, found) for role in ("sigma", "flag"))
        sigmas, flags = sigmas or _at(columns, _SIGMA), flags + _at(columns, _FLAG)
        for at in sigmas:
            cells = enumerate(columns.cells(at))
            stated = [stated_sigma(cell, repr(columns.labels[at]), columns.where(row)) for row, cell in cells]
            ln_sigmas[:, number] = np.maximum(ln_sigmas[:, number], stated)
        for at in flags:
            flagged[:, number] += [is_flag(cell) for cell in columns.cells(at)]
        used += sigmas + flags

    # A spectrum levels off at the PGA, so its short periods hold beyond the highest usable frequency.
    low_hz, _, bands = bands_of(columns)
    too_long = ~are_usable([period_s for _, period_s in measures], low_hz, np.full(columns.count, np.inf))
    left_out[MISSING] = int(np.isnan(ln_values).sum())
    for phrase, unusable in (FLAGGED, flagged > 0), ("values below their station's lowest usable frequency", too_long):
        left_out[phrase] = int(np.isfinite(ln_values[unusable]).sum())
        ln_values[unusable] = np.nan
    firsts = [found[chosen[measure][0]] for measure in measures]
    components = ["mean" if each.component in HORIZONTALS else each.component or "rotd50" for each in firsts]
    notes = _notes(firsts) + _unread(columns, used + bands)
    return Reported(Recordings(stations, tuple(measures), ln_values, ln_sigmas, left_out, notes), components)


def _at(columns: Columns, labels: Sequence[str]) -> list[int]:
    at = find_column(columns.labels, labels)
    return [] if at is None else [at]


def _about(measure: Measure, role: str, found: _Found) -> list[int]:
    return [at for at, heading in found.items() if (heading.measure, heading.role) == (measure, role)]


def _instruments(columns: Columns, left_out: Counter[str]) -> list[int]:
    """The rows that are no reports of felt shaking, and no copies of an earlier row."""
    firsts: dict[tuple[str, ...], int] = {}
    types, networks = ([*map(plain_spelling, cells_under(columns, *labels))] for labels in (_TYPE, _NETWORK))
    is_openquake = any(column_key(label).endswith("value") for label in columns.labels)
    whole = [columns.cells(at) for at, label in enumerate(columns.labels) if label != ROW_NUMBER]
    for row, cells in enumerate(zip(*whole, strict=True)):
        if types[row].startswith(("macro", "felt", *FELT_NETWORKS)) or networks[row] in FELT_NETWORKS:
            left_out[FELT] += 1
        elif is_openquake and types[row] not in ("", "seismic"):
            raise columns.error(row, f"the station's type is {types[row][:40]!r}, but must be seismic or macroseismic")
        elif firsts.setdefault(cells, row) != row:
            left_out["repeated rows"] += 1
    return list(firsts.values())


def _refuse_mixtures(columns: Columns) -> None:
    events = cells_under(columns, *_EVENTS)
    if len(distinct := dict.fromkeys(filter(None, events))) > 1:
        cause = f"the table holds {len(distinct):,} events ({some(distinct, 3)}). Keep the rows of one earthquake"
        raise columns.error(events.index(list(distinct)[1]), cause)
    for row, cell in enumerate(cells_under(columns, "damping")):
        if (to_number(cell.strip("% ")) or 5) not in (5, 0.05, -999):
            raise columns.error(row, f"the damping is {cell}, but spectra must be at 5%")


def _common_component(columns: Columns) -> str | None:
    """What a column of components says of the measures whose headings name none."""
    cells = cells_under(columns, *_COMPONENT)
    if find_column(columns.labels, ["rotd_percentile"]) is not None:
        cells = [f"RotD{cell}" if cell.isdecimal() else "" for cell in cells_under(columns, "rotd_percentile")]
    named = {row: component for row, cell in enumerate(cells) if (component := component_named(cell))}
    first = next(iter(named.values()), None)
    for row, component in named.items():
        if component != first or component in (*HORIZONTALS, "vertical"):
            wanted = "each station needs one row, and all rows the same one of RotD50, geometric mean and larger"
            raise columns.error(row, f"the component is {cells[row]!r}, but {wanted}")
    return first


def _understood(columns: Columns) -> _Found:
    found, doubts = _headings(columns.labels)
    causes = [f"{columns.labels[at]!r}: {cause}" for at, cause in doubts.items()]
    if not any(heading.role == "value" for heading in found.values()):
        cause = f"cannot use the column {causes[0]}" if causes else f"its columns are {some(columns.labels)}"
        raise error_at(columns.source, None, f"has no column of a measure, such as pga_g, pgv_cm_s or sa_1.0; {cause}")
    for cause in dict.fromkeys(doubts.values()):
        labels = [repr(columns.labels[at]) for at in doubts if doubts[at] == cause]
        warn(f"{columns.source}: passing over the column {some(labels, 5)}: {cause}")
    _refuse_doubtful_g(columns, " ".join(heading.units for heading in found.values()), "another heading")
    for cell in dict.fromkeys(cells_under(columns, "units", "unit")):
        _refuse_doubtful_g(columns, cell, "the column of units")
    common = _common_component(columns)
    return {at: replace(heading, component=heading.component or common) for at, heading in found.items()}


def _chosen(found: _Found, columns: Columns) -> dict[Measure, list[int]]:
    """For each measure, the column of its best component, or the columns of its two horizontals."""
    offered: dict[Measure, dict[str | None, int]] = defaultdict(dict)
    for at, heading in found.items():
        if heading.role == "value" and any(columns.cells(at)):
            other = offered[heading.measure].setdefault(heading.component, at)
            if (found[other], columns.cells(other)) != (heading, columns.cells(at)):
                cause = f"{columns.labels[other]!r} and {columns.labels[at]!r} are the same measure. Remove one of them"
                raise error_at(columns.source, None, cause)
    chosen = {}
    for measure, own in offered.items():
        pair = [own[each] for each in HORIZONTALS if each in own]
        best = next((each for each in _BEST_FIRST if each in own and (each not in HORIZONTALS or len(pair) == 2)), "")
        if best == "":
            cause = f"{columns.labels[pair[0]]!r} is one horizontal. Add the other, or give RotD50"
            raise error_at(columns.source, None, cause)
        chosen[measure] = pair if best in HORIZONTALS else [own[best]]
    if not chosen:
        raise error_at(columns.source, None, "its columns of measures are empty in every row")
    return chosen


def _ln_values(columns: Columns, at: int, heading: MeasureHeading, marks: set[str]) -> Floats:
    """`marks` are the characters of the latitudes, which show the decimal mark."""
    label, values = repr(columns.labels[at]), []
    for row, cell in enumerate(columns.cells(at)):
        number = stated_number(cell, label, columns.where(row))
        if (grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", cell)) and marks & {*".,"} == {*".,"} - {grouped[1]}:
            raise columns.error(row, f"{label} is {cell}, which may have a mark for thousands. Write it without one")
        if number < 0 and not heading.logarithm and number not in (-1, -9):
            advice = "Write peaks with no sign, head a logarithm as in ln(PGA), and leave a missing value empty"
            raise columns.error(row, f"{label} is {cell}, which is below zero. {advice}")
        values.append(heading.ln_value(number))
    return np.array(values)


def _notes(headings: Sequence[MeasureHeading]) -> list[str]:
    by_units: dict[str, dict[str, None]] = defaultdict(dict)
    for each in headings:
        name = {"rotd50": "SA", "arias": "Arias intensity"}.get(each.measure[0], each.measure[0].upper())
        units = each.units.replace("_", "/") if each.units else f"{each.usual_units} (not stated)"
        by_units[f"{each.logarithm} of {units}" if each.logarithm else units][name.replace("_", "-")] = None
    notes = ["Units: " + "; ".join(f"{', '.join(names)} in {units}" for units, names in by_units.items()) + "."]
    if any(each.component is None for each in headings):
        notes.append("Peaks whose heading names no component are taken as RotD50.")
    return notes


def _unread(columns: Columns, used: Sequence[int]) -> list[str]:
    """So that a measure under a heading that nothing here knows is still mentioned."""
    heeded = _NAMES, _EVENTS, _COMPONENT, _TYPE, _NETWORK, ["damping"], ["rotd_percentile"], [ROW_NUMBER]
    read = {*used, *building_position_columns(columns.labels), *(at for each in heeded for at in _at(columns, each))}
    labels = [label for at, label in enumerate(columns.labels) if at not in read and not names_vs30(label)]
    unread = list(filter(column_key, labels))
    return [f"Columns not used: {some(unread, 20)}."] if unread else []
