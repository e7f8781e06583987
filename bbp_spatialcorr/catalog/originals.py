"""The originals of files that are rewritten in place, and the index that says which file is which.

A file's state is told by its checksum alone, never by how far an earlier run got. So a run may be killed
anywhere, as long as the originals and then the index are on disk before the first file is replaced.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at, warn
from ..formats.documents import format_json, read_json
from ..options import Options
from ..reporting import log
from ..services.records import DOUBLE_COUNTING, read_one
from ..services.writing import WORK_FOLDER, Move, checksum, file_checksum, publish, stage, workspace
from ..waveforms.signature import carries_change, signature
from .groups import Group
from .manifest import MANIFEST_NAME, STEP_MANIFEST

ORIGINALS_FOLDER = "spatialcorr_originals"
INDEX_NAME = "index.json"
FORMAT_VERSION = 1
_STATIONS_COMPARED = 50


@dataclass
class Receipt:
    """What was made for one group: checksums by name, and for work in place the station's signatures."""

    inputs: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    signatures: dict[str, dict[str, str]] = field(default_factory=dict)


class Originals:
    """What is kept under `home`. `stage` is 'hybrid', 'final', or 'files' outside BBP."""

    def __init__(self, home: Path) -> None:
        self.home, self.kept = home, home / ORIGINALS_FOLDER
        self.index: dict[str, Any] = {"stage": None, "folder": ".", "copies": None, "files": {}, "signatures": {}}
        if (self.kept / INDEX_NAME).exists():
            self.index |= _read_index(self.kept / INDEX_NAME)

    @property
    def stage(self) -> str | None:
        return str(self.index["stage"]) if self.index["stage"] else None

    @property
    def files(self) -> dict[str, Any]:
        """By name: the checksum of the `original`, and those of the `outputs` that were made from it."""
        files: dict[str, Any] = self.index["files"]
        return files

    def is_known(self, name: str, found: str | None) -> bool:
        """Whether a checksum is that of a file's original or of one of our outputs."""
        return name in self.files and found in (self.files[name]["original"], *self.files[name]["outputs"])

    def sources(self, folder: Path, groups: Sequence[Group], check: bool, options: Options) -> dict[str, Path]:
        """Where each file's uncorrelated content is: in `folder`, or kept if that holds our output."""
        sources = {name: folder / name for group in groups for name in group.files}
        if not self.files:
            return sources
        unknown, gone = [], []
        for group in groups:
            found = {name: file_checksum(folder / name) for name in group.files}
            gone += [name for name, content in found.items() if content is None]
            for name, content in found.items():
                if name in self.files and (content is None or content in self.files[name]["outputs"]):
                    sources[name] = self.kept / name
            if new := [name for name, content in found.items() if content and not self.is_known(name, content)]:
                unknown.append(Group(group.stations, tuple(new)))
        if check:
            self.refuse_reworked(folder, unknown, options)
        if gone and any(name in self.files for group in unknown for name in group.files):
            raise error_at(folder, None, f"the simulation has been redone, but without {', '.join(gone)}")
        return sources

    def refuse_reworked(self, folder: Path, groups: Sequence[Group], options: Options) -> None:
        """Refuse files that another program has made from our output."""
        for group in groups:
            if not group.is_bbp and (changed := [name for name in group.files if name in self.files]):
                cause = f"has changed since it was correlated. If it was simulated anew, delete {self.kept}"
                raise error_at(folder / changed[0], None, f"{cause}. {DOUBLE_COUNTING}")
        if self.carried_by(folder, groups, options):
            cause = (
                "the seismograms here were made from this tool's earlier output, as when a site step is run on it. "
                f"Redo the simulation, or put back the originals from {self.kept} with `restore --overwrite`"
            )
            raise error_at(folder, None, f"{cause}. {DOUBLE_COUNTING}")

    def carried_by(self, folder: Path, groups: Sequence[Group], options: Options) -> bool:
        """Whether the spectra of these files show the perturbation that was last applied."""
        stored = self.index["signatures"]
        known = [group for group in groups if group.is_bbp and group.stations[0] in stored][:_STATIONS_COMPARED]
        if not known:
            return False
        now = [signature(read_one([folder / name for name in group.files], options).motion) for group in known]
        before, change = (
            np.array([stored[group.stations[0]][part].split() for group in known], dtype=float)
            for part in ("original", "change")
        )
        return carries_change(before, change, np.array(now))

    def verified(self, name: str) -> Path:
        """The kept original of a file."""
        found = file_checksum(self.kept / name)
        if found != self.files[name]["original"]:
            state = "is damaged" if found else "is gone: it was deleted, or keep_originals was off"
            raise error_at(self.kept / name, None, f"this original {state}. Redo the simulation")
        return self.kept / name

    def keep(self, place: Mapping[str, Any], sources: Mapping[str, Path], receipts: Iterable[Receipt]) -> None:
        """Put the originals, and then the index, safely on disk. `place` gives stage, folder and copies."""
        dropped = []
        if self.stage and (self.stage == "hybrid") != (place["stage"] == "hybrid"):
            dropped, self.index["files"], self.index["signatures"] = list(self.files), {}, {}
        work = self.home / WORK_FOLDER
        moves: list[Move] = []
        for receipt in receipts:
            self.index["signatures"] |= receipt.signatures
            for name, original in receipt.inputs.items():
                entry = self.files.get(name)
                earlier = entry["outputs"] if entry and entry["original"] == original else []
                self.files[name] = {"original": original, "outputs": sorted({*earlier, receipt.outputs[name]})}
                if sources[name].parent != self.kept and file_checksum(self.kept / name) != original:
                    data = sources[name].read_bytes()
                    if checksum(data) != original:
                        raise error_at(sources[name], None, "changed while it was being correlated. Run again")
                    moves.append((work / f"original{len(moves)}", self.kept / name))
                    stage(moves[-1][0], data, durable=True)
        self.index |= {
            key: os.path.relpath(os.path.realpath(value), os.path.realpath(self.home))
            if isinstance(value, Path)
            else value
            for key, value in place.items()
        }
        stage(work / INDEX_NAME, format_json("originals", FORMAT_VERSION, self.index), durable=True)
        publish([*moves, (work / INDEX_NAME, self.kept / INDEX_NAME)])
        _sync_folder(self.kept)
        self.drop(name for name in dropped if name not in self.files)

    def drop(self, names: Iterable[str]) -> None:
        """Delete kept files. Their entries stay, so that our output is still recognized."""
        for name in names:
            (self.kept / name).unlink(missing_ok=True)

    def place(self, key: str) -> Path:
        return Path(os.path.normpath(self.home.resolve() / self.index[key]))


