"""A record's measures under the names and units that tables and reports use."""

from __future__ import annotations

from collections.abc import Sequence

from ..waveforms.motion import Motion
from .selection import MEASURES, Selection

SCALARS = {
    "pga_g": "PGA",
    "pgv_cm_s": "PGV",
    "cav_cm_s": "CAV",
    "arias_cm_s": "Arias intensity",
    "d5_75_s": "5-75% duration",
    "d5_95_s": "5-95% duration",
}
_SCALAR_SELECTION = Selection(frozenset(name for name, columns in MEASURES.items() if columns[0] in SCALARS))


def scalar_measures(motion: Motion) -> list[float]:
    """In the order of `SCALARS`."""
    return list(_SCALAR_SELECTION.values(motion).tolist())


def all_measures(motion: Motion, frequencies_hz: Sequence[float], periods_s: Sequence[float]) -> dict[str, float]:
    """One row of the `measure` table, for a record in cm, cm/s or cm/s²."""
    selection = Selection(frozenset(MEASURES), periods_s, frequencies_hz)
    return dict(zip((column.name for column in selection.columns), selection.values(motion).tolist(), strict=True))
