"""The method, on ln amplitudes of known structure."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import dblquad
from scipy.optimize import nnls

from bbp_spatialcorr.calibration.correction import learn, neighbours_of
from bbp_spatialcorr.calibration.medians import RunAmplitudes, fit_trend
from bbp_spatialcorr.calibration.rupture import Rupture, Segment
from bbp_spatialcorr.calibration.summary import between_event_sd, expected_totals
from bbp_spatialcorr.calibration.survey import broad_and_narrow_amplitudes, ln_eas
from bbp_spatialcorr.calibration.target import PAIR_EDGES_KM, nonnegative_least_squares, pair_bins, widened_sd
from bbp_spatialcorr.models import bayless_abrahamson2019, ngawest2
from bbp_spatialcorr.waveforms.motion import Motion

from ..helpers import haversine_km

AT = 13  # 5 Hz
KM = 1 / 111.195  # degrees, at the equator


class Region:
    """Stations at random in a square, with a source under one corner, and runs whose amplitudes fall off from it."""

    def __init__(self, model, stations, span_km=50, seed=0):
        self.rng, self.target = np.random.default_rng(seed), replace(model, sigma=np.full(32, 0.6))
        self.xy = self.rng.uniform(0, span_km, (2, stations))
        self.lons, self.lats = self.xy * KM
        self.distances_km = np.sqrt((self.xy**2).sum(axis=0) + 100)
        self.median = -np.log(self.distances_km)[:, None] - 0.003 * np.outer(self.distances_km, np.sqrt(model.nodes))
        self.neighbours, self.rows = neighbours_of(self.lons, self.lats, self.target), np.arange(stations)

    def runs(self, count, short=0.0, long=0.0, nugget=0.0, own=0.0, tau=0.0, site=0.0):
        """The arguments are sds. `own` is each component's; the rest are common to both, and to every frequency."""
        apart_km, shape = haversine_km(self.lons, self.lats), (count, len(self.rows))
        covariance = short**2 * np.exp(-0.3 * apart_km) + long**2 * np.exp(-0.03 * apart_km)
        root = np.linalg.cholesky(covariance + (nugget**2 + 1e-9) * np.eye(len(apart_km)))
        common = self.rng.standard_normal(shape) @ root.T + tau * self.rng.standard_normal((count, 1)) + site
        return self.median[:, None] + (common[..., None] + own * self.rng.standard_normal((*shape, 2)))[..., None]

    def learned(self, values, **more):
        names = tuple(map(str, self.rows))
        runs = RunAmplitudes(names, self.lons, self.lats, values, values, self.distances_km, **more)
        return learn(runs, self.target, 0.7, self.neighbours)

    def corrected(self, learned, values):
        return np.array([each + learned.calibration.corrections(self.rows, each) for each in values])


def variances(model):
    """Of ln EAS at 5 Hz, by structure."""
    shares = np.array([matrix[AT, AT] for matrix in (*model.matrices, model.nugget)])
    return shares * (0.36 if model.sigma is None else model.sigma[AT] ** 2 * (1 + 0.7) / 2)


def test_the_distance_is_that_of_the_mean_inverse_square_over_the_plane():
    # It strikes east and dips 30 degrees to the south, so that the two stations differ.
    segment = Segment(0, 0, 3, 6.5, length_km=30, width_km=16, strike=90, dip=30)
    for east, north in ((10, -9), (10, 9), (-60, 2)):

        def inverse_square(down, along, east=east, north=north):
            return 1 / ((east - along) ** 2 + (north + down * 3**0.5 / 2) ** 2 + (3 + down / 2) ** 2 + 1)

        wanted = (dblquad(inverse_square, -15, 15, 0, 16)[0] / 480) ** -0.5
        assert Rupture((segment,)).distances_km(np.array([east * KM]), np.array([north * KM])) == pytest.approx(
            wanted, rel=0.005
        )


def test_segments_count_by_their_area():
    lons, lats = np.array([[-30, 0, 25], [5, 5, -8]]) * KM
    whole = Rupture((Segment(0, 0, 0, 7, 40, 10, 90),))
    parts = Rupture((Segment(-5 * KM, 0, 0, 6.9, 30, 10, 90), Segment(15 * KM, 0, 0, 6.6, 10, 10, 90)))
    np.testing.assert_allclose(parts.distances_km(lons, lats), whole.distances_km(lons, lats), rtol=1e-3)
    assert parts.magnitude == pytest.approx(6.988, abs=0.001)


def test_the_trend_finds_each_term_where_the_stations_can_tell():
    rng = np.random.default_rng(0)
    distances_km, vs30 = np.exp(rng.uniform(1.5, 5, 2000)), np.exp(rng.uniform(5.3, 7, 2000))
    levels = 2 - 1.3 * np.log(distances_km) - 0.01 * distances_km - 0.7 * np.log(vs30 / 500) + rng.normal(0, 0.1, 2000)
    found = fit_trend(levels[:, None], np.array([4.0]), distances_km, vs30, True).coefficients[:, 0]
    assert (np.abs(found - [2, -1.3, -0.01, -0.7]) < [0.06, 0.025, 0.0005, 0.02]).all()  # four standard errors
    assert abs(fit_trend(levels[:, None], np.array([4.0]), distances_km, vs30, False).coefficients[3, 0]) < 1e-6


