"""One station's BBP files in memory, with what each holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import error_at
from ..formats.bbp import MAX_FILE_BYTES, Seismogram, format_bbp, named_quantity, parse_bbp
from ..formats.text import read_bytes
from ..numerics import Floats
from ..options import Options
from ..waveforms.motion import Motion
from .writing import checksum

MARK = "spatially correlated by bbp_spatialcorr"  # in the header of each record that we write
DOUBLE_COUNTING = "Perturbing it again would count the variability twice (allow_double_counting overrides this)"


@dataclass(frozen=True, eq=False)
class Record:
    path: Path
    checksum: str
    seismogram: Seismogram
    motion: Motion

    @property
    def is_marked(self) -> bool:
        return any(MARK in line for line in self.seismogram.header)

    def formatted(self, values: Floats, remark: str) -> bytes:
        """This file with other values, given in the units of `motion`. Further samples continue its time."""
        time_s = self.seismogram.time_s
        if further := values.shape[1] - len(time_s):
            time_s = np.append(time_s, time_s[-1] + self.motion.dt_s * np.arange(1, further + 1))
        return format_bbp(replace(self.seismogram, time_s=time_s, values=values), remark)


def remark_for(seed: int, realization: int) -> str:
    return f"{MARK}: seed {seed}, realization {realization}"


def read_records(paths: Sequence[Path], options: Options) -> list[Record]:
    """The option `quantity` cannot overrule a .vel or .acc in a file's name."""
    quantity = options.quantity
    named = [named_quantity(path.name) for path in paths]
    if quantity != "auto" and None not in named and quantity not in named:
        raise error_at(paths[0], None, f"is named as {named[0]}, but the option quantity says {quantity}")
    records = []
    for path, by_name in zip(paths, named, strict=True):
        data = read_bytes(path, MAX_FILE_BYTES)
        seismogram = parse_bbp(data, path)
        held = by_name or (seismogram.quantity(path.name) if quantity == "auto" else quantity)
        if held is None:
            cause = "neither the name nor the header says whether this is velocity or acceleration"
            raise error_at(path, None, f"{cause}. Use --quantity velocity or --quantity acceleration")
        records.append(Record(path, checksum(data), seismogram, Motion(seismogram.values, seismogram.dt_s, held)))
    return records


def read_one(paths: Sequence[Path], options: Options) -> Record:
    """The one of a station's files to measure: acceleration if there is a choice."""
    rank: Mapping[str | None, int] = {"acceleration": 0, "velocity": 1, None: 2, "displacement": 3}
    best = min(paths, key=lambda path: rank[named_quantity(path.name)])
    if len(paths) > 1 and named_quantity(best.name):
        options = replace(options, quantity="auto")
    return read_records([best], options)[0]


def same_motions(records: Sequence[Record]) -> list[list[Record]]:
    """The records, sorted into sets that are forms of one motion."""
    sets: list[list[Record]] = []
    for record in records:
        for members in sets:
            if members[0].motion.is_same_motion(record.motion):
                members.append(record)
                break
        else:
            sets.append([record])
    return sets
