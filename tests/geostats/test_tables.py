"""Tables of residuals as users have them, and `fit` and `adjust` as functions."""

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, adjust, apply, fit, load_model
from bbp_spatialcorr.geostats import read_residuals
from bbp_spatialcorr.geostats.totals import totals_figure, totals_table

from .test_fitting import drawn, simple_model, write_table


@pytest.fixture(scope="module")
def table():
    return drawn(simple_model((25.0,), [0.7], 0.3), 6, 60, 0.5)


def gamma_of(*paths):
    return fit(paths, resamples=0).semivariograms["all events"].gamma


def without_events(path):
    path.write_text("".join(line.partition(",")[2] for line in path.read_text().splitlines(keepends=True)))
    return path


@pytest.mark.filterwarnings("error")
def test_tables_of_different_events_are_stacked_with_or_without_labels(table, tmp_path):
    wanted = gamma_of(write_table(tmp_path / "all.csv", table))
    paths = [write_table(tmp_path / f"{event}.csv", table.rows(table.events == event)) for event in "012345"]
    np.testing.assert_allclose(gamma_of(*paths), wanted)
    one = gamma_of(paths[0])
    np.testing.assert_allclose(gamma_of(*map(without_events, paths)), wanted)
    np.testing.assert_allclose(gamma_of(paths[0]), one)


def test_stacking_follows_the_headings(tmp_path):
    (tmp_path / "a").write_text("event,lon,lat,1,2\ne,1,1,0.1,0.2\n")
    (tmp_path / "b").write_text("event,lon,lat,3,2\ne,1,2,0.3,0.4\n")
    with pytest.warns(SpatialCorrWarning, match="event 'e' is in .* too"):
        found = read_residuals([tmp_path / "a", tmp_path / "b"])
    np.testing.assert_array_equal(found.values, [[0.1, 0.2, np.nan], [np.nan, 0.4, 0.3]])


def test_repeated_rows_are_left_out_and_said(table, tmp_path):
    wanted = gamma_of(write_table(tmp_path / "a.csv", table))
    with pytest.warns(SpatialCorrWarning, match="line 362: repeated rows, 100 in all"):
        found = gamma_of(write_table(tmp_path / "b.csv", table.rows([*range(360), *range(100)])))
    np.testing.assert_allclose(found, wanted)


@pytest.mark.parametrize("labels", [("Kobe", "KOBE"), ("Mt. Lewis", "Mt Lewis"), ("12", "12."), ("12", "12.0")])
def test_labels_that_nearly_agree_are_said(labels, tmp_path):
    rows = "".join(f"{label},1,1,0.5\n" for label in (*labels, "1.2", "e1_11", "e11_1"))
    (tmp_path / "a").write_text(f"event,lon,lat,1\n{rows}")
    with pytest.warns(SpatialCorrWarning, match=f"events: '{labels[0]}' and '{labels[1]}'\\. If"):
        read_residuals([tmp_path / "a"])


@pytest.mark.parametrize("options", [{}, {"exponential": True}, {"total": True}])
def test_a_constant_column_is_named(table, options, tmp_path):
    constant = table.rows(np.arange(360))
    constant.values[:, 1] = constant.events.astype(float)
    with pytest.raises(SpatialCorrError, match=r"r.csv, column '1Hz': the residuals are constant"):
        fit(write_table(tmp_path / "r.csv", constant, ["0.5Hz", "1Hz", "5Hz"]), **options)


def test_the_sill_is_one_for_normalized_residuals_only(tmp_path):
    """Event terms raise the variance, but not the semivariogram."""
    table = drawn(simple_model((25.0,), [1.0], 0), 40, 80)
    table.values[:] += np.repeat([0.5, -0.5] * 20, 80)[:, None]

    def ranges(**options):
        found = fit(write_table(tmp_path / "r.csv", table), exponential=True, resamples=0, **options)
        return np.array(list(found.ranges_km.values()))

    np.testing.assert_allclose(ranges(), 25, rtol=0.25)  # 40 events leave a standard error of about 10%
    by_variance = ranges(normalized=False)
    assert by_variance.min() > 35
    table.values[:] *= 0.5
    np.testing.assert_allclose(ranges(), by_variance, rtol=0.01)


def test_the_real_ranges_are_esposito_and_iervolino_s(data):
    found = fit(sorted((data / "ngawest2_psa_residuals").glob("*.csv")), exponential=True, resamples=0)
    assert [round(found.ranges_km[period]) for period in (0.01, 0.1, 0.3)] == [43, 44, 32]


def test_fit_writes_only_when_asked_and_never_over_its_input(table, tmp_path):
    path = write_table(tmp_path / "m_semivariograms.csv", table)
    assert fit(path, resamples=0).files == [] and list(tmp_path.iterdir()) == [path]
    with pytest.raises(SpatialCorrError, match="input"):
        fit(path, tmp_path / "m.yaml", overwrite=True, resamples=0)
    with pytest.raises(SpatialCorrError, match="Did you mean 'event_column'"):
        fit(path, event_colum="e")


def test_adjust_shows_its_shortfall_and_its_model_remembers_rho(table, model, run, tmp_path):
    noisy = table.rows(np.arange(360))
    noisy.values[:] *= [0.8, 0.2, 0.2]
    with pytest.warns(SpatialCorrWarning):
        result = adjust(write_table(tmp_path / "r.csv", noisy), tmp_path / "m.yaml", target_sigma=0.5, rho=0.6)
    totals = result.totals
    np.testing.assert_allclose(totals.wanted.correlation[:, 1], model.correlation(1, 1, totals.distances_km), atol=1e-6)
    np.testing.assert_allclose(totals.before.sd, [0.8, 0.2, 0.2], rtol=0.2)
    np.testing.assert_allclose(totals.after.sd, [totals.before.sd[0], 0.5, 0.5], rtol=0.02)
    drawn_sd = [line.get_ydata() for line in totals_figure(totals).axes[0].lines]
    np.testing.assert_array_equal(drawn_sd, [totals.before.sd, totals.after.sd, totals.wanted.sd])
    assert totals_table(totals).splitlines()[2].split()[:4] == ["0.5", *[f"{totals.before.sd[0]:.2f}"] * 2, "0.50"]

    assert (load_model(tmp_path / "m.yaml").adjusted_rho, model.adjusted_rho) == (0.6, None)
    for name, options, said in (("a", {}, "for rho 0.6"), ("b", {"rho": 0.6, "sigma": 0.5}, "sigma replaces")):
        with pytest.warns(SpatialCorrWarning, match=said):
            apply(*run, tmp_path / name, model=tmp_path / "m.yaml", **options)
