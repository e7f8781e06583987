"""An exponential correlation whose range is linear in period, after Esposito & Iervolino."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SpatialCorrError
from ..numerics import Axis, Floats
from ..reporting import brief
from .coregionalization import check_within, checked_distance, exponential_kernel


@brief
@dataclass(frozen=True, eq=False)
class RangeLineModel:
    """rho(h, T) = exp(-3h / b(T)), with b(T) = `intercept_km` + `slope_km_per_s` * T.

    `nodes` are the periods that were fitted; the first and last bound the valid range. The model says
    nothing about two different periods, so it serves for comparison and cannot be sampled.
    """

    name: str
    nodes: Floats
    intercept_km: float
    slope_km_per_s: float
    measure: str = "Sa"
    citation: str = ""
    credit: str = ""
    axis: Axis = "period"

    def range_km(self, period_s: ArrayLike) -> Floats:
        periods = np.asarray(period_s, dtype=float)
        check_within(periods, self.nodes[0], self.nodes[-1], "period", self.name)
        return np.asarray(self.intercept_km + self.slope_km_per_s * periods)

    def correlation(self, f1: ArrayLike, f2: ArrayLike, distance_km: ArrayLike, nugget: bool = True) -> Floats:
        """Correlation at one period in s, given twice. Arguments broadcast; the model has no nugget."""
        first, second = np.broadcast_arrays(np.asarray(f1, dtype=float), np.asarray(f2, dtype=float))
        range_km = self.range_km(first)
        if not np.allclose(first, second):
            raise SpatialCorrError(f"{self.name} gives no correlation between two different periods")
        return exponential_kernel(checked_distance(distance_km), range_km)

    def half_distance_km(self) -> Floats:
        return self.range_km(self.nodes) * float(np.log(2) / 3)
