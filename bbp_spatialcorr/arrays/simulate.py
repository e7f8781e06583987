"""From one record to one for each support, with every pair of supports following the models."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SpatialCorrError
from ..fields.draws import numbered_keys
from ..geometry import distances
from ..numerics import Complexes, Floats
from ..waveforms.motion import Motion, integrate
from ..waveforms.onset import confine, first_motion
from . import ancheta2011
from .estimators import delayed
from .joint import AmplitudeScatter, Incoherence
from .scatter import Scatter

DEFAULT_VELOCITY_M_S = ancheta2011.MEDIAN_VELOCITIES_M_S[0]  # the lower median, which strains a structure more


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

        self._places, self._incoherence, self._amplitude = len(places), None, None
        self._scatter = (
            Scatter(self._motion.shaking[:2], dt_s) if len(places) > 1 and (incoherence or amplitude) else None
        )
        if self._scatter:
            ancheta2011.warn_outside(apart_m[apart_m > 0], ancheta2011.VALID_M, "separations", "m")
            self._incoherence = Incoherence(self._scatter, apart_m) if incoherence else None
            self._amplitude = AmplitudeScatter(self._scatter, apart_m, self._incoherence) if amplitude else None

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
        keys = numbered_keys(self._places, "array", seed, realization)
        spectra = self._incoherence(keys) if self._incoherence else scatter.spectrum
        return spectra * self._amplitude(keys) if self._amplitude else spectra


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
