"""`measure`: seismograms, as stored or perturbed in memory, to a table, to residuals, or to a loss tool's files."""

from __future__ import annotations

import itertools
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TextIO

import numpy as np

from ..catalog.names import kind_of
from ..containers import At2Files, Container
from ..containers.bbp_files import BbpFiles
from ..ensemble import Ensemble, Event, Measurements
from ..ensemble.measuring import FEWER, EventValues, exhaust, measure_residuals, measured, residual_selection
from ..errors import Note, SpatialCorrError, error_at, os_errors_explained, warn_once_each
from ..execution.limits import check_disk
from ..execution.parallel import mapped
from ..formats.at2 import read_heading
from ..formats.csv_output import format_csv, format_csv_rows
from ..formats.foreign import foreign_format
from ..formats.residuals import format_residuals
from ..formats.stations import Stations
from ..formats.text import PathLike
from ..formats.trace_files import is_trace_file
from ..loss.fields import measured_shaking
from ..loss.record import checksums_of
from ..loss.writer import Origin, write_export
from ..measures.selection import Selection
from ..numerics import Floats
from ..options import Options, make_options, merged_options, with_site_defaults
from ..reporting import log, progress
from ..storage.writing import refuse_taken, write_files
from .arguments import (
    checked_format,
    data_files,
    ensemble_arguments,
    folder_and_output,
    record_files,
    refuse_unused,
    row_bytes,
    selection_for,
)

Output = Path | TextIO | None

_BYTES_PER_CELL, _BYTES_PER_LABEL = 13, 30  # of a table on the disk
_ROWS_AT_ONCE = 1000  # as text, which takes several times the memory of the numbers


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
    damping: float | str | None = None,
    config: PathLike | None = None,
    **options: object,
) -> Measurements:
    """Measure the seismograms in a folder, as they are or with spatial correlation added in memory.

    Parameters
    ----------
    stations, input_dir
        A station list and a folder of seismograms, as for `apply`. Or an Ensemble, or one or more .bbp files.
    output, format
        A file or an open text stream for the 'csv' table, or a folder for 'openquake', 'openquake-hdf5', 'r2d' or
        'r2d-records'.
    correlate
        Perturb each record as `apply` would, without writing it.
    measures, periods, frequencies, damping
        What to compute, such as ['PGA', 'SA(1.0)', 'eas'], at periods in s and frequencies in Hz, and with what share
        of critical damping (0.05 by default). See docs/measures.md.
    residuals
        Give the within-event residuals of ln EAS, which `fit` reads.
    keep_values
        False only writes the output, and returns no events. Memory then does not grow with the realizations.
    config, **options
        A YAML file of options, and options that override it. See docs/options.md.
        `calibration=None` means no calibration, which is the default.

    Examples
    --------
    >>> result = measure("stations.stl", "outdata", correlate=True, seed=1, measures="pga rotd50", periods=[0.2, 1])
    >>> result
    Measurements of 6 events × 16 stations, in 3 columns: pga_g, rotd50_g_0.2s, rotd50_g_1s
    """
    given = merged_options(config, **options)
    given = with_site_defaults(given, options) if correlate else given
    chosen = make_options(**given)
    input_dir, output = folder_and_output(stations, input_dir, output)
    if not correlate:
        refuse_unused(given)
    target = Path(output) if isinstance(output, str | os.PathLike) else output
    paths = record_files(stations) if input_dir is None and not isinstance(stations, Ensemble) else []
    kind = checked_format(format, residuals, target)
    if residuals:
        selection = residual_selection(measures, periods, frequencies)
    else:
        selection = selection_for(kind, measures, periods, frequencies, damping)
    if paths:
        if correlate or residuals or kind != "csv":
            raise SpatialCorrError("this needs the stations' positions. Give a station list and then a folder")
        return _measure_files(paths, selection, target, chosen, [*paths, config])

    with os_errors_explained():
        ensemble = Ensemble.of_arguments(stations, input_dir, given)
        inputs = [config, *ensemble.input_files()]
        if kind == "csv" and isinstance(target, Path):
            refuse_taken([target], inputs, ensemble.options.overwrite)
        if correlate:
            ensemble = ensemble.with_field(remember=isinstance(stations, Ensemble)).placed()
            inputs += ensemble.input_files()
        rows, columns = len(ensemble.events) * len(ensemble.stations), len(selection.columns)
        if isinstance(target, Path) and columns:
            size = rows * row_bytes(kind, columns, _BYTES_PER_LABEL + columns * _BYTES_PER_CELL)
            check_disk(size, target, f"{rows:,} rows of {columns:,} measures", FEWER)
        if kind != "csv" and isinstance(target, Path):
            shaking, result = measured_shaking(ensemble, selection, keep_values)
            origin = Origin(ensemble_arguments(stations, input_dir), checksums_of(data_files(ensemble)), config)
            result.files, result.advice = write_export(shaking, kind, target, origin)
            return result
        if residuals:
            result = measure_residuals(ensemble, selection)
            table = _format_residuals(result, ensemble.stations, selection)
        else:
            result, events = measured(ensemble, selection, keep_values)
            table = _format_table(events, ensemble.stations, selection)
            rows = len(ensemble.realizations) * sum(len(ensemble.present(each)) for each in ensemble.simulations)
            if target is None:
                exhaust(events)
        result.files = _write(table, rows, target, ensemble.options, inputs)
        return result


