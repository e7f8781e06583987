"""The method, on ln amplitudes of known structure."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

from bbp_spatialcorr.calibration import pairs
from bbp_spatialcorr.calibration.amplitudes import broad_amplitudes, broad_and_narrow_amplitudes
from bbp_spatialcorr.calibration.learning import EnsembleAmplitudes, learn
from bbp_spatialcorr.models import bayless_abrahamson2019
from bbp_spatialcorr.waveforms.motion import Motion

from .ensembles import PLACES, correlated

LONS, LATS = np.transpose(list(PLACES.values()))
SOURCES, AT = 400, 13  # 5 Hz
ROWS = np.arange(len(PLACES))


def learned(model, short=0.0, long=0.0, nugget=0.0, own=0.0, tau=0.0):
    """The arguments are sds. `own` is each component's; the rest are common to both, and all to every frequency."""
    rng = np.random.default_rng(1)
    common = short * correlated(rng, SOURCES, 10) + long * correlated(rng, SOURCES, 100)
    common += nugget * rng.standard_normal(common.shape) + tau * rng.standard_normal((SOURCES, 1)) + ROWS / 10
    values = (common[..., None] + own * rng.standard_normal((*common.shape, 2)))[..., None].repeat(32, axis=3)
    ensemble = EnsembleAmplitudes(tuple(PLACES), LONS, LATS, values, values)
    return learn(ensemble, pairs.pair_bins(LONS, LATS), replace(model, sigma=np.full(32, 0.6)), 0.7), values


def variances(model):
    """Of ln EAS at 5 Hz, by structure."""
    shares = np.array([matrix[AT, AT] for matrix in (*model.matrices, model.nugget)])
    return shares * (0.36 if model.sigma is None else model.sigma[AT] ** 2 * (1 + 0.7) / 2)


def test_one_that_scatters_less_loses_nothing_and_gains_the_difference(model):
    result, values = learned(model, short=0.2, long=0.25, nugget=0.1)
    assert (result.calibration.kept_share == 1).all()
    assert not result.calibration.corrections(ROWS, values[0]).any()
    # The sampling error of a fitted variance is about 0.005 here.
    np.testing.assert_allclose(variances(result.calibration.model), variances(model) - [0.04, 0.0625, 0.01], atol=0.015)
    np.testing.assert_allclose(result.totals.before.sd, np.sqrt(0.1125), rtol=0.05)
    np.testing.assert_allclose(
        result.totals.after.correlation[:, AT], result.totals.wanted.correlation[:, AT], atol=0.01
    )


def test_one_with_no_scatter_gets_the_whole_target_between_frequencies_too(model):
    added = learned(model, nugget=1e-4)[0].calibration.model
    np.testing.assert_allclose([*added.matrices, added.nugget], [*model.matrices, model.nugget], atol=1e-3)


def test_the_scatter_of_five_sources_is_not_underestimated(model):
    rng = np.random.default_rng(0)
    lons, lats = rng.uniform(0, 0.5, (2, 250))
    values = 0.3 * rng.standard_normal((5, 250, 1, 32)).repeat(2, axis=2)
    ensemble = EnsembleAmplitudes(tuple(map(str, range(250))), lons, lats, values, values)
    totals = learn(ensemble, pairs.pair_bins(lons, lats), replace(model, sigma=np.full(32, 0.6)), 0.7).totals
    # About the mean of five, the residuals alone would give 0.268.
    assert totals.before.sd.mean() == pytest.approx(0.3, abs=0.01)


def test_uncorrelated_scatter_just_under_the_target_is_kept_too(model):
    assert (learned(model, nugget=0.56)[0].calibration.kept_share == 1).all()


def test_one_that_meets_the_target_is_left_almost_as_it_was(model):
    calibration = learned(model, *np.sqrt(variances(model)))[0].calibration
    assert calibration.kept_share[AT] > 0.97
    assert calibration.model.sigma[AT] < 0.15  # a twentieth of the variance


def test_correlated_scatter_is_kept_even_above_the_target(model):
    calibration = learned(model, short=0.5, long=0.8)[0].calibration
    assert calibration.kept_share[AT] > 0.97
    assert calibration.model.sigma[AT] == 0


