"""Writing an ensemble: every output of every run is made, and only then is any put in place."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..calibration.ground_motion import GroundMotion
from ..catalog import Run, Simulation
from ..catalog.names import ROTD_SUFFIXES
from ..catalog.obsolete import obsolete_outputs, warn_of_stale
from ..containers import Container
from ..correlating.correctors import correction_checksum
from ..correlating.guards import warn_of_separate_fields
from ..correlating.realizations import Realizations
from ..correlating.traversal import Assignment, Traversal, Work, fits_of
from ..errors import SpatialCorrError, counted, error_at, os_errors_explained, some, warn, warn_once_each
from ..execution.limits import check_disk, check_memory, size_in_words
from ..fields.draws import fresh_seed
from ..reporting import brief, log
from ..storage.folders import WORK_FOLDER, share, workspace
from ..storage.manifest import MANIFEST_NAME, read_manifest
from ..storage.writing import check_present, delete, refuse_existing, refuse_inputs, write_files
from .commit import Commit
from .converting import ConvertingPlan
from .plan import Destination, Job, Plan
from .render import Render

_MEMORY_PER_OUTPUT = 1200  # bytes, for its name, checksum and place
_GROWTH = 1.25  # of a file, as it is printed with more digits


@brief
@dataclass(frozen=True)
class Result:
    """The seed that repeats a run, the seismograms that it wrote, and one manifest for each run folder."""

    seed: int | None
    files: list[Path]
    manifests: list[Path]
    stations: Path | None = None  # the list of the sites, if the seismograms were made for some


@os_errors_explained()
def write_simulations(
    simulations: Sequence[Simulation],
    source: Path | None,
    output: Path | None,
    job: Job,
    kind: type[Plan] | None = None,
) -> Result:
    """To a folder that is laid out as `source` is, or with no `output` in place. See `write_runs`."""
    if job.conversion and output is None:
        raise SpatialCorrError("netCDF files, and files in another format, cannot be written in place. Use --output")
    top = output or source
    assert top is not None
    if output and source and output.resolve() == source.resolve():
        raise error_at(top, None, "is the input folder. Use --in-place, which keeps the originals")

    def destination(simulation: Simulation, run: Run | None) -> Destination:
        folder = top / (run.folder.relative_to(source) if run and source else simulation.seed_key or "")
        return Destination(folder, folder, None if output else "files")

    return write_runs(simulations, job, top, destination, kind)


def write_runs(
    simulations: Sequence[Simulation],
    job: Job,
    top: Path,
    destination_of: Callable[[Simulation, Run | None], Destination],
    kind: type[Plan] | None = None,
) -> Result:
    """`top` is held meanwhile. If the options have no seed, it remembers the one that is drawn, for a resumed job."""
    options, correlator = job.options, job.correlator
    pieces = [
        (simulation, run, destination_of(simulation, run))
        for simulation in simulations
        for run in simulation.runs or (None,)
    ]
    destinations = [destination for _, _, destination in pieces]
    in_place = destinations[0].stage is not None
    if options.realizations > 1 and in_place:
        raise SpatialCorrError("files rewritten in place hold one realization. For more, use apply with --output")
    _check_destinations(destinations, top, options.overwrite)
    _check_size(simulations, job, top, in_place)
    with ExitStack() as stack:
        _hold(stack, top, destinations)
        seed = options.seed
        if correlator and seed is None:
            seed = _drawn_seed(top)
            warn_of_separate_fields(correlator, simulations, "drawn anew")
        plans: dict[Simulation, list[Plan]] = defaultdict(list)
        kind = kind or (ConvertingPlan if job.conversion else Plan)
        for simulation, run, destination in pieces:
            if run and run.found.isdisjoint(job.stations.row_of):
                continue
            records = run or simulation.containers()
            plans[simulation].append(kind(job, records, destination, simulation.seed(seed or 0), simulation.name))
        calibrations = make_outputs(job, plans)
        details: dict[Simulation, dict[str, Any]] = {simulation: {} for simulation in plans}
        for simulation in plans:
            if simulation in calibrations:
                details[simulation]["calibration"] = calibrations[simulation]
            if correlator and simulation.seed_key:
                details[simulation]["ensemble_seed"] = seed
        _put_in_place(plans, details, top)

    all_plans = list(itertools.chain.from_iterable(plans.values()))
    _pass_on_notes(all_plans)
    outputs = [plan.destination.folder / name for plan in all_plans for name in sorted(plan.outputs)]
    files = [path for path in outputs if path.suffix not in ROTD_SUFFIXES]
    where = top if len(all_plans) > 1 else all_plans[0].destination.folder
    how = f"seed {seed}, {correlator.method}" if correlator else "as they were"
    log.info("Wrote %s to %s (%s)", counted(len(files), "file"), where, how)
    if len(outputs) > len(files):
        log.info("Wrote %d of BBP's .rd50 and .rd100 files anew", len(outputs) - len(files))
    return Result(seed, files, [plan.destination.manifest_path for plan in all_plans])


def _check_destinations(destinations: Sequence[Destination], top: Path, overwrite: bool) -> None:
    folders: dict[Path, Path] = {}
    for folder in (destination.folder for destination in destinations):
        if (first := folders.setdefault(folder.resolve(), folder)) != folder:
            raise error_at(
                folder, None, f"is the same folder as {first}, so it would be written twice. Remove the link"
            )
    if not destinations[0].stage and top.resolve() not in folders:
        refuse_existing([top / MANIFEST_NAME], overwrite)  # its seismograms would hide the new runs
    elif not (destinations[0].stage or overwrite) and any(top.glob(f"*[0-9]*/{MANIFEST_NAME}")):
        warn(f"{top} holds an earlier job's runs, which these seismograms will hide. Move one of the two away")


def _check_size(simulations: Sequence[Simulation], job: Job, top: Path, in_place: bool) -> None:
    first, count = simulations[0].containers(), len(job.realizations)
    sample = first[:: max(1, len(first) // 50)]
    records = count * sum(len(simulation.found.intersection(job.stations.row_of)) for simulation in simulations)
    scale = records / sum(len(container.stations) for container in sample)
    files = round(scale * sum(len(container.file_names) for container in sample))
    what = f"{files:,} seismograms"
    advice = "Ask for fewer --realizations, or use `measure --correlate`, which writes none"
    # An interrupted or finished job has already taken some of its space.
    if not (top / WORK_FOLDER).exists():
        growth = (_GROWTH + in_place) / (5 if job.conversion == "netcdf" else 1)
        size = scale * growth * sum(container.size for container in sample)
        check_disk(size, top, what, "Make room" if in_place else advice)
        if job.options.sites is not None:
            log.info("The %s will take about %s of disk", what, size_in_words(size))
    field_bytes = job.correlator.field_bytes if job.correlator else 0
    check_memory(files * _MEMORY_PER_OUTPUT + field_bytes * count, what, advice)


def _hold(stack: ExitStack, top: Path, destinations: Sequence[Destination]) -> None:
    stack.enter_context(workspace(top, [destination.run_folder for destination in destinations]))
    for destination in destinations:  # the BBP step also writes to tmpdata
        for folder in {destination.folder, destination.copies} - {destination.run_folder}:
            if folder:
                stack.enter_context(workspace(folder))


def _drawn_seed(top: Path) -> int:
    """A new seed, or the one that an interrupted job drew."""
    memory = top / WORK_FOLDER / "seed"
    if not memory.exists():
        write_files({memory: b"%d\n" % fresh_seed()}, overwrite=True)
        share(memory)
    seed = int(memory.read_text())
    log.info("No seed was given, so one was drawn: --seed %d repeats this run", seed)
    return seed


def _put_in_place(
    plans: Mapping[Simulation, list[Plan]], details: Mapping[Simulation, dict[str, Any]], top: Path
) -> None:
    all_plans = list(itertools.chain.from_iterable(plans.values()))
    obsolete: dict[Path, list[Path]] = defaultdict(list)
    if not all_plans[0].destination.stage:
        if all_plans[0].job.options.overwrite:
            obsolete |= _obsolete_by_folder(all_plans, top)
        places = (plan.destination.folder / name for plan in all_plans for name in plan.outputs)
        inputs = itertools.chain(all_plans[0].job.inputs, *(plan.sources.values() for plan in all_plans))
        refuse_inputs(itertools.chain(places, *obsolete.values()), inputs)
    commits = [
        Commit(plan, details[simulation], obsolete.pop(plan.destination.folder, []))
        for simulation, pieces in plans.items()
        for plan in pieces
    ]
    check_present(move for commit in commits for move in commit.moves)
    for folder, paths in obsolete.items():
        delete(paths, folder)
    for commit in commits:
        commit.carry_out()


def _obsolete_by_folder(plans: Sequence[Plan], top: Path) -> dict[Path, list[Path]]:
    """The outputs of an earlier job that this one does not replace, and that would pass for part of its result."""
    obsolete = {plan.destination.folder: obsolete_outputs(plan.destination.folder, plan.outputs) for plan in plans}
    if top not in obsolete:
        names = {str((plan.destination.folder / name).relative_to(top)) for plan in plans for name in plan.outputs}
        if paths := obsolete_outputs(top, names):
            obsolete[top] = [*paths, top / MANIFEST_NAME]
    # These may be the only correlated copies of other simulations, so they are not ours to delete.
    others = sorted(path.parent.name for path in top.glob(f"*[0-9]*/{MANIFEST_NAME}") if path.parent not in obsolete)
    if others:
        warn(f"{top} also holds an earlier job's output for other simulations: {some(others)}. Delete it if unwanted")
    return obsolete


def _pass_on_notes(plans: Sequence[Plan]) -> None:
    warn_once_each((name, text) for plan in plans for text, names in plan.warnings().items() for name in names)
    rewritten = [plan.run for plan in plans if plan.run and plan.destination.stage == "files"]
    stale = (run.folder / name for run in rewritten for name in run.other_names if not name.endswith(ROTD_SUFFIXES))
    if rewritten:
        warn_of_stale(stale, "earlier", plans[0].job.options.vertical)


def make_outputs(job: Job, plans: Mapping[Simulation, Sequence[Plan]]) -> dict[Simulation, dict[str, Any]]:
    """Each simulation has a plan for each of its pieces. Returns what the manifests are to say of the calibration."""
    corrector = job.correlator.corrector if job.correlator else None
    all_plans = [plan for pieces in plans.values() for plan in pieces]
    fits: dict[Simulation, GroundMotion | None] = {each: job.fits.get(each) for each in plans if job.fits}
    if (corrector or job.fits) and any(plan.receipts for plan in all_plans):
        fits = _fits_of_resumed(job, plans)

    total, remaining = sum(len(plan.groups) for plan in all_plans), sum(len(plan.to_do) for plan in all_plans)
    if remaining < total:
        log.info("%d of %d %s are already done", total - remaining, total, all_plans[0].UNITS)
    unfinished = [simulation for simulation, pieces in plans.items() if any(plan.to_do for plan in pieces)]
    assignments = [_assignment(job, each, plans[each], fits.get(each)) for each in unfinished]
    seconds_each = sum(plan.seconds() for plan in all_plans) / max(sum(each.records for each in assignments), 1)
    label = "Correlating seismograms" if job.correlator else "Writing seismograms"
    for done in Traversal(job.correlator, job.options, seconds_each, label)(assignments, with_warnings=False):
        simulation = unfinished[done.assignment]
        fits[simulation] = done.fit
        for plan in plans[simulation]:
            pairs = zip(done.stations, done.outcomes, strict=True)
            if own := [outcome for names, outcome in pairs if not plan.stations.isdisjoint(names)]:
                plan.take(done, own)
    if corrector is None:
        return {}
    about = {"name": Path(corrector.name).name, "sha256": corrector.checksum}
    return {
        simulation: {**about, "correction": correction_checksum(fit), **fit.learned}
        if fit
        else _as_before(plans[simulation], about)
        for simulation, fit in fits.items()
    }


def _assignment(job: Job, simulation: Simulation, pieces: Sequence[Plan], fit: GroundMotion | None) -> Assignment:
    def render(container: Container) -> Work:
        return next(plan for plan in pieces if not plan.stations.isdisjoint(container.stations)).render(container)

    remaining = [plan.remaining() for plan in pieces]
    stations = {name for names, _ in remaining for name in names}
    wanted = {number for names, numbers in remaining if names for number in numbers}
    blocks = pieces[0].blocks([number for number in job.realizations if number in wanted])
    return Assignment(_at_sources(simulation, pieces), stations, render, pieces[0].seed, blocks, fit)


def _at_sources(simulation: Simulation, pieces: Sequence[Plan]) -> Simulation:
    """The simulation with its records where the plans read them, which may be among the kept originals."""
    return replace(simulation, held=[container for plan in pieces for container in plan.containers])


def _fits_of_resumed(job: Job, plans: Mapping[Simulation, Sequence[Plan]]) -> dict[Simulation, GroundMotion | None]:
    """A calibrated output depends on every record of its simulation, so work is kept only if its correction stands.

    A finished simulation whose originals were not kept cannot be looked at again, and is taken on trust.
    """
    checked = [
        simulation
        for simulation, pieces in plans.items()
        if any(plan.to_do for plan in pieces) or all(path.exists() for plan in pieces for path in plan.sources.values())
    ]
    if job.fits:
        found = [job.fits[simulation] for simulation in checked]
    else:
        assert job.correlator is not None and job.correlator.corrector is not None
        found = fits_of([_at_sources(each, plans[each]) for each in checked], job.correlator.corrector, job.options)
    fits: dict[Simulation, GroundMotion | None] = dict.fromkeys(plans)
    for simulation, fit in zip(checked, found, strict=True):
        fits[simulation], digest = fit, correction_checksum(fit)
        for plan in plans[simulation]:
            stands = {digest, None} if _bears_out_unnoted(plan, fit) else {digest}
            plan.redo([receipt for receipt in plan.receipts.values() if receipt.correction not in stands])
    return fits


def _bears_out_unnoted(plan: Plan, fit: GroundMotion) -> bool:
    """Work of release 0.2 does not name its correction. It stands if its first and last outputs come out the same."""
    unnoted = [name for name, receipt in plan.receipts.items() if receipt.correction is None]
    job = plan.job
    assert job.correlator is not None
    for container in (each for each in plan.containers if each.file_names[0] in unnoted[:1] + unnoted[-1:]):
        draws = job.correlator.draws(plan.seed, job.realizations[:1], fit)
        render = Render(container.file_names[0], None, job.options.realizations)
        again = render(Realizations(container.read(job.options), draws))
        if not again.outputs.items() <= plan.receipts[again.first_file].outputs.items():
            return False
    return True


def _as_before(pieces: Sequence[Plan], about: dict[str, Any]) -> dict[str, Any]:
    manifest = read_manifest(pieces[0].destination.manifest_path) or {}
    return dict(manifest.get("calibration", about))
