"""What a campaign gives BBP for one event: source files, a station list and the workflow's steps."""

from __future__ import annotations

import math
import random
from collections.abc import Sequence
from pathlib import Path

from ..errors import error_at
from ..formats.source import format_properties, read_properties, read_source
from ..formats.text import read_text
from ..formats.workflow_file import Module
from .placement import STATION_ARGUMENT

FIRST_SIM_ID = 10_000_000
MAX_SOURCES = 500  # BBP's limit. Beyond it, one segment's seeds would repeat those of the next

_NEED_RECORDINGS = ("ObsSeismograms", "CalculateGMPE", "GMPEComparison", "GenPlots", "GPGof", "FAS", "FASGof")
_NEED_NO_PLOTS = ("ObsSeismograms", "RotD50", "RotD100")


def drawn_sources(originals: Sequence[Path], number: int, random_hypocenter: bool) -> list[bytes]:
    """The source file of each segment for realization `number`, counted from 0.

    The draws are those of BBP's cluster scripts, so run k here has the rupture of their run k. Like them, this
    leaves the hypocentre of a rupture with several segments where it is.
    """
    drawn: list[dict[str, str]] = []
    for segment, original in enumerate(originals):
        properties = read_properties(original)
        properties.pop("common_seed", None)
        stream = random.Random(number + 1 + MAX_SOURCES * segment)
        properties["seed"] = str(int(math.exp(7 * math.log(10.0)) * stream.random()))  # not quite 1e7, as in BBP
        if drawn:
            properties["common_seed"] = drawn[0]["seed"]
        if random_hypocenter and len(originals) == 1:
            properties |= _hypocenter(original, stream)
        drawn.append(properties)
    return [format_properties(properties) for properties in drawn]


def _hypocenter(source: Path, stream: random.Random) -> dict[str, str]:
    """Within the middle 60% of the fault's length and of its width. BBP counts along strike from the centre."""
    fault = read_source(source)
    if not {"fault_length", "fault_width"} <= fault.keys():
        raise error_at(source, None, "needs FAULT_LENGTH and FAULT_WIDTH for a hypocentre to be drawn")
    along_strike_km = fault["fault_length"] * (0.2 + 0.6 * stream.random() - 0.5)
    down_dip_km = fault["fault_width"] * (0.2 + 0.6 * stream.random())
    return {"hypo_along_stk": f"{along_strike_km:.2f}", "hypo_down_dip": f"{down_dip_km:.2f}"}


def first_stations(station_list: Path, count: int | None) -> bytes:
    """The top of a list, with its comments and all its columns."""
    lines, listed = [], 0
    for line in read_text(station_list).splitlines():
        listed += bool(line.strip()) and not line.lstrip().startswith("#")
        if count is not None and listed > count:
            break
        lines.append(line)
    return "\n".join([*lines, ""]).encode()


def steps_to_run(modules: Sequence[Module], plots: bool, has_recordings: bool) -> list[Module]:
    """BBP's steps, less those that are not wanted and those that would fail for lack of recordings."""
    last_writer = max(number for number, module in enumerate(modules) if module.name in STATION_ARGUMENT)
    later = modules[last_writer + 1 :]
    if not plots:
        later = [module for module in later if module.name in _NEED_NO_PLOTS]
    if not has_recordings:
        later = [module for module in later if module.name not in _NEED_RECORDINGS]
    return [*modules[: last_writer + 1], *later]