def test_excess_is_cut_to_the_target_s_nugget_and_means_and_event_terms_stay(model):
    result, before = learned(model, own=1.0, tau=0.4)
    calibration = result.calibration
    after = np.array([each + calibration.corrections(ROWS, each) for each in before])

    def ln_eas(values):
        return np.log(np.exp(2 * values[..., AT]).mean(axis=2)) / 2

    # What is left fits under the target's semivariogram at 1 km, and nearly fills it.
    room = 0.36 * (1 - model.correlation(5, 5, 1.0))
    within = ln_eas(after) - ln_eas(after).mean(axis=0) - (ln_eas(after) - ln_eas(after).mean(axis=0)).mean(1)[:, None]
    assert 0.6 * room < within.var() < room
    given_back = 0.2 * (1 - calibration.kept_share[AT] ** 2) * calibration.model.sigma[AT] ** 2
    np.testing.assert_allclose(ln_eas(after).mean(axis=0), ln_eas(before).mean(axis=0) + given_back, atol=1e-9)
    assert np.ptp((after - before)[..., AT].mean(axis=(1, 2))) < 1e-9
    assert result.tau[AT] == pytest.approx(np.hypot(0.4, 0.8 / np.sqrt(30)), rel=0.1)
    assert result.totals.after.sd[AT] == pytest.approx(0.6, abs=0.02)
    assert calibration.station_error == pytest.approx((1 - calibration.kept_share.min()) / np.sqrt(SOURCES), rel=0.05)


def test_a_piece_s_event_term_errs_as_stated_and_less_than_its_plain_mean(model):
    result, values = learned(model, own=1.0, tau=0.3)
    calibration = result.calibration
    errors = [calibration.corrections(ROWS[:3], each[:3]) - calibration.corrections(ROWS, each)[:3] for each in values]
    found = np.sqrt(np.mean(np.square(errors), axis=(0, 1, 2))).max()
    assert found == pytest.approx(calibration.event_term_error(3), rel=0.12)
    assert found < 0.7 * (1 - calibration.kept_share.min()) * np.sqrt(0.5 * (1 / 3 - 1 / 30))


def test_amplitudes_are_those_of_the_fourier_spectrum(model):
    impulse = np.zeros((2, 3000))
    impulse[:, 1500:1502] = [[2, -2], [6, -6]]  # whose spectrum is 4 dt sin(pi f dt), and three times that
    wanted = np.log(np.outer([4, 12], 0.01 * np.sin(np.pi * model.nodes * 0.01)))
    broad, narrow = broad_and_narrow_amplitudes(Motion(impulse + 5, 0.01, "acceleration"), model.nodes)
    np.testing.assert_allclose(narrow[:, 1:], wanted[:, 1:], atol=0.03)
    np.testing.assert_allclose(broad[:, 10:], wanted[:, 10:], atol=0.025)
    velocity = Motion(impulse.cumsum(axis=1) * 0.01, 0.01, "velocity")
    np.testing.assert_allclose(broad_amplitudes(velocity, model.nodes), broad, atol=1e-9)
    assert np.isfinite(broad_and_narrow_amplitudes(Motion(impulse, 0.2, "acceleration"), model.nodes)).all()


def test_the_pairs_of_many_stations_are_bounded_and_reach_every_bin():
    bins = pairs.pair_bins(*np.random.default_rng(0).uniform(0, 1, (2, 5000)))
    for each, low, high in zip(bins, pairs.BIN_EDGES_KM[:-1], pairs.BIN_EDGES_KM[1:], strict=True):
        assert 100 < len(each.distances_km) <= 1000
        assert low <= each.distances_km.min() <= each.distances_km.max() < high


def test_least_squares_agree_with_scipy_s():
    for matrix in np.random.default_rng(0).standard_normal((50, 7, 4)):
        found = pairs.nonnegative_least_squares(matrix[:, :3], matrix[:, 3])
        np.testing.assert_allclose(found, nnls(matrix[:, :3], matrix[:, 3])[0], atol=1e-9)


def test_the_published_scatter_is_linear_from_magnitude_4_to_6():
    assert bayless_abrahamson2019.phi(10, 3) == pytest.approx(np.hypot(0.566, 0.514))
    assert bayless_abrahamson2019.phi(10, 5.5) == pytest.approx(np.hypot(0.49175, 0.41275))
    assert bayless_abrahamson2019.tau([0.01, 1], 7.5).tolist() == [0.429, 0.385]


def test_the_published_scatter_against_its_table(data):
    table = np.genfromtxt(data / "model" / "bayless_abrahamson_2019_sigma.csv", delimiter=",", names=True)
    for name in ("phi", "tau"):
        for magnitude in (4, 6):
            found = getattr(bayless_abrahamson2019, name)(table["frequency_hz"], magnitude)
            np.testing.assert_allclose(found, table[f"{name}_m{magnitude}"], atol=0.0011)
