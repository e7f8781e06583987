"""The second verdict and the joint exceedance, on Gaussian values whose covariance is known."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from bbp_spatialcorr import load_model
from bbp_spatialcorr.options import Options
from bbp_spatialcorr.validation.events import find_event
from bbp_spatialcorr.validation.exceedance import joint_exceedance
from bbp_spatialcorr.validation.protocol import LnMeasures
from bbp_spatialcorr.validation.semivariograms import source_semivariograms
from bbp_spatialcorr.validation.statistics import pair_masks
from bbp_spatialcorr.validation.study import event_study
from bbp_spatialcorr.validation.target import target_of
from bbp_spatialcorr.validation.total import summarize_total

from ..helpers import haversine_km

EVENT = find_event("NR")
ENSEMBLE = event_study(EVENT, 1, 1, Options())
TARGET = target_of(ENSEMBLE)
APART_KM = haversine_km(EVENT.stations.lons, EVENT.stations.lats)
PHI = {0.2: 0.558, 1.0: 0.597, 10.0: 0.601}  # Bayless & Abrahamson (2019), for M 6 and above
NGA_PHI = {0.2: 0.552, 1.0: 0.628}
KEYS = [*(("eas", hz) for hz in PHI), ("psa", 0.2), ("psa", 1.0)]
MODELS = {"eas": load_model("wang2021"), "psa": load_model("loth_baker2013")}


def total(sources, seed=0, scale=1.0, psa_correlated=True, sigma=None, psa_scale=1.0):
    """Values as published, with large station means and event terms that must not matter."""
    rng, columns = np.random.default_rng(seed), []
    for name, at in KEYS:
        correlation = MODELS[name].correlation(at, at, APART_KM, nugget=False) * (name == "eas" or psa_correlated)
        np.fill_diagonal(correlation, 1)
        within = rng.standard_normal((sources, 2, 39)) @ np.linalg.cholesky(correlation).T
        sd = scale * PHI[at] if name == "eas" else psa_scale * NGA_PHI[at]
        columns.append(sd * within + 2 * rng.standard_normal(39) + rng.standard_normal((sources, 2, 1)))
    after = np.stack(columns, axis=-1)
    ensemble = replace(ENSEMBLE, sources=ENSEMBLE.sources * sources)
    target = replace(TARGET, sigma=sigma or TARGET.sigma)
    return summarize_total(ensemble, LnMeasures(KEYS, 2 * after[:, 0], after, after), target)


def results(found):
    return [check["result"] for check in found["checks"]]


def test_the_known_answer_comes_back():
    found = total(300)
    assert (found["verdict"], found["verdict_before"]) == ("pass", "fail")
    assert [check["limit"] for check in found["checks"]] == [0.2, 0.12, 0.15]
    assert abs(found["checks"][0]["worst"]) < 0.04 and abs(found["checks"][1]["worst"]) < 0.04
    assert found["psa"][0]["finished"]["sd"] == pytest.approx(0.552, rel=0.02)
    assert found["psa"][0]["finished"]["correlation"][2] == pytest.approx(0.41, abs=0.04)


def test_the_target_follows_the_magnitude_or_what_is_given():
    assert target_of(replace(ENSEMBLE, magnitude=4)).band(10)[0] == pytest.approx(np.hypot(0.566, 0.514))
    assert target_of(replace(ENSEMBLE, magnitude=None)).band(10) == pytest.approx([PHI[10], 1.15 * PHI[10]], abs=1e-3)
    assert target_of(ENSEMBLE, sigma=((5, 0.4), (15, 0.6))).band(10) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("scale", [0.75, 1.5])
def test_too_little_or_too_much_scatter_fails(scale):
    assert results(total(50, scale=scale)) == ["fail", "pass", "pass"]
    assert total(50, scale=scale, psa_scale=scale, sigma=scale * 0.585)["verdict"] == "pass"


def test_eas_may_meet_either_reference_but_response_spectra_must_meet_theirs():
    assert results(total(50, scale=1.25)) == ["pass", "pass", "pass"]
    assert results(total(50, psa_scale=0.77)) == ["pass", "pass", "fail"]


def test_uncorrelated_response_spectra_fail():
    assert results(total(20, psa_correlated=False)) == ["pass", "fail", "pass"]


@pytest.mark.parametrize("sources", [3, 5, 10, 20])
def test_a_small_sample_on_target_seldom_fails(sources):
    """There are 18 values, each with a chance of well under 0.5% to fail."""
    verdicts = [total(sources, seed)["verdict"] for seed in range(25)]
    assert verdicts.count("fail") <= 1
    assert sources != 3 or "pass" not in verdicts
    assert sources != 20 or "inconclusive" not in verdicts


def test_a_small_sample_far_off_target_still_fails():
    assert total(5, scale=2.5)["verdict"] == "fail"


def test_semivariograms_are_those_of_the_definition_and_free_of_bias():
    values = np.random.default_rng(0).standard_normal((4, 2, 39))
    first, second = np.nonzero((APART_KM >= 5) & (APART_KM < 10))
    wanted = np.var(values[..., first] - values[..., second], axis=0, ddof=1).mean() / 2
    assert source_semivariograms(values, pair_masks(APART_KM)).mean(axis=0)[2] == pytest.approx(wanted)


def test_standard_errors_match_the_scatter_of_repeats():
    repeats = [total(8, seed) for seed in range(80)]
    for measure, key in (("eas", "root_semivariogram"), ("psa", "correlation")):
        values, errors = np.transpose(
            [[each[measure][0]["finished"][name][2] for name in (key, "standard_error")] for each in repeats]
        )
        assert np.sqrt(np.mean(errors**2)) == pytest.approx(values.std(), rel=0.25)


def test_joint_exceedance_against_every_shuffle():
    values, levels = np.array([[3, 5, 9], [2, 0, 8], [0, 0, 0.0]]), np.array([1, 4, 7])
    found = joint_exceedance(values, levels)
    assert found["as_it_is"] == pytest.approx([2 / 3, 2 / 3, 1 / 3])
    counts = (np.array(list(itertools.product(*values.T))) > levels).sum(axis=1)
    assert found["shuffled"] == pytest.approx([np.mean(counts > number) for number in range(3)])
