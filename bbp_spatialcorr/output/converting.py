"""Writing records in another format than they came in. The work is counted in whole events."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog import Group
from ..containers import Container
from ..containers.waveforms import at2_files_of, bbp_files_of
from ..correlating.correctors import correction_checksum
from ..correlating.realizations import Realizations
from ..correlating.traversal import Done, Work
from ..errors import SpatialCorrError
from ..execution.limits import check_memory
from ..formats import netcdf
from ..formats.waveform import Waveform
from ..storage.manifest import output_name
from ..storage.writing import checksum, file_checksum
from .plan import Plan
from .render import Receipt, write_whole

_PRINTERS: dict[str, Callable[[str, Waveform], dict[str, bytes]]] = {"bbp": bbp_files_of, "at2": at2_files_of}
_MOST_EVENTS_HELD, _MOST_BYTES_HELD = 32, 500e6  # by the size of their records as text
_ALL_INPUTS = "*"  # in a receipt, for one checksum of them all


class ConvertingPlan(Plan):
    """Its groups are the run's events, each of which has all the stations, or all of one part of them."""

    UNITS = "events"

    def part_of(self, container: Container) -> int:
        """The number of its part, or 0 if the stations are in no parts."""
        return 0

    def groups_of(self, containers: Sequence[Container], stations: frozenset[str]) -> list[Group]:
        self._wanted = [each for each in containers if not stations.isdisjoint(each.stations)]
        self._parts: dict[int, list[Container]] = defaultdict(list)
        for container in self._wanted:
            self._parts[self.part_of(container)].append(container)
        names = {
            part: tuple(name for each in own for name in each.stations if name in stations)
            for part, own in self._parts.items()
        }
        self._part_by_stations = {each.stations: part for part, own in self._parts.items() for each in own}
        self._units = {_unit_name(number, part): (number, part) for number in self.job.realizations for part in names}
        self._pieces: dict[tuple[int, int], list[Any]] = defaultdict(list)  # of the units that are under way
        self._warnings: dict[str, list[str]] = defaultdict(list)  # that are in no receipt yet
        return [Group(names[part], (name,)) for name, (_, part) in self._units.items()]

    def identifying_groups(self) -> object:
        return self.job.conversion, self.groups[:1], [each.file_names for each in self._wanted]

    def output_names(self, group: Group) -> list[str]:
        """Only netCDF's is known before the records are read. The others are checked as they are put in place."""
        return [self._netcdf_name(*self._units[group.files[0]])] if self.job.conversion == "netcdf" else []

    def _netcdf_name(self, number: int, part: int) -> str:
        name = netcdf.FILE_NAME.replace(".", f"_{part:04d}.") if part else netcdf.FILE_NAME
        return output_name(name, number, self.job.options.realizations)

    @cached_property
    def inputs(self) -> dict[str, str]:
        if self.run:
            names = dict.fromkeys(name for each in self._wanted for name in each.file_names)
            return {name: file_checksum(self.sources[name]) or "" for name in names}
        return {
            name: content for each in self._wanted for name, content in each.read(self.job.options).checksums().items()
        }

    def receipts_in(self, manifest: Mapping[str, Any]) -> list[Receipt]:
        by_folder: dict[str, dict[str, str]] = defaultdict(dict)
        for name, content in manifest["outputs"].items():
            by_folder[name.rpartition("/")[0]][name] = content
        inputs, warnings = _digest(manifest["inputs"]), manifest.get("warnings", {})
        correction, receipts = manifest.get("calibration", {}).get("correction"), []
        for group in self.groups:
            number, part = self._units[group.files[0]]
            outputs = by_folder[output_name("", number, self.job.options.realizations).rstrip("/")]
            if outputs := self._of_part(outputs, group) if part else outputs:
                receipts.append(Receipt(group.files[0], inputs, outputs, correction=correction, warnings=warnings))
        return receipts

    def _of_part(self, outputs: Mapping[str, str], group: Group) -> dict[str, str]:
        """Those of one event's outputs that are of this group's stations, whose names have no dots."""
        if own := self.output_names(group):
            return {name: outputs[name] for name in own if name in outputs}
        stems = {name: name.rpartition("/")[2].partition(".")[0] for name in outputs}
        if self.job.conversion == "at2":
            stems = {name: stem.rpartition("_")[0] for name, stem in stems.items()}
        stations = frozenset(group.stations)
        return {name: content for name, content in outputs.items() if stems[name] in stations}

    def has_same_inputs(self, group: Group, receipt: Receipt) -> bool:
        return receipt.inputs == _digest(self.inputs)

    def seconds(self) -> float:
        return sum(len(group.stations) for group in self.to_do) * 0.006

    def remaining(self) -> tuple[set[str], list[int]]:
        to_do = self.to_do
        numbers = dict.fromkeys(self._units[group.files[0]][0] for group in to_do)
        return {name for stations in {group.stations for group in to_do} for name in stations}, list(numbers)

    def blocks(self, realizations: Sequence[int]) -> list[Sequence[int]]:
        size = max(sum(each.size for each in part) for part in self._parts.values())
        if self.job.conversion == "netcdf":
            check_memory(size / 4, f"an event of {len(self.stations):,} stations", "Write it as BBP files")
        size += 5 * self.job.correlator.field_bytes if self.job.correlator else 0
        count = int(np.clip(_MOST_BYTES_HELD // max(size, 1), 1, _MOST_EVENTS_HELD))
        return [realizations[start : start + count] for start in range(0, len(realizations), count)]

    def render(self, container: Container) -> Work:
        stations = [name for name in container.stations if name in self.stations]
        if self.job.conversion == "netcdf":
            return partial(_single_precision, stations)
        printer = _PRINTERS[str(self.job.conversion)]
        return partial(_print, printer, stations, self.pending.absolute(), self.job.options.realizations)

    def take(self, done: Done, outcomes: Sequence[Any]) -> None:
        for source, text in done.notes:
            self._warnings[text].append(source)
        receipts, correction = [], correction_checksum(done.fit) if done.fit else None
        parts = [self._part_by_stations[names] for names in done.stations if names in self._part_by_stations]
        for (at, number), (part, outcome) in itertools.product(
            enumerate(done.block), zip(parts, outcomes, strict=True)
        ):
            self._pieces[number, part].append(outcome[at])
            if len(self._pieces[number, part]) == len(self._parts[part]):
                whole = {name: each for piece in self._pieces.pop((number, part)) for name, each in piece.items()}
                outputs = self._write_netcdf(number, part, whole) if self.job.conversion == "netcdf" else whole
                name, inputs = _unit_name(number, part), _digest(self.inputs)
                receipts.append(Receipt(name, inputs, outputs, correction=correction, warnings=dict(self._warnings)))
                self._warnings.clear()
        self.note(receipts)

    def _write_netcdf(self, number: int, part: int, waveforms: Mapping[str, Waveform]) -> dict[str, str]:
        stations = self.job.stations.named(sorted(waveforms, key=self.job.stations.row_of.__getitem__))
        quantities = {waveform.units.quantity: name for name, waveform in waveforms.items()}
        if len(quantities) > 1:
            found = " and ".join(f"station {name} has {quantity}" for quantity, name in quantities.items())
            raise SpatialCorrError(f"a netCDF file holds one quantity, but {found}. Write them apart, or as AT2")
        name = self._netcdf_name(number, part)
        event = f"{self.event}/{name.rpartition('/')[0]}".strip("/")
        content = netcdf.format_netcdf(stations, [waveforms[station] for station in stations.row_of], event)
        write_whole(self.pending, name, content)
        return {name: checksum(content)}


def _unit_name(realization: int, part: int) -> str:
    return f"event {realization}" + (f", part {part}" if part else "")


def _digest(inputs: Mapping[str, str]) -> dict[str, str]:
    return {_ALL_INPUTS: checksum(repr(sorted(inputs.items())).encode())}


def _single_precision(stations: Sequence[str], realizations: Realizations) -> list[dict[str, Waveform]]:
    """By realization and station."""
    found = []
    for records in realizations:
        waveforms = {name: records.waveform(name) for name in stations}
        found.append({name: replace(each, values=each.values.astype(np.float32)) for name, each in waveforms.items()})
    return found


def _print(
    printer: Callable[[str, Waveform], dict[str, bytes]],
    stations: Sequence[str],
    pending: Path,
    count: int,
    realizations: Realizations,
) -> list[dict[str, str]]:
    """Write pending files, and give their checksums by realization and name."""
    found = []
    for number, records in zip(realizations.numbers, realizations, strict=True):
        files = {
            name: content
            for station in stations
            for name, content in printer(station, records.waveform(station)).items()
        }
        found.append({output_name(name, number, count): checksum(content) for name, content in files.items()})
        for name, content in zip(found[-1], files.values(), strict=True):
            write_whole(pending, name, content)
    return found
