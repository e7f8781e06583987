"""A rupture as planar segments, and the distance from it at which a station stands.

    R = (the mean over the rupture of 1 / r²)^-½

High frequencies from all parts of a rupture add up in power, so this is the distance of a point source that gives the
same amplitude. It is the effective distance of Boore (2009), without attenuation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..geometry import to_local_m
from ..numerics import Floats

_CELL_KM, _MOST_CELLS = 2.0, (200, 20)  # along strike and down dip
_NEAREST_KM = 1.0


@dataclass(frozen=True)
class Segment:
    """As in a BBP source file: the position and depth are those of the middle of the top edge. A point has no size."""

    lon: float
    lat: float
    depth_km: float
    magnitude: float
    length_km: float = 0.0
    width_km: float = 0.0
    strike: float = 0.0
    dip: float = 90.0

    def mean_inverse_square(self, lons: Floats, lats: Floats) -> Floats:
        """For each station, the mean over the plane of 1 / r², in km."""
        stations = np.column_stack([to_local_m(lons, lats, (self.lon, self.lat)) / 1000, np.zeros(len(lons))])
        strike, dip = math.radians(self.strike), math.radians(self.dip)
        along = np.array([math.sin(strike), math.cos(strike), 0])
        down = np.array([math.cos(strike) * math.cos(dip), -math.sin(strike) * math.cos(dip), math.sin(dip)])
        offsets = stations - [0, 0, self.depth_km]
        across = np.square(offsets @ np.cross(along, down)) + _NEAREST_KM**2
        lengthwise = _centres(self.length_km, _MOST_CELLS[0]) - self.length_km / 2
        downward = np.square((offsets @ down)[:, None] - _centres(self.width_km, _MOST_CELLS[1]))
        rows = ((1 / (downward + (across + (offsets @ along - at) ** 2)[:, None])).mean(axis=1) for at in lengthwise)
        return np.asarray(sum(rows) / len(lengthwise))


@dataclass(frozen=True)
class Rupture:
    segments: tuple[Segment, ...]

    @property
    def magnitude(self) -> float:
        """Segments that all state one magnitude state that of the whole. Otherwise their moments are summed."""
        magnitudes = [segment.magnitude for segment in self.segments]
        if len(set(magnitudes)) == 1:
            return magnitudes[0]
        return math.log10(sum(10 ** (1.5 * magnitude) for magnitude in magnitudes)) / 1.5

    def distances_km(self, lons: Floats, lats: Floats) -> Floats:
        areas = [max(segment.length_km * segment.width_km, 1e-6) for segment in self.segments]
        each = [segment.mean_inverse_square(lons, lats) for segment in self.segments]
        return np.asarray(np.average(each, axis=0, weights=areas) ** -0.5)


def middle_and_reach(segment: Segment) -> tuple[Floats, float]:
    """The middle of a plane, in km east and north of the middle of its top edge; and its half diagonal."""
    strike = math.radians(segment.strike)
    across_km = segment.width_km * math.cos(math.radians(segment.dip))
    middle = across_km / 2 * np.array([math.cos(strike), -math.sin(strike)])
    return middle, math.hypot(segment.length_km, across_km) / 2


def _centres(size_km: float, most: int) -> Floats:
    count = min(max(math.ceil(size_km / _CELL_KM), 1), most)
    return (np.arange(count) + 0.5) * size_km / count
