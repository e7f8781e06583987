"""`export`, at the stations and at buildings, for one scenario and for several."""

import json
import shutil

import numpy as np
import pandas
import pytest

from bbp_spatialcorr import Ensemble, SpatialCorrError, SpatialCorrWarning, apply, export, load_model, measure, measures
from bbp_spatialcorr.formats.buildings import read_buildings
from bbp_spatialcorr.models import bayless_abrahamson2019

from ..broadband.runs import Run
from ..broadband.workflows import SDSU
from ..calibration.test_self import PLACES, POINT, simulate
from ..helpers import STATIONS, differenced, haversine_km, load, make_run, snapshot, velocity, write_bbp, write_stations
from .support import fields_of, rows_of, write_exposure

pytestmark = [pytest.mark.filterwarnings("ignore:.*stands beside other runs"), pytest.mark.usefixtures("no_picture")]

OPENQUAKE = {"to": "openquake", "seed": 1, "periods": [0.2, 1]}
FAR = {"max_distance": 30}


@pytest.fixture
def exposure(tmp_path):
    return write_exposure(
        tmp_path / "assets.csv", *np.random.default_rng(1).uniform(0, 0.7, (2, 400)) + np.array([[-118], [34]])
    )


def test_the_defaults_are_self_and_tau_auto_and_are_printed(runs, tmp_path, cli, monkeypatch):
    monkeypatch.undo()
    said = cli("export", *runs, "--to", "openquake", "--seed", 1, "--realizations", 2, "--output", tmp_path / "a")
    assert all(words in said for words in ("--calibration self", "--tau 0.1:", "set sites_csv and gmfs_csv"))
    assert (tmp_path / "a" / "export.png").read_bytes().startswith(b"\x89PNG")
    options = {"seed": 1, "realizations": 2, "calibration": "self", "tau": "auto"}
    measure(*runs, tmp_path / "b", correlate=True, format="openquake", **options)
    assert snapshot(tmp_path / "a", "*.csv") == snapshot(tmp_path / "b", "*.csv") != {}

    export(Ensemble.read(*runs), tmp_path / "c", calibration="none", tau=0, **OPENQUAKE)
    papers = measure(*runs, correlate=True, seed=1, measures="pga pgv sa", periods=[0.2, 1])
    np.testing.assert_allclose(fields_of(tmp_path / "c"), papers.values, rtol=1e-9)


def test_records_are_exported_with_a_picture_too(runs, tmp_path, monkeypatch):
    monkeypatch.undo()
    result = export(runs[0], runs[1] / "1", tmp_path, to="r2d-records", seed=1, realizations=2)
    assert {"export.png", "s29_r1.json"} <= {path.name for path in result.files if path.stat().st_size}
    assert "coupled_EDP = true and Realizations = 2" in result.advice


def test_tau_auto_adds_what_the_runs_lack(tmp_path):
    def added(*factors, **options):
        for number, factor in enumerate(factors):
            stations, folder = make_run(tmp_path / str(factors) / str(number), suffixes=(".vel",))
            for path in folder.iterdir():
                write_bbp(path, factor * load(path)[1:])
        return dict(Ensemble.read(stations, folder.parent).correlated(1, tau="auto", **options).options.tau)[1]

    published = bayless_abrahamson2019.tau(1, 6)
    assert added(1) == pytest.approx(published, abs=0.001)
    assert added(np.exp(-0.2), np.exp(0.2)) == pytest.approx(np.sqrt(published**2 - 0.04), abs=0.001)
    assert added(0.3, 1, 3) == 0
    assert added(1, source="-118,34,5,4") == pytest.approx(0.506)


def test_tau_auto_is_the_same_when_a_job_in_place_is_run_again_and_reaches_the_step(runs, tmp_path, monkeypatch):
    folder = shutil.copytree(runs[1], tmp_path / "runs")
    manifest = apply(runs[0], folder, in_place=True, seed=1, tau="auto").manifests[0]
    first = snapshot(folder)
    apply(runs[0], folder, in_place=True, seed=1, tau="auto")
    assert snapshot(folder) == first and len(json.loads(manifest.read_text())["options"]["tau"]) > 5
    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    assert [1, 0.385] in Run(tmp_path).hybrid().step(target="hybrid", tau="auto")["options"]["tau"]


