"""A record as arrays, and BBP's way between velocity and acceleration."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics import Floats


def differentiate(velocity: Floats, dt_s: float) -> Floats:
    """A backward difference, with zero before the first sample."""
    result = np.empty_like(velocity)
    result[..., 0] = velocity[..., 0]
    np.subtract(velocity[..., 1:], velocity[..., :-1], out=result[..., 1:])
    result /= dt_s
    return result


def integrate(acceleration: Floats, dt_s: float) -> Floats:
    """A running sum: the inverse of `differentiate`."""
    return np.asarray(np.cumsum(acceleration, axis=-1) * dt_s)


@dataclass(frozen=True, eq=False)
class Motion:
    """`values` is (component, sample); `quantity` is 'velocity' or 'acceleration'."""

    values: Floats
    dt_s: float
    quantity: str

    @property
    def acceleration(self) -> Floats:
        return differentiate(self.values, self.dt_s) if self.quantity == "velocity" else self.values

    @property
    def velocity(self) -> Floats:
        return self.values if self.quantity == "velocity" else integrate(self.values, self.dt_s)

    @property
    def shaking(self) -> Floats:
        """Acceleration without the false first sample of a velocity record that starts in motion."""
        acceleration = self.acceleration
        if self.quantity == "velocity":
            acceleration[:, 0] = 0
        return acceleration

    def plus_acceleration(self, change: Floats) -> Floats:
        """These values with a change in acceleration added to their first components."""
        values = self.values.copy()
        values[: len(change)] += integrate(change, self.dt_s) if self.quantity == "velocity" else change
        return values

    def is_same_motion(self, other: Motion) -> bool:
        """Whether the two agree in BBP's sense, to within what printing explains."""
        if self.values.shape != other.values.shape or abs(self.dt_s / other.dt_s - 1) > 1e-4:
            return False
        mine, theirs = self.acceleration[:, 1:], other.acceleration[:, 1:]
        return bool(np.abs(mine - theirs).max() <= 0.01 * np.abs(mine).max())
