"""Which miniSEED and SAC files of a folder belong to which station. Only their headers are read."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..formats.stations import Stations
from ..formats.trace_files import is_trace_file, read_traces
from ..options import Options
from ..waveforms.traces import station_of
from .groups import Group


@dataclass(frozen=True)
class TraceFolder:
    """`stations` is the whole list, as it stood when the traces were recorded."""

    groups: list[Group]
    passed_over: dict[str, str]  # by file name, why: a clause such as "its station is not in the list"
    stations: Stations


def read_trace_folder(folder: Path, file_names: Sequence[str], stations: Stations, options: Options) -> TraceFolder:
    names = set(stations.required_names())
    group_of: dict[str, Group] = {}
    passed_over = {}
    for name in file_names:
        if not is_trace_file(folder / name):
            continue
        traces = read_traces(folder / name, headonly=True)
        here = {station for trace in traces if (station := station_of(trace, names))}
        if not here:
            passed_over[name] = "its station is not in the list"
        joined = {group_of[station] for station in here if station in group_of}
        group = Group(
            tuple(sorted(here.union(*(other.stations for other in joined)))),
            tuple(sorted({name}.union(*(other.files for other in joined)))),
        )
        group_of.update(dict.fromkeys(group.stations, group))
    return TraceFolder(list({id(group): group for group in group_of.values()}.values()), passed_over, stations)
