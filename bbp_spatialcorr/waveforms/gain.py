"""The amplitudes that one station's draws ask for, on one FFT grid: exp(sigma S(f)), Eq. 34."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import constants
from ..errors import SpatialCorrError
from ..fields import draws
from ..fields.sampler import StationDraw
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, cosine_ramp

DEFAULT_SIGMA = 0.5

SigmaTable = tuple[tuple[float, float], ...]  # (frequency in Hz, sd), rising in frequency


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
