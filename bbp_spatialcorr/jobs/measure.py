"""`measure`: seismograms, as stored or perturbed in memory, to a table, to residuals, or to a loss tool's files."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TextIO

import numpy as np

from ..catalog import read_catalog
from ..errors import SpatialCorrError, os_errors_explained, suggest
from ..execution.limits import check_disk, check_memory
from ..execution.parallel import mapped
from ..fields.draws import fresh_seed
from ..formats.residuals import format_residuals
from ..formats.tables import format_csv
from ..formats.text import PathLike
from ..measures.selection import Selection
from ..numerics import Floats
from ..options import Options, convert_options, make_options, read_options
from ..reporting import log, progress
from ..services.records import read_motion
from ..storage.writing import refuse_existing, refuse_inputs, write_files
from .export import Export, export_sites
from .measure_request import checked_format, record_files, refuse_unused, selection_for
from .measure_tables import Measured, format_table, measured_events, residual_groups, residuals_of
from .motions import Event, Motions

Output = Path | TextIO | None

_BYTES_PER_CELL, _BYTES_PER_LABEL = 13, 30  # of a table on the disk
_MEMORY_PER_FILE = 1000  # bytes, for the name and the paths of an exported record
_FEWER = "Ask for fewer --realizations, --periods or --measures"


@dataclass(eq=False)
class Measurements:
    """`values` is (event, station, column), with NaN for a station that was skipped.

    `result["pga_g"]` gives one column as (event, station). Loose files count as the stations of one event.
    """

    stations: list[str]
    columns: list[str]
    events: list[Event] = field(default_factory=list)
    values: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))
    seed: int | None = None  # which repeats a correlated run
    files: list[Path] = field(default_factory=list)  # that were written
    advice: str = ""  # the settings that the loss tool needs for an export

    def __getitem__(self, column: str) -> Floats:
        if column not in self.columns:
            raise SpatialCorrError(f"there is no column {column!r}. {suggest(str(column), self.columns)}")
        return self.values[..., self.columns.index(column)]


def measure(
    stations: object,
    input_dir: PathLike | None = None,
    output: PathLike | TextIO | None = None,
    *,
    correlate: bool = False,
    measures: str | Iterable[str] | None = None,
    periods: Sequence[float] | float | None = None,
    frequencies: Sequence[float] | float | None = None,
    residuals: bool = False,
    format: str = "csv",
    keep_values: bool = True,
    config: PathLike | None = None,
    **options: object,
) -> Measurements:
    """Measure the seismograms in a folder, as they are or with spatial correlation added in memory.

    Parameters
    ----------
    stations, input_dir
        A station list and a folder of BBP files, as for `apply`. Or, with no folder, one or more .bbp files.
    output, format
        A file or an open text stream for the 'csv' table, or a folder for 'openquake', 'r2d' or 'r2d-records'.
    correlate
        Perturb each record as `apply` would, without writing it.
    measures, periods, frequencies
        What to compute, such as ['pga', 'rotd50'], at periods in s and frequencies in Hz. See docs/measures.md.
    residuals
        Give the within-event residuals of ln EAS, which `fit` reads.
    keep_values
        False only writes the output, and returns no events. Memory then does not grow with the realizations.
    config, **options
        A YAML file of options, and options that override it. See docs/options.md.
    """
    chosen = make_options(config, **options)
    if not correlate:
        refuse_unused([*(read_options(Path(config)) if config else ()), *convert_options(options)])
    target = Path(output) if isinstance(output, str | os.PathLike) else output
    paths = record_files(stations) if input_dir is None else []
    kind = checked_format(format, residuals, target)
    selection = selection_for(kind, residuals, measures, periods, frequencies)
    if input_dir is None:
        if correlate or residuals or kind != "csv":
            raise SpatialCorrError("this needs the stations' positions. Give a station list and then a folder")
        return _measure_files(paths, selection, target, chosen, [*paths, config])

    with os_errors_explained():
        catalog = read_catalog(stations, input_dir, chosen).checked(chosen, bbp_only=True)
        records = [run.folder / name for run in catalog.runs for group in run.groups for name in group.files]
        inputs = [stations, config, *chosen.files, *records]
        if kind == "csv":
            _refuse_taken(target, chosen, inputs)
        if correlate:
            catalog.warn_of_shared_field(chosen)
        motions = Motions(catalog, chosen, _seed(chosen) if correlate else None)
        _check_size(motions, selection, kind, target, keep_values or residuals, records[0])
        if kind != "csv" and isinstance(target, Path):
            return _export(motions, selection, kind, target, inputs, keep_values)
        if residuals:
            return _residuals(motions, selection, target, inputs)
        return _table(motions, selection, target, inputs, keep_values)


def _seed(options: Options) -> int:
    if options.seed is not None:
        return options.seed
    seed = fresh_seed()
    log.warning("no seed was given, so one was drawn: --seed %d repeats this run", seed)
    return seed


def _check_size(motions: Motions, selection: Selection, kind: str, target: Output, keep: bool, record: Path) -> None:
    stations, columns = len(motions.catalog.stations), len(selection.columns)
    rows = motions.event_count * stations
    memory = motions.events_at_once * (motions.sites.field_bytes if motions.sites else 0)
    if kind == "r2d-records":
        what, advice = f"{rows:,} records", "Ask for fewer --realizations, or export measures with --format r2d"
        disk = rows * record.stat().st_size // 2  # two of its four columns
        memory += rows * _MEMORY_PER_FILE
    else:
        what, advice = f"{rows:,} rows of {columns:,} measures", _FEWER
        disk = rows * (_BYTES_PER_LABEL + columns * _BYTES_PER_CELL)
        memory += 8 * columns * (2 * motions.events_at_once * stations + rows * keep)
    if isinstance(target, Path):
        check_disk(disk, target, what, advice)
    check_memory(memory, what, advice)


def _measured(
    motions: Motions, selection: Selection, rows: Sequence[int], keep: bool
) -> tuple[Measurements, Iterator[Measured]]:
    """The events as they are measured, and the result that they fill as they pass."""
    names = motions.catalog.stations.required_names()
    result = Measurements([names[row] for row in rows], [column.name for column in selection.columns])
    result.seed = motions.seed
    result.values = np.full((motions.event_count * keep, len(rows), len(result.columns)), np.nan)
    place_of = {row: place for place, row in enumerate(rows)}

    def events() -> Iterator[Measured]:
        for number, measured in enumerate(measured_events(motions, selection, rows)):
            if keep:
                result.events.append(measured.event)
                result.values[number, [place_of[row] for row in measured.rows]] = measured.values
            yield measured

    return result, events()


def _table(motions: Motions, selection: Selection, target: Output, inputs: list[object], keep: bool) -> Measurements:
    catalog, options = motions.catalog, motions.options
    result, events = _measured(motions, selection, range(len(catalog.stations)), keep)
    if target is None:
        for _ in events:
            pass
    rows = options.realizations * sum(len(run.found) for run in catalog.runs)
    result.files = _write(format_table(events, catalog.stations, selection), rows, target, options, inputs)
    return result


def _residuals(motions: Motions, selection: Selection, target: Output, inputs: list[object]) -> Measurements:
    stations, frequencies_hz = motions.catalog.stations, selection.frequencies_hz
    rows = motions.event_count * len(stations)
    # They are all held until their means are known, and then held as text as well.
    check_memory(rows * len(frequencies_hz) * 60, f"{rows:,} rows of residuals", "Ask for fewer --realizations")
    groups = residual_groups(motions)
    result = _table(motions, selection, None, inputs, keep=True)
    result.values, result.columns = residuals_of(result.values, groups), [f"{f:g}" for f in frequencies_hz]
    if target is not None:
        table = format_residuals([event.name for event in result.events], stations, frequencies_hz, result.values)
        result.files = _write([table], rows, target, motions.options, inputs)
    return result


def _export(
    motions: Motions, selection: Selection, kind: str, folder: Path, inputs: list[object], keep: bool
) -> Measurements:
    sites = export_sites(motions.catalog)
    export = Export(folder, motions, sites, inputs)
    result, events = _measured(motions, selection, [site.rows[0] for site in sites], keep)
    if kind == "openquake":
        result.files = export.openquake(events, selection)
    elif kind == "r2d":
        result.files = export.r2d_measures(events, selection)
    else:
        result.files = export.r2d_records()
        result.events = list(motions.events()) if keep else []
    result.advice = export.advice
    log.info("Wrote %s, with %d events at %d sites", folder, motions.event_count, len(sites))
    return result


def _measure_files(
    paths: list[Path], selection: Selection, target: Output, options: Options, inputs: list[object]
) -> Measurements:
    _refuse_taken(target, options, inputs)
    function = partial(_file_values, selection=selection, options=options)
    with mapped(function, [path.absolute() for path in paths], options, len(paths) * selection.seconds) as outcomes:
        values = np.array([list(progress(outcomes, len(paths), "Records"))])
    names, columns = [str(path) for path in paths], [column.name for column in selection.columns]
    table = format_csv(["file", *columns], ([name, *row.tolist()] for name, row in zip(names, values[0], strict=True)))
    files = _write([table], len(paths), target, options, inputs)
    return Measurements(names, columns, [Event("", "", None)], values, files=files)


def _file_values(path: Path, selection: Selection, options: Options) -> Floats:
    return selection.values(read_motion([path], options))


def _refuse_taken(target: Output, options: Options, inputs: list[object]) -> None:
    """Before the work, and not only after it."""
    if isinstance(target, Path):
        refuse_inputs([target], inputs)
        refuse_existing([target], options.overwrite)


def _write(table: Iterable[bytes], rows: int, target: Output, options: Options, inputs: list[object]) -> list[Path]:
    if isinstance(target, Path):
        write_files({target: table}, options.overwrite, inputs)
        log.info("Wrote %d rows to %s", rows, target)
        return [target]
    if target is not None:
        target.writelines(part.decode() for part in table)
    return []
