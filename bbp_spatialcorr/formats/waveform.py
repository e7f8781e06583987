"""A record on its way from one format to another."""

from __future__ import annotations

from dataclasses import dataclass

from ..numerics import Floats
from .units import Units


@dataclass(frozen=True, eq=False)
class Waveform:
    """One station's record, free of any file. `values` is (component, sample): north, east and perhaps up."""

    values: Floats
    dt_s: float
    units: Units
    start_s: float = 0.0
    mark: str | None = None  # the remark that says that it is correlated
