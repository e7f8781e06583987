"""Some of the stations in a netCDF file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from ..formats.netcdf import read_waveforms
from ..options import Options
from .waveforms import WaveformRecords, refuse_contrary_options

STATIONS_AT_ONCE = 16  # enough to repay the opening of the file


@dataclass(frozen=True, eq=False)
class NetcdfRows:
    stations: tuple[str, ...]
    rows: tuple[int, ...]
    path: Path
    size: int

    @property
    def paths(self) -> tuple[Path, ...]:
        return (self.path,)

    @property
    def file_names(self) -> tuple[str, ...]:
        return (self.path.name,)

    def read(self, options: Options, every_form: bool = True) -> WaveformRecords:
        waveforms = read_waveforms(self.path, self.rows)
        refuse_contrary_options(waveforms[0], options, self.path)
        return WaveformRecords(dict(zip(self.stations, waveforms, strict=True)), str(self.path))
