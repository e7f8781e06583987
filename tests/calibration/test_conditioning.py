"""Fields and seismograms that agree with recordings."""

import hashlib
import json
import logging
import shutil
from functools import partial

import numpy as np
import pytest

from bbp_spatialcorr import Ensemble, SpatialCorrError, SpatialCorrWarning, apply, export, measure, restore
from bbp_spatialcorr.calibration.conditioning import Conditioner, Covariance

from ..helpers import snapshot, write_stations
from .test_ground import LATS, LONS, runs_on
from .test_self import PLACES, POINT, SOURCE, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*duration could not be changed")

COLUMNS = {"pga_g": "PGA", "pgv_cm_s": "PGV", "sa_0.3": "SA(0.3)", "sa_1": "SA(1.0)", "sa_3": "SA(3.0)"}
RECORDERS = {"name": [f"r{at}" for at in range(16)], "lon": LONS[:16] + 0.02, "lat": LATS[:16]}
DRAWN = {"seed": 1, "source": POINT, "measures": list(COLUMNS.values())}


@pytest.fixture(scope="module")
def run():
    return runs_on(seeds=[1])


@pytest.fixture(scope="module")
def recorded(run):
    """One earthquake of the model itself, at the recorders, which stand on ground of their own."""
    recorders = RECORDERS | {"vs30": np.linspace(250, 800, 16)}
    values = export(run, sites=recorders, **DRAWN | {"seed": 99}).to_xarray().values[0]
    return recorders | dict(zip(COLUMNS, values.T * 1.3, strict=True))


def ln_of(table):
    return np.log([table[column] for column in COLUMNS]).T


def on_a_line(*km):
    return np.outer(km, [1.0, 0, 0])


def posterior(conditioner, points_km, misfits, prior):
    """The mean, and the covariance of draws with this `prior` between the points and then the recorders."""
    count = misfits.size
    mean = conditioner.change_at(points_km, conditioner.weights(misfits[None]))[0].ravel()
    gain = conditioner.change_at(points_km, conditioner.weights(np.eye(count).reshape(count, *misfits.shape)))
    mapping = np.hstack([np.eye(len(mean)), -gain.reshape(count, -1).T])
    return mean, mapping @ prior @ mapping.T


@pytest.mark.parametrize(
    ("places_km", "values", "wanted"),
    [
        ([0], [1], (1, 0, 0.36, 0.93295)),
        ([0, 0], [1, 1], (1, 0, 0.36, 0.93295)),
        ([0, 111], [1, 1], (1, 0, 0.5297, 0.89955)),
        ([0, 0], [1, -1], (0, 0, 0, 0.93295)),
    ],
)
def test_the_exact_cases_of_shakemap_s_manual(places_km, values, wanted):
    """tau is 0.6, phi is 0.8, and the correlation is exp(-h / 10 km). Wanted are the mean and sd there and far off."""
    covariance = Covariance((30.0,), np.array([[[0.64]]]), np.zeros((1, 1)), np.array([[0.36]]))
    conditioner = Conditioner(
        covariance, on_a_line(*places_km), np.ones((len(values), 1, 1)), np.full((len(values), 1), 1e-9)
    )
    everywhere = np.array([0, 5000, *places_km])
    prior = 0.36 + 0.64 * np.exp(-np.abs(everywhere[:, None] - everywhere) / 10)
    mean, spread = posterior(conditioner, on_a_line(0, 5000), np.array(values, float)[:, None], prior)
    assert np.column_stack([mean, np.sqrt(np.diag(spread).clip(0))]).ravel() == pytest.approx(wanted, abs=1e-3)


