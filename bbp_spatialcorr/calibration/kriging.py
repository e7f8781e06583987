"""How much of the stations' scatter their neighbours share, and that part of it at any site.

    Cov(e) = variance · (s C + (1 - s) I)        e(site) = s c(site)' (s C + (1 - s) I)⁻¹ e

The residuals e are a field with the correlation matrix C, plus independent noise, and s is the field's share. The
second equation is simple kriging, with c the site's correlations with the stations (Cressie, 1993, chapter 3). In the
eigenvectors of C both parts are diagonal, so the likelihood of any share, and kriging, cost next to nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import constants
from ..formats.stations import Stations
from ..geometry import distances, nearest_points, to_points_km
from ..models.coregionalization import exponential_kernel
from ..numerics import Floats, Integers

_TILE, _NEIGHBOURHOOD = 200, 400  # stations. A long list is taken tile by tile, each with the stations around it
_SHARES = np.concatenate([[0], 1 / (1 + np.geomspace(300, 1 / 100, 40))])
_PATCH_CENTRES, _MOST_PATCHES = 1000, 10
_POINTS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False)
class _Tile:
    rows: Integers  # its own stations come first
    own: int
    eigenvalues: Floats
    eigenvectors: Floats


class Neighbours:
    """A list of stations, and the `correlation` by distance in km that their shared scatter is taken to have."""

    def __init__(self, lons: Floats, lats: Floats, correlation: Callable[[Floats], Floats]) -> None:
        points = to_points_km(lons, lats)
        self._points, self._correlation, self._tiles = points, correlation, []
        for own in _tiles(points, np.arange(len(points))):
            apart_km = distances(points, points[own].mean(axis=0, keepdims=True))[:, 0]
            apart_km[own] = -1
            rows = np.argsort(apart_km, kind="stable")[:_NEIGHBOURHOOD]
            values, vectors = np.linalg.eigh(correlation(distances(points[rows])))
            self._tiles.append(_Tile(rows, len(own), np.maximum(values, 0), vectors))

    def shared(self, residuals: Floats, smoothing: Floats) -> tuple[Floats, Floats]:
        """At each frequency, the share of the variance that neighbours have in common, and that variance.

        `residuals` is (sample, station, frequency), and `smoothing` pools the evidence of nearby frequencies. The
        share is zero where chance could have given the evidence.
        """
        powers = np.concatenate([np.mean((t.eigenvectors.T @ residuals[:, t.rows]) ** 2, axis=0) for t in self._tiles])
        variances = _SHARES[:, None] * (np.concatenate([tile.eigenvalues for tile in self._tiles]) - 1) + 1
        totals = np.maximum((1 / variances) @ powers / len(powers), 1e-12)  # (share, frequency)
        count = len(self._points) * max(len(residuals) - 1, 1)
        deviance = count * (np.log(totals) + np.log(variances).mean(axis=1)[:, None]) @ smoothing.T
        evidence = deviance[0] - deviance.min(axis=0)
        weights = np.exp((deviance.min(axis=0) - deviance) / 2)
        some, full = constants.SHARING_EVIDENCE
        weights *= np.clip((evidence - some) / (full - some), 0, 1) / weights.sum(axis=0)
        return _SHARES @ weights, np.sum(_SHARES[:, None] * totals * weights, axis=0)

    def kriged(self, residuals: Floats, share: Floats) -> Floats:
        """The part of (station, frequency) `residuals` that neighbours have in common."""
        smooth = np.zeros_like(residuals)
        if not share.any():
            return smooth
        for tile in self._tiles:
            signal = np.outer(tile.eigenvalues, share)
            kept = tile.eigenvectors.T @ residuals[tile.rows] * signal / (signal + 1 - share)
            smooth[tile.rows[: tile.own]] = tile.eigenvectors[: tile.own] @ kept
        return smooth

    def kriged_at(
        self, points_km: Floats, nearest: Integers, blend: Floats, residuals: Floats, share: Floats
    ) -> Floats:
        """Simple kriging of (station, column) `residuals` at any points: (point, column).

        Each tile predicts from its own stations. A point blends the tiles of its `nearest` stations by their weights.
        """
        found = np.zeros((len(points_km), residuals.shape[1]))
        for tile in self._tiles:
            solved = (
                tile.eigenvectors.T @ residuals[tile.rows] * share / (np.outer(tile.eigenvalues, share) + 1 - share)
            )
            dual = tile.eigenvectors @ solved
            weights = np.sum(blend * np.isin(nearest, tile.rows[: tile.own]), axis=1)
            reached = np.flatnonzero(weights)
            for rows in np.array_split(reached, len(reached) // _POINTS_AT_ONCE + 1):
                correlations = self._correlation(distances(points_km[rows], self._points[tile.rows]))
                found[rows] += weights[rows, None] * (correlations @ dual)
        return found

    def patches(self, residuals: Floats, searched: Any) -> Floats:
        """The bell-shaped patches that stand out of (station, frequency) `residuals` at the `searched` frequencies.

        Kriging takes the variance to be the same everywhere, so it would flatten one basin in a wide region.
        """
        points, found = self._points, np.zeros_like(residuals)
        if not searched.any():
            return found
        sd = np.maximum(residuals.std(axis=0), 1e-6)
        centres = np.unique(np.linspace(0, len(points) - 1, _PATCH_CENTRES).astype(int))
        candidates = []
        for some in np.array_split(centres, -(-len(centres) // 100)):
            squares = distances(points[some], points).astype(np.float32) ** 2
            for radius_km in constants.PATCH_RADII_KM:
                bells = np.exp(np.maximum(squares / (-2 * radius_km**2), -30))
                weights = np.sum(bells**2, axis=1)
                scores = np.abs(bells @ (residuals / sd)[:, searched]).max(axis=1) / np.sqrt(weights)
                stand_out = scores > constants.PATCH_STANDARD_ERRORS[0]
                stand_out &= weights >= constants.FEWEST_STATIONS_IN_PATCH
                candidates += [
                    (-score, row, radius_km) for score, row in zip(scores[stand_out], some[stand_out], strict=True)
                ]
        taken: list[tuple[int, float]] = []
        for _, row, radius_km in sorted(candidates):
            is_new = all(math.dist(points[row], points[other]) > radius_km + reach for other, reach in taken)
            if is_new and len(taken) < _MOST_PATCHES:
                bell = np.exp(-0.5 * (distances(points[row, None], points)[0] / radius_km) ** 2)
                heights = bell @ (residuals - found) / (bell @ bell)
                scores = np.abs(heights) * np.sqrt(bell @ bell) / sd
                found += np.outer(bell, heights * np.interp(scores, constants.PATCH_STANDARD_ERRORS, [0, 1]))
                taken.append((row, radius_km))
        return found


def _tiles(points: Floats, rows: Integers) -> Iterator[Integers]:
    if len(rows) <= (_NEIGHBOURHOOD if len(rows) == len(points) else _TILE):
        yield rows
        return
    widest = np.ptp(points[rows], axis=0).argmax()
    for half in np.array_split(rows[np.argsort(points[rows, widest], kind="stable")], 2):
        yield from _tiles(points, half)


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
    blend = weights / weights.sum(axis=1, keepdims=True)
    gap_km = 1 / (1 / inner_km[:, :2]).sum(axis=1)
    missed = 1 - exponential_kernel(gap_km, constants.KRIGING_RANGE_KM) ** 2
    return Nearest(site_points_km, distinct[rows[:, :-1]], blend, apart_km[:, 0], missed)


def estimated_vs30(places: Stations, lists: Sequence[Stations]) -> Floats:
    """Simple kriging of ln Vs30 from the nearest of those entries of the `lists` that have one, about their mean."""
    stated = [each for each in lists if each.vs30_m_s is not None]
    lons, lats, vs30_m_s = np.hstack([np.array([each.lons, each.lats, each.vs30_m_s]) for each in stated])
    is_known = np.isfinite(vs30_m_s)
    known_km, ln_vs30 = to_points_km(lons[is_known], lats[is_known]), np.log(vs30_m_s[is_known])
    apart_km, rows = nearest_points(to_points_km(places.lons, places.lats), known_km, 1)
    weights = exponential_kernel(apart_km[:, 0], constants.VS30_RANGE_KM)
    return np.asarray(np.exp(weights * ln_vs30[rows[:, 0]] + (1 - weights) * ln_vs30.mean()))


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
        columns = residuals.reshape(len(residuals), -1)
        shares = np.broadcast_to(share, residuals.shape[1:]).ravel()
        at_stations, at_sites = (
            self._neighbours.kriged_at(each.points_km, each.rows, each.blend, columns, shares).reshape(
                -1, *residuals.shape[1:]
            )
            for each in self._places
        )
        return at_stations, at_sites
