"""`--tau auto`: the between-event scatter that some runs lack, against the published one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..calibration.medians import smoothing_of
from ..calibration.survey import held_upward, ln_eas
from ..catalog import Simulation
from ..catalog.ruptures import given_rupture
from ..catalog.scenario import earthquake_of
from ..containers import Container
from ..models import bayless_abrahamson2019
from ..models.bayless_abrahamson2019 import LARGE_MAGNITUDE
from ..numerics import Floats, mean_of_numbers
from ..options import AUTO, Options
from ..reporting import log
from ..waveforms.perturb import SigmaTable
from .correctors import summary_of
from .realizations import Realizations
from .traversal import Assignment, Traversal, Work

_FREQUENCIES_HZ = np.array([0.1, 0.2, 0.5, 1, 2, 3, 5, 7, 10, 15, 23])
_MOST_RUNS, _MOST_STATIONS = 50, 200  # of one scenario, that are read


def tau_for(simulations: Sequence[Simulation], options: Options) -> float | SigmaTable:
    """The option `tau`, with auto worked out. Runs of one scenario have some of their own, and a lone run has none."""
    if not isinstance(options.tau, str):
        return options.tau
    assert options.tau == AUTO
    by_scenario = defaultdict(list)
    for simulation in simulations:
        earthquake = earthquake_of(simulation.runs[0].run_folder) if simulation.runs else {}
        by_scenario[tuple(earthquake.items())].append(simulation)
    magnitudes = [dict(earthquake).get("magnitude", LARGE_MAGNITUDE) for earthquake in by_scenario]
    if options.source:
        magnitudes = [given_rupture(options.source).magnitude]
    elif metadata := simulations[0].metadata:
        magnitudes = [metadata.rupture.magnitude]
    published = np.mean([bayless_abrahamson2019.tau(_FREQUENCIES_HZ, each) ** 2 for each in magnitudes], axis=0)
    groups = list(by_scenario.values())
    own = np.average([_own_variance(group, options) for group in groups], axis=0, weights=list(map(len, groups)))
    table = tuple(zip(_FREQUENCIES_HZ.tolist(), np.sqrt(np.maximum(published - own, 0)).round(3).tolist(), strict=True))
    log.info(
        "Adding the between-event scatter that the runs lack: --tau %s", ",".join(f"{f:g}:{t:g}" for f, t in table)
    )
    return table


def _own_variance(simulations: Sequence[Simulation], options: Options) -> Floats:
    """That of the event terms of these very runs, since they are all that the user will hold."""
    simulations = simulations[:_MOST_RUNS]
    common = sorted(frozenset.intersection(*(simulation.found for simulation in simulations)))
    if len(simulations) < 2 or not common:
        return np.zeros(len(_FREQUENCIES_HZ))
    stations = frozenset(common[:: -(-len(common) // _MOST_STATIONS)])

    def work_on(container: Container) -> Work:
        return partial(_levels, [name for name in container.stations if name in stations])

    levels: list[dict[str, Floats]] = [{} for _ in simulations]
    assignments = [Assignment(before_rewriting(simulation), stations, work_on) for simulation in simulations]
    traversal = Traversal(None, options, 0.001, "Reading seismograms for the between-event scatter", every_form=False)
    for done in traversal(assignments, with_warnings=False):
        for found in done.outcomes:
            levels[done.assignment] |= found
    values = np.array([[each[name] for name in sorted(stations)] for each in levels])
    event_terms = held_upward(values - mean_of_numbers(values, 0)).mean(axis=1)
    return np.asarray(smoothing_of(_FREQUENCIES_HZ) @ event_terms.var(axis=0))


def _levels(stations: Sequence[str], records: Realizations) -> dict[str, Floats]:
    summaries = {name: summary_of(_FREQUENCIES_HZ, False, records.original, name) for name in stations}
    return {name: ln_eas(summary.amplitudes[0]) for name, summary in summaries.items()}


def before_rewriting(simulation: Simulation) -> Simulation:
    """A job in place that is run again must find the same tau, so it reads the originals that it has kept."""
    if simulation.held is not None:
        return simulation
    return replace(
        simulation, held=[each for run in simulation.runs for each in run.containers(run.uncorrelated_files())]
    )