def test_the_trend_follows_its_priors_where_they_cannot():
    rng = np.random.default_rng(0)
    distances_km, vs30 = 20 + rng.uniform(0, 0.01, 20), 400 + rng.uniform(0, 0.1, 20)
    trend = fit_trend(rng.normal(0, 0.8, (20, 1)), np.array([4.0]), distances_km, vs30, True)
    np.testing.assert_allclose(trend.coefficients[1:, 0], [-1, -0.006, -0.4], rtol=0.01)


@pytest.mark.parametrize("count", [1, 2, 20])
@pytest.mark.parametrize("noise", [0.0, 0.3, 0.5, 0.56, 0.62, 1.0])
def test_there_is_no_cliff_at_any_level_of_uncorrelated_scatter(model, count, noise):
    region = Region(model, 120)
    values = region.runs(count, nugget=noise)
    learned = region.learned(values)
    left = (region.corrected(learned, values) - region.median[:, None])[:, :, 0, AT].var(axis=1).mean()
    short, long, nugget = variances(learned.calibration.model)
    total = short + long + nugget + left
    assert total == pytest.approx(0.36, rel=0.2)
    assert (short * np.exp(-2.25) + long * np.exp(-0.225)) / total == pytest.approx(
        model.correlation(5, 5, 7.5), abs=0.07
    )


def test_an_ensemble_with_no_scatter_gets_the_whole_target_between_frequencies_too(model):
    region = Region(model, 30)
    added = region.learned(region.runs(5)).calibration.model
    np.testing.assert_allclose([*added.matrices, added.nugget], [*model.matrices, model.nugget], atol=1e-3)
    # The target is for the mean of two components, which correlate at 0.7.
    covariance = added.sigma[AT] ** 2 * np.array([[1, 0.7], [0.7, 1]])
    assert np.sqrt(covariance.mean()) == pytest.approx(0.6, rel=0.01)


def test_an_ensemble_that_scatters_less_loses_nothing_and_gains_the_difference(model):
    region = Region(model, 30)
    short, long, nugget = np.sqrt(variances(model) / 3)
    learned = region.learned(region.runs(200, short, long, nugget))
    assert (learned.calibration.kept_share[AT] == 1).all()
    np.testing.assert_allclose(variances(learned.calibration.model), 2 / 3 * variances(model), atol=0.02)
    totals = expected_totals(learned, pair_bins(region.lons, region.lats))
    np.testing.assert_allclose(totals.after.correlation[:, AT], totals.wanted.correlation[:, AT], atol=0.04)


@pytest.mark.parametrize(("count", "stations"), [(1, 300), (100, 30)])
@pytest.mark.parametrize("times", [1.0, 1.4])
def test_scatter_that_neighbours_share_is_left_almost_as_it_was(model, count, stations, times):
    region = Region(model, stations)
    values = region.runs(count, *times * np.sqrt(variances(model)))
    learned = region.learned(values)
    assert (region.corrected(learned, values) - values)[..., AT].std() < 0.15 * times**2
    assert learned.calibration.model.sigma[AT] < 0.2  # a tenth of the variance


def test_excess_is_cut_and_the_median_and_the_event_terms_stay(model):
    region = Region(model, 30)
    before = region.runs(300, own=1.0, tau=0.4)
    learned = region.learned(before)
    after = region.corrected(learned, before)
    assert (after[:, :, 0, AT] - after[:, :, 1, AT]).std() < 0.3
    given_back = 0.2 * learned.calibration.model.sigma[AT] ** 2
    assert (ln_eas(after) - ln_eas(before))[..., AT].mean() == pytest.approx(given_back, abs=1e-3)
    assert np.ptp((after - before)[..., AT].mean(axis=(1, 2))) < 1e-9
    assert between_event_sd(learned)[AT] == pytest.approx(np.hypot(0.4, 0.8 / np.sqrt(30)), rel=0.12)


@pytest.mark.parametrize(("count", "site_sd"), [(2, 0.0), (5, 0.0), (5, 0.4), (40, 0.4)])
def test_station_means_are_shrunk_by_their_own_sampling_error(model, count, site_sd):
    region = Region(model, 300)
    site = site_sd * region.rng.standard_normal(300)
    calibration = region.learned(region.runs(count, own=1.0, site=site)).calibration
    error = (calibration.means[:, 0, AT] - region.median[:, AT] - site).std()
    sampling = 0.5 / count
    least = np.sqrt(site_sd**2 * sampling / (site_sd**2 + sampling))  # of the best linear estimate
    assert error < max(1.1 * least, 0.12)
    assert calibration.mean_error[AT] == pytest.approx(error, abs=0.08 if site_sd else 0.15)


