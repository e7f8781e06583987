"""Incoherence and amplitude scatter for all supports at once, so that every pair follows the models.

Each is set from `SupportScatter`'s map, tried on the actual supports, and set again with the error taken out.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..fields import draws
from ..models.coregionalization import normalized
from ..numerics import Complexes, Floats, Keys, cosine_ramp, nearest_semidefinite, symmetric_root
from . import ancheta2011
from .scatter import Pairs, SupportScatter, atanh_coherency, squared_difference

_NODES_HZ = np.append([0, 0.125, 0.25], np.arange(0.5, 30, 0.5))
_TRIAL_PAIRS = 30


class Incoherence:
    """Each place is a mix of the record, which plays the mean motion, and of scrambled copies of it."""

    def __init__(self, scatter: SupportScatter, apart_m: Floats) -> None:
        self._scatter, self._apart_m = scatter, apart_m
        self._nodes = np.append(_NODES_HZ, max(scatter.frequencies_hz[-1], 2 * _NODES_HZ[-1]))
        wanted = ancheta2011.atanh_coherency(self._nodes[:, None, None], apart_m)
        self._aim_at(wanted)
        first, second = _trial_pairs(apart_m)
        found = scatter.tried(atanh_coherency, self, len(apart_m), (first, second), self._nodes)
        error = np.clip(found - wanted[:, first, second], -0.4, 0.4) * (self._nodes[:, None] > 0.5)
        self._aim_at(wanted - _by_distance(error, apart_m[first, second], apart_m))

    def _aim_at(self, atanh: Floats) -> None:
        true = self._scatter.coherency_for(self._nodes, atanh)
        # Below the models' band the supports move as one, or leakage from short windows would add drift.
        in_band = cosine_ramp(self._nodes[:, None, None] / ancheta2011.VALID_HZ[0] * 2 - 1)
        true = 1 - (1 - true) * in_band * (self._apart_m > 0)
        self._true = np.array([normalized(matrix[None])[0][0] for matrix in nearest_semidefinite(true)])
        common = self._true.sum(axis=2, keepdims=True) / np.sqrt(self._true.sum(axis=(1, 2), keepdims=True))
        rest = self._true - common * common.swapaxes(1, 2)
        self._weights = np.concatenate([common, symmetric_root(np.where(np.abs(rest) < 1e-12, 0, rest))], axis=2)

    def amplitude_variance(self, frequencies_hz: Floats) -> Floats:
        """The variance of amplitude differences that comes with this incoherence."""
        nearest = np.abs(self._nodes - frequencies_hz[:, None]).argmin(axis=1)
        return self._scatter.variance_from_phase(frequencies_hz, self._true[nearest])

    def __call__(self, keys: Keys) -> Complexes:
        """(place, 2, frequency)"""
        scatter, nodes = self._scatter, self._nodes
        sources = np.concatenate([scatter.spectrum[None], scatter.scrambled(draws.subkeys(keys, "phase"))])
        spectra = np.empty_like(sources[1:])
        bounds = [*scatter.frequencies_hz.searchsorted(nodes[:-1]), len(scatter.frequencies_hz)]
        for node, (low, high) in enumerate(itertools.pairwise(bounds)):
            share = (scatter.frequencies_hz[low:high] - nodes[node]) / (nodes[node + 1] - nodes[node])
            below, above = np.tensordot(self._weights[node : node + 2], sources[..., low:high], 1)
            spectra[..., low:high] = below + share * (above - below)
        return spectra


class AmplitudeScatter:
    """A zero-phase filter for each place. With `incoherence`, which scatters amplitudes too, it adds the rest."""

    def __init__(self, scatter: SupportScatter, apart_m: Floats, incoherence: Incoherence | None) -> None:
        self._scatter, nodes = scatter, scatter.amplitude_nodes_hz
        variance = ancheta2011.difference_sd(nodes[:, None, None], apart_m) ** 2
        if incoherence:
            self._aim_at(np.sqrt(np.maximum(variance - incoherence.amplitude_variance(nodes), 0)))
            return
        wanted = np.sqrt(variance)
        self._aim_at(wanted)
        first, second = _trial_pairs(apart_m)
        found = scatter.tried(
            squared_difference, lambda keys: scatter.spectrum * self(keys), len(apart_m), (first, second), nodes
        )
        error = np.clip(np.log((found + 1e-9) / (variance[:, first, second] + 1e-9)) / 2, -0.3, 0.3)
        self._aim_at(wanted * np.exp(-_by_distance(error, apart_m[first, second], apart_m)))

    def _aim_at(self, sd: Floats) -> None:
        injected = self._scatter.sd_for(self._scatter.amplitude_nodes_hz, sd) ** 2
        self._roots = symmetric_root((injected.max(axis=(1, 2), keepdims=True) - injected) / 2)

    def __call__(self, keys: Keys) -> Floats:
        """(place, 2, frequency)"""
        white = self._scatter.amplitude_draws(draws.subkeys(keys, "amplitude"))
        return self._scatter.gain(np.einsum("nij,jcn->icn", self._roots, white))


def _trial_pairs(apart_m: Floats) -> Pairs:
    """Pairs of places, from the nearest to the farthest."""
    first, second = np.triu_indices(len(apart_m), 1)
    order = np.argsort(apart_m[first, second].round(6), kind="stable")
    chosen = order[np.unique(np.linspace(0, len(order) - 1, _TRIAL_PAIRS).round().astype(int))]
    return first[chosen].tolist(), second[chosen].tolist()


def _by_distance(error: Floats, tried_m: Floats, apart_m: Floats) -> Floats:
    """From (frequency, tried pair) to (frequency, place, place), along a line in ln distance."""
    centre = np.log(tried_m).mean()
    tried, everywhere = np.log(tried_m) - centre, np.log(np.maximum(apart_m, tried_m.min())) - centre
    slope = error @ tried / (tried @ tried + 0.1)  # level if the pairs are all about one distance apart
    return np.asarray(error.mean(axis=1)[:, None, None] + slope[:, None, None] * everywhere)
