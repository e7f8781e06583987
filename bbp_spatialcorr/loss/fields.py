"""The shaking of every event at every site: measured at stations, or estimated at buildings."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..calibration.durations import MEASURES as DURATIONS
from ..correlating.estimating import Events, estimated_fields
from ..correlating.placement import Placement, place
from ..correlating.sites import Sites
from ..ensemble.measuring import exhaust, measured
from ..errors import SpatialCorrError, counted, some, warn
from ..measures.selection import Selection
from ..numerics import Floats
from ..reporting import silenced
from .scenarios import SampledScenario
from .shaking import finite_fields, station_sites

Watcher = Callable[[Iterable[Floats]], Iterable[Floats]]  # is given the fields of each scenario, and passes them on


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
                    for ensemble in ensembles or scenario.by_simulation()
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
    if not selection.measures.isdisjoint(DURATIONS) and any(
        run.fit.durations is None for run in placement.runs.values()
    ):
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
