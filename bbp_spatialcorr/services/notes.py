"""Warnings about files, raised inside tasks. A worker's own warnings would never reach the user."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ..errors import warn

Note = tuple[str, str]  # the file, and what to say of it

_collected: ContextVar[list[Note] | None] = ContextVar("collected", default=None)


def note(source: object, text: str) -> None:
    """Warn now, or inside a task of `mapped` once the tasks are done."""
    notes = _collected.get()
    if notes is None:
        warn_once_each([(str(source), text)])
    else:
        notes.append((str(source), text))


@contextmanager
def collecting_notes() -> Iterator[list[Note]]:
    notes: list[Note] = []
    token = _collected.set(notes)
    try:
        yield notes
    finally:
        _collected.reset(token)


def warn_once_each(notes: Iterable[Note]) -> None:
    """One warning for each text, however many files it concerns."""
    files_by_text = defaultdict(list)
    for source, text in dict.fromkeys(notes):
        files_by_text[text].append(source)
    for text, files in files_by_text.items():
        others = f" and {len(files) - 1} more" if len(files) > 1 else ""
        warn(f"{files[0]}{others}: {text}")
