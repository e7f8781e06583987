"""The workflow step that reports on one correlated run."""

from __future__ import annotations

from ..ensemble import Ensemble
from ..errors import error_at
from ..formats.stations import read_stations
from ..storage.originals import Originals
from .component import Component, running
from .index_page import REPORT_FOLDER, add_link


class SpatialCorrelationReport(Component):
    """A BBP step that writes a run's measures and figures, before and after, to `outdata/ID/validations/`.

    It takes the arguments of `SpatialCorrelation`, and needs the originals that that step keeps.
    """

    def run(self) -> None:
        # BBP need not import these for every workflow.
        from ..validation.single_run import write_report
        from ..validation.stored import stored_study

        name = "Spatial Correlation Report"
        with running(name, "spatial_correlation_report", self.sim_id, self.r_stations) as folders:
            stations, folder = read_stations(folders.input(self.r_stations)), folders.outdata
            if Originals(folder).stage is None:
                raise error_at(folder, None, "has no kept originals, so it has not been correlated in place")
            study = stored_study(Ensemble.of_arguments(stations, folder, {"skip_missing": True}, with_originals=True))
            if study.stage is None:
                raise error_at(folder, None, "has been restored, so it holds no correlated seismograms to report on")
            source = f" ({self.r_srcfile})" if self.r_srcfile else ""
            title = f"Spatial correlation of simulation {self.sim_id}{source}"
            write_report(study, title, folder / REPORT_FOLDER, overwrite=True)
            add_link(folders)