def test_it_is_the_dense_conditional_gaussian_and_leaves_one_out_as_that_does():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(4, 3, 3))
    near, far, nugget, between = roots @ roots.swapaxes(1, 2)
    km, slopes, noise = rng.uniform(0, 40, 7), rng.normal(size=(4, 2, 3)), rng.uniform(0.1, 1, (4, 2))
    km[0], noise[1, 0] = km[3], np.nan  # a site at a recorder, and a value that is missing
    apart = np.abs(km[:, None] - km)
    kernels = np.exp(-0.3 * apart), np.exp(-0.03 * apart), apart == 0, np.ones((7, 7))
    whole = sum(np.kron(kernel, each) for kernel, each in zip(kernels, (near, far, nugget, between), strict=True))
    known = np.isfinite(noise)
    observing = np.einsum("rp,rmn->rmpn", np.eye(7)[3:], slopes)[known].reshape(-1, 21)
    recorded, misfits = observing @ whole @ observing.T + np.diag(noise[known]), rng.normal(size=(4, 2))

    conditioner = Conditioner(
        Covariance((10, 100), np.array([near, far]), nugget, between), on_a_line(*km[3:]), slopes, noise
    )
    found = conditioner.change_at(on_a_line(*km), conditioner.weights(misfits[None])).ravel()
    np.testing.assert_allclose(found, whole @ observing.T @ np.linalg.solve(recorded, misfits[known]), atol=1e-5)
    others = misfits[known][2:]
    wanted = misfits[0] - recorded[:2, 2:] @ np.linalg.solve(recorded[2:, 2:], others)
    np.testing.assert_allclose(conditioner.left_out(misfits)[0][0], wanted)


def test_values_at_recorders_are_the_recorded_ones_and_far_away_the_scatter_is_the_within_event_one(run, recorded):
    sites = {"lon": [*RECORDERS["lon"], -116.0], "lat": [*RECORDERS["lat"], 35.5]}
    options = {"sites": sites, "realizations": 300, "max_distance": 300, **DRAWN}
    found = np.log(export(run, condition_on=recorded, **options).to_xarray().values)
    assert np.abs(found[:, :-1] - ln_of(recorded)).max() < 0.002
    alone = np.log(export(run, tau=0, **options).to_xarray().values)
    np.testing.assert_allclose(found[:, -1].std(axis=0), alone[:, -1].std(axis=0), rtol=0.15)
    among = export(run, condition_on=recorded, **options | {"measures": "SA(1.0) CAV", "realizations": 2}).to_xarray()
    np.testing.assert_allclose(np.log(among.sel(measure="SA(1.0)")), found[:2, :, 3], atol=1e-6)


def test_seismograms_follow_at_sites(run, recorded):
    after = run.correlated(1, sites=RECORDERS, condition_on=recorded, source=POINT, realizations=2)
    misfits = np.log(after.measure(DRAWN["measures"]).values) - ln_of(recorded)
    assert np.sqrt(np.mean(misfits**2)) < 0.15


def test_a_recorded_pga_informs_other_measures_nearby_as_far_as_its_uncertainty_allows(run):
    def medians(factor, sigma):
        table = {"STATION_ID": ["a"], "LONGITUDE": [LONS[3] + 0.02], "LATITUDE": [LATS[3]], "STATION_TYPE": ["seismic"]}
        table |= {"PGA_VALUE": [usual * factor], "PGA_LN_SIGMA": [sigma]}
        return np.log(export(run, condition_on=table, **options).to_xarray()).mean("event").to_pandas()

    sites = {"lon": LONS[3] + np.array([0.02, 0.03, 1.5]), "lat": [LATS[3]] * 3}
    options = {"sites": sites, "max_distance": 200, "realizations": 5, **DRAWN | {"measures": "PGA SA(0.2) CAV d5_75"}}
    usual = float(export(run, **options).to_xarray()[:, 0, 0].median())
    there, near, far = (medians(2, 0) - medians(0.5, 0)).values / np.log(4)  # PGA, CAV, D5-75 and SA
    assert there[0] == pytest.approx(1) and 0.7 < near[0] < 1 and 0.15 < far[0] < 0.5
    assert near[1] > 0.4 and near[2] < -0.1 and near[3] > 0.6
    assert 0.3 < (medians(2, 0.6) - medians(0.5, 0.6)).values[0, 0] / np.log(4) < 0.65  # 0.6 is about the prior's sd


