"""The filter for one station on one FFT grid: exp(sigma S(f)), Eq. 34."""

from __future__ import annotations

import numpy as np

from ..errors import SpatialCorrError
from ..fields import draws
from ..fields.sampler import StationDraw
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, cosine_ramp
from .settings import FilterSettings, SigmaTable

DEFAULT_SIGMA = 0.5
# For each choice of `preserve`, what is taken off ln amplitude: these multiples of sigma² and of tau².
_LOWERING = {"median": (0.0, 0.0), "mean": (0.5, 0.5), "response": (0.3, 0.2)}


def sigma_at(frequencies_hz: Floats, sigma: float | SigmaTable | None, model: CoregionalizationModel) -> Floats:
    """The option if given, else the model's own sigma, else the paper's. A table is held at its ends."""
    if isinstance(sigma, tuple):
        return np.asarray(np.interp(frequencies_hz, *np.transpose(sigma)))
    if sigma is None and model.sigma is not None:
        return np.asarray(np.interp(frequencies_hz, model.nodes, model.sigma))
    return np.full(len(frequencies_hz), DEFAULT_SIGMA if sigma is None else sigma)


class Gain:
    """What can be worked out once for every record of `length` samples at step `dt_s`."""

    def __init__(self, model: CoregionalizationModel, settings: FilterSettings, length: int, dt_s: float) -> None:
        self._settings = settings
        frequencies = np.fft.rfftfreq(length, dt_s)
        low, high = model.nodes[0], model.nodes[-1]
        # A bin that sits on an edge is inside, whichever way the time step was rounded.
        start, stop = np.searchsorted(frequencies, [low * (1 - 1e-6), high * (1 + 1e-6)]).tolist()
        self._below, self._above = slice(0, start), slice(stop, len(frequencies))
        self._interpolation = model.interpolation(np.clip(frequencies[start:stop], low, high))

        self._frequencies, self._nodes = frequencies, model.nodes
        self._fade = np.zeros(len(frequencies))
        self._fade[start:stop] = 1
        if settings.out_of_band != "none":
            self._fade[self._below] = cosine_ramp(frequencies[self._below] / low)
            self._fade[self._above] = cosine_ramp(2 - frequencies[self._above] / high)
        share = self._fade.copy()
        if settings.out_of_band == "paper":
            # Step 6 of Appendix 2 takes the mean of three independent draws.
            share[self._below] = share[self._above] = 3**-0.5
        share[0] = 0.0
        self._sd = share * sigma_at(frequencies, settings.sigma, model)
        self._between_sd = self._fade * sigma_at(frequencies, settings.tau, model)

    def logarithm(self, draw: StationDraw) -> Floats:
        """ln of a draw's random amplitude factor: (component, frequency)."""
        components = len(draw.values)
        below, above = self._below, self._above
        field = self._on_grid(draw.values)
        if self._settings.out_of_band == "paper":
            keys = np.concatenate([draws.subkeys(draw.key, component) for component in range(components)])
            white = draws.normals(keys, below.stop + above.stop - above.start)
            noise = np.einsum("ij,jk->ik", draws.component_factor(self._settings.rho, components), white)
            field[:, below], field[:, above] = noise[:, : below.stop], noise[:, below.stop :]
        field *= self._sd
        of_sigma, of_tau = _LOWERING[self._settings.preserve]
        if of_sigma:
            field -= of_sigma * self._sd**2
        if draw.between is not None and self._settings.tau != 0:
            field += self._between_sd * self._on_grid(draw.between[None]) - of_tau * self._between_sd**2
        if field.max() > 50:
            raise SpatialCorrError("sigma is so large that amplitudes overflow. It is in ln units: 0.5 is usual")
        return field

    def correction(self, at_nodes: Floats) -> Floats:
        """ln of a calibration's factor for north, east and up. The vertical gets none."""
        logarithm = np.zeros((3, len(self._fade)))
        logarithm[:2] = [np.interp(self._frequencies, self._nodes, row) for row in at_nodes]
        return np.asarray(logarithm * self._fade)

    def _on_grid(self, at_nodes: Floats) -> Floats:
        """Draws of unit variance at every bin. Outside the band they hold their edge values."""
        values = at_nodes.astype(float)
        field = np.empty((len(values), len(self._sd)))
        field[:, self._below.stop : self._above.start] = self._interpolation(values)
        field[:, self._below], field[:, self._above] = values[:, :1], values[:, -1:]
        return field
