"""The OpenQuake engine, R2D's own readers and OpenSees, on our exports. tests/conftest.py says how to provide them."""

import json
import os
import re
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas
import pytest

from bbp_spatialcorr import export, measure
from bbp_spatialcorr.formats import openquake

from ..helpers import ROOT, load, scattered
from .support import fields_of, make_outdata, rows_of, write_exposure

pytestmark = pytest.mark.filterwarnings("ignore:stations at one place")
CORRELATED = {"correlate": True, "seed": 4, "realizations": 2, "periods": [0.3, 1]}
OWN_SETTINGS = (
    "exposure_file = exposure.xml\nstructural_vulnerability_file = vulnerability.xml\nminimum_asset_loss = 0\n"
)


def provided(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is not set, so that tool is not at hand")
    return Path(os.environ[variable]).absolute()


def call(folder, *words, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"} | variables
    done = subprocess.run(list(map(str, words)), cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture
def engine():
    return provided("BBP_SPATIALCORR_TEST_OPENQUAKE")


@pytest.fixture
def r2d(tmp_path):
    """Runs one of R2D's scripts, by its name."""
    checkout, python = provided("BBP_SPATIALCORR_TEST_R2D"), provided("BBP_SPATIALCORR_TEST_R2D_PYTHON")
    return lambda script, *words: call(tmp_path, python, next(checkout.glob(f"modules/*/*/{script}")), *words)


def run_engine(engine, folder):
    """Runs folder/job.ini, in one process that stays off the network."""
    settings = folder / "openquake.cfg"
    settings.write_text(f"[dbserver]\nfile = {folder}/db.sqlite3\nhost = 127.0.0.1\nreceiver_host = 127.0.0.1\n")
    variables = {"CI": "1", "OQ_DISTRIBUTE": "no", "OQ_DATADIR": str(folder), "OQ_CONFIG_FILE": str(settings)}
    call(folder, engine, "engine", "--run", "job.ini", "--exports", "csv", **variables)


def loss_of(sa_g):
    """The manual's vulnerability curve."""
    return np.interp(sa_g, [0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2], [0.001, 0.005, 0.03, 0.12, 0.35, 0.7, 0.95], left=0)


def assert_engine_agrees(engine, folder, ours):
    """Runs the manual's job on the export in folder/fields."""
    shutil.copytree(ROOT / "docs/loss_example", folder, dirs_exist_ok=True)
    positions = [(float(site["lon"]), float(site["lat"])) for site in rows_of(folder / "fields/sites.csv")]
    worth = 1000.0 + 100 * np.arange(len(positions))  # unequal, so that a mix-up of sites shows in the loss
    assets = (f"a{number},{lon},{lat},midrise,1,{worth[number]}\n" for number, (lon, lat) in enumerate(positions))
    (folder / "buildings.csv").write_text("id,lon,lat,taxonomy,number,structural\n" + "".join(assets))
    run_engine(engine, folder)

    mesh = rows_of(folder / "sitemesh_1.csv")
    site_of = {row["custom_site_id"]: positions.index((float(row["lon"]), float(row["lat"]))) for row in mesh}
    stored = np.full(ours.values.shape, np.nan)
    for row in rows_of(folder / "gmf-data_1.csv"):
        values = [row[f"gmv_{name}"] for name in ("PGA", "PGV", "SA(0.3)", "SA(1.0)")]
        stored[int(row["event_id"]), site_of[row["custom_site_id"]]] = values
    np.testing.assert_allclose(stored, ours.values, rtol=1e-5)  # the engine prints six digits

    losses = np.zeros(len(ours.events))
    for row in rows_of(folder / "risk_by_event_1.csv"):
        losses[int(row["event_id"])] = row["loss"]
    assert losses.min() > 0
    np.testing.assert_allclose(losses, loss_of(ours["rotd50_g_1s"]) @ worth, rtol=1e-4)


def test_the_engine_on_the_northridge_ensemble(engine, data, tmp_path):
    ensembles = data / "sdsu_ensembles"
    runpy.run_path(str(ensembles / "unpack.py"))["unpack"]("NR", tmp_path / "outdata", 4)
    ours = measure(ensembles / "NR.stl", tmp_path / "outdata", tmp_path / "fields", format="openquake", **CORRELATED)
    assert ours.values.shape == (8, 38, 4)
    assert_engine_agrees(engine, tmp_path, ours)


def test_the_engine_with_row_numbers_for_ids(engine, tmp_path, monkeypatch):
    monkeypatch.setattr(openquake, "MAX_CUSTOM_IDS", 2)
    runs = make_outdata(tmp_path / "outdata", 2, scattered(12))
    assert_engine_agrees(engine, tmp_path, measure(*runs, tmp_path / "fields", format="openquake", **CORRELATED))


def map_asset(r2d, folder, result, position):
    """R2D's first steps for one building, with the settings that we print. Its own units are cm and s."""
    samples, units = result.advice.split("samples = ")[1].split(".")[0], result.advice[result.advice.index("{") :]
    building = {
        "GeneralInformation": {"location": {"longitude": position[0] + 0.001, "latitude": position[1]}},
        "RegionalEvent": {"units": json.loads(units)},
        "units": {"length": "cm", "time": "sec"},
    }
    (folder / "AIM.json").write_text(json.dumps(building))
    (folder / "assets.json").write_text(json.dumps([{"id": 1, "file": str(folder / "AIM.json")}]))
    grid = ("--filenameEVENTgrid", "grid/EventGrid.csv", "--samples", samples, "--neighbors", 1)
    r2d("NNE.py", "--assetFile", "assets.json", *grid)
    r2d("SimCenterEvent.py", "--filenameAIM", "AIM.json", "--filenameEVENT", "EVENT.json", "--getRV")


def test_r2d_reads_the_measures(r2d, tmp_path):
    runs = make_outdata(tmp_path / "outdata", 2, stations := scattered(4))
    ours = measure(*runs, tmp_path / "grid", format="r2d", **CORRELATED)
    map_asset(r2d, tmp_path, ours, stations["s2"])
    r2d("IMasEDP.py", "--filenameEVENT", "EVENT.json", "--getRV")
    found = np.loadtxt(tmp_path / "response.csv", delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_allclose(found, ours.values[:, 2] * [980.665, 1, 980.665, 980.665], rtol=1e-8)


def test_r2d_reads_the_records(r2d, tmp_path):
    runs = make_outdata(tmp_path / "outdata", 2, stations := scattered(4))
    map_asset(r2d, tmp_path, measure(*runs, tmp_path / "grid", format="r2d-records"), stations["s2"])
    event = json.loads((tmp_path / "EVENT.json").read_text())
    event["Events"][0]["event_id"] = event["randomVariables"][0]["elements"][1]  # as R2D's sampler would
    (tmp_path / "EVENT.json").write_text(json.dumps(event))
    r2d("SimCenterEvent.py", "--filenameAIM", "AIM.json", "--filenameEVENT", "EVENT.json")
    x, y = json.loads((tmp_path / "EVENT.json").read_text())["Events"][0]["timeSeries"]
    _, north, east, _ = load(runs[1] / "11/11.s2.acc.bbp")
    assert x["dT"] == 0.02
    np.testing.assert_allclose([x["data"], y["data"]], [east, north], rtol=1e-6)


def test_the_engine_gives_a_loss_for_every_one_of_10_000_buildings(engine, runs, tmp_path):
    lons, lats = np.mgrid[:100, :100].reshape(2, -1) * 0.007 + np.array([[-118], [34]])
    shutil.copytree(ROOT / "docs/loss_example", tmp_path, dirs_exist_ok=True)
    assets = write_exposure(tmp_path / "buildings.csv", lons, lats)
    options = {"sites": tmp_path / "exposure.xml", "max_distance": 30, "measures": "SA(1.0)"}
    export(*runs, tmp_path / "fields", to="openquake", seed=1, realizations=10, **options)
    run_engine(engine, tmp_path)
    losses = {row["asset_id"]: float(row["structural"]) for row in rows_of(next(tmp_path.glob("avg_losses-*.csv")))}
    wanted = loss_of(fields_of(tmp_path / "fields")[..., 0]).mean(axis=0) * 1000
    np.testing.assert_allclose([losses[row["id"]] for row in rows_of(assets)], wanted, rtol=1e-3, atol=1e-3)


def test_the_engine_s_annual_loss_is_the_sum_of_rate_times_mean_loss(engine, runs, tmp_path):
    shutil.copytree(ROOT / "docs/loss_example", tmp_path / "fields")
    lons, lats = np.random.default_rng(1).uniform(0, 0.3, (2, 50)) + np.array([[-118], [34]])
    options = {"to": "openquake", "measures": "SA(1.0)", "max_distance": 30}
    options["sites"] = write_exposure(tmp_path / "fields" / "buildings.csv", lons, lats)
    rates, years, wanted, variance = {"1": 0.02, "2": 0.005, "3": 0.01}, 100_000, 0, 0
    for name, rate in rates.items():
        export(runs[0], runs[1] / name, tmp_path / name, seed=int(name), realizations=4000, **options)
        losses = 1000 * loss_of(fields_of(tmp_path / name)[..., 0]).sum(axis=1)
        wanted += rate * losses.mean()
        variance += rate * np.mean(losses**2) / years + rate**2 * losses.var() / len(losses)
    (tmp_path / "rates.csv").write_text("folder,rate\n" + "".join(f"{name},{rate}\n" for name, rate in rates.items()))
    export(*runs, tmp_path / "fields", scenarios=tmp_path / "rates.csv", years=years, seed=9, **options)

    (tmp_path / "fields" / "job.ini").write_text((tmp_path / "fields" / "job_settings.ini").read_text() + OWN_SETTINGS)
    run_engine(engine, tmp_path / "fields")
    annual = sum(float(row["structural"]) for row in rows_of(next(tmp_path.glob("fields/avg_losses-*.csv"))))
    print(f"The engine's average annual loss is {annual:.2f}; by the rates, {wanted:.2f} +- {variance**0.5:.2f}")
    assert annual == pytest.approx(wanted, abs=3 * variance**0.5)
    assert annual == pytest.approx(1000 * loss_of(fields_of(tmp_path / "fields")).sum() / years, rel=1e-3)


def example_job(folder, fields_name="gmfs.csv"):
    """The manual's files, for the export in folder/fields."""
    shutil.copytree(ROOT / "docs/loss_example", folder, dirs_exist_ok=True)
    if fields_name != "gmfs.csv":
        job = re.sub("sites_csv.*\ngmfs_csv.*", f"gmfs_file = fields/{fields_name}", (folder / "job.ini").read_text())
        (folder / "job.ini").write_text(job)


def losses_in(folder, table, key, column):
    return {row[key]: float(row[column]) for row in rows_of(next(folder.glob(f"{table}*.csv")))}


def wanted_losses(folder, worth):
    """Each asset's mean loss, from the export in CSV and its table of ids."""
    shares = loss_of(fields_of(folder)[..., -1]).mean(axis=0)
    site_of = {row["building"]: int(row["custom_site_id"][1:]) for row in rows_of(folder / "site_ids.csv")}
    return {name: shares[site_of[name]] * value for name, value in worth.items()}


def portfolio(count):
    """Rows of an exposure's CSV file, in no order and of unequal worth. The last two share a position."""
    places = np.random.default_rng(5).uniform(0, 0.3, (count - 1, 2)) + np.array([-118, 34])
    return [
        (f"home{7 * at % count}", f"{lon:.5f}", f"{lat:.5f}", "midrise", 1, 1000 + 100 * at)
        for at, (lon, lat) in enumerate([*places, places[-1]])
    ]


def write_assets(path, rows):
    path.write_text("id,lon,lat,taxonomy,number,structural\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))


AT_BUILDINGS = {"measures": ["PGA", "SA(1.0)"], "max_distance": 30, "seed": 3}


@pytest.mark.parametrize("kind", ["scenario", "catalogue"])
def test_the_engine_gives_the_same_losses_from_csv_and_hdf5(engine, runs, tmp_path, kind):
    """The engine gets only some of the buildings, and in another order, so that it must match them to the sites."""
    write_assets(sites := tmp_path / "all.csv", assets := portfolio(30))
    (rates := tmp_path / "rates.csv").write_text("folder,rate\n1,0.02\n2,0.01\n")
    events = {"realizations": 5} if kind == "scenario" else {"scenarios": rates, "years": 500}
    found = []
    for to, fields_name in (("openquake", "gmfs.csv"), ("openquake-hdf5", "gmfs.hdf5")):
        fields = tmp_path / to / "fields"
        export(*runs, fields, to=to, sites=sites, **events, **AT_BUILDINGS)
        example_job(folder := fields.parent if kind == "scenario" else fields, fields_name)
        if kind == "catalogue":
            (folder / "job.ini").write_text((folder / "job_settings.ini").read_text() + OWN_SETTINGS)
        write_assets(folder / "buildings.csv", assets[:4:-1])
        run_engine(engine, folder)
        by_asset = losses_in(folder, "avg_losses-", "asset_id", "structural")
        found.append((by_asset, losses_in(folder, "risk_by_event", "event_id", "loss")))

    count = len(rows_of(fields / "event_ids.csv"))
    per_event = 1 if kind == "scenario" else count / 500
    wanted = wanted_losses(tmp_path / "openquake/fields", {row[0]: row[-1] * per_event for row in assets[5:]})
    assert found[1][0] == pytest.approx(wanted, rel=1e-4) and len(found[1][1]) == count
    for from_csv, from_hdf5 in zip(*found, strict=True):
        assert from_hdf5 == pytest.approx(from_csv, rel=3e-5)  # the engine prints six digits


@pytest.mark.parametrize("layout", ["inline", "several files"])
def test_the_engine_gives_a_loss_for_every_asset_of_an_exposure_model(engine, runs, tmp_path, layout):
    example_job(tmp_path)
    assets, model = portfolio(12), tmp_path / "exposure.xml"
    if layout == "inline":
        element = (
            '<asset id="{0}" taxonomy="{3}" number="{4}"><location lon="{1}" lat="{2}"/>'
            '<costs><cost type="structural" value="{5}"/></costs></asset>'
        )
        content = "".join(f"\n{element.format(*row)}" for row in assets)
    else:
        content = "part0.csv part1.csv\npart2.csv"
        for at, name in enumerate(content.split()):
            write_assets(tmp_path / name, assets[at::3])
    model.write_text(model.read_text().replace("buildings.csv", content))
    export(*runs, tmp_path / "fields", to="openquake", sites=model, realizations=5, **AT_BUILDINGS)
    run_engine(engine, tmp_path)
    wanted = wanted_losses(tmp_path / "fields", {row[0]: row[-1] for row in assets})
    assert min(wanted.values()) > 0
    assert losses_in(tmp_path, "avg_losses-", "asset_id", "structural") == pytest.approx(wanted, rel=1e-4)


_AUTO_POPULATE = """
import pandas
def auto_populate(aim):
    settings = {"Demands": {}, "Outputs": {"Demand": {"Sample": True}, "Format": {"CSV": True, "JSON": False}}}
    components = pandas.DataFrame({"Units": "ea", "Location": 1, "Direction": 1, "Theta_0": 1}, ["wall"])
    return aim["GeneralInformation"], settings, components
"""


def test_neighbours_keep_their_correlation_through_pelicun(runs, tmp_path):
    python = provided("BBP_SPATIALCORR_TEST_PELICUN_PYTHON")
    sites = {"lon": [-117.8, -117.79], "lat": [34.1, 34.1]}
    result = export(
        *runs, tmp_path / "grid", to="r2d", sites=sites, measures="PGA", seed=1, realizations=100, max_distance=30
    )
    realizations = re.search(r"coupled_EDP = true and Realizations = (\d+)", result.advice)[1]
    given = [np.loadtxt(tmp_path / "grid" / f"s{site}.csv", skiprows=1) for site in (0, 1)]

    def correlation(*flags):
        samples = []
        for site, values in enumerate(given):
            (folder := tmp_path / f"{site}_{len(flags)}").mkdir()
            (folder / "pelicun_config.py").write_text(_AUTO_POPULATE)
            models = {"DL_Method": "User-provided Models", "custom_model_dir": str(folder)}
            asset = {
                "GeneralInformation": {"units": {"length": "m"}},
                "Applications": {"DL": {"ApplicationData": models}},
            }
            asset["outputs"] = {"IM": True, "EDP": True, "DM": False, "DV": False}
            (folder / "AIM.json").write_text(json.dumps(asset))
            (folder / "response.csv").write_text(
                ",1-PGA-1-1\n" + "".join(f"{at},{9.81 * each}\n" for at, each in enumerate(values))
            )
            files = "--filenameDL", "AIM.json", "--demandFile", "response.csv", "--detailed_results", "true"
            call(folder, python, "-m", "pelicun.tools.DL_calculation", *files, "--Realizations", realizations, *flags)
            samples.append(
                pandas.read_csv(folder / "DEM_sample.zip", index_col=0)
                .drop("Units")
                .filter(like="PGA")
                .iloc[:, 0]
                .astype(float)
            )
        return np.corrcoef(np.log(samples))[0, 1]

    coupled, uncoupled = correlation("--coupled_EDP", "true"), correlation()
    print(f"The correlation through Pelicun is {coupled:.2f}, and without coupled_EDP {uncoupled:.2f}")
    assert (
        coupled == pytest.approx(np.corrcoef(np.log(given))[0, 1], abs=0.01) and abs(uncoupled) < 0.25 < 0.6 < coupled
    )


# OpenSees has no reader for either format, so its users' scripts hand it the samples and the time step, as this does.
_OSCILLATORS = """
import json, math, pathlib, re, sys
import openseespy.opensees as ops

path, *periods = sys.argv[1:]
text = pathlib.Path(path).read_text()
if path.endswith(".json"):
    record = json.loads(text)
    dt, samples = record["dT"], record["data_x"]
else:
    *_, sizes, body = text.split("\\n", 4)
    dt, samples = float(re.search(r"DT= (\\S+)", sizes)[1]), list(map(float, body.split()))
    assert len(samples) == int(re.search(r"NPTS= (\\d+)", sizes)[1])

def psa_g(period, g=9.80665, substeps=10):
    omega = 2 * math.pi / period
    ops.wipe()
    ops.model("basic", "-ndm", 1, "-ndf", 1)
    ops.node(1, 0.0)
    ops.node(2, 0.0, "-mass", 1.0)
    ops.fix(1, 1)
    ops.uniaxialMaterial("Elastic", 1, omega**2, 2 * 0.05 * omega)
    ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 1)
    ops.timeSeries("Path", 1, "-dt", dt, "-values", *samples, "-factor", g)
    ops.pattern("UniformExcitation", 1, 1, "-accel", 1)
    ops.constraints("Plain")
    ops.numberer("Plain")
    ops.system("BandGeneral")
    ops.algorithm("Linear")
    ops.integrator("Newmark", 0.5, 0.25)
    ops.analysis("Transient")
    peak = 0.0
    for _ in range(substeps * len(samples)):
        assert ops.analyze(1, dt / substeps) == 0
        peak = max(peak, abs(ops.nodeDisp(2, 1)))
    return peak * omega**2 / g

pathlib.Path("peaks.json").write_text(json.dumps([psa_g(float(period)) for period in periods]))
"""


@pytest.mark.filterwarnings("ignore:.*stands beside other runs")
def test_an_oscillator_in_opensees_peaks_at_our_psa_of_a_building_s_record(runs, tmp_path, cli, no_picture):
    python, periods = provided("BBP_SPATIALCORR_TEST_OPENSEES_PYTHON"), [0.3, 1, 3]
    (sites := tmp_path / "buildings.csv").write_text("id,lon,lat,vs30\nhall,-117.8,34.1,300\n")
    job = runs[0], runs[1] / "1", "--sites", sites, "--seed", 1, "--tau", 0, "--max-distance", 30
    cli("apply", *job, "--format", "at2", "-o", tmp_path / "at2")
    cli("export", *job, "--to", "r2d-records", "-o", tmp_path / "grid")
    ours = measure(tmp_path / "at2/stations.stl", tmp_path / "at2", measures="psa", periods=periods)
    east, north = ([ours[f"psa_{way}_g_{period}s"].item() for period in periods] for way in "en")
    assert north != pytest.approx(east, rel=0.1)  # so that the wrong component would show
    for record in ("at2/hall_090.AT2", "grid/s0_r0.json"):
        call(tmp_path, python, "-c", _OSCILLATORS, record, *periods)
        peaks = json.loads((tmp_path / "peaks.json").read_text())
        print(f"On {record}, OpenSees' peaks at {periods} s are {np.divide(peaks, east).round(4)} times our PSA")
        assert peaks == pytest.approx(east, rel=0.03)
