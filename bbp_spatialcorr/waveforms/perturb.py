"""Applying one station's draws to its records (Appendix 2, steps 1, 7 and 8)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..errors import SpatialCorrError
from ..fields.sampler import StationDraw
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats
from .filters import CausalFilter, ConfinedFilter, PaperFilter
from .gain import FilterSettings, Gain
from .motion import QUANTITIES, Motion
from .onset import padded_length

Filter = Callable[[Floats], Floats]

_USUAL_BAND_HZ = (0.1, 23.0)  # what engineers use of a record
_MUCH = 3.0  # a model that falls short of either end by this factor is worth a warning


@functools.lru_cache(maxsize=8)
def _shared_gain(
    model: CoregionalizationModel, settings: FilterSettings, length: int, dt_s: float, site_nodes: tuple[float, ...]
) -> Gain:
    return Gain(model, settings, np.fft.rfftfreq(length, dt_s), np.array(site_nodes) if site_nodes else None)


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
    same change. Their rows are north, east and up, or begin at `first_component`. `correction` is ln of a
    calibration's factor for this record, (component, node), which all the draws share. `Gain` explains `site_nodes`.
    """

    def __init__(
        self,
        forms: Sequence[Motion],
        model: CoregionalizationModel,
        settings: FilterSettings,
        first_component: int = 0,
        correction: Floats | None = None,
        site_nodes: tuple[float, ...] = (),
    ) -> None:
        self.lead = lead = min(forms, key=lambda form: QUANTITIES.index(form.quantity))
        self._forms = [(form, form.rule_from(lead)) for form in forms]
        count = min(len(lead.values), (3 if settings.vertical else 2) - first_component)
        self.notes = _band_notes(model, 0.5 / lead.dt_s)
        self._is_idle = count <= 0  # a lone vertical that is not to be perturbed
        if self._is_idle:
            return
        self._rows = slice(first_component, first_component + count)
        self._motion, self._settings = replace(lead, values=lead.values[:count]), settings
        samples = lead.values.shape[1]
        length = padded_length(samples, lead.dt_s) if settings.protect_onset else samples
        self._gain = _shared_gain(model, settings, length, lead.dt_s, site_nodes)
        self._filter = self._new_filter(correction)

    def __call__(self, draw: StationDraw) -> list[Floats]:
        """The perturbed values of each form."""
        return self.changed_by(self.change(draw))

    def change(self, draw: StationDraw | None) -> Floats:
        """In the acceleration of the first rows of `lead`. With no draw it is that of the correction alone."""
        if self._is_idle:
            return self.lead.values[:0]
        if draw is None:
            return self._filter(np.zeros((len(self._motion.values), self._gain.bins)))
        return self._filter(self._gain.logarithm(draw)[self._rows])

    def changed_by(self, change: Floats) -> list[Floats]:
        return [form.plus_acceleration(change, rule) if len(change) else form.values for form, rule in self._forms]

    def _new_filter(self, correction: Floats | None) -> Filter:
        shared = None if correction is None else self._gain.correction(correction)[self._rows]
        if not self._settings.protect_onset:
            return PaperFilter(self._motion, shared, self._settings.phase)
        if self._settings.phase == "minimum":
            return CausalFilter(self._motion, shared)
        return ConfinedFilter(self._motion, shared)


def _band_notes(model: CoregionalizationModel, nyquist_hz: float) -> list[str]:
    low, high = model.nodes[0], model.nodes[-1]
    notes = []
    if nyquist_hz < high:
        notes.append(
            f"the Nyquist frequency, {nyquist_hz:.4g} Hz, is below the top of the model's band "
            f"({high:g} Hz); the model is applied up to it"
        )
    wanted_low, wanted_high = _USUAL_BAND_HZ[0], min(_USUAL_BAND_HZ[1], nyquist_hz)
    if low > _MUCH * wanted_low or high < wanted_high / _MUCH:
        notes.append(
            f"{model.name} covers only {low:.3g} to {high:.3g} Hz, and the records reach {nyquist_hz:.4g} Hz. "
            "Outside its band they get little or no spatial correlation"
        )
    return notes
