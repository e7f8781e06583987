"""Each record of a folder in turn, as it is stored or perturbed in memory, in the order of `apply`'s output."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from ..catalog import Catalog, Simulation, refuse_correlated
from ..execution.parallel import mapped
from ..fields.sampler import Field, StationDraw
from ..options import Options
from ..reporting import progress
from ..services.notes import collecting_notes, note, warn_once_each
from ..services.records import preferred_file, read_motion, read_records, same_motions
from ..services.sites import Sites
from ..storage.manifest import output_name
from ..waveforms.motion import Motion
from ..waveforms.perturb import Perturber
from .corrections import corrections_for

Outcome = TypeVar("Outcome")

EVENTS_AT_ONCE = 16  # realizations that are drawn and held together, so that memory does not grow with their number
_KEPT_BYTES = 500e6  # of transformed records, kept from one such block to the next. Any others are read again
_SECONDS_TO_READ, _SECONDS_TO_PERTURB = 0.002, 0.003


class Event(NamedTuple):
    """One earthquake at all the stations: a simulation, or one realization of it."""

    name: str  # as in the table's first column
    simulation: str
    realization: int | None


@dataclass(frozen=True)
class Visit(Generic[Outcome]):
    """What was found at one station in some consecutive events."""

    events: list[Event]
    row: int  # in the station list
    outcomes: list[Outcome]


class _Transformed:
    """The record that `measure` would choose among a station's files, filtered as `apply` filters them."""

    def __init__(self, paths: Sequence[Path], field: Field, options: Options) -> None:
        """`field` is that at this station alone."""
        records = read_records(paths, options)
        for record in records:
            if not options.allow_double_counting:
                record.refuse_if_marked()
        chosen = records[paths.index(preferred_file(paths))]
        forms = next(forms for forms in same_motions(records) if chosen in forms)
        self._perturber = Perturber([form.motion for form in forms], field.model, options.filter_settings)
        self._perturber.filter_for(field.draw(0, 0).correction)
        self._motion, self._place = chosen.motion, forms.index(chosen)
        self.nbytes = (len(forms) + 4) * chosen.motion.values.nbytes
        for text in (*chosen.notes, *self._perturber.notes):
            note(chosen.path, text)

    def perturbed(self, draw: StationDraw) -> Motion:
        return Motion(self._perturber(draw)[self._place], self._motion.dt_s, self._motion.quantity)


@dataclass(frozen=True)
class _Task:
    events: list[Event]
    row: int
    paths: tuple[Path, ...]
    field: Field | None = None  # at this station, with a realization for each event
    transformed: _Transformed | None = None


def _visit(task: _Task, function: Callable[[Motion], Outcome], options: Options) -> Visit[Outcome]:
    if task.field is None:
        return Visit(task.events, task.row, [function(read_motion(task.paths, options))])
    record = task.transformed or _Transformed(task.paths, task.field, options)
    motions = (record.perturbed(task.field.draw(number, 0)) for number in range(len(task.events)))
    return Visit(task.events, task.row, [function(motion) for motion in motions])


class Motions:
    """The records of a catalog. With a `seed` they are perturbed, and without one they are taken as they are."""

    def __init__(self, catalog: Catalog, options: Options, seed: int | None) -> None:
        self.catalog, self.options, self.seed = catalog, options, seed
        self.event_count = len(catalog.simulations) * options.realizations
        self.events_at_once = min(options.realizations, EVENTS_AT_ONCE)
        self.sites = None
        if seed is not None:
            self.sites = Sites(catalog.stations, options)
            self.sites.check_model_filters()
            for run in catalog.runs:
                refuse_correlated(run, options)

    def events(self) -> Iterator[Event]:
        for simulation in self.catalog.simulations:
            for realization in range(self.options.realizations):
                yield self._event(simulation, realization)

    def _event(self, simulation: Simulation, realization: int) -> Event:
        if self.seed is None:
            return Event(simulation.name, simulation.source, simulation.realization)
        folder = output_name("", realization, self.options.realizations)
        name = f"{simulation.seed_key or ''}/{folder}".strip("/") or simulation.name
        return Event(name, simulation.name, realization)

    def visit(
        self, function: Callable[[Motion], Outcome], rows: Sequence[int], seconds_each: float
    ) -> Iterator[Visit[Outcome]]:
        """`function` of each record at these rows of the station list: block by block of events, then by station."""
        options, count = self.options, self.event_count * len(rows)
        if self.sites is None or self.seed is None:
            tasks, seconds = self._stored(rows), count * (seconds_each + _SECONDS_TO_READ)
        else:
            tasks, seconds = self._perturbed(rows, self.sites, self.seed), count * (seconds_each + _SECONDS_TO_PERTURB)
        blocks = len(self.catalog.simulations) * len(range(0, options.realizations, EVENTS_AT_ONCE))
        with mapped(partial(_visit, function=function, options=options), tasks, options, seconds) as visits:
            yield from progress(visits, blocks * len(rows), "Records" if self.events_at_once == 1 else "Batches")

    def _files(self, simulation: Simulation, rows: Sequence[int]) -> dict[int, tuple[Path, ...]]:
        names, files = self.catalog.stations.required_names(), simulation.files()
        return {row: files[names[row]] for row in rows if names[row] in files}

    def _stored(self, rows: Sequence[int]) -> Iterator[_Task]:
        for simulation in self.catalog.simulations:
            for row, paths in self._files(simulation, rows).items():
                yield _Task([self._event(simulation, 0)], row, paths)

    def _perturbed(self, rows: Sequence[int], sites: Sites, seed: int) -> Iterator[_Task]:
        options, simulations = self.options, self.catalog.simulations
        loaders = [
            {station: partial(read_motion, paths, options) for station, paths in simulation.files().items()}
            for simulation in simulations
        ]
        all_corrections = corrections_for(sites, loaders, options, runs=self.catalog.runs)
        notes = []
        for simulation, corrections in zip(simulations, all_corrections, strict=True):
            files = self._files(simulation, rows)
            kept: dict[int, _Transformed] = {}
            for start in range(0, options.realizations, EVENTS_AT_ONCE):
                block = range(options.realizations)[start : start + EVENTS_AT_ONCE]
                events = [self._event(simulation, realization) for realization in block]
                field = sites.sample(simulation.seed(seed), block, corrections)
                if start == 0 and options.realizations > EVENTS_AT_ONCE:
                    with collecting_notes() as its_notes:
                        kept = self._transformed(files, field)
                    notes += its_notes
                for row, paths in files.items():
                    yield _Task(events, row, paths, field.of_stations([row]), kept.get(row))
        warn_once_each(notes)

    def _transformed(self, files: dict[int, tuple[Path, ...]], field: Field) -> dict[int, _Transformed]:
        kept, room = {}, _KEPT_BYTES
        for row, paths in files.items():
            if room > 0:
                kept[row] = _Transformed(paths, field.of_stations([row]), self.options)
                room -= kept[row].nbytes
        return kept
