"""The workflow step that reports on one correlated run."""

from __future__ import annotations

from ..formats.stations import read_stations
from ..reporting import log
from ..storage.writing import write_folder
from .component import Component, running
from .index_page import REPORT_FOLDER, add_link


class SpatialCorrelationReport(Component):
    """A BBP step that writes a run's measures and figures, before and after, to `outdata/ID/validations/`.

    It takes the arguments of `SpatialCorrelation`, and needs the originals that that step keeps.
    """

    def run(self) -> None:
        from ..validation.single_run import run_report  # which BBP need not import for every workflow

        with running(
            "Spatial Correlation Report", "spatial_correlation_report", self.sim_id, self.r_stations
        ) as folders:
            title = f"Spatial correlation of simulation {self.sim_id}" + (
                f" ({self.r_srcfile})" if self.r_srcfile else ""
            )
            files = run_report(read_stations(folders.input(self.r_stations)), folders.outdata, title)
            output = folders.outdata / REPORT_FOLDER
            write_folder(output, files, overwrite=True, obsolete=[] if "trend.png" in files else [output / "trend.png"])
            add_link(folders)
            log.info("Wrote %s", output / "report.html")
