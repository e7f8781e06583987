"""The campaign, against a stand-in for BBP. test_real_campaign.py runs it against BBP itself."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, campaign
from bbp_spatialcorr.broadband.campaign_event import read_record
from bbp_spatialcorr.broadband.campaign_inputs import drawn_sources
from bbp_spatialcorr.formats.bbp import MARK
from bbp_spatialcorr.formats.source import read_properties

from ..helpers import ROOT, load, snapshot
from .installations import SOURCE, install_platform, write

QUICK = {"max_stations": 3, "plots": False, "perturbations": 2, "workers": 1}
QUICK_FLAGS = ("--max-stations", 3, "--no-plots", "--perturbations", 2, "--workers", 1)


@pytest.fixture
def out(tmp_path, monkeypatch):
    install_platform(tmp_path, monkeypatch)
    return tmp_path / "out"


@pytest.fixture
def no_report(monkeypatch):
    """Leave out the validation, which takes most of a small campaign's time."""
    monkeypatch.setattr("bbp_spatialcorr.broadband.campaign._validate", lambda *_: None)


def simulated(out):
    """The event, simulation id and process id of each simulation that the stand-in has started."""
    log = out.parent / "simulated.txt"
    return [tuple(line.split()) for line in log.read_text().splitlines()] if log.exists() else []


def manifest(run):
    return json.loads((run / "param_files" / "spatialcorr_manifest.json").read_text())


def imbalance(paths):
    """The sd of ln(north / east) about each station's mean, for runs of five stations.

    SDSU and its stand-in make it large. A field alone can only add to it, and a calibration takes much of it out.
    """
    rms = np.array([np.diff(load(path)[1:3]).std(axis=1) for path in sorted(paths)]).reshape(-1, 5, 2)
    ratios = np.log(rms[..., 0] / rms[..., 1])
    return (ratios - ratios.mean(axis=0)).std()


def wait_until(condition, seconds=100):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout.strip()
    return bool(state) and not state.startswith("Z")


@pytest.mark.usefixtures("blank_pictures")
def test_two_events_from_packages_to_report(out, cli):
    printed = cli(
        *("platform", "campaign", "--event", "nr", "The LOMAP", "--sources", 1, "--output", out),
        *("--max-stations", 3, "--perturbations", 2, "--workers", 1, "--sigma", 0.4),
        status=1,
    )
    assert "inconclusive" in printed
    assert "LOMAP has no recordings" in printed
    results = json.loads((out / "report" / "validation.json").read_text())
    assert [summary["label"] for summary in results["summaries"]] == ["NR", "LOMAP"]
    for label in ("NR", "LOMAP"):
        run = out / label / "outdata" / "10000000"
        assert (run / "gof.txt").exists() == (label == "NR")
        assert (run / "validations" / "spatial_correlation" / "report.html").exists()
        assert sorted(path.name for path in run.glob("*.vel.bbp")) == [f"10000000.s{n}.vel.bbp" for n in range(3)]
        assert MARK in (run / "10000000.s1.acc.bbp").read_text()
        assert manifest(run)["options"]["sigma"] == 0.4
        assert read_properties(out / label / "indata" / "10000000" / "e.src")["seed"] == "1343642"
        before = load(out / label / "uncorrelated" / "10000000" / "10000000.s1.bbp")
        after = load(run / "10000000.s1.vel.bbp") / 1.3
        np.testing.assert_allclose(after[3], before[3], rtol=1e-5, atol=1e-9)
        assert np.std(after[1] - before[1]) > 0.1 * np.std(before[1])


@pytest.mark.parametrize(("trouble", "cause"), [("fails", "the ray tracer crashed"), ("is silent", "did not write")])
def test_a_failed_run_is_named_and_stops_no_other(out, no_report, cli, monkeypatch, trouble, cause):
    monkeypatch.setenv("STAND_IN_TROUBLE", f"NR 10000000 {trouble}")
    printed = cli("platform", "campaign", "--event", "NR", "--sources", 2, "--output", out, *QUICK_FLAGS, status=1)
    assert "NR run 10000000 failed" in printed
    assert cause in printed
    assert str(log := out / "NR" / "logs" / "10000000" / "run_bbp.log") in printed
    assert (cause in log.read_text()) == (trouble == "fails")
    assert [path.name for path in (out / "NR" / "finished").iterdir()] == ["10000001"]


def test_a_killed_campaign_leaves_no_run_behind_and_resumes(out, no_report):
    words = ["platform", "campaign", "--event", "NR", "--sources", 2, "--output", out, *QUICK_FLAGS, "--workers", 2]
    process = subprocess.Popen(
        [sys.executable, "-m", "bbp_spatialcorr", *map(str, words)],
        env=os.environ | {"STAND_IN_TROUBLE": "NR 10000001 hangs"},
    )
    try:
        wait_until(lambda: len(simulated(out)) == 2 and (out / "NR" / "uncorrelated" / "10000000").exists())
        with pytest.raises(SpatialCorrError, match="another run is working"):
            campaign(out, "NR", sources=2, **QUICK)
    finally:
        process.send_signal(signal.SIGKILL)
        process.wait()
    wait_until(lambda: not any(is_running(pid) for _, _, pid in simulated(out)))

    result = campaign(out, "NR", sources=2, **QUICK)
    assert result.failures == []
    assert sorted(sim_id for _, sim_id, _ in simulated(out)) == ["10000000", "10000001", "10000001"]
    assert len({manifest(run)["seed"] for run in (out / "NR" / "finished").iterdir()}) == 2


