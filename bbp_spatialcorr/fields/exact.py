"""The dense Cholesky factor of each exponential kernel (Eq. 30 and Eq. 32)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..geometry import distances
from ..models.coregionalization import exponential_kernel
from ..numerics import Floats

JITTER = 1e-12  # on the diagonal, for locations that all but coincide


class ExactFactor:
    def __init__(self, lower: Floats) -> None:
        self.lower = lower

    def apply(self, white: Floats) -> Floats:
        """Independent unit normals (locations, n) to ones correlated by the kernel."""
        return self.lower @ white


def exact_factors(points_km: Floats, ranges_km: Sequence[float]) -> list[ExactFactor]:
    distance_km = distances(points_km)
    factors = []
    for range_km in ranges_km:
        kernel = exponential_kernel(distance_km, range_km)
        np.fill_diagonal(kernel, 1 + JITTER)
        factors.append(ExactFactor(np.linalg.cholesky(kernel)))
    return factors
