"""Permissions in a folder that several users share."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..errors import error_at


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
