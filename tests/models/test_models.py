import numpy as np
import pytest
import scipy.io
import yaml

from bbp_spatialcorr import SpatialCorrError, load_model, sample_field
from bbp_spatialcorr.models.coregionalization import normalized
from bbp_spatialcorr.models.files import format_model


def test_shipped_coefficients_are_the_published_ones(data, model):
    path = data / "model" / "B_EAS_2020.mat"
    published = scipy.io.loadmat(path)
    for each in (model, load_model(path)):
        np.testing.assert_allclose(each.nodes, published["F_B"].ravel(), atol=1e-12, rtol=0)
        for found, name in zip([*each.matrices, each.nugget], ("b1", "b2", "b3"), strict=True):
            np.testing.assert_allclose(found, published[name], atol=1e-12, rtol=0)


def test_half_distances_are_those_of_figure_4(model):
    at = [int(np.abs(model.nodes - f).argmin()) for f in (0.1, 0.2, 1, 4, 23)]
    np.testing.assert_allclose(model.half_distance_km()[at], [19.8, 9.9, 3.6, 3.2, 5.8], atol=0.051)


def test_correlation_is_equation_17_and_broadcasts(model):
    h = np.array([0, 3, 40])[:, None, None]
    wanted = (
        model.matrices[0] * np.exp(-3 * h / 10) + model.matrices[1] * np.exp(-3 * h / 100) + model.nugget * (h == 0)
    )
    np.testing.assert_allclose(model.correlation(model.nodes[:, None], model.nodes, h), wanted, atol=1e-12)
    assert model.correlation(0.15, 0.15, 0) == pytest.approx(1)


def test_normalizing_multiplies_the_square_roots():
    unit, sd = normalized(np.array([[[3.0, 3], [3, 8]], [[1, 0], [0, 1]]]))
    np.testing.assert_allclose(sd, [2, 3])
    np.testing.assert_allclose(unit.sum(axis=0), [[1, 0.5], [0.5, 1]])


def test_comparison_models_give_their_published_values():
    h = np.array([3.0, 15, 60])
    loth_baker = 0.33 * np.exp(-3 * h / 20) + 0.48 * np.exp(-3 * h / 70)
    np.testing.assert_allclose(load_model("loth_baker2013").correlation(1, 1, h), loth_baker, atol=0.005)
    np.testing.assert_allclose(load_model("esposito_iervolino").correlation(2, 2, h), np.exp(-3 * h / (11.7 + 25.4)))


@pytest.mark.parametrize(("name", "at"), [("wang2021", 30), ("loth_baker2013", 11), ("esposito_iervolino", 5)])
def test_valid_ranges_are_enforced(name, at):
    with pytest.raises(SpatialCorrError, match="outside the valid range"):
        load_model(name).correlation(at, at, 5)


def test_a_range_line_cannot_be_sampled():
    with pytest.raises(SpatialCorrError, match="comparison only"):
        sample_field("esposito_iervolino", [0], [0])


@pytest.mark.parametrize("name", ["wang2021", "loth_baker2013", "esposito_iervolino"])
def test_a_model_survives_its_file(name, tmp_path):
    (tmp_path / "m.yaml").write_bytes(format_model(load_model(name)))
    again = load_model(tmp_path / "m.yaml")
    assert again.citation == load_model(name).citation != ""
    np.testing.assert_array_equal(again.half_distance_km(), load_model(name).half_distance_km())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"nugget": [[0.5, 0.1], [0.2, 0.5]]}, "not symmetric"),
        ({"nugget": [[0.5, 0.9], [0.9, 0.5]]}, "not positive semidefinite"),
        ({"nugget": [[0.5]]}, "shape"),
        ({"nugget": [[0.9, 0], [0, 0.5]]}, "sum to 1"),
        ({"frequencies_hz": [2, 1]}, "rising"),
        ({"format_version": 2}, "upgrade"),
        ({"nuget": 1}, "Did you mean 'nugget'"),
    ],
)
def test_a_bad_model_file_is_refused_by_line(change, cause, tmp_path):
    half = [[0.5, 0.1], [0.1, 0.5]]
    good = {"format_version": 1, "frequencies_hz": [1, 2], "structures": [{"range_km": 9, "matrix": half}]}
    (tmp_path / "m.yaml").write_text(yaml.safe_dump(good | {"nugget": [[0.5, 0], [0, 0.5]]} | change))
    with pytest.raises(SpatialCorrError, match=rf"m.yaml, line \d+: .*{cause}"):
        load_model(tmp_path / "m.yaml")
