"""What an export consists of: the shaking of every event at every site, measured at stations or else estimated."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..calibration.durations import MEASURES as DURATIONS
from ..catalog import Simulation
from ..correlating.placement import Placement, place
from ..correlating.prediction import Prediction
from ..correlating.sites import Sites, sites_of
from ..ensemble import Ensemble, Event, Measurements
from ..ensemble.measuring import EventValues, exhaust, measured
from ..errors import Note, SpatialCorrError, counted, some, warn, warn_once_each
from ..execution.parallel import OncePerProcess, mapped
from ..fields.sampler import Sampler
from ..measures.selection import Selection
from ..numerics import Floats
from ..options import Options
from ..reporting import progress, silenced
from .scenarios import Catalogue, SampledScenario

Watcher = Callable[[Iterable[Floats]], Iterable[Floats]]  # is given the fields of each scenario, and passes them on
_VALUES_PER_TASK, _MOST_EVENTS_PER_TASK = 150_000, 500  # the former are sites times events
_SECONDS_EACH, _BYTES_PER_SITE = 6e-6, 8000  # of a site in one event; and of a worker's factor and draws
_SECONDS_PER_RECORD = 0.015


@dataclass(frozen=True, eq=False)
class Shaking:
    sites: Sites
    events: Sequence[Event]
    selection: Selection
    fields: Iterable[Floats]  # for each event, (site, column). They are computed as they are asked for
    options: Options
    is_drawn: bool  # by these options, as against exported as it was found
    records: Ensemble | None = None  # at the sites, if there are any
    catalogue: Catalogue | None = None  # the events again, if they were sampled by their rates

    @property
    def years(self) -> int | None:
        return self.catalogue.years if self.catalogue else None


def measured_shaking(ensemble: Ensemble, selection: Selection, keep: bool = False) -> tuple[Shaking, Measurements]:
    """The measurements fill as the fields pass, if they are to be kept."""
    sites = station_sites(ensemble)
    records = replace(ensemble, stations=sites.firsts).screened()
    result, events = measured(records, selection, keep)
    fields = finite_fields(events, result)
    return Shaking(sites, records.events, selection, fields, records.options, bool(records.correlator), records), result


def station_sites(ensemble: Ensemble) -> Sites:
    """A site for each place that has records. Loss tools take a gap for no shaking, so a gap is refused."""
    found = frozenset().union(*(simulation.found for simulation in ensemble.simulations))
    listed = ensemble.stations.named(name for name in ensemble.stations.row_of if name in found)
    sites = sites_of(listed)
    for simulation in ensemble.simulations:
        if gaps := sorted(sites.firsts.row_of.keys() - simulation.found):
            cause = f"simulation {simulation.name} has no seismogram for {some(gaps)}, and an export needs every site"
            raise SpatialCorrError(f"{cause} in every event. Take those stations off the list, or move that run away")
    if choices := [f"{first} is kept in place of {' and '.join(others)}" for first, *others in sites.names if others]:
        warn(f"stations at one place become one site: {some(choices)}. site_ids.csv lists them all")
    return sites


def finite_fields(events: Iterable[EventValues], result: Measurements) -> Iterator[Floats]:
    for event, _, values in events:
        if not np.isfinite(values).all():
            site, column = np.argwhere(~np.isfinite(values))[0]
            where = f"station {result.stations[site]} in event {event.name}"
            raise SpatialCorrError(f"{where} has no finite {result.columns[column]}. Check its seismogram")
        yield values


@dataclass(frozen=True, eq=False)
class Fields:
    """Everything has been checked and fitted, and no event has been drawn yet."""

    scenarios: Sequence[SampledScenario]
    sites: Sites
    placement: Placement | None = None  # if the measures are estimated

    def __call__(self, selection: Selection, watching: Watcher = iter) -> Iterator[Floats]:
        """(site, column) for each event."""
        if self.placement is None:
            for scenario in self.scenarios:
                ensembles = [scenario.ensemble] if min(scenario.counts) == max(scenario.counts) > 0 else None
                each = (
                    measured(replace(ensemble, stations=self.sites.firsts), selection, keep=False)
                    for ensemble in ensembles or by_simulation(scenario)
                )
                yield from watching(field for result, events in each for field in finite_fields(events, result))
            return
        events = [
            Events(simulation, simulation.seed(each.ensemble.seed or 0), each.ensemble.realizations[:count])
            for each in self.scenarios
            for simulation, count in zip(each.ensemble.simulations, each.counts, strict=True)
            if count
        ]
        with closing(estimated_fields(self.placement, events, selection)) as fields:
            for scenario in self.scenarios:
                yield from watching(itertools.islice(fields, sum(scenario.counts)))
            exhaust(fields)  # for its warnings


def by_simulation(scenario: SampledScenario) -> Iterator[Ensemble]:
    """An ensemble for each simulation that has any event."""
    ensemble = scenario.ensemble
    for simulation, count in zip(ensemble.simulations, scenario.counts, strict=True):
        if count:
            yield replace(ensemble, simulations=[simulation], realizations=ensemble.realizations[:count])


def common_stations(scenarios: Sequence[SampledScenario]) -> Sites:
    first, *others = (station_sites(scenario.ensemble) for scenario in scenarios)
    if any((other.positions, other.firsts.names) != (first.positions, first.firsts.names) for other in others):
        raise SpatialCorrError("the scenarios have different stations, and every event needs every site. Give --sites")
    return first


def at_stations(scenarios: Sequence[SampledScenario], sites: Sites) -> Fields:
    """Even a scenario that has no event is looked at, so that what is refused does not depend on the seed."""
    screened = []
    for scenario in scenarios:
        with silenced(len(scenarios) > 1):
            screened.append(replace(scenario, ensemble=scenario.ensemble.screened()))
    return Fields(screened, sites)


def at_sites(scenarios: Sequence[SampledScenario], sites: Sites, selection: Selection) -> Fields:
    placement = place([scenario.ensemble for scenario in scenarios], sites)
    _warn_of_merged_ground(placement.sites)
    lack_durations = any(run.fit.durations is None for run in placement.runs.values())
    if lack_durations and not selection.measures.isdisjoint(DURATIONS):
        cause = "durations at buildings need a calibration that draws them, such as --calibration self"
        raise SpatialCorrError(f"{cause}. Give that, or export at the stations, without --sites")
    return Fields(scenarios, placement.sites, placement)


def _warn_of_merged_ground(sites: Sites) -> None:
    own, taken = sites.entries.vs30_m_s, sites.firsts.vs30_m_s
    if own is None or taken is None:
        return
    differ = np.flatnonzero(np.isfinite(own) & ~np.isclose(own, taken[sites.site_of], rtol=0.01))
    if names := [sites.entries.required_names()[row] for row in differ]:
        cause = "buildings at one position become one site, with the first one's Vs30. That is not the Vs30 of"
        warn(f"{sites.entries.source}: {cause} {counted(len(names), 'building')}: {some(names)}")


class Events(NamedTuple):
    """Some realizations of one simulation."""

    simulation: Simulation
    seed: int  # its own
    realizations: Sequence[int]


def estimated_fields(
    placement: Placement, events: Sequence[Events], selection: Selection
) -> Generator[Floats, None, None]:
    """(site, column) for each event."""
    layout = placement.layout(every_entry=False)
    sampler = OncePerProcess(placement.sampler(vertical=False))
    places = len(layout.points_km)
    size = int(np.clip(_VALUES_PER_TASK // places, 1, _MOST_EVENTS_PER_TASK))

    def tasks() -> Iterator[_Task]:
        for simulation, seed, realizations in events:
            prediction = OncePerProcess(partial(Prediction, placement.runs[simulation], layout, selection))
            for start in range(0, len(realizations), size):
                yield _Task(sampler, prediction, seed, realizations[start : start + size])

    total = sum(len(each.realizations) for each in events)
    records = sum(len(each.simulation.found) for each in events)
    seconds = total * places * _SECONDS_EACH + records * (_SECONDS_PER_RECORD + 3 * selection.seconds)
    notes: dict[Note, None] = {}
    with mapped(_estimate, tasks(), placement.options, seconds, places * _BYTES_PER_SITE + 200e6) as outcomes:
        for block, own in progress(outcomes, total, "Estimating each event at the sites", lambda each: len(each[0])):
            notes |= dict.fromkeys(own)
            yield from block
    warn_once_each(notes)


@dataclass(frozen=True, eq=False)
class _Task:
    sampler: OncePerProcess[Sampler]
    prediction: OncePerProcess[Prediction]
    seed: int
    realizations: Sequence[int]


def _estimate(task: _Task) -> tuple[Floats, list[Note]]:
    """(event, site, column). Single precision hides the last-bit differences between BLAS builds."""
    prediction = task.prediction.value
    ln_values = prediction.ln_measures(task.sampler.value, task.seed, task.realizations)
    return np.exp(ln_values).astype(np.float32), prediction.notes
