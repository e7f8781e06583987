"""One station's BBP files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at, warn
from ..formats.bbp import MAX_FILE_BYTES, Seismogram, format_bbp, mark_in, parse_bbp
from ..formats.header import held_units, named_quantity
from ..formats.text import read_bytes
from ..formats.units import Units
from ..formats.waveform import Waveform
from ..numerics import Floats
from ..options import Options
from ..storage.writing import checksum
from ..waveforms.motion import Motion
from .base import DOUBLE_COUNTING, InFiles, Track


@dataclass(frozen=True, eq=False)
class BbpFiles(InFiles):
    station: str
    paths: tuple[Path, ...]

    @property
    def stations(self) -> tuple[str, ...]:
        return (self.station,)

    def read(self, options: Options, every_form: bool = True) -> BbpRecords:
        paths, best = self.paths, _preferred_file(self.paths)
        if not every_form:
            if len(paths) > 1 and named_quantity(best.name):
                options = replace(options, quantity="auto")  # which may be that of a file that is not read
            paths = (best,)
        _refuse_contrary_options(paths, options)
        return BbpRecords(self.station, [_read_record(path, options) for path in paths], str(best))


@dataclass(frozen=True, eq=False)
class Record:
    """One file. `motion` is in cm, cm/s or cm/s²: the values of `seismogram` times `in_cm`."""

    path: Path
    content: bytes  # as it was read
    seismogram: Seismogram
    motion: Motion
    in_cm: float = 1.0
    notes: list[str] = field(default_factory=list)

    def with_values(self, values: Floats) -> Record:
        """`values` are in the units of `motion`. Further samples continue its time."""
        time_s, own_values = self.seismogram.time_s, values
        if self.in_cm != 1:
            own_values = values / self.in_cm
            # Scaling there and back could alter the last digit of a value that nothing has changed.
            count = min(len(time_s), values.shape[1])
            unchanged = values[:, :count] == self.motion.values[:, :count]
            np.copyto(own_values[:, :count], self.seismogram.values[:, :count], where=unchanged)
        if further := values.shape[1] - len(time_s):
            time_s = np.append(time_s, time_s[-1] + self.motion.dt_s * np.arange(1, further + 1))
        seismogram = replace(self.seismogram, time_s=time_s, values=own_values)
        return replace(self, seismogram=seismogram, motion=replace(self.motion, values=values))


@dataclass(frozen=True, eq=False)
class BbpRecords:
    """One station's `Records`."""

    station: str
    records: list[Record]
    source: str
    remark: str | None = None

    @property
    def notes(self) -> list[str]:
        notes = [note for record in self.records for note in record.notes]
        if len(self._same_motions) > 1:
            notes.append("the station's files are not one motion by BBP's differences, so each is filtered alone")
        return notes

    @property
    def preferred(self) -> Record:
        """The one to measure: acceleration, if there is a choice."""
        paths = [record.path for record in self.records]
        return self.records[paths.index(_preferred_file(paths))]

    def refuse_if_marked(self, advice: str = DOUBLE_COUNTING) -> None:
        for record in self.records:
            if mark_in(record.seismogram.header):
                raise error_at(record.path, None, f"its header says that it is already correlated. {advice}")

    def motion(self, station: str) -> Motion:
        return self.preferred.motion

    def components(self, station: str, count: int) -> list[Motion]:
        motion = self.preferred.motion
        return [replace(motion, values=motion.values[:count])]

    def as_stored(self, station: str, quantity: str | None) -> tuple[Motion, float | None]:
        record = self._holding(quantity or "velocity")
        return replace(record.motion, values=record.seismogram.values), record.in_cm

    def waveform(self, station: str) -> Waveform:
        record = self._holding("velocity")
        seismogram, units = record.seismogram, Units(record.motion.quantity, record.in_cm)
        mark = self.remark or mark_in(seismogram.header)
        return Waveform(seismogram.values, record.motion.dt_s, units, float(seismogram.time_s[0]), mark)

    def tracks(self) -> list[Track]:
        return [Track(self.station, [record.motion for record in forms]) for forms in self._same_motions]

    def perturbed(self, values: Sequence[Sequence[Floats]], remark: str) -> BbpRecords:
        changed: dict[Record, Record] = {}
        for forms, of_forms in zip(self._same_motions, values, strict=True):
            changed |= {record: record.with_values(new) for record, new in zip(forms, of_forms, strict=True)}
        return BbpRecords(self.station, [changed[record] for record in self.records], self.source, remark)

    def traces(self, station: str) -> list[Any]:
        from ..formats.obspy_plugin import traces_of

        record = self._holding("velocity")
        return traces_of(record.seismogram, station, Units(record.motion.quantity, record.in_cm), self.remark)

    def files(self) -> dict[str, bytes]:
        return {record.path.name: format_bbp(record.seismogram, self.remark) for record in self.records}

    def checksums(self) -> dict[str, str]:
        return {record.path.name: checksum(record.content) for record in self.records}

    def without_text(self) -> BbpRecords:
        """For records that are held long, and whose `checksums` are not needed."""
        return replace(self, records=[replace(record, content=b"") for record in self.records])

    def _holding(self, quantity: str) -> Record:
        """The record of this quantity, or else the preferred one."""
        return next((record for record in self.records if record.motion.quantity == quantity), self.preferred)

    @cached_property
    def _same_motions(self) -> list[list[Record]]:
        """The records, sorted into sets that are forms of one motion."""
        sets: list[list[Record]] = []
        for record in self.records:
            for members in sets:
                if members[0].motion.is_same_motion(record.motion):
                    members.append(record)
                    break
            else:
                sets.append([record])
        return sets


def read_one(paths: Sequence[Path], options: Options) -> Record:
    """The one of a station's files to measure, for a caller that has no ensemble. Its notes become warnings."""
    record = BbpFiles("", tuple(paths)).read(options, every_form=False).preferred
    for note in record.notes:
        warn(f"{record.path}: {note}")
    return record


def _preferred_file(paths: Sequence[Path]) -> Path:
    preferred = ("acceleration", "velocity", None, "displacement")
    return min(paths, key=lambda path: preferred.index(named_quantity(path.name)))


def _refuse_contrary_options(paths: Sequence[Path], options: Options) -> None:
    """The options cannot overrule a .acc, .vel or .dis in a file's name."""
    named = [named_quantity(path.name) for path in paths]
    if None in named:
        return
    if options.quantity not in ("auto", *named):
        raise error_at(paths[0], None, f"is named as {named[0]}, but the option quantity says {options.quantity}")
    given = options.given_units
    if given and given.is_of_gravity and "acceleration" not in named:
        raise error_at(paths[0], None, f"is named as {named[0]}, but the option units ({given}) is of acceleration")


def _read_record(path: Path, options: Options) -> Record:
    data = read_bytes(path, MAX_FILE_BYTES)
    seismogram = parse_bbp(data, path)
    units, notes = held_units(seismogram.header, path.name, path, options.quantity, options.units)
    if units is None:
        cause = "neither the name nor the header says whether this is acceleration, velocity or displacement"
        raise error_at(path, None, f"{cause}. Say which with --quantity")
    values = seismogram.values if units.in_cm == 1 else seismogram.values * units.in_cm
    return Record(path, data, seismogram, Motion(values, seismogram.dt_s, units.quantity), units.in_cm, notes)
