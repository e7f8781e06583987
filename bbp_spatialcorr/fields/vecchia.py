"""A sparse factor for many sites: each is conditioned on its nearest predecessors (Vecchia, 1988).

Changing the order or the neighbours changes what a seed produces.
"""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from ..geometry import distances
from ..models.coregionalization import exponential_kernel
from ..numerics import Floats, Integers
from .draws import JITTER, ExactFactor, exact_factors


class Accuracy(NamedTuple):
    neighbours: int
    exact_sites: int  # the first and most widely spread, for which near neighbours do not screen off the rest
    dtype: Any


# A station's waveforms cost far more than its draws, but at buildings the draws are most of the work.
FINE, COARSE = Accuracy(50, 1000, np.float64), Accuracy(24, 500, np.float32)
_SITES_AT_ONCE = 32  # keeps their kernels in cache
_BYTES_AT_ONCE = 256  # of one site. Likewise the values, which the neighbours read in no order


class VecchiaFactor:
    """The `head` sites exactly, then x[i] = weights[i] . x[neighbours[i]] + sd[i] * white[i], a level at a time."""

    def __init__(self, head: Integers, exact: ExactFactor, levels: list[tuple[Integers, Any]], sd: Floats) -> None:
        self._head, self._exact, self._levels, self._sd = head, exact, levels, sd

    def apply(self, white: Floats) -> Floats:
        """Independent unit normals (locations, n) to ones correlated by the kernel."""
        values = white * self._sd[:, None]
        values[self._head] = self._exact.apply(white[self._head])
        width = _BYTES_AT_ONCE // values.itemsize
        for start in range(0, values.shape[1], width):
            columns = slice(start, start + width)
            part = np.ascontiguousarray(values[:, columns])
            for sites, weights in self._levels:
                part[sites] += weights @ part
            if width < values.shape[1]:
                values[:, columns] = part
        return values

    def covariance(self, sites: Integers) -> Floats:
        """These columns of the covariance that `apply` gives, to compare with the kernel."""
        values = np.zeros((len(self._sd), len(sites)))
        values[sites, np.arange(len(sites))] = 1
        for rows, weights in reversed(self._levels):
            values += weights.T @ values[rows]
        white = values * self._sd[:, None]
        white[self._head] = self._exact.lower.T @ values[self._head]
        return self.apply(white)


def vecchia_factors(points_km: Floats, ranges_km: Sequence[float], accuracy: Accuracy = FINE) -> list[VecchiaFactor]:
    # On a regular grid, ties would otherwise fall by the last bit of this machine's sine.
    points_km = np.round(points_km, 6)
    order = maximin_order(points_km)
    ordered = points_km[order]
    size, first, dtype = accuracy
    neighbours = _earlier_neighbours(ordered, first, size)
    weights, sd = (each.astype(dtype, copy=False) for each in _condition(ordered, first, neighbours, ranges_km))
    groups = _levels(neighbours, first)
    head = order[:first]
    columns = order[neighbours]
    rank = np.argsort(order)

    def block(rows: Integers, kernel: int) -> tuple[Integers, Any]:
        starts = np.arange(len(rows) + 1) * neighbours.shape[1]
        content = (weights[kernel, rows].ravel(), columns[rows].ravel(), starts)
        return order[rows], csr_matrix(content, shape=(len(rows), len(order)))

    return [
        VecchiaFactor(head, exact, [block(rows, k) for rows in groups], sd[k, rank])
        for k, exact in enumerate(exact_factors(points_km[head], ranges_km))
    ]


def maximin_order(points: Floats) -> Integers:
    """Start in the middle; each next point is the farthest from all before it (Guinness, 2018)."""
    tree = cKDTree(points)
    first = int(distances(points.mean(axis=0)[None], points).argmin())
    gap = distances(points[first, None], points)[0]
    queue = [(-size, index) for index, size in enumerate(gap.tolist()) if index != first]
    heapq.heapify(queue)
    order = [first]
    while queue:
        size, index = queue[0]
        if -size > gap[index]:  # a nearer point has been chosen since this was queued
            heapq.heapreplace(queue, (-float(gap[index]), index))
            continue
        heapq.heappop(queue)
        order.append(index)
        near = np.array(tree.query_ball_point(points[index], -size))
        gap[near] = np.minimum(gap[near], distances(points[index, None], points[near])[0])
    return np.array(order)


def _earlier_neighbours(points: Floats, first: int, size: int) -> Integers:
    """For each point from the `first` that is not exact, so many of its nearest predecessors."""
    count, start = len(points), first
    neighbours = np.zeros((count, size), np.intp)
    while start < count:
        stop = min(count, start + start // 4)
        tree = cKDTree(points[:stop])
        pending, reach = np.arange(start, stop), 3 * size // 2
        while pending.size:
            found = tree.query(points[pending], min(reach, stop))[1]
            earlier = found < pending[:, None]
            enough = earlier.sum(axis=1) >= size
            keep = earlier & (earlier.cumsum(axis=1) <= size) & enough[:, None]
            neighbours[pending[enough]] = found[keep].reshape(-1, size)
            pending, reach = pending[~enough], 2 * reach
        start = stop
    return neighbours


def _condition(points: Floats, first: int, neighbours: Integers, ranges_km: Sequence[float]) -> tuple[Floats, Floats]:
    """Simple kriging of each point from its neighbours: weights and the sd that remains."""
    count, size = neighbours.shape
    weights, sd = np.zeros((len(ranges_km), count, size)), np.zeros((len(ranges_km), count))
    diagonal = np.arange(size)
    for start in range(first, count, _SITES_AT_ONCE):
        rows = slice(start, start + _SITES_AT_ONCE)
        around = points[neighbours[rows]]
        among, to_site = distances(around), distances(around, points[rows, None])
        for k, range_km in enumerate(ranges_km):
            kernel, target = exponential_kernel(among, range_km), exponential_kernel(to_site, range_km)
            kernel[:, diagonal, diagonal] = 1 + JITTER
            solution = np.linalg.solve(kernel, target)
            weights[k, rows] = solution[..., 0]
            sd[k, rows] = np.sqrt(np.maximum(1 - (solution * target).sum(axis=(1, 2)), 0))
    return weights, sd


def _levels(neighbours: Integers, first: int) -> list[Integers]:
    """Groups of points that depend only on earlier groups."""
    depth = np.zeros(len(neighbours), int)
    for index in range(first, len(neighbours)):
        depth[index] = depth[neighbours[index]].max() + 1
    by_depth = np.argsort(depth, kind="stable")
    bounds = np.searchsorted(depth[by_depth], np.arange(1, depth.max() + 2))
    return [by_depth[low:high] for low, high in itertools.pairwise(bounds)]
