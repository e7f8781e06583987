"""From an ensemble's amplitudes to what must be taken out of its records, and what must be added.

This extends the adjustment in the Discussion of Wang, Olsen & Day (2021), which can only add.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..geostats.partition import about_mean
from ..geostats.semivariogram import semivariances
from ..geostats.totals import Scatter, Totals
from ..models.coregionalization import CoregionalizationModel, normalized
from ..numerics import Floats
from .correction import Calibration
from .pairs import Bin, fit_structures, misfit, nonnegative_least_squares, structure_shapes

# Where the total is matched to the target, and with what weight. The models were fitted in bins of 2 km.
_MATCHED_KM = np.array([1.0, 3.5, 7.5, 15, 30, 60, 120])
_MATCHED_WEIGHTS = np.array([0.15, 0.5, 1, 1, 1, 1, 0.3])
_SHOWN_KM = np.concatenate([[0.1, 0.5], np.arange(1.0, 81)])
_JUDGED_FROM_KM, _SILL_KM = 5.0, 60.0
_WHOLE_CUT = 1.25  # the root of the ensemble's semivariogram over the target's, from which the cut is whole
_SIGNIFICANT = 9.0  # a fall in chi-squared that chance gives once in a hundred times
_GIVEN_BACK = 0.2  # times sigma²: with it, median RotD50 of the seven SDSU ensembles stays as it was


@dataclass(frozen=True, eq=False)
class EnsembleAmplitudes:
    """ln amplitudes are (source, station, horizontal, frequency), with NaN where a source lacks a station."""

    names: tuple[str, ...]
    lons: Floats
    lats: Floats
    broad: Floats
    narrow: Floats


@dataclass(frozen=True, eq=False)
class Learned:
    calibration: Calibration
    totals: Totals
    tau: Floats  # the sd of the event terms of ln EAS, which stay as they are


def learn(ensemble: EnsembleAmplitudes, bins: Sequence[Bin], target: CoregionalizationModel, rho: float) -> Learned:
    """`target.sigma` is the wanted within-event sd of ln EAS, and `bins` are pairs of the ensemble's stations."""
    means = np.nanmean(ensemble.broad, axis=0)
    event_terms = np.nanmean(ensemble.broad - means, axis=(1, 2), keepdims=True)
    residuals = ensemble.broad - means - event_terms

    pairs = [each.pairs for each in bins]

    def structures_if_kept(share: Floats | float) -> Floats:
        ln_eas = _ln_eas(ensemble.narrow + (share - 1) * residuals)
        return fit_structures(semivariances(about_mean(ln_eas, np.nanmean), pairs), bins, target.ranges_km)

    wanted = _variances(target)
    own = structures_if_kept(1.0)
    bare = structures_if_kept(0.0)
    correlated_share = _correlated_share(residuals, bins, target.ranges_km)
    kept_share = _share_to_keep(own, bare, wanted, correlated_share, target.ranges_km)
    remaining = structures_if_kept(kept_share)
    added = _lacking(remaining, wanted, target.ranges_km)

    # Two unequal horizontals have a larger EAS than two equal ones, so evening them out would lower the median.
    before = _ln_eas(ensemble.narrow)
    restoring = np.nanmean(before - _ln_eas(ensemble.narrow + (kept_share - 1) * residuals), axis=0)
    # `preserve: response` lowers amplitudes because added scatter raises the response. Scatter that only takes
    # the place of the simulation's own raises it less, so part of that is given back.
    model = _model_of(added, target, rho)
    assert model.sigma is not None
    restoring += _GIVEN_BACK * (1 - kept_share**2) * model.sigma**2

    sources = len(ensemble.broad)
    unbiased = np.sqrt(sources / (sources - 1))
    calibration = Calibration(
        ensemble.names,
        ensemble.lons,
        ensemble.lats,
        means=means,
        kept_share=kept_share,
        restoring=restoring,
        between_sd=event_terms[:, 0, 0].std(axis=0) * unbiased,
        within_sd=np.nanstd(residuals.mean(axis=2), axis=(0, 1)) * unbiased,
        difference_sd=np.nanstd(residuals[:, :, 0] - residuals[:, :, 1], axis=(0, 1)) * unbiased,
        model=model,
        target=target,
        rho=rho,
        sources=sources,
        made_from={},
    )
    scatters = (_scatter(each, target.ranges_km) for each in (own, remaining + added, wanted))
    tau = np.sqrt(np.mean(np.nanmean(about_mean(before, np.nanmean), axis=1) ** 2, axis=0))
    return Learned(calibration, Totals(target.nodes, _SHOWN_KM, *scatters), tau)


