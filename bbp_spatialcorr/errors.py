"""The one error and the one warning that users see."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager


class SpatialCorrError(Exception):
    """Bad input or a refused action. The message says where, why and what to do."""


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
    warnings.warn(message, SpatialCorrWarning, stacklevel=3)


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
