"""`inspect`: what the other commands will find in a folder."""

from __future__ import annotations

import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from ..catalog import Catalog, Correlation, Run, Simulation, correlation_of, read_catalog
from ..catalog.correlation import gap_in
from ..catalog.names import kind_of, record_stem
from ..catalog.ruptures import metadata_if_any, stored_metadata
from ..errors import SpatialCorrError, some
from ..formats.documents import format_json
from ..formats.header import named_quantity
from ..formats.text import PathLike
from ..options import Options, make_options

FORMAT_VERSION = 1
_ROWS_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """A folder's catalog, and what is known of each run's correlation. Printing it gives the command's text."""

    catalog: Catalog
    correlations: dict[Run, Correlation]

    def __repr__(self) -> str:
        catalog = self.catalog
        sections = {
            "Folder": [str(catalog.folder)],
            "Layout": [catalog.layout],
            "Assumed": [catalog.assumption] if catalog.assumption else [],
            "Simulations": [f"{len(catalog.simulations):,}: {some([each.name for each in catalog.simulations])}"],
            "Stations": [f"{len(catalog.stations):,} listed in {catalog.stations.source}", *self._station_lines()],
            "Files": self._file_lines(),
            "Source": self._source_lines(),
            "Correlated": self._correlation_lines(),
            "Derived": self._derived_lines(),
            "Passed over": self._passed_over_lines() or ["nothing"],
            "Problems": catalog.problems,
        }
        lines = []
        for title, rows in sections.items():
            if len(rows) > _ROWS_SHOWN:
                rows = [*rows[:_ROWS_SHOWN], f"and {len(rows) - _ROWS_SHOWN:,} more lines"]
            lines += [f"{'' if number else title + ':':13}{row}" for number, row in enumerate(rows)]
        return "\n".join(lines)

    def to_json(self) -> bytes:
        """All of it, with no list cut short."""
        catalog = self.catalog
        simulations = [
            {
                "name": simulation.name,
                "source": simulation.source,
                "realization": simulation.realization,
                "missing": simulation.missing,
                "runs": list(map(self._run_entry, simulation.runs)),
            }
            for simulation in catalog.simulations
        ]
        content = {
            "folder": str(catalog.folder),
            "layout": catalog.layout,
            "assumed": catalog.assumption,
            "stations": list(catalog.stations.required_names()),
            "simulations": simulations,
            "passed_over": {self._relative(path): reason for path, reason in catalog.passed_over.items()},
            "problems": catalog.problems,
        }
        return format_json("inspection", FORMAT_VERSION, content)

    def _run_entry(self, run: Run) -> dict[str, object]:
        return {
            "folder": self._relative(run.folder),
            "files": {station: list(group.files) for group in run.groups for station in group.stations},
            "correlated": self.correlations[run].correlated,
            "evidence": self.correlations[run].evidence,
            "originals_kept": run.originals.stage is not None,
            "derived": run.derived,
        }

    def _station_lines(self) -> list[str]:
        by_missing: dict[tuple[str, ...], list[Simulation]] = defaultdict(list)
        for simulation in self.catalog.simulations:
            by_missing[tuple(simulation.missing)].append(simulation)
        lines = []
        for missing, simulations in by_missing.items():
            absent = set(missing)
            found = [name for name in self.catalog.stations.required_names() if name not in absent]
            where = f"in {some([each.name for each in simulations], 3)}"
            lacking = f"{len(missing):,} missing ({some(missing, 40)})" if missing else "none missing"
            lines.append(f"{where}: {len(found):,} found ({some(found, 5)}), {lacking}")
        return lines

    def _file_lines(self) -> list[str]:
        counts: dict[str, int] = defaultdict(int)
        for run in self.catalog.runs:
            for name in (name for group in run.groups for name in group.files):
                counts[name.removeprefix(record_stem(name)) if name.endswith(".bbp") else kind_of(name)] += 1
        return [f"{count:,} {_kind_of_file(ending)}" for ending, count in counts.items()]

    def _source_lines(self) -> list[str]:
        """Of the first run, as a calibration would find it."""
        if not self.catalog.runs:
            return []
        try:
            metadata = metadata_if_any(self.catalog.runs[:1], Options(), stored_metadata(self.catalog.runs[0]))
        except SpatialCorrError as error:
            return [str(error)]
        return [metadata.origin if metadata else "not found, so a calibration needs --source"]

    def _correlation_lines(self) -> list[str]:
        by_evidence: dict[tuple[bool, str], list[Correlation]] = defaultdict(list)
        for each in self.correlations.values():
            by_evidence[each.correlated, each.evidence].append(each)
        lines = []
        for (correlated, evidence), found in by_evidence.items():
            share = f", in {len(found):,} of {len(self.correlations):,} folders" if len(self.correlations) > 1 else ""
            example = f"{self._relative(found[0].path)}: " if correlated else ""
            lines.append(f"{'yes' if correlated else 'no'}{share} ({example}{evidence})")
        correlated_runs = (run for run, found in self.correlations.items() if found.correlated)
        lines += [
            f"only in part: {self._relative(run.folder)} {gap}" for run in correlated_runs if (gap := gap_in(run))
        ]
        if kept := sum(run.originals.stage is not None for run in self.catalog.runs):
            lines.append(f"originals are kept in {kept:,} of {len(self.catalog.runs):,} folders, for `restore`")
        return lines

    def _derived_lines(self) -> list[str]:
        by_kind: dict[str, list[str]] = defaultdict(list)
        for run in self.catalog.runs:
            for kind, names in run.derived.items():
                by_kind[kind] += names
        return [f"{kind}: {some(names, 2)}" for kind, names in by_kind.items()]

    def _passed_over_lines(self) -> list[str]:
        by_reason = defaultdict(list)
        for path, reason in self.catalog.passed_over.items():
            by_reason[reason].append(self._relative(path))
        return [f"{some(names)}: {reason}" for reason, names in by_reason.items()]

    def _relative(self, path: Path) -> str:
        return os.path.relpath(path, self.catalog.folder)


def _kind_of_file(ending: str) -> str:
    if not ending.startswith("."):
        return {"traces": "miniSEED or SAC", "at2": "AT2", "netcdf": "netCDF"}[ending]
    return f"BBP {ending}: {named_quantity('name' + ending) or 'the quantity that their headers state'}"


def inspect(stations: object, folder: PathLike, **options: object) -> Inspection:
    """Read a folder as every other command does, without reading any samples.

    `stations` is a station list in any form that `Ensemble` takes. Of the options, `layout` matters here.

    >>> inspect("stations.stl", "outdata").catalog.layout
    'an outdata folder, with a folder for each simulation id'
    """
    catalog = read_catalog(stations, folder, make_options(**options))
    return Inspection(catalog, {run: correlation_of(run) for run in catalog.runs})
