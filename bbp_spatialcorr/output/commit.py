"""Putting one run's finished files in place, with its originals before them and its manifest after."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..catalog import correlation_of
from ..catalog.runs import reading_in
from ..errors import counted, error_at, warn
from ..storage.folders import WORK_FOLDER, check_replaceable, copy_access, share
from ..storage.manifest import MANIFEST_NAME, STEP_MANIFEST, format_manifest
from ..storage.originals import INDEX_NAME, SUPERSEDED_FOLDER
from ..storage.writing import (
    Move,
    check_moves,
    check_present,
    checksum,
    delete,
    file_checksum,
    publish,
    sync_folder,
    write_pending,
)
from .plan import Plan
from .render import Receipt


class Commit:
    """Making one does all that can fail for lack of room or of permission. `carry_out` only renames and deletes."""

    def __init__(self, plan: Plan, details: Mapping[str, Any], obsolete: list[Path]) -> None:
        """`details` are for the manifest, and the `obsolete` files are deleted."""
        self._plan, self._obsolete = plan, obsolete
        destination, options = plan.destination, plan.job.options
        self.moves = [*self._output_moves(), *self._copy_moves()]
        self._replaces_files = bool(self.moves)
        ours = {destination.folder / name: content for name, content in plan.replaceable.items()}
        others = [move for move in self.moves if move[1] not in ours or file_checksum(move[1]) != ours[move[1]]]
        check_moves(others, options.overwrite or destination.stage is not None)
        check_replaceable([*obsolete, *ours, destination.manifest_path])
        if destination.stage:
            _keep_originals(plan)
        manifest = format_manifest(plan.job.command, self._details(details), self._inputs(), plan.outputs)
        for name, content in {**destination.extras, destination.manifest: manifest}.items():
            pending = destination.run_folder / WORK_FOLDER / Path(name).name
            write_pending(pending, content)
            share(pending)
            self.moves.append((pending, destination.run_folder / name))

    def _output_moves(self) -> list[Move]:
        plan, moves = self._plan, []
        for name, content in plan.outputs.items():
            place = plan.destination.folder / name
            if (plan.pending / name).exists() or file_checksum(place) != content:
                moves.append((plan.pending / name, place))
        check_present(moves)
        return moves

    def _copy_moves(self) -> list[Move]:
        """BBP keeps copies of the final seismograms in tmpdata, and some of its steps read those."""
        plan, copies, moves = self._plan, self._plan.destination.copies, []
        if copies is None:
            return []
        for name, content in plan.outputs.items():
            place, found = plan.destination.folder / name, file_checksum(copies / name)
            is_copy = plan.originals.is_known(name, found) or found == file_checksum(place)
            if found and found != content and is_copy:
                made = plan.pending / name if (plan.pending / name).exists() else place
                moves.append((copies / WORK_FOLDER / name, copies / name))
                write_pending(moves[-1][0], made.read_bytes())
        return moves

    def _inputs(self) -> dict[str, str]:
        plan = self._plan
        if plan.destination.stage:
            return {name: plan.originals.files[name]["original"] for name in plan.inputs}
        return plan.inputs

    def _details(self, given: Mapping[str, Any]) -> dict[str, Any]:
        plan, correlator = self._plan, self._plan.job.correlator
        details: dict[str, Any] = {}
        if correlator:
            details = {
                "seed": plan.seed,
                "model": {"name": correlator.model.name, "sha256": correlator.checksums["model"]},
                "options": plan.settings,
                "factor": correlator.factor,
                "stations": {"count": len(correlator.stations), "sha256": correlator.checksums["stations"]},
            }
        details |= {"stage": plan.destination.stage, "job": plan.identity, **given, **plan.manifest_details()}
        reading = (plan.run.reading if plan.run else {}) | reading_in(vars(plan.job.options))
        if plan.run and reading != reading_in(details.get("options", {})):
            details["read_as"] = reading
        if plan.job.conversion:
            details["converted_to"] = plan.job.conversion
        if plan.run and not plan.destination.stage:
            details["input_folder"] = str(plan.run.folder.resolve())
            if correlator is None:  # what showed that the run is correlated may not be in the files themselves
                details["correlated"] = correlation_of(plan.run).correlated
        if warnings := plan.warnings():
            details["warnings"] = warnings
        return details

    def carry_out(self) -> None:
        plan, destination = self._plan, self._plan.destination
        check_present(self.moves)
        delete(self._obsolete, destination.run_folder)
        if self._replaces_files:  # an older manifest must not vouch for a mixture of old and new files
            for name in (MANIFEST_NAME, STEP_MANIFEST) if destination.stage else (destination.manifest,):
                (destination.run_folder / name).unlink(missing_ok=True)
        publish(self.moves)
        if destination.stage and not plan.job.options.keep_originals:
            # Their entries stay in the index, so that our output is still recognized.
            delete([plan.originals.kept / name for name in plan.sources], plan.originals.kept)


def _keep_originals(plan: Plan) -> None:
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
