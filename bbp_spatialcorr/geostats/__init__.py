"""From residuals to a correlation model."""

from ..formats.residual_tables import ResidualTable
from ..formats.residuals import Layout, read_residuals
from .adjustment import Adjustment, adjust
from .exponential import fit_range, fit_range_line
from .goulard_voltz import Fit, goulard_voltz
from .partition import split_residuals
from .semivariogram import Semivariogram, semivariogram

__all__ = [
    "Adjustment",
    "Fit",
    "Layout",
    "ResidualTable",
    "Semivariogram",
    "adjust",
    "fit_range",
    "fit_range_line",
    "goulard_voltz",
    "read_residuals",
    "semivariogram",
    "split_residuals",
]
