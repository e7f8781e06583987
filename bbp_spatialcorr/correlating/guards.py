"""The one way to a `Correlator`, whether from the command, from Python, from a validation or from the workflow step."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..catalog import Simulation, refuse_correlated
from ..catalog.correlation import refuse_derived_traces
from ..errors import SpatialCorrError, warn
from ..formats.stations import Stations
from ..options import AUTO, SELF, Options
from .between_event import tau_for
from .correlator import Correlator
from .requirements import refuse_lone_piece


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
