"""One event of a campaign: its folder, the inputs that are written there, and the record of what it holds."""

from __future__ import annotations

import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..catalog.packages import Package
from ..catalog.workflows import expanded
from ..correlating.requirements import refuse_few
from ..errors import SpatialCorrError, SpatialCorrWarning, error_at, warn
from ..formats.documents import format_json, read_json
from ..formats.source import read_source
from ..formats.stations import parse_stations
from ..formats.workflow_file import Workflow, parse_workflow, rewritten
from ..jobs.calibrate import calibrate, checked_bins
from ..jobs.calibration_sources import MIN_RUNS
from ..options import SELF, Options, with_paths
from ..reporting import log
from ..storage.writing import checksum, file_checksum, write_files
from ..validation.validate import EventRuns
from .builder import validation_workflow, with_files
from .campaign_inputs import FIRST_SIM_ID, drawn_sources, first_stations, steps_to_run
from .campaign_runs import FINISHED, UNCORRELATED, CampaignRun
from .placement import STEP
from .workflow import with_step

RECORD_NAME = "campaign.json"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Settings:
    """What all events of a campaign share. `keywords` are the step's options, as a workflow file has them."""

    method: str
    sources: int
    max_stations: int | None
    random_hypocenters: bool
    plots: bool
    calibrate: bool
    keywords: dict[str, str]
    variables: dict[str, str]  # BBP_DIR and the packages' folders


def read_record(path: Path) -> dict[str, Any]:
    record = read_json(path, "campaign", FORMAT_VERSION)
    if not isinstance(record.get("simulation"), dict) or not isinstance(record.get("sources"), int):
        raise error_at(path, None, "this campaign file is damaged")
    return {key: value for key, value in record.items() if not key.startswith("format")}


