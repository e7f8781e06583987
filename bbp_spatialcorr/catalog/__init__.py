"""The one reading of a folder: its simulations, their files, and whether they are correlated."""

from .correlation import Correlation, correlation_of, refuse_correlated
from .layout import Catalog, Simulation, read_catalog
from .names import Group
from .provenance import Provenance, provenance_of
from .runs import Run

__all__ = [
    "Catalog",
    "Correlation",
    "Group",
    "Provenance",
    "Run",
    "Simulation",
    "correlation_of",
    "provenance_of",
    "read_catalog",
    "refuse_correlated",
]
