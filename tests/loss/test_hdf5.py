"""OpenQuake's fields as HDF5, against the same export as CSV. test_real_tools.py gives both to the engine."""

import resource
import subprocess
import sys
import tracemalloc

import h5py
import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, export, measure
from bbp_spatialcorr.formats import openquake_hdf5

from ..helpers import scattered, snapshot
from .support import fields_of, make_outdata, rows_of

pytestmark = pytest.mark.usefixtures("no_picture")
SITES = {"lon": [-117.8, -117.79, -117.9], "lat": [34.1, 34.1, 34.2]}


def assert_same_as_csv(binary, text):
    wanted, sites = fields_of(text), rows_of(text / "sites.csv")
    names = [name.removeprefix("gmv_") for name in rows_of(text / "gmfs.csv")[0]][2:]
    with h5py.File(binary / "gmfs.hdf5") as file:
        fields, found = file["gmf_data"], np.full(wanted.shape, np.nan)
        assert fields.attrs["imts"].split() == names and fields.attrs["num_events"] == len(wanted)
        found[fields["eid"][:], fields["sid"][:]] = np.transpose([fields[name][:] for name in names])
        np.testing.assert_allclose(found, wanted, rtol=6e-6)  # the CSV has six digits
        for name in ("lon", "lat"):
            assert file["sitecol"][name][:].tolist() == [float(site[name]) for site in sites]
        assert list(file["sitecol/custom_site_id"].asstr()) == [site["custom_site_id"] for site in sites]
    for name in ("site_ids.csv", "event_ids.csv"):
        assert (binary / name).read_bytes() == (text / name).read_bytes()


def test_every_measure_is_that_of_the_csv(tmp_path, monkeypatch):
    monkeypatch.setattr(openquake_hdf5, "_ROWS_AT_ONCE", 13)  # three events, so that the last block is short
    runs = make_outdata(tmp_path / "outdata", 2, scattered(4), samples=300)
    request = {"correlate": True, "seed": 4, "realizations": 4, "measures": "pga pgv sa cav arias d5_75 d5_95"}
    measure(*runs, tmp_path / "text", format="openquake", **request)
    for name in ("binary", "again"):
        advice = measure(*runs, tmp_path / name, format="openquake-hdf5", **request).advice
    assert_same_as_csv(tmp_path / "binary", tmp_path / "text")
    assert snapshot(tmp_path / "binary") == snapshot(tmp_path / "again")
    assert "set gmfs_file to the path of gmfs.hdf5" in advice and advice in (tmp_path / "again/about.txt").read_text()


def test_scenarios_at_buildings(runs, tmp_path):
    (rates := tmp_path / "rates.csv").write_text("folder,rate\n1,0.02\n2,0.01\n")
    request = {"scenarios": rates, "years": 500, "sites": SITES, "max_distance": 30, "seed": 2, "measures": "pga pgv"}
    export(*runs, tmp_path / "text", to="openquake", **request)
    export(*runs, tmp_path / "binary", to="openquake-hdf5", **request)
    assert_same_as_csv(tmp_path / "binary", tmp_path / "text")
    settings = (tmp_path / "binary/job_settings.ini").read_text()
    assert "gmfs_file = gmfs.hdf5\n" in settings and "ses_per_logic_tree_path = 500\n" in settings
    assert "csv" not in settings
    with h5py.File(tmp_path / "binary/gmfs.hdf5") as file:
        assert [file["gmf_data"].attrs[name] for name in ("investigation_time", "effective_time")] == [1, 500]


def test_a_missing_library_is_told_before_anything_is_read(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(SpatialCorrError, match="pip install h5py"):
        export(tmp_path / "no.stl", tmp_path / "none", tmp_path / "out", to="openquake-hdf5", sites=tmp_path / "no.csv")


@pytest.mark.parametrize("limit", [3000, 20_000], ids=["in the layout", "in the rows"])
def test_a_file_size_limit_is_one_line(tmp_path, limit):
    runs = make_outdata(tmp_path / "outdata", 1, scattered(10), samples=300)
    words = "measure", *runs, "--correlate", "--seed=1", "--realizations=60", "--format=openquake-hdf5", "--workers=1"
    done = subprocess.run(
        [sys.executable, "-B", "-m", "bbp_spatialcorr", *words, "--quiet", "--output", tmp_path / "out"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "gmfs.hdf5: File too large" in done.stderr
    assert not [path for path in (tmp_path / "out").rglob("*") if path.is_file()]


def test_memory_does_not_grow_with_the_events_and_none_may_be_missing(tmp_path):
    positions, path = [(number / 1000, 0.0) for number in range(1000)], tmp_path / "gmfs.hdf5"

    def peak(events, given):
        fields = (np.full((1000, 1), float(event)) for event in range(given))
        tracemalloc.start()
        try:
            openquake_hdf5.write_fields(path, [("pga", None)], positions, events, fields, None)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(200, 200) * 1.1 > peak(2000, 2000)
    with pytest.raises(ValueError, match="shorter"):
        peak(3, 2)
