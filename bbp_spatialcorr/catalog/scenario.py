"""What a run simulates: the search for its source files, and which earthquake, method and stage those tell of."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import SpatialCorrError, counted, some
from ..formats.bbp import MARK, read_start
from ..formats.source import read_source
from ..formats.workflow_file import Module, read_workflow
from .names import name_pattern
from .runs import Run
from .workflows import RUPTURE_GENERATORS, SITE_STEPS, region_of, source_files, staged_path

_VARYING_KEYS = ("seed", "hypo_along_stk", "hypo_down_dip")  # these differ between the realizations of one scenario
_SEGMENT = re.compile(r"seg(\d+)", re.IGNORECASE)
BEFORE_SITE_RESPONSE, AFTER_SITE_RESPONSE = "before site response", "after site response"

# By the step of a BBP workflow that makes the high frequencies.
_METHODS = {
    "BBToolbox": "SDSU",
    "Hfsims": "Graves & Pitarka",
    "ExSim": "EXSIM",
    "Syn1D": "UCSB",
    "IrikuraHF": "Irikura",
    "CSM": "CSM",
}
_KINDS = {
    "method": "method",
    "stage": "stage",
    "generator": "rupture generator",
    "site_step": "site step",
    "region": "region",
}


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


@dataclass(frozen=True)
class Scenario:
    """What the files beside the seismograms say. What they do not say is empty."""

    source: dict[str, float] = field(default_factory=dict)
    method: str = ""
    stage: str = ""
    generator: str = ""
    site_step: str = ""  # if its response is in the seismograms
    region: str = ""

    @classmethod
    def stored_in(cls, record: Mapping[str, Any]) -> Scenario:
        return cls(record.get("source", {}), **{name: str(record.get(name, "")) for name in _KINDS})

    @property
    def site_response(self) -> bool | None:
        return self.stage == AFTER_SITE_RESPONSE if self.stage else None

    def conflict(self, other: Scenario) -> str | None:
        """A clause on how this differs from `other`, as far as both are known."""
        for key, value in self.source.items():
            if abs(other.source.get(key, value) - value) > 1e-3:
                name, space, segment = key.partition(" ")
                return f"another scenario: {name.upper()}{space}{segment} is {value:g}, not {other.source[key]:g}"
        for name, words in _KINDS.items():
            ours, theirs = getattr(self, name), getattr(other, name)
            if ours and theirs and ours != theirs:
                return f"another {words}: {ours}, not {theirs}"
        return None

    def filled_from(self, other: Scenario) -> Scenario:
        return Scenario(**{name: getattr(self, name) or getattr(other, name) for name in ("source", *_KINDS)})


def common_scenario(scenarios: Mapping[Run, Scenario]) -> tuple[Scenario, str | None]:
    """What is known of all these runs, and a sentence on the first that is unlike those before it."""
    known = Scenario()
    for run, scenario in scenarios.items():
        if conflict := scenario.conflict(known):
            return known, f"{run.folder}: is of {conflict} as in the runs before it"
        known = known.filled_from(scenario)
    return known, None


def scenario_of(run: Run) -> Scenario:
    """Of the run's uncorrelated seismograms, which are its kept originals if it has been correlated in place."""
    modules = workflow_of(run.run_folder)
    steps = {module.name for module in modules}
    site_step = next((step for step in SITE_STEPS if step in steps), "")
    method = next((name for step, name in _METHODS.items() if step in steps), "")
    header = read_start(run.folder / run.groups[0].files[0])
    from_sdsu = b"Mai&Olsen" in header  # site response writes a header of its own
    is_kept_hybrid = run.originals.stage == "hybrid" and (not run.originals.restored or MARK.encode() in header)
    if from_sdsu or is_kept_hybrid or run.folder != run.run_folder:
        stage = BEFORE_SITE_RESPONSE
    elif steps and run.folder.resolve().parent.name != "tmpdata":
        stage = AFTER_SITE_RESPONSE if site_step else BEFORE_SITE_RESPONSE
    else:
        stage = ""
    return Scenario(
        earthquake_of(run.run_folder),
        method or ("SDSU" if from_sdsu else ""),
        stage,
        generator=next((name for step, name in RUPTURE_GENERATORS.items() if step in steps), ""),
        site_step=site_step if stage == AFTER_SITE_RESPONSE else "",
        region=region_of(modules),
    )
