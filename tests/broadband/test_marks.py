"""The header mark after BBP's steps that drop it, with stand-ins that read and write the files that BBP's do."""

import shutil
import sys
import types

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply, restore
from bbp_spatialcorr.broadband.marks import carry_marks
from bbp_spatialcorr.formats.bbp import MARK

from ..helpers import STATIONS, differenced, load, snapshot, write_bbp


@pytest.fixture
def bbp(bbp, monkeypatch):
    """A run, and BBP's `module` with the stand-in steps."""
    run = bbp

    def rewrite(read, folders, scale=1.3):
        for name in STATIONS:
            velocity = scale * load(read(name))[1:]
            for folder in folders:
                write_bbp(folder / f"100.{name}.vel.bbp", velocity)
                write_bbp(folder / f"100.{name}.acc.bbp", differenced(velocity, 0.02), units="cm/s/s")

    def hybrid(name):
        return run.tmp / f"100.{name}.bbp"

    def final(name):
        return run.out / f"100.{name}.vel.bbp"

    class Step:
        def __init__(self, *arguments, sim_id, hybrid=False):
            self.arguments = arguments

    class WccSiteamp(Step):
        def run(self):
            rewrite(final if self.arguments[1] == "EXSIM" else hybrid, (run.tmp, run.out))

    class CopySeismograms(Step):
        def run(self):
            rewrite(hybrid, (run.tmp, run.out), 1.0)

    class SeismoSoil(Step):
        def run(self):
            rewrite(final, (run.out,))

    run.steps = types.ModuleType("module")
    vars(run.steps).update(WccSiteamp=WccSiteamp, CopySeismograms=CopySeismograms, SeismoSoil=SeismoSoil)
    monkeypatch.setitem(sys.modules, "module", run.steps)
    return run


def marks(folder):
    """How many marks each final file has."""
    return {path.read_text().count(MARK) for path in folder.glob("*.[va][ec][lc].bbp")}


@pytest.mark.parametrize("site", ["WccSiteamp", "SeismoSoil"])
def test_copied_final_files_are_not_correlated_again(bbp, tmp_path, site):
    bbp.hybrid().step()
    if site == "WccSiteamp":
        bbp.steps.WccSiteamp("nr.stl", "SDSU", sim_id=100).run()
    else:
        bbp.steps.CopySeismograms("nr.stl", hybrid=True, sim_id=100).run()
        bbp.steps.SeismoSoil("nr.src", "v", "SDSU", "nr.stl", sim_id=100).run()
    assert marks(bbp.out) == marks(bbp.tmp) == {1}
    np.testing.assert_allclose(
        load(bbp.out / "100.S1.vel.bbp")[1:], 1.3 * load(bbp.tmp / "100.S1.bbp")[1:], rtol=1e-5, atol=1e-9
    )
    (merged := tmp_path / "merged").mkdir()
    for path in bbp.out.glob("*.bbp"):
        shutil.copy(path, merged / path.name.replace("100.", "7."))
    with pytest.raises(SpatialCorrError, match="count the variability twice"):
        apply(bbp.indata / "nr.stl", merged, tmp_path / "again", seed=1)


def test_a_run_resumed_after_the_step_is_marked_unless_it_was_restored(bbp):
    unregistered = bbp.steps.WccSiteamp
    bbp.hybrid().step()
    bbp.steps.WccSiteamp = unregistered  # as in a new process, which does not run our step
    carry_marks(vars(bbp.steps))
    bbp.steps.WccSiteamp("nr.stl", "SDSU", sim_id=100).run()
    assert marks(bbp.out) == {1}
    with pytest.warns(SpatialCorrWarning, match="still correlated"):
        restore(bbp.out)
    bbp.steps.WccSiteamp("nr.stl", "SDSU", sim_id=100).run()
    assert marks(bbp.out) == marks(bbp.tmp) == {0}


def test_site_response_on_correlated_final_files_keeps_the_mark(bbp):
    bbp.final().step()
    bbp.steps.WccSiteamp("nr.stl", "EXSIM", sim_id=100).run()
    assert marks(bbp.out) == {1}


def test_an_uncorrelated_run_is_left_byte_for_byte(bbp):
    bbp.hybrid().steps.WccSiteamp("nr.stl", "SDSU", sim_id=100).run()
    stock = snapshot(bbp.out)
    carry_marks()
    bbp.steps.WccSiteamp("nr.stl", "SDSU", sim_id=100).run()
    assert snapshot(bbp.out) == stock
