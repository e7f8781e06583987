"""`array simulate`: from one record to a folder with one for each support."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ..arrays.simulate import ArraySimulator
from ..catalog.obsolete import obsolete_outputs
from ..containers.bbp_files import Record, read_one
from ..errors import SpatialCorrError
from ..execution.limits import check_disk, check_memory
from ..fields.draws import fresh_seed
from ..formats.bbp import file_name_for, format_bbp
from ..formats.stations import Stations, format_stations
from ..formats.supports import Supports, read_supports
from ..geometry import checked_coordinates, from_local_m
from ..options import Options
from ..reporting import log, progress
from ..storage.manifest import MANIFEST_NAME, format_manifest, output_name
from ..storage.writing import Content, checksum, file_checksum, write_folder

STATION_LIST_NAME = "supports.stl"
MAX_RECORDS = 500_000

# In bytes.
_DISK_PER_SAMPLE = 56
_MEMORY_PER_SAMPLE = 120  # of each support, while one realization is made
_MEMORY_PER_FILE = 2000  # for its name, its paths and its line in the manifest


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
    station_list = _station_list(supports, origin)
    _check_size(record, len(supports.names), options.realizations, output)
    motion, seed = record.motion, fresh_seed() if options.seed is None else options.seed
    log.info("Fitting the array models to %s at %d supports", record_path.name, len(supports.names))
    simulator = ArraySimulator(motion.values, motion.dt_s, motion.quantity, supports.positions_m, **effects)
    realizations = range(options.realizations)
    checksums = {}

    def file_name(support: str, realization: int) -> str:
        return output_name(file_name_for(support, motion.quantity), realization, options.realizations)

    def seismograms() -> Iterator[bytes]:
        for realization in progress(realizations, options.realizations, "Simulating realizations"):
            for support, values in zip(supports.names, simulator(seed, realization), strict=True):
                remark = f"support {support} of an array by bbp_spatialcorr: seed {seed}, realization {realization}"
                data = format_bbp(record.with_values(values).seismogram, remark)
                checksums[file_name(support, realization)] = checksum(data)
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
        inputs = {record_path.name: checksum(record.content), supports_path.name: str(file_checksum(supports_path))}
        yield format_manifest("array simulate", details, inputs, checksums)

    # Each file takes the next record as it is written, so only one realization is ever held.
    stream = seismograms()
    files: dict[str, Content] = {STATION_LIST_NAME: station_list}
    files |= {file_name(support, number): islice(stream, 1) for number in realizations for support in supports.names}
    files[MANIFEST_NAME] = manifest()
    obsolete = obsolete_outputs(output, files) if options.overwrite else []
    write_folder(
        output, files, options.overwrite, inputs=[record_path, supports_path, *options.files], obsolete=obsolete
    )
    log.info("Wrote %d records to %s (seed %d, azimuth %.0f)", len(checksums), output, seed, simulator.azimuth)


def _check_size(record: Record, supports: int, realizations: int, output: Path) -> None:
    count, samples = supports * realizations, record.motion.values.shape[1]
    what, advice = f"{count:,} records", "Ask for fewer realizations or supports, or split the job by seed"
    size = count * samples * _DISK_PER_SAMPLE
    check_disk(size, output, what, advice)
    check_memory(count * _MEMORY_PER_FILE + supports * samples * _MEMORY_PER_SAMPLE, what, advice)
    if count > MAX_RECORDS:
        cause = f"{what} would take about {size / 1e9:,.1f} GB of disk, and one run writes at most {MAX_RECORDS:,}"
        raise SpatialCorrError(f"{cause}. {advice}")


def _station_list(supports: Supports, origin: tuple[float, float] | None) -> bytes:
    known = supports.origin or origin
    lons, lats = checked_coordinates(*(known or (0, 0)))
    comments = [] if known else ["No origin was given, so these are placed about longitude 0, latitude 0."]
    return format_stations(Stations(*from_local_m(supports.offsets_m(), (lons[0], lats[0])), supports.names), comments)
