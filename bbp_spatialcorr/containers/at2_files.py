"""One station's AT2 files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at, some
from ..formats.at2 import At2, Heading, format_at2, parse_at2, with_remark
from ..formats.bbp import MAX_FILE_BYTES, mark_in
from ..formats.text import read_bytes
from ..formats.waveform import Waveform
from ..geometry import from_north_south
from ..numerics import Floats
from ..options import Options
from ..storage.writing import checksum
from ..waveforms.motion import Motion
from .base import DOUBLE_COUNTING, InFiles, Track
from .waveforms import WaveformRecords, motion_of, refuse_contrary_options

_LEAST_ANGLE = 30.0  # in degrees between the horizontals, for north and east to follow from them


@dataclass(frozen=True, eq=False)
class At2Files(InFiles):
    station: str
    paths: tuple[Path, ...]

    @property
    def stations(self) -> tuple[str, ...]:
        return (self.station,)

    def read(self, options: Options, every_form: bool = True) -> At2Records:
        contents = {path: read_bytes(path, MAX_FILE_BYTES) for path in self.paths}
        parsed = {path: parse_at2(content, path) for path, content in contents.items()}
        paths = in_component_order({path: record.heading for path, record in parsed.items()})
        first = parsed[paths[0]]
        for path in paths[1:]:
            if abs(parsed[path].dt_s / first.dt_s - 1) > 1e-6 or parsed[path].units != first.units:
                raise error_at(path, 4, f"its time step or its units differ from those of {paths[0].name}")
        refuse_contrary_options(Waveform(first.values, first.dt_s, first.units), options, paths[0])
        read = {path.name: checksum(content) for path, content in contents.items()}
        return At2Records(self.station, {path.name: parsed[path] for path in paths}, str(paths[0]), read)


def in_component_order(headings: Mapping[Path, Heading]) -> list[Path]:
    """The horizontal that is nearer to north, the other one, and any vertical."""
    verticals = [path for path, heading in headings.items() if heading.is_vertical]
    horizontals = sorted(
        (path for path in headings if path not in verticals), key=lambda path: headings[path].component
    )
    if len(horizontals) != 2 or len(verticals) > 1 or len({each.earthquake for each in headings.values()}) > 1:
        found = some([f"{path.name} ({heading.component})" for path, heading in headings.items()])
        cause = f"a station needs two horizontals and at most one vertical, of one earthquake, but has {found}"
        raise error_at(next(iter(headings)).parent, None, cause)
    first, second = (headings[path].azimuth for path in horizontals)
    if first is not None and second is not None:
        if abs((second - first) % 180 - 90) > 90 - _LEAST_ANGLE:
            cause = f"its azimuth, {second:g}°, is almost in line with that of {horizontals[0].name}, {first:g}°"
            raise error_at(horizontals[1], 2, cause)
        if from_north_south(second) < from_north_south(first):
            horizontals.reverse()
    return [*horizontals, *verticals]


@dataclass(frozen=True, eq=False)
class At2Records:
    """Each file is filtered as it lies. Whatever takes the components together gets them as north, east and up."""

    station: str
    records: Mapping[str, At2]  # by file name, in the order of the components
    source: str
    read: Mapping[str, str]

    @property
    def notes(self) -> list[str]:
        return []

    def refuse_if_marked(self, advice: str = DOUBLE_COUNTING) -> None:
        self._together().refuse_if_marked(advice)

    def motion(self, station: str) -> Motion:
        return motion_of(self.waveform(station))

    def components(self, station: str, count: int) -> list[Motion]:
        return [
            Motion(each.values[None] * each.units.in_cm, each.dt_s, "acceleration") for each in self.records.values()
        ][:count]

    def as_stored(self, station: str, quantity: str | None) -> tuple[Motion, float | None]:
        return self._together().as_stored(station, quantity)

    def waveform(self, station: str) -> Waveform:
        """A shorter component is continued with zeros. Horizontals of unknown azimuth stand for north and east."""
        records = list(self.records.values())
        length = max(len(record.values) for record in records)
        values = np.array([np.pad(record.values, (0, length - len(record.values))) for record in records])
        azimuths = [record.heading.azimuth for record in records[:2]]
        if None not in azimuths:
            angles = np.radians(np.array(azimuths, float))
            values[:2] = np.linalg.solve(np.column_stack([np.cos(angles), np.sin(angles)]).round(15), values[:2])
        if records[-1].heading.points_down:
            values[2] *= -1
        mark = mark_in(record.heading.lines[0] for record in records)
        return Waveform(values, records[0].dt_s, records[0].units, mark=mark)

    def tracks(self) -> list[Track]:
        return [Track(self.station, [motion], at) for at, motion in enumerate(self.components(self.station, 3))]

    def perturbed(self, values: Sequence[Sequence[Floats]], remark: str) -> At2Records:
        changed = {
            name: with_remark(replace(record, values=new[0] / record.units.in_cm), remark)
            for (name, record), (new,) in zip(self.records.items(), values, strict=True)
        }
        return replace(self, records=changed)

    def traces(self, station: str) -> list[Any]:
        return self._together().traces(station)

    def files(self) -> dict[str, bytes]:
        return {name: format_at2(record) for name, record in self.records.items()}

    def checksums(self) -> dict[str, str]:
        return dict(self.read)

    def _together(self) -> WaveformRecords:
        return WaveformRecords({self.station: self.waveform(self.station)}, self.source)
