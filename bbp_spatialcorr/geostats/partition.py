"""Total residuals into between-event and within-event parts (Wang, Olsen & Day, 2021, Eq. 3 and Eq. 4)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..errors import SpatialCorrError
from ..formats.residual_tables import ResidualTable
from ..numerics import Floats
from ..reporting import brief

MIN_SOURCES = 3  # for residuals across sources


@brief
@dataclass(frozen=True, eq=False)
class Partition:
    """Total = `bias` + `between` + `phi` * `normalized.values`. `between` is by record, like the values."""

    normalized: ResidualTable
    between: Floats
    bias: Floats
    tau: Floats
    phi: Floats


def split_residuals(table: ResidualTable) -> Partition:
    """A one-way random-effects model at each node, with the variances of the analysis of variance.

    >>> split_residuals(read_residuals(["residuals.csv"])).phi.shape
    (2,)
    """
    _, event_of = np.unique(table.events, return_inverse=True)
    present = np.isfinite(table.values)
    counts = np.stack([np.bincount(event_of, column) for column in present.T], axis=1)
    sums = np.stack([np.bincount(event_of, column) for column in np.nan_to_num(table.values).T], axis=1)
    records, events = counts.sum(axis=0), (counts > 0).sum(axis=0)
    means, bias = sums / np.maximum(counts, 1), sums.sum(axis=0) / records
    squares = np.nansum((table.values - means[event_of]) ** 2, axis=0)
    if not squares.all():
        raise SpatialCorrError(
            f"no event has two different residuals at {table.axis} {table.nodes[squares.argmin()]:g}"
        )
    phi2 = squares / (records - events)
    effective = np.maximum(records - (counts**2).sum(axis=0) / records, 1e-300)
    tau2 = np.maximum((counts * (means - bias) ** 2).sum(axis=0) - (events - 1) * phi2, 0) / effective
    # An event with few records tells little of its own term, which is drawn towards zero accordingly.
    between = (counts * tau2 / (counts * tau2 + phi2) * (means - bias))[event_of]
    normalized = replace(table, values=(table.values - bias - between) / np.sqrt(phi2))
    return Partition(normalized, between, bias, np.sqrt(tau2), np.sqrt(phi2))


def about_mean(values: Floats, mean: Callable[..., Floats] = np.mean, within_event: bool = False) -> Floats:
    """(sample, station, ...) less each station's mean over the samples, scaled so that the variance is unbiased.

    `within_event` takes out each sample's event term too. With `np.nanmean`, missing records are passed over.
    """
    counts = np.isfinite(values).sum(axis=0)
    residuals = values - mean(values, axis=0)
    if within_event:
        residuals -= mean(residuals, axis=1, keepdims=True)
    return np.asarray(residuals * np.sqrt(counts / np.maximum(counts - 1, 1)))
