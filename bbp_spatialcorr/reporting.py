"""Messages and progress. The library logs; the command line and the BBP steps choose where to."""

from __future__ import annotations

import dataclasses
import logging
import sys
import textwrap
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from .errors import SpatialCorrWarning, for_caller

T = TypeVar("T")

log = logging.getLogger("bbp_spatialcorr")

PROGRESS_LINE_INTERVAL_S = 10.0
_LONGEST_VALUE = 60  # characters, of one field of a printed result


def _respelled(record: logging.LogRecord) -> bool:
    record.msg, record.args = for_caller(record.getMessage()), None
    return True


log.addFilter(_respelled)


class _Lines(logging.Handler):
    def __init__(self, write: Callable[[str, bool], None]) -> None:
        super().__init__()
        self._write = write

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        self._write(f"{'warning: ' if is_warning else ''}{record.getMessage()}\n", is_warning)


@contextmanager
def messages_to(write: Callable[[str, bool], None], quiet: bool = False) -> Iterator[None]:
    """Send each message and each of our warnings to `write(line, is_warning)`."""
    handler = _Lines(write)
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.INFO)
    log.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", SpatialCorrWarning)
            warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate


@contextmanager
def silenced(condition: bool = True) -> Iterator[None]:
    """Only warnings, for a command that prints a table."""
    level = log.level
    log.setLevel(logging.WARNING if condition else level)
    try:
        yield
    finally:
        log.setLevel(level)


def progress(items: Iterable[T], total: int, label: str, size: Callable[[T], int] = lambda _: 1) -> Iterator[T]:
    """Pass `items` through, with a bar on a terminal and an occasional plain line elsewhere.

    `size` says how much of the `total` an item stands for.
    """
    # BBP's -l replaces stderr by an object that has no isatty.
    if log.isEnabledFor(logging.INFO) and getattr(sys.stderr, "isatty", bool)():
        from tqdm import tqdm

        with tqdm(total=total, desc=label, delay=1.0, leave=False) as bar:
            for item in items:
                bar.update(size(item))
                yield item
        return
    last_line, done = time.monotonic(), 0
    for item in items:
        done += size(item)
        if time.monotonic() - last_line >= PROGRESS_LINE_INTERVAL_S:
            log.info("%s: %d of %d", label, done, total)
            last_line = time.monotonic()
        yield item


def number_rows(rows: Mapping[str, Any], columns: Sequence[int]) -> list[str]:
    """The lines of a small table, each with its title and these columns of its numbers."""
    return [f"{title:36}" + "".join(f"{values[at]:7.2f}" for at in columns) for title, values in rows.items()]


def brief(cls: type[T]) -> type[T]:
    """Have a dataclass print in a few lines, with arrays given by their shape and long lists by their length."""

    def text(self: Any) -> str:
        shown = [each for each in dataclasses.fields(self) if each.repr]
        parts = [f"{each.name}={_brief_value(getattr(self, each.name))}" for each in shown]
        return textwrap.fill(f"{cls.__name__}({', '.join(parts)})", 120, subsequent_indent="    ")

    cls.__repr__ = text  # type: ignore[method-assign]
    return cls


def _brief_value(value: Any) -> str:
    if getattr(value, "ndim", 0):
        return f"<array {'x'.join(map(str, value.shape))}>"
    if dataclasses.is_dataclass(value):
        return f"<{type(value).__name__}>"
    if isinstance(value, list | tuple | dict):
        is_short = len(value) <= 8 and len(repr(value)) <= _LONGEST_VALUE
        return repr(value) if is_short else f"<{type(value).__name__} of {len(value):,}>"
    return repr(value) if len(repr(value)) <= _LONGEST_VALUE else f"{repr(value)[:_LONGEST_VALUE]}..."
