"""Fitting a linear model of coregionalization (Wang, Olsen & Day, 2021)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import SpatialCorrError
from ..models.coregionalization import CoregionalizationModel, normalized, structure_shapes
from ..numerics import Floats, nearest_semidefinite
from ..reporting import brief
from .semivariogram import Semivariogram


@brief
@dataclass(frozen=True, eq=False)
class Fit:
    """`structures` are covariances, one for each range and then the nugget. `wss` has each iteration's."""

    data: Semivariogram
    ranges_km: tuple[float, ...]
    structures: Floats
    wss: list[float]
    converged: bool

    def gamma(self, distance_km: Floats) -> Floats:
        """The fitted semivariogram of Eq. 10 and Eq. 11, before normalizing: (distance, node, node)."""
        return np.tensordot(structure_shapes(distance_km, self.ranges_km), self.structures, 1)

    def model(self, name: str, measure: str, credit: str = "") -> CoregionalizationModel:
        """Normalized to unit variance."""
        unit, _ = normalized(self.structures)
        data = self.data
        return CoregionalizationModel(
            name, data.nodes, self.ranges_km, unit[:-1], unit[-1], data.axis, measure, credit=credit
        )


def goulard_voltz(
    data: Semivariogram,
    ranges_km: Sequence[float] = (10.0, 100.0),
    nugget: bool = True,
    tolerance: float = 1e-10,
    max_iterations: int = 20_000,
) -> Fit:
    """Weighted least squares with weights 1/h, keeping each matrix positive semidefinite.

    WSS is the weighted sum of squared misfits (Eq. 13). The fit stops when an iteration lowers it by less
    than `tolerance` of itself.

    >>> data = semivariogram(read_residuals(["residuals.csv"]), bin_km=10)
    >>> goulard_voltz(data, ranges_km=[20]).converged
    True
    """
    if not ranges_km or min(ranges_km) <= 0 or len(set(ranges_km)) < len(ranges_km):
        raise SpatialCorrError(f"the ranges must be different positive distances in km, not {list(ranges_km)}")
    known = np.isfinite(data.gamma)
    direct = np.diagonal(known, axis1=1, axis2=2).sum(axis=0)
    if direct.min() < len(ranges_km) + nugget:
        raise SpatialCorrError(
            f"at {data.axis} {data.nodes[direct.argmin()]:g}, only {direct.min()} bins have enough pairs, for "
            f"{len(ranges_km) + nugget} unknowns. Use wider bins, a lower --min-pairs or fewer ranges"
        )
    used, size = known.any(axis=(1, 2)), len(data.nodes)
    basis, weights = structure_shapes(data.centres_km[used], ranges_km).T.copy(), 1 / data.centres_km[used]
    # A missing value counts as met by the model. Each step then lowers a bound on WSS, and so WSS itself.
    known = known[used].reshape(-1, size * size)
    misfit = np.where(known, data.gamma[used].reshape(known.shape), 0.0)
    structures = np.zeros((len(basis), size * size))
    wss = [float(weights @ np.square(misfit).sum(axis=1))]
    converged = False
    while not converged and len(wss) <= max_iterations:
        for shape, structure in zip(basis[: len(ranges_km) + nugget], structures, strict=False):
            best = structure + (weights * shape) @ misfit / (weights @ shape**2)  # Eq. 15
            change = nearest_semidefinite(best.reshape(size, size)).ravel() - structure
            structure += change
            misfit -= shape[:, None] * change * known
        wss.append(float(weights @ np.square(misfit).sum(axis=1)))
        converged = wss[-2] - wss[-1] <= tolerance * max(wss[-1], 1e-10 * wss[0])
    fitted = nearest_semidefinite(structures.reshape(-1, size, size))
    return Fit(data, tuple(map(float, ranges_km)), fitted, wss[1:], converged)
