"""From one record to one for each support, with every pair of supports following the models."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SpatialCorrError
from ..fields import draws
from ..geometry import distances
from ..models.coregionalization import normalized
from ..numerics import Complexes, Floats, cosine_ramp, nearest_semidefinite, symmetric_root
from ..waveforms.motion import Motion, integrate
from ..waveforms.onset import confine, first_motion
from . import ancheta2011
from .estimators import delayed
from .scatter import Scatter

DEFAULT_VELOCITY_M_S = ancheta2011.MEDIAN_VELOCITIES_M_S[0]  # the lower median, which strains a structure more
_MIXING_NODES_HZ = np.append([0, 0.125, 0.25], np.arange(0.5, 30, 0.5))


class ArraySimulator:
    """Calibrates on one record, then gives the supports' motions for any seed.

    Parameters
    ----------
    values, dt_s, quantity
        North, east and up, shape (3, samples); the time step; 'velocity' or 'acceleration'.
    positions_m
        East and north of each support, shape (supports, 2).
    apparent_velocity, azimuth
        The wave's speed in m/s, and its direction of travel in degrees from north. By default it runs
        along the longest baseline.
    wave_passage, incoherence, amplitude
        The three effects. The vertical component gets wave passage only.
    """

    def __init__(
        self,
        values: ArrayLike,
        dt_s: float,
        quantity: str,
        positions_m: ArrayLike,
        *,
        apparent_velocity: float = DEFAULT_VELOCITY_M_S,
        azimuth: float | None = None,
        wave_passage: bool = True,
        incoherence: bool = True,
        amplitude: bool = True,
    ) -> None:
        self._motion = Motion(np.asarray(values, dtype=float), dt_s, quantity)
        positions = np.asarray(positions_m, dtype=float)
        shapes = self._motion.values.shape[:-1], positions.shape[1:]
        if shapes != ((3,), (2,)) or quantity not in ("velocity", "acceleration") or not apparent_velocity > 0 < dt_s:
            raise SpatialCorrError(
                "an array needs values (3, samples) of velocity or acceleration, positions (supports, 2), "
                "and a positive time step and apparent velocity"
            )
        # Places are worked in a fixed order, so the order of the list changes nothing.
        places, place_of = np.unique(positions.round(3) + 0.0, axis=0, return_inverse=True)
        self._place_of, apart_m = place_of.ravel(), distances(places)
        first, last = sorted(np.unravel_index(apart_m.argmax(), apart_m.shape))
        self.azimuth = float(np.degrees(np.arctan2(*(places[last] - places[first]))) if azimuth is None else azimuth)
        along_m = positions @ [np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))]
        self.delays_s: Floats = (along_m - along_m.min()) / apparent_velocity * wave_passage

        self._places, self._mixing, self._amplitude_roots = len(places), None, None
        self._scatter = (
            Scatter(self._motion.shaking[:2], dt_s) if len(places) > 1 and (incoherence or amplitude) else None
        )
        if self._scatter:
            ancheta2011.warn_outside(apart_m[apart_m > 0], ancheta2011.VALID_M, "separations", "m")
            self._mixing = _mixing(self._scatter, apart_m) if incoherence else None
            self._amplitude_roots = _amplitude_roots(self._scatter, apart_m, incoherence) if amplitude else None

    def __call__(self, seed: int, realization: int = 0) -> Floats:
        """(support, 3, sample), in the record's quantity, and longer than it by the largest delay."""
        motion = self._motion
        values = [motion.values] * self._places
        if self._scatter:
            changes = np.fft.irfft(self._spectra(self._scatter, seed, realization) - self._scatter.spectrum)
            onsets, samples = first_motion(motion.shaking[:2]), motion.values.shape[1]
            values = [motion.plus_acceleration(confine(change, onsets, samples, motion.dt_s)) for change in changes]
        shifts = np.round(self.delays_s / motion.dt_s, 9)
        length = motion.values.shape[1] + int(np.ceil(shifts.max()))
        pairs = zip(self._place_of, shifts, strict=True)
        return np.array(
            [_later(Motion(values[at], motion.dt_s, motion.quantity), shift, length) for at, shift in pairs]
        )

    def _spectra(self, scatter: Scatter, seed: int, realization: int) -> Complexes:
        keys = draws.subkeys(np.arange(self._places, dtype=np.uint64), "array", seed, realization)
        spectra = np.repeat(scatter.spectrum[None], self._places, axis=0)
        if self._mixing:
            nodes, weights = self._mixing
            sources = np.concatenate([scatter.spectrum[None], scatter.scrambled(draws.subkeys(keys, "phase"))])
            bounds = [*scatter.frequencies_hz.searchsorted(nodes[:-1]), len(scatter.frequencies_hz)]
            for node, (low, high) in enumerate(itertools.pairwise(bounds)):
                share = (scatter.frequencies_hz[low:high] - nodes[node]) / (nodes[node + 1] - nodes[node])
                below, above = np.tensordot(weights[node : node + 2], sources[..., low:high], 1)
                spectra[..., low:high] = below + share * (above - below)
        if self._amplitude_roots is not None:
            white = scatter.amplitude_draws(draws.subkeys(keys, "amplitude"))
            spectra *= scatter.gain(np.einsum("nij,jcn->icn", self._amplitude_roots, white))
        return spectra


