"""The step's contract, on a data folder laid out as BBP lays it out."""

import re
import shutil
import sys

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrelation, SpatialCorrelationReport, SpatialCorrError, apply, restore
from bbp_spatialcorr.broadband.regression import TestSpatialCorrelation  # noqa: F401  (pytest runs it from here)

from ..helpers import STATIONS, load, snapshot
from ..runs.test_in_place import seismograms
from .runs import SOURCE, Run
from .workflows import GP, SDSU


def test_it_behaves_as_a_bbp_step_and_apply_repeats_it(bbp, tmp_path, monkeypatch):
    class Logger:
        text = ""

        def write(self, text):
            self.text += text

        def flush(self):
            pass

    monkeypatch.setattr(sys, "stdout", logger := Logger())
    monkeypatch.setattr(sys, "stderr", logger)
    before = seismograms(bbp.hybrid().tmp)
    (bbp.tmp / "100.S1-lf.bbp").write_text("low frequencies")
    assert bbp.step(sigma="0.4", vertical="False")["stage"] == "hybrid"
    lines = logger.text.splitlines()
    assert [lines[0], lines[-1]] == [f"Spatial Correlation{end}".center(80, "-") for end in ("", " Completed")]
    assert (bbp.tmp / "100.S1-lf.bbp").read_text() == "low frequencies"
    kept = bbp.out / "spatialcorr_originals"
    assert seismograms(kept) == before

    seed = re.search(r"seed (\d+)", (bbp.logs / "100.spatial_correlation_nr.log").read_text())[1]
    apply(bbp.indata / "nr.stl", kept, tmp_path / "a", seed=seed, sigma=0.4)
    apply(bbp.indata / "nr.stl", kept, tmp_path / "b", config=bbp.out / "param_files" / "spatialcorr_options.yaml")
    assert seismograms(tmp_path / "a").items() == seismograms(tmp_path / "b").items() < seismograms(bbp.tmp).items()


def test_final_files_and_their_copies(bbp):
    before = seismograms(bbp.final().out)
    bbp.step()
    assert seismograms(bbp.out) == seismograms(bbp.tmp)
    assert not seismograms(bbp.out).items() & before.items()
    restore(bbp.out)
    assert seismograms(bbp.out) == seismograms(bbp.tmp) == before


def test_the_target_follows_from_the_workflow_or_is_asked_for(bbp):
    bbp.hybrid().final()
    with pytest.raises(SpatialCorrError, match="Set the option target"):
        bbp.step()
    bbp.workflow([*GP[:-2], "SpatialCorrelation", *GP[-2:]])
    leftover = (bbp.tmp / "100.S1.bbp").read_bytes()
    with pytest.raises(SpatialCorrError, match="read the final seismograms"):
        bbp.step(target="hybrid")
    assert bbp.step()["stage"] == "final"
    assert (bbp.tmp / "100.S1.bbp").read_bytes() == leftover
    bbp.workflow([*SDSU[:2], "SpatialCorrelation", *SDSU[2:]])
    assert bbp.step()["stage"] == "hybrid"


@pytest.mark.parametrize(
    ("modules", "error"),
    [
        (["SpatialCorrelation", *SDSU], "writes the seismograms anew"),
        ([*GP[:3], "SpatialCorrelation", *GP[3:]], "stands before Match"),
        (["BBToolbox", "SpatialCorrelation", "RotD100"], "no step reads"),
        (["SpatialCorrelation", "SpatialCorrelation"], "twice"),
    ],
)
def test_a_place_where_nothing_would_read_it_is_refused(bbp, modules, error):
    bbp.hybrid().final().workflow(modules)
    with pytest.raises(SpatialCorrError, match=error):
        bbp.step(target="hybrid")
    assert error in (bbp.logs / "100.spatial_correlation_nr.log").read_text()


