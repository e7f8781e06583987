"""Complete runs of a built BBP with its packages: set BBP_DIR, BBP_GF_DIR and BBP_VAL_DIR.

Run these with a Python that BBP runs on (docs/workflow.md). They take about twenty minutes on one core.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, apply, campaign, restore
from bbp_spatialcorr.broadband.installation import find_bbp, platform_environment
from bbp_spatialcorr.broadband.launch import run_bbp
from bbp_spatialcorr.catalog.packages import event_package
from bbp_spatialcorr.formats.bbp import MARK
from bbp_spatialcorr.validation.events import EVENTS

from ..helpers import differenced, load, snapshot
from .test_campaign import imbalance, manifest, wait_until

pytestmark = [
    pytest.mark.skipif(
        not all(map(os.environ.get, ("BBP_DIR", "BBP_GF_DIR", "BBP_VAL_DIR"))),
        reason="BBP_DIR, BBP_GF_DIR and BBP_VAL_DIR are not all set: no platform to test on",
    ),
    pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning"),
]

LABELS = [event.label for event in EVENTS]
SMALL = {"perturbations": 2, "workers": 1}
FIRST = "10000000"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a short path, which BBP needs."""
    return tmp_path_factory.mktemp("c")


def built(answers, *flags):
    """The workflow that BBP's builder writes for these answers."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "answers").write_text("".join(f"{answer}\n" for answer in answers))
        command = [sys.executable, find_bbp() / "comps" / "run_bbp.py", "-g", "-o", "answers", "-s", "1", *flags]
        environment = platform_environment(find_bbp()) | {"BBP_DATA_DIR": scratch}
        subprocess.run(command, check=True, env=environment, cwd=scratch)
        return Path(scratch, "xml", "1.xml").read_text()


def canonical(path):
    return ElementTree.canonicalize(from_file=path, strip_text=True).split("<BBP_Module>")


def is_marked(path):
    return MARK in path.read_text()[:2000]


def run_again(root, workflow, *part):
    variables = {"BBP_DIR": str(find_bbp()), "BBP_DATA_DIR": str(root)}
    assert run_bbp(variables, ["-x", str(workflow), "-s", FIRST, *part], root / "again.log") == 0


@pytest.mark.parametrize("label", [*LABELS, None])
def test_a_template_is_bbp_s_own_workflow_with_our_steps(label, tmp_path, cli):
    if label:
        answers, words = ["y", event_package(label)["event_printname"], "sdsu"], [f"validation_{label}"]
    else:
        source = shutil.copy(event_package("NR").sources("sdsu")[0], tmp_path)
        stations = shutil.copy(event_package("NR").station_list(), tmp_path)
        answers = ["n", "LABasin500", "sdsu", "2", source, "y", "2", stations, "y", "gp", "y", "y"]
        words = ["scenario_SDSU", "--source", source, "--stations", stations]
    (tmp_path / "theirs.xml").write_text(built(answers, *([] if label else ["--expert"])))
    cli("workflow", "add", tmp_path / "theirs.xml", "--in-place", "--report")
    cli("workflow", "template", *words, "--output", tmp_path / "ours.xml")
    assert canonical(tmp_path / "ours.xml") == canonical(tmp_path / "theirs.xml")


@pytest.fixture(scope="module")
def northridge(folder):
    result = campaign(folder / "nr", "NR", sources=1, max_stations=3, **SMALL)
    assert result.failures == []
    return folder / "nr" / "NR"


def test_northridge_runs_through_goodness_of_fit_to_the_index(northridge):
    run = northridge / "outdata" / FIRST
    index = (run / f"index-{FIRST}.html").read_text()
    assert list(run.glob(f"gof-NR-{FIRST}_*-rd50.png"))  # which BBP 22.4's index fails to link
    for plot in (f"gof-map-NR-{FIRST}-rotd50.png", f"gof-NR-{FIRST}_r0-120-fas.png"):
        assert plot in index
        assert (run / plot).exists()
    (bias,) = run.glob(f"NR-{FIRST}_*-rotd50.bias")
    assert 0.01 < np.abs(np.loadtxt(bias)[:, 1]).max() < 3
    assert (run / "validations" / "spatial_correlation" / "report.html").exists()
    assert [is_marked(path) for path in run.glob("*.bbp")] == [True] * 6


def test_merged_final_files_are_not_correlated_again(northridge, tmp_path):
    for path in (northridge / "outdata" / FIRST).glob("*.bbp"):
        shutil.copy(path, tmp_path / path.name.replace(FIRST, "7"))
    with pytest.raises(SpatialCorrError, match="count the variability twice"):
        apply(next((northridge / "inputs").glob("*.stl")), tmp_path, tmp_path / "again", seed=1)


def test_the_mark_follows_a_resumed_run(northridge, folder):
    root = Path(shutil.copytree(northridge, folder / "resumed", symlinks=True))
    run, package = root / "outdata" / FIRST, event_package("NR")
    stations, source = next((root / "inputs").glob("*.stl")), package.sources("sdsu")[0]
    answers = ["n", "LABasin500", "sdsu", "2", source, "y", "2", stations, "y", "seismosoil", "n", "n"]
    (root / "soil.xml").write_text(built(answers, "--expert"))
    run_again(root, root / "soil.xml", "-r", "CopySeismograms", "-e", "RotD100")
    assert [is_marked(path) for path in run.glob("*.bbp")] == [True] * 6
    restore(run)
    run_again(root, root / "workflows" / f"{FIRST}.xml", "-r", "WccSiteamp", "-e", "WccSiteamp")
    assert [is_marked(path) for path in run.glob("*.bbp")] == [False] * 6


@pytest.mark.parametrize("method", ["gp", "exsim"])
def test_final_seismograms_after_other_methods(folder, method):
    result = campaign(folder / method, "CHINOH", method=method, sources=1, max_stations=2, plots=False, **SMALL)
    assert result.failures == []
    root = folder / method / "CHINOH"
    run = root / "outdata" / FIRST
    assert manifest(run)["stage"] == "final"
    paths = sorted(run.glob("*.vel.bbp"))
    assert len(paths) == 2
    for path in paths:
        after, before = load(path), load(root / "uncorrelated" / FIRST / path.name)
        assert np.std(after[1, : before.shape[1]] - before[1]) > 0.1 * np.std(before[1])
        acceleration = load(str(path).replace(".vel.", ".acc."))[1:]
        wanted = differenced(after[1:], np.ptp(after[0]) / (after.shape[1] - 1))
        assert np.abs(acceleration - wanted).max() < 1e-3 * np.abs(wanted).max()
        # BBP's response spectrum, at its shortest period, is near the peak of the correlated record.
        peak_g = np.loadtxt(str(path).replace(".vel.bbp", ".rd50"))[0, 1:3]
        np.testing.assert_allclose(np.sort(peak_g), np.sort(np.abs(acceleration[:2]).max(axis=1)) / 981, rtol=0.1)


def test_all_seven_events_killed_and_resumed(folder):
    output = folder / "all"
    words = ["platform", "campaign", "--all", "--sources", "2", "--max-stations", "2", "--no-plots", "--workers", "1"]
    process = subprocess.Popen([sys.executable, "-m", "bbp_spatialcorr", *words, "--output", output])
    log = output / LABELS[0] / "logs" / "10000001" / "run_bbp.log"
    try:
        wait_until(lambda: process.poll() is not None or (log.exists() and "BBToolBox" in log.read_text()), 1800)
    finally:
        process.send_signal(signal.SIGKILL)
        process.wait()
    simulated = snapshot(output / LABELS[0] / "uncorrelated")
    assert sum(name.endswith(".bbp") for name in simulated) == 2

    result = campaign(output, sources=2, max_stations=2, plots=False, **SMALL)
    assert result.failures == []
    assert simulated.items() < snapshot(output / LABELS[0] / "uncorrelated").items()
    starts = [path.read_text().count("GP Rupture Generator") for path in sorted(output.glob("*/logs/*/run_bbp.log"))]
    assert sorted(starts) == [1] * 13 + [2]
    assert len({manifest(run)["seed"] for run in output.glob("*/finished/*")}) == 14
    assert [summary["label"] for summary in result.validation.summaries] == LABELS


def test_calibrated_runs(folder):
    settings = {"sources": 5, "max_stations": 5, "plots": False, "calibrate": True}
    result = campaign(folder / "calibrated", "CHINOH", **settings, **SMALL)
    assert result.failures == []
    assert result.validation.summaries[0]["total"]["required"]
    root = folder / "calibrated" / "CHINOH"
    assert imbalance(root.glob("outdata/*/*.vel.bbp")) < 0.85 * imbalance(root.glob("uncorrelated/*/*.bbp"))


def test_an_sdsu_run_calibrates_itself_with_its_vertical_up_to_bbp_s_index(folder):
    options = {"max_stations": 20, "calibration": "self", "vertical": True}
    assert campaign(folder / "self", "NR", sources=1, **SMALL, **options).failures == []
    run = folder / "self" / "NR" / "outdata" / FIRST
    assert (run / "validations" / "spatial_correlation" / "trend.png").exists()
    assert "spatial_correlation/report.html" in (run / f"index-{FIRST}.html").read_text()
    spreads = []
    for records in (run / "spatialcorr_originals", folder / "self" / "NR" / "tmpdata" / FIRST):
        names = sorted(path.name for path in (run / "spatialcorr_originals").glob("*.bbp"))
        levels = np.log([np.diff(load(records / name)[1:]).std(axis=1) for name in names])
        spreads.append((levels[:, 2] - levels[:, :2].mean(axis=1)).std())
    print("sd of ln(vertical / horizontal), before and after:", spreads)
    assert spreads[1] < 0.6 < spreads[0]
    for name in names:
        before, after = (load(each / name)[1:].cumsum(axis=1) for each in (run / "spatialcorr_originals", records))
        assert np.abs(after - before)[:, -1].max() < 0.05 * np.abs(after).max()


def test_a_graves_pitarka_run_calibrates_itself_after_site_response(folder):
    options = {"max_stations": 15, "plots": False, "calibration": "self"}
    assert campaign(folder / "gpself", "NR", method="gp", sources=1, **SMALL, **options).failures == []
    learned = manifest(folder / "gpself" / "NR" / "outdata" / FIRST)["calibration"]
    print("slope on ln Vs30 at 1, 2 and 5 Hz:", [learned["trend_ln_vs30"][at] for at in (9, 10, 13)])
    assert learned["site_response"] is True and -1 < learned["trend_ln_vs30"][9] < -0.1


def test_a_campaign_on_self_is_killed_and_resumed(folder):
    words = ["platform", "campaign", "--event", "NR", "--sources", "3", "--max-stations", "15", "--no-plots"]
    words += ["--calibration", "self", "--perturbations", "2", "--workers", "1", "--output", str(folder / "three")]
    command, top = [sys.executable, "-m", "bbp_spatialcorr", *words], folder / "three" / "NR"
    with subprocess.Popen(command, start_new_session=True) as first:
        wait_until(lambda: (top / "uncorrelated" / FIRST).exists(), 1200)
        os.killpg(first.pid, signal.SIGKILL)
    simulated = snapshot(top / "uncorrelated" / FIRST)
    assert subprocess.run(command).returncode in (0, 1)  # three sources may be too few for a verdict
    assert snapshot(top / "uncorrelated" / FIRST) == simulated
    assert [manifest(run)["calibration"]["name"] for run in (top / "outdata").iterdir()] == ["self"] * 3
