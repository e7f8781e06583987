"""Records that are plain arrays by station, and how they are printed in the formats that have a file per station."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import error_at
from ..formats.at2 import G, format_at2, new_at2, with_remark
from ..formats.bbp import Seismogram, file_name_for, format_bbp
from ..formats.header import column_header
from ..formats.waveform import Waveform
from ..numerics import Floats
from ..options import Options
from ..waveforms.motion import Motion
from .base import DOUBLE_COUNTING, Track


@dataclass(frozen=True, eq=False)
class WaveformRecords:
    """`Records` that are written as BBP files."""

    waveforms: Mapping[str, Waveform]
    source: str

    @property
    def notes(self) -> list[str]:
        return []

    def refuse_if_marked(self, advice: str = DOUBLE_COUNTING) -> None:
        if any(waveform.mark for waveform in self.waveforms.values()):
            raise error_at(self.source, None, f"its header says that it is already correlated. {advice}")

    def motion(self, station: str) -> Motion:
        return motion_of(self.waveforms[station])

    def components(self, station: str, count: int) -> list[Motion]:
        motion = self.motion(station)
        return [replace(motion, values=motion.values[:count])]

    def as_stored(self, station: str, quantity: str | None) -> tuple[Motion, float | None]:
        waveform = self.waveforms[station]
        return Motion(waveform.values, waveform.dt_s, waveform.units.quantity), waveform.units.in_cm

    def waveform(self, station: str) -> Waveform:
        return self.waveforms[station]

    def tracks(self) -> list[Track]:
        return [Track(station, [self.motion(station)]) for station in self.waveforms]

    def perturbed(self, values: Sequence[Sequence[Floats]], remark: str) -> WaveformRecords:
        changed = {
            station: replace(waveform, values=new / waveform.units.in_cm, mark=remark)
            for (station, waveform), (new,) in zip(self.waveforms.items(), values, strict=True)
        }
        return replace(self, waveforms=changed)

    def traces(self, station: str) -> list[Any]:
        from ..formats.obspy_plugin import traces_of

        waveform = self.waveforms[station]
        return traces_of(_seismogram(waveform), station, waveform.units, waveform.mark)

    def files(self) -> dict[str, bytes]:
        return {name: content for each in self.waveforms.items() for name, content in bbp_files_of(*each).items()}

    def checksums(self) -> dict[str, str]:
        return {}  # these records are part of a file, whose checksum the plan takes whole


def refuse_contrary_options(waveform: Waveform, options: Options, source: object) -> None:
    """These formats state their quantity and units, and no option overrules that."""
    given = options.given_units
    if options.quantity not in ("auto", waveform.units.quantity) or (given and given.in_cm != waveform.units.in_cm):
        cause = f"holds {waveform.units.quantity} in {waveform.units}, as its header says"
        raise error_at(source, None, f"{cause}. Leave out the options quantity and units")


def motion_of(waveform: Waveform) -> Motion:
    return Motion(waveform.values * waveform.units.in_cm, waveform.dt_s, waveform.units.quantity)


def bbp_files_of(station: str, waveform: Waveform) -> dict[str, bytes]:
    return {file_name_for(station, waveform.units.quantity): format_bbp(_seismogram(waveform), waveform.mark)}


def at2_files_of(station: str, waveform: Waveform) -> dict[str, bytes]:
    values_g = motion_of(waveform).acceleration / G.in_cm
    records = (
        new_at2(station, name, row, waveform.dt_s) for name, row in zip(("000", "090", "UP"), values_g, strict=False)
    )
    return {name: format_at2(with_remark(record, waveform.mark)) for name, record in records}


def _seismogram(waveform: Waveform) -> Seismogram:
    time_s = waveform.start_s + np.arange(waveform.values.shape[1]) * waveform.dt_s
    return Seismogram(time_s, waveform.values, (column_header(waveform.units.quantity, waveform.units.in_cm),))
