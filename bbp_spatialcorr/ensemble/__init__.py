"""The one path from records to correlated records, and from those to files, arrays and measures."""

from .ensemble import Ensemble
from .measurements import Event, Measurements

__all__ = ["Ensemble", "Event", "Measurements"]
