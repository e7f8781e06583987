"""The record of unfinished work, from which an interrupted `apply` resumes."""

from __future__ import annotations

import json
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ..storage.access import share


@dataclass
class Receipt:
    """What was made for one container: checksums by name, and for work in place the station's signatures."""

    first_file: str
    inputs: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    signatures: dict[str, dict[str, str]] = field(default_factory=dict)
    correction: str | None = None  # the checksum of the calibration's factors. Release 0.2 did not note it


class Journal:
    """Each attempt appends to a file of its own, since the next may be another user's."""

    def __init__(self, folder: Path) -> None:
        self._earlier = sorted(folder.glob("*.jsonl"), key=lambda path: path.stat().st_mtime_ns)
        self._path = folder / f"{uuid.uuid4().hex}.jsonl"

    @property
    def is_resumed(self) -> bool:
        return bool(self._earlier)

    def earlier_work(self) -> Iterator[Receipt]:
        for path in self._earlier:
            for line in path.read_text().splitlines():
                with suppress(ValueError, TypeError):  # cut short by the interruption
                    yield Receipt(**json.loads(line))

    def note(self, receipts: Sequence[Receipt]) -> None:
        with self._path.open("a") as file:
            share(self._path)
            file.write("".join(f"\n{json.dumps(asdict(receipt))}" for receipt in receipts))
