import numpy as np
import pytest

from bbp_spatialcorr import read_stations, sample_field
from bbp_spatialcorr.fields.vecchia import vecchia_factors
from bbp_spatialcorr.geometry import to_points_km


def largest_error(lons, lats, columns=40):
    points = np.unique(to_points_km(lons, lats), axis=0)
    chosen = np.random.default_rng(0).choice(len(points), columns, replace=False)
    h = np.linalg.norm(points[:, None] - points[chosen], axis=2)
    factors = zip(vecchia_factors(points, (10, 100)), (10, 100), strict=True)
    return max(np.abs(factor.covariance(chosen) - np.exp(-3 * h / reach)).max() for factor, reach in factors)


def test_covariance_columns_are_those_of_the_map():
    points = to_points_km(*np.random.default_rng(1).uniform(0, 0.5, (2, 1300)))
    factor = vecchia_factors(points, (10,))[0]
    root = factor.apply(np.eye(1300))
    np.testing.assert_allclose(factor.covariance(np.array([0, 7])), (root @ root.T)[:, [0, 7]], atol=1e-12)


def test_clusters_and_scattered_sites():
    rng = np.random.default_rng(2)
    clusters = [centre + rng.normal(0, size, (500, 2)) for centre, size in ((0.1, 1e-6), (0.2, 1e-3), (0.5, 0.02))]
    assert largest_error(*np.vstack([*clusters, rng.uniform(0, 1, (1500, 2))]).T) <= 0.02


def test_san_francisco(data):
    sites = read_stations(data / "stations" / "san_francisco_12430_sites.csv")
    assert largest_error(sites.lons, sites.lats) <= 0.02


@pytest.mark.parametrize(("count", "factor"), [(100, "exact"), (3100, "vecchia")])
def test_the_factor_is_chosen_by_distinct_locations(model, count, factor):
    lons, lats = np.tile(np.random.default_rng(3).uniform(0, 3, (2, count)), -(-3100 // count))
    assert sample_field(model, lons, lats, seed=1).factor == factor
