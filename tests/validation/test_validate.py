"""The command and its report, from end to end."""

import csv

import numpy as np
import pytest

from bbp_spatialcorr import (
    EventRuns,
    SpatialCorrError,
    calibrate,
    load_model,
    read_validation,
    validate,
    validate_events,
)
from bbp_spatialcorr.options import make_options
from bbp_spatialcorr.validation.events import EVENTS, find_event
from bbp_spatialcorr.validation.results import Validation
from bbp_spatialcorr.validation.study import event_study

from ..calibration.ensembles import write_ensemble
from ..helpers import ROOT, make_run, scattered, snapshot

STATIONS = scattered(13, 0.25)
STATIONS["<b>&$x$"] = (-117.9, 34.1)
SHORT = {"suffixes": (".vel",), "samples": 600}


def test_an_event_at_reduced_size(tmp_path, cli):
    size = "--sources", 10
    assert "not SDSU output" in cli("validate", "--event", "chinoh", *size, "--output", tmp_path, "--residuals")
    summary = read_validation(tmp_path).summaries[0]
    page = (tmp_path / "report.html").read_text()
    assert "not SDSU output" in page
    assert page.count("data:image/png") == len(list(tmp_path.glob("*.png"))) == 10
    by_title = {entry["title"]: entry for entry in summary["measures"]}
    eas = by_title["EAS at 1 Hz"]
    assert abs(eas["before"]["correlation"][2]) < 0.15 < eas["total"]["correlation"][1] < eas["after"]["correlation"][1]
    assert eas["total"]["sd"] == pytest.approx(np.hypot(eas["before"]["sd"], eas["after"]["sd"]), rel=0.05)
    assert by_title["Arias intensity"]["median_ratio"] > by_title["PGA"]["median_ratio"]
    cli("fit", tmp_path / "CHINOH_residuals_after.csv", "--output", tmp_path / "m.yaml", "--resamples", 0)
    assert load_model(tmp_path / "m.yaml").correlation(1, 1, 10) == pytest.approx(0.30, abs=0.08)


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
    first = event_study(find_event("NR"), 1, 1, make_options()).sources[0].originals.containers()[0]
    motion = first.read(make_options()).motion("2001-SCE")
    assert 0.05 < np.abs(motion.acceleration).max() / 981 < 1
    assert not motion.values[:, :300].any()


@pytest.mark.usefixtures("blank_pictures")
def test_the_papers_field_passes_and_users_text_stays_text(tmp_path, cli):
    run = make_run(tmp_path / "<i>runs", STATIONS, **SHORT)
    printed = cli("validate", *run, "--perturbations", 120, "--output", tmp_path / "out")
    assert "Verdict: pass for the perturbation, inconclusive for the finished ensemble" in printed
    assert "at least 3 sources" in printed
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;&amp;$x$" in page
    assert "<b>" not in page and "<i>" not in page


@pytest.mark.usefixtures("blank_pictures")
def test_too_small_a_trial_is_no_pass_and_no_error(tmp_path, cli):
    run = make_run(tmp_path / "in", scattered(2), **SHORT)
    assert "Verdict: inconclusive" in cli("validate", *run, "--perturbations", 5, "--output", tmp_path / "o", status=1)


@pytest.fixture(scope="module")
def like_sdsu(tmp_path_factory):
    """Each component has a large factor of its own at high frequencies."""
    return write_ensemble(tmp_path_factory.mktemp("sdsu") / "outdata", 14)


