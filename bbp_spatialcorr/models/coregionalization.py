"""The linear model of coregionalization: Wang, Olsen & Day (2021), Eq. 17."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SpatialCorrError
from ..numerics import Axis, Floats, Integers
from ..reporting import brief

AXIS_UNITS = {"frequency": "Hz", "period": "s"}
# `adjust` ends a model's credit with these words and its rho. Stored models are recognized by them.
ADJUSTED_CREDIT = "less an ensemble's own covariance. It is for that ensemble's method, with rho"


def exponential_kernel(distance_km: ArrayLike, range_km: ArrayLike) -> Floats:
    """Correlation that has fallen to 5% at the range. One minus this is the semivariogram of Eq. 8 and Eq. 9."""
    return np.asarray(np.exp(np.asarray(distance_km) * (-3 / np.asarray(range_km))))


def check_within(values: Floats, low: float, high: float, axis: Axis, model_name: str) -> None:
    outside = ~((values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9)))
    if outside.any():
        unit = AXIS_UNITS[axis]
        raise SpatialCorrError(
            f"{axis} {values[outside].flat[0]:g} {unit} is outside the valid range of {model_name}, "
            f"{low:g} to {high:g} {unit}"
        )


def checked_distance(distance_km: ArrayLike) -> Floats:
    distance = np.asarray(distance_km, dtype=float)
    if not (distance >= 0).all():
        raise SpatialCorrError("distance_km must be zero or more")
    return distance


@dataclass(frozen=True, eq=False)
class Interpolation:
    """Linear interpolation between a model's nodes, scaled to keep unit variance."""

    lower: Integers
    upper: Integers
    lower_weight: Floats
    upper_weight: Floats

    def __call__(self, at_nodes: Floats) -> Floats:
        """Interpolate along the last axis."""
        below, above = at_nodes.take(self.lower, axis=-1), at_nodes.take(self.upper, axis=-1)
        return below * self.lower_weight + above * self.upper_weight

    def between(self, other: Interpolation, matrix: Floats) -> Floats:
        """Bilinear interpolation of a matrix: rows at these points, columns at `other`'s."""
        rows = ((self.lower, self.lower_weight), (self.upper, self.upper_weight))
        columns = ((other.lower, other.lower_weight), (other.upper, other.upper_weight))
        return np.asarray(sum(u * v * matrix[i, j] for i, u in rows for j, v in columns))


@brief
@dataclass(frozen=True, eq=False)
class CoregionalizationModel:
    """C(h) = sum of `matrices[k] * exp(-3h / ranges_km[k])`, plus `nugget` at one station.

    This is the matrix of Eq. 6, which holds the covariance of Eq. 21 and Eq. 23 for each pair of nodes.
    It follows from the fitted semivariogram by C(h) = C(0) - Gamma(h), which is Eq. 7 and Eq. 24.

    `nodes` are rising frequencies in Hz, or periods in s, as `axis` says. `sigma`, if there, is the
    standard deviation to apply at each node.
    """

    name: str
    nodes: Floats
    ranges_km: tuple[float, ...]
    matrices: Floats  # (ranges, nodes, nodes)
    nugget: Floats
    axis: Axis = "frequency"
    measure: str = "EAS"
    sigma: Floats | None = None
    citation: str = ""
    credit: str = ""

    @property
    def same_station(self) -> Floats:
        """C(0): the correlation between nodes at one station (Eq. 16)."""
        return np.asarray(self.matrices.sum(axis=0) + self.nugget)

    @property
    def is_fourier(self) -> bool:
        return self.axis == "frequency" and self.measure in ("EAS", "FAS")

    @property
    def adjusted_rho(self) -> float | None:
        """The correlation between components that `adjust` made this model for; None for any other model."""
        stated = re.search(re.escape(ADJUSTED_CREDIT) + r" (\d+(\.\d+)?(e-\d+)?)", " ".join(self.credit.split()))
        return float(stated[1]) if stated else None

    def correlation(self, f1: ArrayLike, f2: ArrayLike, distance_km: ArrayLike, nugget: bool = True) -> Floats:
        """Correlation between two frequencies (periods, if `axis` says so). Arguments broadcast.

        Distance 0 means one station. For two stations at one place pass `nugget=False`.

        >>> from bbp_spatialcorr import load_model
        >>> round(float(load_model("wang2021").correlation(1.0, 1.0, 3.6)), 2)
        0.5
        """
        distance = checked_distance(distance_km)
        first, second = self.interpolation(f1), self.interpolation(f2)
        total = first.between(second, self.nugget) * ((distance == 0) & nugget)  # the indicator of Eq. 18
        for matrix, range_km in zip(self.matrices, self.ranges_km, strict=True):
            total = total + first.between(second, matrix) * exponential_kernel(distance, range_km)
        return np.asarray(total)

    def interpolation(self, points: ArrayLike) -> Interpolation:
        """From the nodes to `points`. Plain interpolation would lose up to a quarter of the variance."""
        at = np.asarray(points, dtype=float)
        check_within(at, self.nodes[0], self.nodes[-1], self.axis, self.name)
        position = np.interp(at, self.nodes, np.arange(len(self.nodes)))
        lower = position.astype(np.intp)
        fraction = position - lower
        plain = Interpolation(lower, np.minimum(lower + 1, len(self.nodes) - 1), 1 - fraction, fraction)
        sd = np.sqrt(np.maximum(plain.between(plain, self.same_station), 1e-300))
        return replace(plain, lower_weight=plain.lower_weight / sd, upper_weight=plain.upper_weight / sd)

    def by_frequency(self) -> CoregionalizationModel:
        """This model with frequencies for nodes."""
        if self.axis == "frequency":
            return self
        return replace(
            self,
            axis="frequency",
            nodes=1 / self.nodes[::-1],
            matrices=self.matrices[:, ::-1, ::-1],
            nugget=self.nugget[::-1, ::-1],
            sigma=None if self.sigma is None else self.sigma[::-1],
        )

    def half_distance_km(self) -> Floats:
        """At each node, where the correlation between two stations falls to 0.5 (Figure 4)."""
        near = np.zeros(len(self.nodes))
        far = np.full(len(self.nodes), max(self.ranges_km, default=0.0))
        for _ in range(50):
            middle = (near + far) / 2
            above = self.correlation(self.nodes, self.nodes, middle, nugget=False) > 0.5
            near, far = np.where(above, middle, near), np.where(above, far, middle)
        return near


def normalized(structures: Floats) -> tuple[Floats, Floats]:
    """Covariance structures (nugget last) scaled to unit total variance, and the sd at each node.

    This is Eq. 19, whose two square roots are multiplied although the paper prints a sum. A node with
    no variance becomes pure nugget.
    """
    sd = np.sqrt(np.maximum(np.diag(structures.sum(axis=0)), 0.0))
    scale = np.divide(1.0, sd, out=np.zeros_like(sd), where=sd > 0)
    unit = structures * np.outer(scale, scale)
    unit[-1] += np.diag(sd == 0)
    return unit, sd


def structure_shapes(distances_km: ArrayLike, ranges_km: Sequence[float]) -> Floats:
    """The semivariogram of each structure at unit variance, with the nugget last: (distance, structure).

    These are the functions g(h) of Eq. 14, and the nugget's is that of Eq. 12.
    """
    kernels = exponential_kernel(np.asarray(distances_km, dtype=float)[:, None], np.asarray(ranges_km, dtype=float))
    return np.column_stack([1 - kernels, np.ones(len(kernels))])