def test_new_options_need_no_new_simulation_and_other_inputs_are_refused(out, no_report):
    campaign(out, "NR", sources=1, **QUICK)
    first = snapshot(out / "NR" / "outdata", "*.vel.bbp")
    log = (out / "NR" / "logs" / "10000000" / "run_bbp.log").read_text()
    campaign(out, "NR", sources=1, **QUICK)
    assert (out / "NR" / "logs" / "10000000" / "run_bbp.log").read_text() == log
    campaign(out, "NR", sources=1, sigma=0.3, **QUICK)
    assert not snapshot(out / "NR" / "outdata", "*.vel.bbp").items() & first.items()
    assert len(simulated(out)) == 1

    before = snapshot(out)
    for change, error in [({"max_stations": 4}, "station list"), ({"random_hypocenters": False}, "hypocentre")]:
        with pytest.raises(SpatialCorrError, match=f"simulated with another.*{error}"):
            campaign(out, "NR", sources=1, **QUICK | change)
    assert snapshot(out) == before


@pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")
@pytest.mark.usefixtures("blank_pictures")
def test_calibrating_reuses_the_simulations_and_finishes_the_runs_with_it(out, monkeypatch):
    settings = QUICK | {"sources": 2, "max_stations": 5, "calibrate": True}
    monkeypatch.setenv("STAND_IN_TROUBLE", "NR 10000001 fails")
    result = campaign(out, "NR", **settings)
    assert "NR could not be calibrated: only 1 of its runs" in str(result.failures[1])
    assert (result.validation, result.passed) == (None, False)

    monkeypatch.delenv("STAND_IN_TROUBLE")
    result = campaign(out, "NR", **settings | {"sources": 5})
    assert (result.failures, len(simulated(out))) == ([], 6)
    assert result.validation.summaries[0]["total"]["required"]
    assert manifest(out / "NR" / "finished" / "10000001")["options"]["calibration"].endswith("NR/calibration.npz")
    assert imbalance(out.glob("NR/outdata/*/*.vel.bbp")) < 0.85 * imbalance(out.glob("NR/uncorrelated/*/*.bbp"))


def test_on_a_dask_cluster(out, no_report):
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster:
        result = campaign(out, "NR", sources=2, scheduler=cluster.scheduler_address, **QUICK)
    assert result.failures == []
    assert len(list((out / "NR" / "finished").iterdir())) == 2


def test_all_that_is_lacking_is_named_before_anything_runs(out, cli):
    (out.parent / "bbp" / "src" / "sdsu" / "bin" / "BBtoolbox.exe").unlink()
    (out.parent / "bbp" / "plot" / "gshhs_h.txt").unlink()
    with (out.parent / "bbp" / "comps" / "module.py").open("a") as module:
        module.write("\ndef rotate():\n    return np.gone_from_numpy\n")
    printed = cli("platform", "campaign", "--all", "--output", out / "my runs", status=2)
    for lack in (
        "BBtoolbox.exe is not built",
        "gshhs_h.txt",
        "numpy.gone_from_numpy",
        "' ' in",
        "'Landers'",
        "'ALUMR'",
    ):
        assert lack in printed
    assert not out.exists()


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ({"method": "sdsv"}, "Did you mean 'sdsu'"),
        ({"method": "gp"}, "cannot write a workflow for NR with method gp: the velocity model has no gp"),
        ({"seed": 1}, "does not take the option seed"),
        ({"sources": 501}, "sources must be"),
        ({"calibrate": True, "sources": 1}, "needs at least 2 sources"),
        ({"calibration": "self"}, "at least 15"),
        ({"calibrate": True, "max_stations": 3}, "its 3 stations are too few"),
        ({"calibrate": True, "sigma": 0.4}, "leave out sigma"),
    ],
)
def test_bad_settings_are_refused(out, given, error):
    with pytest.raises(SpatialCorrError, match=error):
        campaign(out, "NR", **given)
    assert not out.exists()


def test_a_folder_of_other_runs_is_left_alone(out):
    kept = write(out / "NR" / "outdata" / "10000000" / "mine.txt", "days of work")
    with pytest.raises(SpatialCorrError, match="no campaign's"):
        campaign(out, "NR", **QUICK)
    assert kept.exists()


def test_segments_that_bbp_would_run_apart_are_refused(out):
    with (out.parent / "val" / "NR" / "e_validation_config.txt").open("a") as settings:
        settings.write("p_codebase_sdsu_source = e.src, e.src\n")
    with pytest.raises(SpatialCorrError, match="each segment of NR as a job of its own"):
        campaign(out, "NR", **QUICK)


def test_seeds_and_hypocentres_are_those_of_bbp_s_cluster_scripts(tmp_path):
    def drawn(segments, number, random_hypocenter=True):
        files = drawn_sources([write(tmp_path / "e.src", SOURCE)] * segments, number, random_hypocenter)
        return [dict(line.split(" = ") for line in file.decode().splitlines()) for file in files]

    # As bbp_discovery_validation.py wrote them for this fault.
    keys = ("SEED", "HYPO_ALONG_STK", "HYPO_DOWN_DIP")
    assert [drawn(1, 0)[0][key] for key in keys] == ["1343642", "4.17", "17.77"]
    assert [drawn(1, 49)[0][key] for key in keys] == ["4975365", "-2.81", "15.73"]
    assert [drawn(1, 0, False)[0][key] for key in keys] == ["1343642", "6", "19.4"]
    first, second = drawn(2, 0)
    assert (first["SEED"], second["SEED"], second["COMMON_SEED"]) == ("1343642", "6394206", "1343642")
    assert "COMMON_SEED" not in first


def test_the_stored_record_opens():
    record = read_record(ROOT / "tests" / "releases" / "v2" / "campaign.json")
    assert (record["simulation"]["method"], record["sources"]) == ("sdsu", 2)
