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
_DATE = re.compile(r"\d/\d+/\d|\b\d{4}([-.])\d\d?\1\d|\b\d\d?([-.])(\d\d?|[A-Z]{3})\2\d\d", re.IGNORECASE)
# Fields that may stand between the date and the station: the time of day, a magnitude, or nothing.
_ABOUT_EARTHQUAKE = re.compile(
    r"(\d\d?:\d\d(:\d\d)?(\.\d+)?|([01]\d|2[0-3])[0-5]\d)( ?\(?(Z|UTC?|[AP]M|[A-Z]{2}T)\)?)?|M[A-Z]{0,2}[ =]*\d\.\d+|",
    re.IGNORECASE,
)
_TCL_SYNTAX = re.compile(r'["{}\\*?\[\]=]')  # OpenSees takes each line for a list, and each word for a pattern
_VERTICAL = re.compile(r"UP|DO?WN?|UD|V|VER(T(ICAL)?)?|Z|[A-Z]{2}[Z3]")
_POINTS = {"N": 0.0, "E": 90.0, "S": 180.0, "W": 270.0}
_LONGEST_LINE = 1000


@dataclass(frozen=True)
class Heading:
    """The three lines of text, of which the second is 'earthquake, date, station, component'."""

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
    statements = filter(None, (pattern.search(lines[3][:_LONGEST_LINE]) for pattern in _SIZES))
    sizes = {(int(found[1]), _number(found[2])) for found in statements}
    if not sizes:
        raise error_at(source, 4, "expected the number of samples and the time step, as in 'NPTS= 2000, DT= .0100 SEC'")
    if len(sizes) > 1:
        raise error_at(source, 4, "states the number of samples and the time step twice, and the two differ")
    count, dt_s = sizes.pop()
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
    texts = tuple(line[:_LONGEST_LINE].rstrip() for line in lines[:3])
    # Older files end the line with the station's owner in brackets.
    parts = [part.strip() for part in re.sub(r"\([^()]*\)\s*$", "", texts[1]).rstrip(" ,").split(",")]
    if len(parts) < 3 or not parts[-1]:
        raise error_at(source, 2, f"expected 'earthquake, date, station, component', not {texts[1][:80]!r}")
    last = len(parts) - 2  # of the station's fields. Its name may hold commas, or look like a time
    start = next((at + 1 for at, part in enumerate(parts[:last]) if _DATE.search(part)), last)
    while start < last and _ABOUT_EARTHQUAKE.fullmatch(parts[start]):
        start += 1
    return Heading(texts, ", ".join(parts[:start]), plain_name(", ".join(parts[start:-1])), parts[-1].upper())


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
        f"Simulation, 1/1/1970, {_TCL_SYNTAX.sub('_', one_line(station))}, {component}",
        "ACCELERATION TIME SERIES IN UNITS OF G",
    )
    heading = Heading(lines, "Simulation", station, component)
    return name_on_disk(f"{station}_{component}.AT2"), At2(heading, round(dt_s, 9), values_g, G)


def _sizes_line(count: int, dt_s: float) -> str:
    """PEER's newer spelling inside its older one, since neither alone suits every reader. The spaces matter.

    pystrata takes the second word for the time step. SimCenter's MultiplePEER_Events looks for the word 'NPTS='.
    Of OpenSees' scripts, ReadSMDFile takes what follows 'DT=' and one space, and ReadRecord takes the first two words
    if the last is 'DT'. Either of them writes an empty file, without a word, if it finds no such line.
    """
    step = np.format_float_positional(dt_s, trim="0")
    return f"{count}    {step}    NPTS= {count}, DT= {step} SEC    NPTS, DT"


def with_remark(record: At2, remark: str | None) -> At2:
    """Readers count on four lines, so it goes at the end of the first."""
    first, *others = record.heading.lines
    return replace(record, heading=replace(record.heading, lines=(f"{first}; {remark}", *others))) if remark else record


def format_at2(record: At2) -> bytes:
    values = np.where(np.abs(record.values) < 1e-99, 0.0, record.values)  # or the exponent would fill the gap
    rows, rest = divmod(len(values), 5)
    layout = ("%15.7E" * 5 + "\n") * rows + ("%15.7E" * rest + "\n" if rest else "")
    header = *record.heading.lines, _sizes_line(len(values), record.dt_s)
    return ("\n".join(header) + "\n" + layout % tuple(values.tolist())).encode()
