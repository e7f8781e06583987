import numpy as np
import pytest
import scipy.linalg
import scipy.stats

from bbp_spatialcorr import SpatialCorrError, sample_field
from bbp_spatialcorr.fields import draws
from bbp_spatialcorr.fields.sampler import Sampler
from bbp_spatialcorr.options import make_options

from ..helpers import haversine_km

LONS, LATS = np.array([-118.0, -118.0, -118.03, -118.4]), np.array([34.0, 34.0, 34.02, 34.2])


def appendix_2(model, frequencies, rho):
    """The covariance by (station, component, frequency), each P interpolated onto the grid as in the paper."""

    def on_grid(matrix):
        rows = np.array([np.interp(frequencies, model.nodes, row) for row in matrix])
        return np.array([np.interp(frequencies, model.nodes, column) for column in rows.T])

    h, components = haversine_km(LONS, LATS), np.array([[1, rho], [rho, 1]])
    kernels = np.exp(-3 * h / 10), np.exp(-3 * h / 100), np.eye(len(h))
    pairs = zip(kernels, [*model.matrices, model.nugget], strict=True)
    covariance = sum(np.kron(kernel, np.kron(components, on_grid(p))) for kernel, p in pairs)
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


@pytest.mark.parametrize("options", [{}, {"rho": -0.3}, {"rho": 1}, {"factor": "vecchia"}])
def test_the_exact_covariance_is_that_of_appendix_2(model, options):
    sampler = Sampler(model, LONS, LATS, None, make_options(**options).field_settings)
    frequencies = np.array([0.1, 0.15, 0.33, 1.0, 1.5, 7.7, 23.0])
    # The sampler is linear, so its response to each unit input gives the covariance with no simulation.
    inputs = (np.split(unit.reshape(-1, 64), [3, 6]) for unit in np.eye((3 + 3 + 4) * 64))
    response = np.array([model.interpolation(frequencies)(sampler.correlate(white)).ravel() for white in inputs])
    np.testing.assert_allclose(
        response.T @ response, appendix_2(model, frequencies, options.get("rho", 0.7)), atol=1e-6
    )


def test_samples_have_that_covariance(model):
    count, frequencies = 4000, np.array([0.15, 1.0, 7.7])
    values = sample_field(model, LONS, LATS, seed=1, realizations=count).at(frequencies).reshape(count, -1)
    assert np.abs(values.T @ values / count - appendix_2(model, frequencies, 0.7)).max() < 4 * np.sqrt(2 / count)


def test_three_components_share_rho_and_keep_the_first_two(model):
    factor = draws.component_factor(0.7, 3)
    np.testing.assert_allclose(factor, scipy.linalg.cholesky(0.3 * np.eye(3) + 0.7, lower=True))
    three = sample_field(model, LONS, LATS, seed=1, vertical=True).values
    np.testing.assert_allclose(three[:, :, :2], sample_field(model, LONS, LATS, seed=1).values, atol=1e-6)


@pytest.mark.parametrize("factor", ["exact", "vecchia"])
def test_order_and_number_of_realizations_change_nothing(model, factor):
    rng = np.random.default_rng(0)
    lons, lats = np.round(rng.uniform(0, 0.6, (2, 1600)), 2)  # a grid, with ties and duplicates
    names, order = np.array([f"s{n}" for n in range(1600)]), rng.permutation(1600)
    first = sample_field(model, lons, lats, 5, 5, names=list(names), factor=factor)
    second = sample_field(model, lons[order], lats[order], 5, 50, names=list(names[order]), factor=factor)
    np.testing.assert_array_equal(first.values[3][order], second.values[3])


def test_awkward_places(model):
    lons, lats = [179.99, -179.99, 180.01, 10, 10 + 2e-8, 10 + 2e-7], [0, 0, 0, 50, 50, 50]
    values = sample_field(model, lons, lats, seed=1, realizations=2000).at(1.0)[:, :, 0, 0]
    found, shared = np.corrcoef(values.T), model.correlation(1, 1, [2.224, 0], nugget=False)
    np.testing.assert_allclose([found[0, 1], found[1, 2], found[3, 4], found[3, 5]], shared[[0, 1, 1, 1]], atol=0.05)


def test_draws_are_normal_and_unrelated():
    values = draws.normals(draws.text_keys(map(str, range(400))), 500)
    assert scipy.stats.kstest(values.ravel(), "norm").pvalue > 0.001
    for first, second in ((values[1:], values[:-1]), (values[:, 1:], values[:, :-1])):
        assert abs(np.mean(first * second)) < 4 / np.sqrt(first.size)


def test_a_drawn_seed_is_kept_and_repeats(model):
    field = sample_field(model, LONS, LATS)
    np.testing.assert_array_equal(field.values, sample_field(model, LONS, LATS, field.seed).values)


def test_bad_coordinates_are_refused(model):
    with pytest.raises(SpatialCorrError, match="swapped"):
        sample_field(model, LATS, LONS)
