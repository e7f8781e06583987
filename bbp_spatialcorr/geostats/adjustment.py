"""Perturbing by only what a simulation lacks: the adjustment in the Discussion of Wang, Olsen & Day (2021)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SpatialCorrError
from ..models.coregionalization import ADJUSTED_CREDIT, CoregionalizationModel, exponential_kernel, normalized
from ..numerics import Floats, nearest_semidefinite
from ..reporting import brief
from .goulard_voltz import Fit, goulard_voltz
from .semivariogram import Semivariogram
from .totals import Scatter, Totals


@brief
@dataclass(frozen=True, eq=False)
class Adjustment:
    """`model` is what to apply. `wanted` and `added` are covariances of ln EAS, laid out like a `Fit`'s."""

    model: CoregionalizationModel
    inherent: Fit
    wanted: Floats
    added: Floats

    @property
    def total(self) -> Floats:
        return self.inherent.structures + self.added

    def sigma(self, structures: Floats) -> Floats:
        return np.asarray(np.sqrt(np.diag(structures.sum(axis=0))))

    def correlation(self, structures: Floats, distance_km: float) -> Floats:
        """Between two stations, at each frequency."""
        shared = exponential_kernel(distance_km, self.model.ranges_km) @ np.diagonal(structures[:-1], axis1=1, axis2=2)
        return np.asarray(shared / np.maximum(self.sigma(structures) ** 2, 1e-300))

    def totals(self) -> Totals:
        """The scatter before, expected after and wanted, out to the semivariogram's last bin."""
        distances_km = np.arange(1.0, max(self.inherent.data.centres_km[-1], 40) + 1)

        def scatter(structures: Floats) -> Scatter:
            return Scatter(self.sigma(structures), np.array([self.correlation(structures, h) for h in distances_km]))

        before, after, wanted = map(scatter, (self.inherent.structures, self.total, self.wanted))
        return Totals(self.model.nodes, distances_km, before, after, wanted)


def adjust(
    data: Semivariogram,
    target: CoregionalizationModel,
    target_sigma: ArrayLike,
    rho: float = 0.7,
    name: str = "adjusted",
) -> Adjustment:
    """The model that brings an ensemble to the target's correlation and to `target_sigma` in ln EAS.

    `data` is the semivariogram of the ensemble's own within-event residuals of ln EAS, not normalized.

    >>> data = semivariogram(read_residuals(["residuals.csv"]), bin_km=10)
    >>> adjust(data, load_model("wang2021"), [0.6, 0.6]).model.nodes.tolist()
    [0.5, 2.0]
    """
    if data.axis != "frequency" or not target.is_fourier:
        raise SpatialCorrError("the adjustment needs residuals and a target model of EAS, by frequency")
    if rho <= 0:
        raise SpatialCorrError("the adjustment needs a positive rho: otherwise the components cancel in EAS")
    sigma = np.broadcast_to(np.asarray(target_sigma, dtype=float), data.nodes.shape)
    rows, columns = target.interpolation(data.nodes[:, None]), target.interpolation(data.nodes)
    wanted = np.array([rows.between(columns, p) for p in (*target.matrices, target.nugget)]) * np.outer(sigma, sigma)
    inherent = goulard_voltz(data, target.ranges_km)

    lacking = wanted - inherent.structures
    added = nearest_semidefinite(lacking)
    # The projection raises the diagonals. Bring each back to the variance that is lacking, or to none.
    lacking_variance, raised = (np.diagonal(each, axis1=1, axis2=2) for each in (lacking, added))
    variance = np.where(lacking_variance.sum(axis=0) > 0, np.maximum(lacking_variance, 0), 0)
    scale = np.sqrt(variance / np.maximum(raised, 1e-300))
    added = added * scale[:, :, None] * scale[:, None, :]

    unit, sd = normalized(added)
    # EAS averages two components, so its sd is less than theirs.
    component_sigma = sd / np.sqrt((1 + rho) / 2)
    credit = f"{target.name} {ADJUSTED_CREDIT} {rho:g}."
    changed = {"nodes": data.nodes, "matrices": unit[:-1], "nugget": unit[-1], "sigma": component_sigma}
    return Adjustment(replace(target, name=name, credit=credit, **changed), inherent, wanted, added)
