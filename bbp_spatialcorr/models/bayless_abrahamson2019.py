"""The published scatter of ln EAS: Bayless & Abrahamson (2019), BSSA 109(5), doi 10.1785/0120190077.

The model is for California, from M3 to M8. Its terms stand here at the 32 frequencies of `wang2021`. Each is
linear in magnitude from 4 to 6, and constant outside. They are totals, and never a `sigma` to add.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..numerics import Floats

LARGE_MAGNITUDE = 6.0  # from here up nothing changes, so it serves where no magnitude is known
# Hz; then at M4 and at M6 the between-event, the site-to-site and the within-site standard deviation.
_TERMS = np.array(
    [
        (0.1, 0.557, 0.429, 0.350, 0.350, 0.404, 0.404),
        (0.2, 0.557, 0.429, 0.377, 0.377, 0.412, 0.412),
        (0.3, 0.557, 0.429, 0.393, 0.393, 0.417, 0.417),
        (0.4, 0.557, 0.429, 0.404, 0.404, 0.421, 0.421),
        (0.5, 0.556, 0.428, 0.411, 0.412, 0.424, 0.424),
        (0.6, 0.552, 0.423, 0.416, 0.417, 0.426, 0.426),
        (0.7, 0.544, 0.416, 0.418, 0.421, 0.427, 0.427),
        (0.8, 0.533, 0.406, 0.420, 0.423, 0.428, 0.426),
        (0.9, 0.520, 0.395, 0.419, 0.424, 0.428, 0.424),
        (1, 0.506, 0.385, 0.417, 0.423, 0.429, 0.422),
        (2, 0.385, 0.323, 0.401, 0.371, 0.447, 0.397),
        (3, 0.351, 0.313, 0.393, 0.346, 0.469, 0.386),
        (4, 0.358, 0.334, 0.401, 0.348, 0.484, 0.379),
        (5, 0.377, 0.366, 0.421, 0.362, 0.491, 0.374),
        (6, 0.398, 0.398, 0.446, 0.382, 0.495, 0.372),
        (7, 0.420, 0.426, 0.473, 0.404, 0.498, 0.371),
        (8, 0.440, 0.450, 0.503, 0.426, 0.502, 0.372),
        (9, 0.459, 0.469, 0.534, 0.448, 0.507, 0.375),
        (10, 0.476, 0.485, 0.566, 0.467, 0.514, 0.379),
        (11, 0.491, 0.499, 0.597, 0.484, 0.522, 0.384),
        (12, 0.505, 0.509, 0.627, 0.500, 0.530, 0.390),
        (13, 0.518, 0.518, 0.655, 0.514, 0.540, 0.397),
        (14, 0.529, 0.526, 0.681, 0.526, 0.549, 0.404),
        (15, 0.539, 0.532, 0.704, 0.537, 0.558, 0.412),
        (16, 0.548, 0.538, 0.725, 0.546, 0.568, 0.420),
        (17, 0.555, 0.543, 0.743, 0.554, 0.576, 0.427),
        (18, 0.562, 0.547, 0.759, 0.561, 0.584, 0.434),
        (19, 0.568, 0.550, 0.772, 0.567, 0.591, 0.440),
        (20, 0.573, 0.553, 0.784, 0.573, 0.598, 0.446),
        (21, 0.578, 0.555, 0.793, 0.577, 0.604, 0.452),
        (22, 0.582, 0.557, 0.802, 0.581, 0.609, 0.456),
        (23, 0.585, 0.558, 0.809, 0.584, 0.614, 0.461),
    ]
)


def tau(frequencies_hz: ArrayLike, magnitude: float) -> Floats:
    """The between-event standard deviation. It is held at its ends outside 0.1 to 23 Hz."""
    return _term(1, frequencies_hz, magnitude)


def phi(frequencies_hz: ArrayLike, magnitude: float) -> Floats:
    """The within-event standard deviation. It is held at its ends outside 0.1 to 23 Hz."""
    return np.asarray(np.hypot(_term(3, frequencies_hz, magnitude), _term(5, frequencies_hz, magnitude)))


def _term(column: int, frequencies_hz: ArrayLike, magnitude: float) -> Floats:
    share = float(np.clip((magnitude - 4) / 2, 0, 1))
    values = (1 - share) * _TERMS[:, column] + share * _TERMS[:, column + 1]
    return np.asarray(np.interp(np.asarray(frequencies_hz, dtype=float), _TERMS[:, 0], values))
