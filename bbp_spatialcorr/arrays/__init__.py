"""Closely spaced supports: wave passage, coherency and amplitude variability."""

from .analysis import analyze
from .ancheta2011 import amplitude_variability, apparent_velocity, lagged_coherency, velocity_along_array
from .simulate import ArraySimulator

__all__ = [
    "ArraySimulator",
    "amplitude_variability",
    "analyze",
    "apparent_velocity",
    "lagged_coherency",
    "velocity_along_array",
]
