"""The rules of the loss tools' formats, and how an export folder is replaced."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply, measure
from bbp_spatialcorr.formats import openquake

from ..helpers import load, make_run, snapshot, write_stations
from .support import make_outdata, rows_of

# Long and awkward names, a longitude over 180, and two places that agree to five decimals.
PLACES = {
    "Sylmar_Converter_Station_east_x": (241.5, 34.3),
    "=box": (-118.0, 34.0),
    "twin": (-118.000002, 34.000003),
    "a,b": (-118.1, 34.1),
}
KEPT = ["Sylmar_Converter_Station_east_x", "=box", "a,b"]
CORRELATED = {"correlate": True, "seed": 4, "realizations": 17}

pytestmark = pytest.mark.filterwarnings("ignore:stations at one place")


@pytest.fixture
def runs(tmp_path):
    stations, folder = make_outdata(tmp_path / "outdata", 2, PLACES, suffixes=(".acc",), samples=300)
    return write_stations(stations, PLACES), folder


def kept_values(runs, columns, **request):
    """From the table: (event, kept station, column)."""
    table = measure(*runs, **request)
    return np.stack([table[name] for name in columns], axis=-1)[:, [table.stations.index(name) for name in KEPT]]


def test_openquake_files(runs, tmp_path):
    out = tmp_path / "out"
    with pytest.warns(SpatialCorrWarning, match="=box is kept in place of twin"):
        result = measure(*runs, out, format="openquake", periods=[0.3, 1], **CORRELATED)
    assert (out / "sites.csv").read_text() == "custom_site_id,lon,lat\ns0,-118.5,34.3\ns1,-118,34\ns2,-118.1,34.1\n"
    rows = rows_of(out / "gmfs.csv")
    assert list(rows[0]) == ["event_id", "custom_site_id", "gmv_PGA", "gmv_PGV", "gmv_SA(0.3)", "gmv_SA(1.0)"]
    assert [tuple(row.values())[:2] for row in rows] == [(str(e), f"s{s}") for e in range(34) for s in range(3)]
    columns = ["pga_g", "pgv_cm_s", "rotd50_g_0.3s", "rotd50_g_1s"]
    wanted = kept_values(runs, columns, periods=[0.3, 1], measures="pga pgv sa", **CORRELATED)
    np.testing.assert_allclose(np.array([list(row.values())[2:] for row in rows], float), wanted.reshape(-1, 4), 1e-9)
    np.testing.assert_array_equal(result.values, wanted)
    assert result.stations == KEPT

    stations = [(row["custom_site_id"], row["station"], row["kept"]) for row in rows_of(out / "site_ids.csv")]
    assert stations == [("s0", KEPT[0], "yes"), ("s1", "'=box", "yes"), ("s1", "twin", "no"), ("s2", "a,b", "yes")]
    assert list(rows_of(out / "event_ids.csv")[19].values()) == ["19", "11/r0002", "11", "2"]
    note = (out / "about.txt").read_text(encoding="utf-8")
    assert all(words in note for words in ("PGV: cm/s", "SA(1.0): g", "RotD50"))


def test_openquake_s_units_for_the_other_measures(runs, tmp_path):
    names = "cav arias d5_75 d5_95"
    measure(*runs, tmp_path / "out", format="openquake", measures=names)
    row = rows_of(tmp_path / "out/gmfs.csv")[0]
    found = [float(row[f"gmv_{name}"]) for name in ("CAV", "IA", "RSD575", "RSD595")]
    _, *horizontals, _ = load(runs[1] / f"10/10.{KEPT[0]}.acc.bbp")
    cav_g_s = np.abs(horizontals).sum() / 2 * 0.02 / 981
    arias_m_s = np.square(np.divide(horizontals, 100)).sum() / 2 * 0.02 * np.pi / (2 * 9.81)
    durations = kept_values(runs, ["d5_75_s", "d5_95_s"], measures=names)[0, 0]
    assert found == pytest.approx([cav_g_s, arias_m_s, *durations], rel=1e-3)


def test_many_sites_go_by_their_row_number(runs, tmp_path, monkeypatch):
    monkeypatch.setattr(openquake, "MAX_CUSTOM_IDS", 2)
    measure(*runs, tmp_path / "out", format="openquake")
    assert [row["site_id"] for row in rows_of(tmp_path / "out/sites.csv")] == list("012")
    assert [row["site_id"] for row in rows_of(tmp_path / "out/gmfs.csv")] == list("012012")


def test_finished_files_give_the_same_export(runs, tmp_path):
    apply(*runs, tmp_path / "files", seed=4, realizations=2)
    measure(runs[0], tmp_path / "files", tmp_path / "a", format="openquake")
    measure(*runs, tmp_path / "b", format="openquake", **CORRELATED | {"realizations": 2})
    for name in ("sites.csv", "site_ids.csv", "event_ids.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    a, b = (np.loadtxt(tmp_path / name / "gmfs.csv", delimiter=",", skiprows=1, usecols=range(2, 8)) for name in "ab")
    np.testing.assert_allclose(a, b, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:.*skipping")
@pytest.mark.parametrize("kind", ["openquake", "r2d", "r2d-records"])
def test_a_gap_is_an_error_but_a_station_that_no_run_has_is_no_site(runs, tmp_path, kind):
    (runs[1] / "11/11.a,b.acc.bbp").unlink()
    with pytest.raises(SpatialCorrError, match="simulation 11 has no seismogram for a,b"):
        measure(*runs, tmp_path / "out", format=kind, skip_missing=True)
    assert not (tmp_path / "out").exists()
    (runs[1] / "10/10.a,b.acc.bbp").unlink()
    assert measure(*runs, tmp_path / "out", format=kind, skip_missing=True).stations == KEPT[:2]


def test_r2d_measures(runs, tmp_path, cli):
    out, words = tmp_path / "out", ("--correlate", "--seed", 4, "--realizations", 17, "--periods", 1, "--quiet")
    printed = cli("measure", *runs, "--format", "r2d", "--output", out, *words)
    assert "neighbors = 1 and samples = 34" in printed
    assert '{"PGA": "g", "PGV": "cmps", "SA_1.0": "g"}' in printed
    grid = rows_of(out / "EventGrid.csv")
    assert grid[0] == {"GP_file": "s0.csv", "Longitude": "-118.5", "Latitude": "34.3"}
    assert (out / "s0.csv").read_text().startswith("PGA,PGV,SA_1.0\n")
    found = np.stack([np.loadtxt(out / row["GP_file"], delimiter=",", skiprows=1) for row in grid], axis=1)
    wanted = kept_values(runs, ["pga_g", "pgv_cm_s", "rotd50_g_1s"], measures="pga pgv sa", periods=1, **CORRELATED)
    np.testing.assert_allclose(found, wanted, rtol=1e-9)


def test_r2d_records_are_those_of_apply(runs, tmp_path):
    out = tmp_path / "out"
    result = measure(*runs, out, format="r2d-records", **CORRELATED)
    apply(*runs, tmp_path / "files", seed=4, realizations=17)
    assert len(result.events) == 34
    for site, station in zip(rows_of(out / "EventGrid.csv"), KEPT, strict=True):
        assert (out / site["GP_file"]).read_text().startswith("TH_file,factor\n")
        for row, event in zip(rows_of(out / site["GP_file"]), rows_of(out / "event_ids.csv"), strict=True):
            assert "x" not in row["TH_file"] + site["GP_file"] and float(row["factor"]) == 1
            record = json.loads((out / f"{row['TH_file']}.json").read_text())
            _, north, east, _ = load(tmp_path / "files" / event["event"] / f"{event['simulation']}.{station}.acc.bbp")
            assert (record["name"], record["dT"]) == (row["TH_file"], 0.02)
            np.testing.assert_allclose(np.multiply([record["data_x"], record["data_y"]], 980.665), [east, north], 1e-6)


def test_overwrite_leaves_one_export_and_the_user_s_own_files(runs, tmp_path):
    out = tmp_path / "out"
    measure(*runs, out, format="r2d-records")
    mine = {"job.ini": b"mine", "s9.csv": b"mine too"}
    for name, content in mine.items():
        (out / name).write_bytes(content)
    before = snapshot(out)
    with pytest.raises(SpatialCorrError, match="already exists"):
        measure(*runs, out, format="openquake")
    assert snapshot(out) == before
    measure(*runs, out, format="openquake", overwrite=True)
    measure(*runs, tmp_path / "fresh", format="openquake")
    assert snapshot(out) == snapshot(tmp_path / "fresh") | mine


def test_a_job_that_fails_late_leaves_the_earlier_export(runs, tmp_path):
    measure(*runs, tmp_path / "out", format="r2d")
    before = snapshot(tmp_path / "out")
    (runs[1] / "11/11.a,b.acc.bbp").write_text("0 1 2 3\n0.02 1 oops 3\n")
    with pytest.raises(SpatialCorrError, match="line 2"):
        measure(*runs, tmp_path / "out", format="r2d-records", overwrite=True)
    assert snapshot(tmp_path / "out") == before


def test_an_input_is_never_replaced(tmp_path):
    stations, folder = make_run(tmp_path / "in")
    (listed := tmp_path / "sites.csv").write_bytes(stations.read_bytes())
    with pytest.raises(SpatialCorrError, match="is also an input"):
        measure(listed, folder, tmp_path, format="openquake", overwrite=True)
    assert listed.read_bytes() == stations.read_bytes()


def test_a_stored_export_is_known_by_its_index(runs, tmp_path):
    out = Path(shutil.copytree(Path(__file__).parents[1] / "releases/v2/export", tmp_path / "out"))
    measure(*runs, out, format="r2d", overwrite=True)
    assert not (out / "gmfs.csv").exists()

    index = json.loads((out / "spatialcorr_export.json").read_text())
    (out / "spatialcorr_export.json").write_text(json.dumps(index | {"files": ["../stations.stl"]}))
    with pytest.raises(SpatialCorrError, match="damaged"):
        measure(*runs, out, format="r2d", overwrite=True)
    assert runs[0].exists()
