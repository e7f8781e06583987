"""Direct and cross semivariograms, pooled over events.

Wang, Olsen & Day (2021) define the semivariogram in Eq. 20 and Eq. 22, and the cross semivariogram in
Eq. 25. Their Eq. 26 is the classical estimator.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import SpatialCorrError, suggest
from ..fields import draws
from ..formats.residual_tables import ResidualTable
from ..geometry import distances, to_points_km
from ..numerics import Axis, Floats, Integers
from ..reporting import brief

ESTIMATORS = ("classical", "cressie-hawkins")
MAX_CELLS = 200_000  # bins times pairs of nodes
_PAIRS_AT_ONCE = 100_000
_EVENTS_AT_ONCE = 32


@brief
@dataclass(frozen=True, eq=False)
class Semivariogram:
    """Arrays are (bin, node, node). `gamma` is the matrix of Eq. 5, with NaN where a bin has too few pairs."""

    nodes: Floats
    axis: Axis
    centres_km: Floats
    gamma: Floats
    pairs: Integers
    band: Floats | None = None  # (2, bin, node, node): the 95% interval from resampling events


def semivariogram(
    table: ResidualTable,
    bin_km: float = 2.0,
    max_km: float = 120.0,
    estimator: str = "classical",
    min_pairs: int = 30,
    resamples: int = 0,
    seed: int = 0,
) -> Semivariogram:
    """Pairs never cross events, and count for two nodes only if both records have both.

    >>> semivariogram(read_residuals(["residuals.csv"]), bin_km=10).gamma.shape[1:]
    (2, 2)
    """
    if estimator not in ESTIMATORS:
        raise SpatialCorrError(f"unknown estimator {estimator!r}. {suggest(estimator, ESTIMATORS)}")
    size = len(table.nodes)
    if not 0 < bin_km <= max_km or max_km / bin_km * size * (size + 1) / 2 > MAX_CELLS:
        raise SpatialCorrError(
            f"bins of {bin_km:g} km up to {max_km:g} km are none, or with {size} columns more than "
            f"{MAX_CELLS:,} values. Use wider bins, a shorter distance or fewer columns"
        )
    bins, upper = int(np.ceil(max_km / bin_km - 1e-9)), np.triu_indices(size)
    events = event_rows(table)
    weights = np.vstack([np.ones(len(events)), *_resampled_counts(len(events), resamples, seed)])
    robust = estimator == "cressie-hawkins"
    totals = np.zeros((len(weights), 2 + robust, bins, len(upper[0])))
    for start in range(0, len(events), _EVENTS_AT_ONCE):
        part = slice(start, start + _EVENTS_AT_ONCE)
        sums = [_event_sums(table.rows(rows), bin_km, bins, robust) for rows in events[part]]
        totals += np.tensordot(weights[:, part], sums, 1)
    counts = np.maximum(totals[:, 0], 1)
    if robust:
        # The cross term is a quarter of the semivariogram of the sum less that of the difference.
        plus, minus = (
            (totals[:, at] / counts) ** 4 / 2 / (0.457 + 0.494 / counts + 0.045 / counts**2) for at in (1, 2)
        )
        gamma = (plus - minus) / 4
    else:
        gamma = totals[:, 1] / counts / 2
    usable = totals[0, 0] >= max(min_pairs, 1)

    def square(values: Floats) -> Floats:
        full = np.empty((*values.shape[:-1], size, size))
        full[..., upper[0], upper[1]] = full[..., upper[1], upper[0]] = values
        return full

    band = None
    if resamples:
        resampled = np.where(totals[1:, 0] > 0, gamma[1:], gamma[0])
        band = square(np.where(usable, np.quantile(resampled, [0.025, 0.975], axis=0), np.nan))
    centres, estimate = (np.arange(bins) + 0.5) * bin_km, square(np.where(usable, gamma[0], np.nan))
    return Semivariogram(table.nodes, table.axis, centres, estimate, square(totals[0, 0]).astype(int), band)


def event_rows(table: ResidualTable) -> list[Integers]:
    order = np.argsort(table.events, kind="stable")
    return np.split(order, np.unique(table.events[order], return_index=True)[1][1:])


def _resampled_counts(events: int, resamples: int, seed: int) -> list[Integers]:
    """How often each event is in each resample."""
    keys = draws.numbered_keys(resamples * events, "resample", seed)
    chosen = (keys % np.uint64(events)).astype(np.intp).reshape(resamples, events)
    return [np.bincount(row, minlength=events) for row in chosen]


def _event_sums(event: ResidualTable, bin_km: float, bins: int, robust: bool) -> Floats:
    """(term, bin, pair of nodes): the number of pairs, then the estimator's sums over them."""
    rows, columns = np.triu_indices(len(event.nodes))
    sums = np.zeros((2 + robust, bins, len(rows)))
    for number, differences in _differences_by_bin(event, bin_km, bins):
        present = np.isfinite(differences).astype(float)
        sums[0, number] += (present.T @ present)[rows, columns]
        if robust:
            for start in range(0, len(differences), 256):
                part = differences[start : start + 256]
                first, second = part[:, rows], part[:, columns]
                for term, combined in ((1, first + second), (2, first - second)):
                    sums[term, number] += np.fmax(np.sqrt(np.abs(combined)), 0).sum(axis=0)
        else:
            filled = np.where(present, differences, 0.0)
            sums[1, number] += (filled.T @ filled)[rows, columns]
    return sums


def _differences_by_bin(event: ResidualTable, bin_km: float, bins: int) -> Iterator[tuple[int, Floats]]:
    points = to_points_km(event.lons, event.lats)
    step = max(1, _PAIRS_AT_ONCE // len(points))
    for start in range(0, len(points), step):
        which = (distances(points[start : start + step], points[start:]) / bin_km).astype(np.intp)
        first, second = np.nonzero(np.triu(which < bins, 1))
        order = np.argsort(which[first, second], kind="stable")
        first, second = first[order], second[order]
        differences = event.values[start + first] - event.values[start + second]
        for number, (low, high) in enumerate(itertools.pairwise(which[first, second].searchsorted(range(bins + 1)))):
            if high > low:
                yield number, differences[low:high]
