import csv
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply, geostats, load_model, sample_field
from bbp_spatialcorr.geostats import Layout, ResidualTable, read_residuals, semivariogram
from bbp_spatialcorr.geostats.presentation import shortfalls
from bbp_spatialcorr.measures import smoothed_eas
from bbp_spatialcorr.models.coregionalization import CoregionalizationModel
from bbp_spatialcorr.options import make_options
from bbp_spatialcorr.waveforms.motion import Motion
from bbp_spatialcorr.waveforms.perturb import Perturber

from ..formats.savings import SAVINGS
from ..helpers import haversine_km, velocity

NODES = np.array([0.5, 1.0, 5.0])


def table_of(values, lons, lats, nodes=NODES):
    """From (event, station, node)."""
    events, stations = values.shape[:2]
    labels, magnitudes = (
        np.repeat(np.arange(events), stations).astype(str),
        np.repeat(np.linspace(5, 7, events), stations),
    )
    return ResidualTable(
        labels, np.tile(lons, events), np.tile(lats, events), magnitudes, nodes, values.reshape(-1, len(nodes))
    )


def drawn(model, events=40, stations=120, span=1.0, seed=0):
    lons, lats = np.random.default_rng(0).uniform(0, span, (2, stations))
    return table_of(sample_field(model, lons, lats, seed, events).at(NODES)[:, :, 0], lons, lats)


def simple_model(ranges_km, shares, nugget):
    between = 0.4 + 0.6 * np.eye(3)
    return CoregionalizationModel("simple", NODES, ranges_km, np.multiply.outer(shares, between), nugget * between)


def write_table(path, table, labels=None):
    columns = [table.events, table.lons, table.lats, table.magnitudes, *table.values.T]
    rows = [["event", "lon", "lat", "mag", *(labels or table.nodes)], *zip(*columns, strict=True)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


@pytest.fixture(scope="module")
def nga(data):
    return read_residuals(sorted((data / "ngawest2_psa_residuals").glob("*.csv")))


def test_against_a_plain_loop_with_missing_values(model):
    table = drawn(model, 3, 25, 0.2)
    table.values[np.random.default_rng(1).random(table.values.shape) < 0.2] = np.nan
    h = haversine_km(table.lons, table.lats)
    first, second = np.nonzero(np.triu((table.events == table.events[:, None]) & (h >= 5) & (h < 10)))
    differences = (table.values[first] - table.values[second])[:, [0, 2]]
    differences = differences[np.isfinite(differences).all(axis=1)]
    found = semivariogram(table, 5, 20)
    assert found.pairs[1, 0, 2] == len(differences)
    assert found.gamma[1, 2, 0] == pytest.approx(differences.prod(axis=1).mean() / 2)
    assert np.isnan(semivariogram(table, 5, 20, min_pairs=len(differences) + 1).gamma[1, 0, 2])


def test_the_robust_estimator_is_unbiased_and_shrugs_off_outliers(model):
    table = drawn(model, 60, 60)
    clean = semivariogram(table, 10, 60).gamma
    np.testing.assert_allclose(semivariogram(table, 10, 60, "cressie-hawkins").gamma, clean, atol=0.05)
    table.values[::200] += 20
    assert np.abs(semivariogram(table, 10, 60, "cressie-hawkins").gamma - clean).max() < 0.25
    assert np.abs(semivariogram(table, 10, 60).gamma - clean).max() > 1


def test_bands_match_the_scatter_of_repeats(model):
    repeats = [semivariogram(drawn(model, 30, 30, seed=seed), 20, 60, resamples=200) for seed in range(60)]
    width = np.mean([np.diff(each.band[:, 1, 0, 0]) for each in repeats])
    assert width / (2 * 1.96) == pytest.approx(np.std([each.gamma[1, 0, 0] for each in repeats]), rel=0.3)


@pytest.mark.parametrize("estimator", ["classical", "cressie-hawkins"])
def test_one_real_event_against_gstools(nga, estimator):
    gstools = pytest.importorskip("gstools")
    event = nga.rows(nga.events == "1002")
    settings = {"latlon": True, "geo_scale": 6371.0, "estimator": "matheron" if estimator == "classical" else "cressie"}
    _, wanted = gstools.vario_estimate((event.lats, event.lons), event.values[:, 4], np.arange(0.0, 44, 4), **settings)
    np.testing.assert_allclose(semivariogram(event, 4, 40, estimator, 1).gamma[:, 4, 4], wanted, rtol=1e-3)


def test_the_real_fit_has_the_known_figures(nga):
    assert (len(nga.events), len(set(nga.events)), nga.axis) == (7995, 66, "period")
    found = semivariogram(nga)
    assert found.pairs[:3, 0, 0].tolist() == [565, 1589, 2281]
    fit = geostats.goulard_voltz(found, (20, 70))
    assert fit.converged
    assert round(fit.wss[-1], 4) == 0.1026
    assert fit.model("m", "Sa").correlation(1, 1, [5, 10, 20, 50]).round(3).tolist() == [0.536, 0.430, 0.278, 0.077]


def check_fit(fit):
    assert fit.converged
    assert (np.diff(fit.wss) <= 1e-12).all()
    assert np.linalg.eigvalsh(fit.structures).min() > -1e-12


def test_round_trip_at_the_real_layouts(nga, model):
    parts = []
    for seed, event in enumerate(np.unique(nga.events)):
        own = nga.rows(nga.events == event)
        values = sample_field(model, own.lons, own.lats, seed, 10).values[:, :, 0].astype(float)
        parts.append(table_of(values, own.lons, own.lats, model.nodes))
    joined = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("lons", "lats", "magnitudes", "values")
    }
    events = np.concatenate([np.char.add(f"{n}_", part.events) for n, part in enumerate(parts)])
    fit = geostats.goulard_voltz(semivariogram(ResidualTable(events, nodes=model.nodes, **joined)))
    check_fit(fit)
    at = model.nodes[:, None, None], model.nodes[:, None], np.linspace(2, 100, 50)
    assert np.abs(fit.model("m", "EAS").correlation(*at) - model.correlation(*at)).max() < 0.05


