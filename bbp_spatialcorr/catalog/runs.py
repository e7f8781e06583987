"""One folder of seismograms: which of its files belong to which station, and in which units they are read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ..containers import At2Files, BbpFiles, Container, NetcdfRows, Records, TraceFiles
from ..containers.netcdf_files import STATIONS_AT_ONCE
from ..errors import SpatialCorrError, some, warn
from ..formats.netcdf import read_contents
from ..formats.stations import Stations
from ..formats.trace_files import is_trace_file
from ..options import Options
from ..reporting import brief
from ..storage.manifest import find_manifest
from ..storage.originals import Originals
from ..storage.writing import file_checksum
from .names import ROTD_SUFFIXES, Group, derived_kind, is_band_part, kind_of, record_stem, split_name
from .other_files import NOT_LISTED, at2_groups, netcdf_groups, read_trace_folder

_SECOND_KIND = "the folder has seismograms in another format too"
BAND_PART = "it is only the low- or high-frequency part of a seismogram"


@brief
@dataclass(frozen=True, eq=False)
class Run:
    """`folder` holds the seismograms. `run_folder` holds any originals: the same folder, but for BBP's tmpdata."""

    folder: Path
    run_folder: Path
    stations: Stations  # the whole list, as it stood when the records were made
    groups: list[Group]
    other_names: list[str]  # of the files and folders that are no seismograms
    passed_over: dict[str, str] = field(default_factory=dict)  # by file name, why
    problem: str | None = None  # why no job can take this folder
    scattering: Path | None = None  # SDSU's settings, if they are not with the files

    @cached_property
    def found(self) -> frozenset[str]:
        """The stations that have a seismogram here."""
        return frozenset(station for group in self.groups for station in group.stations)

    @cached_property
    def originals(self) -> Originals:
        return Originals(self.run_folder)

    @cached_property
    def derived(self) -> dict[str, list[str]]:
        """By kind, the names of what BBP has computed from the seismograms."""
        by_kind = defaultdict(list)
        for name in self.other_names:
            if kind := derived_kind(name):
                by_kind[kind].append(name)
        return dict(by_kind)

    def containers(self, sources: Mapping[str, Path] | None = None) -> list[Container]:
        """One for each group, or several for a netCDF file. `sources` has the files, if some lie elsewhere."""
        containers: list[Container] = []
        folder = self.folder.absolute()
        for group in self.groups:
            paths = tuple(sources[name].absolute() if sources else folder / name for name in group.files)
            if group.is_bbp:
                containers.append(BbpFiles(group.stations[0], paths))
            elif group.kind == "at2":
                containers.append(At2Files(group.stations[0], paths))
            elif group.kind == "netcdf":
                containers += _netcdf_parts(group.stations, paths[0])
            else:
                containers.append(TraceFiles(self.stations.named(group.stations), paths))
        return read_as(containers, self.reading)

    @cached_property
    def reading(self) -> dict[str, str]:
        """The options `units` and `quantity`, as far as the job that made these files was given them."""
        return recorded_reading(self.folder, self.run_folder, [name for group in self.groups for name in group.files])

    def uncorrelated_files(self) -> dict[str, Path]:
        """Where each file's uncorrelated content is: in the folder, or kept if the folder holds our output."""
        names = [name for group in self.groups for name in group.files]
        replaced = self.originals.replaced(self.folder, names)
        return {name: (self.originals.kept if name in replaced else self.folder) / name for name in names}

    def rotd_files(self, group: Group) -> tuple[str, ...]:
        """The response spectra that BBP has computed from this station's seismograms."""
        names = (record_stem(group.files[0]) + suffix for suffix in ROTD_SUFFIXES)
        return tuple(name for name in names if name in self._rotd_names)

    @cached_property
    def _rotd_names(self) -> frozenset[str]:
        return frozenset(name for name in self.other_names if name.endswith(ROTD_SUFFIXES))


def _netcdf_parts(stations: tuple[str, ...], path: Path) -> Iterator[Container]:
    row_of = {name: row for row, name in enumerate(read_contents(path).names)}
    size = 5 * path.stat().st_size // len(row_of)  # of a station as text
    for start in range(0, len(stations), STATIONS_AT_ONCE):
        part = stations[start : start + STATIONS_AT_ONCE]
        yield NetcdfRows(part, tuple(row_of[name] for name in part), path, size * len(part))


