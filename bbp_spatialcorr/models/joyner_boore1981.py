"""The median PGA of Joyner & Boore (1981), BSSA 71(6). It serves only to notice records that are in other units.

    log10 PGA = -1.02 + 0.249 M - log10 r - 0.00255 r

PGA is in g, and r is the distance in km with a depth in it. The model is for magnitudes from 5 up.
"""

from __future__ import annotations

import numpy as np

from ..numerics import Floats

SMALLEST_MAGNITUDE = 5.0


def pga_g(magnitude: float, distances_km: Floats) -> Floats:
    return np.asarray(10 ** (-1.02 + 0.249 * magnitude - 0.00255 * distances_km) / distances_km)
