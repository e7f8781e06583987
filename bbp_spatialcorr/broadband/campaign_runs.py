"""One run of a campaign, in its two halves: the simulation, and then our step with all that follows it.

Each half ends with one rename or link, which says that it is done. Work that a kill cut short has no such
entry, and is done again.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from ..errors import SpatialCorrError
from ..formats.bbp import read_bbp
from ..formats.workflow_file import read_workflow, rewritten
from ..reporting import brief
from ..storage.folders import workspace
from .component import RunFolders
from .launch import run_bbp
from .placement import STEP

UNCORRELATED, FINISHED = "uncorrelated", "finished"  # folders of an event, with one entry for each run


@dataclass(frozen=True)
class Failure:
    """A run that BBP did not complete. With no `sim_id` and no `log`, an event that could not be calibrated."""

    event: str
    cause: str
    sim_id: int | None = None
    log: Path | None = None

    def __str__(self) -> str:
        if self.sim_id is None:
            return f"{self.event} could not be calibrated: {self.cause}"
        return f"{self.event} run {self.sim_id} failed: {self.cause}. Its log is {self.log}"


@brief
@dataclass(frozen=True)
class CampaignRun:
    """All that a worker needs to know. `root` is the event's folder, which BBP takes as its data folder."""

    root: Path
    sim_id: int
    variables: dict[str, str]  # BBP_DIR and the packages' folders
    target: str
    station_names: tuple[str, ...]

    @property
    def folders(self) -> RunFolders:
        return RunFolders.under(self.root, self.sim_id)

    @property
    def workflow(self) -> Path:
        return self.root / "workflows" / f"{self.sim_id}.xml"

    @property
    def log(self) -> Path:
        return self.folders.logs / "run_bbp.log"

    @property
    def uncorrelated(self) -> Path:
        """The seismograms as they were simulated. This exists once the first half is done."""
        return self.root / UNCORRELATED / str(self.sim_id)

    @property
    def finished(self) -> Path:
        """A link to the run's results. This exists once the second half is done."""
        return self.root / FINISHED / str(self.sim_id)


def simulate(run: CampaignRun) -> Failure | None:
    return _attempt(_simulate, run)


def finish(run: CampaignRun) -> Failure | None:
    return _attempt(_finish, run)


def _attempt(half: Callable[[CampaignRun], None], run: CampaignRun) -> Failure | None:
    try:
        run.folders.logs.mkdir(parents=True, exist_ok=True)
        with workspace(run.folders.logs):  # a Dask worker may still be at it, for a campaign that was killed
            half(run)
    except SpatialCorrError as error:
        return Failure(run.root.name, str(error).rstrip("."), run.sim_id, run.log)
    return None


def _simulate(run: CampaignRun) -> None:
    if run.uncorrelated.exists():
        return
    folders = run.folders
    run.finished.unlink(missing_ok=True)
    for folder in (folders.indata, folders.tmpdata, folders.outdata):
        if folder.exists():
            shutil.rmtree(folder)
    workflow = read_workflow(run.workflow)
    simulating = list(takewhile(lambda module: module.name != STEP, workflow.modules))
    _run_bbp(run, "--end", simulating[-1].name)

    staging = folders.tmpdata / UNCORRELATED
    staging.mkdir()
    # From these steps, a calibration learns the method and whether site response is in the seismograms.
    (staging / run.workflow.name).write_bytes(rewritten(workflow, simulating))
    for station in run.station_names:
        for suffix in (".bbp",) if run.target == "hybrid" else (".vel.bbp", ".acc.bbp"):
            seismogram = folders.holding(run.target) / f"{run.sim_id}.{station}{suffix}"
            if not seismogram.is_file():
                raise SpatialCorrError(f"BBP reported success, but did not write {seismogram}")
            read_bbp(seismogram)  # BBP reports success for NaN too
            shutil.copyfile(seismogram, staging / seismogram.name)
    run.uncorrelated.parent.mkdir(exist_ok=True)
    os.rename(staging, run.uncorrelated)


def _finish(run: CampaignRun) -> None:
    if run.finished.exists():
        return
    _run_bbp(run, "--resume", STEP)
    run.finished.parent.mkdir(exist_ok=True)
    run.finished.unlink(missing_ok=True)
    run.finished.symlink_to(os.path.relpath(run.folders.outdata, run.finished.parent))


def _run_bbp(run: CampaignRun, *part: str) -> None:
    fatal_error = run.folders.logs / "fatal_error.log"
    fatal_error.unlink(missing_ok=True)
    variables = run.variables | {"BBP_DATA_DIR": str(run.root)}
    status = run_bbp(variables, ["--xml-file", str(run.workflow), "--sim-id", str(run.sim_id), *part], run.log)
    if status == 0:
        return
    said = fatal_error if fatal_error.is_file() else run.log
    last_line = said.read_text(errors="replace").strip().rpartition("\n")[2]
    ending = f"BBP was killed by signal {-status}" if status < 0 else f"BBP ended with status {status}"
    raise SpatialCorrError(f"{ending} ({last_line[:300]})" if last_line else ending)
