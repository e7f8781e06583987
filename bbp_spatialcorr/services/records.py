"""One station's BBP files in memory, with what each holds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..errors import error_at
from ..formats.bbp import MARK as MARK
from ..formats.bbp import MAX_FILE_BYTES, Seismogram, format_bbp, parse_bbp
from ..formats.header import held_units, named_quantity
from ..formats.text import read_bytes
from ..formats.units import parse_units
from ..numerics import Floats
from ..options import Options
from ..storage.writing import checksum
from ..waveforms.motion import Motion
from .notes import note

DOUBLE_COUNTING = "Perturbing it again would count the variability twice (allow_double_counting overrides this)"


@dataclass(frozen=True, eq=False)
class Record:
    """`motion` is in cm, cm/s or cm/s²: the values of `seismogram` times `in_cm`."""

    path: Path
    content: bytes
    seismogram: Seismogram
    motion: Motion
    in_cm: float = 1.0
    notes: list[str] = field(default_factory=list)  # for the caller to pass on as warnings

    @property
    def checksum(self) -> str:
        return checksum(self.content)

    @property
    def is_marked(self) -> bool:
        return any(MARK in line for line in self.seismogram.header)

    def refuse_if_marked(self, advice: str = DOUBLE_COUNTING) -> None:
        if self.is_marked:
            raise error_at(self.path, None, f"its header says that it is already correlated. {advice}")

    def formatted(self, values: Floats, remark: str) -> bytes:
        """This file with other values, given in the units of `motion`. Further samples continue its time."""
        time_s = self.seismogram.time_s
        if self.in_cm != 1:
            values, scaled = values / self.in_cm, values
            # Scaling there and back could alter the last digit of a value that nothing has changed.
            count = min(len(time_s), values.shape[1])
            unchanged = scaled[:, :count] == self.motion.values[:, :count]
            np.copyto(values[:, :count], self.seismogram.values[:, :count], where=unchanged)
        if further := values.shape[1] - len(time_s):
            time_s = np.append(time_s, time_s[-1] + self.motion.dt_s * np.arange(1, further + 1))
        return format_bbp(replace(self.seismogram, time_s=time_s, values=values), remark)


def remark_for(seed: int, realization: int) -> str:
    return f"{MARK}: seed {seed}, realization {realization}"


def read_records(paths: Sequence[Path], options: Options) -> list[Record]:
    """One station's files. The options cannot overrule a .acc, .vel or .dis in a file's name."""
    named = [named_quantity(path.name) for path in paths]
    if None not in named:
        if options.quantity not in ("auto", *named):
            raise error_at(paths[0], None, f"is named as {named[0]}, but the option quantity says {options.quantity}")
        given = parse_units(options.units) if options.units else None
        if given and given.is_of_gravity and "acceleration" not in named:
            raise error_at(paths[0], None, f"is named as {named[0]}, but the option units ({given}) is of acceleration")
    return [_read_record(path, options) for path in paths]


def _read_record(path: Path, options: Options) -> Record:
    data = read_bytes(path, MAX_FILE_BYTES)
    seismogram = parse_bbp(data, path)
    units, notes = held_units(seismogram.header, path.name, path, options.quantity, options.units)
    if units is None:
        cause = "neither the name nor the header says whether this is acceleration, velocity or displacement"
        raise error_at(path, None, f"{cause}. Say which with --quantity")
    values = seismogram.values if units.in_cm == 1 else seismogram.values * units.in_cm
    return Record(path, data, seismogram, Motion(values, seismogram.dt_s, units.quantity), units.in_cm, notes)


def preferred_file(paths: Sequence[Path]) -> Path:
    preferred = ("acceleration", "velocity", None, "displacement")
    return min(paths, key=lambda path: preferred.index(named_quantity(path.name)))


def read_one(paths: Sequence[Path], options: Options) -> Record:
    """The one of a station's files to measure: acceleration if there is a choice. Its notes are passed on."""
    best = preferred_file(paths)
    if len(paths) > 1 and named_quantity(best.name):
        options = replace(options, quantity="auto")
    record = read_records([best], options)[0]
    for text in record.notes:
        note(best, text)
    return record


def read_motion(paths: Sequence[Path], options: Options) -> Motion:
    """As `read_one`, for a caller that needs no more than the samples."""
    return read_one(paths, options).motion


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
