"""Which miniSEED and SAC files of a folder belong to which station. Only their headers are read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import SpatialCorrError, error_at
from ..formats.channels import recorded_at, sort_traces, why_unlisted
from ..formats.stations import Stations
from ..formats.trace_files import is_trace_file, read_trace_headers
from ..options import Options
from .names import Group


@dataclass(frozen=True)
class TraceFolder:
    """`stations` is the whole list, as it stood when the traces were recorded."""

    groups: list[Group]
    passed_over: dict[str, str]  # by file name, why: a clause such as "its station is not in the list"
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
    return TraceFolder(_groups(stations_in), passed_over, recorded_at(traces, stations))


def _groups(stations_in: dict[str, set[str]]) -> list[Group]:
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
