"""A catalogue of events, sampled from scenarios by their rates."""

from __future__ import annotations

import bisect
import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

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
    ensemble: Ensemble  # correlated, with a seed of its own
    counts: list[int]  # the events of each simulation, which are its first realizations. There may be none


class Catalogue(Sequence[Event]):
    """The events of some scenarios in so many years. Each is made on demand, since there may be millions."""

    def __init__(self, scenarios: Sequence[SampledScenario], years: int) -> None:
        self.years = years
        self._runs = [
            (f"{scenario.name}/{simulation.seed_key or ''}".rstrip("/"), simulation.seed(scenario.ensemble.seed or 0))
            for scenario in scenarios
            for simulation in scenario.ensemble.simulations
        ]
        self._starts = np.cumsum([0, *(count for scenario in scenarios for count in scenario.counts)]).tolist()

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, at: Any) -> Any:
        places = range(len(self))[at]
        if isinstance(places, range):
            return [self[place] for place in places]
        run = bisect.bisect_right(self._starts, places) - 1
        name, number = self._runs[run][0], places - self._starts[run]
        return Event(f"{name}/r{number:04d}", name, number)

    def event_years(self) -> Iterator[int]:
        """From 1 up. The events of a Poisson process fall on all years alike."""
        for (_, seed), (start, stop) in zip(self._runs, itertools.pairwise(self._starts), strict=True):
            yield from (draws.numbered_keys(stop - start, seed, "year") % np.uint64(self.years) + 1).tolist()


def sample_scenarios(
    path: Path,
    top: Path,
    stations: object,
    years: int,
    given: Mapping[str, Any],
    correlated: Callable[[object, Path, Mapping[str, Any]], Ensemble],
) -> list[SampledScenario]:
    """Each with its events in so many years. Folders are below `top`, and `given` has the seed.

    `correlated` makes a scenario's ensemble from its station list, its folder and its options. A scenario's seed
    follows its folder as the list spells it, so only relative folders keep their events when a study is moved.
    """
    listed = read_scenario_list(path, top)
    if (expected := years * sum(each.rate for each in listed)) > _MOST_EVENTS:
        raise error_at(path, None, f"{years:,} years would have {expected:,.0f} events. Ask for fewer --years")
    sampled, absent, seen = [], [], Counter[str]()
    lines: dict[object, int | None] = {}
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
        ensemble = replace(ensemble, realizations=range(max(*counts, 1)))
        sampled.append(SampledScenario(name, ensemble, counts))
        identity = (top / scenario.folder).resolve(), options.get("source"), scenario.stations
        if (first := lines.setdefault(identity, scenario.line)) != scenario.line and scenario.rate:
            warn(f"{path}: lines {first} and {scenario.line} are the same scenario, so their rates add up")
        if scenario.rate and not count:
            absent.append(name)
    if not any(any(each.counts) for each in sampled):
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
