"""The one error and the one warning that users see."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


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
