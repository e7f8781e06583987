"""A link to our report in the index page that BBP's GenHTML step writes."""

from __future__ import annotations

from collections.abc import MutableMapping
from typing import Any

from ..storage.writing import write_files
from .component import RunFolders

REPORT_FOLDER = "validations/spatial_correlation"

_LINK = f'<h2>Spatial Correlation</h2>\n<p><a href="{REPORT_FOLDER}/report.html">Report</a></p>\n'.encode()


def link_report_in_index(steps: MutableMapping[str, Any]) -> None:
    """Extend GenHTML in this process. `steps` is the namespace of BBP's `module.py`."""
    if "GenHTML" in steps and not issubclass(steps["GenHTML"], _LinksReport):
        steps["GenHTML"] = type("GenHTML", (_LinksReport, steps["GenHTML"]), {})


def add_link(folders: RunFolders) -> None:
    """Whichever of the report and the index comes second calls this."""
    index = folders.outdata / f"index-{folders.sim_id}.html"
    if index.is_file() and (folders.outdata / REPORT_FOLDER / "report.html").is_file():
        before, end, after = (page := index.read_bytes()).rpartition(b"</body>")
        if _LINK not in page:
            write_files({index: before + _LINK + end + after if end else page + _LINK}, overwrite=True)


class _LinksReport:
    sim_id: int  # which BBP's class sets

    def run(self) -> None:
        super().run()  # type: ignore[misc]
        add_link(RunFolders.of(int(self.sim_id)))
