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

from ..catalog import Group, Simulation
from ..containers import Container
from ..containers.waveforms import at2_files_of, bbp_files_of
from ..correlating.fitting import correction_checksum
from ..correlating.realizations import Realizations
from ..correlating.traversal import Done, Work
from ..errors import SpatialCorrError, suggest
from ..execution.limits import check_memory
from ..formats import netcdf
from ..formats.waveform import Waveform
from ..storage.manifest import output_name
from ..storage.writing import checksum, file_checksum
from .journal import Receipt
from .plan import Plan
from .render import write_whole

FORMATS = ("bbp", "netcdf", "at2")

_PRINTERS: dict[str, Callable[[str, Waveform], dict[str, bytes]]] = {"bbp": bbp_files_of, "at2": at2_files_of}
_MOST_EVENTS_HELD, _MOST_BYTES_HELD = 32, 500e6  # by the size of their records as text
_ALL_INPUTS = "*"  # in a receipt, for one checksum of them all


def conversion_for(asked: object, simulations: Sequence[Simulation]) -> str | None:
    """The format to write, or None if that is the records' own. netCDF turns into BBP files unless it is asked for."""
    name = None if asked is None else str(asked).strip().lower()
    name = "netcdf" if name in ("nc", "netcdf4") else name
    if name not in (None, *FORMATS):
        raise SpatialCorrError(f"unknown format {asked!r}. {suggest(str(name), FORMATS)}")
    kinds = {run.groups[0].kind for simulation in simulations for run in simulation.runs} or {"bbp"}
    if name == "netcdf":
        netcdf.check_libraries()
    elif "netcdf" not in kinds and (name is None or kinds == {name}):
        return None
    return name or "bbp"


class ConvertingPlan(Plan):
    """Its groups are the run's events, each of which has all the stations."""

    def groups_of(self, containers: Sequence[Container], stations: frozenset[str]) -> list[Group]:
        self._wanted = [each for each in containers if not stations.isdisjoint(each.stations)]
        names = tuple(name for each in self._wanted for name in each.stations if name in stations)
        self._realization_of = {f"event {number}": number for number in self.job.realizations}
        self._pieces: dict[int, list[Any]] = defaultdict(list)  # of the events that are under way
        self._notes: dict[str, None] = {}
        return [Group(names, (name,)) for name in self._realization_of]

    def identifying_groups(self) -> object:
        return self.job.conversion, self.groups[:1], [each.file_names for each in self._wanted]

    def output_names(self, group: Group) -> list[str]:
        """Only netCDF's is known before the records are read. The others are checked as they are put in place."""
        number, count = self._realization_of[group.files[0]], self.job.options.realizations
        return [output_name(netcdf.FILE_NAME, number, count)] if self.job.conversion == "netcdf" else []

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
        inputs, notes = _digest(manifest["inputs"]), list(manifest.get("warnings", {}))
        return [
            Receipt(name, inputs, outputs, notes, correction=manifest.get("calibration", {}).get("correction"))
            for name, number in self._realization_of.items()
            if (outputs := by_folder[output_name("", number, self.job.options.realizations).rstrip("/")])
        ]

    def has_same_inputs(self, group: Group, receipt: Receipt) -> bool:
        return receipt.inputs == _digest(self.inputs)

    def seconds(self) -> float:
        return len(self.to_do) * len(self.stations) * 0.004

    def remaining(self) -> tuple[set[str], list[int]]:
        numbers = [self._realization_of[group.files[0]] for group in self.to_do]
        return set(self.stations) if numbers else set(), numbers

    def blocks(self, realizations: Sequence[int]) -> list[Sequence[int]]:
        size = sum(each.size for each in self._wanted)
        if self.job.conversion == "netcdf":
            check_memory(size / 4, f"an event of {len(self.stations):,} stations", "Write it as BBP files")
        count = int(np.clip(_MOST_BYTES_HELD // max(size, 1), 1, _MOST_EVENTS_HELD))
        return [realizations[start : start + count] for start in range(0, len(realizations), count)]

    def render(self, container: Container) -> Work:
        stations = [name for name in container.stations if name in self.stations]
        if self.job.conversion == "netcdf":
            return partial(_single_precision, stations)
        printer = _PRINTERS[str(self.job.conversion)]
        return partial(_print, printer, stations, self.pending.absolute(), self.job.options.realizations)

    def take(self, done: Done, outcomes: Sequence[Any]) -> None:
        self._notes |= dict.fromkeys(text for _, text in done.notes)
        receipts = []
        for at, number in enumerate(done.block):
            pieces = self._pieces[number]
            pieces += (outcome[at] for outcome in outcomes)
            if len(pieces) == len(self._wanted):
                whole = dict(itertools.chain.from_iterable(piece.items() for piece in self._pieces.pop(number)))
                outputs = self._write_netcdf(number, whole) if self.job.conversion == "netcdf" else whole
                correction = correction_checksum(done.fit) if done.fit else None
                receipts.append(
                    Receipt(f"event {number}", _digest(self.inputs), outputs, list(self._notes), {}, correction)
                )
        self.note(receipts)

    def _write_netcdf(self, number: int, waveforms: Mapping[str, Waveform]) -> dict[str, str]:
        stations = self.job.stations.named(name for name in self.job.stations.row_of if name in waveforms)
        quantities = {waveform.units.quantity: name for name, waveform in waveforms.items()}
        if len(quantities) > 1:
            found = " and ".join(f"station {name} has {quantity}" for quantity, name in quantities.items())
            raise SpatialCorrError(f"a netCDF file holds one quantity, but {found}. Write them apart, or as AT2")
        name = output_name(netcdf.FILE_NAME, number, self.job.options.realizations)
        event = f"{self.event}/{name.rpartition('/')[0]}".strip("/")
        content = netcdf.format_netcdf(stations, [waveforms[station] for station in stations.row_of], event)
        write_whole(self.pending, name, content)
        return {name: checksum(content)}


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
