"""What a workflow's velocity model says of the records: the ground that they stand for, and the merging frequency.

A workflow only names its region. The values are in that region's package, if BBP_GF_DIR leads to it.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress

from ..errors import SpatialCorrError
from ..formats.text import to_number
from ..formats.workflow_file import Module
from .packages import region_package
from .workflows import argument_of

_REGION_ARGUMENT = {"Jbsim": 4, "Hfsims": 4, "BBToolbox": 5, "Syn1D": 4, "ExSim": 3, "WccSiteamp": 2, "Match": 1}
_CODEBASES = {"BBToolbox": "sdsu", "ExSim": "exsim", "Syn1D": "ucsb"}  # the others take their settings from "gp"
_PLAUSIBLE_VS30_M_S = (150, 3500)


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
