"""Correlating folders of seismograms: what the command, the demo and the BBP step all call."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from ..catalog import Catalog, Run, Simulation, read_catalog
from ..catalog.names import ROTD_SUFFIXES
from ..errors import SpatialCorrError, error_at, some, warn
from ..execution.limits import check_disk, check_memory
from ..fields.draws import fresh_seed
from ..formats.text import PathLike
from ..options import Options, make_options
from ..reporting import log
from ..services.notes import warn_once_each
from ..services.sites import Sites
from ..storage.access import share
from ..storage.locks import WORK_FOLDER, workspace
from ..storage.manifest import MANIFEST_NAME
from ..storage.writing import check_present, delete, refuse_existing, refuse_inputs, write_files
from .commit import Commit
from .obsolete import obsolete_outputs, warn_of_stale
from .outputs import make_outputs
from .plan import Destination, Plan

_MEMORY_PER_OUTPUT = 1200  # bytes, for its name, checksum and place
_GROWTH = 1.25  # of a file, as it is printed with more digits


@dataclass(frozen=True)
class Result:
    """The seed that repeats a run, the seismograms that it wrote, and one manifest for each run folder."""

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
    catalog = read_catalog(stations, input_dir, chosen).checked(chosen)
    top = catalog.folder if output is None else Path(output)
    if not in_place and top.resolve() == catalog.folder.resolve():
        raise error_at(top, None, "is the input folder. Use --in-place, which keeps the originals")
    catalog.warn_of_shared_field(chosen)
    folders = {run: top / run.folder.relative_to(catalog.folder) for run in catalog.runs}
    destinations = {run: Destination(folder, folder, "files" if in_place else None) for run, folder in folders.items()}
    return correlate_runs(catalog, destinations, chosen, top, "apply")


def correlate_runs(
    catalog: Catalog, destinations: Mapping[Run, Destination], options: Options, top: Path, command: str
) -> Result:
    """Make every output of every run, and only then put any in place. `top` is held, and remembers a drawn seed."""
    in_place = any(destination.stage for destination in destinations.values())
    if options.realizations > 1 and in_place:
        raise SpatialCorrError("files rewritten in place hold one realization. For more, use apply with --output")
    _check_destinations(list(destinations.values()), top, options)
    sites = Sites(catalog.stations, options)
    sites.check_model_filters()
    _check_size(catalog, sites, options, top, in_place)
    with ExitStack() as stack:
        _hold(stack, top, list(destinations.values()))
        seed = _drawn_seed(top) if options.seed is None else options.seed
        plans = {
            simulation: [Plan(run, destinations[run], sites, options, simulation.seed(seed)) for run in simulation.runs]
            for simulation in catalog.simulations
        }
        make_outputs(list(plans.values()), sites, options)
        _put_in_place(plans, seed, top, command)
    all_plans = list(itertools.chain.from_iterable(plans.values()))
    _pass_on_notes(all_plans)
    outputs = [plan.destination.folder / name for plan in all_plans for name in sorted(plan.outputs)]
    files = [path for path in outputs if path.suffix not in ROTD_SUFFIXES]
    where = top if len(all_plans) > 1 else all_plans[0].destination.folder
    log.info("Wrote %d files to %s (seed %d, model %s)", len(files), where, seed, sites.model.name)
    if len(outputs) > len(files):
        log.info("Wrote %d of BBP's .rd50 and .rd100 files anew", len(outputs) - len(files))
    return Result(seed, files, [plan.destination.manifest_path for plan in all_plans])


def _check_destinations(destinations: Sequence[Destination], top: Path, options: Options) -> None:
    folders: dict[Path, Path] = {}
    for folder in (destination.folder for destination in destinations):
        if (first := folders.setdefault(folder.resolve(), folder)) != folder:
            raise error_at(
                folder, None, f"is the same folder as {first}, so it would be written twice. Remove the link"
            )
    if not destinations[0].stage and top.resolve() not in folders:
        refuse_existing([top / MANIFEST_NAME], options.overwrite)  # its seismograms would hide the new runs


def _check_size(catalog: Catalog, sites: Sites, options: Options, top: Path, in_place: bool) -> None:
    paths = [run.folder / name for run in catalog.runs for group in run.groups for name in group.files]
    sample = [path.stat().st_size for path in paths[:: max(1, len(paths) // 50)] if path.exists()]
    count = len(paths) * options.realizations
    what, advice = (
        f"{count:,} seismograms",
        "Ask for fewer --realizations, or use `measure --correlate`, which writes none",
    )
    # An interrupted or finished job has already taken some of its room.
    if sample and not (top / WORK_FOLDER).exists():
        growth = _GROWTH + in_place
        check_disk(count * growth * sum(sample) / len(sample), top, what, "Make room" if in_place else advice)
    check_memory(count * _MEMORY_PER_OUTPUT + sites.field_bytes * options.realizations, what, advice)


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


def _put_in_place(plans: Mapping[Simulation, list[Plan]], seed: int, top: Path, command: str) -> None:
    all_plans = list(itertools.chain.from_iterable(plans.values()))
    obsolete: dict[Path, list[Path]] = defaultdict(list)
    if not all_plans[0].destination.stage:
        if all_plans[0].options.overwrite:
            obsolete |= _obsolete_by_folder(all_plans, top)
        places = (plan.destination.folder / name for plan in all_plans for name in plan.outputs)
        inputs = (path for plan in all_plans for path in plan.sources.values())
        refuse_inputs(itertools.chain(places, *obsolete.values()), inputs)
    commits = [
        Commit(plan, command, seed if simulation.seed_key else None, obsolete.pop(plan.destination.folder, []))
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
    others = sorted(path.parent.name for path in top.glob(f"[0-9]*/{MANIFEST_NAME}") if path.parent not in obsolete)
    if others:
        warn(f"{top} also holds an earlier job's output for other simulations: {some(others)}. Delete it if unwanted")
    return obsolete


def _pass_on_notes(plans: Sequence[Plan]) -> None:
    results = [written for plan in plans for written in plan.written.values()]
    warn_once_each((written.first_file, text) for written in results for text in written.notes)
    stale = (
        plan.run.folder / name
        for plan in plans
        if plan.destination.stage == "files"
        for name in plan.run.other_names
        if not name.endswith(ROTD_SUFFIXES)
    )
    warn_of_stale(stale, "earlier", plans[0].options.vertical)