def test_a_basin_keeps_most_of_its_amplification_under_noise(model):
    region = Region(model, 1000, span_km=60)
    basin = np.log(2) * np.exp(-0.5 * ((region.xy - [[40], [25]]) ** 2).sum(axis=0) / 7.5**2)
    values = region.runs(1, own=1.1, site=basin)
    (after,) = region.corrected(region.learned(values), values)[..., AT].mean(axis=2) - region.median[:, AT]
    inside, outside = basin > np.log(2) / 2, basin < 0.05
    assert 0.5 < (after[inside].mean() - after[outside].mean()) / basin[inside].mean() < 1.4
    assert after[outside].std() < 0.2


def test_low_frequencies_keep_their_physics_and_carry_some_of_it_upward(model):
    region = Region(model, 30)
    low = region.runs(20, long=0.4)
    values = np.where(model.nodes < 0.75, low, region.runs(20, own=1.0))
    learned = region.learned(values)
    assert (learned.calibration.kept_share[:5] == 1).all() and learned.calibration.kept_share[9:].max() < 0.3
    after = (region.corrected(learned, values) - region.median[:, None]).mean(axis=2)
    after -= after.mean(axis=1, keepdims=True)
    slope = np.polyfit(after[..., 3].ravel(), after[..., 9].ravel(), 1)[0]
    assert slope == pytest.approx(0.6 * model.correlation(0.45, 1, 0), abs=0.15)


def test_a_radiation_pattern_is_kept_at_low_frequencies_even_if_neighbours_do_not_share_it(model):
    region = Region(model, 30)
    kept_share = region.learned(region.runs(20, nugget=0.9)).calibration.kept_share
    assert (kept_share[model.nodes <= 0.5] == 1).all() and kept_share[model.nodes >= 1].max() < 0.4


def test_a_piece_s_event_term_errs_as_stated_and_less_than_its_plain_mean(model):
    region = Region(model, 30)
    values = region.runs(400, own=1.0, tau=0.3)
    calibration, rows = region.learned(values).calibration, region.rows
    errors = [calibration.corrections(rows[:3], each[:3]) - calibration.corrections(rows, each)[:3] for each in values]
    found = np.sqrt(np.mean(np.square(errors), axis=(0, 1, 2)))[-1]
    assert found == pytest.approx(calibration.event_term_error(3), rel=0.15)
    assert found < 0.7 * (1 - calibration.kept_share.min()) * np.sqrt(0.5 * (1 / 3 - 1 / 30))


def test_amplitudes_are_those_of_the_fourier_spectrum(model):
    impulse = np.zeros((2, 3000))
    impulse[:, 1500:1502] = [[2, -2], [6, -6]]  # whose spectrum is 4 dt sin(pi f dt), and three times that
    wanted = np.log(np.outer([4, 12], 0.01 * np.sin(np.pi * model.nodes * 0.01)))
    broad, narrow = broad_and_narrow_amplitudes(Motion(impulse + 5, 0.01, "acceleration"), model.nodes)
    np.testing.assert_allclose(narrow[:, 1:], wanted[:, 1:], atol=0.03)
    np.testing.assert_allclose(broad[:, 10:], wanted[:, 10:], atol=0.025)
    velocity = Motion(impulse.cumsum(axis=1) * 0.01, 0.01, "velocity")
    np.testing.assert_allclose(broad_and_narrow_amplitudes(velocity, model.nodes)[0], broad, atol=1e-9)
    assert np.isfinite(broad_and_narrow_amplitudes(Motion(impulse, 0.2, "acceleration"), model.nodes)).all()


def test_the_pairs_of_many_stations_are_bounded_and_reach_every_bin():
    bins = pair_bins(*np.random.default_rng(0).uniform(0, 1, (2, 5000)))
    for each, low, high in zip(bins, PAIR_EDGES_KM[:-1], PAIR_EDGES_KM[1:], strict=True):
        assert 100 < len(each.distances_km) <= 1000
        assert low <= each.distances_km.min() <= each.distances_km.max() < high


def test_least_squares_agree_with_scipy_s():
    for matrix in np.random.default_rng(0).standard_normal((50, 7, 4)):
        found = nonnegative_least_squares(matrix[:, :3], matrix[:, 3])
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


def test_the_default_target_follows_ngawest2_in_magnitude():
    at = np.array([1.0, 5.0])
    assert (np.abs(widened_sd(at, 7) / bayless_abrahamson2019.phi(at, 7) - 1.2) < 0.06).all()
    np.testing.assert_allclose(widened_sd(at, 4.5) / widened_sd(at, 7), [0.582 / 0.628, 0.735 / 0.552])
    correlations = [ngawest2.period_correlation(*pair) for pair in ((0.2, 1), (2, 1), (1, 3), (0.2, 2))]
    np.testing.assert_allclose(correlations, [0.44, 0.75, 0.61, 0.25], atol=0.005)


def test_ngawest2_against_its_table(data):
    rows = [line.split(",") for line in (data / "model" / "ngawest2_sigma.csv").read_text().splitlines()]
    for name, *values in (row for row in rows if row[0].startswith(("SA", "PGA"))):
        period_s = 0.01 if name == "PGA" else float(name[3:-1])
        found = [ngawest2.phi(period_s, magnitude) for magnitude in (4.5, 5.5, 6, 7)]
        np.testing.assert_allclose(found, np.array(values[:4], float))
