"""A record's measures under the names and units that tables and reports use."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..waveforms.motion import Motion
from .fourier import fas, smoothed, smoothed_eas
from .intensity import G_CM_S2, arias_intensity, cav, energy_times
from .response import response_spectrum, rotated_peaks

SCALARS = {
    "pga_g": "PGA",
    "pgv_cm_s": "PGV",
    "cav_cm_s": "CAV",
    "arias_cm_s": "Arias intensity",
    "d5_75_s": "5-75% duration",
    "d5_95_s": "5-95% duration",
}


def scalar_measures(motion: Motion) -> list[float]:
    """In the order of `SCALARS`. Peaks are RotD50; the others are the mean of the two horizontals."""
    acceleration, dt_s = motion.acceleration[:2], motion.dt_s
    start, *ends = energy_times(acceleration, dt_s, (0.05, 0.75, 0.95)).mean(axis=0)
    peaks = rotated_peaks(acceleration)[2] / G_CM_S2, rotated_peaks(motion.velocity[:2])[2]
    sums = cav(acceleration, dt_s).mean(), arias_intensity(acceleration, dt_s).mean()
    return [float(value) for value in (*peaks, *sums, *np.subtract(ends, start))]


def all_measures(motion: Motion, frequencies_hz: Sequence[float], periods_s: Sequence[float]) -> dict[str, float]:
    """One row of the `measure` table, for a record in cm, cm/s or cm/s²."""
    acceleration = motion.acceleration[:2]
    row = dict(zip(SCALARS, scalar_measures(motion), strict=True))
    spectrum = response_spectrum(acceleration / G_CM_S2, motion.dt_s, periods_s)
    by_period = {
        "rotd50": spectrum.rotd50,
        "rotd100": spectrum.rotd100,
        "psa_n": spectrum.psa[0],
        "psa_e": spectrum.psa[1],
    }
    for name, values in by_period.items():
        row |= {f"{name}_g_{period:g}s": float(value) for period, value in zip(periods_s, values, strict=True)}
    north, east = smoothed(*fas(acceleration, motion.dt_s), frequencies_hz)
    by_frequency = {"eas": smoothed_eas(acceleration, motion.dt_s, frequencies_hz), "fas_n": north, "fas_e": east}
    for name, values in by_frequency.items():
        row |= {f"{name}_cm_s_{f:g}hz": float(value) for f, value in zip(frequencies_hz, values, strict=True)}
    row["pgd_cm"] = float(rotated_peaks(motion.displacement[:2])[2])
    return row
