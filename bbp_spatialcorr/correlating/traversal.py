"""Taking a piece of work to every record, as it is or correlated, in this process or on workers."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ..calibration.ground_motion import GroundMotion
from ..calibration.survey import RecordSummary
from ..catalog import Simulation
from ..containers import BbpRecords, Container, Records
from ..containers.at2_files import At2Records
from ..containers.waveforms import WaveformRecords
from ..errors import Note, warn_once_each
from ..execution.parallel import mapped
from ..options import Options
from ..reporting import progress
from .correctors import Corrector, Fit, Summaries
from .correlator import Correlator
from .realizations import Draws, Realizations

Work = Callable[[Realizations], Any]

_RECORDS_PER_BATCH, _SECONDS_PER_BATCH = 48, 0.25
_SECONDS_TO_READ = 0.001
_MEMORY_PER_BYTE = 8  # of a container's size, while its records are read and filtered
_MOST_BYTES_KEPT = 200e6  # by their containers' size: records kept from one block of realizations to the next
_MOST_BYTES_HELD, _MOST_STATIONS_HELD, _MOST_SECONDS_HELD = 100e6, 500, 3.0  # of a simulation that is one task


@dataclass(frozen=True, eq=False)
class Assignment:
    """What is to be done in one simulation."""

    simulation: Simulation
    stations: Collection[str]  # the containers that hold any of these are worked on
    work_on: Callable[[Container], Work]  # what it gives may go to a worker
    seed: int = 0  # the simulation's own
    blocks: Sequence[Sequence[int]] = ((0,),)  # realizations. Those of one block are drawn and held together
    fit: GroundMotion | None = None  # if it has been fitted already

    def containers(self) -> list[Container]:
        return [each for each in self.simulation.containers() if any(name in self.stations for name in each.stations)]

    @property
    def records(self) -> int:
        return len(self.stations) * sum(map(len, self.blocks))


@dataclass(frozen=True, eq=False)
class Done:
    """The outcomes for some containers of one assignment, in one block of realizations."""

    assignment: int  # its place among the assignments
    block: Sequence[int]
    stations: list[tuple[str, ...]]  # of each container
    outcomes: list[Any]
    notes: list[Note]
    fit: GroundMotion | None = None


@dataclass(frozen=True)
class Traversal:
    """Without a `correlator`, the records are taken as they are."""

    correlator: Correlator | None
    options: Options
    seconds_each: float  # a guess at the work on one record in one realization
    label: str  # for the progress, in a user's words
    every_form: bool = True  # see Container.read

    def __call__(self, assignments: Sequence[Assignment], with_warnings: bool = True) -> Iterator[Done]:
        """Simulation by simulation, block by block, and then container by container."""
        corrector = self.correlator.corrector if self.correlator else None
        if not assignments:
            return
        # A calibration needs all of a simulation's records before it can filter any. A worker that can hold them
        # reads them once. Otherwise they are read twice, first for their amplitudes alone.
        are_held = corrector is not None and all(map(self._can_be_held, assignments))
        if corrector and not are_held and not all(assignment.fit for assignment in assignments):
            found = fits_of([each.simulation for each in assignments], corrector, self.options)
            assignments = [replace(each, fit=own) for each, own in zip(assignments, found, strict=True)]
        batches = self._held_batches(assignments) if are_held else self._batches(assignments)
        largest = max((each.size for each in assignments[0].containers()[:20]), default=0)
        task_bytes = largest * (_MEMORY_PER_BYTE + (len(assignments[0].stations) if are_held else 0))
        total = sum(assignment.records for assignment in assignments)
        notes: list[Note] = []
        fits = []
        with mapped(_carry_out, batches, self.options, total * self.seconds_each, task_bytes) as results:
            for done in progress(results, total, self.label, _records_in):
                notes += done.notes
                if done.fit:
                    fits.append(done.fit)
                yield replace(done, fit=done.fit or assignments[done.assignment].fit)
        if corrector and are_held:
            corrector.warn_of(fits)
        if with_warnings:
            warn_once_each(notes)

    def _can_be_held(self, assignment: Assignment) -> bool:
        assert self.correlator is not None
        is_whole = len(assignment.blocks) == 1 and len(assignment.stations) == len(assignment.simulation.found)
        is_quick = assignment.records * self.seconds_each <= _MOST_SECONDS_HELD
        if assignment.fit or not is_whole or not is_quick or len(self.correlator.full) > _MOST_STATIONS_HELD:
            return False
        return sum(container.size for container in assignment.containers()) <= _MOST_BYTES_HELD

    def _held_batches(self, assignments: Sequence[Assignment]) -> Iterator[_Batch]:
        correlator = self.correlator
        assert correlator is not None
        for at, assignment in enumerate(assignments):
            works = [(container, assignment.work_on(container)) for container in assignment.containers()]
            whole = _Whole(correlator, correlator.fit_for(assignment.simulation), assignment.seed)
            yield _Batch(at, assignment.blocks[0], works, self.options, self.every_form, whole)

    def _batches(self, assignments: Sequence[Assignment]) -> Iterator[_Batch]:
        records = min(_RECORDS_PER_BATCH, _SECONDS_PER_BATCH / self.seconds_each)
        for at, assignment in enumerate(assignments):
            containers = assignment.containers()
            kept = _Kept(_MOST_BYTES_KEPT if len(assignment.blocks) > 1 else 0)
            for block in assignment.blocks:
                draws = self.correlator and self.correlator.draws(assignment.seed, block, assignment.fit)
                size = math.ceil(records / len(block) / len(containers[0].stations)) if containers else 1
                for start in range(0, len(containers), size):
                    part = containers[start : start + size]
                    works = [(container, assignment.work_on(container)) for container in part]
                    own = draws.at([name for container in part for name in container.stations]) if draws else None
                    yield _Batch(at, block, works, self.options, self.every_form, own, kept)


def fits_of(
    simulations: Sequence[Simulation], corrector: Corrector, options: Options, only: frozenset[str] | None = None
) -> list[GroundMotion]:
    """Each simulation's model, from one reading of all its records, or of those at `only` these stations."""

    def survey_of(container: Container) -> Work:
        names = [name for name in container.stations if only is None or name in only]
        return partial(_survey, corrector.summarize, names, options)

    fitters = [corrector.fit_for(simulation) for simulation in simulations]
    surveys = [Assignment(each, each.found & (only or each.found), survey_of) for each in simulations]
    traversal = Traversal(None, options, _SECONDS_TO_READ, "Surveying the seismograms", every_form=False)
    fits = []
    for at, results in itertools.groupby(traversal(surveys, with_warnings=False), lambda done: done.assignment):
        summaries = {name: each for done in results for found in done.outcomes for name, each in found.items()}
        fits.append(fitters[at](summaries))
    if fits:
        corrector.warn_of(fits)
    return fits


