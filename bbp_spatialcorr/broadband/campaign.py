"""`campaign`: from an installed BBP and its validation packages to a finished report.

Each event's folder is a data folder of BBP's, with these entries of our own:

inputs/, workflows/     The station list, and each run's source file and workflow.
uncorrelated/ID         The seismograms as they were simulated. Deleting it has that run simulated anew.
finished/ID             A link to outdata/ID, once that run is complete.
calibration.npz         The event's calibration, with `calibrate`.
campaign.json           The settings that the folder was made with.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..catalog.packages import Package, data_folder, event_package, region_package
from ..conversions import checked, integer
from ..errors import SpatialCorrError, suggest
from ..execution.parallel import mapped
from ..formats.text import PathLike
from ..jobs.calibration_sources import MIN_RUNS
from ..options import CONFIG_FILE, EXECUTION_OPTIONS, FILTER_OPTIONS, Options, make_options, merged_options
from ..reporting import brief, log, progress
from ..storage.folders import workspace
from ..validation.events import EVENTS
from ..validation.results import Validation
from ..validation.validate import PERTURBATIONS, validate_events
from . import campaign_runs
from .campaign_event import EventFolder, Settings
from .campaign_inputs import MAX_SOURCES
from .campaign_needs import METHOD_PROGRAMS, unmet_needs
from .campaign_runs import CampaignRun, Failure
from .installation import find_bbp
from .workflow import step_keywords

_TAKEN_OPTIONS = (*FILTER_OPTIONS, "factor", "target", "allow_double_counting")
_SECONDS_PER_RUN = 60.0  # a low guess, which is enough to have every core used


@brief
@dataclass(frozen=True)
class CampaignResult:
    """What failed, and the validation of the runs that did not. That is None if no run was finished."""

    failures: list[Failure]
    validation: Validation | None

    @property
    def passed(self) -> bool:
        """Whether every run finished, and the validation passed. The command's exit status follows this."""
        return not self.failures and self.validation is not None and self.validation.passed


def campaign(
    output: PathLike,
    events: str | Sequence[str] | None = None,
    *,
    method: str = "sdsu",
    sources: int = 50,
    max_stations: int | None = None,
    random_hypocenters: bool = True,
    plots: bool = True,
    calibrate: bool = False,
    perturbations: int | None = None,
    bbp_dir: PathLike | None = None,
    config: PathLike | None = None,
    **options: object,
) -> CampaignResult:
    """Simulate validation events with BBP, add spatial correlation, and validate it. Call it again to resume.

    Parameters
    ----------
    output
        The folder for everything. Each event gets a folder of its own in it, and the report goes to `report/`.
    events
        Labels of BBP's validation events, or their names in its menu. The default is the paper's seven.
    method, sources
        BBP's simulation method, and the number of ruptures to simulate for each event.
    max_stations
        Use only this many stations from the top of each list, for a trial.
    random_hypocenters
        Draw a hypocentre for each rupture. Otherwise all start at the event's own.
    plots
        Run BBP's plots, goodness of fit and HTML index, and our report step, for each rupture.
    calibrate
        Calibrate each event on its uncorrelated simulations, and correlate them with that calibration.
    perturbations
        How many fields the validation draws for each rupture, as for `validate`.
    bbp_dir
        The platform's folder, if not $BBP_DIR. The packages are in $BBP_GF_DIR and $BBP_VAL_DIR.
    config, **options
        A YAML file of options, and options that override it. See docs/validation.md.

    Examples
    --------
    >>> campaign("trial", "NR", sources=1, max_stations=3, plots=False, perturbations=2).failures
    []
    """
    top = Path(os.path.abspath(output))
    given = merged_options(config or None, **options)
    given.pop(CONFIG_FILE, None)
    execution = make_options(**{name: given.pop(name, None) for name in EXECUTION_OPTIONS})
    settings = Settings(
        method=_known_method(method),
        sources=checked("sources", sources, integer(1, MAX_SOURCES)),
        max_stations=None if max_stations is None else checked("max_stations", max_stations, integer(2, 10**6)),
        random_hypocenters=random_hypocenters,
        plots=plots,
        calibrate=calibrate,
        keywords=_keywords(given, calibrate),
        variables={
            "BBP_DIR": str(find_bbp(bbp_dir)),
            "BBP_GF_DIR": str(data_folder("BBP_GF_DIR")),
            "BBP_VAL_DIR": str(data_folder("BBP_VAL_DIR")),
        },
    )
    if calibrate and settings.sources < MIN_RUNS:
        raise SpatialCorrError(f"a calibration needs at least {MIN_RUNS} sources. For one, use calibration self")
    if perturbations is not None:
        perturbations = checked("perturbations", perturbations, PERTURBATIONS)
    packages = _checked_packages(events, top, settings)

    with workspace(top):
        folders = [EventFolder(package, top, settings) for package in packages]
        for folder in folders:
            folder.write_inputs()
        failures = _simulate(folders, execution)
        if calibrate:
            failures += _calibrate(folders, execution)
        uncalibrated = {failure.event for failure in failures if failure.sim_id is None}
        folders = [folder for folder in folders if folder.label not in uncalibrated]
        failures += _finish(folders, execution)
        return CampaignResult(failures, _validate(folders, top / "report", perturbations, execution))


