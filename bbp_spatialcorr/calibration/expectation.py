"""The scatter that an ensemble has, and that which its calibration is expected to leave, for tables and figures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..geostats.partition import about_mean
from ..geostats.semivariogram import semivariances
from ..geostats.totals import Scatter, Totals
from ..models.coregionalization import structure_shapes
from ..numerics import Floats, mean_of_numbers
from .learning import Learned, structure_variances
from .pairs import Bin, fit_structures

_SHOWN_KM = np.concatenate([[0.1, 0.5], np.arange(1.0, 81)])


def expected_totals(learned: Learned, bins: Sequence[Bin]) -> Totals:
    """`bins` are pairs of the ensemble's stations."""
    target = learned.calibration.target

    def structures(ln_eas: Floats) -> Floats:
        gamma = semivariances(about_mean(ln_eas, np.nanmean), [each.pairs for each in bins])
        return fit_structures(gamma, bins, target.ranges_km)

    def scatter(variances: Floats) -> Scatter:
        total = np.maximum(variances.sum(axis=0), 1e-300)
        return Scatter(np.sqrt(total), 1 - structure_shapes(_SHOWN_KM, target.ranges_km) @ variances / total)

    each = structures(learned.before), structures(learned.after) + learned.added, structure_variances(target)
    return Totals(target.nodes, _SHOWN_KM, *map(scatter, each))


def between_event_sd(learned: Learned) -> Floats:
    """Of the ensemble's ln EAS. A calibration leaves the event terms as they are."""
    event_terms = mean_of_numbers(about_mean(learned.before, np.nanmean), 1)
    return np.asarray(np.sqrt(mean_of_numbers(event_terms**2, 0)))