def test_correlated_runs_go_as_they_are_or_are_drawn_anew_from_their_originals(runs, exposure, tmp_path):
    source = shutil.copytree(runs[1], tmp_path / "runs")
    apply(runs[0], source, tmp_path / "done", seed=7, realizations=2)
    result = export(runs[0], tmp_path / "done", tmp_path / "a", to="openquake", measures="PGA")
    assert result.seed is None
    np.testing.assert_allclose(fields_of(tmp_path / "a"), measure(runs[0], tmp_path / "done", measures="pga").values)

    for name, folder in (("b", tmp_path / "done"), ("c", source)):
        export(runs[0], folder, tmp_path / name, sites=exposure, **OPENQUAKE, **FAR)
    assert snapshot(tmp_path / "b", "*.csv") == snapshot(tmp_path / "c", "*.csv")
    shutil.rmtree(source)
    with pytest.raises(SpatialCorrError, match="originals are not at hand"):
        export(runs[0], tmp_path / "done", tmp_path / "d", realizations=5, **OPENQUAKE)


@pytest.mark.parametrize("in_place", [True, False])
def test_new_draws_find_the_originals_and_the_source_that_made_a_run(runs, exposure, tmp_path, in_place):
    folder = shutil.copytree(runs[1] / "1", tmp_path / "run", ignore=shutil.ignore_patterns("*.src"))
    export(runs[0], folder, tmp_path / "before", sites=exposure, source=POINT, **OPENQUAKE, **FAR)
    output = None if in_place else tmp_path / "done"
    apply(runs[0], folder, output, in_place=in_place, calibration="self", source=POINT, seed=7)
    for name, source in (("after", None), ("moved", "-117.85,34.1,8,6")):
        export(runs[0], output or folder, tmp_path / name, sites=exposure, source=source, **OPENQUAKE, **FAR)
    before, after, moved = (snapshot(tmp_path / name, "gmfs.csv") for name in ("before", "after", "moved"))
    assert before == after != moved


def test_hybrid_originals_serve_where_no_site_response_followed(tmp_path, monkeypatch):
    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    bbp = Run(tmp_path).hybrid()
    options = {"calibration": "none", "tau": 0, **OPENQUAKE}
    export(bbp.indata / "nr.stl", bbp.tmp, tmp_path / "before", **options)
    bbp.step(target="hybrid")
    for path in bbp.tmp.glob("*.bbp"):
        shutil.copy(path, bbp.out / path.name.replace(".bbp", ".vel.bbp"))
    bbp.workflow([step for step in SDSU if "Siteamp" not in step[0]])
    export(bbp.indata / "nr.stl", bbp.out, tmp_path / "after", **options)
    np.testing.assert_array_equal(fields_of(tmp_path / "after"), fields_of(tmp_path / "before"))


def test_originals_from_before_site_response_are_not_passed_off_as_final(tmp_path, monkeypatch):
    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    bbp = Run(tmp_path).hybrid()
    bbp.step(target="hybrid")
    bbp.site_response()
    bbp.workflow(SDSU)
    with pytest.raises(SpatialCorrError, match="from before site response"):
        export(bbp.indata / "nr.stl", bbp.out, tmp_path / "out", calibration="none", **OPENQUAKE)


@pytest.mark.parametrize("calibration", ["self", "none"])
def test_at_the_stations_the_estimate_follows_the_waveforms_value_by_value(runs, tmp_path, calibration):
    options = OPENQUAKE | {"calibration": calibration, "realizations": 4}
    export(*runs, tmp_path / "filtered", **options)
    export(*runs, tmp_path / "estimated", sites=runs[0], **options)
    filtered, estimated = (np.log(fields_of(tmp_path / name)).reshape(-1, 4) for name in ("filtered", "estimated"))
    assert np.abs((estimated - filtered).mean(axis=0)).max() < 0.06
    assert ((estimated - filtered).std(axis=0) < [0.15, 0.15, 0.1, 0.11]).all()


