"""BBP seismograms: comment lines, then rows of time, north, east and up."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import SpatialCorrError, error_at
from ..numerics import MIN_SAMPLES, Floats
from ..reporting import brief
from . import fixed_width
from .header import SUFFIX_QUANTITY, held_units, is_east_first
from .sample_rows import SampleRows, parse_rows
from .text import COMMENT_MARKS, PathLike, decode, name_on_disk, one_line, read_bytes, to_number

MAX_SAMPLES = 5_000_000
MAX_FILE_BYTES = 512 * 2**20
MARK = "spatially correlated by bbp_spatialcorr"  # in the header of each record that we write

DERIVED = "; derived from station "

_HEADER_BYTES = 8192
_MAX_COMMENT_BYTES = 900  # BBP's C reader takes the rest of a line over 1,000 as a sample
_LEADING_COMMENTS = re.compile(rb"(?:[ \t]*[#%][^\n\r]*\n)*")
_STATED_SAMPLES = re.compile(r"NPTS, DT:\s*(\d{1,12})\s+(\S*)")
_STATED_HEADER_LINES = re.compile(r"(N\s*=\s*)\d+(\s+header lines)")


@brief
@dataclass(frozen=True, eq=False)
class Seismogram:
    """One file's content. `values` is (3, samples): north, east, up, in the file's own units."""

    time_s: Floats
    values: Floats
    header: tuple[str, ...] = ()
    long_digits: bool = False  # whether the usual 9 significant digits would alter a value

    @property
    def dt_s(self) -> float:
        """From the whole span: SDSU rounds its times, so two neighbours give a wrong step."""
        return float(self.time_s[-1] - self.time_s[0]) / (len(self.time_s) - 1)

    def quantity(self, file_name: str) -> str | None:
        """'acceleration', 'velocity' or 'displacement', by the name's suffix or else the header's units."""
        units, _ = held_units(self.header, file_name, file_name)
        return units.quantity if units else None

    def units(self, file_name: str) -> str | None:
        """Those of `values`, such as 'cm/s'. A file that states none is in cm."""
        units, _ = held_units(self.header, file_name, file_name)
        return str(units) if units else None


def read_bbp(path: PathLike) -> Seismogram:
    """Read and check a `.bbp` seismogram.

    >>> record = read_bbp("outdata/1001/1001.s0.vel.bbp")
    >>> record.values.shape, record.dt_s
    ((3, 800), 0.02)
    """
    return parse_bbp(read_bytes(Path(path), MAX_FILE_BYTES), path)


def file_name_for(station: str, quantity: str) -> str:
    suffix = next(suffix for suffix, named in SUFFIX_QUANTITY.items() if named == quantity)
    return name_on_disk(f"{station}{suffix}.bbp")


def origin_remark(station: str, distance_km: float) -> str:
    """What follows the mark in a record that was made for a site. The name is made harmless to any header."""
    return f"{DERIVED}{re.sub(r'[^A-Za-z0-9_.-]', '_', station)}, {distance_km:.3f} km away"


def split_origin(mark: str) -> tuple[str, tuple[str, float] | None]:
    """A mark without any `origin_remark`, and that remark's station and distance."""
    found = re.search(rf"{DERIVED}(\S+), (\d+\.\d+) km away", mark)
    return (mark.replace(found[0], ""), (found[1], float(found[2]))) if found else (mark, None)


def mark_in(lines: Iterable[str]) -> str | None:
    """The first line of a header that has our mark, from the mark on. It names the seed."""
    return next((line[line.index(MARK) :] for line in lines if MARK in line), None)


def read_start(path: PathLike) -> bytes:
    """Enough of a file to hold its header. It is empty if the file cannot be read, which its reader will explain."""
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read(_HEADER_BYTES)
    except OSError:
        return b""


