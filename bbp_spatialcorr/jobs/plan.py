"""One run's share of `apply`: where its files are read from, what is done already, and what is still to do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..catalog import Group, Run, refuse_correlated
from ..fields.sampler import Field
from ..options import PATH_OPTIONS, Options
from ..services.sites import Sites
from ..storage.access import check_replaceable, make_folder
from ..storage.locks import WORK_FOLDER
from ..storage.manifest import MANIFEST_NAME, output_name, read_manifest
from ..storage.writing import checksum, file_checksum, refuse_existing, refuse_inputs
from ..version import __version__
from .journal import Journal
from .render import Batch, Task, Written

_FILES_PER_BATCH = 48  # about a tenth of a second
_MOST_FILES_HELD, _MOST_BYTES_HELD = 500, 100e6
_BYTES_PER_SECOND = 150e6  # of input, on one core
_SECONDS_PER_SPECTRUM = 0.05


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
    """Made and used while the destination's folders are held by `workspace`."""

    def __init__(self, run: Run, destination: Destination, sites: Sites, options: Options, seed: int) -> None:
        self.run, self.destination, self.sites, self.options, self.seed = run, destination, sites, options, seed
        self.settings = replace(options, seed=seed).result_settings()
        decisive = {key: value for key, value in self.settings.items() if key not in PATH_OPTIONS}
        self.identity = checksum(repr([__version__, decisive, sites.checksums, run.groups]).encode())
        work = destination.folder / WORK_FOLDER / self.identity[:16]
        self.pending, self.journal = work / "pending", Journal(work)

        self.sources = self._find_sources()
        finished = self._finished_work()
        if destination.stage:
            check_replaceable([*(run.folder / name for name in self.sources), run.originals.kept / "file"])
        else:
            places = [destination.folder / name for group in run.groups for name in self._output_names(group)]
            refuse_inputs(places, self.sources.values())
            if not (finished or self.journal.is_resumed):
                refuse_existing([*places, destination.manifest_path], options.overwrite)

        claimed = {written.first_file: written for written in (*finished, *self.journal.earlier_work())}
        self.written = {first: written for first, written in claimed.items() if self._is_intact(written)}
        self.to_do = [group for group in run.groups if group.files[0] not in self.written]
        for name in (name for group in self.to_do for name in group.files if self.is_kept(name)):
            run.originals.verified(name)
        for realization in range(options.realizations):
            make_folder((self.pending / output_name("file", realization, options.realizations)).parent)

    def _find_sources(self) -> dict[str, Path]:
        """Where each file's uncorrelated content is: in the run's folder, or kept if that holds our output."""
        run = self.run
        names = [name for group in run.groups for name in group.files]
        replaced = run.originals.replaced(run.folder, names) if self.destination.stage else set()
        refuse_correlated(run, self.options, replaced)
        sources = {name: (run.originals.kept if name in replaced else run.folder) / name for name in names}
        return sources | {name: run.folder / name for group in run.groups for name in self.rotd_files(group)}

    def rotd_files(self, group: Group) -> tuple[str, ...]:
        """Inside a workflow, BBP's own later steps write these anew."""
        return self.run.rotd_files(group) if self.destination.stage == "files" and group.is_bbp else ()

    def is_kept(self, name: str) -> bool:
        return self.sources[name].parent != self.run.folder

    def _output_names(self, group: Group) -> list[str]:
        count = self.options.realizations
        return [output_name(name, realization, count) for name in group.files for realization in range(count)]

    def _finished_work(self) -> list[Written]:
        """What the manifest of this very job says was made."""
        is_consulted = self.destination.stage or not self.options.overwrite
        manifest = read_manifest(self.destination.manifest_path) if is_consulted else None
        if not manifest or manifest.get("job") != self.identity:
            return []
        return [
            Written(
                group.files[0],
                {name: manifest["inputs"].get(name, "") for name in (*group.files, *self.rotd_files(group))},
                {
                    name: manifest["outputs"].get(name, "")
                    for name in (*self._output_names(group), *self.rotd_files(group))
                },
            )
            for group in self.run.groups
        ]

    def _is_intact(self, written: Written) -> bool:
        """Whether earlier work is borne out by its inputs and outputs as they are now."""
        try:
            return all(self._is_same_input(name, then) for name, then in written.inputs.items()) and all(
                (file_checksum(self.pending / name) or file_checksum(self.destination.folder / name)) == then
                for name, then in written.outputs.items()
            )
        except PermissionError:  # another user's unfinished work
            return False

    def _is_same_input(self, name: str, then: str) -> bool:
        originals = self.run.originals
        if name not in self.sources:
            return False
        if self.is_kept(name):
            return bool(originals.files[name]["original"] == then)
        found = file_checksum(self.sources[name])
        return found == then or originals.is_output(name, found)  # a response spectrum that is already rewritten

    def seconds(self) -> float:
        """A guess at the remaining work on one core."""
        sample = self.to_do[:: max(1, len(self.to_do) // 20)]
        size = sum(self.sources[name].stat().st_size + 50_000 for group in sample for name in group.files)
        spectra = sum(bool(self.rotd_files(group)) for group in sample)
        seconds = size * self.options.realizations / _BYTES_PER_SECOND + spectra * _SECONDS_PER_SPECTRUM
        return seconds * len(self.to_do) / max(len(sample), 1)

    def batches(self, field: Field) -> Iterator[Batch]:
        """The remaining work. `field` is that of the run's simulation, at all the stations."""
        size = math.ceil(_FILES_PER_BATCH / self.options.realizations / len(self.run.groups[0].files))
        for start in range(0, len(self.to_do), size):
            tasks = [self._task(group, field) for group in self.to_do[start : start + size]]
            yield Batch(tasks, self.options, self.pending.absolute(), self.destination.stage is not None)

    def fits_one_batch(self) -> bool:
        """Whether the whole run is still to do, and is small enough for one worker to hold."""
        paths = [self.sources[name] for group in self.run.groups for name in group.files]
        if self.written or not self.run.groups[0].is_bbp or len(paths) * self.options.realizations > _MOST_FILES_HELD:
            return False
        return sum(path.stat().st_size for path in paths) <= _MOST_BYTES_HELD

    def calibrating_batch(self, field: Field) -> Batch:
        """All the work, with the calibration's corrections left to the worker."""
        tasks = [self._task(group, field) for group in self.to_do]
        return Batch(tasks, self.options, self.pending.absolute(), bool(self.destination.stage), self.sites.calibration)

    def _task(self, group: Group, field: Field) -> Task:
        rows = [self.sites.row_of[station] for station in group.stations]
        paths = tuple(self.sources[name].absolute() for name in group.files)
        rotd_paths = tuple(self.sources[name].absolute() for name in self.rotd_files(group))
        return Task(group, paths, rotd_paths, self.sites.stations.subset(rows), field.of_stations(rows))

    def note(self, results: list[Written]) -> None:
        self.journal.note(results)
        self.written |= {written.first_file: written for written in results}

    @property
    def outputs(self) -> dict[str, str]:
        return {name: content for written in self.written.values() for name, content in written.outputs.items()}
