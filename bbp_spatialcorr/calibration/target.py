"""The scatter that a calibration aims at, and what a run's semivariogram lacks of it.

    sd(f, M) = widening(f) · phi_EAS(f, 7) · phi_SA(1 / f, M) / phi_SA(1 / f, 7)
    gamma(h) = nugget + Σ variance_k (1 - exp(-3h / range_k))

sd is the default within-event sd of ln EAS. phi_EAS is that of Bayless & Abrahamson (2019), and phi_SA that of the
NGA-West2 models. The structures of gamma are fitted to a bounded number of station pairs.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import constants
from ..errors import SpatialCorrError
from ..geometry import distances, to_points_km
from ..models import bayless_abrahamson2019, ngawest2
from ..models.coregionalization import CoregionalizationModel, structure_shapes
from ..numerics import Floats, Integers
from ..waveforms.perturb import SigmaTable, sigma_at

PUBLISHED = "Bayless & Abrahamson (2019), widened to meet NGA-West2"

_WIDENED_MAGNITUDE = 7.0  # at which the widening holds
PAIR_EDGES_KM = (0, 1, 2, 3.5, 5, 10, 20, 40, 80)

_ANCHORS = 256  # stations that are paired with all the others, which keeps the work linear in stations
_PAIRS_PER_BIN = 1000
_FULL_WEIGHT_PAIRS = 40  # pairs share stations, so more than this tell little more


def widened_sd(frequencies_hz: Floats, magnitude: float, with_durations: bool = False) -> Floats:
    """The within-event sd of ln EAS that gives response spectra the sd of NGA-West2, at any magnitude."""
    periods_s = 1 / np.asarray(frequencies_hz)
    by_magnitude = ngawest2.phi(periods_s, magnitude) / ngawest2.phi(periods_s, _WIDENED_MAGNITUDE)
    table = constants.WIDENING_WITH_DURATIONS if with_durations else constants.WIDENING
    widening = np.interp(frequencies_hz, *np.transpose(table))
    return np.asarray(bayless_abrahamson2019.phi(frequencies_hz, _WIDENED_MAGNITUDE) * widening * by_magnitude)


def check_target(model: CoregionalizationModel, rho: float, sigma: float | SigmaTable | None) -> None:
    if not model.is_fourier or len(model.nodes) < 2 or model.adjusted_rho is not None:
        raise SpatialCorrError(
            f"the target must be a published or fitted model of EAS by frequency, which {model.name} is not"
        )
    if rho <= 0:
        raise SpatialCorrError("a calibration needs a positive rho: otherwise the components cancel in EAS")
    given = sigma_at(model.nodes, 1.0 if sigma is None else sigma, model)
    if given.min() <= 0 or given.max() > 5:
        raise SpatialCorrError("--target-sigma must be above 0 and at most 5. It is in ln units: 0.6 is usual")


def with_target_sd(
    model: CoregionalizationModel, sigma: float | SigmaTable | None, magnitude: float | None, with_durations: bool
) -> CoregionalizationModel:
    """The model with the wanted sd of ln EAS as its sigma: the one given, or else the default at this magnitude."""
    if sigma is not None:
        return replace(model, sigma=sigma_at(model.nodes, sigma, model))
    if magnitude is None:
        raise SpatialCorrError(
            "the wanted scatter depends on the magnitude, and the runs have no one source file (.src) that gives it. "
            "Give --source, --magnitude or --target-sigma"
        )
    return replace(model, sigma=widened_sd(model.nodes, magnitude, with_durations))


@dataclass(frozen=True, eq=False)
class Bin:
    pairs: tuple[Integers, Integers]  # of rows in the station list
    distances_km: Floats


def pair_bins(lons: Floats, lats: Floats) -> list[Bin]:
    """The distance bins that hold any pair of stations. A small list gives all its pairs, and a large one a sample."""
    points = to_points_km(lons, lats)
    anchors = np.unique(np.linspace(0, len(points) - 1, _ANCHORS).round().astype(int))
    share = _PAIRS_PER_BIN if len(points) <= _ANCHORS else 16  # of one anchor, in one bin
    found: list[list[Integers]] = [[] for _ in PAIR_EDGES_KM[1:]]
    is_unused = np.ones(len(points), bool)
    for anchor in anchors:
        is_unused[anchor] = False
        which = np.searchsorted(PAIR_EDGES_KM, distances(points[anchor, None], points)[0], side="right") - 1
        for number, pairs in enumerate(found):
            others = _spread(np.flatnonzero((which == number) & is_unused), share)
            pairs.append(np.column_stack([np.full(len(others), anchor), others]))
    bins = []
    for pairs in found:
        first, second = _spread(np.concatenate(pairs), _PAIRS_PER_BIN).T
        if len(first):
            bins.append(Bin((first, second), np.linalg.norm(points[first] - points[second], axis=1)))
    return bins


def _spread(rows: Integers, most: int) -> Integers:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def fit_structures(gamma: Floats, bins: Sequence[Bin], ranges_km: Sequence[float]) -> Floats:
    """The variance of each structure, nugget last, that fits a semivariogram: (structure, frequency)."""
    shapes = np.array([structure_shapes(each.distances_km, ranges_km).mean(axis=0) for each in bins])
    pairs = np.array([len(each.distances_km) for each in bins])
    weights = np.sqrt(np.minimum(pairs, _FULL_WEIGHT_PAIRS)) * np.isfinite(gamma[:, 0])
    # Where no pair is near enough to tell a short range from the nugget, this slight penalty chooses the nugget.
    penalty = 0.1 * np.eye(len(ranges_km), len(ranges_km) + 1)
    matrix = np.vstack([shapes * weights[:, None], penalty])
    columns = (np.append(np.nan_to_num(column) * weights, np.zeros(len(penalty))) for column in gamma.T)
    return np.transpose([nonnegative_least_squares(matrix, column) for column in columns])


def lacking_structures(remaining: Floats, wanted: Floats, ranges_km: Sequence[float]) -> Floats:
    """The (structure, frequency) variances to add: the difference, or where that is negative, the nearest in effect."""
    shapes = structure_shapes(np.array(constants.MATCHED_KM), ranges_km)
    columns = []
    for have, want in zip(remaining.T, wanted.T, strict=True):
        weighted = shapes * (np.array(constants.MATCHED_WEIGHTS) / np.maximum(shapes @ want, 1e-12))[:, None]
        columns.append(nonnegative_least_squares(weighted, weighted @ (want - have)))
    return np.transpose(columns)


def nonnegative_least_squares(matrix: Floats, wanted: Floats) -> Floats:
    """For a few unknowns, by trying each set of them. Importing SciPy's takes as long as correlating a whole run."""
    unknowns = matrix.shape[1]
    best, least = np.zeros(unknowns), float(wanted @ wanted)
    for chosen in itertools.product((True, False), repeat=unknowns):
        trial = np.zeros(unknowns)
        trial[list(chosen)] = np.linalg.lstsq(matrix[:, list(chosen)], wanted, rcond=None)[0] if any(chosen) else []
        misfit = float(np.sum((matrix @ trial - wanted) ** 2))
        if trial.min() >= 0 and misfit < least:
            best, least = trial, misfit
            if all(chosen):
                break
    return best