def _true_coherency(scatter: Scatter, frequencies_hz: Floats, apart_m: Floats) -> Floats:
    """(frequency, place, place), positive semidefinite with a unit diagonal."""
    column = frequencies_hz[:, None, None]
    true = scatter.coherency_for(frequencies_hz, ancheta2011.atanh_coherency(column, apart_m))
    # Below the models' band the supports move as one, or leakage from short windows would add drift.
    true = 1 - (1 - true) * cosine_ramp(column / ancheta2011.VALID_HZ[0] * 2 - 1) * (apart_m > 0)
    return np.array([normalized(matrix[None])[0][0] for matrix in nearest_semidefinite(true)])


def _mixing(scatter: Scatter, apart_m: Floats) -> tuple[Floats, Floats]:
    """Frequencies, and at each the weights of the record and of each place's scrambled copy, for each place.

    The record plays the part of the supports' mean motion. The copies supply the rest of the coherency matrix.
    """
    nodes = np.append(_MIXING_NODES_HZ, max(scatter.frequencies_hz[-1], 2 * _MIXING_NODES_HZ[-1]))
    true = _true_coherency(scatter, nodes, apart_m)
    common = true.sum(axis=2, keepdims=True) / np.sqrt(true.sum(axis=(1, 2), keepdims=True))
    rest = true - common * common.swapaxes(1, 2)
    return nodes, np.concatenate([common, symmetric_root(np.where(np.abs(rest) < 1e-12, 0, rest))], axis=2)


def _amplitude_roots(scatter: Scatter, apart_m: Floats, with_phase: bool) -> Floats:
    """At each amplitude node, the root of the covariance of ln amplitude between places."""
    nodes = scatter.amplitude_nodes_hz
    variance = ancheta2011.difference_sd(nodes[:, None, None], apart_m) ** 2
    if with_phase:  # incoherence scatters amplitudes too, so only the rest is added
        variance = np.maximum(
            variance - scatter.variance_from_phase(nodes, _true_coherency(scatter, nodes, apart_m)), 0
        )
    injected = scatter.sd_for(nodes, np.sqrt(variance)) ** 2
    return symmetric_root((injected.max(axis=(1, 2), keepdims=True) - injected) / 2)


def _later(motion: Motion, samples: float, length: int) -> Floats:
    """The motion delayed, with the silence at its start kept silent."""
    whole, count = int(samples), motion.values.shape[1]
    if samples == whole:
        padding = ((0, 0), (whole, length - count - whole))
        return (
            np.pad(motion.values, padding, "edge") if motion.quantity == "velocity" else np.pad(motion.values, padding)
        )
    shaking = motion.shaking
    moved = delayed(shaking, samples, length)
    for row, original in zip(moved, shaking, strict=True):
        start = int((original != 0).argmax()) + whole
        # Interpolation rings past both ends. What is cut off goes into the end samples, to leave no drift.
        row[start] += row[:start].sum()
        row[:start] = 0
        row[-1] += original.sum() - row.sum()
    return integrate(moved, motion.dt_s) + motion.values[:, :1] if motion.quantity == "velocity" else moved
