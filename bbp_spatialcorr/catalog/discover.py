"""Which files in a folder belong to which station."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np

from ..errors import error_at, warn
from ..formats.bbp import SUFFIX_QUANTITY
from ..formats.stations import Stations
from ..formats.trace_files import is_trace_file
from ..options import Options
from .groups import Group
from .traces import read_trace_folder

ANY_SUFFIX = ("", *SUFFIX_QUANTITY)


def list_folder(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except OSError as error:
        raise error_at(folder, None, f"cannot be read as a folder ({error.strerror})") from None


def split_name(file_name: str, stations: Collection[str]) -> tuple[str, str, str] | None:
    """Simulation id ('' for none), station and suffix, if the name is [ID.]STATION[.vel|.acc].bbp."""
    if not file_name.endswith(".bbp"):
        return None
    stem = file_name.removesuffix(".bbp")
    for suffix in ANY_SUFFIX:
        if stem.endswith(suffix):
            base = stem.removesuffix(suffix)
            sim_id, _, rest = base.partition(".")
            if base in stations:
                return "", base, suffix
            if sim_id.isdigit() and rest in stations:
                return sim_id, rest, suffix
    return None


def simulation_folders(folder: Path, stations: Collection[str]) -> list[Path]:
    """The numbered folders of an `outdata` folder; none if `folder` holds seismograms itself."""
    entries = list_folder(folder)
    numbered = sorted((name for name in entries if name.isdecimal() and (folder / name).is_dir()), key=int)
    if numbered and any(split_name(name, stations) or is_trace_file(folder / name) for name in entries):
        return []
    return [folder / name for name in numbered]


def output_name(file_name: str, realization: int, realizations: int) -> str:
    return file_name if realizations == 1 else f"r{realization:04d}/{file_name}"


def realization_folders(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("r[0-9][0-9][0-9][0-9]*") if path.is_dir())


def bbp_files(
    folder: Path, file_names: Iterable[str], stations: Sequence[str], skip_missing: bool
) -> dict[str, tuple[str, ...]]:
    """File names by station, for work that needs BBP's units and components."""
    groups = find_groups(folder, file_names, stations, skip_missing)
    if not groups[0].is_bbp:
        raise error_at(folder, None, "holds miniSEED or SAC, whose units are unknown. This command needs BBP files")
    return {group.stations[0]: group.files for group in groups}


def find_groups(folder: Path, file_names: Iterable[str], stations: Sequence[str], skip_missing: bool) -> list[Group]:
    """Each listed station's files among `file_names`: BBP files, or failing any, miniSEED and SAC."""
    file_names, listed = sorted(file_names), set(stations)
    groups = (
        _named_groups(folder, file_names, listed)
        or read_trace_folder(
            folder, file_names, Stations(np.zeros(len(stations)), np.zeros(len(stations)), tuple(stations)), Options()
        ).groups
    )
    found = {station for group in groups for station in group.stations}
    missing = [station for station in stations if station not in found]
    names = f"{len(missing)} of {len(stations)} stations: {', '.join(missing)}"
    if missing and not (skip_missing and groups):
        advice = "Use --skip-missing to pass over them" if groups else "Is this the right folder and station list?"
        cause = f"no seismogram ([ID.]STATION[.vel|.acc].bbp, miniSEED or SAC) for {names}. {advice}"
        raise error_at(folder, None, cause)
    if missing:
        warn(f"{folder}: skipping {names}")
    return sorted(groups, key=lambda group: group.stations)


def _named_groups(folder: Path, file_names: list[str], stations: set[str]) -> list[Group]:
    files: dict[str, dict[str, str]] = defaultdict(dict)
    parts = {name: split for name in file_names if (split := split_name(name, stations))}
    if len(ids := sorted({sim_id for sim_id, _, _ in parts.values() if sim_id})) > 1:
        cause = f"holds several simulation ids ({', '.join(ids[:10])}). Give each a folder named by its id"
        raise error_at(folder, None, cause)
    for name, (sim_id, station, _) in parts.items():
        if others := [other for other, other_id in files[station].items() if other_id != sim_id]:
            raise error_at(folder, None, f"both {others[0]} and {name} are there for station {station}. Move one away")
        files[station][name] = sim_id
    return [Group((station,), tuple(names)) for station, names in files.items()]
