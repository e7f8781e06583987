"""PSA, peaks, CAV, Arias intensity and durations beside the published models, mostly on known Gaussian values."""

import csv
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from bbp_spatialcorr import Ensemble, calibrate, load_model, read_validation, report
from bbp_spatialcorr.calibration.target import widened_sd
from bbp_spatialcorr.formats.documents import without_nan
from bbp_spatialcorr.formats.stations import Stations
from bbp_spatialcorr.models import ngawest2
from bbp_spatialcorr.options import Options
from bbp_spatialcorr.validation.events import find_event
from bbp_spatialcorr.validation.intensity_figure import can_be_drawn, intensity_figure
from bbp_spatialcorr.validation.intensity_measures import SHOWN, compare_ensemble, compare_run
from bbp_spatialcorr.validation.protocol import LnMeasures, measure_study
from bbp_spatialcorr.validation.results import intensity_lines
from bbp_spatialcorr.validation.statistics import residuals_of
from bbp_spatialcorr.validation.stored import stored_study
from bbp_spatialcorr.validation.study import event_study
from bbp_spatialcorr.validation.target import target_of
from bbp_spatialcorr.validation.total import summarize_total

from ..helpers import ROOT, haversine_km, scattered, velocity

pytestmark = pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")

STUDY = event_study(find_event("NR"), 1, 1, Options())
STUDY = replace(STUDY, metadata=STUDY.sources[0].originals.metadata)
TARGET = target_of(STUDY)
KEYS = list(SHOWN.values())
# PGA, PSA at 0.2 and 1 s, PGV, CAV, Arias intensity, D5-75 and D5-95, as published for M 6 and above.
SD = np.array([0.502, 0.552, 0.628, 0.519, 0.394, 0.809, 0.41, 0.35])
WITH_D5_75 = np.array([-0.442, -0.409, -0.213, -0.259, 0.077, -0.19, 1, 0.843])
PGA_CORRELATION = partial(load_model("loth_baker2013").correlation, 0.01, 0.01, nugget=False)


def within_event(stations, count, correlation=PGA_CORRELATION):
    """(count, station, key), with the published sd and correlation with D5-75."""
    matrix = correlation(haversine_km(stations.lons, stations.lats))
    np.fill_diagonal(matrix, 1)
    unit = np.linalg.cholesky(matrix) @ np.random.default_rng(0).standard_normal((count, len(stations), len(KEYS)))
    return SD * (WITH_D5_75 * unit[..., 6:7] + np.sqrt(1 - WITH_D5_75**2) * unit)


def ensemble(sources, scale=1.0):
    """With large station means and event terms, which must not matter. Before, it scatters twice as widely."""
    rng = np.random.default_rng(1)
    values = scale * within_event(STUDY.stations, sources) + rng.standard_normal((39, 8))
    values += rng.standard_normal((sources, 1, 8))
    return replace(STUDY, sources=STUDY.sources * sources), LnMeasures(KEYS, 2 * values, *[values[:, None]] * 2)


def column(comparison, state, part):
    return np.array([entry[state][part] for entry in comparison["measures"]])


def test_an_ensemble_gives_the_known_answer():
    found = compare_ensemble(*ensemble(300), TARGET)
    assert column(found, "published", "sd") == pytest.approx(SD)
    # Over 300 sources the standard errors are 1% in the sd, and 0.015 in either correlation.
    assert column(found, "finished", "sd") == pytest.approx(SD, rel=0.03)
    assert column(found, "before", "sd") == pytest.approx(2 * SD, rel=0.03)
    assert column(found, "finished", "with_d5_75") == pytest.approx(WITH_D5_75, abs=0.045)
    correlation = column(found, "finished", "correlation")
    assert correlation[:, 2] == pytest.approx(float(PGA_CORRELATION(7.5)), abs=0.045)
    assert np.isfinite(correlation[0]).tolist() == [False, True, True, True, True, False]  # four pairs, and the sill
    pga, *_, d5_95 = (line.split() for line in intensity_lines(found)[2:10])
    assert pga[3::3] == ["0.50", "0.43", "-0.44"] and d5_95[4::3] == ["0.35", "-", "0.84"]


