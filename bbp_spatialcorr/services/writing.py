"""The one way that files reach their place: written whole elsewhere, then renamed."""

from __future__ import annotations

import errno
import filecmp
import hashlib
import os
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import SpatialCorrError, error_at, os_errors_explained, warn

WORK_FOLDER = ".spatialcorr_work"
LOCK_FILE = ".spatialcorr_lock"

Content = bytes | Iterable[bytes]
Move = tuple[Path, Path]  # staged file, destination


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


@contextmanager
def workspace(folder: Path) -> Iterator[Path]:
    """Hold `folder` against other runs, and give a hidden folder inside it for unfinished work.

    That work outlives an interruption or a full disk, so that running again resumes. Refused input
    leaves nothing behind.
    """
    work = folder / WORK_FOLDER
    with os_errors_explained():
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        if not created and not folder.is_dir():
            raise error_at(folder, None, "is a file, where a folder is needed")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            with _locked(folder):
                resumed = work.exists()
                work.mkdir(exist_ok=True)
                try:
                    yield work
                except SpatialCorrError as error:
                    if not resumed and not isinstance(error.__cause__, OSError):
                        shutil.rmtree(work, ignore_errors=True)
                    raise
                shutil.rmtree(work, ignore_errors=True)
        except SpatialCorrError:
            for path in created:
                with suppress(OSError):
                    path.rmdir()
            raise


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system drops this lock when its process dies, so a killed run never blocks the next."""
    import fcntl

    path = folder / LOCK_FILE
    while True:
        with path.open("ab") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise error_at(folder, None, "another run is working in this folder. Wait for it to end") from None
            except OSError as error:
                if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
                    raise
                warn(f"the file system of {folder} has no locks, so start only one run on it at a time")
            try:
                if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    continue
            except FileNotFoundError:  # the last holder removed it between our open and our lock
                continue
            try:
                yield
            finally:
                path.unlink(missing_ok=True)
            return


def stage(path: Path, content: Content, durable: bool = False) -> None:
    """Write a file that is not yet in its place. `durable` waits for the disk."""
    try:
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


def check_moves(moves: Sequence[Move], overwrite: bool) -> None:
    """Refuse, before anything has moved, what would fail or would destroy other content."""
    taken = [(staged, place) for staged, place in moves if os.path.lexists(place)]
    for _, place in taken:
        if place.exists() and not place.is_file():
            raise error_at(place, None, "is a folder or a device, where a file is to be written")
    different = (place for staged, place in taken if not (place.exists() and filecmp.cmp(staged, place, False)))
    refuse_existing(different, overwrite)


def publish(moves: Sequence[Move]) -> None:
    """Rename staged files into place, in order. Ctrl-C waits until all have moved."""
    for folder in {place.parent for _, place in moves}:
        folder.mkdir(parents=True, exist_ok=True)
    with _signals_deferred():
        for staged, place in moves:
            with suppress(OSError):
                shutil.copymode(place, staged)
            os.replace(staged, place)


def write_files(files: Mapping[Path, Content], overwrite: bool) -> None:
    """Write all of `files` or none. A file that already holds the same bytes is no obstacle."""
    moves = [(path.parent / f".{path.name}.{os.getpid()}.part", path) for path in files]
    with os_errors_explained():
        try:
            for staged, place in moves:
                place.parent.mkdir(parents=True, exist_ok=True)
                stage(staged, files[place], durable=True)
            check_moves(moves, overwrite)
            publish(moves)
        finally:
            for staged, _ in moves:
                with suppress(OSError):
                    staged.unlink()


def write_folder(folder: Path, files: Mapping[str, Content], overwrite: bool) -> None:
    """As `write_files`, by name inside one folder, which is held against other runs meanwhile."""
    with workspace(folder) as work:
        moves = [(work / f"file{number}", folder / name) for number, name in enumerate(files)]
        for (staged, _), content in zip(moves, files.values(), strict=True):
            stage(staged, content)
        check_moves(moves, overwrite)
        publish(moves)


@contextmanager
def _signals_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    before = {kind: signal.getsignal(kind) for kind in (signal.SIGINT, signal.SIGTERM)}
    handlers = {kind: handler for kind, handler in before.items() if handler is not None}
    for kind in handlers:
        signal.signal(kind, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
        for number in received[:1]:
            signal.raise_signal(number)
