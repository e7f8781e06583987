"""The one way that files reach their place: written whole elsewhere, then renamed."""

from __future__ import annotations

import errno
import filecmp
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ..errors import error_at, os_errors_explained
from .folders import check_replaceable, copy_access, make_folder, signals_deferred, terminate_as_interrupt, workspace

Content = bytes | Iterable[bytes]
Move = tuple[Path, Path]  # a pending file, and its place

_MAX_LINKS = 40


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def file_checksum(path: Path) -> str | None:
    """SHA-256 of a file, or None if there is no such file."""
    digest = hashlib.sha256()
    try:
        with path.open("rb") as file:
            while block := file.read(2**20):
                digest.update(block)
    except FileNotFoundError:
        return None
    return digest.hexdigest()


def write_pending(path: Path, content: Content, durable: bool = False) -> None:
    """Write a file that is not yet in its place. `durable` waits for the disk."""
    try:
        with suppress(FileNotFoundError):
            path.unlink()  # what an interrupted job left here may be another user's
        with path.open("wb") as file:
            file.writelines([content] if isinstance(content, bytes) else content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    existing = [] if overwrite else [path for path in paths if os.path.lexists(path)]
    if existing:
        others = f" (and so do {len(existing) - 1} more)" if len(existing) > 1 else ""
        raise error_at(existing[0], None, f"already exists{others}. Choose another output, or use --overwrite")


def refuse_inputs(places: Iterable[Path], inputs: Iterable[object]) -> None:
    """Refuse to replace or delete an input, by whatever path. Those `inputs` that are no paths are passed over.

    Only the entries that lead to an input matter. Renaming a file over any other link to it leaves it whole.
    """
    existing = [place for place in places if os.path.lexists(place)]
    if not existing:
        return
    paths = [Path(path) for path in inputs if isinstance(path, str | os.PathLike)]
    input_at = {entry: path for path in paths for entry in _entries_leading_to(path)}
    for place in existing:
        if (path := input_at.get(_entry(place))) is not None:
            which = "an input" if path == place else f"the input {path}"
            raise error_at(place, None, f"is also {which}, which would be lost. Choose another output")


def refuse_taken(places: Sequence[Path], inputs: Iterable[object], overwrite: bool) -> None:
    """What `write_files` would refuse in the end, for a job to ask before its work."""
    refuse_inputs(places, inputs)
    refuse_existing(places, overwrite)


def _entry(path: Path) -> tuple[int, int, str]:
    folder = path.parent.stat()
    return folder.st_dev, folder.st_ino, path.name


def _entries_leading_to(path: Path) -> Iterator[tuple[int, int, str]]:
    with suppress(OSError):  # readlink fails at the first entry that is no link
        for _ in range(_MAX_LINKS):
            yield _entry(path)
            path = path.parent / os.readlink(path)


def check_moves(moves: Sequence[Move], overwrite: bool) -> None:
    """Refuse, before anything has moved, what would fail or would destroy other content."""
    check_replaceable(place for _, place in moves)
    taken = [(pending, place) for pending, place in moves if os.path.lexists(place)]
    for _, place in taken:
        if place.exists() and not place.is_file():
            raise error_at(place, None, "is a folder or a device, where a file is to be written")
    different = (place for pending, place in taken if not (place.exists() and filecmp.cmp(pending, place, False)))
    refuse_existing(different, overwrite)


def check_present(moves: Iterable[Move]) -> None:
    for pending, place in moves:
        if not pending.exists():
            raise OSError(errno.ENOENT, "its new content has vanished from the work folder", str(place))


def publish(moves: Sequence[Move]) -> None:
    """Rename pending files into place, in order, with the mode and group of those they replace. Ctrl-C waits."""
    check_present(moves)
    for folder in {place.parent for _, place in moves}:
        make_folder(folder)
    with signals_deferred():
        for pending, place in moves:
            copy_access(place, pending)
            os.replace(pending, place)


def write_files(files: Mapping[Path, Content], overwrite: bool, inputs: Iterable[object] = ()) -> None:
    """Write all of `files` or none, and never over one of `inputs`. A file with the same bytes is no obstacle."""
    moves = [(path.parent / f".{path.name}.{os.getpid()}.part", path) for path in files]
    with os_errors_explained(), terminate_as_interrupt():
        refuse_inputs(files, inputs)
        try:
            for pending, place in moves:
                place.parent.mkdir(parents=True, exist_ok=True)
                write_pending(pending, files[place], durable=True)
            check_moves(moves, overwrite)
            publish(moves)
        finally:
            for pending, _ in moves:
                with suppress(OSError):
                    pending.unlink()


def write_folder(
    folder: Path,
    files: Mapping[str, Content],
    overwrite: bool,
    inputs: Iterable[object] = (),
    obsolete: Sequence[Path] = (),
) -> None:
    """As `write_files`, by name inside one folder, which is held meanwhile. The `obsolete` files are deleted."""
    with workspace(folder) as work:
        moves = [(work / f"file{number}", folder / name) for number, name in enumerate(files)]
        refuse_inputs([*obsolete, *(place for _, place in moves)], inputs)
        for (pending, _), content in zip(moves, files.values(), strict=True):
            write_pending(pending, content)
        check_moves(moves, overwrite)
        delete(obsolete, folder)
        publish(moves)


def delete(paths: Sequence[Path], top: Path) -> None:
    """Delete files, and then the folders below `top` that they leave empty."""
    check_replaceable(paths)
    for path in paths:
        path.unlink(missing_ok=True)
    for folder in {path.parent for path in paths} - {top}:
        with suppress(OSError):
            folder.rmdir()


def sync_folder(folder: Path) -> None:
    """Wait until the renames in a folder are on the disk."""
    with suppress(OSError):  # some file systems cannot, and order renames themselves
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
