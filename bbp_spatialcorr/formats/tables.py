"""Tables of text, whether typed with spaces or saved from a spreadsheet; and CSV output."""

from __future__ import annotations

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from ..errors import error_at
from .text import COMMENT_MARKS, looks_like_data, to_number

Row = tuple[int, list[str]]  # line number, cells

_DELIMITERS = (";", "\t", ",", "|", " ")
_LINES_SEARCHED = 50
_SPACED_CELL = re.compile(r'"([^"]*)"|\'([^\']*)\'(?!\S)|(\S+)')


@dataclass(frozen=True)
class Table:
    header: Row | None
    rows: list[Row]
    last_comment: Row | None  # the comment nearest above the first row, split at spaces


def column_key(label: str) -> str:
    """A column label without its letter case, punctuation and units: 'East (m)' gives 'east'."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", label.lower())


def find_column(labels: Sequence[str], aliases: Iterable[str]) -> int | None:
    """The column under the first of `aliases` that is there."""
    keys = [column_key(label) for label in labels]
    return next((keys.index(key) for key in map(column_key, aliases) if key in keys), None)


def parse_table(text: str, source: object, is_header: Callable[[list[str]], bool]) -> Table:
    """Split decoded text into cells, passing over comments, blank rows and any title."""
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip('" \t').startswith(COMMENT_MARKS):
            comments.append((number, line))
        elif line.strip(' \t,;|"'):
            lines.append((number, line))

    header, delimiter = _find_header(lines[:_LINES_SEARCHED], is_header)
    rows = list(_split_all([line for line in lines if not header or line[0] > header[0]], delimiter, source))
    if header is None:
        rows = list(itertools.dropwhile(lambda row: not looks_like_data(row[1]), rows))
    elif delimiter not in " \t":
        for number, cells in rows:
            if len(cells) > len(header[1]) and any(to_number(cell) is not None for cell in cells[len(header[1]) :]):
                cause = f"{len(cells)} cells under {len(header[1])} headings; is there an unquoted '{delimiter}'?"
                raise error_at(source, number, cause)
    above = [(number, line) for number, line in comments if rows and number < rows[0][0]]
    last_comment = (above[-1][0], re.split(r"[\s,;]+", above[-1][1].strip('#% \t"'))) if above else None
    return Table(header, rows, last_comment)


def _find_header(lines: list[tuple[int, str]], is_header: Callable[[list[str]], bool]) -> tuple[Row | None, str]:
    for index, (number, line) in enumerate(lines):
        following = lines[min(index + 1, len(lines) - 1)][1]
        for delimiter in _DELIMITERS:
            labels = _split(_join_label_words(line) if delimiter == " " else line, delimiter) or []
            # A heading typed with tabs may stand over rows typed with spaces.
            if is_header(labels) and (delimiter != "\t" or following.count("\t") >= len(labels) - 1):
                return (number, labels), delimiter

    def rows_that_open_with_numbers(delimiter: str) -> int:
        rows = (_split(line, delimiter) or [] for _, line in lines)
        return sum(len(cells) > 1 and None not in map(to_number, cells[:2]) for cells in rows)

    return None, max((" ", ";", ",", "|"), key=rows_that_open_with_numbers)


def _join_label_words(line: str) -> str:
    line = re.sub(r"\b(station|site)\s+(name|id|code)\b", r"\1_\2", line, flags=re.IGNORECASE)
    return re.sub(r"(?<=\S) (?=[(\[])", "", line)


def _split_all(lines: list[tuple[int, str]], delimiter: str, source: object) -> Iterator[Row]:
    for number, line in lines:
        cells = _split(line, delimiter)
        if cells is None:
            raise error_at(source, number, "a quoted cell is too long")
        yield number, cells


def _split(line: str, delimiter: str) -> list[str] | None:
    if delimiter == " ":
        cells = ["".join(match) for match in _SPACED_CELL.findall(line)]
        return list(itertools.takewhile(lambda cell: not cell.startswith(COMMENT_MARKS), cells))
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return None
    else:
        cells = line.split(delimiter)
    if "#" in cells[-1] and not line.rstrip().endswith('"'):
        cells[-1] = re.sub(r"\s#.*", "", cells[-1])
    return [cell.strip() for cell in cells]


def format_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """CSV in UTF-8. NaN is an empty cell, and text that a spreadsheet would run gets an apostrophe."""
    return format_csv_rows(itertools.chain([header], rows))


def format_csv_rows(rows: Iterable[Sequence[object]]) -> bytes:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.10g}"
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + value
        return value

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([cell(value) for value in row] for row in rows)
    return buffer.getvalue().encode(errors="replace")
