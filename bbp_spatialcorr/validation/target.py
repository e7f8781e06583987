"""The scatter and the correlation that the finished ensemble should have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..calibration.target import widened_sd
from ..models.bayless_abrahamson2019 import LARGE_MAGNITUDE, phi
from ..models.coregionalization import CoregionalizationModel
from ..models.files import load_samplable
from ..waveforms.perturb import SigmaTable, sigma_at
from .study import Study


@dataclass(frozen=True)
class Target:
    model: CoregionalizationModel
    magnitude: float
    sigma: float | SigmaTable | None  # the within-event sd of ln EAS, if the user has chosen one
    basis: str  # where the sd comes from, in words
    with_durations: bool = False  # whether they are drawn, which leaves the amplitudes less to make up for
    duration_sigma: float | None = None  # the sd of ln D5-75, if the user has chosen one

    def band(self, frequency_hz: float) -> tuple[float, float]:
        """The least and the largest sd of ln EAS. No one value meets both published references."""
        at = np.array([frequency_hz])
        if self.sigma is not None:
            return (float(sigma_at(at, self.sigma, self.model)[0]),) * 2
        widened = widened_sd(at, self.magnitude, self.with_durations)
        low, high = sorted([float(phi(at, self.magnitude)[0]), float(widened[0])])
        return low, high


def target_of(
    study: Study, reference: CoregionalizationModel | None = None, sigma: float | SigmaTable | None = None
) -> Target:
    """A calibration's own target; or else `reference`, if it is a model of total EAS, with the published sd."""
    calibration, magnitude = study.correlator.calibration, study.magnitude
    if study.correlator.corrector:
        model = study.correlator.corrector.target
    else:
        is_empirical = reference is not None and reference.is_fourier and reference.adjusted_rho is None
        model = reference if reference and is_empirical else load_samplable("wang2021")
    if calibration:
        magnitude = calibration.made_from.get("magnitude") or magnitude
    if sigma is None and calibration and calibration.made_from.get("target_sigma") == "given":
        sigma = tuple(zip(model.nodes.tolist(), sigma_at(model.nodes, None, model).tolist(), strict=True))
    sigma = study.options.target_sigma if sigma is None else sigma
    size = f"M {magnitude:g}" if magnitude else "M 6 and above, since no magnitude is known"
    published = f"the sd of Bayless & Abrahamson (2019) and of NGA-West2 for {size}"
    basis = published if sigma is None else "the sd that was given as the target"
    with_durations = study.draws_durations
    duration_sigma = calibration.made_from.get("duration_sigma") if calibration else study.options.duration_sigma
    return Target(
        model, magnitude or LARGE_MAGNITUDE, sigma, basis, with_durations, duration_sigma if with_durations else None
    )
