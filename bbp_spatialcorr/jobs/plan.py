"""One folder's share of a run: what is to be made, what an earlier run has made, and its commit."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ..catalog.discover import ANY_SUFFIX, find_groups, list_folder, output_name
from ..catalog.groups import Group
from ..catalog.manifest import MANIFEST_NAME, format_manifest, read_manifest
from ..catalog.originals import Originals, Receipt
from ..errors import error_at
from ..fields.draws import derive_seed
from ..formats.scattering import SCATTERING_NAME, correlation_flag_line
from ..options import PATH_OPTIONS, Options
from ..services.records import DOUBLE_COUNTING
from ..services.sites import Sites
from ..services.writing import WORK_FOLDER, Move, check_moves, checksum, file_checksum, publish, refuse_existing, stage
from ..version import __version__
from .render import Batch, Task

_FILES_PER_BATCH = 48  # about a tenth of a second
_BYTES_PER_SECOND = 150e6  # of input, on one core


@dataclass(frozen=True)
class Job:
    """`home` takes the manifest and any originals. A `stage` means that the files are rewritten in place."""

    source: Path
    destination: Path
    home: Path
    stage: str | None = None
    member: str | None = None  # the simulation id, within an ensemble
    sim_id: str | None = None  # if set, only this id's files with these suffixes are taken
    suffixes: tuple[str, ...] = ANY_SUFFIX
    copies: Path | None = None  # a folder that may hold copies of the files
    scattering: Path | None = None  # SDSU's settings, if they are not with the files
    manifest: str = MANIFEST_NAME  # this and `extras` are relative to `home`
    extras: Mapping[str, bytes] = field(default_factory=dict)


def member_seed(seed: int, member: str | None) -> int:
    return seed if member is None else derive_seed(seed, "simulation", member)


def refuse_sdsu_correlation(folder: Path, scattering: Path | None = None) -> None:
    for path in [scattering] if scattering else [folder / SCATTERING_NAME, folder / "param_files" / SCATTERING_NAME]:
        if path.is_file() and (line := correlation_flag_line(path)):
            raise error_at(path, line, f"corr_flag is on, so SDSU has correlated this run itself. {DOUBLE_COUNTING}")


class Plan:
    """Made and used while the job's folders are held by `workspace`."""

    def __init__(self, job: Job, sites: Sites, options: Options, seed: int) -> None:
        self.job, self._sites, self._options = job, sites, options
        self._given_seed, self.seed = seed, member_seed(seed, job.member)
        self._originals = Originals(job.home if job.stage else job.source)
        self.groups = self._find_groups()
        self._settings = replace(options, seed=self.seed).result_settings()
        decisive = {key: value for key, value in self._settings.items() if key not in PATH_OPTIONS}
        self._identity = checksum(repr([__version__, decisive, sites.checksums, self.groups]).encode())

        work = job.destination / WORK_FOLDER / self._identity[:16]
        self.staging, self._journal = work / "staged", work / "receipts.jsonl"
        earlier = read_manifest(job.home / job.manifest) if job.stage or not options.overwrite else None
        self._finished = earlier if earlier and earlier.get("job") == self._identity else None
        check = not options.allow_double_counting
        if check:
            refuse_sdsu_correlation(job.source, job.scattering)
        if job.stage:
            self._sources = self._originals.sources(job.source, self.groups, check, options)
        else:
            self._sources = {name: job.source / name for group in self.groups for name in group.files}
            if check:
                self._refuse_correlated()
            if not (self._finished or self._journal.exists()):
                outputs = (job.destination / name for group in self.groups for name in self._outputs(group))
                refuse_existing([*outputs, job.home / job.manifest], options.overwrite)

        self.receipts = self._earlier_receipts()
        self.to_do = [group for group in self.groups if group.files[0] not in self.receipts]
        for name in (name for group in self.to_do for name in group.files):
            if self._sources[name].parent != job.source:
                self._originals.verified(name)
        for realization in range(options.realizations):
            (self.staging / output_name("file", realization, options.realizations)).parent.mkdir(0o777, True, True)

    def _find_groups(self) -> list[Group]:
        job, stations = self.job, self._sites.stations.required_names()
        names = set(list_folder(job.source))
        if job.stage == self._originals.stage == "hybrid":
            names |= set(self._originals.files)  # cluster jobs discard tmpdata
        if job.sim_id is not None:
            names &= {f"{job.sim_id}.{station}{suffix}.bbp" for station in stations for suffix in job.suffixes}
        return find_groups(job.source, names, stations, self._options.skip_missing)

    def _refuse_correlated(self) -> None:
        """miniSEED has no header to mark, so the manifests around the input are asked too."""
        source = self.job.source
        traces = [source / name for group in self.groups if not group.is_bbp for name in group.files]
        for folder in (source, source.parent) if traces else ():
            made = set((read_manifest(folder / MANIFEST_NAME) or {}).get("outputs", {}).values())
            if made and (ours := [path for path in traces if file_checksum(path) in made]):
                raise error_at(ours[0], None, f"its manifest says that it is already correlated. {DOUBLE_COUNTING}")
        if self._originals.carried_by(source, self.groups, self._options):
            raise error_at(source, None, f"this run is already correlated. {DOUBLE_COUNTING}")

    def _outputs(self, group: Group) -> list[str]:
        count = self._options.realizations
        return [output_name(name, realization, count) for name in group.files for realization in range(count)]

    def _earlier_receipts(self) -> dict[str, Receipt]:
        """The work of an interrupted or finished run of this very job, as far as its files bear it out."""
        claimed = {}
        for group in self.groups if self._finished else ():
            assert self._finished is not None
            inputs, outputs = self._finished["inputs"], self._finished["outputs"]
            claimed[group.files[0]] = Receipt(
                {name: inputs.get(name, "") for name in group.files},
                {name: outputs.get(name, "") for name in self._outputs(group)},
            )
        for line in self._journal.read_text().splitlines() if self._journal.exists() else ():
            try:
                receipt = Receipt(**json.loads(line))
            except (ValueError, TypeError):  # cut short by the interruption
                continue
            claimed[min(receipt.inputs)] = receipt
        return {first: receipt for first, receipt in claimed.items() if self._holds(receipt)}

    def _holds(self, receipt: Receipt) -> bool:
        def content(name: str) -> str | None:
            if self._sources[name].parent == self.job.source:
                return file_checksum(self._sources[name])
            return str(self._originals.files[name]["original"])

        return all(content(name) == then for name, then in receipt.inputs.items()) and all(
            (file_checksum(self.staging / name) or file_checksum(self.job.destination / name)) == then
            for name, then in receipt.outputs.items()
        )

    def seconds(self) -> float:
        """A guess at the remaining work on one core."""
        sample = self.to_do[:: max(1, len(self.to_do) // 20)]
        size = sum(self._sources[name].stat().st_size + 50_000 for group in sample for name in group.files)
        return size * len(self.to_do) / max(len(sample), 1) * self._options.realizations / _BYTES_PER_SECOND

    def batches(self) -> Iterator[Batch]:
        if not self.to_do:
            return
        field = self._sites.sample(self.seed, range(self._options.realizations))
        row_of = {name: row for row, name in enumerate(self._sites.stations.required_names())}
        size = math.ceil(_FILES_PER_BATCH / self._options.realizations / len(self.to_do[0].files))
        for start in range(0, len(self.to_do), size):
            tasks = [
                Task(
                    group,
                    tuple(self._sources[name].absolute() for name in group.files),
                    self._sites.stations.subset([row_of[station] for station in group.stations]),
                    field.of_stations([row_of[station] for station in group.stations]),
                )
                for group in self.to_do[start : start + size]
            ]
            yield Batch(tasks, self._options, self.staging.absolute(), self.job.stage is not None)

    def note(self, receipts: list[Receipt]) -> None:
        with self._journal.open("a") as journal:
            journal.write("".join(f"\n{json.dumps(asdict(receipt))}" for receipt in receipts))
        self.receipts |= {min(receipt.inputs): receipt for receipt in receipts}

    @property
    def outputs(self) -> dict[str, str]:
        return {name: content for receipt in self.receipts.values() for name, content in receipt.outputs.items()}

    def prepare(self, command: str) -> list[Move]:
        """Do all that can fail for lack of room, and return the renames that remain, the manifest's last."""
        job, outputs = self.job, self.outputs
        moves = [(self.staging / name, job.destination / name) for name in outputs if (self.staging / name).exists()]
        for name in outputs if job.copies else ():
            assert job.copies is not None
            found = file_checksum(job.copies / name)
            is_copy = self._originals.is_known(name, found) or found == file_checksum(job.destination / name)
            if found and found != outputs[name] and is_copy:
                made = self.staging / name if (self.staging / name).exists() else job.destination / name
                moves.append((job.copies / WORK_FOLDER / name, job.copies / name))
                stage(moves[-1][0], made.read_bytes())
        check_moves(moves, self._options.overwrite or job.stage is not None)
        inputs = {name: content for receipt in self.receipts.values() for name, content in receipt.inputs.items()}
        manifest = format_manifest(command, self._details(), inputs, outputs)
        for name, content in {**job.extras, job.manifest: manifest}.items():
            moves.append((job.home / WORK_FOLDER / Path(name).name, job.home / name))
            stage(moves[-1][0], content)
        if job.stage:
            place = {"stage": job.stage, "folder": job.destination, "copies": job.copies}
            self._originals.keep(place, self._sources, self.receipts.values())
        return moves

    def commit(self, moves: list[Move]) -> None:
        if self.to_do:  # an older manifest must not vouch for a mixture of old and new files
            (self.job.home / self.job.manifest).unlink(missing_ok=True)
        publish(moves)
        if self.job.stage and not self._options.keep_originals:
            self._originals.drop(self._sources)

    def _details(self) -> dict[str, Any]:
        sites = self._sites
        details = {
            "seed": self.seed,
            "model": {"name": sites.model.name, "sha256": sites.checksums["model"]},
            "options": self._settings,
            "factor": sites.factor,
            "stations": {"count": len(sites.stations), "sha256": sites.checksums["stations"]},
            "stage": self.job.stage,
            "job": self._identity,
        }
        return details if self.job.member is None else details | {"ensemble_seed": self._given_seed}
