"""Applying one station's draws to its records: the gain exp(sigma S(f)) of Eq. 34 (Appendix 2, steps 1, 7 and 8)."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import constants
from ..errors import SpatialCorrError
from ..fields import draws
from ..fields.sampler import StationDraw
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, cosine_ramp
from .filters import CausalFilter, ConfinedFilter, PaperFilter
from .motion import QUANTITIES, Motion
from .onset import padded_length

DEFAULT_SIGMA = 0.5

SigmaTable = tuple[tuple[float, float], ...]  # (frequency in Hz, sd), rising in frequency
Filter = Callable[[Floats], Floats]

_USUAL_BAND_HZ = (0.1, 23.0)  # what engineers use of a record
_MUCH = 3.0  # a model that falls short of either end by this factor is worth a warning


@dataclass(frozen=True)
class FilterSettings:
    """Each is the option of the same name in docs/options.md."""

    sigma: float | SigmaTable | None = None
    tau: float | SigmaTable = 0.0
    rho: float = 0.7
    out_of_band: str = "taper"
    phase: str = "zero"
    preserve: str = "median"
    vertical: bool = False
    protect_onset: bool = True


def sigma_at(frequencies_hz: Floats, sigma: float | SigmaTable | None, model: CoregionalizationModel) -> Floats:
    """The option if given, else the model's own sigma, else the paper's. A table is held at its ends."""
    if isinstance(sigma, tuple):
        return np.asarray(np.interp(frequencies_hz, *np.transpose(sigma)))
    if sigma is None and model.sigma is not None:
        return np.asarray(np.interp(frequencies_hz, model.nodes, model.sigma))
    return np.full(len(frequencies_hz), DEFAULT_SIGMA if sigma is None else sigma)


def refuse_overflow(logarithms: Floats) -> None:
    if not logarithms.max() <= 50:
        raise SpatialCorrError("sigma or tau is so large that amplitudes overflow. They are in ln units, like 0.5")


def lowering(preserve: str, frequencies_hz: Floats, sd: Floats, rho: float) -> Floats:
    """What to take off ln amplitude, so that scatter with this sd keeps the measure that `preserve` names."""
    if preserve == "response":
        share = np.interp(frequencies_hz, *np.transpose(constants.RESPONSE_RISE))
        return np.asarray((share + constants.RESPONSE_RISE_APART * (1 - rho)) * sd**2)
    return sd**2 / 2 if preserve == "mean" else np.zeros_like(sd)


def _fade_outside(nodes: Floats, frequencies_hz: Floats) -> Floats:
    return np.asarray(cosine_ramp(frequencies_hz / nodes[0]) * cosine_ramp(2 - frequencies_hz / nodes[-1]))


def spreading(nodes: Floats, frequencies_hz: Floats) -> Floats:
    """(node, frequency): linear interpolation from the nodes, which fades out within an octave of their band."""
    fade = _fade_outside(nodes, frequencies_hz)
    return np.asarray([np.interp(frequencies_hz, nodes, unit) for unit in np.eye(len(nodes))] * fade)


class Gain:
    """What can be worked out once for every record that has these `frequencies`, which rise from 0 Hz."""

    def __init__(
        self,
        model: CoregionalizationModel,
        settings: FilterSettings,
        frequencies: Floats,
        site_nodes: Floats | None = None,
    ) -> None:
        """At sites that are no stations, corrections and shifts are given at the `site_nodes`, whatever the model's."""
        self._settings, self._nodes = settings, model.nodes
        self._frequencies, self.bins = frequencies, len(frequencies)
        low, high = model.nodes[0], model.nodes[-1]
        # A bin that sits on an edge is inside, whichever way the time step was rounded.
        start, stop = np.searchsorted(frequencies, [low * (1 - 1e-6), high * (1 + 1e-6)]).tolist()
        self._below, self._above = slice(0, start), slice(stop, len(frequencies))
        self._interpolation = model.interpolation(np.clip(frequencies[start:stop], low, high))

        self._fade = np.zeros(len(frequencies))
        self._fade[start:stop] = 1
        if settings.out_of_band != "none":
            self._fade[self._below] = cosine_ramp(frequencies[self._below] / low)
            self._fade[self._above] = cosine_ramp(2 - frequencies[self._above] / high)
        self._correction_nodes = model.nodes if site_nodes is None else site_nodes
        self._correction_fade = self._fade if site_nodes is None else _fade_outside(site_nodes, frequencies)
        share = self._fade.copy()
        if settings.out_of_band == "paper":
            # Step 6 of Appendix 2 takes the mean of three independent draws.
            share[self._below] = share[self._above] = 3**-0.5
        share[0] = 0.0

        self._sd = share * sigma_at(frequencies, settings.sigma, model)
        self._lowering = lowering(settings.preserve, frequencies, self._sd, settings.rho)
        self._between_sd = self._fade * sigma_at(frequencies, settings.tau, model)
        self._between_lowering = lowering(settings.preserve, frequencies, self._between_sd, rho=1.0)

    def logarithm(self, draw: StationDraw) -> Floats:
        """ln of a draw's random amplitude factor: (component, frequency)."""
        field = self._on_grid(draw.values)
        if self._settings.out_of_band == "paper":
            self._draw_outside(field, draw)
        field *= self._sd
        field -= self._lowering
        if draw.between is not None and self._settings.tau != 0:
            field += self._between_sd * self._on_grid(draw.between[None]) - self._between_lowering
        if draw.shift is not None:
            field += self.correction(draw.shift)[: len(field)]
        refuse_overflow(field)
        return field

    def linear_terms(self) -> tuple[Floats, Floats, Floats]:
        """`logarithm` as values @ first + between @ second + third, for many draws at once.

        Outside the band the values at its edges hold, even where each bin would get a draw of its own.
        """
        spread = self._on_grid(np.eye(len(self._nodes)))
        return spread * self._sd, spread * self._between_sd, -self._lowering - self._between_lowering

    def correction(self, at_nodes: Floats) -> Floats:
        """ln of a calibration's factor for north, east and up. The vertical may have none."""
        logarithm = np.zeros((3, len(self._fade)))
        logarithm[: len(at_nodes)] = [np.interp(self._frequencies, self._correction_nodes, row) for row in at_nodes]
        return np.asarray(logarithm * self._correction_fade)

    def _on_grid(self, at_nodes: Floats) -> Floats:
        """Draws of unit variance at every bin. Outside the band they hold their edge values."""
        values = at_nodes.astype(float)
        field = np.empty((len(values), len(self._sd)))
        field[:, self._below.stop : self._above.start] = self._interpolation(values)
        field[:, self._below], field[:, self._above] = values[:, :1], values[:, -1:]
        return field

    def _draw_outside(self, field: Floats, draw: StationDraw) -> None:
        """Give each bin outside the band a draw of its own."""
        below, above = self._below, self._above
        keys = np.concatenate([draws.subkeys(draw.key, component) for component in range(len(field))])
        white = draws.normals(keys, below.stop + above.stop - above.start)
        noise = np.einsum("ij,jk->ik", draws.component_factor(self._settings.rho, len(field)), white)
        field[:, below], field[:, above] = noise[:, : below.stop], noise[:, below.stop :]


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
        self._motion = replace(lead, values=lead.values[:count])
        self._settings = settings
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
    wanted_low = _USUAL_BAND_HZ[0]
    wanted_high = min(_USUAL_BAND_HZ[1], nyquist_hz)
    if low > _MUCH * wanted_low or high < wanted_high / _MUCH:
        notes.append(
            f"{model.name} covers only {low:.3g} to {high:.3g} Hz, and the records reach {nyquist_hz:.4g} Hz. "
            "Outside its band they get little or no spatial correlation"
        )
    return notes
