"""`validate` reads every layout that we write, correlated or not."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest

from bbp_spatialcorr import (
    SpatialCorrelationReport,
    SpatialCorrError,
    SpatialCorrWarning,
    apply,
    calibrate,
    restore,
    validate,
)
from bbp_spatialcorr.models.files import format_model
from bbp_spatialcorr.validation.protocol import measure_study
from bbp_spatialcorr.validation.statistics import residuals_of

from ..broadband.runs import Run
from ..calibration.ensembles import write_ensemble
from ..helpers import STATIONS, make_run
from .studies import study_of


def measured(stations, folder, seed=0, count=3, limit=None, inputs=None, **options):
    ensemble = study_of(stations, folder, seed, options, limit, inputs)
    return ensemble, measure_study(ensemble, (1.0, 5.0), count, (), False).after


@pytest.fixture
def outdata(tmp_path):
    for sim_id in (1, 2):
        stations, _ = make_run(tmp_path / "outdata" / str(sim_id), seed=sim_id, prefix=f"{sim_id}.")
    return stations.rename(tmp_path / "stations.stl"), tmp_path / "outdata"


def test_realizations_are_perturbations_of_their_source(outdata, tmp_path):
    apply(*outdata, tmp_path / "out", seed=5, sigma=0.3, realizations=2)
    ensemble, stored = measured(outdata[0], tmp_path / "out")
    assert [(source.name, list(source.stored)) for source in ensemble.sources] == [("1", [0, 1]), ("2", [0, 1])]
    assert all(ensemble.facts.values())
    np.testing.assert_allclose(stored, measured(*outdata, 5, sigma=0.3)[1], atol=1e-3)
    np.testing.assert_allclose(measured(outdata[0], tmp_path / "out", limit=1)[1], stored[:1])
    np.testing.assert_allclose(measured(outdata[0], tmp_path / "out/2/r0001", count=2)[1], stored[1:, 1:])


def test_inputs_that_have_moved_are_given_by_a_flag(outdata, tmp_path, cli):
    apply(*outdata, tmp_path / "out", seed=5)
    wanted = measured(outdata[0], tmp_path / "out")[1]
    (tmp_path / "far" / "away").mkdir(parents=True)
    moved = outdata[1].rename(tmp_path / "far" / "away" / "runs")
    words = "validate", outdata[0], tmp_path / "out", "--output", tmp_path / "v"
    assert "--inputs" in cli(*words, status=2)
    assert f"are not in {tmp_path / 'far'}" in cli(*words, "--inputs", tmp_path / "far", status=2)
    np.testing.assert_allclose(measured(outdata[0], tmp_path / "out", inputs=moved)[1], wanted)


def test_a_split_run_is_one_source(run, tmp_path):
    for sim_id, names in ((10, ("S1", "far")), (11, ("S10", "0012"))):
        make_run(tmp_path / "od" / str(sim_id), {name: STATIONS[name] for name in names}, prefix=f"{sim_id}.")
    wanted = measured(*run, 3)[1]
    np.testing.assert_allclose(measured(run[0], tmp_path / "od", 3)[1], wanted, atol=1e-3)
    apply(run[0], tmp_path / "od", tmp_path / "out", seed=3, realizations=2)
    np.testing.assert_allclose(measured(run[0], tmp_path / "out")[1], wanted, atol=1e-3)
    apply(run[0], tmp_path / "od", in_place=True, seed=3)
    np.testing.assert_allclose(measured(run[0], tmp_path / "od")[1], wanted, atol=1e-3)


def test_runs_that_share_a_seed_fail(outdata):
    for sim_id in ("1", "2"):
        with pytest.warns(SpatialCorrWarning):
            apply(outdata[0], outdata[1] / sim_id, in_place=True, seed=1)
    result = validate(*outdata, perturbations=2)
    assert result.verdict == "fail" and "a seed of its own" in result.details().splitlines()[2]


def test_a_model_file_that_has_changed_since_is_noticed(outdata, model, tmp_path):
    (tmp_path / "m.yaml").write_bytes(format_model(model))
    apply(*outdata, tmp_path / "out", seed=5, model=tmp_path / "m.yaml")
    moved = (tmp_path / "m.yaml").rename(tmp_path / "moved.yaml")
    fact = "The model file is the one that made the runs"
    assert study_of(outdata[0], tmp_path / "out", 0, {"model": moved}).facts[fact]
    moved.write_bytes(format_model(replace(model, ranges_km=(30, 300))))
    assert not study_of(outdata[0], tmp_path / "out", 0, {"model": moved}).facts[fact]


def test_calibrated_runs_are_validated_as_they_were_written(tmp_path):
    stations, runs = write_ensemble(tmp_path / "outdata", 5)
    calibrate(stations, runs, tmp_path / "c.npz", magnitude=7, figure=False)
    options = {"calibration": tmp_path / "c.npz"}
    apply(stations, runs, tmp_path / "out", seed=2, **options)
    studies = study_of(stations, tmp_path / "out", 0, {}, 1), study_of(stations, runs, 2, options, 1)
    assert studies[0].facts["The calibration file is the one that made the runs"]
    stored, drawn = (measure_study(study, (1.0, 5.0), 2, (), False) for study in studies)
    np.testing.assert_allclose(stored.after, drawn.after, atol=1e-3)
    np.testing.assert_allclose(stored.eas_without_durations, drawn.eas_without_durations, atol=1e-3)


def test_few_runs_are_perturbed_500_times_in_all(tmp_path):
    run = make_run(tmp_path / "in", dict(list(STATIONS.items())[2:]), samples=200)
    assert validate(*run).summaries[0]["perturbations"] == 500


def test_the_magnitude_comes_from_the_source_file(outdata, tmp_path):
    (outdata[1] / "1" / "e.src").write_text("MAGNITUDE = 5\n")
    apply(*outdata, tmp_path / "out", seed=5)
    assert [measured(outdata[0], folder)[0].magnitude for folder in (outdata[1], tmp_path / "out")] == [5, 5]
    assert measured(*outdata, source="-118,34,10,4.5")[0].magnitude == 4.5


def test_correlated_records_without_originals_are_refused(run, tmp_path, cli):
    apply(*run, tmp_path / "out")
    (tmp_path / "out" / "spatialcorr_manifest.json").unlink()
    assert "already correlated" in cli("validate", run[0], tmp_path / "out", "--output", tmp_path / "v", status=2)


@pytest.fixture
def hybrid_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    runs = [Run(tmp_path, sim_id).hybrid(seed=sim_id) for sim_id in (1, 2, 3)]
    for run in runs:
        run.step(None, sigma=0.3, seed=run.sim_id)
    return runs[0].indata / "nr.stl", tmp_path / "outdata", runs


def test_correlated_runs_are_compared_at_the_stage_of_their_originals(hybrid_runs, tmp_path):
    stations, outdata, runs = hybrid_runs
    plain = measure_study(measured(stations, outdata)[0], (1.0, 5.0), 3, (), False)
    for run in runs:
        run.site_response()
    shutil.rmtree(tmp_path / "tmpdata")
    ensemble, amplified = measured(stations, outdata)
    assert all(ensemble.facts.values()) and len(ensemble.facts) == 2
    np.testing.assert_allclose(amplified, plain.after, atol=1e-4)
    assert 0.15 < residuals_of(plain)["after"].sd(0) < 0.4

    runs[0].hybrid(seed=1).site_response()  # final seismograms that never met the step
    assert not measured(stations, outdata)[0].facts["The final seismograms carry the perturbation"]


def test_restored_hybrid_runs_are_taken_before_and_after_the_workflow_is_resumed(hybrid_runs):
    stations, outdata, runs = hybrid_runs
    for run in runs:
        run.site_response()
    wanted = measured(stations, outdata)[1]
    with pytest.warns(SpatialCorrWarning):
        restore(outdata)
    ensemble, found = measured(stations, outdata)
    assert ensemble.stage == "hybrid" and all(ensemble.facts.values())
    np.testing.assert_allclose(found, wanted, atol=1e-4)

    for run in runs:
        run.site_response()
    assert measured(stations, outdata)[0].stage is None
    with pytest.raises(SpatialCorrError, match="restored"):
        SpatialCorrelationReport("nr.stl", sim_id=1).run()


@pytest.mark.usefixtures("blank_pictures")
@pytest.mark.parametrize(("stage", "motions"), [("hybrid", "hybrid before site response"), ("final", "final")])
def test_the_report_steps_table_says_which_motions_it_describes(stage, motions, tmp_path, monkeypatch):
    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    run = getattr(Run(tmp_path), stage)()
    run.step()
    SpatialCorrelationReport("nr.stl", sim_id=100).run()
    rows = list(csv.DictReader((run.out / "validations/spatial_correlation/measures.csv").read_text().splitlines()))
    assert list(rows[0])[:5] == ["state", "station", "lon", "lat", "pga_g"]
    assert {row["motions"] for row in rows} == {motions}