def test_the_fit_with_gaps_and_against_least_squares(model):
    found = semivariogram(drawn(model, 200))
    found.gamma[::3, 0, :] = found.gamma[::3, :, 0] = np.nan
    fit = geostats.goulard_voltz(found)
    check_fit(fit)
    at = NODES[:, None, None], NODES[:, None], np.linspace(2, 100, 50)
    assert np.abs(fit.model("m", "EAS").correlation(*at) - model.correlation(*at)).max() < 0.06

    one = replace(found, nodes=NODES[1:2], gamma=found.gamma[:, 1:2, 1:2])
    h = one.centres_km
    design = np.transpose([1 - np.exp(-3 * h / 10), 1 - np.exp(-3 * h / 100), h**0] / np.sqrt(h))
    wanted, misfit = scipy.optimize.nnls(design, one.gamma.ravel() / np.sqrt(h))
    fit = geostats.goulard_voltz(one)
    np.testing.assert_allclose(fit.structures.ravel(), wanted, atol=1e-4)
    assert fit.wss[-1] == pytest.approx(misfit**2, rel=1e-6)


def test_the_line_through_table_3_1_is_near_equation_3_1():
    periods = np.array([0.1, 0.2, 0.3, 0.5, 1, 1.5, 2, 2.5, 2.85])
    line = geostats.fit_range_line(periods, [13.7, 11.6, 15.3, 12.5, 33.9, 27.0, 39.0, 40.5, 48.8])
    np.testing.assert_allclose(line.range_km(periods), 11.7 + 12.7 * periods, atol=0.6)


def test_a_known_range_is_recovered(tmp_path, cli):
    path = write_table(tmp_path / "r.csv", drawn(simple_model((25.0,), [1.0], 0), 100), ["0.5s", "T1", "SA(5.0)"])
    cli("fit", path, "--exponential", "--output", tmp_path / "m.yaml")
    np.testing.assert_allclose(load_model(tmp_path / "m.yaml").range_km(NODES), 25, rtol=0.1)


def test_total_residuals_are_split():
    rng = np.random.default_rng(0)
    terms = 0.4 * rng.standard_normal((400, 1, 3))
    parts = geostats.split_residuals(
        table_of(0.2 + terms + 0.6 * rng.standard_normal((400, 30, 3)), *np.zeros((2, 30)))
    )
    np.testing.assert_allclose([parts.tau, parts.bias], [[0.4] * 3, [0.2] * 3], atol=0.06)
    np.testing.assert_allclose([parts.phi, 0.6 * parts.normalized.values.std(axis=0)], 0.6, atol=0.02)
    assert np.corrcoef(parts.between[::30, 0], terms[:, 0, 0])[0, 1] > 0.9


