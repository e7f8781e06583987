"""The general reader for a seismogram's text: slow, forgiving of layout, strict about content."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from ..errors import error_at
from ..numerics import Floats
from .text import COMMENT_MARKS, finite_number, looks_like_data, to_number

COLUMNS = ("time", "north", "east", "up")

# Where one fixed-width number ends and the next begins with no space between.
_TOUCHING = re.compile(r"(?<=[\d.])(?=[+-]\d*\.)|(?<=[eEdD][+-]\d\d)(?=\d?\.)")
_TRAILING_COMMENT = re.compile(r"[#%!].*")


@dataclass(frozen=True)
class SampleRows:
    header: list[str]
    columns: Floats  # (4, samples)
    lines: range | list[int]  # the line number of each sample


def parse_rows(text: str, source: object) -> SampleRows:
    """Split decoded text into its comments and titles, and its rows of four numbers."""
    header: list[str] = []
    rows: list[str] = []
    lines: list[int] = []
    for number, line in enumerate(text.split("\n"), 1):
        content = line.strip().lstrip('"')
        if not content.strip(",; \t"):
            continue
        if content.startswith(COMMENT_MARKS) or not (rows or looks_like_data(_cells(line))):
            header.append(content)
        else:
            rows.append(line)
            lines.append(number)
    if not rows:
        return SampleRows(header, np.empty((4, 0)), lines)
    if lines[-1] == text.count("\n") + 1:
        _check_last_row_is_whole(rows, source, lines[-1])
    values = _parse_plain(rows)
    if values is None:
        model_row = next((row for row in rows if _is_four_numbers(row.split())), "")
        ends = [match.end() for match in re.finditer(r"\S+", model_row)]
        values = np.array([_parse_row(row, ends, source, line) for row, line in zip(rows, lines, strict=True)])
    return SampleRows(header, np.ascontiguousarray(values.T), lines)


def _parse_plain(rows: list[str]) -> Floats | None:
    try:
        values: Floats = np.loadtxt(rows, ndmin=2, comments=None)
    except ValueError:
        return None
    return values if values.shape == (len(rows), 4) and np.isfinite(values).all() else None


def _cells(row: str) -> list[str]:
    row = _TRAILING_COMMENT.sub("", row).strip()
    if ";" in row:
        cells = row.rstrip("; \t").split(";")
    elif '"' in row:
        cells = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,"]+)', row)]
    elif "," in row and ("." in row or len(row.replace(", ", ",").split()) == 1):
        cells = re.split(r"\s*,\s*|\s+", row.rstrip(", \t"))
    else:
        cells = row.split()
    return [part for cell in cells for part in _TOUCHING.sub(" ", cell.strip('" \t')).split() or [""]]


def _is_four_numbers(cells: list[str]) -> bool:
    return len(cells) == 4 and all(to_number(cell) is not None for cell in cells)


def _parse_row(row: str, ends: list[int], source: object, line: int) -> list[float]:
    cells = _cells(row)
    if len(cells) < 4 and ends and len(row.rstrip()) == ends[-1]:
        # Columns that touch with no sign between them: cut where a clean row's columns end.
        cut = [row[start:end].strip() for start, end in zip([0, *ends], ends, strict=False)]
        if _is_four_numbers(cut) and all("." in cell for cell in cut):
            cells = cut
    if len(cells) < 4 or (len(cells) > 4 and to_number(cells[4]) is not None):
        cause = f"expected 4 numbers ({', '.join(COLUMNS)}) but found {len(cells)}: {row.strip()[:80]!r}"
        raise error_at(source, line, f"{cause}. The file is truncated or ragged")
    return [finite_number(cell, name, source, line) for name, cell in zip(COLUMNS, cells, strict=False)]


def _check_last_row_is_whole(rows: list[str], source: object, line: int) -> None:
    """With no final newline, 1.234e-10 may have been cut to 1.234, which is still a number."""

    def shape(row: str) -> str:
        last = (_cells(row) or [""])[:4][-1]
        return re.sub(r"\d", "0", last.partition(".")[2]).replace("-", "+")

    usual = {shape(row) for row in rows[-21:-1]}
    last = shape(rows[-1])
    if len(rows) > 2 and last not in usual and all(other.startswith(last) for other in usual):
        raise error_at(source, line, f"the last row stops short: {rows[-1].strip()!r}. The file is truncated")
