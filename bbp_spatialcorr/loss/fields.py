"""The shaking of every event at every site: measured at stations, or estimated at buildings."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ..calibration.durations import MEASURES as DURATIONS
from ..correlating.estimating import Events, estimated_fields
from ..correlating.sites import Sites, check_reach, grounds_of, located, site_term_notes
from ..ensemble.measuring import exhaust, measured
from ..ensemble.screening import screened
from ..errors import SpatialCorrError, counted, some, warn
from ..measures.selection import Selection
from ..numerics import Floats
from ..reporting import log, silenced
from .scenarios import SampledScenario
from .shaking import finite_fields, station_sites

Watcher = Callable[[Iterable[Floats]], Iterable[Floats]]  # is given the fields of each scenario, and passes them on


@dataclass(frozen=True, eq=False)
class Fields:
    """Everything has been checked and fitted, and no event has been drawn yet."""

    scenarios: Sequence[SampledScenario]
    sites: Sites
    estimated: Sequence[Events] | None = None  # at buildings

    def __call__(self, selection: Selection, watching: Watcher = iter) -> Iterator[Floats]:
        """(site, column) for each event."""
        if self.estimated is None:
            for scenario in self.scenarios:
                ensembles = [scenario.ensemble] if min(scenario.counts) == max(scenario.counts) > 0 else None
                each = (
                    measured(replace(ensemble, stations=self.sites.firsts), selection, keep=False)
                    for ensemble in ensembles or scenario.by_simulation()
                )
                yield from watching(field for result, events in each for field in finite_fields(events, result))
            return
        correlator = self.scenarios[0].ensemble.correlator
        assert correlator is not None
        between = correlator.corrector.target if correlator.corrector else correlator.model
        with closing(estimated_fields(self.estimated, self.sites.firsts, between, selection)) as fields:
            for scenario in self.scenarios:
                yield from watching(itertools.islice(fields, sum(scenario.counts)))
            exhaust(fields)  # for its warnings


def common_stations(scenarios: Sequence[SampledScenario]) -> Sites:
    first, *others = (station_sites(scenario.ensemble) for scenario in scenarios)
    if any((other.positions, other.firsts.names) != (first.positions, first.firsts.names) for other in others):
        raise SpatialCorrError("the scenarios have different stations, and every event needs every site. Give --sites")
    return first


def _check_estimable(selection: Selection, runs: Sequence[Events]) -> None:
    if not selection.measures.isdisjoint(DURATIONS) and any(run.fit.durations is None for run in runs):
        cause = "durations at buildings need a calibration that draws them, such as --calibration self"
        raise SpatialCorrError(f"{cause}. Give that, or export at the stations, without --sites")


def at_stations(scenarios: Sequence[SampledScenario], sites: Sites) -> Fields:
    return Fields(_screened(scenarios), sites)


def at_buildings(
    scenarios: Sequence[SampledScenario], sites: Sites, selection: Selection, max_distance_km: float
) -> Fields:
    for ensemble in (scenario.ensemble for scenario in scenarios):
        for present in {ensemble.present(simulation) for simulation in ensemble.simulations}:
            check_reach(sites, ensemble.stations.named(present), ensemble.folder, max_distance_km)
    _warn_of_merged_ground(sites)
    scenarios, runs = _screened(scenarios), []
    said: dict[str, None] = {}
    for scenario in scenarios:
        ensemble, options = scenario.ensemble, scenario.ensemble.options
        assert ensemble.correlator is not None and ensemble.seed is not None
        fits = located(ensemble.fits, options)
        grounds = grounds_of(fits, options)
        for simulation, count in zip(ensemble.simulations, scenario.counts, strict=True):
            fit, (ground, sentence) = fits[simulation], grounds[simulation]
            said[sentence], model = None, (fit.added or ensemble.correlator.model).by_frequency()
            seed, realizations = simulation.seed(ensemble.seed), ensemble.realizations[:count]
            runs.append(Events(simulation.containers(), fit, ground, model, options, seed, realizations))
    _check_estimable(selection, runs)
    for sentence in (*said, *site_term_notes(sites, scenarios[0].ensemble.options)):
        log.info("%s", sentence)
    return Fields(scenarios, sites, [run for run in runs if run.realizations])


def _screened(scenarios: Sequence[SampledScenario]) -> list[SampledScenario]:
    """Even one that has no event is looked at, so that what is refused does not depend on the seed."""
    found = []
    for scenario in scenarios:
        with silenced(len(scenarios) > 1):
            found.append(replace(scenario, ensemble=screened(scenario.ensemble)))
    return found


def _warn_of_merged_ground(sites: Sites) -> None:
    own, taken = sites.entries.vs30_m_s, sites.firsts.vs30_m_s
    if own is None or taken is None:
        return
    differ = np.flatnonzero(np.isfinite(own) & ~np.isclose(own, taken[sites.site_of], rtol=0.01))
    if names := [sites.entries.required_names()[row] for row in differ]:
        cause = "buildings at one position become one site, with the first one's Vs30. That is not the Vs30 of"
        warn(f"{sites.entries.source}: {cause} {counted(len(names), 'building')}: {some(names)}")
