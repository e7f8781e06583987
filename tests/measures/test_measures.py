import csv

import numpy as np
import pytest
import scipy.signal
from obspy.signal.konnoohmachismoothing import konno_ohmachi_smoothing_window

from bbp_spatialcorr import measures, read_bbp

from ..helpers import differenced, velocity, write_bbp

DT = 0.01
SHAKING = differenced(velocity(2, 1500, DT), DT)[:2]
ANGLES = np.radians(np.arange(180))


def rotated(pair):
    return np.abs(np.outer(np.cos(ANGLES), pair[0]) + np.outer(np.sin(ANGLES), pair[1])).max(axis=1)


@pytest.mark.parametrize("period", [0.02, 0.2, 1, 10])
def test_the_oscillator_against_one_stepped_in_time(period):
    fine = scipy.signal.resample(np.pad(SHAKING, ((0, 0), (0, 600))), 21000, axis=1)
    omega, time_s = 2 * np.pi / period, np.arange(21000) * DT / 10
    pair = [scipy.signal.lsim(([omega**2], [1, 0.1 * omega, omega**2]), row, time_s)[1] for row in fine]
    found = measures.response_spectrum(SHAKING, DT, [period])
    wanted = [*np.abs(pair).max(axis=1), np.median(rotated(pair)), rotated(pair).max()]
    np.testing.assert_allclose([*found.psa[:, 0], *found.rotd50, *found.rotd100], wanted, rtol=0.01)


@pytest.mark.parametrize("scale", [[1, 1], [1, 0.01], [0, 1], [0, 0]])
def test_pruning_changes_no_rotated_peak(scale):
    pair = SHAKING * np.array(scale)[:, None]
    np.testing.assert_allclose(measures.rotated_peaks(pair)[2:], [np.median(rotated(pair)), rotated(pair).max()])


def test_smoothing_is_obspy_s_window():
    frequencies, amplitudes = measures.fas(SHAKING, DT)
    eas = np.sqrt((amplitudes[0] ** 2 + amplitudes[1] ** 2) / 2)
    wanted = [konno_ohmachi_smoothing_window(frequencies, f, 188.5, normalize=True) @ eas for f in (0.3, 1.0, 20.0)]
    np.testing.assert_allclose(measures.smoothed_eas(SHAKING, DT, [0.3, 1, 20, 60]), [*wanted, np.nan], rtol=1e-9)


def test_the_table_for_a_circling_motion(tmp_path, cli):
    phase = 2 * np.pi * np.arange(2001) * DT
    path = write_bbp(tmp_path / "=x.acc.bbp", 98.1 * np.array([np.sin(phase), np.cos(phase), 0 * phase]), DT, "cm/s/s")
    (row,) = csv.DictReader(cli("measure", path, "--periods", 1, "--frequencies", 1).splitlines())
    wanted = {
        "pga_g": 0.1,
        "cav_cm_s": 98.1 * 20 * 2 / np.pi,
        "arias_cm_s": np.pi / (2 * 981) * 98.1**2 * 10,
        "d5_95_s": 18,
        "d5_75_s": 14,
        "rotd50_g_1s": 1.0,  # resonance multiplies by 1 / (2 * damping)
    }
    assert {key: float(row[key]) for key in wanted} == pytest.approx(wanted, rel=0.01)
    assert measures.fas(np.sin(phase), DT)[1].max() == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize("name", ["80001", "80002", "80003"])
def test_response_spectra_against_bbp(data, name):
    record, wanted = read_bbp(data / "measures" / f"{name}.vel.bbp"), np.loadtxt(data / "measures" / f"{name}.rd100").T
    found = measures.response_spectrum(differenced(record.values[:2], record.dt_s) / 981, record.dt_s)
    np.testing.assert_allclose([found.periods_s, *found.psa, found.rotd50, found.rotd100], wanted, rtol=0.01)


def test_eas_against_bbp(data):
    record, table = read_bbp(data / "measures/s11.fas.acc.bbp"), np.loadtxt(data / "measures/s11.smc8.smooth.fs.col")
    for part in np.array_split(table[(table[:, 0] >= 0.1) & (table[:, 0] <= 23)], 20):
        np.testing.assert_allclose(
            measures.smoothed_eas(record.values[:2], record.dt_s, part[:, 0]), part[:, 4], rtol=0.01
        )


def test_arias_against_bbp(data):
    lines = (data / "measures/NGA_no_1063_RRS228.AT2").read_text().splitlines()
    shaking = 981 * np.array(" ".join(lines[4:]).split(), dtype=float)
    wanted = np.loadtxt(data / "measures/NGA_no_1063_RRS228.AT2.AD.bbp.ref")[-1, 2]
    assert measures.arias_intensity(shaking, 0.01) == pytest.approx(wanted, rel=0.005)
    assert measures.significant_duration(shaking, 0.01) == pytest.approx(7.26, abs=0.02)


@pytest.mark.parametrize("dt", [0.02, 0.01, 0.0099999998, 0.005])
def test_a_short_record_is_padded_as_in_bbp_s_files(dt):
    assert measures.fas(SHAKING, dt)[0][1] == pytest.approx(1 / 163.84)
    padded, at = np.pad(SHAKING, ((0, 0), (0, round(163.84 / dt) - 1500))), [0.13, 0.2, 0.3]
    np.testing.assert_allclose(measures.smoothed_eas(SHAKING, dt, at), measures.smoothed_eas(padded, dt, at))
