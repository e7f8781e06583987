"""The within-event scatter of durations, CAV and Arias intensity, and their correlation with other measures.

The sd of durations is that of Afshari & Stewart (2016), Earthquake Spectra 32(4). That of CAV and Arias intensity is
from Campbell & Bozorgnia (2019), Earthquake Spectra 35(3), for the geometric mean of the horizontals. The correlations
are of total residuals, from Baker & Bradley (2017) for SA and from Bradley (2011, 2015) for the others.
"""

from __future__ import annotations

import numpy as np

# By measure: two magnitudes, and the within-event sd at each. It is linear between them, and held outside.
_PHI = {
    "d5_75": ((5.5, 5.75), (0.54, 0.41)),
    "d5_95": ((5.5, 5.75), (0.43, 0.35)),
    "cav": ((4.5, 5.5), (0.514, 0.394)),
    "arias": ((4.5, 5.5), (1.174, 0.809)),
}
# Likewise the between-event sd.
_TAU = {"d5_75": ((6.5, 7.0), (0.28, 0.25)), "d5_95": ((6.5, 7.0), (0.25, 0.19))}
# The correlation of ln D5-75 with each measure. A number stands for SA at that period in s.
WITH_D5_75: dict[str | float, float] = {
    "pga": -0.442,
    "pgv": -0.259,
    "cav": 0.077,
    "arias": -0.19,
    "d5_75": 1.0,
    "d5_95": 0.843,
    0.2: -0.409,
    1.0: -0.213,
}


def phi(measure: str, magnitude: float) -> float:
    return float(np.interp(magnitude, *_PHI[measure]))


def tau(measure: str, magnitude: float) -> float:
    return float(np.interp(magnitude, *_TAU[measure]))