def test_buildings_get_the_published_scatter_and_correlation_and_the_trend(runs, exposure, tmp_path):
    result = export(
        runs[0], runs[1] / "1", tmp_path / "out", sites=exposure, realizations=200, tau=0, **OPENQUAKE, **FAR
    )
    values, (lons, lats) = np.log(fields_of(tmp_path / "out")), np.transpose(result.sites)
    apart_km = haversine_km(lons, lats)
    for column, period_s, sd in ((2, 0.2, 0.552), (3, 1, 0.628)):
        assert values[..., column].std(axis=0).mean() == pytest.approx(sd, rel=0.15)
        correlation = np.corrcoef(values[..., column].T)
        for low, high in ((2, 5), (5, 10), (20, 40)):
            pairs = (apart_km > low) & (apart_km < high)
            wanted = load_model("loth_baker2013").correlation(period_s, period_s, apart_km[pairs]).mean()
            assert correlation[pairs].mean() == pytest.approx(wanted, abs=0.15)
    ln_r = np.log(np.hypot(np.hypot((lons + 117.9) * 92, (lats - 34.1) * 111), 8))
    median = values[..., 2].mean(axis=0)
    assert np.std(median - np.polyval(np.polyfit(ln_r, median, 2), ln_r)) < 0.1, "no station's noise is left in it"
    assert np.polyfit(ln_r, median, 1)[0] == pytest.approx(-1.1, abs=0.35)


def test_a_building_between_stations_is_moved_by_the_trend(tmp_path):
    places = {f"s{km}": (-117.9 + km / 92, 34.1) for km in (10, 40, 70, 100)}
    stations, folder = make_run(tmp_path / "in", places, (".vel",))
    first = load(folder / "100.s10.vel.bbp")[1:]
    for km in (10, 40, 70, 100):
        write_bbp(folder / f"100.s{km}.vel.bbp", first * 10 / np.hypot(km, 8))
    sites = {"lon": -117.9 + np.array([10, 24, 26]) / 92, "lat": [34.1] * 3}
    export(
        stations,
        folder,
        tmp_path / "out",
        sites=sites,
        calibration="none",
        sigma=0,
        tau=0,
        source=POINT,
        **OPENQUAKE,
        **FAR,
    )
    (found,) = fields_of(tmp_path / "out")
    np.testing.assert_allclose(
        found * np.hypot([[10], [24], [26]], 8), np.tile(found[0] * np.hypot(10, 8), (3, 1)), rtol=0.05
    )


GRID_KM = np.array([(east, north) for east in range(10, 70, 10) for north in range(-25, 35, 10)], float)


def on_the_grid(folder, ln_factors, sites_km, **options):
    """ln of R times SA at 0.2 and 3 s, with no field, from one waveform that falls as 1/R and has these factors."""

    def table(km):
        return {"name": range(len(km)), "lon": -117.9 + km[:, 0] / 92.08, "lat": 34.1 + km[:, 1] / 111.19}

    def distance_km(km):
        return np.sqrt(np.sum(km**2, axis=1) + 8**2)

    values = velocity(samples=1600) * (np.exp(ln_factors) / distance_km(GRID_KM))[:, None, None]
    run = Ensemble.from_arrays(values, 0.02, table(GRID_KM), units="cm/s")
    settings = {"calibration": "none", "sigma": 0, "tau": 0, "source": POINT, "measures": "SA(0.2) SA(3)", "seed": 1}
    export(run, folder, to="openquake", sites=table(np.array(sites_km, float)), **settings | options)
    return np.log(fields_of(folder) * distance_km(np.array(sites_km, float))[:, None])


def test_a_building_has_the_physics_of_the_nearest_stations_and_noise_of_its_own(tmp_path):
    """One station is stronger by 1 in ln, which gives the 36 an sd of 1/6. Only long periods are kriged."""
    sites_km = [(30.5, 5), (34.95, 5), (35.05, 5), (60, -24)]
    found = on_the_grid(tmp_path, (GRID_KM == (30, 5)).all(axis=1) * 1.0, sites_km, realizations=400)
    near, this_side, that_side, far = found.mean(axis=0)  # each is sure to 0.01
    assert near - far == pytest.approx([0, 0.8], abs=0.12)
    assert np.abs(this_side - that_side).max() < 0.04
    short, long = found.std(axis=0).mean(axis=0)
    assert 0.1 < short < 1 / 6 / 0.85**0.5 and long < short / 2  # a response averages over bands and components


def test_the_between_event_term_moves_all_buildings_together(tmp_path):
    found = on_the_grid(tmp_path, np.zeros(len(GRID_KM)), [(12, -22), (58, 22)], tau=0.4, realizations=400)
    assert np.std(found[:, 0] - found[:, 1], axis=0).max() < 0.02
    np.testing.assert_allclose(found[:, 0].std(axis=0), 0.4, rtol=0.15)  # four standard errors


