"""Which earthquake a run simulates, by which method, and whether site response is in its seismograms."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..formats.bbp import MARK, read_start
from .regions import region_of
from .runs import Run
from .sources import earthquake_of, workflow_of
from .workflows import RUPTURE_GENERATORS, SITE_STEPS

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