def _ln_eas(amplitudes: Floats) -> Floats:
    """Eq. 1, from ln amplitudes with the horizontals on the last axis but one."""
    north, east = amplitudes[..., 0, :], amplitudes[..., 1, :]
    return np.asarray(np.maximum(north, east) + np.log((1 + np.exp(-2 * np.abs(north - east))) / 2) / 2)


def _variances(model: CoregionalizationModel) -> Floats:
    """Of each structure, nugget last: (structure, frequency)."""
    assert model.sigma is not None
    return np.array([np.diag(matrix) * model.sigma**2 for matrix in (*model.matrices, model.nugget)])


def _correlated_share(residuals: Floats, bins: Sequence[Bin], ranges_km: Sequence[float]) -> Floats:
    """1 - nugget / sill: the share of the residuals' variance that neighbours have in common, which is physics."""
    samples = np.concatenate([residuals[:, :, 0], residuals[:, :, 1]])
    # Stations that scatter less than the rest would otherwise look correlated with each other.
    samples /= np.maximum(np.nanstd(samples, axis=0), 1e-6)
    gamma = semivariances(samples, [each.pairs for each in bins])
    structures = fit_structures(gamma, bins, ranges_km)
    share = 1 - structures[-1] / np.maximum(structures.sum(axis=0), 1e-12)
    # With few near pairs, chance alone gives a share. It counts only if it fits far better than a nugget alone.
    better = misfit(gamma, bins, (), fit_structures(gamma, bins, ())) - misfit(gamma, bins, ranges_km, structures)
    return np.where(better * (len(residuals) - 1) > _SIGNIFICANT, share, 0.0)


def _share_to_keep(own: Floats, bare: Floats, wanted: Floats, correlated: Floats, ranges_km: Sequence[float]) -> Floats:
    """k at each frequency. `own` are the structures of ln EAS as it is, and `bare` those with k = 0."""
    shapes = structure_shapes(_MATCHED_KM, ranges_km)
    excess = _with_halfway_points(np.sqrt((shapes @ own) / (shapes @ wanted))[_MATCHED_KM > _JUDGED_FROM_KM])
    need = np.clip((excess.max(axis=0) - 1) / (_WHOLE_CUT - 1), 0, 1)
    # A simulation that scatters less than the target loses nothing.
    need *= _with_halfway_points(np.sqrt(structure_shapes([_SILL_KM], ranges_km) @ own / wanted.sum(axis=0)))[0] > 1
    # The variance that comes from the residuals goes as k². Keep as much as fits under the target at every distance.
    room = np.min((shapes @ (wanted - bare)) / np.maximum(shapes @ (own - bare), 1e-12), axis=0)
    least = np.maximum(np.clip(room, 0, 1), correlated**2)
    return np.asarray(np.sqrt(1 - need * (1 - least)))


def _with_halfway_points(values: Floats) -> Floats:
    """The largest of each value and its means with its neighbours, since a factor acts as far as the next frequency."""
    padded = np.pad(values, ((0, 0), (1, 1)), "edge")
    return np.asarray(np.maximum(values, (values + np.maximum(padded[:, :-2], padded[:, 2:])) / 2))


def _lacking(remaining: Floats, wanted: Floats, ranges_km: Sequence[float]) -> Floats:
    """The structures to add: the target's less the ensemble's, or where that is negative, the nearest in effect."""
    shapes = structure_shapes(_MATCHED_KM, ranges_km)
    columns = []
    for have, want in zip(remaining.T, wanted.T, strict=True):
        weighted = shapes * (_MATCHED_WEIGHTS / (shapes @ want))[:, None]
        columns.append(nonnegative_least_squares(weighted, weighted @ (want - have)))
    return np.transpose(columns)


def _model_of(added: Floats, target: CoregionalizationModel, rho: float) -> CoregionalizationModel:
    """The model with these variances of ln EAS. Each structure has the target's correlation between frequencies."""
    structures = []
    for matrix, variance in zip((*target.matrices, target.nugget), added, strict=True):
        (correlation,), _ = normalized(matrix[None])
        structures.append(correlation * np.sqrt(np.outer(variance, variance)))
    unit, sd = normalized(np.array(structures))
    # EAS averages two components, so its sd is less than theirs.
    sigma = sd / np.sqrt((1 + rho) / 2)
    name = f"calibrated {target.name}"
    return replace(target, name=name, matrices=unit[:-1], nugget=unit[-1], sigma=sigma, credit="")


def _scatter(structures: Floats, ranges_km: Sequence[float]) -> Scatter:
    variance = np.maximum(structures.sum(axis=0), 1e-300)
    return Scatter(np.sqrt(variance), 1 - structure_shapes(_SHOWN_KM, ranges_km) @ structures / variance)
