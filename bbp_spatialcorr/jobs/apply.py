"""Correlating folders of seismograms: what the command, the demo and the BBP step all call."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from ..catalog.discover import simulation_folders
from ..catalog.originals import Receipt
from ..errors import SpatialCorrError, error_at, warn
from ..fields.draws import fresh_seed
from ..formats.stations import Stations
from ..options import Options, make_options
from ..reporting import log, progress
from ..services.parallel import mapped
from ..services.sites import Sites, as_stations
from ..services.writing import WORK_FOLDER, workspace, write_files
from .plan import Job, Plan
from .render import render

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Result:
    """The seed that repeats a run, the seismograms that it wrote, and one manifest for each simulation."""

    seed: int
    files: list[Path]
    manifests: list[Path]


def apply(
    stations: object,
    input_dir: PathLike,
    output: PathLike | None = None,
    *,
    in_place: bool = False,
    config: PathLike | None = None,
    **options: object,
) -> Result:
    """Add spatial correlation to the seismograms in a folder.

    Parameters
    ----------
    stations
        The path of a station list or of StationXML, or an ObsPy Inventory.
    input_dir
        A folder of BBP, miniSEED or SAC files, or BBP's `outdata` with one folder for each simulation id.
    output, in_place
        Give one: the folder to write to, or True to rewrite the inputs and keep their originals.
    config, **options
        A YAML file of options, and options that override it. See docs/options.md.
    """
    chosen = make_options(config, **options)
    if in_place == (output is not None):
        raise SpatialCorrError("give either an output folder or in_place (--output DIR or --in-place)")
    if chosen.target != "auto":
        warn("target is for the BBP step. apply takes every seismogram of each listed station")
    listed, source = as_stations(stations), Path(input_dir)
    top = source if output is None else Path(output)
    if not in_place and top.resolve() == source.resolve():
        raise error_at(top, None, "is the input folder. Use --in-place, which keeps the originals")
    stage = "files" if in_place else None
    members = simulation_folders(source, set(listed.required_names()))
    jobs = [Job(folder, top / folder.name, top / folder.name, stage, folder.name) for folder in members]
    return run_jobs(jobs or [Job(source, top, top, stage)], listed, chosen, top, "apply")


def run_jobs(jobs: Sequence[Job], stations: Stations, options: Options, top: Path, command: str) -> Result:
    """Make every output of every job, and only then put any in place. `top` remembers a drawn seed."""
    if options.realizations > 1 and jobs[0].stage:
        raise SpatialCorrError("files rewritten in place hold one realization. For more, use apply with --output")
    sites = Sites(stations, options)
    sites.check_model_filters()
    folders = [top, *(folder for job in jobs for folder in (job.home, job.destination, job.copies) if folder)]
    _allow_open_files(len(jobs))
    with ExitStack() as stack:
        for folder in {folder.resolve(): folder for folder in folders}.values():
            stack.enter_context(workspace(folder))
        seed = _drawn_seed(top) if options.seed is None else options.seed
        plans = [Plan(job, sites, options, seed) for job in jobs]
        _make_outputs(plans, options)
        prepared = [plan.prepare(command) for plan in plans]
        for plan, moves in zip(plans, prepared, strict=True):
            plan.commit(moves)
    _pass_on_notes([receipt for plan in plans for receipt in plan.receipts.values()])
    files = [plan.job.destination / name for plan in plans for name in sorted(plan.outputs)]
    where = top if len(jobs) > 1 else jobs[0].destination
    log.info(
        "Wrote %d files to %s (seed %d, model %s, %s factor)", len(files), where, seed, sites.model.name, sites.factor
    )
    return Result(seed, files, [job.home / job.manifest for job in jobs])


def _drawn_seed(top: Path) -> int:
    """A new seed, or the one that an interrupted run drew."""
    memory = top / WORK_FOLDER / "seed"
    if not memory.exists():
        write_files({memory: b"%d\n" % fresh_seed()}, overwrite=True)
    seed = int(memory.read_text())
    log.info("No seed was given, so one was drawn: --seed %d repeats this run", seed)
    return seed


def _make_outputs(plans: Sequence[Plan], options: Options) -> None:
    total, remaining = sum(len(plan.groups) for plan in plans), sum(len(plan.to_do) for plan in plans)
    if remaining < total:
        log.info("%d of %d stations are already done", total - remaining, total)
    if not remaining:
        return
    by_staging = {plan.staging.absolute(): plan for plan in plans}
    batches = (batch for plan in plans for batch in plan.batches())
    with mapped(render, batches, options, sum(plan.seconds() for plan in plans)) as outcomes:

        def noted() -> Iterator[Receipt]:
            for staging, receipts in outcomes:
                by_staging[staging].note(receipts)
                yield from receipts

        for _ in progress(noted(), remaining, "Stations"):
            pass


def _pass_on_notes(receipts: Sequence[Receipt]) -> None:
    files_by_note = defaultdict(list)
    for receipt in receipts:
        for note in dict.fromkeys(receipt.notes):
            files_by_note[note].append(min(receipt.inputs))
    for note, files in files_by_note.items():
        warn(f"{files[0]}{f' and {len(files) - 1} more' if len(files) > 1 else ''}: {note}")


def _allow_open_files(locks: int) -> None:
    """Each simulation's folder stays locked to the end, and the usual limit is 1,024 open files."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 < soft < locks + 512:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (locks + 512, hard))
