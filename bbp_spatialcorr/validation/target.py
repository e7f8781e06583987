"""What recordings are like: the scatter and correlation of ln EAS that a finished ensemble should have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..models.bayless_abrahamson2019 import phi
from ..models.coregionalization import CoregionalizationModel
from ..models.files import load_samplable
from ..numerics import Floats
from ..waveforms.gain import SigmaTable, sigma_at
from .study import Study

_LARGE_MAGNITUDE = 6.0  # from here up, the published sd does not change


@dataclass(frozen=True)
class Target:
    model: CoregionalizationModel
    sigma: float | SigmaTable  # the within-event sd of ln EAS
    basis: str  # where that sd comes from, in words

    def sd(self, frequencies_hz: Floats) -> Floats:
        return sigma_at(frequencies_hz, self.sigma, self.model)


def target_of(
    study: Study, reference: CoregionalizationModel | None = None, sigma: float | SigmaTable | None = None
) -> Target:
    """A calibration's own target; or else `reference`, if it describes recordings, with the published sd."""
    if (calibration := study.correlator.calibration) is not None:
        model = calibration.target
        own, basis = sigma_at(model.nodes, None, model), "the sd that the calibration aims at"
    else:
        describes_recordings = reference is not None and reference.is_fourier and reference.adjusted_rho is None
        model = reference if reference and describes_recordings else load_samplable("wang2021")
        own = phi(model.nodes, study.magnitude or _LARGE_MAGNITUDE)
        size = f"M {study.magnitude:g}" if study.magnitude else "M 6 and above, since no magnitude is known"
        basis = f"the sd of Bayless & Abrahamson (2019) for {size}"
    if sigma is not None:
        return Target(model, sigma, "the sd that was given as the target")
    return Target(model, tuple(map(tuple, np.column_stack([model.nodes, own]).tolist())), basis)
