"""Keeping the originals of the files that `apply` is about to rewrite."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import error_at
from ..storage.access import copy_access, share
from ..storage.locks import WORK_FOLDER
from ..storage.originals import INDEX_NAME, Originals
from ..storage.writing import Move, checksum, delete, file_checksum, publish, sync_folder, write_pending
from .plan import Plan
from .render import Written


def keep_originals(plan: Plan) -> None:
    """Put the originals, and then their index, safely on disk."""
    originals, destination = plan.run.originals, plan.destination
    ours = set(originals.files)
    if originals.stage and (originals.stage == "hybrid") != (destination.stage == "hybrid"):
        originals.index |= {"files": {}, "signatures": {}}
    moves: list[Move] = []
    for written in plan.written.values():
        originals.signatures.update(written.signatures)
        for name in written.inputs:
            if _enter(plan, written, name):
                moves.append((destination.run_folder / WORK_FOLDER / f"original{len(moves)}", originals.kept / name))
                _copy(plan.sources[name], written.inputs[name], moves[-1], name in ours)

    def relative(folder: Path | None) -> str | None:
        return os.path.relpath(folder.resolve(), destination.run_folder.resolve()) if folder else None

    originals.index.pop("restored", None)
    originals.index |= {
        "stage": destination.stage,
        "folder": relative(destination.folder),
        "copies": relative(destination.copies),
    }
    publish([*moves, pending_index(originals)])
    sync_folder(originals.kept)
    delete([originals.kept / name for name in ours - set(originals.files)], originals.kept)


def pending_index(originals: Originals) -> Move:
    pending = originals.run_folder / WORK_FOLDER / INDEX_NAME
    write_pending(pending, originals.formatted_index(), durable=True)
    share(pending)
    return pending, originals.kept / INDEX_NAME


def _enter(plan: Plan, written: Written, name: str) -> bool:
    """Enter a file and its output in the index, and say whether the original has yet to be copied."""
    originals, read = plan.run.originals, written.inputs[name]
    entry = originals.files.get(name)
    # A response spectrum is read for its periods alone. What is kept for it goes with the seismogram's original.
    is_redrawn_spectrum = plan.is_kept(written.first_file) and not plan.is_kept(name) and ".rd" in Path(name).suffix
    keeps_entry = entry is not None and (is_redrawn_spectrum or originals.is_output(name, read))
    if entry is None or not (keeps_entry or entry["original"] == read):
        entry = originals.files[name] = {"original": read, "outputs": []}
        seismogram = plan.run.folder / written.first_file
        if is_redrawn_spectrum and plan.sources[name].stat().st_mtime >= seismogram.stat().st_mtime:
            entry["kept_late"] = True
    entry["outputs"] = sorted({*entry["outputs"], written.outputs[name]})
    return not (keeps_entry or plan.is_kept(name)) and file_checksum(originals.kept / name) != read


def _copy(source: Path, wanted: str, move: Move, may_replace: bool) -> None:
    pending, place = move
    if os.path.lexists(place) and not may_replace:
        raise error_at(
            place, None, "is not a file that this tool kept, and stands where an original goes. Move it away"
        )
    data = source.read_bytes()
    if checksum(data) != wanted:
        raise error_at(source, None, "changed while it was being correlated. Run again")
    write_pending(pending, data, durable=True)
    copy_access(source, pending)