def _format_table(events: Iterable[EventValues], stations: Stations, selection: Selection) -> Iterator[bytes]:
    """The heading waits for the first event, so that a job that fails at once has printed nothing."""
    places = stations.places()
    heading = [["event", "station", "lon", "lat", *(column.name for column in selection.columns)]]
    for event, rows, values in events:
        lines = ([event.name, *places[row], *own.tolist()] for row, own in zip(rows, values, strict=True))
        while some_lines := list(itertools.islice(lines, _ROWS_AT_ONCE)):
            yield format_csv_rows([*heading, *some_lines])
            heading = []


def _format_residuals(result: Measurements, stations: Stations, selection: Selection) -> Iterator[bytes]:
    yield format_residuals([event.name for event in result.events], stations, selection.frequencies_hz, result.values)


def _measure_files(
    paths: list[Path], selection: Selection, target: Output, options: Options, inputs: list[object]
) -> Measurements:
    if isinstance(target, Path):
        refuse_taken([target], inputs, options.overwrite)
    containers, function = _loose_containers(paths), partial(_file_values, selection=selection, options=options)
    with mapped(function, containers.values(), options, len(paths) * selection.seconds) as outcomes:
        rows, notes = zip(*progress(outcomes, len(containers), "Measuring seismograms"), strict=True)
    warn_once_each(itertools.chain(*notes))
    values, names = np.array([rows]), [name for name, _ in containers]
    columns = [column.name for column in selection.columns]
    table = format_csv(["file", *columns], ([name, *row.tolist()] for name, row in zip(names, values[0], strict=True)))
    files = _write([table], len(names), target, options, inputs)
    return Measurements(names, columns, [Event("", "", None)], values, files=files, meanings=selection.columns)


def _loose_containers(paths: list[Path]) -> dict[tuple[str, int], Container]:
    """By a name for its row, and its place. AT2 files of one earthquake and station make one record together."""
    containers: dict[tuple[str, int], Container] = {}
    together: dict[tuple[Path, str, str], list[Path]] = defaultdict(list)
    for at, path in enumerate(paths):
        if kind_of(path.name) == "at2":
            heading = read_heading(path)
            together[path.parent, heading.earthquake, heading.station].append(path)
        elif cause := foreign_format(path):
            raise error_at(path.parent, None, cause)
        elif kind_of(path.name) == "netcdf" or is_trace_file(path):
            raise error_at(path, None, f"is measured with its station list: measure STATIONS {path.parent}")
        else:
            containers[str(path), at] = BbpFiles("", (path.absolute(),))
    for files in together.values():
        containers[" ".join(map(str, files)), 0] = At2Files("", tuple(path.absolute() for path in files))
    return containers


def _file_values(container: Container, selection: Selection, options: Options) -> tuple[Floats, list[Note]]:
    records = container.read(options)
    return selection.values(records.motion("")), [(records.source, note) for note in records.notes]


def _write(table: Iterable[bytes], rows: int, target: Output, options: Options, inputs: list[object]) -> list[Path]:
    if isinstance(target, Path):
        write_files({target: table}, options.overwrite, inputs)
        log.info("Wrote %d rows to %s", rows, target)
        return [target]
    if target is not None:
        target.writelines(part.decode() for part in table)
    return []
