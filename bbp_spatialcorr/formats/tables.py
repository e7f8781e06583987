"""Tables of text, whether typed with spaces or saved from a spreadsheet."""

from __future__ import annotations

import bisect
import csv
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from ..errors import error_at, warn
from .text import COMMENT_MARKS, as_typed, finite_number, looks_like_data, plain_name, to_number

Row = tuple[int, list[str]]  # line number, cells
Line = tuple[int, str]
IsHeader = Callable[[list[str]], bool]

_DELIMITERS = (";", "\t", ",", "|", " ")
_UNIT = re.compile(r"(dec\w*\.? ?)?(deg\w*\.?|°)[ _]?\w{0,5}|dd|(k?m|ft)(/s(ec)?)?|rad\w*|s|hz|g|ln", re.IGNORECASE)
_SURELY_NO_DATA = re.compile(r"[-:]*|(1?/|per )(yr|year)|(m|ft)/s")
_LINES_SEARCHED = 50
_SPACED_CELL = re.compile(r'"([^"]*)"|\'([^\']*)\'(?!\S)|(%|#(?!\d))|(\S+)')
_SPREADSHEET_ERROR = re.compile(r'\s*"?#(N/A\b|NAME\?|(DIV/0|VALUE|REF|NUM|NULL)!)')
_TOTAL = re.compile(r"(?i:(grand |sub-?)?totals?)( ?[:(].*)?")
_SUMMARY = re.compile(r"(Sum|sum|Mean|mean|(?i:average)):?")  # SUM and MEAN could be station codes
_REMARK = re.compile(r"\s#(?!\d).*")
_POSITION = re.compile(r"(?<![^\s,;|])-?\d+[.,]\d+[\s,;|]+-?\d+[.,]\d+(?![^\s,;|])")
_QUOTED_CELL = re.compile(r'(?<![^,;\t|\n]) *"[^"]*(?:""[^"]*)*" *(?![^,;\t|\n])')
_NO_ROW_STARTS = {"", *' \t,;|"`', *COMMENT_MARKS}  # a line that opens otherwise is neither blank nor a comment


@dataclass(frozen=True)
class Table:
    header: Row | None
    rows: list[Row]
    delimiter: str
    last_comment: Row | None  # the comment nearest above the first row, split into words
    title: Row | None  # with no header, the last line above the rows that is no comment. With no rows, the first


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


def refuse_empty_column(cells: Sequence[str], label: str, source: object) -> None:
    if len(cells) > 1 and not any(cells):
        raise error_at(source, None, f"the column {label!r} is empty in every row")


def number_at(row: Row, column: int, what: str, source: object) -> float:
    return finite_number(cell_at(row, column, what, source), what, source, row[0])


def parse_table(
    text: str, source: object, is_header: IsHeader, name_labels: Sequence[str] = (), has_totals: bool = True
) -> Table:
    """Split decoded text into cells, passing over comments, blank rows, any title and any row of totals.

    `name_labels` are the headings of a column of names, which may start with '#'.
    """
    lines, comments = [], []
    for entry in enumerate(_records(text), 1):
        line = entry[1]
        if line[:1] not in _NO_ROW_STARTS:
            lines.append(entry)
        elif line.lstrip('" \t').startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line):
            comments.append(entry)
        elif line.strip(' \t,;|"') and not line.startswith("```"):
            lines.append(entry)

    header, delimiter = _find_header(lines[:_LINES_SEARCHED], is_header) or _find_commented_header(
        comments, lines, is_header
    )
    start = bisect.bisect(lines, (header[0] + 1, "")) if header else 0
    rows = _split_all(lines[start:], delimiter, source)
    title, name_at = None, 2 if name_labels else None
    if header is None:
        titles = list(itertools.takewhile(lambda row: not looks_like_data(list(filter(None, row[1]))), rows))
        rows = _without_empty_columns(rows[len(titles) :])
        if titles:
            number = titles[-1 if rows else 0][0]
            title = number, _split_labels(dict(lines)[number], delimiter)
    else:
        header, rows = _with_row_of_units(header, rows)
        name_at = find_column(header[1], name_labels)
        _warn_of_rows_above([each for each in lines[:start] if each[0] < header[0]], header, delimiter, source)
        opens_with_text = name_at == 0 or not rows or to_number(optional_cell(rows[0], 0)) is None
        if opens_with_text and (marked := _rows_among(comments, header, delimiter, source, name_at == 0)):
            rows = sorted(rows + marked)
        if delimiter not in " \t":
            _check_width(rows, len(header[1]), delimiter, source)
    above = [(number, line) for number, line in comments if rows and number < rows[0][0] and line.strip("#%-= \t")]
    last_comment = (above[-1][0], _comment_words(above[-1][1])) if above else None
    if has_totals:
        suspects = {number for number, line in lines if "total" in line.lower()}
        rows = _without_totals(rows, name_at, source, suspects)
    return Table(header, rows, delimiter, last_comment, title)


