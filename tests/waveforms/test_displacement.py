import csv

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from bbp_spatialcorr import apply
from bbp_spatialcorr.waveforms.motion import Motion

from ..helpers import differenced, load, velocity, write_bbp, write_stations
from .motions import filtered, station_draws

DT = 0.02
VELOCITY = velocity(1, 1000, DT)
RULES = {
    "running sum": lambda values: values.cumsum(axis=1) * DT,
    "trapezoid": lambda values: cumulative_trapezoid(values, dx=DT, initial=0),
    "forward": lambda values: (values.cumsum(axis=1) - values) * DT,
    "from elsewhere": lambda values: values.cumsum(axis=1) * DT + 3,
}


def write_forms(folder, rule):
    write_bbp(folder / "A.acc.bbp", differenced(VELOCITY, DT), DT, "cm/s/s")
    write_bbp(folder / "A.vel.bbp", VELOCITY, DT, "cm/s")
    write_bbp(folder / "A.dis.bbp", RULES[rule](VELOCITY), DT, "cm")
    return folder


@pytest.mark.parametrize("protect_onset", [True, False])
@pytest.mark.parametrize("rule", RULES)
def test_three_files_get_one_change(tmp_path, rule, protect_onset):
    stations = write_stations(tmp_path / "stations.stl", {"A": (-118, 34)})
    apply(stations, write_forms(tmp_path / "in", rule), output=tmp_path / "out", seed=1, protect_onset=protect_onset)
    acc, vel, dis = (load(tmp_path / "out" / f"A.{suffix}.bbp")[1:] for suffix in ("acc", "vel", "dis"))
    assert np.abs(vel - VELOCITY).max() > 0.1 * np.abs(VELOCITY).max()
    np.testing.assert_allclose(acc, differenced(vel, DT), atol=1e-5 * np.abs(acc).max())
    # Unprotected, the velocity is not zero at the first sample, where the rules differ by half a step.
    np.testing.assert_allclose(dis, RULES[rule](vel), atol=1e-5 * np.abs(dis).max() + DT * np.abs(vel[:, 0]).max())


@pytest.mark.parametrize("options", [{}, {"phase": "minimum"}, {"protect_onset": False}])
def test_displacement_alone_gets_the_change_of_its_velocity(model, options):
    draws, rule = station_draws(model, 1), RULES["from elsewhere"]
    (found,) = filtered(model, Motion(rule(VELOCITY), DT, "displacement"), draws, **options)
    (wanted,) = filtered(model, Motion(VELOCITY, DT, "velocity"), draws, **options)
    np.testing.assert_allclose(found.values, rule(wanted.values), atol=1e-6)


def test_another_displacement_is_another_motion():
    motion, displacement = Motion(VELOCITY, DT, "velocity"), RULES["trapezoid"](VELOCITY)
    assert Motion(displacement, DT, "displacement").is_same_motion(motion)
    assert not Motion(1.1 * displacement, DT, "displacement").is_same_motion(motion)
    assert not motion.is_same_motion(Motion(displacement[[1, 0, 2]], DT, "displacement"))


def test_measure_reads_each_form_and_ends_with_pgd(tmp_path, cli):
    paths = sorted(write_forms(tmp_path, "running sum").glob("*.bbp"))
    rows = list(csv.DictReader(cli("measure", *paths, "--periods", 1, "--frequencies", 1).splitlines()))
    assert list(rows[0])[-1] == "pgd_cm"
    values = np.array([list(row.values())[1:] for row in rows], dtype=float)
    np.testing.assert_allclose(values, values[[0, 0, 0]], rtol=1e-3)
    angles = np.radians(np.arange(180))
    rotated = np.transpose([np.cos(angles), np.sin(angles)]) @ RULES["running sum"](VELOCITY)[:2]
    assert values[0, -1] == pytest.approx(np.median(np.abs(rotated).max(axis=1)), rel=1e-4)