def test_a_fitted_model_goes_straight_into_apply(model, run, tmp_path, cli):
    path = write_table(tmp_path / "r.csv", drawn(model))
    printed = cli("fit", path, "--output", tmp_path / "m.yaml", "--magnitude-bins", 5, 6, 8, "--total")
    assert "WSS" in printed and "; converged" in printed
    rows = list(csv.DictReader((tmp_path / "m_semivariograms.csv").read_text().splitlines()))
    pairs = [
        sum(int(row["pairs"]) for row in rows if row["events"] == name)
        for name in ("all events", "M 5 to 6", "M 6 to 8")
    ]
    assert pairs[0] == pairs[1] + pairs[2] > pairs[1] > 0
    assert apply(*run, tmp_path / "out", model=tmp_path / "m.yaml").files
    cli("fit", path, "--output", tmp_path / "sa.yaml", "--measure", "Sa")
    with pytest.warns(SpatialCorrWarning, match="not a Fourier model"):
        apply(*run, tmp_path / "sa", model=tmp_path / "sa.yaml")


def test_the_adjustment_reaches_the_target_in_the_seismograms(model, tmp_path, cli):
    """The ensemble's own ln EAS is a known field. The added part is measured on perturbed records."""
    inherent = drawn(simple_model((10.0, 100.0), [0.4, 0.5], 0.1), 400, 40, 0.5, seed=1)
    inherent.values[:] *= 0.3
    cli("adjust", write_table(tmp_path / "r.csv", inherent), "--target-sigma", 0.55, "--output", tmp_path / "m.yaml")
    lons, lats, motion = inherent.lons[:40], inherent.lats[:40], Motion(velocity(0, 150, 0.08)[:2], 0.08, "velocity")
    h = haversine_km(lons, lats)

    def misses(applied, **options):
        field, perturber = (
            sample_field(applied, lons, lats, 2, 400),
            Perturber([motion], applied, make_options(**options).filter_settings),
        )
        events = ([perturber(field.draw(event, station))[0] for station in range(40)] for event in range(400))
        added = np.log([smoothed_eas(np.diff(records), 0.08, 1.0)[:, 0] for records in events])
        total = inherent.values[:, 1].reshape(400, 40) + added
        error = np.corrcoef(total.T) - model.correlation(1, 1, h)
        bins = [error[(h > low) & (h <= 2 * low)].mean() for low in (2.5, 5, 10, 20)]
        return total.std(axis=0).mean() / 0.55 - 1, np.abs(bins).max()

    sigma, correlation = misses(load_model(tmp_path / "m.yaml"))
    assert abs(sigma) < 0.05 and correlation < 0.05
    assert misses(model, sigma=0.55 / np.sqrt(0.85), protect_onset=False)[0] > 0.1


def test_an_excess_is_reported_and_nothing_is_added_there(model):
    table = drawn(simple_model((), [], 1.0), 100)
    table.values[:] *= [0.8, 0.35, 0.35]
    adjustment = geostats.adjust(semivariogram(table), model, 0.55)
    assert adjustment.model.sigma[0] == 0 < adjustment.model.sigma[1]
    assert not adjustment.added[-1].any()
    notes = " ".join(shortfalls(adjustment))
    assert (
        "above the target" in notes and "nothing is added at 1" in notes and "at 2 km misses the target by -" in notes
    )


@pytest.mark.parametrize("saving", SAVINGS)
def test_tables_read_however_saved(saving, tmp_path):
    (path := tmp_path / "r.csv").write_bytes(
        SAVINGS[saving]("EQ,X,Y,2 Hz,0.5Hz\n007,-118,34,-0.5,NA\n007,-118.1,34,,1e-1\n")
    )
    table = read_residuals([path], Layout(event="eq", lon="x", lat="y"))
    assert (table.events.tolist(), table.nodes.tolist()) == (["007", "007"], [0.5, 2])
    np.testing.assert_array_equal(table.values, [[np.nan, -0.5], [0.1, np.nan]])


def test_files_are_joined_on_the_record_id(tmp_path):
    paths = [tmp_path / "a_T100.csv", tmp_path / "a_T010.csv"]
    for path, rows in zip(paths, ("1,e,0,0,0.1\n2,e,1,1,0.2\n", "3,e,2,2,0.3\n2,e,1,1,0.4\n"), strict=True):
        path.write_text(f"recid,eqid,lon,lat,residual\n{rows}")
    table = read_residuals(paths)
    assert (table.axis, table.nodes.tolist(), table.values.tolist()) == ("period", [0.1, 1], [[0.4, 0.2]])
    assert np.isnan(read_residuals(paths, Layout(keep_partial=True)).values).sum() == 2
    paths[1].write_text("recid,eqid,lon,lat,residual\n2,e,1,1,oops\n")
    with pytest.raises(SpatialCorrError, match=r"a_T010.csv, line 2: column 'residual' should be a number"):
        read_residuals(paths)
