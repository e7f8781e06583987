"""What is refused or warned of before a result is made: the options, the seeds and the records.

The command, Python, a validation and the workflow step all come by their `Correlator` here.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np

from ..calibration.ground_motion import GroundMotion
from ..catalog import Simulation, refuse_correlated
from ..catalog.correlation import gap_in, is_correlated, refuse_derived_traces
from ..catalog.names import sibling_runs
from ..catalog.ruptures import metadata_if_any
from ..catalog.scenario import common_scenario, scenario_of
from ..errors import SpatialCorrError, error_at, some, warn
from ..fields.draws import fresh_seed
from ..formats.stations import Stations
from ..numerics import Floats
from ..options import AUTO, SELF, Options
from ..reporting import log
from ..waveforms.signature import band_amplitudes
from .between_event import tau_for
from .correctors import NoCorrection
from .correlator import Correlator
from .requirements import refuse_distant, refuse_lone_piece
from .traversal import fits_of

_MOST_REMEMBERED = 1000
_SAME_RECORD = 0.02  # the sd of ln amplitude by which two forms of one record may differ

# By seed, station list, realization and station: the shape of the spectrum that this process last gave that field.
given_fields: dict[tuple[int, str, int, str], Floats] = {}
_SAME_RECORDS = 0.01  # in ln amplitude, by which two copies of a run may differ once they are printed anew


def checked_correlator(
    simulations: Sequence[Simulation],
    listed: Stations,
    options: Options,
    marks_are_checked: bool = False,
    takes_sites: bool = False,
) -> Correlator:
    """Whatever can be refused of these simulations and options without their samples is refused here.

    A writer says `marks_are_checked`. It looks for correlated records itself, once it holds the folder and can tell
    its own unfinished work from another job's.
    """
    if not takes_sites:
        refuse_placed(options)
    # Where the records are kept originals, their run's folder holds correlated ones, and that is no fault.
    on_disk = [simulation for simulation in simulations if simulation.held is None]
    for run in (run for simulation in on_disk for run in simulation.runs if not marks_are_checked):
        refuse_correlated(run, options)
    for simulation in (simulation for simulation in simulations if simulation.held):
        refuse_derived_traces(simulation)
    for simulation in on_disk[:1]:
        refuse_lone_piece(simulation, options)
    if options.tau == AUTO:
        options = replace(options, tau=tau_for(simulations, options))
    correlator = Correlator(listed, options)
    correlator.check_filters()
    for simulation in simulations if correlator.corrector else ():
        correlator.fit_for(simulation)
    return correlator


def refuse_placed(options: Options) -> None:
    if options.is_placed:
        raise SpatialCorrError("--sites and --condition-on are for `apply` and `export`, and for an Ensemble")


def warn_of_unused(options: Options) -> None:
    """Of options that only a calibration or a list of sites would use."""
    if options.calibration is None and (options.durations or options.duration_sigma is not None):
        warn("the paper's method leaves durations alone. To give them their scatter, add --calibration self")
    if options.keep_outliers is not None and options.condition_on is None:
        warn("--keep-outliers is not used, since it is for --condition-on")
    if not options.is_placed and (options.reference_vs30 is not None or options.site_term is not None):
        warn("--reference-vs30 and --site-term are not used, since they are for --sites")
    finds_its_own = options.calibration == SELF or (options.calibration is None and options.is_placed)
    if options.merging_frequency is not None and not finds_its_own:
        warn("--merging-frequency is not used, since it is for --calibration self and for `calibrate`")


def announced_seed() -> int:
    """A new seed, for a user who gave none. It is said even when quiet, since no manifest may record it."""
    seed = fresh_seed()
    log.warning("no seed was given, so one was drawn: --seed %d repeats this run", seed)
    return seed


def warn_of_siblings(folder: Path | None, simulation: Simulation, options: Options) -> bool:
    """A shell loop over lone runs would give them all one field. Returns whether it warned."""
    if folder is None or simulation.seed_key or options.seed is None or options.field_stations:
        return False
    seed = options.seed
    others = (sibling for sibling in sibling_runs(folder) if _holds_like_files(sibling, folder))
    if other := next(others, None):
        warn(
            f"{folder} stands beside other runs, such as {other.name}. If each is given --seed {seed}, they all get "
            f"the same field. Give the folder above, {other.parent}, and each gets its own"
        )
    return other is not None


def _holds_like_files(sibling: Path, folder: Path) -> bool:
    """Numbered folders are BBP's runs. Folders with names are taken for runs only if they hold as many seismograms."""
    if folder.resolve().name.isdecimal():
        return any(sibling.glob("*.*"))
    return 0 < len(list(sibling.glob("*.bbp"))) == len(list(folder.glob("*.bbp")))


def warn_of_repeated_field(simulation: Simulation, correlator: Correlator, seed: int, realization: int) -> None:
    """So would a loop in Python. One record is read, to tell another simulation from the same one again."""
    first = min(simulation.containers(), key=lambda container: container.stations)
    track = first.read(correlator.options, every_form=False).tracks()[0]
    motion = track.forms[0]
    shape = band_amplitudes(motion)[0]
    key = simulation.seed(seed), correlator.checksums["stations"], realization, track.station
    earlier = given_fields.pop(key, shape)
    given_fields[key] = shape
    if len(given_fields) > _MOST_REMEMBERED:
        del given_fields[next(iter(given_fields))]
    if np.std(shape - earlier) > _SAME_RECORD:
        warn(
            f"another simulation has already been given seed {seed}, so the two get the same field. Put all the "
            "simulations in one Ensemble, as with Ensemble.from_streams(streams, stations), and each gets its own. "
            "Or give each a seed of its own"
        )


def warn_of_separate_fields(correlator: Correlator, simulations: Sequence[Simulation], origin: str) -> None:
    """For a seed that no other job can share. `origin` says where it comes from."""
    fewest = min(len(simulation.found) for simulation in simulations)
    if len(correlator.stations) < len(correlator.full) or fewest <= len(correlator.full) / 2:
        warn(
            f"these are {fewest} of the {len(correlator.full)} stations of {correlator.full.source}, and the seed is "
            f"{origin}. If this is a piece of a split run, the other pieces get different fields. Give all the pieces "
            "the same seed"
        )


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
