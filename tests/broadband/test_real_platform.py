"""The stock run_bbp.py, on a copy of the built platform in $BBP_DIR. No Green's functions are needed.

Run these with a Python that has BBP's own needs too: matplotlib, numba and pyproj.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bbp_spatialcorr import read_stations
from bbp_spatialcorr.broadband.campaign_inputs import first_stations
from bbp_spatialcorr.formats.bbp import MARK

from ..helpers import ROOT, snapshot
from .workflows import workflow_xml

pytestmark = pytest.mark.skipif(not os.environ.get("BBP_DIR"), reason="BBP_DIR is not set: no platform to test on")

# FAS takes long for each station, so it gets a list of one.
AFTER = [("CopySeismograms+hybrid", "nr.stl"), ("RotD100", "nr.stl"), ("FAS", "one.stl")]


class Platform:
    def __init__(self, root, sdsu):
        self.root, self.bbp, self.sdsu = root, root / "bbp", sdsu
        for part in Path(os.environ["BBP_DIR"]).iterdir():
            self.bbp.mkdir(exist_ok=True)
            if part.name in ("comps", "tests"):
                shutil.copytree(part, self.bbp / part.name)
            else:
                (self.bbp / part.name).symlink_to(part.resolve())
        for name in ("gf", "run"):
            (root / name).mkdir()
        shutil.copy(sdsu / "nr_v19_06_2.stl", root / "run" / "nr.stl")
        (root / "run" / "one.stl").write_bytes(first_stations(root / "run" / "nr.stl", 1))
        self.names = read_stations(root / "run" / "nr.stl").names
        (root / "plain.xml").write_text(workflow_xml(AFTER))
        self.ours("workflow", "add", root / "plain.xml", "--output", root / "ours.xml", "--seed", 1, "--report")

    def python(self, *words):
        environment = os.environ | {
            "BBP_DIR": str(self.bbp),
            "BBP_DATA_DIR": str(self.root),
            "BBP_GF_DIR": str(self.root / "gf"),
            "PYTHONPATH": f"{self.bbp}/comps:{self.bbp}/comps/PySeismoSoil:{ROOT}",
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        }
        command = [sys.executable, *map(str, words)]
        done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=self.bbp / "tests")
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        return done.stdout + done.stderr

    def ours(self, *words):
        return self.python("-m", "bbp_spatialcorr", *words)

    def lay_out(self, sim_id):
        (folder := self.root / "tmpdata" / str(sim_id)).mkdir(parents=True)
        for name in self.names:
            shutil.copyfile(self.sdsu / f"100.{name}.bbp", folder / f"{sim_id}.{name}.bbp")

    def rotd50(self, sim_id):
        paths = (self.root / "outdata" / str(sim_id) / f"{sim_id}.{name}.rd50" for name in self.names)
        return np.array([np.loadtxt(path)[:, 3] for path in paths])


@pytest.fixture(scope="module")
def platform(data, tmp_path_factory):
    made = Platform(tmp_path_factory.mktemp("b"), data / "sdsu_39")
    made.ours("platform", "uninstall")
    made.lay_out(1)
    made.python(made.bbp / "comps" / "run_bbp.py", "-x", made.root / "plain.xml", "-s", 1, "-e", "RotD100")
    return made


@pytest.mark.parametrize(("sim_id", "installed"), [(2, True), (3, False)], ids=["install", "platform run"])
def test_a_workflow_runs_and_resumes(platform, sim_id, installed):
    stock = snapshot(platform.bbp / "comps", "*.py")
    platform.lay_out(sim_id)
    start = ("-m", "bbp_spatialcorr", "platform", "run", "--")
    if installed:
        platform.ours("platform", "install")
        platform.ours("platform", "check")
        start = (platform.bbp / "comps" / "run_bbp.py",)
    common = *start, "-x", platform.root / "ours.xml", "-s", sim_id
    platform.python(*common, "-l", platform.root / "log")
    assert "Spatial Correlation Completed" in (platform.root / "log").read_text()

    correlated, outdata = platform.rotd50(sim_id), platform.root / "outdata" / str(sim_id)
    assert 0.25 < np.log(correlated / platform.rotd50(1)).std() < 0.6
    by_wcc2bbp = platform.root / "tmpdata" / str(sim_id) / f"{sim_id}.{platform.names[0]}.000"
    assert by_wcc2bbp.read_text().splitlines()[1].split()[0] == "7995"
    assert [MARK in path.read_text() for path in outdata.glob("*.acc.bbp")] == [True] * 39
    assert len(list(outdata.rglob("*.fs.col"))) == 1
    assert (outdata / "validations" / "spatial_correlation" / "report.html").exists()

    platform.python(*common, "-r", "SpatialCorrelation", "-e", "RotD100")
    np.testing.assert_array_equal(platform.rotd50(sim_id), correlated)
    platform.ours("platform", "uninstall")
    assert snapshot(platform.bbp / "comps", "*.py") == stock


def test_bbp_s_runner_passes_the_regression_test(platform):
    # BBP's own tests need Green's functions, so all but ours are taken out of the suite that its script builds.
    only_ours = """
import runpy, unittest
def flat(suite):
    return [t for each in suite for t in flat(each)] if isinstance(suite, unittest.TestSuite) else [suite]
run = unittest.TextTestRunner.run
unittest.TextTestRunner.run = lambda self, suite: run(
    self, unittest.TestSuite(t for t in flat(suite) if "SpatialCorrelation" in t.id()))
runpy.run_path("UnitTests.py", run_name="__main__")
"""
    platform.ours("platform", "install")
    assert "Ran 2 tests" in platform.python("-c", only_ours)
