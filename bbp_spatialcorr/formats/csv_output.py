"""Writing CSV."""

from __future__ import annotations

import csv
import functools
import io
import itertools
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..numerics import Floats
from .text import plain_name

_FORMULA = re.compile(r"\s*([=@]|[+-](?![0-9]+\Z))")  # a whole number with a sign is none, and may be an id
_FEW_VALUES = 1000  # which Python prints faster than array operations do
_POWERS = np.array([float(10**power) for power in range(10)])


def format_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """CSV in UTF-8. NaN is an empty cell, and text that a spreadsheet would run gets an apostrophe."""
    return format_csv_rows(itertools.chain([header], rows))


def format_csv_rows(rows: Iterable[Sequence[object]]) -> bytes:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:.10g}"
        if isinstance(value, str) and _FORMULA.match(value):
            value = "'" + value
        return plain_name(value) if isinstance(value, str) else value

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([cell(value) for value in row] for row in rows)
    return buffer.getvalue().encode(errors="replace")


def format_numbers(values: Floats, prefixes: NDArray[np.bytes_] | None = None) -> bytes:
    """Rows of finite numbers, many times faster than `format_csv_rows`. Single precision gets only the digits it has.

    `prefixes` open the rows, with their last comma. They must need no quoting, and hold no percent sign.
    """
    if values.dtype == np.float32 and values.size > _FEW_VALUES:
        cells = _six_digits(values.ravel()).reshape(len(values), -1)
        cells[:, -1] = ord("\n")
        if prefixes is not None:
            cells = np.hstack([prefixes[:, None].view(np.uint8), cells])
        return cells.tobytes().translate(None, b"\0")
    row = b",".join([b"%.6g" if values.dtype == np.float32 else b"%.10g"] * values.shape[1]) + b"\n"
    layout: bytes = row * len(values) if prefixes is None else row.join(prefixes.tolist()) + row
    return layout % tuple(values.ravel().tolist())


def _six_digits(singles: Floats) -> NDArray[np.uint8]:
    """What `"%.6g," % value` gives, in 20 bytes each, with zero bytes where there is nothing to print."""
    is_plain = (singles > 1.001e-4) & (singles < 999_000)  # no sign and no exponent
    values = np.where(is_plain, singles, 1).astype(float)
    magnitude = (np.log10(values) + 4).astype(np.intp)
    # Both products are exact in double precision, so this rounds as Python does.
    billionths = (np.rint(values * _POWERS.take(9 - magnitude)) * _POWERS.take(magnitude)).astype(np.int64)
    whole = billionths // 10**9
    fraction = (billionths - whole * 10**9).astype(np.int32)
    thousands, first, first_two = whole // 1000, fraction // 10**6, fraction // 1000
    groups = (
        thousands,
        whole - 1000 * thousands + 1000 * (thousands > 0) + 2000 * (fraction > 0),
        first + 1000 * (fraction > first * 10**6),
        first_two - 1000 * first + 1000 * (fraction > first_two * 1000),
        fraction - 1000 * first_two,
    )
    cells = np.stack([table.take(group) for table, group in zip(_triples(), groups, strict=True)], axis=1)
    cells.view("S20")[~is_plain, 0] = [(b"%.6g" % value).ljust(19, b"\0") + b"," for value in singles[~is_plain]]
    return cells.view(np.uint8)


@functools.cache
def _triples() -> list[NDArray[np.uint32]]:
    """For each group of three digits, its text. Those from 1,000 on keep their zeros, since other digits adjoin."""
    full = [f"{number:03d}" for number in range(1000)]
    units = [*map(str, range(1000)), *full]
    last = [text.rstrip("0") for text in full]
    tables = (
        [text.lstrip("0") for text in full],
        units + [text + "." for text in units],
        last + full,
        last + full,
        [text.ljust(3, "\0") + "," for text in last],
    )
    return [np.array(table, "S4").view(np.uint32) for table in tables]
