"""`apply --sites`: a seismogram at every building."""

import json
import shutil

import numpy as np
import pytest
import xarray

from bbp_spatialcorr import (
    Ensemble,
    SpatialCorrelation,
    SpatialCorrError,
    SpatialCorrWarning,
    apply,
    calibrate,
    export,
    inspect,
    measure,
    report,
)
from bbp_spatialcorr.correlating import site_correlator
from bbp_spatialcorr.correlating.sites import file_safe_names
from bbp_spatialcorr.execution import limits
from bbp_spatialcorr.output import converting, sites

from ..calibration.test_ground import LATS, LONS, runs_on
from ..calibration.test_self import PLACES, POINT, SOURCE, simulate
from ..helpers import load, snapshot, write_stations
from ..loss.support import rows_of

pytestmark = pytest.mark.filterwarnings("ignore:.*duration could not be changed", "ignore:.*have the id Hall")

IDS = ["=mill/1", "Hall", "hall", "..", "900", "Hall"]
MEASURES = {"measures": "pga pgv cav arias d5_75 rotd50", "periods": [0.2, 1, 2]}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    top = tmp_path_factory.mktemp("study")
    (simulate(top / "run", 1) / "quake.src").write_text(SOURCE.format(1))
    rows = (
        f"{name},{LONS[at // 2] + 0.01 * (at + 1)},{LATS[at // 2]},{250 + 100 * at}\n" for at, name in enumerate(IDS)
    )
    (top / "buildings.csv").write_text("id,lon,lat,vs30\n" + "".join(rows))
    return write_stations(top / "stations.stl", PLACES), top / "run", top / "buildings.csv"


def at_sites(study, output, **options):
    return apply(*study[:2], output, **{"sites": study[2], "seed": 1} | options)


@pytest.mark.parametrize("written_as", ["bbp", "at2", "netcdf"])
def test_the_result_is_an_ordinary_run_that_says_where_it_is_from(study, tmp_path, written_as, cli):
    said = cli("apply", *study[:2], "--sites", study[2], "--seed", 1, "--format", written_as, "-o", tmp_path / "out")
    assert "calibration self" in said and "of disk" in said
    run = tmp_path / "out" / "stations.stl", tmp_path / "out"
    table = rows_of(tmp_path / "out" / "site_ids.csv")
    assert [row["building"].lstrip("'") for row in table] == IDS and table[0]["derived_from"] == "s0"
    found = Ensemble.read(*run)
    assert found.stations.names == tuple(row["name"] for row in table) and found.stations.vs30_m_s[1] == 350
    assert "yes" in str(inspect(*run)) and "only in part" not in str(inspect(*run))
    wanted = Ensemble.read(*study[:2]).correlated(1, sites=study[2]).measure(**MEASURES).values
    np.testing.assert_allclose(measure(*run, **MEASURES).values, wanted, rtol=2e-3)
    np.testing.assert_allclose(export(*run, measures="PGA").to_xarray()[..., 0], wanted[..., 0], rtol=2e-3)

    found.write(tmp_path / "again", "bbp")
    assert "derived from station s0, 0.92" in (next((tmp_path / "again").glob("_mill_1*"))).read_text()[:500]
    if written_as == "netcdf":
        with xarray.open_dataset(tmp_path / "out" / "seismograms.nc", engine="h5netcdf") as file:
            assert (str(file.derived_from[0].item()), file.distance[0]) == ("s0", pytest.approx(0.92, abs=0.01))
    for job in (
        lambda: apply(*run, tmp_path / "twice", allow_double_counting=True),
        lambda: apply(run[0], tmp_path / "again", tmp_path / "twice", sites=study[2]),
        lambda: export(*run, seed=2),
        lambda: calibrate(*run),
    ):
        with pytest.raises(SpatialCorrError, match="derived for sites"):
            job()


def test_a_report_compares_with_the_stations_records(study, tmp_path):
    result = at_sites(study, tmp_path / "out")
    assert "nearest station" in report(result.stations, tmp_path / "out", tmp_path / "report").read_text()


def test_a_signed_id_maps_back_and_a_repeated_one_is_named(study, tmp_path):
    listed = {"id": ["-5", "+7", "-1+A1", "-5"], "lon": LONS[:4], "lat": LATS[:4]}
    with pytest.warns(SpatialCorrWarning, match="several buildings have the id -5, so"):
        at_sites(study, tmp_path, sites=listed)
    assert [row["building"] for row in rows_of(tmp_path / "site_ids.csv")] == ["-5", "+7", "'-1+A1", "-5"]


def test_the_command_measures_at_sites_without_writing_seismograms(study, tmp_path, cli):
    cli("measure", *study[:2], "--correlate", "--sites", study[2], "--seed=1", "--measures=pga", "-o", tmp_path / "m")
    written = measure(at_sites(study, tmp_path / "out").stations, tmp_path / "out", measures="pga")
    assert [float(row["pga_g"]) for row in rows_of(tmp_path / "m")] == pytest.approx(written.values.ravel(), rel=1e-3)