def test_bad_recordings_get_a_clear_answer(run, recorded, caplog):
    def job(table, **options):
        return export(run, sites=RECORDERS, condition_on=table, **DRAWN | {"measures": "PGA"} | options).to_xarray()

    elsewhere = np.argsort(np.argsort(-recorded["pga_g"]))
    upside_down = {column: np.sort(recorded[column])[elsewhere] for column in COLUMNS}
    for changes, cause in (
        ({"pga_g": 100 * recorded["pga_g"]}, r"PGA are about \d+ times the runs'. Are the values in % of g"),
        ({"pgv_cm_s": recorded["pgv_cm_s"] / 100}, "PGV are about 0.0.* in g or in m"),
        ({"lon": recorded["lon"] - 4}, "km from every station of the runs. Is it of another earthquake"),
        (upside_down, "not large where the runs' are.*another earthquake"),
    ):
        with pytest.raises(SpatialCorrError, match=cause):
            job(recorded | changes)
    with pytest.raises(SpatialCorrError, match="needs a calibration"):
        job(recorded, calibration="none")
    with pytest.raises(SpatialCorrError, match="cannot go with scenarios"):
        job(recorded, scenarios="rates.csv", years=10)

    wild = recorded | {column: recorded[column] * np.where(np.arange(16) == 5, 40, 1) for column in COLUMNS}
    wild["lon"] = np.where(np.arange(16) == 15, -110, wild["lon"])
    with caplog.at_level(logging.INFO, "bbp_spatialcorr"), pytest.warns(SpatialCorrWarning, match="r5 .* is left out"):
        assert job(wild)[0, 5, 0] < 0.2 * wild["pga_g"][5]
    assert all(words in caplog.text for words in ("14 recorders", "(see max_distance): 1", "event term", "r7 0."))
    with pytest.warns(SpatialCorrWarning, match="r5 .* It is kept"):
        assert job(wild, keep_outliers=True)[0, 5, 0] == pytest.approx(wild["pga_g"][5], rel=0.01)


def test_recorders_with_no_vs30_do_not_amplify_soft_ground_twice(run, caplog):
    """ShakeMap's XML gives none. The buildings stand 10 m from the recorders, and all are on soft ground."""
    vs30 = np.linspace(180, 300, 16)
    values = export(run, sites=RECORDERS | {"vs30": vs30}, **DRAWN | {"seed": 99}).to_xarray().values[0]
    recorded = RECORDERS | dict(zip(COLUMNS, values.T, strict=True))
    beside = {"lon": RECORDERS["lon"] + 1e-4, "lat": RECORDERS["lat"]}
    for sites, count in ((beside | {"vs30": vs30}, 1), (beside, 0)):
        caplog.clear()
        with caplog.at_level(logging.INFO, "bbp_spatialcorr"):
            fields = export(run, sites=sites, condition_on=recorded, realizations=40, **DRAWN).to_xarray().values
        # The site term is up to 0.8 here. The sites' own nugget leaves an error of about 0.07 in this mean.
        assert np.abs(np.mean(np.log(fields / values), axis=(0, 1))).max() < 0.2
        assert caplog.text.count("with an estimate from the sites and stations around: 16 recorders") == count


def test_a_few_recorders_that_fit_poorly_are_doubted(run, recorded):
    few = {name: values[:5] for name, values in recorded.items()}
    few |= {column: few[column] / 5 for column in COLUMNS}
    with pytest.warns(SpatialCorrWarning, match="Are they of the earthquake that was simulated"):
        export(run, condition_on=few, **DRAWN)


def test_a_period_that_is_not_conditioned_on_is_checked_too(run, recorded):
    job = partial(export, run, sites=RECORDERS, **DRAWN | {"measures": "SA(0.75)"})
    with pytest.raises(SpatialCorrError, match=r"SA\(0.75\) is about 130 times SA\(1.0\) at 16 recorders"):
        job(condition_on=recorded | {"sa_0.75": 130 * recorded["sa_1"]})
    values = recorded["sa_1"] * np.where(np.arange(16) == 3, 50, 1.2)
    with pytest.warns(SpatialCorrWarning, match="at r3. It is left out"):
        found = job(condition_on=recorded | {"sa_0.75": values}).to_xarray().values[0, :, 0]
    assert found[3] < 0.1 * values[3] and found[4:] == pytest.approx(values[4:], rel=0.02)


