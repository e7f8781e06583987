"""A check compares many values with their limits, and reports the one that comes nearest to failing."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

Summary = dict[str, Any]  # as it stands in validation.json, whose keys results.py lists


class Miss(NamedTuple):
    """A value less its target, the size that this may have, and which value it is."""

    error: float
    limit: float
    where: str


def check(name: str, title: str, misses: Sequence[Miss], if_none: str) -> Summary:
    """With no `misses` nothing can be told, for the reason `if_none`."""
    nothing = Miss(math.nan, math.nan, if_none)
    worst = max(misses, key=lambda miss: abs(miss.error) / miss.limit, default=nothing)
    result = "inconclusive" if not misses else "pass" if abs(worst.error) <= worst.limit else "fail"
    numbers = {"worst": float(worst.error), "limit": float(worst.limit), "where": worst.where}
    return {"name": name, "title": title, **numbers, "result": result, "counts": True}


def fact_check(name: str, title: str, holds: bool, where: str = "") -> Summary:
    return check(name, title, [], where) | {"result": "pass" if holds else "fail"}


def inconclusive(found: Summary, why: str) -> Summary:
    return found | {"result": "inconclusive", "where": why}


def not_judged(found: Summary, why: str) -> Summary:
    return found | {"counts": False, "where": why}


def verdict_of(checks: Iterable[Summary]) -> str:
    return worst_result(each["result"] for each in checks if each["counts"])


def worst_result(results: Iterable[str]) -> str:
    return min(results, key=("fail", "inconclusive", "pass").index)
