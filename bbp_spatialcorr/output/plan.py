"""One run's share of writing: where its records are read from, what is done already, and what is still to do."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..calibration.ground_motion import GroundMotion
from ..catalog import Group, Run, Simulation, refuse_correlated
from ..containers import Container
from ..correlating.correctors import correction_checksum
from ..correlating.correlator import Correlator
from ..correlating.traversal import Done, Work
from ..errors import SpatialCorrError, suggest
from ..formats import netcdf
from ..formats.stations import Stations
from ..options import PATH_OPTIONS, SELF, Options
from ..storage.folders import WORK_FOLDER, check_replaceable, make_folder
from ..storage.manifest import MANIFEST_NAME, output_name, read_manifest
from ..storage.originals import Originals
from ..storage.writing import checksum, file_checksum, refuse_existing, refuse_inputs
from .render import Journal, Receipt, Render

# A job's identity holds the last release that changed what a seed gives, so that later ones resume its work.
_SEISMOGRAMS_AS_OF = "0.2.0"
_BYTES_PER_SECOND = 150e6  # of input, on one core
_SECONDS_PER_SPECTRUM = 0.05
FORMATS = ("bbp", "netcdf", "at2")


@dataclass(frozen=True)
class Job:
    """What all the plans of one command share. With no `correlator`, the records are written as they are."""

    command: str
    options: Options
    correlator: Correlator | None
    realizations: Sequence[int]
    stations: Stations  # those that are written
    conversion: str | None = None  # the format, if it is not the records' own
    inputs: Sequence[object] = ()  # the files that are read besides the records, which no output may replace
    fits: Mapping[Simulation, GroundMotion] = field(default_factory=dict)  # if the simulations have been fitted already


@dataclass(frozen=True)
class Destination:
    """Where a run's seismograms go, and in `run_folder` its manifest and any originals."""

    folder: Path
    run_folder: Path
    stage: str | None = None  # 'hybrid', 'final' or 'files', if the inputs are rewritten in place
    copies: Path | None = None  # a folder that may hold copies of the files
    manifest: str = MANIFEST_NAME  # this and `extras` are relative to `run_folder`
    extras: Mapping[str, bytes] = field(default_factory=dict)

    @property
    def manifest_path(self) -> Path:
        return self.run_folder / self.manifest


