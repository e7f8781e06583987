"""The first verdict: each check fails when it should. Only EAS is measured, unless a test needs more."""

from dataclasses import replace

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrWarning, apply, validate
from bbp_spatialcorr.models.coregionalization import ADJUSTED_CREDIT
from bbp_spatialcorr.models.files import format_model
from bbp_spatialcorr.validation.protocol import measure_study
from bbp_spatialcorr.validation.statistics import Residuals, binned_correlation, residuals_of
from bbp_spatialcorr.validation.summary import summarize

from ..helpers import haversine_km, make_run, scattered
from .studies import study_of

FREQUENCIES_HZ = (0.1, 0.2, 0.5, 1.0, 5.0, 23.0)


@pytest.fixture(scope="module")
def one_run(tmp_path_factory):
    return make_run(tmp_path_factory.mktemp("run") / "in", scattered(14, 0.25), (".vel",), samples=1600)


@pytest.fixture(scope="module")
def papers(one_run):
    ensemble = study_of(*one_run, 1, {})
    return ensemble, measure_study(ensemble, FREQUENCIES_HZ, 200, (), False)


def results(ensemble, measured, reference):
    checks = summarize(ensemble, measured, residuals_of(measured), reference)["checks"]
    return {check["name"]: check["result"] for check in checks if check["counts"] and check["name"] != "psa"}


def judged(run, reference, perturbations=100, /, **options):
    ensemble = study_of(*run, 1, options)
    return results(ensemble, measure_study(ensemble, FREQUENCIES_HZ, perturbations, (), False), reference)


def changed(measured, change):
    after = change(measured.after.copy())
    return replace(measured, after=after, after_without_tau=after)


def test_the_right_field_passes(papers, model):
    assert results(*papers, model) == dict.fromkeys(("eas", "inter_frequency", "amount", "size"), "pass")


@pytest.mark.parametrize("wrong", ["uncorrelated", "ranges"])
def test_another_field_fails(wrong, one_run, model):
    other = {
        "uncorrelated": replace(model, ranges_km=(), matrices=model.matrices[:0], nugget=model.same_station),
        "ranges": replace(model, ranges_km=(30, 300)),
    }[wrong]
    assert judged(one_run, model, model=other)["eas"] == "fail"


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_the_wrong_amount_fails(papers, model, factor):
    found = results(papers[0], changed(papers[1], lambda after: factor * after), model)
    assert (found["amount"], found["eas"]) == ("fail", "pass")


@pytest.mark.parametrize("sigma", [0, 0.01])
def test_next_to_nothing_is_no_pass(one_run, model, sigma):
    with pytest.warns(SpatialCorrWarning, match="too small to matter"):
        found = judged(one_run, model, 41, sigma=sigma)
    assert found["size"] == "fail"
    assert sigma or found["eas"] == "fail"


@pytest.mark.parametrize("column", [0, -1])
def test_the_edges_of_the_band_are_judged_unless_the_draws_beyond_are_independent(papers, model, column):
    def spoil(after):
        after[..., column] = -after[..., 1 if column == 0 else -2]
        return after

    ensemble, measured = papers[0], changed(papers[1], spoil)
    assert results(ensemble, measured, model)["inter_frequency"] == "fail"
    as_printed = replace(ensemble, options=replace(ensemble.options, out_of_band="paper"))
    assert results(as_printed, measured, model)["inter_frequency"] == "pass"


def test_frequencies_that_a_short_record_cannot_resolve_are_not_compared(tmp_path, model):
    run = make_run(tmp_path / "in", scattered(3), (".vel",), samples=300)
    assert judged(run, model, 300)["inter_frequency"] == "pass"


def test_an_adjusted_model_is_its_own_judge_but_not_the_target(one_run, model, tmp_path):
    sigma = np.where(model.nodes < 0.45, 0.0, 0.4)  # the simulations scatter enough at low frequencies
    adjusted = replace(model, name="adjusted", ranges_km=(30, 300), sigma=sigma, credit=f"{ADJUSTED_CREDIT} 0.7.")
    (tmp_path / "m.yaml").write_bytes(format_model(adjusted))
    result = validate(*one_run, model=tmp_path / "m.yaml", perturbations=60)
    assert (result.verdict, result.summaries[0]["reference"]) == ("pass", "adjusted")
    for reference in (None, tmp_path / "m.yaml"):
        (summary,) = validate(*one_run, model=tmp_path / "m.yaml", reference=reference, perturbations=2).summaries
        assert summary["total"]["target"]["model"] == "wang2021"


def test_an_ensemble_that_needs_nothing_added_passes(one_run, model):
    nothing = replace(model, sigma=np.full(32, 0.01), credit=f"{ADJUSTED_CREDIT} 0.7.")
    assert judged(one_run, model, 41, model=nothing) == {"amount": "pass"}


def test_tau_is_taken_out_of_the_papers_residuals_and_stays_in_the_finished_records(one_run, tmp_path):
    apply(*one_run, tmp_path / "out", seed=1, tau=0.5, realizations=2)
    plain, with_tau = (
        measure_study(study_of(one_run[0], folder, 1, {}), (1.0,), 6, (0.2,), False)
        for folder in (one_run[1], tmp_path / "out")
    )
    np.testing.assert_allclose(residuals_of(with_tau)["after"].values, residuals_of(plain)["after"].values, atol=1e-3)
    assert (with_tau.after - plain.after).mean(axis=2).std() > 0.2


def test_stations_too_far_apart_to_tell_are_no_pass(tmp_path, model):
    clusters = {f"s{n}": (-118 + 0.8 * (n % 2), 34 + n / 1000) for n in range(8)}
    assert judged(make_run(tmp_path / "in", clusters, (".vel",)), model)["eas"] == "inconclusive"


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
