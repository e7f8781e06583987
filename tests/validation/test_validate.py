import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrelation, apply, load_model
from bbp_spatialcorr.models.files import format_model
from bbp_spatialcorr.options import make_options
from bbp_spatialcorr.services.sites import as_stations
from bbp_spatialcorr.validation.ensembles import event_ensemble
from bbp_spatialcorr.validation.events import EVENTS, find_event
from bbp_spatialcorr.validation.protocol import measure_ensemble
from bbp_spatialcorr.validation.statistics import Residuals, binned_correlation, residuals_of
from bbp_spatialcorr.validation.stored import stored_ensemble

from ..broadband.test_step import Run
from ..helpers import haversine_km, make_run, scattered, snapshot

STATIONS = scattered(13, 0.25)
STATIONS["<b>&$x$"] = (-117.9, 34.1)
SHORT = {"suffixes": (".vel",), "samples": 1000}


def results(folder):
    content = json.loads((folder / "validation.json").read_text())
    return {check["title"]: check["result"] for check in content["summaries"][0]["checks"]}, content["summaries"][0]


def test_an_event_at_reduced_size(tmp_path, cli):
    assert "not SDSU output" in cli(
        "validate", "--event", "chinoh", "--sources", 10, "--output", tmp_path, "--residuals"
    )
    _, summary = results(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "not SDSU output" in page
    assert page.count("data:image/png") == len(list(tmp_path.glob("*.png"))) == 9
    by_title = {entry["title"]: entry for entry in summary["measures"]}
    eas = by_title["EAS at 1 Hz"]
    assert abs(eas["before"]["correlation"][2]) < 0.15 < eas["total"]["correlation"][1] < eas["after"]["correlation"][1]
    assert eas["total"]["sd"] == pytest.approx(np.hypot(eas["before"]["sd"], eas["after"]["sd"]), rel=0.05)
    assert by_title["Arias intensity"]["median_ratio"] > by_title["PGA"]["median_ratio"]
    cli("fit", tmp_path / "CHINOH_residuals_after.csv", "--output", tmp_path / "m.yaml", "--resamples", 0)
    assert load_model(tmp_path / "m.yaml").correlation(1, 1, 10) == pytest.approx(0.30, abs=0.08)


@pytest.mark.parametrize("wrong", [None, "uncorrelated", "ranges", "sigma"])
def test_the_check_passes_the_right_field_and_no_other(wrong, model, tmp_path, cli):
    changed = {
        "uncorrelated": replace(model, ranges_km=(), matrices=model.matrices[:0], nugget=model.same_station),
        "ranges": replace(model, ranges_km=(30, 300)),
    }
    (tmp_path / "m.yaml").write_bytes(format_model(changed.get(wrong, model)))
    run = make_run(tmp_path / "<i>runs", STATIONS, **SHORT)
    flags = (
        "--model",
        tmp_path / "m.yaml",
        "--sigma",
        0 if wrong == "sigma" else 0.5,
        "--perturbations",
        250,
        "--reference",
        "wang2021",
    )
    cli("validate", *run, *flags, "--output", tmp_path / "out", status=1 if wrong else 0)
    assert results(tmp_path / "out")[0]["EAS correlation less wang2021"] == ("fail" if wrong else "pass")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;&amp;$x$" in page
    assert "<b>" not in page and "<i>" not in page


def test_too_small_a_sample_is_no_pass(tmp_path, cli):
    run = make_run(tmp_path / "in", STATIONS, **SHORT)
    assert "Verdict: inconclusive" in cli("validate", *run, "--perturbations", 5, "--output", tmp_path / "o", status=1)


def test_stations_too_far_apart_to_tell_are_no_pass(tmp_path, cli):
    clusters = {f"s{n}": (-118 + 0.8 * (n % 2), 34 + n / 1000) for n in range(8)}
    run = make_run(tmp_path / "in", clusters, **SHORT)
    assert "would pass too" in cli("validate", *run, "--perturbations", 100, "--output", tmp_path / "o", status=1)


def test_correlated_runs_are_compared_at_the_stage_of_their_originals(tmp_path, monkeypatch):
    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    runs = [Run(tmp_path, sim_id).hybrid(seed=sim_id) for sim_id in (1, 2, 3)]
    stations = as_stations(runs[0].indata / "nr.stl")

    def measured():
        ensemble = stored_ensemble(stations, tmp_path / "outdata", 0, {})
        return ensemble.facts, measure_ensemble(ensemble, (1.0, 5.0), 2)

    for run in runs:
        SpatialCorrelation("nr.stl", sim_id=run.sim_id, sigma=0.3).run()
    plain = measured()[1]
    for run in runs:
        run.site_response()
    shutil.rmtree(tmp_path / "tmpdata")
    facts, amplified = measured()
    assert all(facts.values()) and len(facts) == 2
    np.testing.assert_allclose(amplified.after, plain.after, atol=1e-4)
    assert 0.15 < residuals_of(plain)["after"].sd(0) < 0.4

    runs[0].hybrid(seed=1).site_response()  # final seismograms that never met the step
    assert not measured()[0]["The final seismograms carry the perturbation"]


def test_correlated_records_without_originals_are_refused(run, tmp_path, cli):
    apply(*run, tmp_path / "out")
    (tmp_path / "out" / "spatialcorr_manifest.json").unlink()
    assert "already correlated" in cli("validate", run[0], tmp_path / "out", "--output", tmp_path / "v", status=2)


def test_standard_errors_match_the_scatter_of_repeats():
    h = haversine_km(*np.transpose(list(scattered(15, 0.1).values())))
    root, rng = np.linalg.cholesky(np.exp(-h / 8)), np.random.default_rng(0)
    repeats = [
        binned_correlation(Residuals((rng.standard_normal((200, 15)) @ root.T)[..., None], 200), 0, h)
        for _ in range(200)
    ]
    means, errors = np.array(repeats)[:, :, 2].T
    assert means.mean() == pytest.approx(np.exp(-h / 8)[(h >= 5) & (h < 10)].mean(), abs=0.01)
    assert errors.mean() == pytest.approx(means.std(), rel=0.2)


def test_measure_writes_residuals_across_simulations(tmp_path, cli):
    for sim_id in range(4):
        stations, _ = make_run(tmp_path / "outdata" / str(sim_id), seed=sim_id)
    rows = list(csv.DictReader(cli("measure", stations, tmp_path / "outdata", "--residuals").splitlines()))
    values = np.reshape([float(row["5"]) for row in rows], (4, 4))
    np.testing.assert_allclose([values.mean(axis=0), values.mean(axis=1)], 0, atol=1e-5)
    assert values.std() > 0.05


def test_the_seven_layouts(data):
    table = np.loadtxt(
        data / "ngawest2_psa_residuals/data_ngawest2_T001.csv", delimiter=",", skiprows=1, usecols=(1, 4, 5)
    )
    assert [len(event.stations) for event in EVENTS] == [40, 40, 39, 40, 40, 40, 40]
    for label, eqid in (("Landers", 125), ("WHITTIER", 113), ("CHINOH", 1002), ("ALUMR", 1001)):
        stations = find_event(label).stations
        assert set(zip(stations.lons, stations.lats, strict=True)) <= set(map(tuple, table[table[:, 0] == eqid, 1:]))
    assert "stand-in" in find_event("NORTHPS").layout


def test_the_generator_gives_plausible_peaks():
    motion = event_ensemble(find_event("NR"), 1, 1, make_options()).sources[0].motions["2001-SCE"]()
    assert 0.05 < np.abs(motion.acceleration).max() / 981 < 1
    assert not motion.values[:, :300].any()


def test_sdsu_output_passes(data, tmp_path, cli):
    curves = "--bayless-abrahamson", data / "model/empirical_coeff.mat"
    cli("validate", data / "sdsu_39/nr_v19_06_2.stl", data / "sdsu_39", "--output", tmp_path, *curves)
    assert results(tmp_path)[1]["perturbations"] == 500


def test_the_demo_is_apply(tmp_path, cli):
    cli("demo", "--output", tmp_path)
    apply(tmp_path / "stations.stl", tmp_path / "before", tmp_path / "again", seed=1)
    assert snapshot(tmp_path / "again") == snapshot(tmp_path / "after")
    assert len(snapshot(tmp_path / "after", "*.bbp")) == 40
    assert (tmp_path / "before_after.png").stat().st_size > 10_000
