"""A catalogue of events, sampled from scenarios by their rates."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..ensemble import Ensemble, Event
from ..errors import SpatialCorrError, error_at, some, warn
from ..fields import draws
from ..formats.scenario_list import read_scenario_list
from ..options import convert_option, with_paths
from ..reporting import log, silenced

_MOST_EVENTS = 10**7


@dataclass(frozen=True, eq=False)
class SampledScenario:
    name: str
    ensemble: Ensemble  # correlated, with a seed of its own, and with only the simulations that have an event
    counts: list[int]  # the events of each simulation, which are its first realizations

    def events(self) -> Iterator[Event]:
        for simulation, count in zip(self.ensemble.simulations, self.counts, strict=True):
            name = f"{self.name}/{simulation.seed_key or ''}".rstrip("/")
            yield from (Event(f"{name}/r{number:04d}", name, number) for number in range(count))

    def by_simulation(self) -> Iterator[Ensemble]:
        for simulation, count in zip(self.ensemble.simulations, self.counts, strict=True):
            yield replace(self.ensemble, simulations=[simulation], realizations=range(count))


def sample_scenarios(
    path: Path,
    top: Path,
    stations: object,
    years: int,
    given: Mapping[str, Any],
    correlated: Callable[[object, Path, Mapping[str, Any]], Ensemble],
) -> list[SampledScenario]:
    """Those that happen at all in so many years. Folders are below `top`, and `given` has the seed.

    `correlated` makes a scenario's ensemble from its station list, its folder and its options.
    """
    listed = read_scenario_list(path)
    if (expected := years * sum(each.rate for each in listed)) > _MOST_EVENTS:
        raise error_at(path, None, f"{years:,} years would have {expected:,.0f} events. Ask for fewer --years")
    sampled, absent, seen = [], [], Counter[str]()
    for scenario in listed:
        seen[scenario.folder] += 1
        name = scenario.folder if seen[scenario.folder] == 1 else f"{scenario.folder} ({seen[scenario.folder]})"
        seed = draws.derive_seed(given["seed"], "scenario", name)
        count = poisson_count(scenario.rate * years, seed)
        try:
            options = {**given, "seed": seed}
            if scenario.source:
                options["source"] = with_paths(
                    "source", convert_option("source", scenario.source), path.parent.joinpath
                )
            if not (scenario.stations or stations is not None):
                raise SpatialCorrError("it has no station list. Add a column stations, or give one list for all")
            with silenced():
                ensemble = correlated(
                    path.parent / scenario.stations if scenario.stations else stations, top / scenario.folder, options
                )
        except SpatialCorrError as error:
            raise error_at(path, scenario.line, str(error)) from None
        # The events are dealt to the runs in turn, from one that the seed chooses.
        runs = len(ensemble.simulations)
        counts = [len(range((at + seed) % runs, count, runs)) for at in range(runs)]
        if count:
            simulations = list(itertools.compress(ensemble.simulations, counts))
            ensemble = replace(ensemble, simulations=simulations, realizations=range(max(counts)))
            sampled.append(SampledScenario(name, ensemble, [each for each in counts if each]))
        elif scenario.rate:
            absent.append(name)
    if not sampled:
        raise error_at(path, None, f"no scenario happens in {years:,} years. Ask for more --years")
    if absent:
        warn(f"in these {years:,} years there is no event of {some(absent)}. Ask for more --years")
    log.info(
        "Sampled %d events of %d scenarios in %d years", sum(sum(each.counts) for each in sampled), len(sampled), years
    )
    return sampled


def poisson_count(mean: float, seed: int) -> int:
    """By inversion, so that a seed gives the same count under every version of NumPy."""
    from scipy.stats import poisson

    uniform = (draws.derive_seed(seed, "count") + 0.5) / 2**53
    return int(poisson.ppf(min(uniform, 1 - 1e-16), mean)) if mean else 0
