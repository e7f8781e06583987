"""Sequences of commands that once went wrong without a word."""

import json
import os
import shutil
import warnings
from unittest.mock import Mock

import numpy as np
import obspy
import pytest

from bbp_spatialcorr import (
    Ensemble,
    SpatialCorrError,
    SpatialCorrWarning,
    apply,
    calibrate,
    correlate_stream,
    inspect,
    measure,
    restore,
    validate,
)
from bbp_spatialcorr.correlating import traversal
from bbp_spatialcorr.execution import limits, parallel
from bbp_spatialcorr.options import make_options

from ..broadband.runs import Run
from ..calibration.ensembles import write_ensemble
from ..helpers import ROOT, STATIONS, load, make_run, snapshot, write_bbp, write_stations
from ..runs.test_in_place import amplify_in_place

pytestmark = pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return write_ensemble(tmp_path_factory.mktemp("runs") / "outdata", 6)


@pytest.fixture(scope="module")
def calibrated(runs):
    """Options for `apply`."""
    return {"calibration": calibrate(*runs, runs[1].parent / "c.npz", magnitude=6.5, figure=False).files[0], "seed": 1}


@pytest.fixture
def one(runs, tmp_path):
    return shutil.copytree(runs[1] / "1000", tmp_path / "run")


def warned(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [str(each.message) for each in caught if each.category is SpatialCorrWarning]


def scale(path, factor):
    write_bbp(path, factor * load(path)[1:])


def test_hybrid_originals_outlive_a_second_correlation_of_the_final_files(tmp_path, monkeypatch):
    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    bbp = Run(tmp_path).hybrid()
    originals = set(snapshot(bbp.tmp, "*.bbp").values())
    bbp.step(target="hybrid")
    bbp.site_response()
    shutil.rmtree(bbp.tmp)
    with pytest.warns(SpatialCorrWarning, match="4 earlier originals.*spatialcorr_superseded"):
        apply(bbp.indata / "nr.stl", bbp.out, in_place=True, allow_double_counting=True)
    assert originals <= set(snapshot(bbp.out).values())
    restore(bbp.out)
    assert originals <= set(snapshot(bbp.out).values())


def test_originals_outlive_a_second_correlation_of_files_with_their_names(run):
    originals = set(snapshot(run[1]).values())
    apply(*run, in_place=True)
    amplify_in_place(run[1])
    apply(*run, in_place=True, allow_double_counting=True)
    assert originals <= set(snapshot(run[1]).values())


@pytest.mark.parametrize("noted", [True, False])
def test_calibrated_outputs_are_made_again_after_another_record_was_mended(runs, calibrated, one, tmp_path, noted):
    record, sound = one / "1000.s3.vel.bbp", (one / "1000.s3.vel.bbp").read_bytes()
    scale(record, 3)
    manifest = apply(runs[0], one, tmp_path / "again", **calibrated).manifests[0]
    if not noted:  # as release 0.2 left it
        manifest.write_text(manifest.read_text().replace('"correction"', '"other"'))
    first = {path: path.stat().st_ino for path in (tmp_path / "again").glob("*.bbp")}
    apply(runs[0], one, tmp_path / "again", **calibrated)
    assert first == {path: path.stat().st_ino for path in first}

    record.write_bytes(sound)
    with pytest.raises(SpatialCorrError, match=r"s3.vel.bbp: already exists"):
        apply(runs[0], one, tmp_path / "again", **calibrated)
    (tmp_path / "again" / record.name).unlink()
    apply(runs[0], one, tmp_path / "again", **calibrated)
    apply(runs[0], one, tmp_path / "fresh", **calibrated)
    assert snapshot(tmp_path / "again") == snapshot(tmp_path / "fresh")


@pytest.mark.parametrize("in_place", [False, True])
def test_calibrated_pieces_are_made_again_when_a_further_piece_has_come(runs, calibrated, one, tmp_path, in_place):
    def give(top, piece, rows):
        (top / piece).mkdir(parents=True)
        for path in sorted(one.iterdir())[rows]:
            shutil.copy(path, top / piece)

    def job(top):
        apply(runs[0], top, None if in_place else f"{top}.out", in_place=in_place, skip_missing=True, **calibrated)
        return snapshot(top if in_place else top.with_suffix(".out"), "[0-9]/*.bbp")

    for top in (tmp_path / "again", tmp_path / "fresh"):
        give(top, "1", slice(3))
        give(top, "2", slice(3, 5))
        if top.name == "again":
            job(top)
        give(top, "3", slice(5, None))
    assert job(tmp_path / "again") == job(tmp_path / "fresh") != {}


def test_warnings_come_again_when_a_job_is_resumed_or_repeated(runs, calibrated, one, tmp_path, monkeypatch):
    for path in one.iterdir():
        write_bbp(path, 30 * load(path)[1:, ::2], dt=0.04)
    wanted = warned(lambda: apply(runs[0], one, tmp_path / "undisturbed", **calibrated))
    assert any("do not look like" in text for text in wanted) and any("Nyquist" in text for text in wanted)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("bbp_spatialcorr.output.writing._put_in_place", Mock(side_effect=KeyboardInterrupt))
        apply(runs[0], one, tmp_path / "out", **calibrated)
    for _ in range(2):
        assert sorted(warned(lambda: apply(runs[0], one, tmp_path / "out", **calibrated))) == sorted(wanted)


def test_work_that_the_last_release_left_half_done_is_resumed(tmp_path, monkeypatch):
    job = shutil.copytree(ROOT / "tests/releases/v2/half_done", tmp_path / "job")
    (job / "out" / "work").rename(job / "out" / ".spatialcorr_work")
    done = {path.name: path.read_bytes() for path in (job / "out").rglob("*.bbp")}
    rendered, carry_out = [], traversal._carry_out
    monkeypatch.setattr(traversal, "_carry_out", lambda batch: rendered.extend(batch.works) or carry_out(batch))
    result = apply(job / "stations.stl", job / "in", job / "out")
    assert len(done) == len(rendered) == 2 and len(result.files) == 4
    assert done.items() < snapshot(job / "out").items()


def test_folders_that_are_joined_on_no_evidence_are_named_with_the_way_to_choose(tmp_path):
    for number, name in enumerate(STATIONS):
        make_run(tmp_path / "outdata" / str(number), {name: STATIONS[name]}, prefix=f"{number}.")
    given = write_stations(tmp_path / "all.stl"), tmp_path / "outdata"
    for action in (lambda: measure(*given, measures="pga"), lambda: Ensemble.read(*given)):
        (text,) = warned(action)
        assert "taken as pieces of one simulation" in text and 'layout="separate"' in text
    assert "Assumed" in str(inspect(*given))
    assert warned(lambda: measure(*given, measures="pga", layout="split")) == []
    assert len(measure(*given, measures="pga", layout="separate", skip_missing=True).events) == 4


def test_one_seed_in_a_loop_is_warned_of_but_not_the_same_simulation_again(runs):
    first, second = (obspy.read(runs[1] / run / "*.bbp") for run in ("1000", "1001"))
    assert warned(lambda: correlate_stream(first, runs[0], seed=1)) == []
    assert warned(lambda: correlate_stream(first.copy(), runs[0], seed=1, sigma=0.3)) == []
    assert warned(lambda: correlate_stream(second, runs[0], seed=2)) == []
    assert warned(lambda: correlate_stream(second, runs[0], seed=1, realization=1)) == []
    for again in (
        lambda: correlate_stream(second, runs[0], seed=1),
        lambda: Ensemble.from_streams(first, runs[0]).correlated(seed=1),
    ):
        (text,) = warned(again)
        assert "same field" in text and "one Ensemble" in text
    assert warned(lambda: Ensemble.from_streams([first, second], runs[0]).correlated(seed=1)) == []
    (text,) = warned(lambda: Ensemble.read(runs[0], runs[1] / "1002").correlated(seed=9))
    assert "Give the folder above" in text


def test_a_piece_with_a_seed_of_its_own_is_warned_of(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    full = write_stations(tmp_path / "full.stl")
    bbp = Run(tmp_path, stations={"far": STATIONS["far"]}).hybrid()
    (text,) = warned(lambda: apply(bbp.indata / "nr.stl", bbp.tmp, tmp_path / "out", field_stations=full))
    assert "other pieces get different fields" in text
    bbp.step(target="hybrid", field_stations=full)
    assert "different fields" not in capsys.readouterr().out
    bbp.step(None, target="hybrid", field_stations=full)
    assert "different fields" in capsys.readouterr().out


def test_units_reach_traces_under_a_calibration(runs, calibrated, one, tmp_path):
    stream = obspy.read(one / "*.bbp")
    wanted = correlate_stream(stream, runs[0], **calibrated)
    (folder := tmp_path / "sac").mkdir()
    for trace in stream:
        trace.data /= 100
        trace.write(str(folder / f"{trace.id.strip('.')}.sac"), format="SAC")
    apply(runs[0], folder, tmp_path / "out", units="m/s", **calibrated)
    in_memory = correlate_stream(obspy.read(folder / "*"), runs[0], units="m/s", **calibrated)
    for found in (obspy.read(tmp_path / "out" / "*.sac"), in_memory):
        for ours, theirs in zip(found.sort(), wanted.sort(), strict=True):
            np.testing.assert_allclose(100 * ours.data, theirs.data, atol=1e-4 * np.abs(theirs.data).max())


def test_no_more_workers_start_than_there_are_tasks_or_than_fit(monkeypatch):
    started, processes = [], parallel._processes
    monkeypatch.setattr(parallel, "_processes", lambda count: started.append(count) or processes(1))
    monkeypatch.setattr(parallel, "shared_memory_limit", lambda: 4e9)
    for tasks, task_bytes in ((1, 0), (2, 0), (50, 850e6)):
        with parallel.mapped(abs, range(tasks), make_options(workers=16), 1000, task_bytes) as outcomes:
            assert list(outcomes) == list(range(tasks))
    assert started == [2, 3]


def test_a_batch_system_s_limit_above_the_job_s_own_group_is_heeded(tmp_path, monkeypatch):
    (tmp_path / "slurm" / "job" / "step").mkdir(parents=True)
    (tmp_path / "slurm" / "job" / "step" / "memory.max").write_text("max\n")
    (tmp_path / "slurm" / "job" / "memory.max").write_text("123456789\n")
    (tmp_path / "cgroup").write_text("0::/slurm/job/step\n")
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "_CGROUP_LIMITS", (f"{tmp_path}{{}}/memory.max",))
    assert limits.shared_memory_limit() == 123456789


@pytest.mark.usefixtures("blank_pictures")
def test_a_new_report_leaves_none_of_the_old_one_s_files_and_all_of_the_user_s(runs, tmp_path):
    validate(*runs, tmp_path, perturbations=2, residuals=True)
    (tmp_path / "runs_mine.png").touch()
    before = set(os.listdir(tmp_path))
    validate(*runs, tmp_path, perturbations=2, sources=1, overwrite=True)
    gone = before - set(os.listdir(tmp_path))
    assert {"runs_total_scatter.png", "runs_residuals_after.csv"} <= gone and "runs_mine.png" not in gone
    assert json.loads((tmp_path / "validation.json").read_text())["summaries"][0]["sources"] == 1
