"""The Vs30 of each row of a list, however its column is headed. None is dropped without a word."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from ..errors import warn
from ..numerics import Floats
from .places import Columns
from .text import as_typed, to_number, to_numbers

UNHEADED = "column 4"  # the label of the column that holds Vs30 in BBP's lists, and may hold anything in others

_LOWEST_M_S, _HIGHEST_M_S = 50, 5000
_M_S_IN = {"km": 1000.0, "cm": 0.01, "ft": 0.3048, "feet": 0.3048, "f": 0.3048}
_UNITS = re.compile(
    r"(?<![a-z])(km|cm|m|ft|feet|f|met(?:er|re)s)(?: ?(?:/|per|p|[.·*])? ?s(?:ec(?:ond)?)?(?:\^?-1)?|(?<=ft)|(?<=feet))"
    r"(?![a-z])"
)
_VS30 = re.compile(r"(v\W*s\W*(top|upper|av[a-z]*|mean)?|(?<![a-z])v|shear.*?|s ?wave.*?)\W*30(?!\d)")
_VELOCITY = re.compile(r"^(soil|site|mean|av[a-z]*|a)? ?vs\W*(eq|h|av[a-z]*|mean|100 ?(ft)?)?$|shear ?(wave|vel)")
# Words of a column that is about Vs30, and holds something else.
_ABOUT = re.compile(
    r"\b(ln)?(sig|std|stand|dev|err|uncert|type|source|src|flag|method|qual|class|code|categ|referen)"
    r"|\b(ref|unc|sd|cov|var|id|min|max)\b"
)
_YES_OR_NO = {"", "0", "1", "0.0", "1.0", "true", "false", "t", "f", "yes", "no", "y", "n", "measured", "inferred"}
_MISSING = {"", "na", "n/a", "n.a", "n.a.", "#n/a", "nan", "null", "none", "<null>", "-"}


@dataclass(frozen=True, eq=False)
class _Reading:
    label: str
    values: Floats  # in m/s, with NaN where there is none
    faults: list[tuple[int, str]]  # the row and the text of each cell that cannot be read


def read_vs30(columns: Columns, strict: bool) -> Floats | None:
    """In m/s, with NaN for a row that has none. What cannot be read is an error if `strict`, and else a warning."""

    def complain(row: int, cause: str, is_sure: bool = True) -> None:
        if strict and is_sure:
            raise columns.error(row, cause)
        warn(f"{columns.where(row)}: {cause}")

    readings = [_read(columns, at) for at in _vs30_columns(columns)]
    if not readings:
        return None
    values, label = readings[0].values, readings[0].label
    for other in readings[1:]:
        if len(rows := np.flatnonzero(np.abs(other.values - values) > 0.01 * values)):
            cause = f"{label!r} and {other.label!r} give different values of Vs30. Remove or rename one of them"
            complain(int(rows[0]), cause if strict else f"{cause}. The first is used")
        values = np.where(np.isnan(values), other.values, values)
    lacking = np.flatnonzero(np.isnan(values))
    has_none = len(lacking) == len(values)
    if label == UNHEADED and has_none and not strict:
        return None
    if faulty := next((each for each in readings if each.faults), None):
        complain(faulty.faults[0][0], _cause(faulty, len(values)), is_sure=label != UNHEADED)
    elif len(lacking):
        warn(f"{columns.where(int(lacking[0]))}: no Vs30 is given, as in {len(lacking):,} of {len(values):,} rows")
    return None if has_none else values


def _words(label: str) -> str:
    return unicodedata.normalize("NFKC", label[:200]).lower().replace("_", " ").replace("\u2212", "-")


def names_vs30(label: str) -> bool:
    return bool(_VS30.search(_words(label)))


def _vs30_columns(columns: Columns) -> list[int]:
    """Those headed Vs30 and no more, or else all that could hold it."""
    plain, qualified, related = [], [], []
    for at, label in enumerate(columns.labels):
        words = _words(label)
        rest = _UNITS.sub("", _VS30.sub(" ", words))
        unbracketed = re.sub(r"\(.*?\)|\[.*?\]", "", rest)
        if label == UNHEADED:
            plain.append(at)
        elif not names_vs30(label):
            related += [label] if _VELOCITY.search(unbracketed.strip()) else []
        elif re.sub(r"\W", "", rest) in ("", "site"):
            plain.append(at)
        elif _ABOUT.search(unbracketed) or (("meas" in rest or "infer" in rest) and _is_yes_or_no(columns.cells(at))):
            related.append(label)
        else:
            qualified.append(at)
    if related and not (plain or qualified):
        warn(f"{columns.source}: {related[0]!r} is not taken as Vs30. If it is Vs30 in m/s, head it 'vs30'")
    return plain or qualified


def _is_yes_or_no(cells: list[str]) -> bool:
    return {cell.lower() for cell in set(cells)} <= _YES_OR_NO


def _read(columns: Columns, at: int) -> _Reading:
    label, cells = columns.labels[at], columns.cells(at)
    stated = _UNITS.search(_words(label))
    values = to_numbers(cells) * (_M_S_IN.get(stated[1], 1.0) if stated else 1.0)
    faults = []
    for row in np.flatnonzero(~((values >= _LOWEST_M_S) & (values <= _HIGHEST_M_S))).tolist():
        if (words := cells[row].lower()) in _MISSING:
            continue
        words = _words(as_typed(words)).strip()
        if own := _UNITS.search(words):
            number = to_number((words[: own.start()] + words[own.end() :]).strip()) or np.nan
            values[row] = number * _M_S_IN.get(own[1], 1.0)
        if not _LOWEST_M_S <= values[row] <= _HIGHEST_M_S:
            values[row] = np.nan
            faults += [] if words in _MISSING else [(row, cells[row])]
    return _Reading(label, values, faults)


def _cause(reading: _Reading, count: int) -> str:
    cell = reading.faults[0][1]
    number = to_number(cell) or 0.0
    if 1 <= number < 5 and re.fullmatch(r"\d[.,]\d{3}", cell):
        advice = "Write it in m/s, with no mark for thousands"
    elif _LOWEST_M_S <= 1000 * number <= _HIGHEST_M_S:
        advice = "If it is in km/s, head the column 'vs30 (km/s)'"
    else:
        advice = "Where it is unknown, leave it empty or write NA"
    which = reading.label if reading.label == UNHEADED else repr(reading.label)
    return (
        f"{which} has {cell[:40]!r}, which is no Vs30 of {_LOWEST_M_S} to {_HIGHEST_M_S:,} m/s "
        f"({len(reading.faults):,} of {count:,} rows are so). {advice}"
    )
