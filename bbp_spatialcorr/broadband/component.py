"""What BBP expects of any step: its arguments, folders, banners and log file."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..catalog.workflows import expanded
from ..conversions import checked, integer
from ..errors import SpatialCorrError, os_errors_explained, with_flags
from ..formats.text import PathLike
from ..options import MAX_SEED
from ..reporting import messages_to


@dataclass(frozen=True)
class RunFolders:
    """One simulation's folders under $BBP_DATA_DIR."""

    sim_id: int
    indata: Path
    tmpdata: Path
    outdata: Path
    logs: Path

    @classmethod
    def of(cls, sim_id: int) -> RunFolders:
        if not os.environ.get("BBP_DATA_DIR"):
            raise SpatialCorrError("BBP_DATA_DIR is not set. Outside the platform, use apply")
        return cls.under(Path(os.environ["BBP_DATA_DIR"]).absolute(), sim_id)

    @classmethod
    def under(cls, root: Path, sim_id: int) -> RunFolders:
        return cls(sim_id, *(root / kind / str(sim_id) for kind in ("indata", "tmpdata", "outdata", "logs")))

    @property
    def workflow(self) -> Path:
        """Where BBP keeps the run's workflow file."""
        return self.outdata / f"{self.sim_id}.xml"

    def holding(self, target: str) -> Path:
        """The folder of the 'hybrid' or the 'final' seismograms."""
        return self.tmpdata if target == "hybrid" else self.outdata

    def input(self, name: object) -> Path:
        """A file that a workflow names: staged into indata, or by a path that may open with a BBP variable."""
        return expanded(str(name), os.environ) or self.indata / str(name)


class Component:
    """The arguments that a workflow file gives to each of our steps."""

    def __init__(
        self,
        i_r_stations: PathLike,
        i_r_srcfile: PathLike | None = None,
        sim_id: int = 0,
    ) -> None:
        self.r_stations = os.fspath(i_r_stations)
        self.r_srcfile = os.fspath(i_r_srcfile) if i_r_srcfile else None
        self.sim_id: int = checked("sim_id", sim_id, integer(0, MAX_SEED))


@contextmanager
def running(title: str, log_name: str, sim_id: int, station_list: str) -> Iterator[RunFolders]:
    """Print the banners, and send messages to both stdout and the step's log."""
    print(title.center(80, "-"))
    folders = RunFolders.of(sim_id)
    with os_errors_explained(), with_flags(False):  # a workflow's keywords are spelled as in Python
        folders.logs.mkdir(parents=True, exist_ok=True)
        path = folders.logs / f"{sim_id}.{log_name}_{Path(station_list).stem}.log"
        with path.open("a", encoding="utf-8", errors="replace", buffering=1) as log_file:

            def write(line: str, _is_warning: bool) -> None:
                sys.stdout.write(line)
                sys.stdout.flush()
                log_file.write(line)

            try:
                with messages_to(write):
                    yield folders
            except SpatialCorrError as error:
                log_file.write(f"error: {error}\n")
                raise
    print(f"{title} Completed".center(80, "-"))
