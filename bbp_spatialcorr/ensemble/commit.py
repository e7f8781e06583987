"""Putting one run's finished files in place, with its originals before them and its manifest after."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..catalog import correlation_of
from ..storage.access import check_replaceable, share
from ..storage.locks import WORK_FOLDER
from ..storage.manifest import MANIFEST_NAME, STEP_MANIFEST, format_manifest
from ..storage.writing import Move, check_moves, check_present, delete, file_checksum, publish, write_pending
from .keeping import keep_originals
from .plan import Plan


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
            keep_originals(plan)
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
        for name, content in plan.outputs.items() if copies else ():
            assert copies is not None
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
        details |= {"stage": plan.destination.stage, "job": plan.identity, **given}
        if plan.job.conversion:
            details["converted_to"] = plan.job.conversion
        if plan.run and not plan.destination.stage:
            details["input_folder"] = str(plan.run.folder.resolve())
            if correlator is None:  # what showed that the run is correlated may not be in the files themselves
                details["correlated"] = correlation_of(plan.run).correlated
        for name in sorted(plan.receipts):
            for text in plan.receipts[name].notes:
                details.setdefault("warnings", {}).setdefault(text, []).append(name)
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
