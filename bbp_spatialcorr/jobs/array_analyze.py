"""`array analyze`: from the records of an array to tables and a figure."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.analysis import Analysis, analyze
from ..arrays.estimators import delayed
from ..arrays.figures import analysis_figure
from ..catalog import read_catalog
from ..catalog.layout import refuse_swapped
from ..containers.waveforms import motion_of
from ..errors import error_at, warn_once_each
from ..formats.csv_output import format_csv
from ..formats.stations import Stations
from ..formats.supports import read_supports
from ..formats.waveform import Waveform
from ..geometry import from_local_m
from ..numerics import Floats
from ..options import Options
from ..plotting import to_png
from ..reporting import log, progress
from ..storage.writing import write_folder


def analyze_files(supports_path: Path, folder: Path, output: Path, options: Options) -> Analysis:
    """Measure the records in `folder`, or pool its realizations, and write CSV tables and a figure."""
    refuse_swapped(supports_path, folder)
    supports = read_supports(supports_path)
    stations = Stations(*from_local_m(supports.positions_m, (0.0, 0.0)), supports.names, str(supports_path))
    simulations = read_catalog(stations, folder, options).checked(options).simulations
    if simulations[0].runs[0].groups[0].kind == "traces":
        raise error_at(folder, None, "holds miniSEED or SAC. This command needs BBP, AT2 or netCDF files")

    sets, dt_s = [], 0.0
    for simulation in progress(simulations, len(simulations), "Reading realizations"):
        read = {
            name: each.read(options, every_form=False) for each in simulation.containers() for name in each.stations
        }
        warn_once_each((each.source, note) for each in read.values() for note in each.notes)
        records = [(read[name].source, read[name].waveform(name)) for name in supports.names]
        dt_s = dt_s or records[0][1].dt_s
        sets.append(_on_one_clock(records, dt_s))
    analysis = analyze(sets, dt_s, supports.positions_m)
    velocity, azimuth = analysis.wave_passage()
    lags = zip(supports.names, supports.positions_m.tolist(), np.median(analysis.lags_s, axis=0).tolist(), strict=True)
    tables: dict[str, list[dict[str, Any]]] = {
        "lags": [{"name": name, "east_m": east, "north_m": north, "lag_s": lag} for name, (east, north), lag in lags],
        "wave_passage": [{"apparent_velocity_m_s": velocity, "azimuth_deg": azimuth}],
        "coherency_and_amplitude": analysis.by_distance_and_frequency(),
        "frequency_to_frequency": analysis.frequency_to_frequency(),
        "amplitude_to_coherency": analysis.amplitude_to_coherency(),
    }
    files = {
        f"{name}.csv": format_csv(list(rows[0]), [list(row.values()) for row in rows])
        for name, rows in tables.items()
        if rows
    }
    files["analysis.png"] = to_png(analysis_figure(analysis))
    emptied = [output / f"{name}.csv" for name, rows in tables.items() if not rows and options.overwrite]
    read_files = [supports_path, *options.files, *(path for each in simulations for path in each.files())]
    write_folder(output, files, options.overwrite, read_files, [path for path in emptied if path.exists()])
    if math.isfinite(velocity):
        log.info("The apparent velocity is %.0f m/s, towards %.0f degrees clockwise from north.", velocity, azimuth)
    else:
        log.info("No wave passage was found: the motion reaches all the supports at once.")
    log.info("The tables and a figure are in %s", output)
    return analysis


def _on_one_clock(records: list[tuple[str, Waveform]], dt_s: float) -> Floats:
    """Horizontal accelerations from the earliest start to the latest end. Each record comes with its file."""
    for source, record in records:
        if abs(record.dt_s / dt_s - 1) * record.values.shape[1] > 0.1:
            raise error_at(source, None, f"its time step is {record.dt_s:g} s, not {dt_s:g} s. Resample it")
    waveforms = [record for _, record in records]
    start_s = min(each.start_s for each in waveforms)
    ends_s = [each.start_s + (each.values.shape[1] - 1) * each.dt_s for each in waveforms]
    length = math.ceil((max(ends_s) - start_s) / dt_s - 1e-9) + 1
    if length > 4 * max(each.values.shape[1] for each in waveforms):
        raise error_at(Path(records[0][0]).parent, None, "the records' times do not overlap")
    return np.array(
        [delayed(motion_of(each).shaking[:2], (each.start_s - start_s) / dt_s, length) for each in waveforms]
    )
