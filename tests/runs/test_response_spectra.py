"""BBP's .rd50 and .rd100 files follow the seismograms that are rewritten in place."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from bbp_spatialcorr import SpatialCorrWarning, apply, restore

from ..helpers import differenced, load, snapshot, write_rotd, write_stations


def oscillator_peaks(path, period):
    """North, east, RotD50 and RotD100 in g, from SciPy's solver."""
    acceleration = signal.resample(differenced(load(path)[1:3], 0.02), 8 * 800, axis=1) / 981
    omega, time = 2 * np.pi / period, np.arange(8 * 800) * 0.0025
    north, east = (signal.lsim(([omega**2], [1, 0.1 * omega, omega**2]), row, time)[1] for row in acceleration)
    peaks = [np.abs(north * np.cos(angle) + east * np.sin(angle)).max() for angle in np.radians(range(180))]
    return peaks[0], peaks[90], np.median(peaks), max(peaks)


def test_they_are_written_anew_at_their_own_periods_and_restored(run):
    for name in ("100.S1.rd50", "100.S1.rd100", "S1.rd50"):  # the last is of a recording
        write_rotd(run[1] / name)
    before = snapshot(run[1])
    for seed in (1, 2, 2):
        assert len(apply(*run, in_place=True, seed=seed).files) == 8
    wanted = [[period, *oscillator_peaks(run[1] / "100.S1.vel.bbp", period)] for period in (0.3, 1.7)]
    for name, columns in (("100.S1.rd50", 4), ("100.S1.rd100", 5)):
        np.testing.assert_allclose(np.loadtxt(run[1] / name), np.array(wanted)[:, :columns], rtol=0.01)
        new, old = (run[1] / name).read_text(), before[name].decode()
        assert re.sub(r"\d|E.", "0", new) == re.sub(r"\d|E.", "0", old)
    assert (run[1] / "S1.rd50").read_bytes() == before["S1.rd50"]
    restore(run[1])
    assert snapshot(run[1]) == before


def test_what_else_is_stale_is_named(run):
    (run[1] / "FAS").mkdir()
    for name in ("gof-NR-100_r0-25-rd50.png", "100.S1_velocity_seis.png", "100.S1.rd50.vertical", "100.far.rd50"):
        (run[1] / name).write_text("cut sh")
    with pytest.warns(SpatialCorrWarning) as caught:
        apply(*run, in_place=True)
    said = " ".join(str(each.message) for each in caught)
    assert re.search(
        r"100.far.rd50, line 1.*plots: \S*seis.png; Fourier spectra \(FAS\): \S*FAS; goodness of fit", said
    )
    assert "vertical" not in said


def test_spectra_of_correlated_seismograms_are_named_on_restoring(run):
    apply(*run, in_place=True, seed=1)
    write_rotd(run[1] / "100.S1.rd50")
    apply(*run, in_place=True, seed=2)
    later = write_rotd(run[1] / "100.far.rd50")
    os.utime(later, (later.stat().st_mtime + 5,) * 2)
    with pytest.warns(SpatialCorrWarning, match=r"describe the correlated seismograms.*100.S1.rd50.*100.far.rd50"):
        restore(run[1])


def test_they_match_bbp_s_reference_file(data, tmp_path):
    (folder := tmp_path / "in").mkdir()
    for path in (data / "measures").glob("80001.*"):
        (folder / path.name).write_bytes(path.read_bytes())
    apply(write_stations(tmp_path / "s.stl", {"80001": (0, 0)}), folder, in_place=True, sigma=0)
    new, old = (np.loadtxt(where / "80001.rd100") for where in (folder, data / "measures"))
    assert 0 < np.abs(new / old - 1).max() < 0.01


BBP_S_OWN = """
import sys, bbp_formatter, gmpe_comparison, rotd100
folder, stem = sys.argv[1:]
bbp_formatter.bbp2peer(f"{folder}/{stem}.acc.bbp", *(f"{folder}/{c}.acc" for c in "nez"))
rotd100.do_rotd100(folder, "e.acc", "n.acc", "theirs.rd100", f"{folder}/log")
print(len(gmpe_comparison.GMPEComparison.read_rotd50(None, f"{folder}/{stem}.rd50")[0]))
"""


@pytest.mark.skipif("BBP_DIR" not in os.environ, reason="BBP_DIR is not set: no platform to test on")
def test_bbp_s_own_program_agrees_and_its_reader_takes_them(data, tmp_path):
    stem, comps = "1096499.2001-SCE", Path(os.environ["BBP_DIR"]) / "comps"
    for path in (data / "northridge_gp").glob(f"{stem}.*"):
        (tmp_path / path.name).write_bytes(path.read_bytes())
    periods = np.loadtxt(data / "measures" / "80001.rd100")[:, 0]
    for suffix in (".rd50", ".rd100"):
        write_rotd(tmp_path / f"{stem}{suffix}", periods)
    apply(write_stations(tmp_path / "s.stl", {"2001-SCE": (0, 0)}), tmp_path, in_place=True, seed=1)
    environment = os.environ | {"PYTHONPATH": f"{comps}{os.pathsep}{comps / 'PySeismoSoil'}"}
    environment |= dict.fromkeys(("BBP_DATA_DIR", "BBP_GF_DIR"), str(tmp_path))  # without which BBP does not start
    assert int(subprocess.check_output([sys.executable, "-c", BBP_S_OWN, tmp_path, stem], env=environment)) == 63
    theirs = np.loadtxt(tmp_path / "theirs.rd100")
    np.testing.assert_allclose(np.loadtxt(tmp_path / f"{stem}.rd100"), theirs, rtol=0.01)
    np.testing.assert_allclose(np.loadtxt(tmp_path / f"{stem}.rd50"), theirs[:, :4], rtol=0.01)