class _Kept:
    """Transformed records that wait for the next block. They never travel, so a worker reads its records again."""

    def __init__(self, free_bytes: float = 0) -> None:
        self.free_bytes = free_bytes
        self.by_stations: dict[tuple[str, ...], Realizations] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Kept, ()

    def offer(self, container: Container, realizations: Realizations) -> None:
        if self.free_bytes > 0:
            if isinstance(realizations.original, BbpRecords):
                realizations.original = realizations.original.without_text()
            self.by_stations[container.stations] = realizations
            self.free_bytes -= container.size


@dataclass(frozen=True, eq=False)
class _Whole:
    """Stands in for the draws of a batch that is a whole simulation, whose model the worker fits itself."""

    correlator: Correlator
    fit: Fit
    seed: int


@dataclass(frozen=True, eq=False)
class _Batch:
    assignment: int
    block: Sequence[int]
    works: list[tuple[Container, Work]]
    options: Options
    every_form: bool
    draws: Draws | _Whole | None
    kept: _Kept = _Kept()  # noqa: RUF009 (it keeps nothing, so it never changes)


def _carry_out(batch: _Batch) -> Done:
    options, draws, fit = batch.options, batch.draws, None
    held: dict[tuple[str, ...], Records] = {}
    if isinstance(draws, _Whole):
        corrector = draws.correlator.corrector
        assert corrector is not None
        held = {container.stations: container.read(options, batch.every_form) for container, _ in batch.works}
        fit = draws.fit({name: corrector.summarize(held[names], name) for names in held for name in names})
        draws = draws.correlator.draws(draws.seed, batch.block, fit)

    done = Done(batch.assignment, batch.block, [container.stations for container, _ in batch.works], [], [], fit)
    for container, work in batch.works:
        if realizations := batch.kept.by_stations.get(container.stations):
            realizations.draws = draws
        else:
            records = held.pop(container.stations, None) or container.read(options, batch.every_form)
            if draws and not options.allow_double_counting:
                records.refuse_if_marked()
            realizations = Realizations(records, draws)
            batch.kept.offer(container, realizations)
        done.outcomes.append(work(realizations))
        done.notes.extend(realizations.notes)
    return done


def _records_in(done: Done) -> int:
    return len(done.block) * sum(map(len, done.stations))


def _survey(
    summarize: Callable[[Records, str], RecordSummary], stations: Sequence[str], options: Options, at: Realizations
) -> Summaries:
    """Sites get north and east, whatever the azimuths of a station's own AT2 files."""
    records = at.original
    if options.is_placed and not options.allow_double_counting:
        records.refuse_if_marked()
    if options.sites is not None and isinstance(records, At2Records):
        records = WaveformRecords({name: records.waveform(name) for name in stations}, records.source)
    return {station: summarize(records, station) for station in stations}