def test_any_id_gives_a_safe_and_distinct_name():
    ids = [
        "a b",
        "a_b",
        "A_B",
        "../x",
        "x.vel",
        "CON",
        "-rf",
        "",
        "é",
        "ü",
        "y" * 300,
        "y" * 301,
        "a_b_2",
        "a_b",
        "vel",
    ]
    names = file_safe_names(ids)
    assert len({name.lower() for name in names}) == len(ids) and (names[1], names[12], names[14]) == (
        "a_b",
        "a_b_2",
        "vel_",
    )
    assert all(name.replace("_", "a").isalnum() and name.isascii() and len(name) < 70 for name in names)


def test_without_a_calibration_a_site_beside_a_station_shakes_as_that_does():
    """The run's wide noise is drawn anew. Over 30 stations, the means have an error of about 0.05."""
    runs, options = runs_on(), {"calibration": None, "sigma": 0, "seed": 1, "source": POINT}
    options |= {"sites": {"lon": LONS + 0.01, "lat": LATS}}
    own = np.log(runs.measure("PGA SA(0.3)").values).mean(axis=(0, 1))
    estimated = np.log(export(runs, tau=0, realizations=30, measures="PGA SA(0.3)", **options).to_xarray().values)
    filtered = np.log(runs.correlated(**options).measure("PGA SA(0.3)").values)
    assert estimated.mean(axis=(0, 1)) == pytest.approx(own, abs=0.15)
    assert np.abs((estimated[::30] - filtered).mean(axis=(0, 1))).max() < 0.08


def test_streams_that_are_correlated_or_derived_are_not_taken_to_sites(study):
    run, options = Ensemble.read(*study[:2]), {"seed": 1, "source": POINT, "sites": study[2]}
    with pytest.raises(SpatialCorrError, match="already correlated"):
        Ensemble.from_streams(run.correlated(5).to_streams(), study[0]).correlated(**options)
    derived = run.correlated(**options)
    with pytest.raises(SpatialCorrError, match="derived for sites"):
        Ensemble.from_streams(derived.to_streams(), derived.stations).correlated(2, allow_double_counting=True)


def test_a_selection_of_stations_does_not_change_the_sites(study):
    run, options = Ensemble.read(*study[:2]), {"seed": 1, "sites": study[2], "calibration": None}
    with pytest.warns(SpatialCorrWarning, match="whichever are selected"):
        few = run.select(stations=slice(3)).correlated(**options)
    np.testing.assert_array_equal(few.to_array(), run.correlated(**options).to_array())


def test_an_export_of_seismograms_at_sites_is_repeated_from_seismograms(study, tmp_path, no_picture):
    export(Ensemble.read(*study[:2]).correlated(1, sites=study[2]), tmp_path / "first", to="openquake", measures="PGA")
    export(config=tmp_path / "first", output=tmp_path / "again")
    assert (tmp_path / "again" / "gmfs.csv").read_bytes() == (tmp_path / "first" / "gmfs.csv").read_bytes()


@pytest.mark.filterwarnings("ignore:.*skipping")
def test_the_table_names_each_station_that_stands_for_a_site(study, tmp_path):
    for name in ("1", "2"):
        shutil.copytree(study[1], tmp_path / "runs" / name)
    (tmp_path / "runs" / "2" / "1.s0.vel.bbp").unlink()
    apply(study[0], tmp_path / "runs", tmp_path / "out", sites=study[2], seed=1, skip_missing=True, max_distance=50)
    row = rows_of(tmp_path / "out" / "site_ids.csv")[0]
    first, second = row["derived_from"].split()
    assert (first, row["vs30"]) == ("s0", "250")
    assert f"station {second}, {row['distance_km']}" in (tmp_path / "out" / "2" / "_mill_1.vel.bbp").read_text()[:500]


def test_seismograms_and_the_estimate_see_one_field():
    rng, runs = np.random.default_rng(0), runs_on(seeds=[1])
    places = {
        "lon": LONS[:20] + rng.uniform(-0.03, 0.03, 20),
        "lat": LATS[:20] + 0.02,
        "vs30": rng.uniform(200, 900, 20),
    }
    options = {"sites": places, "seed": 1, "source": POINT, "realizations": 3, "tau": 0.3}
    filtered = np.log(runs.correlated(**options).measure(**MEASURES).values)
    estimated = np.log(export(runs, **options, **MEASURES).to_xarray().values * [1, 1, 981, 100, 1, 1, 1, 1])
    errors = (estimated - filtered).reshape(-1, 8)
    assert np.abs(errors.mean(axis=0)).max() < 0.08 and errors.std(axis=0).max() < 0.17  # 0.15, with its sampling error


