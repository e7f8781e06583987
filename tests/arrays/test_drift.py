"""Supports must come to rest together, since a structure feels their relative displacement."""

import numpy as np
import pytest

from bbp_spatialcorr import read_bbp
from bbp_spatialcorr.arrays import ArraySimulator

from ..helpers import differenced, velocity

DT = 0.02
PAIR = [[0, 0], [7, 0]]
PASSAGE_ONLY = {"incoherence": False, "amplitude": False}


def late_share(accelerations, dt):
    """The relative displacement in the last second, over its peak, for each horizontal."""
    relative = (accelerations[1] - accelerations[0])[:2].cumsum(axis=1).cumsum(axis=1)
    return np.abs(relative[:, -round(1 / dt) :].mean(axis=1)) / np.abs(relative).max(axis=1)


@pytest.mark.parametrize("effects", [PASSAGE_ONLY, {}], ids=["passage", "all"])
@pytest.mark.parametrize("offset", [0, 300])
def test_a_record_that_starts_in_motion(effects, offset):
    shaking = differenced(velocity(1, 1500, DT)[:, 150:], DT)
    supports = ArraySimulator(shaking + offset, DT, "acceleration", PAIR, **effects)(1)
    assert late_share(supports, DT).max() < 0.02


def test_relative_displacement_is_velocity_times_delay():
    values = velocity(2, 1500, DT)[:, 150:]
    first, second = ArraySimulator(values, DT, "velocity", PAIR, **PASSAGE_ONLY)(1)
    relative, wanted = (second - first).cumsum(axis=1)[:, :-1] * DT, -(values - values[:, :1]) * 7 / 2100
    assert np.sqrt(np.mean((relative - wanted) ** 2) / np.mean(wanted**2)) < 0.3  # they are half a step apart
    np.testing.assert_allclose(relative[:, -1], wanted[:, -1], atol=0.01 * np.abs(wanted).max())


def test_the_three_quantities_give_one_motion():
    values = velocity(3, 600, DT)
    forms = {"acceleration": differenced(values, DT), "velocity": values, "displacement": values.cumsum(1) * DT + 2}
    acc, vel, dis = (ArraySimulator(form, DT, name, PAIR, incoherence=False)(1) for name, form in forms.items())
    np.testing.assert_allclose(acc.cumsum(axis=2) * DT, vel, atol=1e-3 * np.abs(vel).max())
    np.testing.assert_allclose(vel.cumsum(axis=2) * DT + 2, dis, atol=1e-6)


@pytest.mark.parametrize("name", ["ce12025", "ce22170"])
def test_landers_recordings(data, name):
    record = read_bbp(data / "landers_recorded" / f"{name}.bbp")
    simulate = ArraySimulator(record.values, record.dt_s, "acceleration", PAIR)
    assert np.median([late_share(simulate(seed), record.dt_s) for seed in range(9)], axis=0).max() < 0.1
