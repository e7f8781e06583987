"""The one search for a run's source files, and what they say about which earthquake it is."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ..errors import SpatialCorrError, counted, some
from ..formats.source import read_source
from ..formats.workflow_file import Module, read_workflow
from .names import name_pattern
from .workflows import source_files, staged_path

_VARYING_KEYS = ("seed", "hypo_along_stk", "hypo_down_dip")  # these differ between the realizations of one scenario
_SEGMENT = re.compile(r"seg(\d+)", re.IGNORECASE)


class SourceFiles(NamedTuple):
    """One file for each segment of the rupture, as far as they are found."""

    paths: list[Path]
    lost: str | None = None  # a clause, if there are known to be more
    rivals: bool = False  # whether the files are of several ruptures, with nothing to say which is the run's


def source_files_of(run_folder: Path) -> SourceFiles:
    """The files that the workflow names, or else those that lie with the run."""
    places, modules = _source_places(run_folder), workflow_of(run_folder)
    named = {}
    for name in source_files(modules):
        # BBP names segments by whole paths, which lead nowhere once the run has been moved.
        candidates = [*(place / Path(name).name for place in places), staged_path(modules, name)]
        named[Path(name).name] = next((path for path in candidates if path and path.is_file()), None)
    found, missing = [path for path in named.values() if path], [name for name, path in named.items() if not path]
    if len(named) > 1 and missing:
        return SourceFiles(found, f"its workflow names {counted(len(named), 'segment')}, but {some(missing)} is gone")
    return SourceFiles(found) if found else _beside(places)


def _beside(places: list[Path]) -> SourceFiles:
    """Those in the nearest place that has any. BBP copies only the first segment there, and leaves the rest behind."""
    listings = (sorted(path for end in ("*.src", "*.src.txt") for path in place.glob(end)) for place in places)
    nearest = next(filter(None, listings), [])
    if not nearest or not all(_SEGMENT.search(path.name) for path in nearest):
        return SourceFiles(nearest, rivals=len(nearest) > 1)
    by_name, stems = {path.name: path for path in nearest}, {_SEGMENT.sub("", path.name) for path in nearest}
    for path in (path for listing in listings for path in listing):
        if _SEGMENT.search(path.name) and _SEGMENT.sub("", path.name) in stems:
            by_name.setdefault(path.name, path)
    paths, numbers = [by_name[name] for name in sorted(by_name)], {int(_SEGMENT.findall(name)[-1]) for name in by_name}
    if len(numbers) < len(paths):
        return SourceFiles(paths, rivals=True)
    gaps = [str(number) for number in range(1, min(max(numbers), 1000)) if number not in numbers]
    has_gap = bool(gaps) and len(paths) > 1  # a lone segment may be all that its job simulated
    return SourceFiles(paths, f"its source files lack segment {some(gaps)}" if has_gap else None)


def is_lone_segment(paths: list[Path], run_folder: Path) -> bool:
    """Whether the only source file is named as a segment, with no workflow to say that it is all that was simulated."""
    return len(paths) == 1 and bool(_SEGMENT.search(paths[0].name)) and workflow_path(run_folder) is None


def _source_places(run_folder: Path) -> list[Path]:
    places = [run_folder / "param_files", run_folder]
    if name_pattern((folder := run_folder.resolve()).name):
        places += [folder.parent.parent / "indata" / folder.name, folder.parent]
    return places


def source_of(run_folder: Path) -> dict[str, float]:
    """What the run's source files say, or nothing if they are unreadable. Later segments' keys end in their number."""
    found = source_files_of(run_folder)
    values: dict[str, float] = {}
    with suppress(SpatialCorrError):
        for number, path in enumerate([] if found.rivals else found.paths, 1):
            ending = f" of segment {number}" if number > 1 else ""
            values |= {key + ending: value for key, value in read_source(path).items()}
        return values | ({"segments": len(found.paths)} if values and not found.lost else {})
    return {}


def earthquake_of(run_folder: Path) -> dict[str, float]:
    """What the realizations of a scenario have in common, of their source files."""
    return {key: value for key, value in source_of(run_folder).items() if not key.startswith(_VARYING_KEYS)}


def workflow_path(run_folder: Path) -> Path | None:
    """BBP leaves the workflow that it ran as outdata/ID/ID.xml."""
    folder = run_folder.resolve()
    places = (folder, folder.parent.parent / "outdata" / folder.name)
    with suppress(OSError):
        return next((path for place in places if (path := place / f"{folder.name}.xml").is_file()), None)
    return None


def workflow_of(run_folder: Path) -> list[Module]:
    with suppress(SpatialCorrError, OSError):
        return read_workflow(path).modules if (path := workflow_path(run_folder)) else []
    return []