def _known_method(method: str) -> str:
    if method.lower() not in METHOD_PROGRAMS:
        raise SpatialCorrError(f"unknown method {method!r}. {suggest(method, METHOD_PROGRAMS)}")
    return method.lower()


def _keywords(given: dict[str, object], calibrate: bool) -> dict[str, str]:
    if others := [name for name in given if name not in _TAKEN_OPTIONS]:
        takes = ", ".join((*_TAKEN_OPTIONS, *EXECUTION_OPTIONS))
        raise SpatialCorrError(f"a campaign does not take the option {others[0]}. It takes {takes}")
    if calibrate and (
        replaced := [name for name in ("calibration", "model", "sigma", "target_sigma") if name in given]
    ):
        raise SpatialCorrError(f"calibrating finds each event's own model and sigma, so leave out {replaced[0]}")
    return step_keywords(given | {"workers": 1})  # since each run has one core


def _checked_packages(events: str | Sequence[str] | None, top: Path, settings: Settings) -> list[Package]:
    """The events' packages. One error names all that is lacking."""
    names = [events] if isinstance(events, str) else events or [event.label for event in EVENTS]
    log.info("Checking BBP and its packages")
    unmet = unmet_needs(settings.variables, top, settings.method, settings.plots)
    packages = {}
    for name in names:
        try:
            package = event_package(name)
            region_package(package["event_velocity_model"])
            packages[package.file] = package
        except SpatialCorrError as error:
            unmet.append(str(error))
    if unmet:
        raise SpatialCorrError("\n  ".join(["the campaign cannot start:", *dict.fromkeys(unmet)]))
    return list(packages.values())


def _simulate(folders: Sequence[EventFolder], execution: Options) -> list[Failure]:
    runs = [run for folder in folders for run in folder.runs]
    left = [run for run in runs if not run.uncorrelated.exists()]
    return _run_all(campaign_runs.simulate, left, len(runs), "Simulating with BBP", execution)


def _calibrate(folders: Sequence[EventFolder], execution: Options) -> list[Failure]:
    failures = []
    for folder in folders:
        try:
            folder.calibrate(execution)
        except SpatialCorrError as error:
            failures.append(Failure(folder.label, str(error)))
            log.warning("%s", failures[-1])
    return failures


def _finish(folders: Sequence[EventFolder], execution: Options) -> list[Failure]:
    for folder in folders:
        folder.forget_runs_finished_otherwise()
    runs = [run for folder in folders for run in folder.runs if run.uncorrelated.exists()]
    left = [run for run in runs if not run.finished.exists()]
    return _run_all(campaign_runs.finish, left, len(runs), "Correlating and finishing with BBP", execution)


def _run_all(
    half: Callable[[CampaignRun], Failure | None],
    runs: Sequence[CampaignRun],
    total: int,
    label: str,
    execution: Options,
) -> list[Failure]:
    """Do one half of each run. `total` also counts the runs that have it behind them."""
    log.info("%s: %d of %d runs are left to do", label, len(runs), total)
    failures: list[Failure] = []
    if not runs:
        return failures
    with mapped(half, runs, execution, _SECONDS_PER_RUN * len(runs)) as outcomes:
        for failure in progress(outcomes, len(runs), label):
            if failure:
                log.warning("%s", failure)
                failures.append(failure)
    return failures


def _validate(
    folders: Sequence[EventFolder], report: Path, perturbations: int | None, execution: Options
) -> Validation | None:
    finished = [folder.for_validation() for folder in folders if any(run.finished.exists() for run in folder.runs)]
    if not finished:
        return None
    return validate_events(
        finished,
        report,
        perturbations=perturbations,
        overwrite=True,
        workers=execution.workers,
        scheduler=execution.scheduler,
    )
