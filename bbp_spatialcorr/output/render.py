"""A worker's share of writing: one container's pending files, and the receipt from which a killed job resumes."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from ..containers import BbpRecords, Records
from ..correlating.realizations import Realizations
from ..errors import SpatialCorrError
from ..formats.rotd import parse_rotd
from ..formats.text import read_bytes
from ..formats.units import G_CM_S2
from ..measures.response import response_spectrum
from ..storage.folders import share
from ..storage.manifest import output_name
from ..storage.writing import checksum, write_pending
from ..waveforms.motion import Motion
from ..waveforms.signature import signature


@dataclass
class Receipt:
    """What was made for one container: checksums by name, and for work in place the station's signatures."""

    first_file: str
    inputs: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    signatures: dict[str, dict[str, str]] = field(default_factory=dict)
    correction: str | None = None  # the checksum of the calibration's factors. Release 0.2 did not note it
    warnings: dict[str, list[str]] = field(default_factory=dict)  # of a whole event: each with the records it is about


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


@dataclass(frozen=True)
class Render:
    """The work on one container. With no `pending` folder, nothing is written, and only the receipt is made."""

    first_file: str
    pending: Path | None
    realization_count: int  # of the whole job, which decides the outputs' folders
    in_place: bool = False
    rotd_paths: Sequence[Path] = ()  # BBP's response spectra, to be written anew

    def __call__(self, realizations: Realizations) -> Receipt:
        original = realizations.original
        receipt = Receipt(self.first_file, original.checksums())
        for number, records in zip(realizations.numbers, realizations, strict=True):
            for file_name, content in self._files(original, records, receipt):
                name = output_name(file_name, number, self.realization_count)
                receipt.outputs[name] = checksum(content)
                if self.pending:
                    write_whole(self.pending, name, content, durable=self.in_place)
        receipt.notes[:0] = dict.fromkeys(text for _, text in realizations.notes)
        return receipt

    def _files(self, original: Records, records: Records, receipt: Receipt) -> Iterator[tuple[str, bytes]]:
        yield from records.files().items()
        if self.in_place and isinstance(original, BbpRecords) and isinstance(records, BbpRecords):
            receipt.signatures[records.station] = _signatures(original.records[0].motion, records.records[0].motion)
            # BBP computes its response spectra from the final velocity.
            velocities = (record for record in records.records if record.path.name.endswith(".vel.bbp"))
            yield from _rotd_files(self.rotd_paths, next(velocities, records.records[0]).motion, receipt)


def write_whole(pending: Path, name: str, content: bytes, durable: bool = False) -> None:
    """A worker that outlived an earlier job may be writing the same file, so it appears only when it is whole."""
    scratch = pending / f".{uuid.uuid4().hex}"
    write_pending(scratch, content, durable)
    os.replace(scratch, pending / name)


def _signatures(before: Motion, after: Motion) -> dict[str, str]:
    original = signature(before)
    parts = {"original": original, "change": signature(after) - original}
    return {name: " ".join(map(str, np.round(values, 2).tolist())) for name, values in parts.items()}


def _rotd_files(paths: Sequence[Path], motion: Motion, receipt: Receipt) -> Iterator[tuple[str, bytes]]:
    spectra = {}
    for path in paths:
        data = read_bytes(path)
        try:
            layout = parse_rotd(data, path.name)
        except SpatialCorrError as error:
            receipt.notes.append(f"a response spectrum is stale, since it could not be written anew ({error})")
            continue
        key = layout.periods_s.tobytes(), layout.damping
        if key not in spectra:
            found = response_spectrum(motion.acceleration[:2] / G_CM_S2, motion.dt_s, layout.periods_s, layout.damping)
            spectra[key] = np.column_stack([*found.psa, found.rotd50, found.rotd100])
        receipt.inputs[path.name] = checksum(data)
        yield path.name, layout.formatted(spectra[key])
