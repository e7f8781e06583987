"""Working in a folder that others may use too: locks, permissions, and a hidden folder that outlives a signal."""

from __future__ import annotations

import errno
import os
import shutil
import signal
import stat
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..errors import SpatialCorrError, error_at, os_errors_explained, warn

WORK_FOLDER = ".spatialcorr_work"
LOCK_FILE = ".spatialcorr_lock"

# 524 is the kernel's own ENOTSUPP, which some cluster file systems let through.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524)


@contextmanager
def workspace(folder: Path, inside: Iterable[Path] = ()) -> Iterator[Path]:
    """Hold `folder` and the run folders `inside` it, and give its work folder. Each of those gets one too.

    The work outlives an interruption or a full disk, so that running again resumes. Refused input leaves
    nothing behind. One lock serves all the folders, since each lock is an open file: a job on a run folder
    takes its own lock and then looks at those above it, and this one looks at those below.
    """
    with os_errors_explained(), terminate_as_interrupt(), ExitStack() as stack:
        stack.enter_context(_made(folder))
        stack.enter_context(_locked(folder))
        for above in _run_folders_above(folder):
            _refuse_if_locked(above)
        stack.enter_context(_work_folder(folder))
        for other in inside:
            if other.resolve() != folder.resolve():
                stack.enter_context(_made(other))
                _refuse_if_locked(other)
                stack.enter_context(_work_folder(other))
        yield folder / WORK_FOLDER


def _run_folders_above(folder: Path) -> Iterator[Path]:
    for path in {Path(os.path.abspath(folder)), folder.resolve()}:
        # A run with a name is known only by the work folder that a job above it has made there.
        while path != path.parent and (path.name.removeprefix("r").isdecimal() or (path / WORK_FOLDER).exists()):
            path = path.parent
            yield path


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    if not created and not folder.is_dir():
        raise error_at(folder, None, "is a file, where a folder is needed")
    check_replaceable([folder / LOCK_FILE] if not os.path.lexists(folder / LOCK_FILE) else [])
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    except SpatialCorrError:
        for path in created:
            with suppress(OSError):
                path.rmdir()
        raise


@contextmanager
def _work_folder(folder: Path) -> Iterator[None]:
    work = folder / WORK_FOLDER
    resumed = work.exists()
    check_replaceable([work / "file"])
    make_folder(work)
    try:
        yield
    except SpatialCorrError as error:
        if not resumed and not isinstance(error.__cause__, OSError):
            shutil.rmtree(work, ignore_errors=True)
        raise
    shutil.rmtree(work, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system drops this lock when its process dies, so a killed job never blocks the next."""
    path = folder / LOCK_FILE
    while True:
        with _opened(path) as file:
            if not _lock(file, folder, exclusive=True):
                warn(f"the file system of {folder} has no locks, so start only one job on it at a time")
            try:
                if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    continue
            except FileNotFoundError:  # the last holder removed it between our open and our lock
                continue
            try:
                yield
            finally:
                with suppress(FileNotFoundError, PermissionError):
                    path.unlink()
            return


def _opened(path: Path) -> BinaryIO:
    try:
        file = path.open("ab")
    except PermissionError:  # another user's, left by a job that was killed or is still running
        return path.open("rb")
    share(path)
    return file


def _refuse_if_locked(folder: Path) -> None:
    with suppress(FileNotFoundError, PermissionError), (folder / LOCK_FILE).open("rb") as file:
        _lock(file, folder, exclusive=False)


def _lock(file: BinaryIO, folder: Path, exclusive: bool) -> bool:
    """False where the file system has no locks."""
    import fcntl

    try:
        fcntl.flock(file, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise error_at(folder, None, "another run is working in this folder. Wait for it to end") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return False
    return True


def copy_access(model: Path, path: Path) -> None:
    """Give `path` the mode and the group of `model`, as far as this user may."""
    with suppress(OSError):
        status = model.stat()
        with suppress(OSError):
            os.chown(path, -1, status.st_gid)
        path.chmod(stat.S_IMODE(status.st_mode))


def make_folder(folder: Path) -> None:
    """Make a folder of our own, and any above it, as open as the folder that it is in."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        copy_access(folder.parent, folder)


def share(path: Path) -> None:
    """Let those who may write in a folder use a file of our own in it, whatever this user's umask."""
    with suppress(OSError):
        folder, mode = path.parent.stat(), stat.S_IMODE(path.stat().st_mode)
        if folder.st_mode & stat.S_IWGRP:
            with suppress(OSError):
                os.chown(path, -1, folder.st_gid)
            mode |= stat.S_IRGRP if folder.st_mode & stat.S_ISVTX else stat.S_IRGRP | stat.S_IWGRP
        path.chmod(mode | stat.S_IROTH if folder.st_mode & stat.S_IWOTH else mode)


def check_replaceable(paths: Iterable[Path]) -> None:
    """Refuse, before the first change, files that this user could not replace or delete."""
    user = os.geteuid()
    folders: dict[Path, os.stat_result | None] = {}
    for path in paths:
        if path.parent not in folders:
            folders[path.parent] = _writable_folder(path.parent)
        folder = folders[path.parent]
        is_sticky = folder and folder.st_mode & stat.S_ISVTX and user not in (0, folder.st_uid)
        if is_sticky and os.path.lexists(path) and path.lstat().st_uid != user:
            cause = "belongs to another user, in a folder where only its owner may replace it. Nothing was changed"
            raise error_at(path, None, cause)


def _writable_folder(folder: Path) -> os.stat_result | None:
    if not folder.exists():
        return None
    if not os.access(folder, os.W_OK | os.X_OK, effective_ids=os.access in os.supports_effective_ids):
        cause = "you have no permission to write in this folder, so nothing was changed"
        raise error_at(folder, None, f"{cause}. Its owner can allow that with: chmod -R g+rwX {folder}")
    return folder.stat()


def _can_handle_signals() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def terminate_as_interrupt() -> Iterator[None]:
    """Let SIGTERM raise KeyboardInterrupt, so that clean-up runs. A handler of the caller's own is left alone."""
    if not _can_handle_signals() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def signals_deferred() -> Iterator[None]:
    """Hold both signals back until the block is over."""
    if not _can_handle_signals():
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
        if received:
            signal.raise_signal(received[0])