def test_workers_and_dask_give_the_same_numbers_and_r2d_gets_them_too(runs, exposure, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {"sites": exposure, "realizations": 3, **OPENQUAKE, **FAR}
    export(*runs, tmp_path / "serial", workers=1, **options)
    monkeypatch.setattr("bbp_spatialcorr.loss.fields._VALUES_PER_TASK", 800)
    export(*runs, tmp_path / "workers", workers=2, **options)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster:
        export(*runs, tmp_path / "dask", scheduler=cluster.scheduler_address, **options)
    assert (
        snapshot(tmp_path / "serial", "*.csv")
        == snapshot(tmp_path / "workers", "*.csv")
        == snapshot(tmp_path / "dask", "*.csv")
    )
    export(*runs, tmp_path / "r2d", **options | {"to": "r2d"})
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "r2d" / "s7.csv", delimiter=",", skiprows=1), fields_of(tmp_path / "serial")[:, 7]
    )


def test_buildings_at_one_place_are_one_site_and_distant_ones_are_named(runs, tmp_path):
    lon, lat = PLACES["s3"]
    (path := tmp_path / "b.csv").write_text(
        f"id,Latitude,Longitude\n=A,{lat},{lon}\nB/1,{lat + 1e-7},{lon}\n=A,{lat + 0.01},{lon}\n"
    )
    export(*runs, tmp_path / "out", sites=path, **OPENQUAKE)
    table = [(row["custom_site_id"], row["building"]) for row in rows_of(tmp_path / "out" / "site_ids.csv")]
    assert table == [("s0", "'=A"), ("s0", "B/1"), ("s1", "'=A")]
    path.write_text(path.read_text() + "barn,35.2,-117.5\nshed,35.2,-117.5\n")
    with pytest.raises(SpatialCorrError, match=r"b.csv: 2 buildings of 5 .* 10 km .*: barn, shed.*max_distance"):
        export(*runs, tmp_path / "far", sites=path, **OPENQUAKE)


def test_inventories_as_their_users_have_them(tmp_path):
    outline = {
        "type": "Polygon",
        "coordinates": [[[-118.1, 34], [-117.9, 34], [-117.9, 34.2], [-118.1, 34.2], [-118.1, 34]]],
    }
    footprint = json.dumps({"type": "Feature", "geometry": outline})
    pandas.DataFrame({"id": [7], "Latitude": [34.1], "Longitude": [-118.0], "Footprint": [footprint]}).to_csv(
        tmp_path / "r2d.csv", index=False
    )
    (tmp_path / "a.csv").write_text(
        'id,lon,lat,number,structural,taxonomy,NAME_1\n7,-118.0,34.1,1,9,"CR/LWAL+CDN/H:1,2",Los Angeles\n'
    )
    (tmp_path / "e.xml").write_text("<nrml><exposureModel><assets>\n a.csv\n</assets></exposureModel></nrml>")
    for name, feature in (
        ("outline", {"geometry": outline, "id": 7}),
        ("stated", {"properties": {"id": 7, "Latitude": 34.1, "Longitude": "-118"}}),
    ):
        (tmp_path / f"{name}.geojson").write_text(json.dumps({"features": [feature]}))
    for path in tmp_path.iterdir():
        found = read_buildings(path)
        assert (found.names, found.lons.round(9).tolist(), found.lats.round(9).tolist()) == (("7",), [-118], [34.1]), (
            path
        )
    (tmp_path / "bad.geojson").write_text('{"features": [{"geometry": {"coordinates": [560000, 4180000]}}]}')
    with pytest.raises(SpatialCorrError, match=r"feature 1: .*degrees"):
        read_buildings(tmp_path / "bad.geojson")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sites": {"lon": [-118], "lat": [34]}, "measures": "d5_95", "durations": False}, "calibration that draws"),
        ({"sites": {"lon": [-118], "lat": [34]}, "measures": "eas"}, "cannot hold eas"),
        ({"years": 10}, "go together"),
        ({"to": "hazus"}, "unknown loss tool"),
        ({"sigma": 0.5}, "calibration none"),
    ],
)
def test_what_cannot_be_exported_is_refused(runs, tmp_path, options, cause):
    with pytest.raises(SpatialCorrError, match=cause):
        export(*runs, tmp_path / "out", **{"to": "openquake"} | options)