class Plan:
    """Made and used while the destination's folders are held by `workspace`.

    The `records` are a run, or containers in memory. `event` is the name of their simulation.
    """

    UNITS = "stations"  # in which the work is counted

    def __init__(self, job: Job, records: Run | Sequence[Container], to: Destination, seed: int, event: str) -> None:
        self.job, self.destination, self.seed, options = job, to, seed, job.options
        self.event = event
        self.run = records if isinstance(records, Run) else None
        self.originals = self.run.originals if self.run else Originals(to.run_folder)
        self.sources = self._find_sources(self.run) if self.run else {}
        self.containers = records.containers(self.sources) if isinstance(records, Run) else records
        self.groups = self.groups_of(self.containers, frozenset(job.stations.row_of))
        self.stations = frozenset(name for group in self.groups for name in group.stations)

        self.settings = replace(options, seed=seed).result_settings() if job.correlator else {}
        decisive = {key: value for key, value in self.settings.items() if key not in PATH_OPTIONS}
        if options.calibration == SELF and options.durations is False:  # which is the job of release 0.3
            decisive.pop("durations", None)
        if len(job.realizations) < options.realizations:
            decisive["selected"] = list(job.realizations)
        checksums = job.correlator.checksums if job.correlator else {}
        self.identity = checksum(repr([_SEISMOGRAMS_AS_OF, decisive, checksums, self.identifying_groups()]).encode())
        work = to.folder / WORK_FOLDER / self.identity[:16]
        self.pending, self.journal = work / "pending", Journal(work)

        finished = self._finished_work()
        if to.stage:
            check_replaceable([*(to.folder / name for name in self.sources), self.originals.kept / "file"])
        else:
            places = [to.folder / name for group in self.groups for name in self.output_names(group)]
            refuse_inputs([*places, to.manifest_path], [*self.sources.values(), *job.inputs])
            if not (finished or self.journal.is_resumed):
                refuse_existing([*places, to.manifest_path], options.overwrite)

        claimed = {receipt.first_file: receipt for receipt in (*finished, *self.journal.earlier_work())}
        earlier = [(group, claimed[group.files[0]]) for group in self.groups if group.files[0] in claimed]
        self.receipts = {group.files[0]: receipt for group, receipt in earlier if self._is_intact(group, receipt)}
        # What this very job made of an input that is still the same may be replaced unasked, if it is out of date.
        self.replaceable = {
            name: content
            for receipt in finished
            if receipt.first_file in self.receipts and self.receipts[receipt.first_file].inputs == receipt.inputs
            for name, content in receipt.outputs.items()
        }
        self._verify_originals()
        for realization in job.realizations:
            make_folder((self.pending / output_name("file", realization, options.realizations)).parent)

    @property
    def to_do(self) -> list[Group]:
        return [group for group in self.groups if group.files[0] not in self.receipts]

    @property
    def outputs(self) -> dict[str, str]:
        return {name: content for receipt in self.receipts.values() for name, content in receipt.outputs.items()}

    @property
    def inputs(self) -> dict[str, str]:
        return {name: content for receipt in self.receipts.values() for name, content in receipt.inputs.items()}

    def groups_of(self, containers: Sequence[Container], stations: frozenset[str]) -> list[Group]:
        """The units in which the work is done, and is resumed."""
        self._container_of = {
            Group(each.stations, each.file_names): each for each in containers if _is_wanted(each, stations)
        }
        return list(self._container_of)

    def identifying_groups(self) -> object:
        return self.groups

    def _find_sources(self, run: Run) -> dict[str, Path]:
        names = [name for group in run.groups for name in group.files]
        sources = run.uncorrelated_files() if self.destination.stage else {name: run.folder / name for name in names}
        if self.job.correlator:
            refuse_correlated(run, self.job.options, {name for name in names if sources[name].parent != run.folder})
        return sources | {name: run.folder / name for group in run.groups for name in self._rotd_files(group)}

    def _verify_originals(self) -> None:
        if self.destination.stage is None:
            return
        for group in self.to_do:
            for name in filter(self.is_kept, group.files):
                self.originals.verified(name)

    def _rotd_files(self, group: Group) -> tuple[str, ...]:
        """Inside a workflow, BBP's own later steps write these anew."""
        return self.run.rotd_files(group) if self.run and self.destination.stage == "files" and group.is_bbp else ()

    def is_kept(self, name: str) -> bool:
        return self.run is not None and self.sources[name].parent != self.run.folder

    def output_names(self, group: Group) -> list[str]:
        count = self.job.options.realizations
        return [output_name(name, realization, count) for name in group.files for realization in self.job.realizations]

    def _finished_work(self) -> list[Receipt]:
        """What the manifest of this very job says was made."""
        is_consulted = self.destination.stage or not self.job.options.overwrite
        manifest = read_manifest(self.destination.manifest_path) if is_consulted else None
        if not manifest or manifest.get("job") != self.identity:
            return []
        return self.receipts_in(manifest)

    def receipts_in(self, manifest: Mapping[str, Any]) -> list[Receipt]:
        notes = defaultdict(list)
        for text, files in manifest.get("warnings", {}).items():
            for name in files:
                notes[name].append(text)
        receipts = []
        for group in self.groups:
            spectra = self._rotd_files(group)
            inputs = {name: manifest["inputs"].get(name, "") for name in (*group.files, *spectra)}
            outputs = {name: manifest["outputs"].get(name, "") for name in (*self.output_names(group), *spectra)}
            correction = manifest.get("calibration", {}).get("correction")
            receipts.append(Receipt(group.files[0], inputs, outputs, notes[group.files[0]], correction=correction))
        return receipts

    def _is_intact(self, group: Group, receipt: Receipt) -> bool:
        """Whether earlier work is borne out by its inputs and outputs as they are now."""
        try:
            return self.has_same_inputs(group, receipt) and all(
                (file_checksum(self.pending / name) or file_checksum(self.destination.folder / name)) == then
                for name, then in receipt.outputs.items()
            )
        except PermissionError:  # another user's unfinished work
            return False

    def has_same_inputs(self, group: Group, receipt: Receipt) -> bool:
        if self.run:
            return all(self._is_same_input(name, then) for name, then in receipt.inputs.items())
        return self._container_of[group].read(self.job.options).checksums() == receipt.inputs

    def _is_same_input(self, name: str, then: str) -> bool:
        if name not in self.sources:
            return False
        if self.is_kept(name):
            return bool(self.originals.files[name]["original"] == then)
        found = file_checksum(self.sources[name])
        return found == then or self.originals.is_output(name, found)  # a response spectrum that is already rewritten

    def redo(self, receipts: Sequence[Receipt]) -> None:
        for receipt in receipts:
            del self.receipts[receipt.first_file]
        self._verify_originals()

    def seconds(self) -> float:
        """A guess at the remaining work on one core."""
        to_do = self.to_do
        sample = to_do[:: max(1, len(to_do) // 20)]
        size = sum(self._container_of[group].size + 50_000 * len(group.files) for group in sample)
        spectra = sum(bool(self._rotd_files(group)) for group in sample)
        seconds = size * len(self.job.realizations) / _BYTES_PER_SECOND + spectra * _SECONDS_PER_SPECTRUM
        return seconds * len(to_do) / max(len(sample), 1)

    def remaining(self) -> tuple[set[str], list[int]]:
        """The stations and the realizations that are still to be made."""
        return {name for group in self.to_do for name in group.stations}, list(self.job.realizations)

    def blocks(self, realizations: Sequence[int]) -> list[Sequence[int]]:
        return [realizations]

    def take(self, done: Done, outcomes: Sequence[Any]) -> None:
        """Note what `render` gave for some of this plan's containers."""
        correction = correction_checksum(done.fit) if done.fit else None
        self.note([replace(each, correction=correction) for each in outcomes])

    def render(self, container: Container) -> Work:
        group, in_place = Group(container.stations, container.file_names), self.destination.stage is not None
        rotd_paths = [self.sources[name].absolute() for name in self._rotd_files(group)]
        return Render(group.files[0], self.pending.absolute(), self.job.options.realizations, in_place, rotd_paths)

    def warnings(self) -> dict[str, list[str]]:
        """Each warning, with the files or records that it is about."""
        found: dict[str, set[str]] = defaultdict(set)
        for name, receipt in sorted(self.receipts.items()):
            for text, names in ({text: [name] for text in receipt.notes} | receipt.warnings).items():
                found[text].update(names)
        return {text: sorted(names) for text, names in found.items()}

    def manifest_details(self) -> dict[str, Any]:
        return {}

    def note(self, receipts: Sequence[Receipt]) -> None:
        self.journal.note(receipts)
        self.receipts |= {receipt.first_file: receipt for receipt in receipts}


def _is_wanted(container: Container, stations: frozenset[str]) -> bool:
    wanted = [name in stations for name in container.stations]
    if any(wanted) and not all(wanted):
        cause = f"{container.file_names[0]} holds stations that are selected and stations that are not"
        raise SpatialCorrError(f"{cause}. Select all of them, or use to_streams")
    return all(wanted)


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
