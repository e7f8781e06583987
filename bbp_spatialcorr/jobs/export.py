"""Folders for the loss tools OpenQuake and R2D: every event at every site, with tables that say what the ids mean."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..containers import Records
from ..ensemble import Ensemble, Measurements
from ..ensemble.ensemble import EVENTS_AT_ONCE
from ..ensemble.measuring import EventValues, measured
from ..errors import SpatialCorrError, error_at, some, warn
from ..execution.limits import check_disk, check_memory
from ..formats import openquake, r2d
from ..formats.documents import format_json, read_json
from ..formats.tables import format_csv, format_csv_rows
from ..measures.selection import Selection
from ..numerics import Floats
from ..reporting import log
from ..storage.access import make_folder
from ..storage.locks import workspace
from ..storage.signals import signals_deferred
from ..storage.writing import Content, check_moves, delete, publish, refuse_existing, refuse_inputs, write_pending
from ..version import __version__

INDEX_NAME, FORMAT_VERSION = "spatialcorr_export.json", 1
SITE_TABLE, EVENT_TABLE, NOTE_NAME = "site_ids.csv", "event_ids.csv", "about.txt"

_MEMORY_PER_FILE = 1000  # bytes, for the name and the paths of an exported record
_COMPONENT = "PGA, PGV and SA are RotD50, the median over horizontal directions. SA is at 5% damping. g is 981 cm/s²."


@dataclass(frozen=True)
class Site:
    """`rows` are those of the stations at this place in the list. The first one gives the values."""

    position: tuple[float, float]
    rows: list[int]


def export_measures(
    ensemble: Ensemble, selection: Selection, kind: str, folder: Path, inputs: list[object], keep: bool
) -> Measurements:
    sites = export_sites(ensemble)
    export = Export(folder, ensemble, sites, inputs)
    result, events = measured(export.at_sites, selection, keep)
    if kind == "openquake":
        result.files = export.openquake(events, selection)
    elif kind == "r2d":
        result.files = export.r2d_measures(events, selection)
    else:
        result.files = export.r2d_records()
    result.advice = export.advice
    log.info("Wrote %s, with %d events at %d sites", folder, len(ensemble.events), len(sites))
    return result


def export_sites(ensemble: Ensemble) -> list[Site]:
    """A site for each place that has records. Loss tools take a gap for no shaking, so a gap is refused."""
    names = ensemble.stations.required_names()
    missing = {simulation.name: set(names) - simulation.found for simulation in ensemble.simulations}
    never_there = set.intersection(*missing.values())
    by_position: dict[tuple[float, float], list[int]] = {}
    for row, (name, lon, lat) in enumerate(ensemble.stations.places()):
        if name not in never_there:
            lon, lat = (round(degrees, openquake.POSITION_DECIMALS) + 0.0 for degrees in (lon, lat))
            by_position.setdefault((-180.0 if lon == 180 else lon, lat), []).append(row)
    kept = {names[rows[0]] for rows in by_position.values()}
    for simulation, absent in missing.items():
        if gaps := sorted(absent & kept):
            cause = f"simulation {simulation} has no seismogram for {some(gaps)}, and an export needs every site"
            raise SpatialCorrError(f"{cause} in every event. Take those stations off the list, or move that run away")
    shared = [[names[row] for row in rows] for rows in by_position.values() if len(rows) > 1]
    if shared:
        choices = [f"{first} is kept in place of {' and '.join(others)}" for first, *others in shared]
        warn(f"stations at one place become one site: {some(choices)}. {SITE_TABLE} lists them all")
    return [Site(position, rows) for position, rows in by_position.items()]


class Export:
    """Writes one export, all of it or nothing. Each method returns the files that it wrote."""

    def __init__(self, folder: Path, ensemble: Ensemble, sites: list[Site], inputs: Sequence[object]) -> None:
        self._folder, self._ensemble, self._sites, self._inputs = folder, ensemble, sites, inputs
        self.at_sites = replace(ensemble, stations=ensemble.stations.subset([site.rows[0] for site in sites]))
        self._positions = [site.position for site in sites]
        self._site_files = [r2d.site_file(number) for number in range(len(sites))]
        self.advice = ""  # what the user must tell the loss tool

    def openquake(self, events: Iterable[EventValues], selection: Selection) -> list[Path]:
        columns = [(column.measure, column.at) for column in selection.columns]
        units = [f"{openquake.label(*column)}: {openquake.MEASURES[column[0]][1]}" for column in columns]
        self.advice = f"In the job file, set sites_csv = {openquake.SITES_NAME} and gmfs_csv = {openquake.FIELDS_NAME}"
        note = ["Units:", *units, "", _COMPONENT, "Any other measure is the mean of the two horizontals."]
        files = self._tables(*openquake.site_ids(len(self._sites)), note)
        files[openquake.SITES_NAME] = openquake.format_sites(self._positions)
        files[openquake.FIELDS_NAME] = openquake.format_fields(
            columns, len(self._sites), self._whole(events, selection)
        )
        with self._written("openquake", list(files)) as pending:
            _write_all(pending, files)
        return [self._folder / name for name in files]

    def r2d_measures(self, events: Iterable[EventValues], selection: Selection) -> list[Path]:
        units = {r2d.label(column.measure, column.at): r2d.MEASURES[column.measure][1] for column in selection.columns}
        files = self._r2d_files(list(units), units, _COMPONENT)
        with self._written("r2d", list(files)) as pending:
            _write_all(pending, files)
            fields = self._whole(events, selection)
            while block := list(itertools.islice(fields, EVENTS_AT_ONCE)):
                for name, rows in zip(self._site_files, np.swapaxes(block, 0, 1), strict=True):
                    _append(pending / name, rows.tolist())
        return [self._folder / name for name in files]

    def r2d_records(self) -> list[Path]:
        note = f"Records are horizontal acceleration in g of {r2d.G_CM_S2} cm/s². x is east, and y is north."
        files = self._r2d_files(r2d.RECORD_COLUMNS, r2d.RECORD_UNITS, note)
        sites, events = range(len(self._sites)), range(len(self._ensemble.events))
        count, first = len(sites) * len(events), self._ensemble.simulations[0].containers()[0]
        what, advice = f"{count:,} records", "Ask for fewer --realizations, or export measures with --format r2d"
        check_disk(count * first.size / len(first.file_names) / 2, self._folder, what, advice)  # two of four columns
        check_memory(count * _MEMORY_PER_FILE, what, advice)
        names = [*(f"{r2d.record_name(site, event)}.json" for site in sites for event in events), *files]
        counters = [itertools.count() for _ in self._sites]
        with self._written("r2d-records", names) as pending:
            _write_all(pending, files)
            for _, site, outcomes in self.at_sites.map(_r2d_samples, 0.005):
                for samples in outcomes:
                    record = r2d.record_name(site, next(counters[site]))
                    write_pending(pending / f"{record}.json", r2d.format_record(record, samples))
                    _append(pending / self._site_files[site], [[record, 1.0]])
        return [self._folder / name for name in names]

    def _r2d_files(self, heading: Sequence[str], units: dict[str, str], note: str) -> dict[str, Content]:
        """The sites' files have only their heading so far."""
        self.advice = r2d.settings_advice(len(self._ensemble.events), units)
        order = f"In every site's file, the rows are in the order of {EVENT_TABLE}."
        files = self._tables("GP_file", self._site_files, [note, order])
        files |= dict.fromkeys(self._site_files, format_csv(heading, []))
        return files | {r2d.GRID_NAME: r2d.format_grid(self._positions)}

    def _tables(self, id_column: str, ids: Sequence[str], note: Sequence[str]) -> dict[str, Content]:
        names = self._ensemble.stations.required_names()
        stations = (
            [site_id, names[row], *site.position, "yes" if row == site.rows[0] else "no"]
            for site_id, site in zip(ids, self._sites, strict=True)
            for row in site.rows
        )
        events = ([number, *event] for number, event in enumerate(self._ensemble.events))
        heading = format_csv(["event_id", "event", "simulation", "realization"], [])
        lines = [
            f"Written by bbp_spatialcorr {__version__}. Events: {len(self._ensemble.events)}. Sites: {len(ids)}.",
            f"{SITE_TABLE} gives each site's station, and {EVENT_TABLE} each event's simulation and realization.",
            *("", *note, "", self.advice, ""),
        ]
        return {
            SITE_TABLE: format_csv([id_column, "station", "lon", "lat", "kept"], stations),
            EVENT_TABLE: itertools.chain([heading], (format_csv_rows([row]) for row in events)),
            NOTE_NAME: "\n".join(lines).encode(),
        }

    def _whole(self, events: Iterable[EventValues], selection: Selection) -> Iterator[Floats]:
        for found in events:
            for site, column in np.argwhere(~np.isfinite(found.values))[:1]:
                station = self.at_sites.stations.required_names()[found.stations[site]]
                where = f"station {station} in event {found.event.name}"
                raise SpatialCorrError(f"{where} has no finite {selection.columns[column].name}. Check its seismogram")
            yield found.values

    @contextmanager
    def _written(self, kind: str, names: Sequence[str]) -> Iterator[Path]:
        """Gives a folder in which to make these files, and then puts them in place of any earlier export."""
        folder, options, seed = self._folder, self._ensemble.options, self._ensemble.seed
        with workspace(folder) as work:
            earlier = [folder / name for name in exported_names(folder)]
            pending = work / "export"
            moves = [(pending / name, folder / name) for name in (INDEX_NAME, *names)]
            places = [place for _, place in moves]
            refuse_inputs([*earlier, *places], self._inputs)
            refuse_existing(places, options.overwrite)
            shutil.rmtree(pending, ignore_errors=True)
            make_folder(pending)
            try:
                yield pending
                settings = None if seed is None else replace(options, seed=seed).result_settings()
                index = {"version": __version__, "for": kind, "options": settings, "files": list(names)}
                write_pending(pending / INDEX_NAME, format_json("export", FORMAT_VERSION, index))
                check_moves(moves, options.overwrite)
                # The file that a loss tool starts from goes first and comes last, so that a kill leaves no mixture.
                with signals_deferred():
                    delete(earlier[::-1], folder)
                    publish(moves)
            finally:
                shutil.rmtree(pending, ignore_errors=True)


def exported_names(folder: Path) -> list[str]:
    """The files that an earlier export wrote to this folder, by its index."""
    path = folder / INDEX_NAME
    names = read_json(path, "export", FORMAT_VERSION).get("files") if path.exists() else []
    if not isinstance(names, list) or not all(isinstance(name, str) and Path(name).name == name for name in names):
        raise error_at(path, None, "this export file is damaged")
    return names


def _r2d_samples(records: Records, station: str) -> bytes:
    motion = records.motion(station)
    return r2d.format_samples(motion.acceleration[:2], motion.dt_s)


def _write_all(pending: Path, files: Mapping[str, Content]) -> None:
    for name, content in files.items():
        write_pending(pending / name, content)


def _append(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("ab") as file:
        file.write(format_csv_rows(rows))
