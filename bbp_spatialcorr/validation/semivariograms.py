"""The within-event sd and the spatial correlation of a measure, from its semivariogram.

Taking out an event term would take part of the long-range structure with it, and bias a sample correlation low.
A difference between two stations holds no event term to begin with.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..geostats.partition import MIN_SOURCES, about_mean
from ..numerics import Floats, semivariances
from .checks import Summary
from .statistics import BIN_EDGES_KM, MIN_PAIRS, Mask, pair_counts, pair_masks, pair_rows

_NEAREST_JUDGED_KM = 5
# The bins that may stand for the sill, the better first, with the share of it that Loth & Baker reach there.
_SILL_SHARES = {BIN_EDGES_KM.index(40): 0.95, BIN_EDGES_KM.index(20): 0.87}
_SILL_PAIRS_OF_RUN = 100


def judged_bins(pairs: Sequence[int]) -> list[int]:
    return [n for n, count in enumerate(pairs) if BIN_EDGES_KM[n] >= _NEAREST_JUDGED_KM and count >= MIN_PAIRS]


def sill_bin_of(pairs: Sequence[int]) -> int | None:
    return next((number for number in _SILL_SHARES if number in judged_bins(pairs)), None)


def nearer_bins(pairs: Sequence[int]) -> list[int]:
    """Those in which a correlation is judged."""
    return [number for number in judged_bins(pairs) if number < (sill_bin_of(pairs) or 0)]


def where_evident(correlations: Sequence[float | None], pairs: Sequence[int]) -> Floats:
    """By bin, with NaN where there are too few pairs, and from the bin that sets the sill, which agrees by itself."""
    is_evident = (np.array(pairs) >= MIN_PAIRS) & (np.arange(len(pairs)) < (sill_bin_of(pairs) or 0))
    return np.where(is_evident, np.array(correlations, dtype=float), np.nan)


def run_masks(distances_km: Floats) -> list[Mask]:
    """The bins for one earthquake. A few distant pairs mostly share a station, and would give it a wild sill."""
    masks = pair_masks(distances_km)
    *_, nearer, farthest = pair_counts(masks)
    return masks if farthest >= min(_SILL_PAIRS_OF_RUN, nearer) else [*masks[:-1], np.zeros_like(masks[-1])]


def run_semivariogram(residuals: Floats, masks: Sequence[Mask]) -> Floats:
    """One earthquake's (station,) to (1, bin)."""
    return semivariances(residuals[None, :, None], pair_rows(masks)).T


def source_semivariograms(ln_values: Floats, masks: Sequence[Mask]) -> Floats:
    """(source, perturbation, station) to (source, bin). The mean over sources is free of bias.

    Residuals are about each station's mean over the sources, as in an ensemble with one perturbation of each.
    """
    bins = pair_rows(masks)
    by_source = about_mean(ln_values.astype(float)).swapaxes(1, 2)  # with the perturbations as columns
    return np.array([semivariances(residuals[None], bins).mean(axis=1) for residuals in by_source])


def _standard_error(by_source: Floats) -> Floats:
    """Of a mean over sources. The residuals have spent one degree of freedom on the station means."""
    if len(by_source) < MIN_SOURCES:
        return np.full(by_source.shape[1:], np.nan)
    return np.asarray(by_source.std(axis=0, ddof=1) / np.sqrt(len(by_source) - 2))


def scatter_of(by_source: Floats) -> Summary:
    root = np.sqrt(by_source.mean(axis=0))
    error = _standard_error(by_source) / (2 * np.maximum(root, 1e-9))
    return {"root_semivariogram": root.tolist(), "standard_error": error.tolist()}


def correlation_of(by_source: Floats, sill_bin: int | None) -> Summary:
    """One less the semivariogram over its sill. Without distant pairs there is no sill, and both are NaN."""
    sills = np.full(len(by_source), np.nan) if sill_bin is None else by_source[:, sill_bin] / _SILL_SHARES[sill_bin]
    semivariogram, sill = by_source.mean(axis=0), sills.mean() or np.nan
    ratio = semivariogram / sill
    return {
        "sd": float(np.sqrt(sill)),
        "sd_standard_error": float(_standard_error(sills) / (2 * np.sqrt(sill))),
        "root_semivariogram": np.sqrt(semivariogram).tolist(),
        "correlation": (1 - ratio).tolist(),
        "standard_error": (_standard_error(by_source - ratio * sills[:, None]) / sill).tolist(),
    }
