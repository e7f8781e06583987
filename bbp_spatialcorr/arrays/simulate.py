"""From one record to one for each support, with every pair of supports following the models."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SpatialCorrError
from ..fields.draws import numbered_keys
from ..geometry import distances
from ..numerics import MIN_SAMPLES, Complexes, Floats
from ..waveforms.motion import QUANTITIES, Motion
from ..waveforms.onset import Confiner, isolated
from . import ancheta2011
from .joint import AmplitudeScatter, Incoherence
from .passage import Passage
from .scatter import SupportScatter

DEFAULT_VELOCITY_M_S = ancheta2011.MEDIAN_VELOCITIES_M_S[0]  # the lower median, which strains a structure more


class ArraySimulator:
    """Calibrates on one record, then gives the supports' motions for any seed.

    Parameters
    ----------
    values, dt_s, quantity
        North, east and up, shape (3, samples); the time step; 'velocity', 'acceleration' or 'displacement'.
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
        motion = Motion(np.asarray(values, dtype=float), dt_s, quantity)
        positions = np.asarray(positions_m, dtype=float)
        _check(motion, positions, apparent_velocity)
        # Places are worked in a fixed order, so the order of the list changes nothing.
        places, place_of = np.unique(positions.round(3) + 0.0, axis=0, return_inverse=True)
        self._place_of, apart_m = place_of.ravel(), distances(places)
        first, last = sorted(np.unravel_index(apart_m.argmax(), apart_m.shape))
        self.azimuth = float(np.degrees(np.arctan2(*(places[last] - places[first]))) if azimuth is None else azimuth)
        along_m = positions @ [np.sin(np.radians(self.azimuth)), np.cos(np.radians(self.azimuth))]
        self.delays_s: Floats = (along_m - along_m.min()) / apparent_velocity * wave_passage

        self._passage = Passage(motion, self.delays_s)

        self._places = len(places)
        self._scatter, self._incoherence, self._amplitude = None, None, None
        shaking, stops = isolated(Motion(motion.values[:2], dt_s, quantity))
        self._shape = shaking.shape
        if self._places > 1 and (incoherence or amplitude):
            ancheta2011.warn_outside(apart_m[apart_m > 0], ancheta2011.VALID_M, "separations", "m")
            self._scatter = SupportScatter(shaking, dt_s)
            self._confiners = [Confiner(row, stop, dt_s) for row, stop in zip(shaking, stops, strict=True)]
            self._incoherence = Incoherence(self._scatter, apart_m) if incoherence else None
            self._amplitude = AmplitudeScatter(self._scatter, apart_m, self._incoherence) if amplitude else None

    def __call__(self, seed: int, realization: int = 0) -> Floats:
        """(support, 3, sample), in the record's quantity, and longer than it by the largest delay."""
        changes = np.zeros((self._places, *self._shape))
        if self._scatter:
            for spectrum, change in zip(self._spectra(self._scatter, seed, realization), changes, strict=True):
                periodic = np.fft.irfft(spectrum - self._scatter.spectrum)
                for confiner, whole, row in zip(self._confiners, periodic, change, strict=True):
                    confiner.add(whole, row)
        return np.array([self._passage(support, changes[place]) for support, place in enumerate(self._place_of)])

    def _spectra(self, scatter: SupportScatter, seed: int, realization: int) -> Complexes:
        keys = numbered_keys(self._places, "array", seed, realization)
        spectra = self._incoherence(keys) if self._incoherence else scatter.spectrum
        return spectra * self._amplitude(keys) if self._amplitude else spectra


def _check(motion: Motion, positions_m: Floats, apparent_velocity: float) -> None:
    if motion.values.shape[:-1] != (3,) or motion.values.shape[1] < MIN_SAMPLES or not np.isfinite(motion.values).all():
        raise SpatialCorrError(
            f"an array needs finite values of shape (3, samples), with {MIN_SAMPLES} samples or more"
        )
    if motion.quantity not in QUANTITIES:
        raise SpatialCorrError(f"the quantity must be {' or '.join(QUANTITIES)}, not {motion.quantity!r}")
    if positions_m.shape[1:] != (2,) or not len(positions_m) or not np.isfinite(positions_m).all():
        raise SpatialCorrError("an array needs finite positions of shape (supports, 2)")
    if not (apparent_velocity > 0 and motion.dt_s > 0):
        raise SpatialCorrError("an array needs a positive time step and apparent velocity")
