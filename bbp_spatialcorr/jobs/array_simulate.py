"""`array simulate`: from one record to a folder with one for each support."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..arrays.simulate import ArraySimulator
from ..catalog.manifest import MANIFEST_NAME, format_manifest
from ..catalog.names import output_name
from ..fields.draws import fresh_seed
from ..formats.bbp import SUFFIX_QUANTITY
from ..formats.stations import Stations, format_stations
from ..formats.supports import Supports, read_supports
from ..geometry import checked_coordinates, from_local_m
from ..options import Options
from ..reporting import log
from ..services.records import read_one
from ..services.writing import Content, checksum, file_checksum, write_folder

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
    record, supports = read_one([record_path], options), read_supports(supports_path)
    motion, seed = record.motion, fresh_seed() if options.seed is None else options.seed
    simulator = ArraySimulator(motion.values, motion.dt_s, motion.quantity, supports.positions_m, **effects)
    simulate = functools.lru_cache(maxsize=1)(simulator)
    suffix = next(suffix for suffix, quantity in SUFFIX_QUANTITY.items() if quantity == motion.quantity)
    checksums = {}

    def seismogram(name: str, realization: int, row: int) -> Iterator[bytes]:
        remark = f"support {supports.names[row]} of an array by bbp_spatialcorr: seed {seed}, realization {realization}"
        data = record.formatted(simulate(seed, realization)[row], remark)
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
    return format_stations(Stations(*from_local_m(supports.offsets_m(), (lons[0], lats[0])), supports.names), comments)