def restore(folder: str | os.PathLike[str], overwrite: bool = False) -> list[Path]:
    """Put back the originals kept in `folder`, or in each numbered folder of an `outdata`.

    A file that has been changed since we wrote it is replaced only with `overwrite`.
    Returns the files that were put back.
    """
    top = Path(folder)
    homes = [home for home in (top, *sorted(top.glob("[0-9]*"))) if (home / ORIGINALS_FOLDER / INDEX_NAME).exists()]
    if not homes:
        raise error_at(top, None, f"holds no {ORIGINALS_FOLDER}: nothing was rewritten here, or it is already restored")
    restored = []
    for home in homes:
        with ExitStack() as stack:
            stack.enter_context(workspace(home))
            originals = Originals(home)
            moves = _stage_restoring(originals, stack, overwrite)
            publish(moves)
            for manifest in (home / MANIFEST_NAME, home / STEP_MANIFEST):
                manifest.unlink(missing_ok=True)
            if originals.stage == "hybrid":
                # The index stays, to recognize the final seismograms that were made from our output.
                warn(f"the final seismograms in {home} are still correlated. Resume the workflow after the step")
            else:
                _sync_folder(home)
                # In one step, so that no index is ever left without its files.
                os.replace(originals.kept, home / WORK_FOLDER / f"restored{os.getpid()}")
        restored += [place for _, place in moves]
    log.info("Restored %d files", len(restored))
    return restored


def _stage_restoring(originals: Originals, stack: ExitStack, overwrite: bool) -> list[Move]:
    folder = originals.place("folder")
    if not folder.parent.is_dir():
        raise error_at(folder, None, f"is gone, so nothing can be put back. The originals are in {originals.kept}")
    places = [folder / name for name in originals.files]
    for place in places:
        found = file_checksum(place)
        if found and not overwrite and not originals.is_known(place.name, found):
            raise error_at(place, None, "has changed since it was correlated. Use --overwrite to replace it anyway")
    if originals.index["copies"]:
        copies = (originals.place("copies") / name for name in originals.files)
        places += [copy for copy in copies if originals.is_known(copy.name, file_checksum(copy))]
    for other in {place.parent for place in places} - {originals.home.resolve()}:
        stack.enter_context(workspace(other))
    moves = [(place.parent / WORK_FOLDER / place.name, place) for place in places]
    for staged, place in moves:
        stage(staged, originals.verified(place.name).read_bytes(), durable=True)
    return moves


def _read_index(path: Path) -> dict[str, Any]:
    index = read_json(path, "originals", FORMAT_VERSION)
    try:
        sound = all(
            name == Path(name).name and isinstance(entry["original"], str) and isinstance(entry["outputs"], list)
            for name, entry in index["files"].items()
        ) and all(entry["original"] and entry["change"] for entry in index["signatures"].values())
    except (KeyError, TypeError, AttributeError):
        sound = False
    if not sound:
        raise error_at(path, None, "this originals file is damaged")
    return {key: value for key, value in index.items() if not key.startswith("format")}


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # some file systems cannot, and order renames themselves
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
