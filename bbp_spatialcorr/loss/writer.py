"""Folders for the loss tools OpenQuake and R2D: every event at every site, with tables that say what the ids mean."""

from __future__ import annotations

import itertools
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..containers import Records
from ..errors import counted
from ..execution.limits import check_disk, check_memory
from ..formats import openquake, openquake_hdf5, r2d
from ..formats.csv_output import format_csv, format_csv_rows, format_numbers
from ..reporting import log
from ..storage.folders import make_folder, signals_deferred, workspace
from ..storage.writing import Content, check_moves, delete, publish, refuse_existing, refuse_inputs, write_pending
from ..version import __version__
from .fields import Shaking
from .record import RECORD_NAME, exported_names, format_record

SITE_TABLE, EVENT_TABLE, NOTE_NAME, PICTURE_NAME = "site_ids.csv", "event_ids.csv", "about.txt", "export.png"

_MEMORY_PER_FILE = 1000  # bytes, for the name and the paths of an exported record
_EVENTS_PER_APPEND, _VALUES_HELD = 16, 4_000_000  # at least, and as far as that allows, for R2D's files of each site
_COMPONENT = (
    "PGA, PGV and SA are RotD50, the median over horizontal directions. SA is at {:g}% damping. g is 981 cm/s²."
)


class Origin(NamedTuple):
    """What an export is made from, for its record."""

    arguments: Mapping[str, object]
    checksums: Mapping[str, str]  # of the files that were read, which no output may replace
    config: object = None


def write_export(
    shaking: Shaking, kind: str, folder: Path, origin: Origin, picture: Callable[[], bytes] | None = None
) -> tuple[list[Path], str]:
    """Write all of an export or nothing. Returns its files, and what the user must tell the loss tool.

    `picture` is called once the fields have passed.
    """
    writers = {"openquake": _OpenQuake, openquake_hdf5.KIND: _OpenQuakeHdf5, "r2d": _R2D, "r2d-records": _R2DRecords}
    writer = writers[kind](shaking, folder)
    files = writer.files()
    names = [*writer.record_names(), *([PICTURE_NAME] if picture else []), *files]
    record = format_record(shaking, kind, names, origin.arguments, origin.checksums)
    inputs = [*origin.checksums, origin.config]
    with _replacing_export(folder, names, record, shaking.options.overwrite, inputs) as pending:
        for name, content in files.items():
            write_pending(pending / name, content)
        writer.fill(pending)
        if picture:
            write_pending(pending / PICTURE_NAME, picture())
    events, sites = counted(len(shaking.events), "event"), counted(len(shaking.sites.positions), "site")
    log.info("Wrote %s, with %s at %s", folder, events, sites)
    return [folder / name for name in names], writer.advice


class _Writer:
    advice: str

    def __init__(self, shaking: Shaking, folder: Path) -> None:
        self.shaking, self.folder = shaking, folder
        self.columns = [(column.measure, column.at) for column in shaking.selection.columns]
        self.component = _COMPONENT.format(100 * shaking.selection.damping)

    def files(self) -> dict[str, Content]:
        raise NotImplementedError

    def record_names(self) -> list[str]:
        return []

    def fill(self, pending: Path) -> None:
        """Add what `files` has left out."""

    def tables(self, id_column: str, ids: Sequence[str], note: Sequence[str]) -> dict[str, Content]:
        sites, events = self.shaking.sites, self.shaking.events
        what = "station" if self.shaking.options.sites is None else "building"
        entries = (
            [site_id, name, *position, "no" if at else "yes"]
            for site_id, position, names in zip(ids, sites.positions, sites.names, strict=True)
            for at, name in enumerate(names)
        )
        columns = ["event_id", "event", "simulation", "realization"]
        rows = ([at, *each] for at, each in enumerate(events))
        if catalogue := self.shaking.catalogue:
            years = catalogue.event_years()
            columns = [*columns, "year"]
            rows = ([*row, year] for row, year in zip(rows, years, strict=True))
        lines = [
            f"Written by bbp_spatialcorr {__version__}. Events: {len(events)}. Sites: {len(ids)}.",
            f"{SITE_TABLE} gives each site's {what}, and {EVENT_TABLE} each event's simulation and realization.",
            *("", *note, "", self.advice, ""),
        ]
        return {
            SITE_TABLE: format_csv([id_column, what, "lon", "lat", "kept"], entries),
            EVENT_TABLE: itertools.chain([format_csv(columns, [])], (format_csv_rows([row]) for row in rows)),
            NOTE_NAME: "\n".join(lines).encode(),
        }


