"""Turning what a user gives, as text or as a Python value, into a checked number, switch or table."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any

from .errors import SpatialCorrError, suggest
from .formats.text import to_number
from .numerics import ByFrequency
from .waveforms.perturb import SigmaTable

Converter = Callable[[Any], Any]  # raises ValueError, saying what it takes


def number(low: float, high: float = math.inf) -> Converter:
    def convert(value: Any) -> float:
        parsed = to_number(value.strip()) if isinstance(value, str) else value
        is_number = isinstance(parsed, numbers.Real) and not isinstance(parsed, bool)
        if parsed is None or not (is_number and math.isfinite(parsed) and low <= parsed <= high):
            raise ValueError(f"a number from {low:g} to {high:g}" if high < math.inf else f"a number, {low:g} or more")
        return float(parsed)

    return convert


def integer(low: int, high: int) -> Converter:
    def convert(value: Any) -> int:
        if isinstance(value, str):
            digits = re.fullmatch(r"\+?(\d{1,30})(\.0*)?", value.strip(), re.ASCII)
            value = int(digits[1]) if digits else None
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and low <= value <= high and value % 1 == 0):
            raise ValueError(f"a whole number from {low} to {high:,}")
        return int(value)

    return convert


def switch(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ValueError("true or false")
    return word in ("true", "yes", "on", "1")


def choice(*choices: str) -> Converter:
    def convert(value: Any) -> str:
        word = str(value).strip().lower()
        if word not in choices:
            raise ValueError(" or ".join(choices), suggest(word, choices))
        return word

    return convert


def sigma_or_table(value: Any) -> float | SigmaTable:
    if isinstance(value, ByFrequency) and value.frequencies_hz is not None:
        value = zip(value.frequencies_hz.tolist(), value.tolist(), strict=True)
    if isinstance(value, str) and ":" in value:
        value = [pair.split(":") for pair in re.split(r"[,;]", value.strip("{} "))]
    try:
        if isinstance(value, str | numbers.Real):
            return float(number(0)(value))
        pairs = value.items() if isinstance(value, Mapping) else value
        rows: list[Any] = [() if isinstance(pair, str) else pair for pair in pairs]
        table = sorted((number(0)(frequency), number(0)(sigma)) for frequency, sigma in rows)
        if table and len(dict(table)) == len(table):
            return tuple(table)
    except (TypeError, ValueError):
        pass
    raise ValueError("a number, 0 or more, or a table of distinct frequencies in Hz such as 0.1:0.4,10:0.6")


def checked(name: str, value: object, convert: Converter) -> Any:
    try:
        return convert(value)
    except ValueError as error:
        takes, *hint = error.args
        raise SpatialCorrError(" ".join([f"{name} must be {takes}, not {repr(value)[:200]}.", *hint])) from None


def positive_sigma(value: object) -> Any:
    sigma = sigma_or_table(value)
    if not (all(sd for _, sd in sigma) if isinstance(sigma, tuple) else sigma):
        raise ValueError("above zero")
    return sigma
