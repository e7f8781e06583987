"""Which miniSEED, SAC, AT2 and netCDF files of a folder belong to which station. Only their headers are read."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..containers.at2_files import in_component_order
from ..errors import SpatialCorrError, error_at
from ..formats.at2 import Heading, is_at2, read_heading
from ..formats.channels import recorded_at, sort_traces, why_unlisted
from ..formats.netcdf import is_netcdf, read_contents
from ..formats.stations import Stations
from ..formats.text import plain_name
from ..formats.trace_files import is_trace_file, read_trace_headers
from ..options import Options
from .names import Group

NOT_LISTED = "its station is not in the list"


def at2_groups(folder: Path, names: Sequence[str], listed: Collection[str]) -> tuple[list[Group], dict[str, str]]:
    """The groups, and by file name why any other is passed over."""
    by_station: dict[str, dict[Path, Heading]] = defaultdict(dict)
    passed_over = {}
    for name in filter(is_at2, names):
        heading = read_heading(folder / name)
        if station := next((each for each in _possible_stations(name, heading) if each in listed), None):
            by_station[station][folder / name] = heading
        else:
            passed_over[name] = NOT_LISTED
    for headings in by_station.values():
        in_component_order(headings)
    return [Group((name,), tuple(path.name for path in by_station[name])) for name in sorted(by_station)], passed_over


def _possible_stations(file_name: str, heading: Heading) -> list[str]:
    """PEER's headers name a station in words, so a list may have its code or its record's number instead."""
    stem = plain_name(file_name[: -len(".at2")])
    component = re.escape(heading.component.lstrip("0"))
    code = re.sub(
        rf"[-_.]*(0{{0,{max(3 - len(component), 0)}}}{component}|000|360|UP|DWN)$", "", stem, flags=re.IGNORECASE
    )
    numbers = [f"{prefix}{found[1]}" for prefix in ("RSN", "") if (found := re.match(r"RSN(\d+)_", stem))]
    return [heading.station, heading.station.replace(" ", "_"), code, code.split("_", 2)[-1], *numbers]


def netcdf_groups(folder: Path, names: Sequence[str], listed: Collection[str]) -> tuple[list[Group], dict[str, str]]:
    groups: list[Group] = []
    passed_over = {}
    for name in filter(is_netcdf, names):
        stations = tuple(station for station in read_contents(folder / name).names if station in listed)
        for other in (group for group in groups if not set(stations).isdisjoint(group.stations)):
            cause = f"{other.files[0]} and {name} have stations in common, so they are two events"
            raise error_at(folder, None, f"{cause}. Give each a folder of its own")
        if stations:
            groups.append(Group(stations, (name,)))
        else:
            passed_over[name] = "none of its stations is in the list"
    return groups, passed_over


@dataclass(frozen=True)
class TraceFolder:
    """`stations` is the whole list, as it stood when the traces were recorded."""

    groups: list[Group]
    passed_over: dict[str, str]  # by file name, why
    stations: Stations


def read_trace_folder(folder: Path, file_names: Sequence[str], stations: Stations, options: Options) -> TraceFolder:
    by_file = {name: read_trace_headers(folder / name) for name in file_names if is_trace_file(folder / name)}
    traces = [trace for part in by_file.values() for trace in part]
    file_of = [name for name, part in by_file.items() for _ in part]
    try:
        found = sort_traces(traces, stations)
    except SpatialCorrError as error:
        raise error_at(folder, None, str(error)) from None

    stations_in: dict[str, set[str]] = defaultdict(set)
    for sensor in found.sensors:
        for at in sensor.traces.values():
            stations_in[file_of[at]].add(sensor.station)
    reasons = dict.fromkeys(by_file, "it holds no samples")
    reasons |= {file_of[at]: "it holds no ground motion" for at in found.not_motion}
    reasons |= {file_of[at]: why_unlisted(traces[at], found) for at in found.unlisted}
    reasons |= {file_of[at]: f"station {traces[at].stats.station} has no horizontals" for at in found.no_horizontals}
    passed_over = {name: reason for name, reason in reasons.items() if name not in stations_in}
    return TraceFolder(_trace_groups(stations_in), passed_over, recorded_at(traces, stations))


def _trace_groups(stations_in: dict[str, set[str]]) -> list[Group]:
    """Files that share a station, directly or through other files, are one group."""
    group_of: dict[str, Group] = {}
    for name, here in stations_in.items():
        joined = {group_of[station] for station in here if station in group_of}
        group = Group(
            tuple(sorted(here.union(*(other.stations for other in joined)))),
            tuple(sorted({name}.union(*(other.files for other in joined)))),
        )
        group_of.update(dict.fromkeys(group.stations, group))
    return list({id(group): group for group in group_of.values()}.values())
