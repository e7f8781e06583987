"""Keeping the originals of the files that `apply` is about to rewrite."""

from __future__ import annotations

import os
from pathlib import Path

from ..errors import counted, error_at, warn
from ..storage.access import copy_access
from ..storage.locks import WORK_FOLDER
from ..storage.originals import INDEX_NAME, SUPERSEDED_FOLDER
from ..storage.writing import Move, checksum, delete, file_checksum, publish, sync_folder, write_pending
from .plan import Plan
from .render import Receipt


def keep_originals(plan: Plan) -> None:
    """Put the originals, and then their index, safely on disk."""
    originals, destination = plan.originals, plan.destination
    ours = set(originals.files)
    changes_stage = originals.stage is not None and (originals.stage == "hybrid") != (destination.stage == "hybrid")
    _set_aside(plan, changes_stage)
    if changes_stage:
        originals.index |= {"files": {}, "signatures": {}}
    moves: list[Move] = []
    for receipt in plan.receipts.values():
        originals.signatures.update(receipt.signatures)
        for name in receipt.inputs:
            if _enter(plan, receipt, name):
                moves.append((destination.run_folder / WORK_FOLDER / f"original{len(moves)}", originals.kept / name))
                _copy(plan.sources[name], receipt.inputs[name], moves[-1], name in ours)

    def relative(folder: Path | None) -> str | None:
        return os.path.relpath(folder.resolve(), destination.run_folder.resolve()) if folder else None

    originals.index.pop("restored", None)
    originals.index |= {
        "stage": destination.stage,
        "folder": relative(destination.folder),
        "copies": relative(destination.copies),
    }
    publish([*moves, originals.pending_index()])
    sync_folder(originals.kept)
    delete([originals.kept / name for name in ours - set(originals.files)], originals.kept)


def _set_aside(plan: Plan, changes_stage: bool) -> None:
    """Copy to a folder of their own the originals whose place others are about to take, if they are the only ones.

    Those of a simulation that the user has since redone are not wanted any more, and are simply replaced.
    """
    originals = plan.originals
    if changes_stage:
        standing = {name: file_checksum(originals.place("folder") / name) for name in originals.files}
        names = [name for name, found in standing.items() if found != originals.files[name]["original"]]
    elif plan.job.options.allow_double_counting:
        read = {name: content for receipt in plan.receipts.values() for name, content in receipt.inputs.items()}
        names = [name for name in originals.files if name in read and not originals.is_known(name, read[name])]
    else:
        return
    names = [name for name in names if file_checksum(originals.kept / name) == originals.files[name]["original"]]
    if not names:
        return
    index = originals.kept / INDEX_NAME
    folder = originals.run_folder / SUPERSEDED_FOLDER / checksum(index.read_bytes())[:8]
    moves = [
        (originals.run_folder / WORK_FOLDER / f"superseded.{name}", folder / name) for name in (*names, INDEX_NAME)
    ]
    for pending, place in moves:
        write_pending(pending, (originals.kept / place.name).read_bytes(), durable=True)
        copy_access(originals.kept / place.name, pending)
    publish(moves)
    sync_folder(folder)
    warn(f"{counted(len(names), 'earlier original')} made way for new ones in {originals.kept}. Find them in {folder}")


def _enter(plan: Plan, receipt: Receipt, name: str) -> bool:
    """Enter a file and its output in the index, and say whether the original has yet to be copied."""
    originals, read = plan.originals, receipt.inputs[name]
    entry = originals.files.get(name)
    # A response spectrum is read for its periods alone. What is kept for it goes with the seismogram's original.
    is_redrawn_spectrum = plan.is_kept(receipt.first_file) and not plan.is_kept(name) and ".rd" in Path(name).suffix
    keeps_entry = entry is not None and (is_redrawn_spectrum or originals.is_output(name, read))
    if entry is None or not (keeps_entry or entry["original"] == read):
        entry = originals.files[name] = {"original": read, "outputs": []}
        seismogram = plan.destination.folder / receipt.first_file
        if is_redrawn_spectrum and plan.sources[name].stat().st_mtime >= seismogram.stat().st_mtime:
            entry["kept_late"] = True
    entry["outputs"] = sorted({*entry["outputs"], receipt.outputs[name]})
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
