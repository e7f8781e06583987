"""Ratios between the horizontal components of a peak, by Boore & Kishida (2017), BSSA 107(1), 334-343.

These are the smoothed constants of their regressions on NGA-West2, as USGS ShakeMap tabulates them. They hold at
magnitude 5.5 and 50 km. The terms in magnitude and distance are not applied.
"""

from __future__ import annotations

import numpy as np

_PERIODS_S = (0.01, 0.07, 0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0)
# ln(component / RotD50) of PGA, of PGV, and of SA at each period.
_LN_RATIOS = {
    "larger": (0.113, 0.125, (0.112, 0.108, 0.112, 0.123, 0.129, 0.134, 0.137, 0.137, 0.140, 0.149, 0.156)),
    "rotd100": (0.186, 0.205, (0.186, 0.181, 0.185, 0.199, 0.207, 0.214, 0.217, 0.220, 0.224, 0.232, 0.243)),
    "mean": (-0.013, -0.022, (-0.013, -0.013, -0.016, -0.026, -0.030, -0.034, -0.036, -0.039, -0.042, -0.053, -0.065)),
}


def ln_ratio_to_rotd50(component: str, measure: str, period_s: float | None) -> float:
    """Of the "larger" horizontal, their geometric "mean" or "rotd100", for "pga", "pgv" or else SA at a period."""
    pga, pgv, spectrum = _LN_RATIOS[component]
    if period_s is None:
        return {"pga": pga, "pgv": pgv}[measure]
    return float(np.interp(np.log(period_s), np.log(_PERIODS_S), spectrum))
