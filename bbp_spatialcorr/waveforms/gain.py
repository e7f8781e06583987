"""The filter for one station on one FFT grid: exp(sigma S(f)), Eq. 34."""

from __future__ import annotations

import numpy as np

from ..errors import SpatialCorrError
from ..fields import draws
from ..fields.sampler import StationDraw
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Complexes, Floats, cosine_ramp
from .settings import FilterSettings, SigmaTable

DEFAULT_SIGMA = 0.5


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
        self._settings, self._length = settings, length
        frequencies = np.fft.rfftfreq(length, dt_s)
        low, high = model.nodes[0], model.nodes[-1]
        # A bin that sits on an edge is inside, whichever way the time step was rounded.
        start, stop = np.searchsorted(frequencies, [low * (1 - 1e-6), high * (1 + 1e-6)]).tolist()
        self._below, self._above = slice(0, start), slice(stop, len(frequencies))
        self._interpolation = model.interpolation(np.clip(frequencies[start:stop], low, high))

        share = np.ones(len(frequencies))
        if settings.out_of_band == "taper":
            share[self._below] = cosine_ramp(frequencies[self._below] / low)
            share[self._above] = cosine_ramp(2 - frequencies[self._above] / high)
        else:
            # Step 6 of Appendix 2 takes the mean of three independent draws.
            share[self._below] = share[self._above] = 3**-0.5 if settings.out_of_band == "paper" else 0.0
        share[0] = 0.0
        self._sd = share * sigma_at(frequencies, settings.sigma, model)

    def logarithm(self, draw: StationDraw) -> Floats:
        """ln of the amplitude factor: (component, frequency)."""
        components = len(draw.values)
        below, above = self._below, self._above
        values = draw.values.astype(float)
        field = np.empty((components, len(self._sd)))
        field[:, below.stop : above.start] = self._interpolation(values)
        if self._settings.out_of_band == "paper":
            keys = np.concatenate([draws.subkeys(draw.key, component) for component in range(components)])
            white = draws.normals(keys, below.stop + above.stop - above.start)
            noise = np.einsum("ij,jk->ik", draws.component_factor(self._settings.rho, components), white)
            field[:, below], field[:, above] = noise[:, : below.stop], noise[:, below.stop :]
        else:
            field[:, below], field[:, above] = values[:, :1], values[:, -1:]
        field *= self._sd
        if self._settings.preserve == "mean":
            field -= self._sd**2 / 2
        return field

    def minus_one(self, draw: StationDraw) -> Floats | Complexes:
        """The filter less one, which gives the change to a record: exactly none when sigma is 0."""
        logarithm = self.logarithm(draw)
        if logarithm.max() > 50:
            raise SpatialCorrError("sigma is so large that amplitudes overflow. It is in ln units: 0.5 is usual")
        if self._settings.phase == "zero":
            return np.asarray(np.exp(logarithm) - 1)
        return minimum_phase(logarithm, self._length) - 1


def minimum_phase(logarithm: Floats, length: int) -> Complexes:
    """The causal filter with these ln amplitudes, from folding their cepstrum onto positive times."""
    cepstrum = np.fft.irfft(logarithm, length)
    cepstrum[:, 1 : (length + 1) // 2] *= 2
    cepstrum[:, length // 2 + 1 :] = 0
    return np.asarray(np.exp(np.fft.rfft(cepstrum)))
