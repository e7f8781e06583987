"""The originals of files that are rewritten in place, and the index that says which file is which.

A file's state is told by its checksum alone, never by how far an earlier job got. So a job may be killed
anywhere, as long as the originals and then the index are on disk before the first file is replaced.

The keys of the index are these:

stage           The same as in the manifest.
folder, copies  Where the files and their copies belong, relative to the folder above the originals.
files           For each name, the checksum of the `original` and those of the `outputs` made from it. `kept_late`
                marks a response spectrum that was first seen when its seismogram was already correlated.
signatures      For each station, a coarse spectrum of the `original` and of our `change`. By these, our output is
                recognized after site response.
restored        True once hybrid files have been put back.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from ..errors import error_at
from ..formats.documents import format_json, read_json
from .folders import WORK_FOLDER, share
from .writing import Move, file_checksum, write_pending

ORIGINALS_FOLDER = "spatialcorr_originals"
SUPERSEDED_FOLDER = "spatialcorr_superseded"  # for originals whose place other originals have taken
INDEX_NAME = "index.json"
FORMAT_VERSION = 1


class Originals:
    """What is kept in a run's folder."""

    def __init__(self, run_folder: Path) -> None:
        self.run_folder, self.kept = run_folder, run_folder / ORIGINALS_FOLDER
        self.index: dict[str, Any] = {"stage": None, "folder": ".", "copies": None, "files": {}, "signatures": {}}
        if (self.kept / INDEX_NAME).exists():
            self.index |= _read_index(self.kept / INDEX_NAME)

    @property
    def stage(self) -> str | None:
        """'hybrid' or 'final' after the BBP step, 'files' after `apply`, and None if nothing is kept."""
        return str(self.index["stage"]) if self.index["stage"] else None

    @property
    def restored(self) -> bool:
        """Whether hybrid files were put back. Their index stays, to recognize final files made from our output."""
        return bool(self.index.get("restored"))

    @property
    def files(self) -> dict[str, Any]:
        """By name: the checksum of the `original`, and those of the `outputs` that were made from it."""
        files: dict[str, Any] = self.index["files"]
        return files

    @property
    def signatures(self) -> dict[str, dict[str, str]]:
        signatures: dict[str, dict[str, str]] = self.index["signatures"]
        return signatures

    def is_output(self, name: str, found: str | None) -> bool:
        return name in self.files and found in self.files[name]["outputs"]

    def is_known(self, name: str, found: str | None) -> bool:
        """Whether a checksum is that of a file's original or of one of our outputs."""
        return self.is_output(name, found) or (name in self.files and found == self.files[name]["original"])

    def replaced(self, folder: Path, names: list[str]) -> set[str]:
        """Those of a folder's files that are our output or are gone, so that their kept originals stand for them."""
        found = {name: file_checksum(folder / name) for name in names if name in self.files}
        gone = [name for name, content in found.items() if content is None]
        if gone and any(content and not self.is_known(name, content) for name, content in found.items()):
            raise error_at(folder, None, f"the simulation has been redone, but without {', '.join(gone)}")
        return {name for name, content in found.items() if content is None or self.is_output(name, content)}

    def verified(self, name: str) -> Path:
        """The kept original of a file."""
        found = file_checksum(self.kept / name)
        if found != self.files[name]["original"]:
            state = "is damaged" if found else "is gone: it was deleted, or keep_originals was off"
            raise error_at(self.kept / name, None, f"this original {state}. Redo the simulation")
        return self.kept / name

    def place(self, key: str) -> Path:
        """Where the files belong ('folder'), or their 'copies'."""
        return Path(os.path.normpath(self.run_folder.resolve() / self.index[key]))

    def pending_index(self) -> Move:
        """Write the index to the run's work folder, from where it is yet to be published."""
        pending = self.run_folder / WORK_FOLDER / INDEX_NAME
        write_pending(pending, format_json("originals", FORMAT_VERSION, self.index), durable=True)
        share(pending)
        return pending, self.kept / INDEX_NAME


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