class EventFolder:
    """Making one checks all that the event needs, and writes nothing."""

    def __init__(self, package: Package, output: Path, settings: Settings) -> None:
        self.package, self.settings = package, settings
        self.label = package["event_name"]
        self.root = output / self.label
        self.calibration = self.root / "calibration.npz"
        self._keywords = dict(settings.keywords)
        self._originals = package.sources(settings.method)
        self.magnitude = read_source(self._originals[0]).get("magnitude")

        self.station_list = self.root / "inputs" / package.station_list().name
        self._station_lines = first_stations(package.station_list(), settings.max_stations)
        stations = parse_stations(self._station_lines, package.station_list())
        names = stations.required_names()
        if settings.calibrate:
            checked_bins(stations)
            self._keywords["calibration"] = str(self.calibration)
        elif self._keywords.get("calibration") == SELF:
            refuse_few(stations, f"the station list of {self.label}")

        recorded = [path.name for path in package.path("event_obs_path").glob("*")]
        self._has_recordings = any(name in file for name in names for file in recorded)
        self._workflow = self._built_workflow()
        (step,) = (module for module in with_step(self._workflow, self._keywords, report=False) if module.name == STEP)
        target = step.keywords["target"]
        sim_ids = range(FIRST_SIM_ID, FIRST_SIM_ID + settings.sources)
        self.runs = [CampaignRun(self.root, sim_id, settings.variables, target, names) for sim_id in sim_ids]
        self.record = self._continued_record(target)

    def _built_workflow(self) -> Workflow:
        """BBP's workflow for the event, with the steps that are to run, and all of its files at hand."""
        settings = self.settings
        if settings.plots and not self._has_recordings:
            warn(f"the package of {self.label} has no recordings of these stations, so goodness of fit is left out")
        built = validation_workflow(Path(settings.variables["BBP_DIR"]), self.package, settings.method)
        steps = steps_to_run(built.modules, settings.plots, self._has_recordings)
        for name in {file for module in steps for file in module.staged_files}:
            path = expanded(name, settings.variables) or Path(name)
            if not path.is_file():
                raise error_at(path, None, f"is missing, and the workflow of {self.label} needs it")
        return parse_workflow(rewritten(built, steps), "BBP's workflow")

    def _sources(self, run_number: int) -> list[bytes]:
        return drawn_sources(self._originals, run_number, self.settings.random_hypocenters)

    def _continued_record(self, target: str) -> dict[str, Any]:
        """The folder's record, if what it holds can be part of this campaign."""
        simulation = {
            "method": self.settings.method,
            "target": target,
            "station list": checksum(self._station_lines),
            "source or hypocentres": checksum(b"".join(self._sources(0))),
        }
        wanted = {"simulation": simulation, "sources": self.settings.sources, "plots": self.settings.plots}
        path = self.root / RECORD_NAME
        if not path.exists():
            if any(self.root.glob("[!.]*")):
                raise error_at(self.root, None, "holds files that are no campaign's. Choose another output folder")
            return wanted
        record = read_record(path)
        for key, value in simulation.items():
            if record["simulation"].get(key) != value:
                raise error_at(self.root, None, f"was simulated with another {key}. Choose another output folder")
        if record["sources"] > self.settings.sources:
            cause = f"is a campaign of {record['sources']} sources. Ask for at least as many, or choose another folder"
            raise error_at(self.root, None, cause)
        if record.get("plots") and not self.settings.plots:
            raise error_at(self.root, None, "has BBP's plots, which would go out of date. Leave out --no-plots")
        return record | wanted

    def _note(self, entries: dict[str, Any]) -> None:
        self.record |= entries
        write_files({self.root / RECORD_NAME: format_json("campaign", FORMAT_VERSION, self.record)}, overwrite=True)

    def write_inputs(self) -> None:
        """The station list, and each run's source files and workflow."""
        self._note({})
        files = {self.station_list: self._station_lines}
        for number, run in enumerate(self.runs):
            paths = [self.root / "inputs" / str(run.sim_id) / original.name for original in self._originals]
            files |= dict(zip(paths, self._sources(number), strict=True))
            workflow = with_files(self._workflow, {path.name: path for path in (*paths, self.station_list)})
            files[run.workflow] = rewritten(workflow, with_step(workflow, self._keywords, report=self.settings.plots))
        write_files(files, overwrite=True)

    def calibrate(self, execution: Options) -> None:
        """Learn the calibration from the simulated runs, unless it has been learned from just those."""
        rho = self._keywords.get("rho")
        simulated = [run.sim_id for run in self.runs if run.uncorrelated.exists()]
        basis = {"runs": simulated, "rho": rho}
        if self.calibration.exists() and self.record.get("calibrated on") == basis:
            for text in self.record.get("calibration warnings", []):
                warn(text)
            return
        if len(simulated) < MIN_RUNS:
            raise SpatialCorrError(f"only {len(simulated)} of its runs were simulated, and {MIN_RUNS} are needed")
        log.info("Calibrating %s on %d runs", self.label, len(simulated))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SpatialCorrWarning)
            calibrate(
                self.station_list,
                self.root / UNCORRELATED,
                self.calibration,
                magnitude=self.magnitude,
                rho=rho,
                overwrite=True,
                workers=execution.workers,
                scheduler=execution.scheduler,
            )
        texts = [str(each.message) for each in caught if each.category is SpatialCorrWarning]
        self._note({"calibrated on": basis, "calibration warnings": texts})
        for text in texts:
            warn(text)

    def forget_runs_finished_otherwise(self) -> None:
        """Have the second half of each run done again if its options, or the files that they name, have changed."""
        contents = {
            name: with_paths(name, text, lambda path: file_checksum(Path(path)))
            for name, text in self._keywords.items()
        }
        finishing = checksum(json.dumps([contents, self.settings.plots], sort_keys=True).encode())
        if self.record.get("finishing") != finishing:
            for link in (self.root / FINISHED).glob("*"):
                link.unlink()
            self._note({"finishing": finishing})

    def for_validation(self) -> EventRuns:
        title = self.package["event_printname"]
        return EventRuns(self.label, self.station_list, self.root / FINISHED, title, self.magnitude, self._recordings())

    def _recordings(self) -> Path | None:
        """A folder of the recordings as .bbp files. BBP converts those that a package has in PEER's format."""
        if not self._has_recordings:
            return None
        if self.package.settings.get("event_obs_corrections"):
            warn(
                f"the report leaves out the recordings of {self.label}: its package corrects their spectra for site "
                "effects, which only BBP's own goodness of fit takes into account"
            )
            return None
        if self.package["event_obs_format"] == "acc_bbp":
            return self.package.path("event_obs_path")
        for run in self.runs:
            converted = run.folders.tmpdata / f"obs_seis_{self.station_list.stem}"
            if run.finished.exists() and any(converted.glob("*.bbp")):
                return converted
        return None