def parse_bbp(data: bytes, source: object) -> Seismogram:
    if len(data) > 2 * MAX_SAMPLES and max(data.count(b"\n"), data.count(b"\r")) > MAX_SAMPLES + 10_000:
        raise error_at(source, None, f"has more than the limit of {MAX_SAMPLES:,} samples")
    rows, digits = _parse_aligned(data, source) or (parse_rows(decode(data, source), source), None)
    count = rows.columns.shape[1]
    last_line = rows.lines[-1] if count else None
    if count < MIN_SAMPLES:
        raise error_at(source, last_line, f"too few samples: {count}, where at least {MIN_SAMPLES} are needed")
    for line in rows.header:
        if (stated := _STATED_SAMPLES.search(line)) and int(stated[1]) != count:
            cause = f"{count} samples where the header states {stated[1]}. The file is truncated or was edited"
            raise error_at(source, last_line, cause)
    if max(rows.columns.max(), -rows.columns.min()) > 1e30:
        at = rows.lines[int(np.abs(rows.columns).max(axis=0).argmax())]
        raise error_at(source, at, "a value beyond 1e30 is no ground motion")
    _check_time(rows, source)
    long_digits = (digits is None or digits > fixed_width.DIGITS) and needs_long_digits(rows.columns)
    values = rows.columns[[2, 1, 3]] if is_east_first(rows.header, source) else rows.columns[1:]
    return Seismogram(rows.columns[0], values, tuple(rows.header), long_digits)


def _parse_aligned(data: bytes, source: object) -> tuple[SampleRows, int] | None:
    """The fast path, for what BBP's programs and this package write."""
    comments = _LEADING_COMMENTS.match(data)
    start = comments.end() if comments else 0
    body: bytes | memoryview = memoryview(data)[start:]
    if b"\t" in data[start : start + 40]:
        # Tab-separated %e rows differ in length only by their minus signs.
        text = np.frombuffer(body, np.uint8).copy()
        text[np.flatnonzero((text[:-1] == ord("\t")) & (text[1:] == ord("-")))] = ord(" ")
        body = text.tobytes().replace(b"\t", b"  ")
    parsed = fixed_width.parse(body, 4)
    if parsed is None:
        return None
    header = [line.strip() for line in decode(data[:start], source).split("\n")[:-1]]
    first = len(header) + 1
    return SampleRows(header, parsed[0], range(first, first + parsed[0].shape[1])), parsed[1]


def _check_time(rows: SampleRows, source: object) -> None:
    time_s = rows.columns[0]
    count = len(time_s)
    dt_s = (time_s[-1] - time_s[0]) / (count - 1)
    offset = np.linspace(time_s[0], time_s[-1], count)  # from an even grid
    np.abs(np.subtract(time_s, offset, out=offset), out=offset)
    if not 1e-9 < dt_s < 1e6:
        raise error_at(source, rows.lines[-1], f"the first column is not a rising time (mean step {dt_s:g} s)")
    if offset.max() < 0.002 * dt_s:
        return
    latest = np.abs(time_s).max()
    decimals = next((n for n in range(9) if _has_decimals(time_s[:50], n) and _has_decimals(time_s, n)), 9)
    printing = max(10.0**-decimals, 1e-5 * latest)  # fixed decimals, or six significant digits
    summing = 2.0**-23 * latest  # BBP's C programs add up time in single precision
    steps = np.diff(time_s)
    usual = float(np.median(steps))
    uneven = np.flatnonzero(np.abs(steps - usual) > min(1.01 * printing + 2 * summing, 0.55 * usual))
    drifts = offset.max() > 1.01 * printing + count * summing / 4
    if not (uneven.size or drifts) or _is_rounded_to_five_digits(time_s, offset):
        return
    if uneven.size:
        cause = f"uneven time step: {steps[uneven[0]]:.6g} s where the others are {usual:.6g} s"
        raise error_at(source, rows.lines[uneven[0] + 1], f"{cause}. Resample the record, or mend the row")
    cause = f"uneven time steps: this row is {offset.max():.3g} s off an even grid. Resample the record"
    raise error_at(source, rows.lines[int(offset.argmax())], cause)


def _has_decimals(values: Floats, decimals: int) -> bool:
    return bool(np.abs(values - values.round(decimals)).max() < 1e-10)


