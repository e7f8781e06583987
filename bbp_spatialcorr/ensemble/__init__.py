"""The `Ensemble`, which users hold: how it is made, and how it gives arrays, files and measures."""

from .ensemble import Ensemble
from .measurements import Event, Measurements

__all__ = ["Ensemble", "Event", "Measurements"]