@pytest.mark.usefixtures("blank_pictures")
def test_the_second_verdict_fails_until_the_runs_are_calibrated(like_sdsu, tmp_path, cli):
    plain = validate(*like_sdsu, perturbations=4)
    assert (plain.verdict, plain.total_verdict, plain.passed) == ("pass", "fail", True)
    assert "calibration self" in plain.details() and "calibration self" in plain.conclusion()
    assert "no magnitude is known" in plain.details()

    calibrate(*like_sdsu, tmp_path / "c.npz", target_sigma=0.55, figure=False)
    # These records are single pulses, whose duration no gain can change.
    flags = "--calibration", tmp_path / "c.npz", "--no-durations", "--perturbations", 4, "--output", tmp_path / "report"
    assert "pass for the perturbation, pass for the finished" in cli("validate", *like_sdsu, *flags)
    (summary,) = read_validation(tmp_path / "report").summaries
    assert summary["total"]["required"] and summary["total"]["verdict_before"] == "fail"
    assert {entry["target_sd"] for entry in summary["total"]["eas"]} == {0.55}
    assert [check["counts"] for check in summary["checks"] if check["name"] == "psa"] == [False]

    for verdict in ("fail", "inconclusive"):
        summary["total"]["verdict"] = verdict
        assert not Validation([summary]).passed


@pytest.mark.usefixtures("blank_pictures")
def test_several_events_share_a_report(like_sdsu, tmp_path):
    events = [EventRuns("A", *like_sdsu, title="<First>", magnitude=4.5), EventRuns("B", *like_sdsu)]
    result = validate_events(events, tmp_path, sources=3, perturbations=2, require_total=True)
    assert [summary["total"]["required"] for summary in result.summaries] == [True, True]
    assert "M 4.5" in result.summaries[0]["total"]["target"]["basis"]
    assert {"events.png", "A_total_scatter.png", "B_exceedance.png"} <= set(snapshot(tmp_path))
    assert "&lt;First&gt;" in result.report.read_text()
    assert read_validation(tmp_path / "validation.json") == result


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"target_sigma": 0}, "above zero"),
        ({"perturbations": 1}, "perturbations must be"),
        ({"magnitude": "big"}, "magnitude must be"),
        ({"sigmma": 1}, "Did you mean 'sigma'"),
        ({"recordings": "nowhere"}, "nowhere"),
    ],
)
def test_bad_settings_are_refused(run, settings, cause):
    with pytest.raises(SpatialCorrError, match=cause):
        validate(*run, **settings)


@pytest.mark.parametrize("labels", [("A", "A"), ("../A",), ()])
def test_labels_must_be_fit_for_file_names(run, labels):
    with pytest.raises(SpatialCorrError, match="label of its own"):
        validate_events([EventRuns(label, *run) for label in labels])


def test_stored_results_of_both_versions_open_and_keep_their_meaning(tmp_path):
    """Both were made as in `remake`, the older by release 0.1.0."""
    old = read_validation(ROOT / "tests/validation/validation_version1.json")
    new = read_validation(ROOT / "tests/releases/v2/validation.json")
    assert (old.verdict, old.total_verdict, old.passed) == ("inconclusive", "inconclusive", False)
    assert "EAS correlation less" in old.details() and "like the published models" in new.details()
    now = remake(tmp_path).summaries[0]
    for stored in (old.summaries[0], new.summaries[0]):
        assert set(stored) <= set(now)
        for then, today in zip(stored["measures"], now["measures"], strict=True):
            assert then["title"] == today["title"] and set(then) == set(today)
            for kind in ("before", "after", "total") if then["measure"] == "psa" else ():
                assert today[kind]["sd"] == pytest.approx(then[kind]["sd"], abs=0.01)
                # RotD50 is good to 0.2%, and a station's three original records may differ by only 5%.
                error = 0.04 if kind == "before" else 0.02
                assert today[kind]["correlation"] == pytest.approx(then[kind]["correlation"], abs=error)


def remake(folder):
    for sim_id in range(3):
        stations, _ = make_run(folder / "outdata" / str(sim_id), seed=sim_id)
    model = ROOT / "tests/releases/v1/model.yaml"
    return validate(stations, folder / "outdata", model=model, reference=model, perturbations=3, protect_onset=False)


@pytest.mark.usefixtures("blank_pictures")
def test_sdsu_output_passes(data, tmp_path, cli):
    flags = "--bayless-abrahamson", data / "model/empirical_coeff.mat", "--perturbations", 100
    cli("validate", data / "sdsu_39/nr_v19_06_2.stl", data / "sdsu_39", "--output", tmp_path, *flags)
