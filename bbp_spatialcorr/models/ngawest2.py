"""The scatter of response spectra and PGV in the NGA-West2 models, and the spectra's correlation between periods.

The standard deviations are the mean of Abrahamson, Silva & Kamai (2014), Boore et al. (2014) and Campbell & Bozorgnia
(2014), for linear sites with inferred Vs30. The correlation is that of Baker & Jayaram (2008), Earthquake Spectra
24(1), doi 10.1193/1.2857544, for 0.01 to 10 s.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats

_MAGNITUDES = (4.5, 5.5, 6.0, 7.0)
# The period in s, with PGA at 0.01 s; then the within-event sd at each magnitude.
_TERMS = np.array(
    [
        (0.01, 0.708, 0.522, 0.502, 0.502),
        (0.1, 0.747, 0.566, 0.545, 0.545),
        (0.2, 0.735, 0.571, 0.552, 0.552),
        (0.3, 0.701, 0.583, 0.570, 0.570),
        (0.5, 0.645, 0.610, 0.603, 0.603),
        (1.0, 0.582, 0.626, 0.628, 0.628),
        (2.0, 0.545, 0.611, 0.619, 0.619),
        (3.0, 0.544, 0.605, 0.612, 0.612),
        (5.0, 0.522, 0.591, 0.601, 0.601),
    ]
)
_PGV = (0.641, 0.531, 0.519, 0.519)


def phi(periods_s: ArrayLike, magnitude: float) -> Floats:
    """The within-event sd of ln RotD50. It is held at its ends, in period and in magnitude."""
    by_period = [np.interp(magnitude, _MAGNITUDES, row) for row in _TERMS[:, 1:]]
    return np.asarray(np.interp(np.log(periods_s), np.log(_TERMS[:, 0]), by_period))


def pgv_phi(magnitude: float) -> float:
    """The within-event sd of ln PGV."""
    return float(np.interp(magnitude, _MAGNITUDES, _PGV))


def period_correlation(first_s: float, second_s: float) -> float:
    """Of ln RotD50 at one station, for periods of 0.2 s and more."""
    short, long = sorted((first_s, second_s))
    assert short >= 0.2
    return 1 - math.sin(0.366 * math.log(long / short))
