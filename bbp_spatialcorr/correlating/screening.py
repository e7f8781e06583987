"""Reading every record of some runs once, to refuse what a calibration would, before any result is made of them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from ..calibration.ground_motion import GroundMotion
from ..catalog import Simulation
from ..catalog.correlation import gap_in, is_correlated
from ..catalog.ruptures import metadata_if_any
from ..catalog.scenario import common_scenario, scenario_of
from ..errors import error_at, some, warn
from ..formats.stations import Stations
from ..options import Options
from .correlator import Correlator
from .fitting import NoCorrection
from .requirements import refuse_distant
from .traversal import fits_of

_SAME_RECORDS = 0.01  # in ln amplitude, by which two copies of a run may differ once they are printed anew


class Runs(Protocol):
    """What is needed of an `Ensemble`, which describes each."""

    @property
    def simulations(self) -> Sequence[Simulation]: ...
    @property
    def listed(self) -> Stations: ...
    @property
    def stations(self) -> Stations: ...
    @property
    def folder(self) -> Path | None: ...
    @property
    def correlator(self) -> Correlator | None: ...
    @property
    def options(self) -> Options: ...


def screened_fits(ensemble: Runs) -> dict[Simulation, GroundMotion]:
    simulations, correlator, options = ensemble.simulations, ensemble.correlator, ensemble.options
    marked = [simulation for simulation in simulations if correlator is None and is_correlated(simulation)]
    for run in (run for simulation in marked for run in simulation.runs):
        if gap := gap_in(run):
            advice = "Run `apply` on it again with the whole list, or have `export` draw anew by giving it --seed"
            raise error_at(run.folder, None, f"{gap}. {advice}")
    if 0 < len(marked) < len(simulations):
        warn(f"only some of the simulations are correlated: {some([simulation.name for simulation in marked])}")
    _, conflict = common_scenario({run: scenario_of(run) for each in simulations for run in each.runs[:1]})
    if conflict:
        warn(f"{conflict}, yet every event counts the same. To give each scenario its rate, use `export --scenarios`")
    if options.source and (metadata := metadata_if_any((), options)):
        refuse_distant(metadata, ensemble.stations)

    if correlator and correlator.corrector:
        fits = fits_of(simulations, correlator.corrector, options)
    else:
        corrector = NoCorrection(ensemble.listed, are_correlated=bool(marked))
        only = None if options.is_placed else frozenset(ensemble.stations.row_of)
        fits = fits_of(simulations, corrector, options, only)
    by_simulation = dict(zip(simulations, fits, strict=True))
    _warn_of_copies(by_simulation)
    return by_simulation


def _warn_of_copies(fits: Mapping[Simulation, GroundMotion]) -> None:
    """Copies have the same mean level, so only neighbours in that order are compared."""
    levels = {simulation: np.nan_to_num(fit.survey.levels) for simulation, fit in fits.items()}
    ordered = sorted(levels, key=lambda simulation: float(levels[simulation].mean()))
    copies = [
        " and ".join(sorted([first.name, second.name]))
        for first, second in itertools.pairwise(ordered)
        if levels[first].shape == levels[second].shape and np.abs(levels[first] - levels[second]).max() < _SAME_RECORDS
    ]
    if copies:
        warn(f"simulations {some(copies, 3)} hold the same records, which so count twice. Move one of each pair away")