def read_run(folder: Path, names: Sequence[str], stations: Stations, listed: frozenset[str], options: Options) -> Run:
    """Sort a folder's `names`. Its seismograms are of the first kind that it has: BBP, miniSEED or SAC, AT2, netCDF."""
    by_station: dict[str, dict[str, str]] = defaultdict(dict)
    passed_over, others = {}, []
    for name in names:
        if parts := split_name(name, listed):
            by_station[parts.station][name] = parts.sim_id
        elif name.endswith(".bbp") and not name.startswith("."):
            passed_over[name] = BAND_PART if is_band_part(name) else NOT_LISTED
        else:
            others.append(name)
    if not by_station:
        traces = read_trace_folder(folder, others, stations, options)
        groups = sorted(traces.groups, key=lambda group: group.stations)
        passed_over |= traces.passed_over
        for find in (at2_groups, netcdf_groups):
            if not groups:
                groups, reasons = find(folder, others, listed)
                passed_over |= reasons
        taken = {name for group in groups for name in group.files}
        others = [name for name in others if name not in taken and name not in passed_over]
        passed_over |= {name: _SECOND_KIND for name in others if kind_of(name) != "traces"}
        return Run(folder, folder, traces.stations, groups, others, passed_over)
    for name in others:
        if kind_of(name) != "traces":
            passed_over[name] = _SECOND_KIND
        elif not derived_kind(name) and is_trace_file(folder / name):
            passed_over[name] = "miniSEED and SAC files are read only in a folder with no BBP files"
    groups = [Group((station,), tuple(files)) for station, files in sorted(by_station.items())]
    return Run(folder, folder, stations, groups, others, passed_over, _rivals(by_station))


def _rivals(by_station: dict[str, dict[str, str]]) -> str | None:
    """`by_station` gives the simulation id in each file's name."""
    ids = sorted({sim_id for files in by_station.values() for sim_id in files.values() if sim_id})
    if len(ids) > 1:
        return f"holds several simulation ids ({some(ids)}). Give each a folder named by its id"
    for station, files in by_station.items():
        names = list({sim_id: name for name, sim_id in files.items()}.values())
        if len(names) > 1:
            return f"both {names[0]} and {names[1]} are there for station {station}. Move one away"
    return None


@dataclass(frozen=True, eq=False)
class _ReadAs:
    """A container, with the options `units` and `quantity` that hold for it unless the user gives others."""

    container: Container
    reading: Mapping[str, str]

    @property
    def stations(self) -> tuple[str, ...]:
        return self.container.stations

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.container.paths

    @property
    def file_names(self) -> tuple[str, ...]:
        return self.container.file_names

    @property
    def size(self) -> int:
        return self.container.size

    def read(self, options: Options, every_form: bool = True) -> Records:
        reading: dict[str, Any] = {**self.reading, **reading_in(vars(options))}
        return self.container.read(replace(options, **reading), every_form)


def reading_in(options: Mapping[str, Any]) -> dict[str, str]:
    """Those of these options that say what the records hold."""
    return {name: options[name] for name in ("units", "quantity") if options.get(name) not in (None, "auto")}


def read_as(containers: Sequence[Container], reading: Mapping[str, str]) -> list[Container]:
    return [_ReadAs(container, reading) if reading else container for container in containers]


def recorded_reading(folder: Path, run_folder: Path, names: Sequence[str]) -> dict[str, str]:
    """How the manifest says that these files were read, as long as they are still the files of that job."""
    try:
        found = find_manifest(run_folder)
    except SpatialCorrError:  # which is reported by whatever needs more of it
        return {}
    # Files in another format state their own units, and the final files of a workflow are not its hybrid ones.
    if found is None or "converted_to" in found.content or found.content.get("stage") == "hybrid":
        return {}
    reading = reading_in(found.content.get("options", {})) | reading_in(found.content.get("read_as", {}))
    if not reading:
        return {}
    known = {*found.content["inputs"].values(), *found.content["outputs"].values()}
    others = [name for name in names if file_checksum(folder / name) not in known]
    if others and "units" in reading:
        warn(
            f"{found.path} says that the records are in {reading['units']}, but {others[0]} is no file of that job. "
            "Give --units if such files do not state their own"
        )
    return reading if len(others) < len(names) else {}