def test_where_the_seed_comes_from(bbp):
    bbp.hybrid()
    assert (bbp.step(seed=5)["seed"], bbp.step(None)["seed"]) == (5, 100)
    seeds = []
    for text in (
        SOURCE,
        SOURCE.lower().replace("642", "642.0"),
        SOURCE.replace("6.7", "6.8"),
        SOURCE.replace("642", "643"),
    ):
        (bbp.indata / "nr.src").write_text(text)
        seeds.append(bbp.step()["seed"])
    assert seeds[0] == seeds[1]
    assert len(set(seeds)) == 3


def test_resuming_never_perturbs_twice(bbp):
    bbp.hybrid().step(target="hybrid")
    once = seismograms(bbp.tmp)
    bbp.site_response()
    bbp.step(target="hybrid")
    assert seismograms(bbp.tmp) == once
    shutil.rmtree(bbp.tmp)  # as a cluster job does
    bbp.step(target="hybrid")
    assert seismograms(bbp.tmp) == once
    for again in (lambda: bbp.step(target="final"), lambda: apply(bbp.indata / "nr.stl", bbp.out, bbp.out / "x")):
        with pytest.raises(SpatialCorrError, match="count the variability twice"):
            again()
    redone = seismograms(bbp.hybrid(seed=1).tmp)
    bbp.step(target="hybrid")
    assert seismograms(bbp.out / "spatialcorr_originals") == redone


@pytest.mark.parametrize(("name", "flag"), [("", "corr_flag"), ("mine.dat", "corr_flag"), ("", "infcorr_flag")])
def test_sdsu_s_own_correlation_is_refused(bbp, name, flag):
    bbp.hybrid().workflow([("BBToolbox", name), "SpatialCorrelation", SDSU[2]])
    settings = bbp.indata / (name or "scattering.dat")
    settings.write_text(f"1  \\* other\n2    \\* {flag} - correlation -> [0]: not include\n")
    with pytest.raises(SpatialCorrError, match=r"line 2: corr_flag is on.*allow_double_counting"):
        bbp.step()
    bbp.step(allow_double_counting="true")
    settings.write_text(f"0    \\* {flag}\n")
    assert bbp.step()["outputs"]


def test_split_runs(bbp, tmp_path):
    bbp.hybrid().step()
    names = list(STATIONS)
    alone = []
    for sim_id, part in ((1, names[::2]), (2, names[1::2])):
        piece = Run(tmp_path, sim_id, {name: STATIONS[name] for name in part}).hybrid()
        piece.step(field_stations="$BBP_DATA_DIR/indata/100/nr.stl")
        for name in part:
            assert (piece.tmp / f"{sim_id}.{name}.bbp").read_bytes() == (bbp.tmp / f"100.{name}.bbp").read_bytes()
        piece.step(protect_onset=False)
        paths = piece.tmp / f"{sim_id}.{part[1]}.bbp", piece.out / "spatialcorr_originals" / f"{sim_id}.{part[1]}.bbp"
        alone.append(np.log(np.abs(np.divide(*(np.fft.rfft(load(path)[1]) for path in paths)))))
    assert np.abs(alone[0] - alone[1]).mean() > 0.2


def test_bad_options_raise_at_once():
    with pytest.raises(SpatialCorrError, match="Did you mean 'sigma'"):
        SpatialCorrelation("nr.stl", sim_id=1, sigam=0.5)


@pytest.mark.parametrize("discarded", [False, True])
@pytest.mark.usefixtures("blank_pictures")
def test_the_report_step(bbp, discarded):
    bbp.hybrid().step()
    wanted = np.abs(np.diff(load(bbp.tmp / "100.far.bbp")[1:3])).sum() / 2
    bbp.site_response()
    if discarded:
        shutil.rmtree(bbp.tmp)
    SpatialCorrelationReport("nr.stl", "nr.src", sim_id=100).run()
    files = snapshot(bbp.out / "validations" / "spatial_correlation")
    assert set(files) == {"report.html", "measures.csv", "maps.png", "ratios.png", "records.png"}
    header, *rows = (line.split(",") for line in files["measures.csv"].decode().splitlines())
    assert rows[-1][:2] == ["after", "far"]
    assert float(rows[-1][header.index("cav_cm_s")]) == pytest.approx(wanted, rel=1e-3)
