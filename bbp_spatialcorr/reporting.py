"""Messages and progress. The library logs; the command line and the BBP steps choose where to."""

from __future__ import annotations

import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from .errors import SpatialCorrWarning

T = TypeVar("T")

log = logging.getLogger("bbp_spatialcorr")

PROGRESS_LINE_INTERVAL_S = 10.0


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


def progress(items: Iterable[T], total: int, label: str) -> Iterator[T]:
    """Pass `items` through, with a bar on a terminal and an occasional plain line elsewhere."""
    # BBP's -l replaces stderr by an object that has no isatty.
    if log.isEnabledFor(logging.INFO) and getattr(sys.stderr, "isatty", bool)():
        from tqdm import tqdm

        yield from tqdm(items, total=total, desc=label, delay=1.0, leave=False)
        return
    last_line = time.monotonic()
    for done, item in enumerate(items, 1):
        if time.monotonic() - last_line >= PROGRESS_LINE_INTERVAL_S:
            log.info("%s: %d of %d", label, done, total)
            last_line = time.monotonic()
        yield item