def _is_rounded_to_five_digits(time_s: Floats, offset: Floats) -> bool:
    """Whether that rounding alone puts the times `offset` from an even grid.

    BBP's SeismoSoil writes such times. Past 100 s, two rows may then have the same one.
    """
    last_digit = 10.0 ** (np.floor(np.log10(np.maximum(np.abs(time_s), 1e-30))) - 4)
    digits = time_s / last_digit
    if np.abs(digits - digits.round()).max() > 1e-6 or (np.diff(time_s) < 0).any():
        return False
    # The grid runs through the first and the last time, which are rounded too.
    of_the_grid = np.linspace(last_digit[0], last_digit[-1], len(time_s))
    return bool((offset <= 0.51 * (last_digit + of_the_grid)).all())


def needs_long_digits(columns: Floats) -> bool:
    """Whether printing in the usual width would change any value."""
    doubtful = columns[~fixed_width.surely_printable(columns)]
    return any(float(f"{value:.8e}") != value for value in doubtful.tolist())


def _print_short(time_s: Floats, components: Sequence[Floats]) -> memoryview | None:
    times = _printed_times(np.asarray(time_s, float).tobytes())
    cells = fixed_width.empty_cells(len(time_s), 1 + len(components))
    if times is None or not all(fixed_width.print_column(row, cells[:, at]) for at, row in enumerate(components, 1)):
        return None
    cells.view("V16")[:, 0] = times.view("V16")[:, 0]  # a whole cell at a time
    return cells.reshape(-1).data


@functools.lru_cache(maxsize=1)
def _printed_times(time_s: bytes) -> NDArray[np.uint32] | None:
    """The stations of a run, and all their realizations, mostly have the same times."""
    values = np.frombuffer(time_s)
    cells = fixed_width.empty_cells(len(values), 1)
    if not fixed_width.print_column(values, cells[:, 0]):
        return None
    cells.view(np.uint8)[:, 0, 0] = ord("\n")  # each row opens with the end of the line before
    return cells


def format_bbp(record: Seismogram, remark: str | None = None) -> bytes:
    """A file that BBP's strictest reader takes: comments at column 0 and at the top, no blank line.

    `remark` is added to the header, ahead of its last line. A vertical that is lacking is written as zeros.
    """
    north, east, up = record.values if len(record.values) == 3 else np.pad(record.values, ((0, 1), (0, 0)))
    horizontals = (east, north) if is_east_first(record.header, "the header") else (north, east)
    columns = [record.time_s, *horizontals, up]
    body: bytes | memoryview | None = None if record.long_digits else _print_short(record.time_s, columns[1:])
    if body is None:
        if not all(np.isfinite(column).all() for column in columns):
            raise SpatialCorrError("a seismogram to be written holds NaN or infinity")
        row = b"\n% .16e % .16e % .16e % .16e" if record.long_digits else b"\n% .8e % .8e % .8e % .8e"
        body = row * len(record.time_s) % tuple(np.transpose(columns).ravel().tolist())

    def restated(stated: re.Match[str]) -> str:
        """Trimming or resampling makes a stated length and step false."""
        same_step = abs((to_number(stated[2]) or 0) / record.dt_s - 1) < 1e-3
        is_true = same_step and int(stated[1]) == len(record.time_s)
        return stated[0] if is_true else f"NPTS, DT: {len(record.time_s)} {record.dt_s:.10g}"

    header = [_STATED_SAMPLES.sub(restated, line) for line in record.header]
    return b"".join([_format_header(header, remark), body, b"\n"])


def _format_header(header: Sequence[str], remark: str | None) -> bytes:
    mark = "%" if header and header[0].startswith("%") else "#"
    lines = list(header) or ["# time  north  east  up"]
    if remark:
        lines.insert(len(lines) - 1, remark)
    room = _MAX_COMMENT_BYTES // 4  # characters, of up to four bytes each
    pieces = [
        piece if piece.startswith(COMMENT_MARKS) else f"{mark} {piece}"
        for line in map(one_line, lines)
        for piece in (line[at : at + room] for at in range(0, len(line), room))
    ]
    return "\n".join(_STATED_HEADER_LINES.sub(rf"\g<1>{len(pieces)}\2", piece) for piece in pieces).encode()
