"""Writing the seismograms of a list of sites as an ordinary run, with its station list."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ..catalog import Simulation
from ..containers import Container
from ..containers.derived import DerivedRecords
from ..correlating.site_correlator import SITES_PER_PART, SiteCorrelator
from ..errors import os_errors_explained
from ..formats.csv_output import format_csv
from ..formats.stations import Stations, format_stations
from ..reporting import log
from ..storage.writing import file_checksum, refuse_existing, refuse_inputs, write_files
from .converting import ConvertingPlan
from .plan import Job, conversion_for
from .writing import Result, write_simulations

LIST_NAME, TABLE_NAME = "stations.stl", "site_ids.csv"


@os_errors_explained()
def write_at_sites(
    simulations: Sequence[Simulation], source: Path | None, output: Path, job: Job, format: object
) -> Result:
    """By default they are in the format of the stations' files, if that is AT2, and otherwise BBP files."""
    correlator = job.correlator
    assert isinstance(correlator, SiteCorrelator)
    runs = list(correlator.placement.runs)
    is_at2 = all(simulation.runs and simulation.runs[0].groups[0].kind == "at2" for simulation in runs)
    conversion = "at2" if is_at2 and format is None else conversion_for(format, ()) or "bbp"

    lists = {
        output / LIST_NAME: format_stations(job.stations, [f"Sites. {TABLE_NAME} gives their ids."], with_vs30=True),
        output / TABLE_NAME: _site_table(simulations, correlator, job.stations),
    }
    refuse_inputs(lists, job.inputs)
    refuse_existing(
        [path for path, content in lists.items() if not path.is_file() or path.read_bytes() != content],
        job.options.overwrite,
    )
    result = write_simulations(simulations, source, output, replace(job, conversion=conversion), SitesPlan)
    write_files(lists, job.options.overwrite, job.inputs)
    log.info("Their station list is %s, and %s gives each one's building", output / LIST_NAME, TABLE_NAME)
    return replace(result, stations=output / LIST_NAME)


def _site_table(simulations: Sequence[Simulation], correlator: SiteCorrelator, sites: Stations) -> bytes:
    """If a station is missing from some runs, a site has each station that stands for it, and the largest distance."""
    origins: dict[str, dict[str, float]] = defaultdict(dict)
    for simulation in simulations:
        for site, (station, distance_km) in _nearest_in(simulation.containers()).items():
            origins[site][station] = distance_km
    ids = correlator.placement.sites.entries.required_names()
    row_of = correlator.stations.row_of
    vs30_m_s = [""] * len(sites) if sites.vs30_m_s is None else sites.vs30_m_s.tolist()
    rows = (
        [name, ids[row_of[name]], lon, lat, " ".join(origins[name]), max(origins[name].values()), vs30]
        for (name, lon, lat), vs30 in zip(sites.places(), vs30_m_s, strict=True)
    )
    return format_csv(["name", "building", "lon", "lat", "derived_from", "distance_km", "vs30"], rows)


class SitesPlan(ConvertingPlan):
    """A long list is done part by part, so that little is held, and little is lost to a kill."""

    UNITS = "parts"

    def part_of(self, container: Container) -> int:
        assert self.job.correlator is not None
        sites = self.job.correlator.stations
        return 1 + sites.row_of[container.stations[0]] // SITES_PER_PART if len(sites) > SITES_PER_PART else 0

    @cached_property
    def _origins(self) -> list[Container]:
        return list(dict.fromkeys(each.origin for each in self.containers if isinstance(each, DerivedRecords)))

    @cached_property
    def inputs(self) -> dict[str, str]:
        """The stations' files."""
        found = {
            path.name: file_checksum(path) or "" for path in {path for each in self._origins for path in each.paths}
        }
        for container in (each for each in self._origins if not each.paths):
            found |= container.read(self.job.options).checksums()
        return found

    def manifest_details(self) -> dict[str, Any]:
        nearest = _nearest_in(self.containers)
        folders = {str(path.parent.resolve()) for each in self._origins for path in each.paths}
        details = {"derived_from": {name: nearest[name] for name in sorted(self.stations)}}
        return details | ({"input_folder": folders.pop()} if len(folders) == 1 else {})


def _nearest_in(containers: Sequence[Container]) -> dict[str, list[Any]]:
    """By site: its station, and the km to it."""
    return {
        site: [each.station, round(distance_km, 3)]
        for each in containers
        if isinstance(each, DerivedRecords)
        for site, distance_km in zip(each.stations, each.distances_km, strict=True)
    }