def test_a_selection_of_conditioned_stations_has_the_numbers_of_the_whole(run, recorded):
    few, options = run.select(stations=slice(3)), {"seed": 1, "source": POINT, "condition_on": recorded, "tau": 0}
    whole = run.correlated(**options).select(stations=slice(3)).measure("pga").values
    np.testing.assert_array_equal(few.correlated(**options).measure("pga").values, whole)
    np.testing.assert_allclose(export(few, measures="PGA", **options).to_xarray(), whole, rtol=1e-6)


def test_the_vertical_follows_the_recordings(run, recorded):
    def ln_energy(factor):
        table = recorded | {column: factor * recorded[column] for column in COLUMNS}
        after = run.select(stations=slice(4)).correlated(1, source=POINT, condition_on=table)
        return np.log(np.sum(after.to_array() ** 2, axis=-1)).mean(axis=(0, 1))

    assert (ln_energy(2) - ln_energy(1)) / 2 == pytest.approx([np.log(2)] * 3, abs=0.15)


def test_two_recorders_at_one_position_share_the_difference(run, recorded):
    twins = {key: [*values, values[0]] for key, values in recorded.items()}
    twins["name"][-1], twins["pga_g"][-1] = "twin", 1.44 * recorded["pga_g"][0]
    found = export(run, sites=RECORDERS, condition_on=twins, **DRAWN).to_xarray()
    assert found[0, 0, 0] == pytest.approx(1.2 * recorded["pga_g"][0], rel=0.01)


def test_at_the_stations_from_files_in_place_and_in_the_record(tmp_path, cli):
    folder, stations = simulate(tmp_path / "run", 1), write_stations(tmp_path / "stations.stl", PLACES)
    (folder / "quake.src").write_text(SOURCE.format(1))
    values = 1.5 * measure(stations, folder, correlate=True, calibration="self", seed=9, measures="PGA SA(1)").values[0]
    rows = (
        f"{name},{x},{y},300,{pga},{sa}\n"
        for (name, (x, y)), (pga, sa) in zip(PLACES.items(), values[:10], strict=False)
    )
    (table := tmp_path / "recorded.csv").write_text("name,lon,lat,vs30,pga_g,sa_1\n" + "".join(rows))

    cli(
        "export", stations, folder, "--condition-on", table, "--to", "r2d", "--measures", "PGA", "-o", tmp_path / "grid"
    )
    assert np.loadtxt(tmp_path / "grid" / "s4.csv", skiprows=1) == pytest.approx(values[4, 0], rel=1e-3)
    record = json.loads((tmp_path / "grid" / "spatialcorr_export.json").read_text())
    assert record["inputs"][str(table)] == hashlib.sha256(table.read_bytes()).hexdigest()

    apply(stations, folder, tmp_path / "out", condition_on=table, seed=1)
    found = measure(stations, tmp_path / "out", measures="PGA SA(1)").values[0]
    assert np.sqrt(np.mean(np.log(found / values)[:10] ** 2)) < 0.15
    with pytest.warns(SpatialCorrWarning, match="were conditioned on .*recorded.csv, but the new draws are not"):
        export(stations, tmp_path / "out", seed=2)
    copy = shutil.copytree(folder, tmp_path / "copy" / "run")
    for _ in range(2):
        apply(stations, copy, in_place=True, condition_on=table, seed=1)
    assert {name: each for name, each in snapshot(copy, "*.bbp").items() if "/" not in name} == snapshot(
        tmp_path / "out", "*.bbp"
    )
    restore(copy)
    assert snapshot(copy) == snapshot(folder)
    with pytest.raises(SpatialCorrError, match="runs' own seismograms"):
        Ensemble.read(stations, folder).correlated(1, condition_on=shutil.copy(stations, folder))
