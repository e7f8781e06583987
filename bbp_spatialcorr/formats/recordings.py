"""The shaking that was recorded in an earthquake, whatever format held it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..numerics import Floats
from .stations import Stations


@dataclass(frozen=True, eq=False)
class Recordings:
    """Every station has at least one value. Peaks are RotD50, and the units are g, cm/s and s.

    A measure is pga, pgv, cav, arias, d5_75 or d5_95 with None, or rotd50 with its period in s.
    """

    stations: Stations
    measures: tuple[tuple[str, float | None], ...]
    ln_values: Floats  # (station, measure), with NaN for what is missing or unusable
    ln_sigmas: Floats  # (station, measure): the stated uncertainty, or else 0
    left_out: Mapping[str, int]  # by a plural phrase, such as "flagged values"
    notes: Sequence[str] = ()  # sentences for the log, on the units, the component and any conversion