def test_scenarios_are_sampled_by_their_rates_each_with_fields_of_its_own(runs, exposure, tmp_path, cli):
    other = dict(list(PLACES.items())[:20])
    write_stations(tmp_path / "other.stl", other)
    simulate(tmp_path / "small", 9, places=other)
    shutil.copytree(runs[1], tmp_path / "all")
    rows = ["all,0.02,,", "all/1,0.01,,", "all/1,0.01,,", f'small,5e-3,"{POINT}",other.stl', f"{runs[1]},0,,"]
    (listed := tmp_path / "rates.csv").write_text("\n".join(["Folder,Annual rate,Source,Stations", *rows]))
    flags = "--scenarios", listed, "--years", 10_000, "--to", "openquake", "--measures", "SA(1.0)", "--seed", 1
    said = cli("export", runs[0], *flags, "--sites", exposure, "--max-distance", 40, "--output", tmp_path / "out")
    assert (
        "ses_per_logic_tree_path = 10000" in said and "ses_per" in (tmp_path / "out" / "job_settings.ini").read_text()
    )

    events = np.array([row["simulation"] for row in rows_of(tmp_path / "out" / "event_ids.csv")])
    again, small = events == "all/1 (2)", events == "small"
    assert abs(len(events) - 450) < 4 * 450**0.5 and abs(again.sum() - 100) < 40 and abs(small.sum() - 50) < 29
    values = np.log(fields_of(tmp_path / "out")[..., 0])
    residuals = np.concatenate([values[events == name] - values[events == name].mean(axis=0) for name in set(events)])
    assert np.triu(np.corrcoef(residuals), 1).max() < 0.9, "no two events share a field"
    assert "different stations" in cli("export", runs[0], *flags, "--output", tmp_path / "stations", status=2)


def test_scenarios_at_the_stations_and_faults_in_their_list(runs, tmp_path):
    def job(text, years=500):
        (tmp_path / "rates.csv").write_text(text)
        return export(runs[0], runs[1], tmp_path / "out", scenarios=tmp_path / "rates.csv", years=years, **OPENQUAKE)

    for text, cause in (
        ("folder,return period\n1,475", "needs a heading"),
        ("folder,rate\n1,-0.1", "line 2: the rate is -0.1"),
        ("folder,rate\n1,0.1\n9,0.1", "line 3: .*9"),
        ("folder,rate,source\n1,0.1,-117.9,34.1,8,6", "line 2: .*unquoted"),
        ("folder,rate\n1,1e-12", "no scenario happens"),
    ):
        with pytest.raises(SpatialCorrError, match=cause):
            job(text)
    with pytest.warns(SpatialCorrWarning, match="no event of 2"):
        result = job("folder;rate\n.;0,01\n2;1e-9")
    assert fields_of(tmp_path / "out").shape == (len(result.events), 30, 4)


def test_measures_go_by_the_names_that_engineers_write_and_by_any_damping(run, tmp_path):
    result = measure(*run, measures=["PGA", "SA(1.0)", "Sa (0.3 s)", "sa_2", "IA", "Ds5-95", "EAS(5Hz)"], damping="2%")
    assert result.columns == [
        "pga_g",
        "arias_cm_s",
        "d5_95_s",
        "rotd50_g_1s",
        "rotd50_g_0.3s",
        "rotd50_g_2s",
        "eas_cm_s_5hz",
    ]
    pair = differenced(load(run[1] / f"100.{next(iter(STATIONS))}.vel.bbp")[1:3], 0.02) / 981
    assert result["rotd50_g_1s"][0, 0] == pytest.approx(
        measures.response_spectrum(pair, 0.02, 1, 0.02).rotd50[0], rel=1e-4
    )
    for options, cause in (({"damping": 5}, "such as 0.02 or 2%"), ({"measures": "SA(5Hz)"}, "goes by period")):
        with pytest.raises(SpatialCorrError, match=cause):
            measure(*run, **options)
    for name in ("x.hdf5", "x.parquet"):
        with pytest.warns(SpatialCorrWarning, match="will hold CSV text"):
            measure(*run, tmp_path / name, measures="pga")
