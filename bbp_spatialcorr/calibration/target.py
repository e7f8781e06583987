"""The within-event sd of ln EAS that a calibration aims at by default.

    sd(f, M) = widening(f) · phi_EAS(f, 7) · phi_SA(1 / f, M) / phi_SA(1 / f, 7)

phi_EAS is that of Bayless & Abrahamson (2019), and phi_SA that of the NGA-West2 models.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import constants
from ..errors import SpatialCorrError
from ..models import bayless_abrahamson2019, ngawest2
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats
from ..waveforms.gain import SigmaTable, sigma_at

PUBLISHED = "Bayless & Abrahamson (2019), widened to meet NGA-West2"

_WIDENED_MAGNITUDE = 7.0  # at which the widening holds


def widened_sd(frequencies_hz: Floats, magnitude: float, with_durations: bool = False) -> Floats:
    """The within-event sd of ln EAS that gives response spectra the sd of NGA-West2, at any magnitude."""
    periods_s = 1 / np.asarray(frequencies_hz)
    by_magnitude = ngawest2.phi(periods_s, magnitude) / ngawest2.phi(periods_s, _WIDENED_MAGNITUDE)
    table = constants.WIDENING_WITH_DURATIONS if with_durations else constants.WIDENING
    widening = np.interp(frequencies_hz, *np.transpose(table))
    return np.asarray(bayless_abrahamson2019.phi(frequencies_hz, _WIDENED_MAGNITUDE) * widening * by_magnitude)


def check_target(model: CoregionalizationModel, rho: float, sigma: float | SigmaTable | None) -> None:
    if not model.is_fourier or len(model.nodes) < 2 or model.adjusted_rho is not None:
        raise SpatialCorrError(
            f"the target must be a published or fitted model of EAS by frequency, which {model.name} is not"
        )
    if rho <= 0:
        raise SpatialCorrError("a calibration needs a positive rho: otherwise the components cancel in EAS")
    given = sigma_at(model.nodes, 1.0 if sigma is None else sigma, model)
    if given.min() <= 0 or given.max() > 5:
        raise SpatialCorrError("--target-sigma must be above 0 and at most 5. It is in ln units: 0.6 is usual")


def with_target_sd(
    model: CoregionalizationModel, sigma: float | SigmaTable | None, magnitude: float | None, with_durations: bool
) -> CoregionalizationModel:
    """The model with the wanted sd of ln EAS as its sigma: the one given, or else the default at this magnitude."""
    if sigma is not None:
        return replace(model, sigma=sigma_at(model.nodes, sigma, model))
    if magnitude is None:
        raise SpatialCorrError(
            "the wanted scatter depends on the magnitude, and the runs have no one source file (.src) that gives it. "
            "Give --source, --magnitude or --target-sigma"
        )
    return replace(model, sigma=widened_sd(model.nodes, magnitude, with_durations))
