"""The one error and the one warning that users see.

Messages are written with the command's flags. For a caller in Python or in a workflow, they name its arguments.
"""

from __future__ import annotations

import difflib
import importlib
import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_MOST_NAMED = 20

Note = tuple[str, str]  # a file, and a warning about it. Tasks return these, since a worker's own would be lost
_SWITCHES = (
    *("allow_double_counting", "correlate", "durations", "exponential", "in_place", "keep_outliers", "normalized"),
    *("overwrite", "require_total", "residuals", "site_response", "site_term", "skip_missing"),
)
_WORDS = "self|none|auto|split|separate|exact|vecchia|openquake|openquake-hdf5|r2d|r2d-records|netcdf"
_FLAG = re.compile(
    r"(?P<command>`[^`]*`)"  # which is for the shell, whoever reads it
    r"|(?<![^\s(])--(?P<no>no-)?(?P<name>[a-z][a-z0-9]*(?:-[a-z0-9]+)*)(?![\w/]|\.\w)"
    rf"(?: (?:(?P<number>\d+(?:\.\d+)?)|(?P<text>{_WORDS}|\d[\d.:,]*\d)|(?P<placeholder>[A-Z]+))(?![\w:-]|\.\w))?"
)
_at_command_line = ContextVar("at_command_line", default=False)


class SpatialCorrError(Exception):
    """Bad input or a refused action. The message says where, why and what to do."""

    def __str__(self) -> str:
        return for_caller(super().__str__())


class SpatialCorrWarning(UserWarning):
    """The result stands, but rests on something that the user should know."""


def error_at(source: object, line: int | None, cause: str) -> SpatialCorrError:
    """An error that names a file and, where there is one, its line (counted from 1)."""
    return SpatialCorrError(f"{source}: {cause}" if line is None else f"{source}, line {line}: {cause}")


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the choice nearest to a mistyped word, or else all of them."""
    known = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean '{known[nearest[0]]}'?" if nearest else f"Choose from: {', '.join(known.values())}."


def warn(message: str) -> None:
    warnings.warn(for_caller(message), SpatialCorrWarning, stacklevel=3)


def warn_once_each(notes: Iterable[Note]) -> None:
    """One warning for each text, however many files it concerns."""
    files_by_text = defaultdict(list)
    for source, text in dict.fromkeys(notes):
        files_by_text[text].append(source)
    for text, files in files_by_text.items():
        # What holds of many files is seldom about any one of them.
        warn(f"{some(files, 1 if len(files) > _MOST_NAMED else _MOST_NAMED)}: {text}")


@contextmanager
def os_errors_explained() -> Iterator[None]:
    """Turn a full disk or a forbidden folder into our own error."""
    try:
        yield
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        raise SpatialCorrError(f"{where}{error.strerror or error}. Mend that, then run again") from error


def some(names: Collection[str], most: int = 10) -> str:
    """A list of names that is short enough for a message."""
    shown = ", ".join(list(names)[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def optional_module(name: str, needed_for: str) -> Any:
    """Import a library of the optional extra xarray, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        names = "h5netcdf h5py" if name == "h5netcdf" else name  # it does not bring the other along
        cause = f"{needed_for} needs {name}, of the optional extra xarray"
        raise SpatialCorrError(f"{cause}. Install it with: pip install {names}") from None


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
