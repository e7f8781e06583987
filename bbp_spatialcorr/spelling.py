"""Messages are written with the command's flags. For a caller in Python or in a workflow, they name its arguments."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_SWITCHES = (
    *(
        "allow_double_counting",
        "correlate",
        "durations",
        "exponential",
        "in_place",
        "keep_outliers",
        "normalized",
        "overwrite",
        "require_total",
    ),
    *("residuals", "site_response", "site_term", "skip_missing"),
)
_WORDS = "self|none|auto|split|separate|exact|vecchia|openquake|openquake-hdf5|r2d|r2d-records|netcdf"
_FLAG = re.compile(
    r"(?P<command>`[^`]*`)"  # which is for the shell, whoever reads it
    r"|(?<![^\s(])--(?P<no>no-)?(?P<name>[a-z][a-z0-9]*(?:-[a-z0-9]+)*)(?![\w/]|\.\w)"
    rf"(?: (?:(?P<number>\d+(?:\.\d+)?)|(?P<text>{_WORDS}|\d[\d.:,]*\d)|(?P<placeholder>[A-Z]+))(?![\w:-]|\.\w))?"
)
_at_command_line = ContextVar("at_command_line", default=False)


@contextmanager
def with_flags(condition: bool = True) -> Iterator[None]:
    """While a command runs, messages keep their flags."""
    token = _at_command_line.set(condition)
    try:
        yield
    finally:
        _at_command_line.reset(token)


def for_caller(message: str) -> str:
    """In Python, `--max-distance` is `max_distance`, and `--layout split` is `layout="split"`."""
    return message if _at_command_line.get() else _FLAG.sub(_as_argument, message)


def _as_argument(found: re.Match[str]) -> str:
    if found["command"]:
        return found[0]
    name = found["name"].replace("-", "_")
    if found["no"] or name in _SWITCHES:
        following = found.string[found.end("name") : found.end()]
        return f"{name}={not found['no']}{following}"
    if found["text"]:
        return f'{name}="{found["text"]}"'
    value = found["number"] or found["placeholder"]
    return f"{name}={value}" if value else name
