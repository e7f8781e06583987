"""The unit of work: the files that belong together."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Group:
    """Files that are worked on together: one station's, or several stations' that share a miniSEED file."""

    stations: tuple[str, ...]
    files: tuple[str, ...]

    @property
    def is_bbp(self) -> bool:
        return self.files[0].endswith(".bbp")
