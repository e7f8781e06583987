"""Intensity measures of a record. Horizontals are (2, samples) arrays of acceleration, in cm/s²."""

from .fourier import fas, smoothed_eas
from .intensity import arias_intensity, cav, significant_duration
from .response import BBP_PERIODS_S, ResponseSpectrum, response_spectrum, rotated_peaks

__all__ = [
    "BBP_PERIODS_S",
    "ResponseSpectrum",
    "arias_intensity",
    "cav",
    "fas",
    "response_spectrum",
    "rotated_peaks",
    "significant_duration",
    "smoothed_eas",
]
