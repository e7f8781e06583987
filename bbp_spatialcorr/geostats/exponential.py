"""One exponential range for each period, by Esposito & Iervolino's two passes of least squares."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SpatialCorrError
from ..formats.residual_tables import ResidualTable
from ..geometry import distances, to_points_km
from ..models.coregionalization import exponential_kernel
from ..models.range_line import RangeLineModel
from ..numerics import Floats
from .semivariogram import event_rows

MIN_BINS = 3
_RANGES_KM = np.geomspace(0.1, 2000, 10_000)  # a tenth of a percent apart


def half_largest_separation_km(table: ResidualTable) -> float:
    """How far the first pass looks."""
    largest = 0.0
    for rows in event_rows(table):
        points = to_points_km(table.lons[rows], table.lats[rows])
        largest = max(largest, *(distances(points[at : at + 500], points).max() for at in range(0, len(points), 500)))
    return float(largest) / 2


def fit_range(centres_km: Floats, gamma: Floats) -> float:
    """The range b of 1 - exp(-3h/b), for a semivariogram with sill 1. NaN marks a bin to leave out.

    The first pass takes every bin. The second, which decides, stops at the first pass's range, since
    the near bins are the ones that matter.

    >>> centres_km = np.arange(2.0, 60, 4)
    >>> round(fit_range(centres_km, 1 - np.exp(-3 * centres_km / 20)))
    20
    """
    centres, values = centres_km[np.isfinite(gamma)], gamma[np.isfinite(gamma)]
    if len(centres) < MIN_BINS:
        raise SpatialCorrError(f"only {len(centres)} bins have enough pairs. Use wider bins or a lower --min-pairs")
    squares = (1 - exponential_kernel(centres, _RANGES_KM[:, None]) - values) ** 2
    first = _RANGES_KM[squares.sum(axis=1).argmin()]
    near = max(int(centres.searchsorted(first)) + 1, MIN_BINS)
    return float(_RANGES_KM[squares[:, :near].sum(axis=1).argmin()])


def fit_range_line(
    periods_s: ArrayLike, ranges_km: ArrayLike, name: str = "range_line", measure: str = "Sa", credit: str = ""
) -> RangeLineModel:
    """The least-squares line through the ranges; level if there is one period.

    >>> line = fit_range_line([0.5, 1, 2], [15, 20, 30])
    >>> round(line.intercept_km), round(line.slope_km_per_s)
    (10, 10)
    """
    periods, ranges = np.atleast_1d(np.asarray(periods_s, dtype=float), np.asarray(ranges_km, dtype=float))
    slope, intercept = np.polyfit(periods, ranges, 1) if len(periods) > 1 else (0.0, ranges[0])
    if (intercept + slope * periods).min() <= 0:
        found = ", ".join(f"{b:.3g} km at {period:g} s" for period, b in zip(periods, ranges, strict=True))
        raise SpatialCorrError(f"the line through the ranges ({found}) falls below zero. Fit fewer periods")
    return RangeLineModel(name, np.sort(periods), float(intercept), float(slope), measure, credit=credit)
