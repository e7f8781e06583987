"""`restore`: putting back the originals of files that were rewritten in place."""

from __future__ import annotations

import os
from contextlib import ExitStack
from pathlib import Path

from ..catalog.layout import rewritten_runs
from ..catalog.names import list_folder
from ..catalog.obsolete import warn_of_stale
from ..errors import counted, error_at, os_errors_explained, warn
from ..formats.text import PathLike
from ..reporting import log
from ..storage.folders import WORK_FOLDER, check_replaceable, copy_access, workspace
from ..storage.manifest import MANIFEST_NAME, STEP_MANIFEST
from ..storage.originals import INDEX_NAME, Originals
from ..storage.writing import delete, file_checksum, publish, sync_folder, write_pending


def restore(folder: PathLike, overwrite: bool = False) -> list[Path]:
    """Put back the originals kept in `folder`, or in each run folder of an `outdata`.

    A file that has been changed since we wrote it is replaced only with `overwrite`. Every run is checked
    before the first is changed. Returns the files that were put back.

    >>> rewritten = apply("stations.stl", "outdata/1001", in_place=True)
    >>> len(restore("outdata/1001"))
    16
    """
    top = Path(folder)
    with os_errors_explained():
        run_folders = rewritten_runs(top)
    with workspace(top, run_folders):
        runs = [Originals(run_folder) for run_folder in run_folders]
        places = [_checked_places(originals, overwrite) for originals in runs]
        stale = []
        for originals, files in zip(runs, places, strict=True):
            if originals.stage != "hybrid":
                stale += _not_put_back(originals, (originals.kept / INDEX_NAME).stat().st_mtime)
            _put_back(originals, files)
            _close(originals)
    warn_of_stale(stale, "correlated", vertical=False)
    restored = [place for files in places for place in files]
    log.info("Restored %s", counted(len(restored), "file"))
    return restored


def _checked_places(originals: Originals, overwrite: bool) -> list[Path]:
    """Where each original goes. Refuses whatever could stop the work halfway."""
    folder = originals.place("folder")
    if not folder.parent.is_dir():
        raise error_at(folder, None, f"is gone, so nothing can be put back. The originals are in {originals.kept}")
    places = [folder / name for name in originals.files]
    if originals.index["copies"]:
        copies = (originals.place("copies") / name for name in originals.files)
        places += [copy for copy in copies if originals.is_known(copy.name, file_checksum(copy))]
    for place in places:
        found = file_checksum(place)
        if found and not overwrite and not originals.is_known(place.name, found):
            raise error_at(place, None, "has changed since it was correlated. Use --overwrite to replace it anyway")
        if found != originals.files[place.name]["original"]:
            originals.verified(place.name)
    check_replaceable([*places, *_bookkeeping(originals)])
    return places


def _bookkeeping(originals: Originals) -> list[Path]:
    """Our own files, in an order in which they can be deleted."""
    manifests = [originals.run_folder / name for name in (MANIFEST_NAME, STEP_MANIFEST)]
    kept = [originals.kept / name for name in (*originals.files, INDEX_NAME)]
    return [path for path in (*manifests, *kept) if path.exists()]


def _put_back(originals: Originals, places: list[Path]) -> None:
    moves = [
        (place.parent / WORK_FOLDER / place.name, place)
        for place in places
        if file_checksum(place) != originals.files[place.name]["original"]
    ]
    with ExitStack() as stack:
        for other in {place.parent for place in places} - {originals.run_folder.resolve()}:
            stack.enter_context(workspace(other))
        for pending, place in moves:
            write_pending(pending, (originals.kept / place.name).read_bytes(), durable=True)
            copy_access(originals.kept / place.name, pending)
        publish(moves)
    for folder in {place.parent for place in places}:
        sync_folder(folder)


def _close(originals: Originals) -> None:
    """Remove what we put there, and nothing else."""
    if originals.stage == "hybrid":
        # The index and the manifest stay, since they describe the final seismograms made from our output.
        originals.index["restored"] = True
        publish([originals.pending_index()])
        warn(
            f"the final seismograms in {originals.run_folder} are still correlated. Resume the workflow after the step"
        )
        return
    ours = _bookkeeping(originals)
    theirs = set(list_folder(originals.kept)) - {path.name for path in ours if path.parent == originals.kept}
    for path in ours:
        if theirs or path.parent != originals.kept:
            delete([path], path.parent)
    if theirs:
        log.info("%s stays, since it holds files that this tool did not put there", originals.kept)
    else:  # in one step, so that an interruption leaves no empty folder
        os.replace(originals.kept, originals.run_folder / WORK_FOLDER / f"restored{os.getpid()}")


def _not_put_back(originals: Originals, correlated_at: float) -> list[Path]:
    """The files that may have been computed from the correlated seismograms, since they came after those."""
    stale = []
    for name in list_folder(originals.run_folder):
        path, entry = originals.run_folder / name, originals.files.get(name)
        if entry.get("kept_late") if entry else path.lstat().st_mtime > correlated_at:
            stale.append(path)
    return stale
