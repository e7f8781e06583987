"""A run's residuals between its stations.

    residual(site) = s c(site)' (s C + (1 - s) I)⁻¹ residuals

This is simple kriging (Cressie, 1993, chapter 3). c and C are exponential correlations with the stations and among
them, and s is the share of the variance that neighbours have in common.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import constants
from ..formats.stations import Stations
from ..geometry import nearest_points, to_points_km
from ..models.coregionalization import exponential_kernel
from ..numerics import Floats, Integers
from .sharing import Neighbours


@dataclass(frozen=True, eq=False)
class Nearest:
    """Each site's nearest few stations. Of several at one place, one counts."""

    points_km: Floats  # of the sites
    rows: Integers  # (site, a few), with the nearest first
    blend: Floats  # Shepard's weights, which fall to zero where a station ceases to be among the nearest
    apart_km: Floats  # from the nearest
    missed: Floats  # about the share of the shared variance that kriging misses there, as between two stations


def nearest_stations(sites: Stations, stations: Stations) -> Nearest:
    points_km, site_points_km = (to_points_km(each.lons, each.lats) for each in (stations, sites))
    distinct = np.sort(np.unique(points_km.round(3), axis=0, return_index=True)[1])
    apart_km, rows = nearest_points(site_points_km, points_km[distinct], constants.BLENDED_STATIONS + 1)
    inner_km = np.maximum(apart_km[:, :-1], 1e-6)
    weights = (1 / inner_km - 1 / np.maximum(apart_km[:, -1:], 1e-6)) ** 2 + 1e-12 * np.isfinite(inner_km)
    blend, gap_km = weights / weights.sum(axis=1, keepdims=True), 1 / (1 / inner_km[:, :2]).sum(axis=1)
    missed = 1 - exponential_kernel(gap_km, constants.KRIGING_RANGE_KM) ** 2
    return Nearest(site_points_km, distinct[rows[:, :-1]], blend, apart_km[:, 0], missed)


class Kriging:
    def __init__(self, stations: Stations, sites: Nearest) -> None:
        kernel = partial(exponential_kernel, range_km=constants.KRIGING_RANGE_KM)
        self._neighbours = Neighbours(stations.lons, stations.lats, kernel)
        self._places = nearest_stations(stations, stations), sites

    def shown_share(self, residuals: Floats, smoothing: Floats) -> Floats:
        """s for each column of (station, column) residuals, as far as they show one beyond chance."""
        return self._neighbours.shared(residuals[None], smoothing)[0]

    def __call__(self, residuals: Floats, share: Floats) -> tuple[Floats, Floats]:
        """At the stations and at the sites. `residuals` are (station, ..., column), and `share` is by column."""
        columns, shares = residuals.reshape(len(residuals), -1), np.broadcast_to(share, residuals.shape[1:]).ravel()
        at_stations, at_sites = (
            self._neighbours.kriged_at(each.points_km, each.rows, each.blend, columns, shares).reshape(
                -1, *residuals.shape[1:]
            )
            for each in self._places
        )
        return at_stations, at_sites