def cells_as_written(table: Table, column: int, written: str) -> list[str]:
    """A column of a table that was parsed from `as_typed(written)`, with its own dashes, quotes and joiners."""
    cells = [row[column] if column < len(row) else "" for _, row in table.rows]
    lines, mark = written.replace("\u2028", "\n").replace("\u2029", "\n").split("\n"), table.delimiter
    for at, (number, _) in enumerate(table.rows):
        line = lines[number - 1]
        if not line.isascii() and f"{mark}{cells[at]}{mark}" not in f"{mark}{line}{mark}":
            own = optional_cell((number, _split(line, mark) or []), column).strip("\u200b\u200e\u200f\ufeff")
            cells[at] = own if as_typed(own) == cells[at] else cells[at]
    return cells


def _records(text: str) -> list[str]:
    """The lines. One that ends within a quoted cell takes in those that continue it, which are left blank."""
    lines = text.split("\n")
    if '"' not in text:
        return lines
    start = end = 0
    for at, line in enumerate(list(lines)):
        if start >= end and line.count('"') % 2 and not line.lstrip().startswith(COMMENT_MARKS):
            end = _end_of_record(text, start)
            parts = text[start:end].split("\n")
            if len(parts) > 1 and not _are_rows(parts):
                lines[at : at + len(parts)] = [" ".join(parts), *[""] * (len(parts) - 1)]
            else:
                end = start
        start += len(line) + 1
    return lines


def _end_of_record(text: str, at: int) -> int:
    while True:
        end = text.find("\n", at)
        end = len(text) if end < 0 else end
        quote = text.find('"', at, end)
        if quote < 0:
            return end
        cell = _QUOTED_CELL.match(text, at + len(text[at:quote].rstrip(" ")))
        at = cell.end() if cell else quote + 1


def _are_rows(lines: list[str]) -> bool:
    """Two stray quotes must not swallow the rows between them: lines with a position, or numbers like the first's."""
    if any(_POSITION.search(line.partition('"')[0]) for line in lines[1:]):
        return True
    delimiter = max(_DELIMITERS[:-1], key=lines[0].count)
    if not (later := [line.split(delimiter) for line in lines[1:] if delimiter in line]):
        return False

    def numbers(cells: list[str]) -> list[int]:
        return [at for at, cell in enumerate(cells) if to_number(cell.strip(' "')) is not None]

    first = set(numbers(lines[0].split(delimiter)))
    return bool(first) and any(len(first.intersection(numbers(cells))) >= min(len(first), 2) for cells in later)


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    """With no heading, columns go by their place, so only those go that stand before two numbers, or before names."""
    at = 0
    while at < 3 and rows and len(rows[0][1]) > at + 1:
        could_be_vs30 = (to_number(optional_cell(row, 3) or "0") is not None for row in rows)
        if any(optional_cell(row, at) for row in rows) or (at == 2 and all(could_be_vs30)):
            at += 1
        else:
            rows = [(number, cells[:at] + cells[at + 1 :]) for number, cells in rows]
    return rows


