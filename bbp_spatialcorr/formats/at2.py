"""PEER's AT2 files: one component of acceleration in g, under four lines of header."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import error_at
from ..numerics import MIN_SAMPLES, Floats
from .bbp import MAX_SAMPLES, read_start
from .text import decode, name_on_disk, one_line, plain_name, to_number
from .units import G_CM_S2, Units, parse_units

G = Units("acceleration", G_CM_S2)

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d{1,3})?"
_SIZES = (
    re.compile(rf"NPTS\s*=\s*(\d{{1,18}})\s*,?\s*DT\s*=\s*({_NUMBER})(?![\d.]|,\d)", re.IGNORECASE | re.ASCII),
    re.compile(rf"^\s*(\d{{1,18}})[\s,]+({_NUMBER})[\s,]+NPTS", re.IGNORECASE | re.ASCII),  # before NGA-West2
)
_VERTICAL = re.compile(r"UP|DO?WN?|UD|V|VER(T(ICAL)?)?|Z|[A-Z]{2}[Z3]")
_POINTS = {"N": 0.0, "E": 90.0, "S": 180.0, "W": 270.0}
_LONGEST_LINE = 1000


@dataclass(frozen=True)
class Heading:
    """The four lines, of which the second is 'earthquake, date, station, component'."""

    lines: tuple[str, ...]
    earthquake: str
    station: str
    component: str

    @property
    def is_vertical(self) -> bool:
        return bool(_VERTICAL.fullmatch(self.component))

    @property
    def points_down(self) -> bool:
        return self.component.startswith("D") and self.is_vertical

    @property
    def azimuth(self) -> float | None:
        """In degrees from north, if the component's name gives it: 228, E, HNE or S48W."""
        if (degrees := to_number(self.component)) is not None:
            return degrees % 360
        if bearing := re.fullmatch(r"([NS])(\d\d?)([EW])", self.component):
            return (
                _POINTS[bearing[1]] + float(bearing[2]) * (1 if bearing[1] + bearing[3] in ("NE", "SW") else -1)
            ) % 360
        point = re.fullmatch(r"(?:[BEH][HLN]|-*)([NESW])|(N)-?S|(E)-?W|(N)ORTH|(E)AST|(S)OUTH|(W)EST", self.component)
        return _POINTS[point[point.lastindex or 1]] if point else None


@dataclass(frozen=True, eq=False)
class At2:
    heading: Heading
    dt_s: float
    values: Floats  # in `units`
    units: Units


def is_at2(file_name: str) -> bool:
    return file_name.lower().endswith(".at2") and not file_name.startswith(".")


def read_heading(path: Path) -> Heading:
    return _heading(decode(read_start(path), path).split("\n", 4), path)


def parse_at2(data: bytes, source: object) -> At2:
    lines = decode(data, source).split("\n")
    heading = _heading(lines, source)
    sizes = next((found for pattern in _SIZES if (found := pattern.search(heading.lines[3]))), None)
    if sizes is None:
        raise error_at(source, 4, "expected the number of samples and the time step, as in 'NPTS= 2000, DT= .0100 SEC'")
    count, dt_s = int(sizes[1]), _number(sizes[2])
    if not MIN_SAMPLES <= count <= MAX_SAMPLES:
        raise error_at(source, 4, f"NPTS is {count:,}, and must be from {MIN_SAMPLES} to {MAX_SAMPLES:,}")
    if not 1e-6 <= dt_s <= 10:
        raise error_at(source, 4, f"a time step of {dt_s:g} s is not that of a seismogram")
    units, values = _units(heading.lines[2], source), _values(lines, source)
    # Older files fill their last row with zeros.
    if not count <= len(values) < count + 8 or values[count:].any():
        last = max(number for number, line in enumerate(lines, 1) if line.strip())
        cause = f"{len(values):,} samples where the header states {count:,}. The file is truncated or was edited"
        raise error_at(source, last, cause)
    return At2(heading, dt_s, values[:count], units)


def _heading(lines: list[str], source: object) -> Heading:
    if len(lines) < 5:
        raise error_at(source, len(lines), "ends within the four lines of header that an AT2 file has")
    four = tuple(line[:_LONGEST_LINE].rstrip() for line in lines[:4])
    # Older files end the line with the station's owner in brackets.
    parts = [part.strip() for part in re.sub(r"\([^()]*\)\s*$", "", four[1]).rstrip(" ,").split(",")]
    if len(parts) < 3 or not parts[-1]:
        raise error_at(source, 2, f"expected 'earthquake, date, station, component', not {four[1][:80]!r}")
    dated = next((at for at, part in enumerate(parts[:-2]) if re.search(r"\d/\d+/\d", part)), len(parts) - 3)
    station = plain_name(", ".join(parts[dated + 1 : -1]))
    return Heading(four, ", ".join(parts[: dated + 1]), station, parts[-1].upper())


def _units(line: str, source: object) -> Units:
    stated = re.search(r"UNITS OF ([^\s,;]+)", line, re.IGNORECASE)
    units = parse_units(stated[1].rstrip(".")) if stated else None
    if units is None or units.quantity != "acceleration" or re.match(r"\s*(VELOC|DISPLAC)", line, re.IGNORECASE):
        raise error_at(source, 3, f"expected 'ACCELERATION TIME SERIES IN UNITS OF G', not {line[:80]!r}")
    return units


def _values(lines: list[str], source: object) -> Floats:
    text = " ".join(lines[4:])
    if text.isascii() and "_" not in text:
        with suppress(ValueError):
            values = np.array(text.split(), dtype=float)
            if (np.abs(values) < 1e30).all():
                return values
    numbers = []
    for number, line in enumerate(lines[4:], 5):
        # Fortran leaves no space before a minus sign that fills the column.
        for word in re.sub(r"(?<=\d)(?=-)", " ", line.strip("\x1a")).split():
            if len(word) > 40 or not re.fullmatch(_NUMBER, word, re.ASCII) or not abs(_number(word)) < 1e30:
                raise error_at(source, number, f"{word[:40]!r} is not a sample of ground motion")
            numbers.append(_number(word))
    return np.array(numbers)


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def new_at2(station: str, component: str, values_g: Floats, dt_s: float) -> tuple[str, At2]:
    """A file's name and content. `component` is an azimuth such as 090, or UP."""
    lines = (
        "GROUND MOTION IN THE LAYOUT OF THE PEER NGA DATABASE",
        f"Simulation, 1/1/1970, {one_line(station)}, {component}",
        "ACCELERATION TIME SERIES IN UNITS OF G",
        f"{len(values_g)}    {dt_s:.9f}    NPTS, DT",  # OpenSees reads both spellings, but pystrata only this one
    )
    heading = Heading(lines, "Simulation", station, component)
    return name_on_disk(f"{station}_{component}.AT2"), At2(heading, dt_s, values_g, G)


def with_remark(record: At2, remark: str | None) -> At2:
    """Readers count on four lines, so it goes at the end of the first."""
    first, *others = record.heading.lines
    return replace(record, heading=replace(record.heading, lines=(f"{first}; {remark}", *others))) if remark else record


def format_at2(record: At2) -> bytes:
    values = np.where(np.abs(record.values) < 1e-99, 0.0, record.values)  # or the exponent would fill the gap
    rows, rest = divmod(len(values), 5)
    layout = ("%15.7E" * 5 + "\n") * rows + ("%15.7E" * rest + "\n" if rest else "")
    return ("\n".join(record.heading.lines) + "\n" + layout % tuple(values.tolist())).encode()
