"""The scatter of significant durations: how much a run lacks, and the field that adds it.

    ln D(site) = ln D of the record + sd · (a Z_amplitude + sqrt(1 - a²) Z_own)
    sd² = phi² - the run's own variance

phi is that of Afshari & Stewart (2016). Z_amplitude is the added field's broadband mean, and a is negative, since a
short motion has higher peaks. Z_own has what the run lacks of the amplitudes' spatial structure, as recorded durations
have about that structure too. D5-75 and D5-95 share the draw.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import constants
from ..fields.sampler import Field, Sampler
from ..models import durations
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, mean_of_numbers, semivariances
from .target import Bin, fit_structures, lacking_structures

MEASURES = ("d5_75", "d5_95")


def target_sd(magnitude: float, duration_sigma: float | None) -> Floats:
    """Of ln D5-75 and ln D5-95. `duration_sigma` is the former, and the latter keeps its published ratio to it."""
    published = np.array([durations.phi(measure, magnitude) for measure in MEASURES])
    return published if duration_sigma is None else published * duration_sigma / published[0]


def slope_on_distance(ln_durations: Floats, distances_km: Floats) -> Floats:
    """Of (station, measure) values on ln R, with a prior."""
    x = np.log(distances_km) - np.log(distances_km).mean()
    y = ln_durations - ln_durations.mean(axis=0)
    prior, sd = constants.DURATION_SLOPE_PRIOR
    noise = np.var(y - x[:, None] * (x @ y) / max(x @ x, 1e-12), axis=0) + constants.LEAST_NOISE_SD**2
    return np.asarray((x @ y / noise + prior / sd**2) / (x @ x / noise + 1 / sd**2))


@dataclass(frozen=True, eq=False)
class AddedDurations:
    sd: Floats  # that is added to ln D5-75 and ln D5-95
    shares: Floats  # of Z_own's variance, in each of the target's ranges and in its nugget

    def added_to(
        self, field: Field, sampler: Sampler, realizations: Sequence[int], target: CoregionalizationModel, rho: float
    ) -> Field:
        """`field` is the sampler's draw of these realizations."""
        model, a = field.model, constants.DURATION_WITH_AMPLITUDE
        assert model.sigma is not None
        scaled = broadband(target)[0] * model.sigma
        with_amplitude = np.einsum("rscn,n->rs", field.values[:, :, :2], scaled / 2)
        explained = min(a**2 * float(scaled @ model.same_station @ scaled) * (1 + rho) / 2, 1)
        own = sampler.scalar(field.seed, realizations, self.shares, "duration")
        unit = a * with_amplitude + np.sqrt(1 - explained) * own
        return replace(field, durations=(unit[..., None] * self.sd).astype(np.float32))


def broadband(target: CoregionalizationModel) -> tuple[Floats, Floats]:
    """The weights on the horizontals' mean ln amplitude that give Z_amplitude; and each structure's share of that."""
    assert target.sigma is not None
    low, high = constants.DURATION_BAND_HZ
    weights = np.gradient(np.log(target.nodes)) * (((target.nodes >= low) & (target.nodes <= high)) + 1e-9)
    scaled = weights * target.sigma  # which is the sd of EAS, and so already that of the horizontals' mean
    parts = np.array([scaled @ matrix @ scaled for matrix in (*target.matrices, target.nugget)])
    return weights / np.sqrt(parts.sum()), parts / parts.sum()


def duration_shares(target: CoregionalizationModel) -> Floats:
    """Of the durations' whole within-event variance, in each of the target's ranges and in its nugget."""
    shares = broadband(target)[1] * (1 - constants.DURATION_NUGGET)
    shares[-1] += constants.DURATION_NUGGET
    return shares


def learn_durations(
    ln_durations: Floats, distances_km: Floats, bins: Sequence[Bin], target: CoregionalizationModel, sd: Floats
) -> AddedDurations:
    """What (run, station, measure) `ln_durations` lack of this sd. Records that scatter enough get none.

    `bins` are pairs of the stations.
    """
    runs, stations = ln_durations.shape[:2]
    residuals: Floats
    if runs > 1:
        residuals = ln_durations - mean_of_numbers(ln_durations, 0)
        freedom = (stations - 1) * (1 - 1 / runs)
    else:
        trend = np.outer(np.log(distances_km), slope_on_distance(ln_durations[0], distances_km))
        residuals, freedom = ln_durations - trend, stations - 2
    within_event = residuals - mean_of_numbers(residuals, 1)[:, None]
    own = mean_of_numbers(within_event**2, (0, 1)) * stations / max(freedom, 1)
    gamma = semivariances(within_event, [each.pairs for each in bins])
    structures = fit_structures(gamma, bins, target.ranges_km) if bins else np.zeros((len(target.ranges_km) + 1, 2))
    structures[-1] += 1e-12
    structures *= own / structures.sum(axis=0)
    # Part of what one run's stations share follows the fault's geometry, and so is no scatter from run to run.
    own -= structures[:-1].sum(axis=0) * constants.RADIATION_PATTERN_SHARE * (runs == 1)

    wanted = duration_shares(target)
    added = lacking_structures(structures[:, :1], sd[0] ** 2 * wanted[:, None], target.ranges_km)[:, 0]
    shares = added / added.sum() if added.any() else wanted
    return AddedDurations(np.sqrt(np.maximum(sd**2 - own, 0)).round(6), shares.round(6))
