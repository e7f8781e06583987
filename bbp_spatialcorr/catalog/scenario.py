"""Which earthquake a run simulates, by which method, and whether site response is in its seismograms."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ..errors import SpatialCorrError
from ..formats.bbp import MARK, read_start
from ..formats.source import read_source
from .runs import Run

BEFORE_SITE_RESPONSE, AFTER_SITE_RESPONSE = "before site response", "after site response"

# These differ between the realizations of one scenario.
_VARYING_KEYS = ("seed", "hypo_along_stk", "hypo_down_dip")
# By the step of a BBP workflow that makes the high frequencies.
_METHODS = {
    "BBToolbox": "SDSU",
    "Hfsims": "Graves & Pitarka",
    "ExSim": "EXSIM",
    "Syn1D": "UCSB",
    "IrikuraHF": "Irikura",
    "CSM": "CSM",
}
_SITE_STEPS = {"WccSiteamp", "SeismoSoil", "UCSite"}


@dataclass(frozen=True)
class Scenario:
    """What the files beside the seismograms say. What they do not say is empty."""

    source: dict[str, float] = field(default_factory=dict)
    method: str = ""
    stage: str = ""

    def conflict(self, other: Scenario) -> str | None:
        """A clause on how this differs from `other`, as far as both are known."""
        for key, value in self.source.items():
            if abs(other.source.get(key, value) - value) > 1e-3:
                return f"another scenario: {key.upper()} is {value:g}, not {other.source[key]:g}"
        if self.method and other.method and self.method != other.method:
            return f"another method: {self.method}, not {other.method}"
        if self.stage and other.stage and self.stage != other.stage:
            return f"another stage: {self.stage}, not {other.stage}"
        return None

    def filled_from(self, other: Scenario) -> Scenario:
        return Scenario(self.source or other.source, self.method or other.method, self.stage or other.stage)


def scenario_of(run: Run) -> Scenario:
    """Of the run's uncorrelated seismograms, which are its kept originals if it has been correlated in place."""
    source = {key: value for key, value in source_of(run.run_folder).items() if key not in _VARYING_KEYS}
    steps = _workflow_steps(run.run_folder)
    method = next((name for step, name in _METHODS.items() if step in steps), "")
    header = read_start(run.folder / run.groups[0].files[0])
    from_sdsu = b"Mai&Olsen" in header  # site response writes a header of its own
    is_kept_hybrid = run.originals.stage == "hybrid" and (not run.originals.restored or MARK.encode() in header)
    if from_sdsu or is_kept_hybrid or run.folder != run.run_folder:
        stage = BEFORE_SITE_RESPONSE
    elif steps and run.folder.resolve().parent.name != "tmpdata":
        stage = AFTER_SITE_RESPONSE if steps & _SITE_STEPS else BEFORE_SITE_RESPONSE
    else:
        stage = ""
    return Scenario(source, method or ("SDSU" if from_sdsu else ""), stage)


def source_of(run_folder: Path) -> dict[str, float]:
    """What the run's source file says. It is empty unless there is just one such file, and that is readable."""
    places = [run_folder / "param_files", run_folder]
    if (folder := run_folder.resolve()).name.isdecimal():
        places += [folder.parent.parent / "indata" / folder.name, folder.parent]
    for place in places:
        paths = [path for pattern in ("*.src", "*.src.txt") for path in place.glob(pattern)]
        if paths:
            with suppress(SpatialCorrError):
                return read_source(paths[0]) if len(paths) == 1 else {}
    return {}


def _workflow_steps(run_folder: Path) -> set[str]:
    """BBP leaves the workflow that it ran as outdata/ID/ID.xml."""
    folder = run_folder.resolve()
    for place in (folder, folder.parent.parent / "outdata" / folder.name):
        with suppress(OSError):
            text = re.sub(r"<!--.*?-->", "", (place / f"{folder.name}.xml").read_text("latin-1"), flags=re.DOTALL)
            return set(re.findall(r"<name>\s*(\w+)\s*</name>", text))
    return set()
