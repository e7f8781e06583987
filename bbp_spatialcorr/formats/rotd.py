"""BBP's response spectra, `.rd50` and `.rd100`: comments, then rows of period, north, east, RotD50 and RotD100."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..errors import error_at
from ..numerics import Floats
from .text import COMMENT_MARKS, decode, finite_number

_COUNT_AND_DAMPING = re.compile(r"#\s*\d+\s+(0?\.\d*[1-9]\d*)\s*")
_FIRST_CELL = re.compile(r"\s*\S+")


@dataclass(frozen=True, eq=False)
class RotDFile:
    """A file's layout, so that it can be written again with other values."""

    lines: list[str]
    rows: list[int]  # the lines that hold values
    columns: int  # of values: 3, or 4 with RotD100
    periods_s: Floats
    damping: float

    def formatted(self, values_g: Floats) -> bytes:
        """`values_g` is (period, 4), in the file's order of columns. Comments and periods stay as they are."""
        lines = list(self.lines)
        for row, values in zip(self.rows, values_g[:, : self.columns].tolist(), strict=True):
            lines[row] = " ".join([_FIRST_CELL.findall(lines[row])[0], *map(_fortran_exponential, values)])
        return "\n".join(lines).encode()


def parse_rotd(data: bytes, source: object) -> RotDFile:
    lines = decode(data, source).split("\n")
    rows = [row for row, line in enumerate(lines) if line.strip() and not line.lstrip().startswith(COMMENT_MARKS)]
    if not rows:
        raise error_at(source, None, "lists no periods")
    periods, columns = [], len(lines[rows[0]].split())
    for row in rows:
        cells = lines[row].split()
        if len(cells) != columns or columns not in (4, 5):
            raise error_at(source, row + 1, "expected a period, then north, east, RotD50 and perhaps RotD100")
        periods.append(finite_number(cells[0], "the period", source, row + 1))
        if not 1e-3 <= periods[-1] <= 1e3:
            raise error_at(source, row + 1, f"the period {cells[0]} is outside 0.001 to 1,000 s")
    stated = [float(match[1]) for line in lines if (match := _COUNT_AND_DAMPING.fullmatch(line))]
    return RotDFile(lines, rows, columns - 1, np.array(periods), stated[0] if stated else 0.05)


def _fortran_exponential(value: float) -> str:
    """As Fortran's E10.5 prints a number that is not negative: .12345E+01."""
    if value < 1e-99:
        return ".00000E+00"
    digits, exponent = f"{value:.4e}".split("e")
    return f".{digits.replace('.', '')}E{int(exponent) + 1:+03d}"
