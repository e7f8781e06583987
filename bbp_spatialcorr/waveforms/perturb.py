"""Applying one station's draws to its records (Appendix 2, steps 1, 7 and 8)."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..errors import SpatialCorrError
from ..fields.sampler import StationDraw
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats
from .gain import Gain
from .motion import QUANTITIES, Motion
from .onset import first_motion, padded_length, protected
from .settings import FilterSettings

_shared_gain = functools.lru_cache(maxsize=8)(Gain)


def model_notes(model: CoregionalizationModel) -> list[str]:
    """Check that a model can filter records, and say what users should know about it."""
    if len(model.nodes) < 2:
        raise SpatialCorrError(f"{model.name} has one {model.axis} only, and so no band in which to filter")
    if model.is_fourier:
        return []
    return [
        f"{model.name} is not a Fourier model: it describes {model.measure} by {model.axis}. "
        "Applied to Fourier amplitudes it gives that correlation only roughly"
    ]


class Perturber:
    """One motion, transformed once and then perturbed by any number of draws.

    `forms` are records of the same motion, such as its velocity and its acceleration; they all get the
    same change. Their rows are north, east and up, or begin at `first_component`.
    """

    def __init__(
        self, forms: Sequence[Motion], model: CoregionalizationModel, settings: FilterSettings, first_component: int = 0
    ) -> None:
        self._forms, self._protect = forms, settings.protect_onset
        lead = min(forms, key=lambda form: QUANTITIES.index(form.quantity))
        self._rules = [form.rule_from(lead) for form in forms]
        if lead.quantity == "displacement":  # which need not end where it began, as the FFT would have it
            lead = Motion(lead.velocity, lead.dt_s, "velocity")
        count = min(len(lead.values), (3 if settings.vertical else 2) - first_component)
        self._rows = slice(first_component, first_component + count)
        self._samples, self._dt_s = lead.values.shape[1], lead.dt_s
        self._quantity = lead.quantity
        if self._protect:
            # Padding a velocity that ends in motion would add a step, so acceleration is what is filtered.
            signal = Motion(lead.values[:count], lead.dt_s, lead.quantity).shaking
            self._length, self._onsets = padded_length(self._samples, lead.dt_s), first_motion(signal)
        else:
            signal, self._length = lead.values[:count], self._samples
        self._spectrum = np.fft.rfft(signal, self._length)
        self._gain = _shared_gain(model, settings, self._length, lead.dt_s)
        self.notes = []
        if 0.5 / lead.dt_s < model.nodes[-1]:
            self.notes.append(
                f"the Nyquist frequency, {0.5 / lead.dt_s:.4g} Hz, is below the top of the model's band "
                f"({model.nodes[-1]:g} Hz); the model is applied up to it"
            )

    def __call__(self, draw: StationDraw) -> list[Floats]:
        """The perturbed values of each form."""
        spectral = self._spectrum * self._gain.minus_one(draw)[self._rows]
        if self._protect:
            change = protected(self._spectrum, spectral, self._onsets, self._samples, self._dt_s)
        else:
            change = Motion(np.fft.irfft(spectral, self._length), self._dt_s, self._quantity).acceleration
        return [form.plus_acceleration(change, rule) for form, rule in zip(self._forms, self._rules, strict=True)]
