import csv
import hashlib
import json

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrWarning, arrays, read_bbp, read_stations
from bbp_spatialcorr.arrays import ArraySimulator, analyze, estimators
from bbp_spatialcorr.measures import significant_duration

from ..helpers import differenced, haversine_km, load, snapshot, velocity, write_bbp

DT = 0.01
POSITIONS = np.array([[0, 0], [10, 0], [30, 0], [60, 0], [100, 0.0]])
SUPPORTS = "name,east_m,north_m\nA,0,0\n007,30,0\npier 3,10,60\n"
# Theta in degrees, then the velocity along the array and the apparent velocity in m/s, from the paper's Table 2.
TABLE_2 = [
    *((7, 12048, 1468), (7, 12270, 1495), (7, 11834, 1442), (72, 3527, 3355), (63, 2959, 2636)),
    *((89, 3017, 3016), (31, 4902, 2525), (82, 3914, 3876), (58, 8734, 7407), (31, 2999, 1544)),
    *((29, 11976, 5806), (-69, -2260, 2110), (-84, -1441, 1433), (-105, -2472, 2388), (-84, -1795, 1785)),
]


def test_wave_passage_reproduces_table_2():
    theta, along, apparent = np.transpose(TABLE_2)
    np.testing.assert_allclose(arrays.apparent_velocity(along, theta), apparent, atol=1)
    np.testing.assert_allclose(arrays.velocity_along_array(apparent, theta), along, rtol=1e-3)


def test_the_models_at_a_point_and_beyond_their_range():
    atanh = (3.79 - 0.499 * np.log(40)) * np.exp(-(0.115 + 0.0336) * 8) + 8**-0.878 / 3 + 0.35
    assert arrays.lagged_coherency(8, 40) == pytest.approx(np.tanh(atanh))
    assert arrays.amplitude_variability(8, 40) == pytest.approx(0.93 * (1 - np.exp(-0.2005 * 8)))
    assert arrays.amplitude_variability(8, 40, earlier=True) == pytest.approx(0.93 * (1 - np.exp(-0.239 * 8)))
    for function, arguments in ((arrays.lagged_coherency, (40, 10)), (arrays.amplitude_variability, (5, 300))):
        with pytest.warns(SpatialCorrWarning, match="extrapolated"):
            function(*arguments)


def test_the_estimator_on_a_delayed_copy_and_on_noise():
    shaking = differenced(velocity(3, 3000, DT), DT)[:2]
    late = np.fft.irfft(np.fft.rfft(shaking) * np.exp(-2j * np.pi * np.fft.rfftfreq(3000, DT) * 0.0437))
    analysis = analyze([np.array([shaking, late])], DT, POSITIONS[[0, 4]])
    assert analysis.lags_s[0, 1] == pytest.approx(0.0437, abs=1e-5)
    assert np.tanh(analysis.atanh).min() > 0.999
    noise = analyze(list(np.random.default_rng(0).standard_normal((5, 5, 2, 2000))), DT, POSITIONS)
    assert noise.atanh.mean() == pytest.approx(0.35, abs=0.03)


@pytest.fixture(scope="module", params=["made", "real"])
def record(request):
    if request.param == "made":
        return velocity(4, 3000, DT), DT
    record = read_bbp(request.getfixturevalue("data") / "sdsu_39" / "100.2001-SCE.bbp")
    return record.values[:, :4000], record.dt_s


def simulated(record, **effects):
    values, dt = record
    simulate = ArraySimulator(values, dt, "velocity", POSITIONS, apparent_velocity=2500, azimuth=90, **effects)
    outputs = np.array([simulate(seed) for seed in range(200)])
    shaking = differenced(outputs[:, :, :2], dt)
    durations = significant_duration(shaking, dt) / significant_duration(differenced(values[:2], dt), dt)
    assert np.median(durations) == pytest.approx(1, abs=0.25)
    assert not outputs[..., : (values != 0).any(axis=0).argmax()].any()
    assert np.abs(outputs[..., -1] - values[:, -1]).max() < 1e-6 * np.abs(values).max()
    analysis = analyze(list(shaking), dt, POSITIONS)
    assert analysis.wave_passage() == pytest.approx((2500, 90), rel=0.05)
    assert max(abs(row["correlation"]) for row in analysis.amplitude_to_coherency()) < 0.1
    return analysis, [row for row in analysis.by_distance_and_frequency() if row["frequency_hz"] <= 20]


def test_phase_alone(record):
    _, table = simulated(record, amplitude=False)
    assert max(abs(row["coherency"] - row["model_coherency"]) for row in table) < 0.1


def test_amplitude_alone(record):
    analysis, table = simulated(record, incoherence=False)
    assert max(abs(row["amplitude_sd"] / row["model_amplitude_sd"] - 1) for row in table) < 0.15
    assert max(abs(row["amplitude"]) for row in analysis.frequency_to_frequency() if row["step_hz"] > 1.5) < 0.1


def test_both_together(record):
    _, table = simulated(record)
    assert max(abs(row["coherency"] - row["model_coherency"]) for row in table) < 0.12
    assert np.median([row["amplitude_sd"] / row["model_amplitude_sd"] for row in table]) == pytest.approx(1, abs=0.1)


def test_each_effect_switches_off_and_order_does_not_matter():
    values, off = velocity(5, 1500, DT), {"incoherence": False, "amplitude": False}
    still = ArraySimulator(values, DT, "velocity", POSITIONS, wave_passage=False, **off)(1)
    np.testing.assert_array_equal(still, [values] * 5)
    passing = ArraySimulator(values, DT, "velocity", POSITIONS, apparent_velocity=1000, azimuth=270, **off)(1)
    np.testing.assert_array_equal(passing[0, :, 10:], values)
    forward, backward = (ArraySimulator(values, DT, "velocity", POSITIONS[::step])(1) for step in (1, -1))
    np.testing.assert_array_equal(forward, backward[::-1])
    np.testing.assert_allclose(estimators.delayed(values, 3, 1500)[:, 3:], values[:, :-3], atol=1e-9)


def test_from_files_to_files(tmp_path, cli):
    record, out = write_bbp(tmp_path / "s.vel.bbp", velocity(6, 2000, DT), DT), tmp_path / "out"
    (supports := tmp_path / "supports.csv").write_text(SUPPORTS)
    flags = "--seed", 1, "--apparent-velocity", 1500, "--azimuth", 30, "--origin", -118, 34, "--no-incoherence"
    for folder in (out, tmp_path / "again"):
        cli("array", "simulate", record, supports, "--output", folder, *flags)
    assert snapshot(out) == snapshot(tmp_path / "again")
    outputs = json.loads((out / "spatialcorr_manifest.json").read_text())["outputs"]
    assert outputs == {name: hashlib.sha256(data).hexdigest() for name, data in snapshot(out, "*.bbp").items()}
    assert load(out / "007.vel.bbp").shape == (4, 2004)
    stations = read_stations(out / "supports.stl")
    assert stations.names == ("A", "007", "pier 3")
    assert haversine_km(stations.lons, stations.lats)[0, 1] == pytest.approx(0.030, abs=1e-5)
    assert "--overwrite" in cli("array", "simulate", record, supports, "--output", out, status=2)

    cli("array", "analyze", out / "supports.stl", out, "--output", tmp_path / "analysis")
    (row,) = csv.DictReader((tmp_path / "analysis" / "wave_passage.csv").read_text().splitlines())
    assert tuple(map(float, row.values())) == pytest.approx((1500, 30), rel=0.02)
    assert len(snapshot(tmp_path / "analysis")) == 6
