"""Where in a workflow the step belongs, and which files it must rewrite there."""

from __future__ import annotations

from collections.abc import Sequence

from ..errors import SpatialCorrError
from ..formats.workflow_file import Module

STEP, REPORT_STEP = "SpatialCorrelation", "SpatialCorrelationReport"

HYBRID_MAKERS = ("BBToolbox", "Syn1D")
# The steps that write seismograms, and which of their arguments is the station list.
STATION_ARGUMENT = {
    "Jbsim": 3,
    "Hfsims": 3,
    "IrikuraHF": 3,
    "BBToolbox": 4,
    "Syn1D": 3,
    "ExSim": 2,
    "CSM": 2,
    "Match": 0,
    "CopySeismograms": 0,
    "WccSiteamp": 0,
    "SeismoSoil": 3,
    "UCSite": 2,
    "UCStitch": 3,
}
_PART_MAKERS = ("Jbsim", "Hfsims", "IrikuraHF")
_MEASURING = ("RotD50", "RotD100", "FAS", "RZZ2015", "AndersonGOF", "GenPlots", "PlotSeis", "SDSUMOGoF")


def reads_hybrid(module: Module) -> bool:
    if module.name == "WccSiteamp":
        return module.arguments[1:2] in (("SDSU",), ("UCSB",))
    if module.name == "CopySeismograms":
        return module.keywords.get("hybrid", "false").lower() != "false"
    return module.name in ("UCSite", "UCStitch")


def target_at(modules: Sequence[Module], place: int) -> str | None:
    """'hybrid' or 'final' for a step that stands at `place`; None if no other step gives a hint."""
    before = [module for module in modules[:place] if module.name in STATION_ARGUMENT]
    after = [module for module in modules[place + 1 :] if module.name not in (STEP, REPORT_STEP)]
    writers = [module for module in after if module.name in STATION_ARGUMENT]
    last = before[-1].name if before else None
    if writers and reads_hybrid(writers[0]) and last in (None, *HYBRID_MAKERS):
        return "hybrid"
    if writers:
        raise SpatialCorrError(
            f"{STEP} stands before {writers[-1].name}, which writes the seismograms anew. "
            "Move it after that step; `bbp-spatialcorr workflow add` finds the place"
        )
    if last in _PART_MAKERS or (last in HYBRID_MAKERS and after):
        raise SpatialCorrError(f"no step reads what {last} writes: the workflow lacks WccSiteamp or the like")
    if last in HYBRID_MAKERS:
        return "hybrid"
    return "final" if before or after else None


def measured_before(modules: Sequence[Module], place: int) -> list[str]:
    """The steps that have already read the seismograms, and so have seen them uncorrelated."""
    return [module.name for module in modules[:place] if module.name in _MEASURING]


def place_for(modules: Sequence[Module], target: str) -> int:
    """Where to insert the step, among modules that do not include it."""
    wanted = HYBRID_MAKERS if target == "hybrid" else STATION_ARGUMENT
    makers = [number for number, module in enumerate(modules) if module.name in wanted]
    place = makers[-1] + 1 if makers else 0
    found = target_at([*modules[:place], Module(STEP), *modules[place:]], place)
    if found not in (target, None):
        raise SpatialCorrError(f"the workflow has no place for the step with target {target}")
    return place


def usual_target(modules: Sequence[Module]) -> str:
    """Hybrid for SDSU, as in the paper; final for every other method."""
    writers = [module for module in modules if module.name in STATION_ARGUMENT]
    if not writers:
        raise SpatialCorrError("no step of this workflow makes seismograms. If an earlier run did, give the target")
    return "hybrid" if any(module.name == "BBToolbox" for module in writers) or reads_hybrid(writers[0]) else "final"
