"""Parsing and printing columns of numbers with array operations.

Text is nearly all the cost of perturbing a seismogram. Both directions give exactly what Python's
`float` and `%e` give, and return None for anything outside their narrow layouts.
"""

from __future__ import annotations

import functools
import re

import numpy as np
from numpy.typing import NDArray

from ..numerics import Floats, Integers

Characters = NDArray[np.uint8]

DIGITS = 9  # significant digits printed; a cell is then four 32-bit words

_ROWS_AT_ONCE = 512  # which the processor's cache holds while they are transposed
_FIELD = re.compile(rb" +[+-]?\d*\.(\d+)([eE][+-]\d\d)?")
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])
_SPACE, _PLUS, _MINUS, _ZERO, _NINE = b" +-09"


def parse(body: bytes | memoryview, columns: int) -> tuple[Floats, int] | None:
    """Rows of equal length whose decimal points line up, as (columns, rows).

    Also returns the largest number of digits in any column.
    """
    first, newline, _ = bytes(body[:400]).partition(b"\n")
    width = len(first) + 1
    fields = list(_FIELD.finditer(b" " + first))  # the first column needs no space before it
    if not newline or len(body) % width or len(fields) != columns:
        return None
    if b"".join(field[0] for field in fields) != b" " + first:
        return None
    # One contiguous vector for each position in the line, shifted like the matches.
    text = np.empty((width + 1, len(body) // width), np.uint8)
    text[0] = _SPACE
    rows = np.frombuffer(body, np.uint8).reshape(-1, width)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        text[1:, start : start + _ROWS_AT_ONCE] = rows[start : start + _ROWS_AT_ONCE].T
    low, high = text.min(axis=1).tolist(), text.max(axis=1).tolist()
    if not low[-1] == high[-1] == ord("\n"):
        return None
    values = np.empty((columns, text.shape[1]))
    most_digits = 0
    for column, field in enumerate(fields):
        digits = _parse_field(text, low, high, field, values[column])
        if digits is None:
            return None
        most_digits = max(most_digits, digits)
    return values, most_digits


def _parse_field(text: Characters, low: list[int], high: list[int], field: re.Match[bytes], out: Floats) -> int | None:
    start, point, end = field.start(), field.start(1) - 1, field.end()
    decimals = range(*field.span(1))
    has_exponent = field[2] is not None
    always_digits = [*decimals, *([end - 2, end - 1] if has_exponent else [])]
    if not (low[start] == high[start] == _SPACE and low[point] == high[point] == ord(".")):
        return None
    if any(low[at] < _ZERO or high[at] > _NINE for at in always_digits):
        return None

    # Ahead of the point: spaces, then perhaps a sign, then digits.
    negative = np.zeros(text.shape[1], bool)
    begun = np.zeros(text.shape[1], bool)
    places = []
    for at in range(start + 1, point):
        if low[at] == high[at] == _SPACE and not begun.any():
            continue
        digit = text[at] - np.uint8(_ZERO)
        is_digit, is_space, is_minus = digit <= 9, text[at] == _SPACE, text[at] == _MINUS
        if not (is_digit | (~begun & (is_space | is_minus | (text[at] == _PLUS)))).all():
            return None
        negative |= is_minus
        begun = ~is_space
        if is_digit.any():
            places.append(digit * is_digit)
    places += [text[at] - np.uint8(_ZERO) for at in decimals]
    if len(places) > 15:
        return None
    whole: Integers = np.zeros(text.shape[1], np.int32 if len(places) <= 9 else np.int64)
    for place in places:
        whole *= 10
        whole += place

    # An exact integer times or over an exact power of ten is rounded once, as `float` rounds it.
    if has_exponent:
        sign = text[end - 3]
        if not (low[end - 4] == high[end - 4] and ((sign == _PLUS) | (sign == _MINUS)).all()):
            return None
        size = text[end - 2].astype(np.int16) * 10 + text[end - 1] - 11 * _ZERO
        power = (size * (_PLUS + 1 - sign.astype(np.int16)) - len(decimals)).astype(np.intp)
        np.divide(whole, _EXACT_POWERS.take(-power, mode="clip"), out=out)
        if power.max() > 0:
            out *= _EXACT_POWERS.take(power, mode="clip")
        for row in np.flatnonzero(np.abs(power) >= len(_EXACT_POWERS)):
            out[row] = float(f"{whole[row]}e{power[row]}")
    else:
        np.divide(whole, _EXACT_POWERS[len(decimals)], out=out)
    out *= 1 - 2 * negative.view(np.int8)
    return len(places)


@functools.cache
def _tables() -> tuple[NDArray[np.uint32], NDArray[np.uint32], NDArray[np.uint32], Floats]:
    def words(texts: list[str]) -> NDArray[np.uint32]:
        return np.frombuffer("".join(texts).encode(), np.uint32)

    leads = words([f" {sign}{digit}." for sign in " -" for digit in range(10)])
    quads = (np.arange(10000)[:, None] // [1000, 100, 10, 1] % 10 + _ZERO).astype(np.uint8)
    exponents = words([f"e{power:+03d}" for power in range(-99, 100)])
    scales = np.array([float(f"1e{DIGITS - 1 - power}") for power in range(-99, 100)])
    return leads, quads.view(np.uint32).ravel(), exponents, scales


def surely_printable(values: Floats) -> NDArray[np.bool_]:
    """True only for values that `DIGITS` significant digits give exactly, and for nearly all of those."""
    power = DIGITS - 1 - np.floor(np.log10(np.abs(values) + (values == 0)))
    scale = _EXACT_POWERS.take(power.astype(np.intp), mode="clip")
    whole = np.rint(values * scale)
    return np.asarray((whole / scale == values) & (np.abs(whole) <= 10**DIGITS))


def empty_cells(rows: int, columns: int) -> NDArray[np.uint32]:
    """Room for `print_column` to fill, one `cells[:, column]` at a time."""
    return np.empty((rows, columns, 4), np.uint32)


def print_column(values: Floats, cells: NDArray[np.uint32]) -> bool:
    """Fill `cells` with `" % .8e" % value`. False if some exponent needs three digits."""
    leads, quads, exponents, scales = _tables()
    size = np.abs(values)
    nonzero = size + (size == 0)
    if not (nonzero.min() >= 1e-98 and nonzero.max() < 1e99):
        return False
    power = (np.log10(nonzero) + 99).astype(np.intp)
    scaled = size * scales.take(power)
    rounded = np.rint(scaled)
    # Scaling errs by up to 2e-7, which can tip a near-tie or cross a power of ten. Python decides those.
    doubtful = (np.abs(scaled - rounded) > 0.499999) | (rounded >= 1e9) | ((scaled < 1e8) & (size > 0))
    whole = rounded.astype(np.uint32)
    upper = whole // 10000
    lead = upper // 10000
    cells[:, 0] = leads.take(lead + np.signbit(values) * np.uint32(10), mode="clip")
    cells[:, 1] = quads.take(upper - lead * 10000)
    cells[:, 2] = quads.take(whole - upper * 10000)
    cells[:, 3] = exponents.take(power)
    for row in np.flatnonzero(doubtful):
        cells[row] = np.frombuffer(b" % .8e" % values[row], np.uint32)
    return True
