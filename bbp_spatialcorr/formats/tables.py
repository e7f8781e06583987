"""Tables of text, whether typed with spaces or saved from a spreadsheet; and CSV output."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import error_at, warn
from ..numerics import Floats
from .text import COMMENT_MARKS, finite_number, looks_like_data, plain_name, to_number

Row = tuple[int, list[str]]  # line number, cells
Line = tuple[int, str]
IsHeader = Callable[[list[str]], bool]

_DELIMITERS = (";", "\t", ",", "|", " ")
_UNIT = re.compile(r"(dec\w*\.? ?)?(deg\w*\.?|°)[ _]?\w{0,5}|dd|k?m(/s(ec)?)?|ft|rad\w*|s|hz|g|ln", re.IGNORECASE)
_LINES_SEARCHED = 50
_SPACED_CELL = re.compile(r'"([^"]*)"|\'([^\']*)\'(?!\S)|(%|#(?!\d))|(\S+)')
_SPREADSHEET_ERROR = re.compile(r'\s*"?#(N/A\b|NAME\?|(DIV/0|VALUE|REF|NUM|NULL)!)')
_TOTAL = re.compile(r"(?i:(grand |sub-?)?totals?)( ?[:(].*)?")
_SUMMARY = re.compile(r"(Sum|sum|Mean|mean|(?i:average)):?")  # SUM and MEAN could be station codes


@dataclass(frozen=True)
class Table:
    header: Row | None
    rows: list[Row]
    delimiter: str
    last_comment: Row | None  # the comment nearest above the first row, split into words
    title: Row | None  # with no header, the last line above the rows that is no comment


@functools.lru_cache(maxsize=4096)
def column_key(label: str) -> str:
    """A column label without its letter case, punctuation and units: 'East (m)' gives 'east'."""
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", plain_name(label[:200]).lower())


def find_column(labels: Sequence[str], aliases: Iterable[str]) -> int | None:
    """The column under the first of `aliases` that is there."""
    keys = [column_key(label) for label in labels]
    return next((keys.index(key) for key in map(column_key, aliases) if key in keys), None)


def optional_cell(row: Row, column: int | None) -> str:
    """Empty if the table has no such column, or the row stops short of it."""
    return row[1][column] if column is not None and column < len(row[1]) else ""


def cell_at(row: Row, column: int, what: str, source: object) -> str:
    if cell := optional_cell(row, column):
        return cell
    raise error_at(source, row[0], f"the {what} (column {column + 1}) is missing")


def number_at(row: Row, column: int, what: str, source: object) -> float:
    return finite_number(cell_at(row, column, what, source), what, source, row[0])


def parse_table(text: str, source: object, is_header: IsHeader, name_labels: Sequence[str] = ()) -> Table:
    """Split decoded text into cells, passing over comments, blank rows, any title and any row of totals.

    `name_labels` are the headings of a column of names, which may start with '#'.
    """
    lines, comments = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip('" \t').startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line):
            comments.append((number, line))
        elif line.strip(' \t,;|"'):
            lines.append((number, line))

    header, delimiter = _find_header(lines[:_LINES_SEARCHED], is_header) or _find_commented_header(
        comments, lines, is_header
    )
    rows = list(_split_all([line for line in lines if not header or line[0] > header[0]], delimiter, source))
    title, name_at = None, 2 if name_labels else None
    if header is None:
        titles = list(itertools.takewhile(lambda row: not looks_like_data(list(filter(None, row[1]))), rows))
        rows = rows[len(titles) :]
        if titles:
            title = titles[-1][0], _split_labels(dict(lines)[titles[-1][0]], delimiter)
    else:
        header, rows = _with_row_of_units(header, rows)
        name_at = find_column(header[1], name_labels)
        if name_at == 0:
            rows = sorted(rows + _rows_among(comments, header, delimiter, source))
        if delimiter not in " \t":
            _check_width(rows, len(header[1]), delimiter, source)
    above = [(number, line) for number, line in comments if rows and number < rows[0][0] and line.strip("#%-= \t")]
    last_comment = (above[-1][0], _comment_words(above[-1][1])) if above else None
    return Table(header, _without_totals(rows, name_at, source), delimiter, last_comment, title)


def _with_row_of_units(header: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    """A row of units under the heading becomes part of it, so that positions in km are still noticed."""
    cells = [cell.strip("()[] ") for cell in rows[0][1]] if rows else []
    known = [cell for cell in cells if _UNIT.fullmatch(cell)]
    if len(known) < 2 or any(to_number(cell) is not None for cell in cells):
        return header, rows
    # Where spaces separate the cells, an empty one is not seen, and nothing says which unit is whose.
    if len(cells) != len(header[1]):
        in_degrees = any(cell.lower().startswith(("d", "°")) for cell in known)
        cells = ["" if in_degrees else known[0]] * len(header[1])
    pairs = zip(header[1], cells, strict=True)
    labels = [f"{label} ({cell})" if cell and label[:1].isalpha() else label for label, cell in pairs]
    return (header[0], labels), rows[1:]


def _find_header(lines: list[Line], is_header: IsHeader) -> tuple[Row, str] | None:
    for index, (number, line) in enumerate(lines):
        following = lines[min(index + 1, len(lines) - 1)][1]
        for delimiter in _DELIMITERS:
            labels = _split_labels(line, delimiter)
            # A heading typed with tabs may stand over rows typed with spaces.
            if is_header(labels) and (delimiter != "\t" or following.count("\t") >= len(labels) - 1):
                return (number, labels), delimiter
    return None


def _find_commented_header(comments: list[Line], lines: list[Line], is_header: IsHeader) -> tuple[Row | None, str]:
    """The heading, if a comment is one, and the delimiter.

    Over rows that open with a position, as BBP's do, a comment is only a comment.
    """

    def rows_that_open_with_numbers(delimiter: str) -> int:
        rows = (_split(line, delimiter) or [] for _, line in lines[:_LINES_SEARCHED])
        return sum(len(cells) > 1 and None not in map(to_number, cells[:2]) for cells in rows)

    last = lines[min(len(lines), _LINES_SEARCHED) - 1] if lines else (0, "")
    for number, comment in [line for line in comments[: 4 * _LINES_SEARCHED] if line[0] < last[0]][::-1]:
        following = next(line for at, line in lines if at > number)
        for delimiter in _DELIMITERS:
            cells = _split(following, delimiter) or [""]
            if len(cells) < 2 or re.fullmatch(r"-\d.*|\+?\d*[.,]\d+([eEdD].*)?", cells[0]):
                continue
            bare = re.sub(r'^(\s*"?)[#%]+ ?', r"\1", comment)
            for labels in (_split_labels(bare, delimiter), _comment_words(comment)):
                if is_header(labels) and len(cells) in (len(labels), _fdsn_width(labels)):
                    return (number, labels), delimiter
    return None, max((" ", ";", ",", "|"), key=rows_that_open_with_numbers)


def _fdsn_width(labels: list[str]) -> int | None:
    """Some FDSN services leave out the last cell of a station that has no end time."""
    keys = [column_key(label) for label in labels]
    return len(labels) - 1 if all(keys) and keys[:2] + keys[-1:] == ["network", "station", "endtime"] else None


def _rows_among(comments: list[Line], header: Row, delimiter: str, source: object) -> list[Row]:
    """Rows whose name starts with '#'. Unless it is quoted or a number, the row could as well be commented out."""
    rows = []
    for number, line in comments:
        content = line.strip(" ")
        is_name = re.match(r'"#\S|#\d+(?![^,;|\s])', content)
        cells = _split(content if is_name else content.lstrip("#"), delimiter) or []
        is_row = len(cells) == len(header[1]) and sum(to_number(cell) is not None for cell in cells[1:]) > 1
        if number > header[0] and is_row and is_name:
            rows.append((number, cells))
        elif number > header[0] and is_row and re.match(r"#\w", content):
            warn(f"{source}, line {number}: taken as a comment. If '#' is part of the name, put the name in quotes")
    return rows


def _check_width(rows: list[Row], width: int, delimiter: str, source: object) -> None:
    for number, cells in rows:
        if len(cells) > width and any(to_number(cell) is not None for cell in cells[width:]):
            raise error_at(
                source, number, f"{len(cells)} cells under {width} headings; is there an unquoted '{delimiter}'?"
            )


def _without_totals(rows: list[Row], name_at: int | None, source: object) -> list[Row]:
    kept = []
    for index, (number, cells) in enumerate(rows):
        labels = [next(filter(None, cells), ""), optional_cell((number, cells), name_at)]
        is_at_the_end = index >= max(len(rows) - 3, 1)
        if any(map(_TOTAL.fullmatch, labels)) or (is_at_the_end and any(map(_SUMMARY.fullmatch, labels))):
            warn(f"{source}, line {number}: passing over a row of totals")
        else:
            kept.append((number, cells))
    return kept


def _comment_words(comment: str) -> list[str]:
    return re.split(r"[\s,;|]+", _join_label_words(comment.replace('"', "").strip("#% \t,;")))


def _split_labels(line: str, delimiter: str) -> list[str]:
    return _split(_join_label_words(line) if delimiter == " " else line, delimiter) or []


def _join_label_words(line: str) -> str:
    line = re.sub(r"\b(station|site)\s+(name|id|code)\b", r"\1_\2", line, flags=re.IGNORECASE)
    return re.sub(r"(?<=\S) (?=[(\[])", "", line)


def _split_all(lines: list[Line], delimiter: str, source: object) -> Iterator[Row]:
    for number, line in lines:
        cells = _split(line, delimiter)
        if cells is None:
            raise error_at(source, number, "a quoted cell is too long")
        yield number, cells


def _split(line: str, delimiter: str) -> list[str] | None:
    if delimiter == " ":
        before_comment = itertools.takewhile(lambda match: not match[2], _SPACED_CELL.findall(line))
        return ["".join(match) for match in before_comment]
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return None
    else:
        cells = line.split(delimiter)
    if "#" in cells[-1] and not line.rstrip().endswith('"'):
        cells[-1] = re.sub(r"\s#(?!\d).*", "", cells[-1])
    return [cell.strip() for cell in cells]


def format_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """CSV in UTF-8. NaN is an empty cell, and text that a spreadsheet would run gets an apostrophe."""
    return format_csv_rows(itertools.chain([header], rows))


def format_csv_rows(rows: Iterable[Sequence[object]]) -> bytes:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.10g}"
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            value = "'" + value
        return plain_name(value) if isinstance(value, str) else value

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([cell(value) for value in row] for row in rows)
    return buffer.getvalue().encode(errors="replace")


def format_numbers(values: Floats, prefixes: Sequence[str] | None = None) -> bytes:
    """Rows of finite numbers, many times faster than `format_csv_rows`. Single precision gets only the digits it has.

    `prefixes` are the rows' first cells, which must need no quoting, and hold no percent sign.
    """
    row = ",".join(["%.6g" if values.dtype == np.float32 else "%.10g"] * values.shape[1]) + "\n"
    layout = row * len(values) if prefixes is None else f",{row}".join(prefixes) + f",{row}"
    return (layout % tuple(values.ravel().tolist())).encode()