def test_neighbours_differ_twins_do_not_and_all_three_components_follow_the_ground():
    lon, lat = LONS[3] + 0.02, LATS[3]
    places = {"name": [*"abcd"], "lon": [lon, lon, lon + 0.0011, lon], "lat": [lat] * 4, "vs30": [900, 900, 900, 250]}
    (records,) = runs_on(seeds=[1]).correlated(1, sites=places, source=POINT).to_array()
    np.testing.assert_array_equal(records[0], records[1])
    assert np.std(records[2] - records[0]) > 0.1 * records[0].std()
    assert (records[3].std(axis=1) > 1.4 * records[0].std(axis=1)).all()


def test_r2d_gets_a_record_for_every_building(study, tmp_path, monkeypatch):
    monkeypatch.setattr("bbp_spatialcorr.loss.picture.ExportPicture.png", lambda *_: b"")
    export(*study[:2], tmp_path, to="r2d-records", sites=study[2], seed=1, tau=0)
    wanted = (
        Ensemble.read(*study[:2]).correlated(1, sites=study[2]).select(stations="900").to_array("acceleration")[0, 0, 1]
    )
    assert [row["building"] for row in rows_of(tmp_path / "site_ids.csv")][4] == "900"
    np.testing.assert_allclose(
        np.multiply(json.loads((tmp_path / "s4_r0.json").read_text())["data_x"], 980.665), wanted, atol=1e-3
    )


@pytest.mark.parametrize("written_as", ["bbp", "at2", "netcdf"])
def test_a_long_list_goes_in_parts_and_resumes_with_the_same_bytes(study, tmp_path, monkeypatch, written_as, caplog):
    for module in (site_correlator, sites):
        monkeypatch.setattr(module, "SITES_PER_PART", 2)
    options = {"format": written_as, "realizations": 2}
    at_sites(study, tmp_path / "whole", **options)
    note = converting.ConvertingPlan.note

    def dying(plan, receipts):
        note(plan, receipts[:3])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(converting.ConvertingPlan, "note", dying)
        at_sites(study, tmp_path / "resumed", **options)
    with caplog.at_level("INFO", "bbp_spatialcorr"):
        at_sites(study, tmp_path / "resumed", **options)
        at_sites(study, tmp_path / "resumed", **options)
    assert "3 of 6 parts are already done" in caplog.text and "6 of 6 parts" in caplog.text
    assert snapshot(tmp_path / "resumed") == snapshot(tmp_path / "whole")
    assert Ensemble.read(tmp_path / "whole" / "stations.stl", tmp_path / "whole").to_array().shape[:2] == (2, 6)


def test_workers_and_dask_give_the_same_bytes(study, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("bbp_spatialcorr.correlating.traversal._RECORDS_PER_BATCH", 2)
    at_sites(study, tmp_path / "serial", workers=1)
    at_sites(study, tmp_path / "workers", workers=2)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster:
        at_sites(study, tmp_path / "dask", scheduler=cluster.scheduler_address)
    assert snapshot(tmp_path / "serial") == snapshot(tmp_path / "workers") == snapshot(tmp_path / "dask")


def test_each_run_of_a_folder_gets_its_own_and_the_paper_s_method_serves_too(study, tmp_path):
    for name in ("1", "2"):
        shutil.copytree(study[1], tmp_path / "runs" / name)
    with pytest.warns(match="hold the same records"):
        apply(
            study[0],
            tmp_path / "runs",
            tmp_path / "out",
            sites=study[2],
            seed=1,
            calibration=None,
            model="loth_baker2013",
        )
    first, second = (load(tmp_path / "out" / name / "900.vel.bbp") for name in "12")
    assert not np.allclose(first, second) and (tmp_path / "out" / "stations.stl").exists()
    assert (
        "calibration" not in json.loads((tmp_path / "out" / "1" / "spatialcorr_manifest.json").read_text())["options"]
    )


def test_what_cannot_be_done_is_refused_before_anything_is_written(study, tmp_path, monkeypatch):
    out, before = tmp_path / "out", snapshot(study[1].parent)
    for output, options, cause in (
        (None, {"in_place": True}, "cannot replace the stations'"),
        (out, {"sites": {"name": ["barn"], "lon": [-116], "lat": [34]}}, "more than 10 km from every station.*barn"),
        (out, {"field_stations": study[0]}, "need a whole run"),
        (study[0].parent, {"overwrite": True}, "stations.stl: is also an input"),
    ):
        with pytest.raises(SpatialCorrError, match=cause):
            at_sites(study, output, **options)
    monkeypatch.setattr(limits.shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(10**9, 10**9, 10**5))
    with pytest.raises(SpatialCorrError, match="6 seismograms would take about"):
        at_sites(study, out)
    assert not out.exists() and snapshot(study[1].parent) == before
    with pytest.raises(SpatialCorrError, match="are for `apply` and `export`"):
        SpatialCorrelation("stations.stl", sites=study[2])
