"""`array simulate` and `array analyze`: from files to files."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at
from ..fields.draws import fresh_seed
from ..formats.bbp import SUFFIX_QUANTITY, format_bbp
from ..formats.stations import Stations, format_stations
from ..formats.supports import Supports, read_supports
from ..formats.tables import format_csv
from ..geometry import checked_coordinates, from_local_m
from ..numerics import Floats
from ..options import Options
from ..plotting import to_png
from ..reporting import log, progress
from ..runs.commit import Content, checksum, file_checksum, write_folder
from ..runs.discover import bbp_files, list_folder, output_name, realization_folders
from ..runs.manifest import MANIFEST_NAME, format_manifest
from ..runs.records import Record, read_one
from .analysis import Analysis, analyze
from .estimators import delayed
from .figures import analysis_figure
from .simulate import ArraySimulator

STATION_LIST_NAME = "supports.stl"


def simulate_files(
    record_path: Path,
    supports_path: Path,
    output: Path,
    options: Options,
    origin: tuple[float, float] | None = None,
    **effects: Any,
) -> None:
    """Write a record for each support, a station list and a manifest. `effects` are `ArraySimulator`'s."""
    record, supports = read_one([record_path], options.quantity), read_supports(supports_path)
    motion, seed = record.motion, fresh_seed() if options.seed is None else options.seed
    simulator = ArraySimulator(motion.values, motion.dt_s, motion.quantity, supports.positions_m, **effects)
    simulate = functools.lru_cache(maxsize=1)(simulator)
    suffix = next(suffix for suffix, quantity in SUFFIX_QUANTITY.items() if quantity == motion.quantity)
    checksums = {}

    def seismogram(name: str, realization: int, row: int) -> Iterator[bytes]:
        values, time_s = simulate(seed, realization)[row], record.seismogram.time_s
        time_s = np.append(time_s, time_s[-1] + motion.dt_s * np.arange(1, values.shape[1] - len(time_s) + 1))
        remark = f"support {supports.names[row]} of an array by bbp_spatialcorr: seed {seed}, realization {realization}"
        data = format_bbp(replace(record.seismogram, time_s=time_s, values=values), remark)
        checksums[name] = checksum(data)
        yield data

    def manifest() -> Iterator[bytes]:
        settings = {
            **effects,
            "azimuth": simulator.azimuth,
            "quantity": motion.quantity,
            "realizations": options.realizations,
        }
        details = {"seed": seed, "model": {"name": "ancheta2011"}, "options": settings}
        details["delays_s"] = dict(zip(supports.names, simulator.delays_s.tolist(), strict=True))
        inputs = {record_path.name: record.checksum, supports_path.name: str(file_checksum(supports_path))}
        yield format_manifest("array simulate", details, inputs, checksums)

    # Each is made only as it is written, in this order.
    files: dict[str, Content] = {STATION_LIST_NAME: _station_list(supports, origin)}
    for realization in range(options.realizations):
        for row, support in enumerate(supports.names):
            name = output_name(f"{support}{suffix}.bbp", realization, options.realizations)
            files[name] = seismogram(name, realization, row)
    write_folder(output, files | {MANIFEST_NAME: manifest()}, options.overwrite)
    log.info("Wrote %d records to %s (seed %d, azimuth %.0f)", len(checksums), output, seed, simulator.azimuth)


def _station_list(supports: Supports, origin: tuple[float, float] | None) -> bytes:
    known = supports.origin or origin
    lons, lats = checked_coordinates(*(known or (0, 0)))
    comments = [] if known else ["No origin was given, so these are placed about longitude 0, latitude 0."]
    return format_stations(Stations(*from_local_m(supports.positions_m, (lons[0], lats[0])), supports.names), comments)


def analyze_files(supports_path: Path, folder: Path, output: Path, options: Options) -> Analysis:
    """Measure the records in `folder`, or pool its realizations, and write CSV tables and a figure."""
    supports = read_supports(supports_path)
    folders = realization_folders(folder) or [folder]

    sets, dt_s = [], 0.0
    for home in progress(folders, len(folders), "Realizations"):
        found = bbp_files(home, list_folder(home), supports.names, False)
        records = [read_one([home / file for file in found[name]], options.quantity) for name in supports.names]
        dt_s = dt_s or records[0].motion.dt_s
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
    write_folder(output, files | {"analysis.png": to_png(analysis_figure(analysis))}, options.overwrite)
    log.info(
        "Apparent velocity %.0f m/s towards %.0f degrees. Tables and a figure are in %s", velocity, azimuth, output
    )
    return analysis


def _on_one_clock(records: list[Record], dt_s: float) -> Floats:
    """Horizontal accelerations from the earliest start to the latest end."""
    for record in records:
        if abs(record.motion.dt_s / dt_s - 1) * len(record.seismogram.time_s) > 0.1:
            raise error_at(record.path, None, f"its time step is {record.motion.dt_s:g} s, not {dt_s:g} s. Resample it")
    start_s = min(record.seismogram.time_s[0] for record in records)
    length = math.ceil(max(record.seismogram.time_s[-1] - start_s for record in records) / dt_s) + 1
    if length > 4 * max(len(record.seismogram.time_s) for record in records):
        raise error_at(records[0].path.parent, None, "the records' times do not overlap")
    return np.array([delayed(r.motion.shaking[:2], (r.seismogram.time_s[0] - start_s) / dt_s, length) for r in records])
