"""The OpenQuake engine and R2D's own readers, on our exports. docs/loss.md says how to provide them."""

import json
import os
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bbp_spatialcorr import measure
from bbp_spatialcorr.formats import openquake

from ..helpers import ROOT, load, scattered
from .support import make_outdata, rows_of

pytestmark = pytest.mark.filterwarnings("ignore:stations at one place")
CORRELATED = {"correlate": True, "seed": 4, "realizations": 2, "periods": [0.3, 1]}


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


def assert_engine_agrees(engine, folder, ours):
    """Runs the manual's job on the export in folder/fields, in one process that stays off the network."""
    shutil.copytree(ROOT / "docs/loss_example", folder, dirs_exist_ok=True)
    positions = [(float(site["lon"]), float(site["lat"])) for site in rows_of(folder / "fields/sites.csv")]
    worth = 1000.0 + 100 * np.arange(len(positions))  # unequal, so that a mix-up of sites shows in the loss
    assets = (f"a{number},{lon},{lat},midrise,1,{worth[number]}\n" for number, (lon, lat) in enumerate(positions))
    (folder / "assets.csv").write_text("id,lon,lat,taxonomy,number,structural\n" + "".join(assets))
    settings = folder / "openquake.cfg"
    settings.write_text(f"[dbserver]\nfile = {folder}/db.sqlite3\nhost = 127.0.0.1\nreceiver_host = 127.0.0.1\n")
    variables = {"CI": "1", "OQ_DISTRIBUTE": "no", "OQ_DATADIR": str(folder), "OQ_CONFIG_FILE": str(settings)}
    call(folder, engine, "engine", "--run", "job.ini", "--exports", "csv", **variables)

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
    curve = [0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2], [0.001, 0.005, 0.03, 0.12, 0.35, 0.7, 0.95]
    assert losses.min() > 0
    np.testing.assert_allclose(losses, np.interp(ours["rotd50_g_1s"], *curve, left=0) @ worth, rtol=1e-4)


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
