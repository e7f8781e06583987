"""A record as arrays, and BBP's way between displacement, velocity and acceleration."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics import Floats

QUANTITIES = ("acceleration", "velocity", "displacement")  # each is the integral of the one before

Rule = tuple[float, ...]  # what a step of integration takes of the present sample, and of those before it
RUNNING_SUM: Rule = (1.0,)
# BBP's running sum, the trapezoid rule, the forward rule, and the trapezoid rule used twice.
_RULES: tuple[Rule, ...] = (RUNNING_SUM, (0.5, 0.5), (0.0, 1.0), (0.25, 0.5, 0.25))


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
    """`values` is (component, sample), and `quantity` is one of `QUANTITIES`."""

    values: Floats
    dt_s: float
    quantity: str

    @property
    def acceleration(self) -> Floats:
        return self.values if self.quantity == "acceleration" else differentiate(self.velocity, self.dt_s)

    @property
    def velocity(self) -> Floats:
        if self.quantity == "displacement":
            return _velocity_of(self.values, self.dt_s)
        return self.values if self.quantity == "velocity" else integrate(self.values, self.dt_s)

    @property
    def displacement(self) -> Floats:
        return self.values if self.quantity == "displacement" else integrate(self.velocity, self.dt_s)

    @property
    def shaking(self) -> Floats:
        """Acceleration without the false first samples of a record that starts in motion."""
        acceleration = self.acceleration
        if self.quantity != "acceleration":
            acceleration[:, : QUANTITIES.index(self.quantity)] = 0
        return acceleration

    def values_as(self, quantity: str) -> Floats:
        values: Floats = getattr(self, quantity)
        return values

    def plus_acceleration(self, change: Floats, rule: Rule = RUNNING_SUM) -> Floats:
        """These values with a change in acceleration added to their first components."""
        change = _weighted(change, rule)
        for _ in range(QUANTITIES.index(self.quantity)):
            change = integrate(change, self.dt_s)
        values = self.values.copy()
        values[: len(change)] += change
        return values

    def is_same_motion(self, other: Motion) -> bool:
        """Whether the two agree to within what printing, and a displacement's rule of integration, explain."""
        if self.values.shape != other.values.shape or abs(self.dt_s / other.dt_s - 1) > 1e-4:
            return False
        source, derived = sorted((self, other), key=lambda motion: motion.quantity == "displacement")
        if derived.quantity == "displacement":
            misfit = derived._misfit(source, derived.rule_from(source))
            return bool(misfit <= 0.02 * np.abs(derived.velocity).max())
        mine, theirs = self.acceleration[:, 1:], other.acceleration[:, 1:]
        return bool(np.abs(mine - theirs).max() <= 0.01 * np.abs(mine).max())

    def rule_from(self, source: Motion) -> Rule:
        """The rule by which this form was integrated from `source`. Only displacement files vary in it."""
        if self.quantity != "displacement" or source.quantity == "displacement":
            return RUNNING_SUM
        return min(_RULES, key=lambda rule: self._misfit(source, rule))

    def _misfit(self, source: Motion, rule: Rule) -> float:
        """The largest difference in velocity, apart from a constant of integration."""
        difference = (self.velocity - _weighted(source.velocity, rule))[:, 2:]
        return float(np.ptp(difference, axis=1).max() / 2)


def _velocity_of(displacement: Floats, dt_s: float) -> Floats:
    """A first sample that one step cannot have reached is where the ground stood, and is no velocity."""
    velocity = differentiate(displacement, dt_s)
    if velocity.shape[-1] > 2:
        first, second = velocity[..., 0], velocity[..., 1]
        reach = np.abs(second) + np.abs(np.diff(velocity[..., 1:])).max(axis=-1)
        velocity[..., 0] = np.where(np.abs(first) > reach, second, first)
    return velocity


def _weighted(values: Floats, rule: Rule) -> Floats:
    if rule == RUNNING_SUM:
        return values
    return np.array([np.convolve(row, rule)[: len(row)] for row in values])
