"""What a workflow says of its run: the source file, any rupture of the user's, the ground and the merging frequency.

A workflow only names its region. The last two are in that region's package, if BBP_GF_DIR leads to it.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ..errors import SpatialCorrError
from ..formats.text import to_number
from ..formats.workflow_file import Module
from .packages import region_package

RUPTURE_GENERATORS = {
    "Genslip": "Graves & Pitarka",
    "SongRMGSS": "Song",
    "SongRMGMS": "Song",
    "IrikuraGenSrf": "Irikura",
    "UCrmg": "UCSB",
}
SITE_STEPS = ("WccSiteamp", "SeismoSoil", "UCSite")
SUMMED_SEGMENTS = (
    "is one segment of a rupture. The segments' seismograms are summed afterwards, and separate fields would partly "
    "cancel in the sum. Merge the segments first, then run `bbp-spatialcorr apply` on the merged seismograms"
)

_PATH_VARIABLES = {
    "$BBP_DATA_DIR": "BBP_DATA_DIR",
    "$BBP_INSTALL": "BBP_DIR",
    "$BBP_INSTALL_GF": "BBP_GF_DIR",
    "$BBP_INSTALL_VAL": "BBP_VAL_DIR",
}

# Which of a step's arguments is the source file, and which the rupture (SRF) file. BBP fixes no extension.
_SOURCE_ARGUMENT = {
    **dict.fromkeys([*RUPTURE_GENERATORS, "Jbsim", "Hfsims", "Syn1D", "PlotSeis", "GenHTML"], 1),
    **dict.fromkeys(["ExSim", "CSM", "IrikuraHF", "SeismoSoil"], 0),
    "BBToolbox": 2,
}
_RUPTURE_ARGUMENT = {"Jbsim": 2, "Hfsims": 2, "Syn1D": 2, "BBToolbox": 3, "IrikuraHF": 1}
_SEGMENT_NAME = re.compile(r"_seg\d+\.src", re.IGNORECASE)
_REGION_ARGUMENT = {"Jbsim": 4, "Hfsims": 4, "BBToolbox": 5, "Syn1D": 4, "ExSim": 3, "WccSiteamp": 2, "Match": 1}
_CODEBASES = {"BBToolbox": "sdsu", "ExSim": "exsim", "Syn1D": "ucsb"}  # the others take their settings from "gp"
_PLAUSIBLE_VS30_M_S = (150, 3500)


def argument_of(modules: Sequence[Module], positions: Mapping[str, int]) -> str | None:
    """The first argument that is not empty, where `positions` says which one to look at in each step."""
    for module in modules:
        position = positions.get(module.name, len(module.arguments))
        if position < len(module.arguments) and module.arguments[position]:
            return module.arguments[position]
    return None


def source_file(modules: Sequence[Module]) -> str | None:
    by_extension = (name for module in modules for name in module.arguments if name.endswith(".src"))
    return argument_of(modules, _SOURCE_ARGUMENT) or next(by_extension, None)


def supplied_rupture(modules: Sequence[Module]) -> str | None:
    """The SRF file, unless the workflow makes it from the source file."""
    if any(module.name in RUPTURE_GENERATORS for module in modules):
        return None
    return argument_of(modules, _RUPTURE_ARGUMENT)


def has_all_segments(modules: Sequence[Module]) -> bool:
    """Whether this one job simulates a rupture of several segments. BBP then names them src0, src1 and so on."""
    return any("src0" in module.keywords for module in modules)


def lone_segment(modules: Sequence[Module]) -> str | None:
    """The source file, if this job simulates one segment and leaves the others to other jobs."""
    source = source_file(modules)
    simulates = argument_of(modules, {**_RUPTURE_ARGUMENT, "ExSim": 0, "CSM": 0})
    if source and simulates and _SEGMENT_NAME.search(source) and not has_all_segments(modules):
        return source
    return None


def source_files(modules: Sequence[Module]) -> list[str]:
    """That of each segment, or the only one."""
    for module in modules:
        if "src0" in module.keywords:
            return [name for key, name in module.keywords.items() if re.fullmatch(r"src\d+", key)]
    return [name] if (name := source_file(modules)) else []


def staged_path(modules: Sequence[Module], name: str, variables: Mapping[str, str] = os.environ) -> Path | None:
    """Where BBP took a file from, if that can be known here."""
    staged = next((file for module in modules for file in module.staged_files if Path(file).name == name), name)
    return expanded(staged, variables) or (Path(staged) if "/" in staged else None)


def expanded(name: str, environment: Mapping[str, str]) -> Path | None:
    """The path that `name` stands for, if it opens with one of BBP's variables."""
    first, _, rest = name.partition("/")
    folder = environment.get(_PATH_VARIABLES.get(first, ""))
    return Path(folder, rest) if folder else None


def region_of(modules: Sequence[Module]) -> str:
    return argument_of(modules, _REGION_ARGUMENT) or ""


def merging_hz_in(modules: Sequence[Module]) -> float | None:
    """Only the step Match lets a user set it."""
    region = argument_of(modules, {"Match": 1})
    return _setting(region, ["gp"], "match_merging_frequency") if region else None


def reference_vs30_in(modules: Sequence[Module]) -> float | None:
    """In m/s. Without the package it is the number that ends a name like LABasin863."""
    if not (region := region_of(modules)):
        return None
    codebases = [_CODEBASES[module.name] for module in modules if module.name in _CODEBASES]
    named = re.search(r"(?<!\d)\d{3,4}$", region)
    vs30_m_s = _setting(region, [*codebases, "gp"], "hf_vref") or (float(named[0]) if named else 0)
    return vs30_m_s if _PLAUSIBLE_VS30_M_S[0] <= vs30_m_s <= _PLAUSIBLE_VS30_M_S[1] else None


def _setting(region: str, codebases: Sequence[str], key: str) -> float | None:
    with suppress(SpatialCorrError, OSError):
        settings = region_package(region).settings
        values = (to_number(settings.get(f"p_codebase_{codebase}_{key}", "")) for codebase in codebases)
        return next((value for value in values if value and value > 0), None)
    return None
