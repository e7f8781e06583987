"""One station's record, standing in for the sites around it until it is filtered for each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..formats.bbp import origin_remark
from ..numerics import Floats
from ..options import Options
from .base import Container
from .waveforms import WaveformRecords

SITES_AT_ONCE = 8  # enough to repay the reading of the station


@dataclass(frozen=True, eq=False)
class DerivedRecords:
    """A `Container`, whose `stations` are sites."""

    stations: tuple[str, ...]
    distances_km: tuple[float, ...]  # of each from the station
    origin: Container
    station: str
    size: int = 0

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.origin.paths

    @property
    def file_names(self) -> tuple[str, ...]:
        return self.stations  # which are written in whatever format is asked for

    def read(self, options: Options, every_form: bool = True) -> WaveformRecords:
        records = self.origin.read(options)
        waveform = records.waveform(self.station)
        remarks = [origin_remark(self.station, distance_km) for distance_km in self.distances_km]
        by_site = dict(zip(self.stations, remarks, strict=True))
        return _AtSites(dict.fromkeys(self.stations, waveform), records.source, by_site, records.notes)


@dataclass(frozen=True, eq=False)
class _AtSites(WaveformRecords):
    remarks: Mapping[str, str] = field(default_factory=dict)
    origin_notes: list[str] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        return self.origin_notes

    def perturbed(self, values: Sequence[Sequence[Floats]], remark: str) -> WaveformRecords:
        waveforms = super().perturbed(values, remark).waveforms
        marked = {site: replace(waveform, mark=remark + self.remarks[site]) for site, waveform in waveforms.items()}
        return WaveformRecords(marked, self.source)
