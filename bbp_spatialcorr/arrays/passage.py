"""Wave passage: a record delayed by any time, so that supports come to rest where the record does."""

from __future__ import annotations

import numpy as np

from ..numerics import Floats, cosine_ramp
from ..waveforms.motion import Motion, differentiate, integrate
from ..waveforms.onset import isolated
from .estimators import delayed

_MARGIN = 256  # samples before the record, into which a fractional delay may ring


class Passage:
    """Gives each support the record with its own change and its own delay. All come out equally long."""

    def __init__(self, motion: Motion, delays_s: Floats) -> None:
        self._motion = motion
        self._shifts = np.round(delays_s / motion.dt_s, 9)
        self._further = int(np.ceil(self._shifts.max()))
        if motion.quantity == "acceleration":
            # An offset is no wave. Delaying it would give the supports different velocities for good.
            self._moving = Motion(isolated(motion)[0], motion.dt_s, "acceleration")
            self._baseline = np.pad(motion.values - self._moving.values, ((0, 0), (0, self._further)), "edge")
        else:
            self._moving = Motion(motion.velocity, motion.dt_s, "velocity")

    def __call__(self, support: int, change: Floats) -> Floats:
        """`change` is in the horizontal accelerations. The result is in the record's quantity."""
        shift, dt_s = float(self._shifts[support]), self._motion.dt_s
        values = self._moving.plus_acceleration(change)
        if self._motion.quantity == "acceleration":
            return np.asarray(self._baseline + _later_acceleration(values, shift, self._further))
        velocity = _later_velocity(values, shift, self._further)
        if self._motion.quantity == "velocity":
            return velocity
        displacement = integrate(velocity, dt_s)
        return np.asarray(displacement + (self._motion.values[:, :1] - displacement[:, :1]))


def _later_velocity(velocity: Floats, shift: float, further: int) -> Floats:
    if shift.is_integer():
        return np.pad(velocity, ((0, 0), (int(shift), further - int(shift))), "edge")
    start = velocity[:, :1]
    return np.asarray(start + integrate(_later_acceleration(differentiate(velocity - start, 1), shift, further), 1))


def _later_acceleration(acceleration: Floats, shift: float, further: int) -> Floats:
    """Delayed by `shift` samples and longer by `further`, with the silence at its start kept silent."""
    whole, length = int(shift), acceleration.shape[1] + further
    if shift == whole:
        return np.pad(acceleration, ((0, 0), (whole, further - whole)))
    moved = delayed(acceleration, _MARGIN + shift, _MARGIN + length)
    # The ringing has no end, and a sudden cut would leave a velocity behind.
    moved[:, :_MARGIN] *= cosine_ramp(2 * np.arange(_MARGIN) / _MARGIN)
    for row, original in zip(moved, acceleration, strict=True):
        # What rings ahead of the motion goes into its first two samples, so that they reach the same
        # velocity and displacement. Otherwise the supports would drift apart.
        first = min(_MARGIN + whole + int((original != 0).argmax()), len(row) - 2)
        velocity = row[:first].cumsum()
        displacement = velocity.sum()
        row[first] += velocity[-1] + displacement
        row[first + 1] -= displacement
        row[:first] = 0
        row[-1] += original.sum() - row.sum()  # what rings past the end
    return moved[:, _MARGIN:]
