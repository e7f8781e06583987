"""What was probably meant, when a command's arguments lead to no seismograms or to the wrong field."""

from __future__ import annotations

import itertools
import os
from collections.abc import Collection, Iterator
from pathlib import Path

from ..formats.netcdf import FILE_NAME
from ..formats.trace_files import is_trace_file
from ..storage.manifest import is_realization
from ..storage.originals import ORIGINALS_FOLDER, SUPERSEDED_FOLDER
from .names import kind_of, split_name

_LEVELS_SEARCHED = 4
_FOLDERS_SEARCHED = 2000


def where_seismograms_are(top: Path, stations: Collection[str]) -> list[Path]:
    """Folders below `top` that could be given in its place, with BBP's outdata first."""
    found: dict[Path, None] = {}
    for folder, names in itertools.islice(_walk(top), _FOLDERS_SEARCHED):
        if any(split_name(name, stations) or kind_of(name) == "at2" or name == FILE_NAME for name in names) or any(
            is_trace_file(folder / name) for name in names[:5]
        ):
            while folder.parent != top and folder != top and (folder.name.isdecimal() or is_realization(folder.name)):
                folder = folder.parent
            found[folder] = None
    return sorted((folder for folder in found if folder != top), key=lambda folder: folder.name != "outdata")


def _walk(top: Path) -> Iterator[tuple[Path, list[str]]]:
    for path, inside, names in os.walk(top, followlinks=True):
        folder = Path(path)
        wanted = [
            name for name in inside if not name.startswith(".") and name not in (ORIGINALS_FOLDER, SUPERSEDED_FOLDER)
        ]
        numbered = sorted(name for name in wanted if name.isdecimal())
        too_deep = len(folder.relative_to(top).parts) >= _LEVELS_SEARCHED
        inside[:] = [] if too_deep else [*sorted(set(wanted) - set(numbered)), *numbered[:3]]
        yield folder, sorted(names)