def test_pgv_against_its_table(data):
    with (data / "model" / "ngawest2_sigma.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["measure"] == "PGV")
    for magnitude in (4.5, 5.5, 6, 7):
        assert ngawest2.pgv_phi(magnitude) == float(row[f"phi_m{magnitude}"])


@pytest.mark.parametrize(
    ("scale", "aim", "wanted"),
    [
        ((1, 1), {}, ["pass", "pass"]),
        ((1.27, 1), {}, ["fail", "pass"]),
        ((1, 0.5), {}, ["pass", "fail"]),
        ((1, 1), {"duration_sigma": 0.6}, ["pass", "fail"]),
        ((1, 0.6 / 0.41), {"duration_sigma": 0.6}, ["pass", "pass"]),
        ((1, 0.5), {"duration_sigma": 0}, ["pass", None]),
        ((1.27, 0.5), {"sigma": 0.7}, [None, "fail"]),
        ((1.27, 0.5), {"with_durations": False}, []),
    ],
)
def test_cav_arias_intensity_and_durations_are_judged_only_where_durations_are_drawn(scale, aim, wanted):
    scales = np.repeat([1, *scale], [4, 2, 2])
    checks = summarize_total(*ensemble(30, scales), replace(TARGET, **{"with_durations": True} | aim))["checks"]
    assert [check["result"] for check in checks[1:3]] == ["pass", "pass"]
    assert [check["result"] if check["counts"] else None for check in checks[3:]] == wanted


def test_the_answer_names_the_measure_that_fails():
    stored = read_validation(ROOT / "tests/releases/v4/validation.json")
    total = stored.summaries[0]["total"]
    total["verdict"], total["checks"][3] = "fail", total["checks"][3] | {"result": "fail", "worst": 0.27}
    assert "No. Its CAV scatters 1.27 times as widely as theirs." in stored.details()


def one_run(stations, values):
    return compare_run(replace(STUDY, stations=stations), LnMeasures(KEYS, values, *[values[:, None]] * 2), TARGET)


def listed(count, span_deg):
    places = scattered(count, span_deg)
    return Stations(*np.transpose(list(places.values())), tuple(places), "a list")


def test_one_run_is_taken_about_its_trend():
    stations = replace(listed(600, 2), vs30_m_s=np.random.default_rng(2).uniform(200, 900, 600))
    values = within_event(stations, 1, lambda km: 0.6 * np.exp(-km / 15))
    ln_r = np.log(STUDY.metadata.rupture.distances_km(stations.lons, stations.lats))[:, None]
    found = one_run(stations, values + 3 - 1.2 * ln_r - 0.004 * np.exp(ln_r))
    # Over seeds, the sd varies by 5%, and either correlation by up to 0.07.
    assert column(found, "finished", "sd") == pytest.approx(SD, rel=0.15)
    assert column(found, "finished", "correlation")[:, 2] == pytest.approx(0.6 * np.exp(-7.5 / 15), abs=0.2)
    assert column(found, "finished", "with_d5_75") == pytest.approx(WITH_D5_75, abs=0.2)

    amplified = values - np.log(stations.vs30_m_s)[:, None]
    study = replace(STUDY, stations=stations, metadata=replace(STUDY.metadata, site_response=True))
    on_soil = compare_run(study, LnMeasures(KEYS, amplified, *[amplified[:, None]] * 2), TARGET)
    assert column(on_soil, "finished", "sd") == pytest.approx(column(found, "finished", "sd"), rel=0.01)


def test_a_few_distant_pairs_do_not_set_the_sill_of_one_run():
    stations = find_event("WHITTIER").stations
    assert "sill set at 20-40 km" in one_run(stations, within_event(stations, 1))["notes"][1]


@pytest.mark.parametrize(
    ("count", "span_deg", "cause"), [(9, 1, "at least 10 stations"), (30, 0.1, "from 20 to 80 km")]
)
def test_what_cannot_be_shown_is_said(count, span_deg, cause):
    stations = listed(count, span_deg)
    found = one_run(stations, within_event(stations, 1))
    assert not can_be_drawn(found)
    assert cause in next(note for note in found["notes"] if "cannot be shown" in note)


def test_the_figure_has_neither_the_sill_nor_a_model_that_is_not_published():
    stored = without_nan(compare_ensemble(*ensemble(5), TARGET))
    scatter, _, *by_distance = intensity_figure(stored, "", (0.2, "cav", "d5_75")).axes
    titles = ["PSA at 0.2 s", "CAV", "5-75% duration"]
    assert [label.get_text() for label in scatter.get_yticklabels()] == titles
    assert [axes.get_title() for axes in by_distance] == titles
    assert [axes.get_legend_handles_labels()[1] for axes in by_distance] == [["Published models"], [], []]
    assert [len(axes.texts) for axes in by_distance] == [0, 1, 1]
    km, correlation = np.array(by_distance[0].lines[0].get_data(), float)
    assert 20 < km[np.isfinite(correlation)].max() < 40


SOURCE = "-117.8,34.2,8,6.5"


@pytest.fixture(scope="module")
def runs():
    values = [[velocity([run, station], 400)[:2] for station in range(16)] for run in range(3)]
    return Ensemble.from_arrays(np.array(values), 0.02, listed(16, 0.5), quantity="velocity", units="cm/s")


def test_the_target_is_that_of_the_calibration_that_is_applied(runs):
    def target(**options):
        return target_of(stored_study(runs.correlated(seed=1, source=SOURCE, **options), 1))

    learned, at = calibrate(runs, source=SOURCE), np.array([2.0])
    for options, is_drawn in (
        ({"calibration": "self"}, True),
        ({"calibration": "self", "durations": False}, False),
        ({"calibration": learned}, True),
        ({"calibration": learned, "durations": False}, False),
        ({"calibration": learned.calibration.without_durations}, False),
        ({}, False),
    ):
        found = target(**options)
        assert (found.with_durations, found.band(2)[1]) == (is_drawn, widened_sd(at, 6.5, is_drawn)[0])
    assert target(calibration="self", duration_sigma=0.3).duration_sigma == 0.3
    aimed = replace(learned.calibration, made_from=learned.calibration.made_from | {"duration_sigma": 0.3})
    assert target(calibration=aimed).duration_sigma == 0.3


def test_the_first_verdict_sees_the_amplitudes_alone_and_the_second_the_finished_records(runs):
    def measured(**options):
        correlated = runs.correlated(seed=1, source=SOURCE, calibration="self", target_sigma=0.6, **options)
        return measure_study(stored_study(correlated, 1), (1.0, 5.0), 2, (), False)

    drawn, plain = measured(tau=0.3), measured(durations=False)
    wanted = residuals_of(plain)["after"].values
    # The two calibrations keep the median by slightly different factors, which does not quite cancel in smoothed EAS.
    np.testing.assert_allclose(residuals_of(drawn)["after"].values, wanted, atol=0.01)
    finished = residuals_of(replace(drawn, eas_without_durations=None))["after"].values
    assert np.abs(finished - wanted).max() > 0.05


def test_the_report_of_one_run_needs_the_rupture(runs, tmp_path, blank_pictures):
    correlated = partial(runs.select(simulations=0).correlated, seed=1)
    assert "<td>CAV</td>" in report(correlated(source=SOURCE), tmp_path).read_text().partition("published models")[2]
    assert (tmp_path / "intensity_measures.png").exists()
    assert "no source file gives that" in report(correlated(), tmp_path, overwrite=True).read_text()
    assert not (tmp_path / "intensity_measures.png").exists()