class _OpenQuake(_Writer):
    def files(self) -> dict[str, Content]:
        positions = self.shaking.sites.positions
        inputs = {"sites_csv": openquake.SITES_NAME, "gmfs_csv": openquake.FIELDS_NAME}
        return self.companions(*openquake.site_ids(len(positions)), inputs) | {
            openquake.SITES_NAME: openquake.format_sites(positions),
            openquake.FIELDS_NAME: openquake.format_fields(self.columns, len(positions), self.shaking.fields),
        }

    def companions(self, id_column: str, ids: Sequence[str], inputs: dict[str, str]) -> dict[str, Content]:
        """All but the engine's `inputs`, which are file names by their keys in a job file."""
        years = self.shaking.years
        self.advice = openquake.settings_advice(years, inputs)
        units = [f"{openquake.label(*column)}: {openquake.MEASURES[column[0]][1]}" for column in self.columns]
        note = ["Units:", *units, "", self.component, "Any other measure is the mean of the two horizontals."]
        files = self.tables(id_column, ids, note)
        if years:
            files[openquake.SETTINGS_NAME] = openquake.format_settings(years, inputs)
        return files


class _OpenQuakeHdf5(_OpenQuake):
    def files(self) -> dict[str, Content]:
        ids = openquake.custom_site_ids(len(self.shaking.sites.positions))
        name = openquake_hdf5.FILE_NAME
        return self.companions("custom_site_id", ids, {"gmfs_file": name}) | {name: b""}

    def fill(self, pending: Path) -> None:
        shaking, path = self.shaking, pending / openquake_hdf5.FILE_NAME
        positions, events = shaking.sites.positions, len(shaking.events)
        openquake_hdf5.write_fields(path, self.columns, positions, events, shaking.fields, shaking.years)


class _R2D(_Writer):
    def files(self) -> dict[str, Content]:
        units = {r2d.label(*column): r2d.MEASURES[column[0]][1] for column in self.columns}
        return self.grid(list(units), units, self.component)

    def grid(self, heading: Sequence[str], units: dict[str, str], note: str) -> dict[str, Content]:
        """The sites' files have only their heading so far."""
        positions = self.shaking.sites.positions
        self.advice = r2d.settings_advice(len(self.shaking.events), units)
        site_files = [r2d.site_file(site) for site in range(len(positions))]
        order = f"In every site's file, the rows are in the order of {EVENT_TABLE}."
        files = self.tables("GP_file", site_files, [note, order]) | dict.fromkeys(site_files, format_csv(heading, []))
        return files | {r2d.GRID_NAME: r2d.format_grid(positions)}

    def fill(self, pending: Path) -> None:
        count = max(_EVENTS_PER_APPEND, _VALUES_HELD // len(self.shaking.sites.positions) // len(self.columns))
        fields = iter(self.shaking.fields)
        while block := list(itertools.islice(fields, min(count, 1000))):
            for site, rows in enumerate(np.swapaxes(block, 0, 1)):
                _append(pending / r2d.site_file(site), format_numbers(rows))


class _R2DRecords(_R2D):
    def files(self) -> dict[str, Content]:
        note = f"Records are horizontal acceleration in g of {r2d.G_CM_S2} cm/s². x is east, and y is north."
        return self.grid(r2d.RECORD_COLUMNS, r2d.RECORD_UNITS, note)

    def record_names(self) -> list[str]:
        assert self.shaking.records is not None
        sites, events = range(len(self.shaking.sites.positions)), range(len(self.shaking.events))
        count = len(sites) * len(events)
        first = self.shaking.records.simulations[0].containers()[0]
        what, advice = f"{count:,} records", "Ask for fewer --realizations, or export measures, and not records"
        check_disk(count * first.size / len(first.file_names) / 2, self.folder, what, advice)  # two of four columns
        check_memory(count * _MEMORY_PER_FILE, what, advice)
        return [f"{r2d.record_name(site, event)}.json" for site in sites for event in events]

    def fill(self, pending: Path) -> None:
        assert self.shaking.records is not None
        for events, site, outcomes in self.shaking.records.map(_r2d_samples, 0.005, "Writing records for R2D"):
            for event, samples in zip(events, outcomes, strict=True):
                record = r2d.record_name(site, event)
                write_pending(pending / f"{record}.json", r2d.format_record(record, samples))
                _append(pending / r2d.site_file(site), format_csv_rows([[record, 1.0]]))


@contextmanager
def _replacing_export(
    folder: Path, names: Sequence[str], record: bytes, overwrite: bool, inputs: Sequence[object]
) -> Iterator[Path]:
    """Gives a folder in which to make these files, and then puts them in place of any earlier export."""
    with workspace(folder) as work:
        earlier = [folder / name for name in exported_names(folder)]
        pending = work / "export"
        moves = [(pending / name, folder / name) for name in (RECORD_NAME, *names)]
        places = [place for _, place in moves]
        refuse_inputs([*earlier, *places], inputs)
        refuse_existing(places, overwrite)
        shutil.rmtree(pending, ignore_errors=True)
        make_folder(pending)
        try:
            yield pending
            write_pending(pending / RECORD_NAME, record)
            check_moves(moves, overwrite)
            # The file that a loss tool starts from goes first and comes last, so that a kill leaves no mixture.
            with signals_deferred():
                delete(earlier[::-1], folder)
                publish(moves)
        finally:
            shutil.rmtree(pending, ignore_errors=True)


def _r2d_samples(records: Records, station: str) -> bytes:
    motion = records.motion(station)
    return r2d.format_samples(motion.acceleration[:2], motion.dt_s)


def _append(path: Path, content: bytes) -> None:
    with path.open("ab") as file:
        file.write(content)