def _warn_of_rows_above(lines: list[Line], header: Row, delimiter: str, source: object) -> None:
    for number, line in lines:
        cells = _split(line, delimiter) or []
        if len(cells) == len(header[1]) and any(re.fullmatch(r"[+-]?\d*([.,]\d+|\de-\d+)", cell) for cell in cells):
            warn(f"{source}, line {number}: passing over a row that stands above the heading in line {header[0]}")


def _with_row_of_units(header: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    """A row of units under the heading becomes part of it, so that positions in km are still noticed."""
    cells = [cell.strip("()[] ") for cell in rows[0][1]] if rows else []
    known = [cell for cell in cells if _UNIT.fullmatch(cell)]
    has_only_units = bool(cells) and all(map(_SURELY_NO_DATA.fullmatch, cells))
    if (len(known) < 2 and not has_only_units) or any(to_number(cell) is not None for cell in cells):
        return header, rows
    # Where spaces separate the cells, an empty one is not seen, and nothing says which unit is whose.
    if len(cells) != len(header[1]):
        in_degrees = any(cell.lower().startswith(("d", "°")) for cell in known)
        cells = ["" if in_degrees or not known else known[0]] * len(header[1])
    pairs = zip(header[1], cells, strict=True)
    labels = [f"{label} ({cell})" if cell and label[:1].isalpha() else label for label, cell in pairs]
    return (header[0], labels), rows[1:]


def _find_header(lines: list[Line], is_header: IsHeader) -> tuple[Row, str] | None:
    """Of several above the first number, the last, since a title may hold the words of a heading."""
    found: tuple[Row, str] | None = None
    for index, (number, line) in enumerate(lines):
        if found and any(to_number(cell) is not None for cell in _split(line, found[1]) or []):
            break
        for delimiter in _DELIMITERS:
            labels = _split_labels(line, delimiter)
            if is_header(labels) and (delimiter != "\t" or _have_tabs(lines[index + 1 :], line)):
                found = (number, labels), delimiter
                break
    return found


def _have_tabs(lines: list[Line], heading: str) -> bool:
    """A heading typed with tabs may stand over rows typed with spaces. A row may also stop short."""
    short = [line for _, line in lines if line.count("\t") < heading.count("\t")]
    if not short or short[0] != lines[0][1]:
        return True
    if not all("\t" in line.strip() for line in short):
        return False
    has_empty_cells = "\t\t" not in heading.strip() and any("\t\t" in line.strip() for line in short)
    is_full = any(line.count("\t") >= heading.rstrip().count("\t") for _, line in lines)
    return has_empty_cells or (is_full and not any(re.search(r"[\d.] +[+-]?\d", line) for line in short))


def _find_commented_header(comments: list[Line], lines: list[Line], is_header: IsHeader) -> tuple[Row | None, str]:
    """The heading, if a comment is one, and the delimiter.

    Over rows that open with a position, as BBP's do, a comment is only a comment.
    """

    def rows_that_open_with_numbers(delimiter: str) -> int:
        rows = (list(filter(None, _split(line, delimiter) or [])) for _, line in lines[:_LINES_SEARCHED])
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


def _rows_among(comments: list[Line], header: Row, delimiter: str, source: object, are_names: bool) -> list[Row]:
    """Rows that start with a comment mark. Unless a name is quoted or a number, it could as well be commented out."""
    rows = []
    for number, line in comments:
        content = line.strip(" ")
        is_name = re.match(r'"[#%]\S', content) or (are_names and re.match(r"#\d+(?![^,;|\s])", content))
        cells = _split(content if is_name else content.lstrip("#%"), delimiter) or []
        numbers = sum(to_number(cell) is not None for cell in cells[1:])
        if number < header[0] or len(cells) != len(header[1]) or not numbers:
            continue
        if is_name and (numbers > 1 or content.startswith('"')):
            rows.append((number, cells))
        elif re.match(r"[#%]\w", content):
            advice = f"If '{content[0]}' is part of the name, put the name in quotes"
            warn(f"{source}, line {number}: taken as a comment. {advice}")
    return rows


def _check_width(rows: list[Row], width: int, delimiter: str, source: object) -> None:
    for number, cells in rows:
        if len(cells) > width and any(to_number(cell) is not None for cell in cells[width:]):
            raise error_at(
                source, number, f"{len(cells)} cells under {width} headings; is there an unquoted '{delimiter}'?"
            )


def _without_totals(rows: list[Row], name_at: int | None, source: object, suspects: set[int]) -> list[Row]:
    """A total may stand in any of the `suspects`, which are line numbers, and a sum or a mean only at the end."""
    last, totals = {number for number, _ in rows[max(len(rows) - 3, 1) :]}, set()
    suspects = suspects | last
    for row in [row for row in rows if row[0] in suspects]:
        labels = [next(filter(None, row[1]), ""), optional_cell(row, name_at)]
        if any(map(_TOTAL.fullmatch, labels)) or (row[0] in last and any(map(_SUMMARY.fullmatch, labels))):
            warn(f"{source}, line {row[0]}: passing over a row of totals")
            totals.add(row[0])
    return [row for row in rows if row[0] not in totals] if totals else rows


def _comment_words(comment: str) -> list[str]:
    return re.split(r"[\s,;|]+", _join_label_words(comment.replace('"', "").strip("#% \t,;")))


def _split_labels(line: str, delimiter: str) -> list[str]:
    return _split(_join_label_words(line) if delimiter == " " else line, delimiter) or []


def _join_label_words(line: str) -> str:
    pairs = r"(station|site)\s+(name|id|code)|(building|bldg|asset|structure)\s+id|vs\s+30|annual\s+(rate|frequency)"
    line = re.sub(rf"(?i)\b({pairs})\b", lambda found: "_".join(found[0].split()), line)
    return re.sub(r"(?<=\S) (?=[(\[])", "", line)


def _split_all(lines: list[Line], delimiter: str, source: object) -> list[Row]:
    """As `_split` does, which is several times slower than the lines of most tables need."""
    texts = [line for _, line in lines]
    joined, separator = "\n".join(texts), None if delimiter == " " else delimiter
    has_remarks = "#" in joined and bool(_REMARK.search(joined))
    if not has_remarks and not any(mark in joined for mark in ('"' if separator else "\"#'%")):
        if separator and any(space in joined for space in " \t\v\f" if space != separator):
            return [(number, list(map(str.strip, line.split(separator)))) for number, line in lines]
        return [(number, line.split(separator)) for number, line in lines]
    if separator and not has_remarks:
        with suppress(csv.Error):
            split = csv.reader(texts, delimiter=separator, skipinitialspace=True, strict=True)
            rows = [(number, list(map(str.strip, cells))) for (number, _), cells in zip(lines, split, strict=False)]
            if len(rows) == len(lines):  # or else a stray quote has joined some
                return rows
    rows = []
    for number, line in lines:
        cells = _split(line, delimiter)
        if cells is None:
            raise error_at(source, number, "a quoted cell is too long")
        rows.append((number, cells))
    return rows


def _split(line: str, delimiter: str) -> list[str] | None:
    if delimiter == " ":
        before_comment = itertools.takewhile(lambda match: not match[2], _SPACED_CELL.findall(line))
        return ["".join(match) for match in before_comment]
    if '"' in line:
        try:
            cells = next(csv.reader([line + "\n"], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return None
        if cells[-1].endswith("\n"):  # a quote that is never closed hides no cell
            cells[-1:] = cells[-1].split(delimiter)
    else:
        cells = line.split(delimiter)
    if "#" in cells[-1] and not line.rstrip().endswith('"'):
        cells[-1] = _REMARK.sub("", cells[-1])
    return [cell.strip() for cell in cells]
