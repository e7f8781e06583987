"""Conditioning draws on recordings, by Matheron's rule (Chilès & Delfiner, 2012, chapter 7).

    conditioned draw = draw + Cov(field, y) Cov(y)⁻¹ (recorded - y of the draw)

y are the ln measures at the recorders. To first order each is its median plus a weighted sum of the field at its
place. The field is a few numbers at each place: ln amplitude at each of the model's frequencies, ln D5-75 and ln D5-95.
Its covariance is the target's whole one with the published between-event term, since a run's own rupture is no more the
real one than our field is. Only Cov(y) is dense, so the work is linear in the sites.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import constants
from ..geometry import distances
from ..models import bayless_abrahamson2019, durations
from ..models.coregionalization import CoregionalizationModel, exponential_kernel
from ..numerics import Floats
from .durations import MEASURES as DURATIONS
from .durations import broadband, duration_shares

_SITES_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Covariance:
    """Of the field at two places h apart: between + Σ matrices[k] exp(-3h / ranges_km[k]), and the nugget if h is 0."""

    ranges_km: tuple[float, ...]
    matrices: Floats
    nugget: Floats
    between: Floats


def covariance_of(target: CoregionalizationModel, magnitude: float, duration_sd: Floats) -> Covariance:
    """`duration_sd` is the whole within-event sd of the two durations. `durations.py` has their equation."""
    assert target.sigma is not None
    nodes, a = len(target.nodes), constants.DURATION_WITH_AMPLITUDE
    together = np.full((2, 2), durations.WITH_D5_75["d5_95"]) ** (1 - np.eye(2))
    loading = np.vstack([np.eye(nodes), a * np.outer(duration_sd, broadband(target)[0])])
    structures = []
    for matrix, share in zip((*target.matrices, target.nugget), duration_shares(target), strict=True):
        structure = loading @ (matrix * np.outer(target.sigma, target.sigma)) @ loading.T
        structure[nodes:, nodes:] += (1 - a**2) * share * together * np.outer(duration_sd, duration_sd)
        structures.append(structure)
    between = np.zeros((nodes + 2, nodes + 2))
    tau = bayless_abrahamson2019.tau(target.nodes, magnitude)
    duration_tau = [durations.tau(measure, magnitude) for measure in DURATIONS]
    between[:nodes, :nodes] = target.same_station * np.outer(tau, tau)
    between[nodes:, nodes:] = together * np.outer(duration_tau, duration_tau)
    return Covariance(target.ranges_km, np.array(structures[:-1]), structures[-1], between)


class Conditioner:
    """For recorders at `points_km`. Misfits and weights are (..., recorder, measure).

    `slopes` are each measure's derivatives by the field: (recorder, measure, number). `noise` is the variance of each
    recorded value's own error, with NaN where there is no value.
    """

    def __init__(self, covariance: Covariance, points_km: Floats, slopes: Floats, noise: Floats) -> None:
        from scipy.linalg import cho_factor

        self._covariance, self._points_km, self._slopes = covariance, points_km, slopes
        self._known = np.isfinite(noise)
        rows, self._owners = slopes[self._known], np.nonzero(self._known)[0]
        matrix = rows @ covariance.between @ rows.T + np.diag(noise[self._known])
        for kernel, structure in zip(self._kernels(points_km), self._structures, strict=True):
            matrix += kernel[np.ix_(self._owners, self._owners)] * (rows @ structure @ rows.T)
        self._factor = cho_factor(matrix, overwrite_a=True)

    @property
    def _structures(self) -> list[Floats]:
        return [*self._covariance.matrices, self._covariance.nugget]

    def _kernels(self, points_km: Floats) -> list[Floats]:
        apart_km = distances(points_km, self._points_km)
        return [*(exponential_kernel(apart_km, each) for each in self._covariance.ranges_km), (apart_km == 0) * 1.0]

    def weights(self, misfits: Floats) -> Floats:
        """Cov(y)⁻¹ times (event, recorder, measure) `misfits`, which are recorded less drawn."""
        from scipy.linalg import cho_solve

        weights = np.zeros(misfits.shape)
        weights[:, self._known] = cho_solve(self._factor, misfits[:, self._known].T, check_finite=False).T
        return weights

    def event_term(self, weights: Floats) -> Floats:
        """The part of the change that is the same everywhere: (event, number)."""
        return np.asarray(np.einsum("erm,rmn->en", weights, self._slopes) @ self._covariance.between)

    def change_at(self, points_km: Floats, weights: Floats) -> Floats:
        """What is to be added to the field: (event, point, number)."""
        pulls = np.einsum("erm,rmn->ren", weights, self._slopes)
        event_term = self.event_term(weights)
        *by_range, by_nugget = ((pulls @ structure).reshape(len(pulls), -1) for structure in self._structures)
        change = np.empty((len(weights), len(points_km), pulls.shape[2]), np.float32)
        for start in range(0, len(points_km), _SITES_AT_ONCE):
            rows = slice(start, start + _SITES_AT_ONCE)
            *kernels, same_place = self._kernels(points_km[rows])
            total = np.tile(event_term.ravel(), (len(same_place), 1))
            for kernel, columns in zip(kernels, by_range, strict=True):
                total += kernel @ columns
            at_recorder = same_place.any(axis=1)
            total[at_recorder] += same_place[at_recorder] @ by_nugget
            change[:, rows] = total.reshape(len(total), *event_term.shape).swapaxes(0, 1)
        return change

    def left_out(self, misfits: Floats) -> tuple[Floats, Floats]:
        """Each recorder's (recorder, measure) misfits once all the others are known, and their sds (Dubrule, 1983)."""
        from scipy.linalg import cho_solve

        inverse = cho_solve(self._factor, np.eye(len(self._owners)))
        weights = inverse @ misfits[self._known]
        found, sds = np.full((2, *misfits.shape), np.nan)
        for recorder in np.unique(self._owners):
            own = np.flatnonzero(self._owners == recorder)
            covariance = np.linalg.inv(inverse[np.ix_(own, own)])
            found[recorder, self._known[recorder]] = covariance @ weights[own]
            sds[recorder, self._known[recorder]] = np.sqrt(np.diag(covariance))
        return found, sds
