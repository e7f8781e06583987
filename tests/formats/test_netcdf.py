import resource
import shutil
import subprocess
import sys

import h5py
import numpy as np
import pytest
import xarray

from bbp_spatialcorr import Ensemble, SpatialCorrError, apply, calibrate, export, inspect, measure, validate
from bbp_spatialcorr.correlating import traversal
from bbp_spatialcorr.formats.netcdf import read_contents
from bbp_spatialcorr.formats.units import for_udunits, parse_scaled_units, parse_units
from bbp_spatialcorr.output import converting

from ..calibration.ensembles import write_ensemble
from ..helpers import STATIONS, load, make_run, snapshot, velocity, write_bbp, write_stations

NETCDF = {"format": "netcdf", "seed": 1}
# Our spelling, that of UDUNITS, and the size in metres and seconds.
UNITS = [
    ("g", "981 cm/s/s", "9.81 m s-2"),
    ("%g", "9.81 cm/s/s", "0.0981 m s-2"),
    ("mg", "0.981 cm/s/s", "0.00981 m s-2"),
    ("ug", "0.000981 cm/s/s", "9.81e-6 m s-2"),
    ("g/10", "98.1 cm/s/s", "0.981 m s-2"),
    ("gal", "cm/s/s", "0.01 m s-2"),
    ("mgal", "0.001 cm/s/s", "1e-5 m s-2"),
    ("ft/sec^2", "ft/s/s", "0.3048 m s-2"),
    ("kine", "cm/s", "0.01 m s-1"),
    ("1e-1 m/s", "10 cm/s", "0.1 m s-1"),
    ("1e-6 cm/s", "1e-06 cm/s", "1e-8 m s-1"),
    ("microns/s", "um/s", "1e-6 m s-1"),
    ("inches", "in", "0.0254 m"),
]


@pytest.fixture
def ragged(tmp_path):
    stations, folder = make_run(tmp_path / "in", suffixes=(".vel",), samples=2000)
    write_bbp(folder / "100.far.vel.bbp", velocity(samples=9000, dt=0.01) / 100, 0.01, "m/s", start=-1.5)
    return stations, folder


def test_plain_xarray_opens_it_and_finds_the_text_s_samples(ragged, tmp_path):
    apply(*ragged, tmp_path / "text", seed=1, realizations=2)
    result = apply(*ragged, tmp_path / "nc", realizations=2, **NETCDF)
    assert [path.parent.name for path in result.files] == ["r0000", "r0001"]
    with xarray.open_dataset(result.files[1]) as event:
        assert (event.motion.dims, event.motion.dtype, event.motion.units) == (
            ("station", "component", "sample"),
            "f4",
            "cm/s",
        )
        assert (event.format_version, event.history[-21:]) == (2, "seed 1, realization 1")
        assert event.station.values.tolist() == list(STATIONS) and event.component.values.tolist() == [
            "north",
            "east",
            "up",
        ]
        for name, in_cm in (("0012", 1), ("far", 100)):
            own, (time_s, *wanted) = event.sel(station=name), load(tmp_path / "text" / "r0001" / f"100.{name}.vel.bbp")
            assert (own.lon, own.lat, own.npts, own.start) == (*STATIONS[name], len(time_s), time_s[0])
            assert own["dt"].item() == pytest.approx(time_s[1] - time_s[0])
            np.testing.assert_allclose(own.motion[:, : len(time_s)] / in_cm, wanted, rtol=1e-6, atol=1e-30)
            assert np.isnan(own.motion[:, len(time_s) :]).all()
    assert sum(map(len, snapshot(tmp_path / "nc").values())) < sum(map(len, snapshot(tmp_path / "text").values())) / 3


def test_it_turns_back_into_bbp_files_that_keep_the_mark(ragged, tmp_path):
    apply(*ragged, tmp_path / "text", seed=1)
    apply(*ragged, tmp_path / "nc", **NETCDF)
    Ensemble.read(ragged[0], tmp_path / "nc").select(["far", "S1"]).write(tmp_path / "back")
    assert sorted(snapshot(tmp_path / "back", "*.bbp")) == ["S1.vel.bbp", "far.vel.bbp"]
    found, wanted = load(tmp_path / "back" / "far.vel.bbp"), load(tmp_path / "text" / "100.far.vel.bbp")
    np.testing.assert_allclose(found / [[1], [100], [100], [100]], wanted, rtol=1e-6, atol=1e-12)
    for name in ("nc", "back"):
        (tmp_path / name / "spatialcorr_manifest.json").unlink()
        with pytest.raises(SpatialCorrError, match="header says that it is already correlated"):
            apply(ragged[0], tmp_path / name, tmp_path / "twice", skip_missing=True)


@pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")
def test_every_command_reads_it(tmp_path):
    stations, text = write_ensemble(tmp_path / "outdata", 3)
    Ensemble.read(stations, text).write(tmp_path / "plain", format="netcdf")
    assert "3 netCDF" in str(inspect(stations, tmp_path / "plain"))
    found = []
    for name in ("outdata", "plain"):
        learned = calibrate(
            stations, tmp_path / name, tmp_path / f"{name}.npz", magnitude=6, figure=False, durations=False
        )
        done = tmp_path / f"{name}_done"
        apply(stations, tmp_path / name, done, calibration=learned.files[0], realizations=2, **NETCDF)
        found.append(measure(stations, done, measures="pga sa", periods=1).values)
        checks = validate(stations, done, perturbations=2).summaries[0]["checks"]
        assert [each["result"] for each in checks if "calibration file" in each["title"]] == ["pass"]
    np.testing.assert_allclose(*found, rtol=1e-3)
    assert len(export(stations, done, tmp_path / "fields", to="openquake").events) == 6
    with pytest.raises(SpatialCorrError, match="cannot be written in place"):
        apply(stations, tmp_path / "plain", in_place=True)


def test_workers_and_dask_give_the_same_file(ragged, tmp_path):
    distributed = pytest.importorskip("distributed")
    apply(*ragged, tmp_path / "serial", realizations=30, workers=1, **NETCDF)
    apply(*ragged, tmp_path / "workers", realizations=30, workers=2, **NETCDF)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster:
        apply(*ragged, tmp_path / "dask", realizations=30, scheduler=cluster.scheduler_address, **NETCDF)
    assert snapshot(tmp_path / "serial") == snapshot(tmp_path / "workers") == snapshot(tmp_path / "dask")


def test_a_job_resumes_at_the_events_that_it_lacks(run, tmp_path, monkeypatch):
    monkeypatch.setattr(converting, "_MOST_EVENTS_HELD", 2)
    blocks, carry_out = [], traversal._carry_out

    def interrupted_once(batch):
        blocks.append(list(batch.block))
        if len(blocks) == 2:
            raise KeyboardInterrupt
        return carry_out(batch)

    monkeypatch.setattr(traversal, "_carry_out", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        apply(*run, tmp_path / "out", realizations=4, **NETCDF)
    for _ in range(2):
        assert len(apply(*run, tmp_path / "out", realizations=4, **NETCDF).files) == 4
    assert blocks == [[0, 1], [2, 3], [2, 3]]
    write_bbp(run[1] / "100.far.vel.bbp", velocity(5))
    with pytest.raises(SpatialCorrError, match="already exists"):
        apply(*run, tmp_path / "out", realizations=4, **NETCDF)


def test_a_file_that_xarray_has_saved_again_is_read_rightly_or_refused(ragged, tmp_path):
    (path,) = apply(*ragged, tmp_path / "nc", **NETCDF).files
    wanted, event = measure(ragged[0], path.parent, measures="pga").values, xarray.load_dataset(path)
    (tmp_path / "again").mkdir()

    def saved(dataset, engine="h5netcdf", **settings):
        dataset.to_netcdf(tmp_path / "again" / "mine.nc", engine=engine, **settings)
        return measure(ragged[0], tmp_path / "again", measures="pga").values

    np.testing.assert_array_equal(saved(event.isel(station=[3, 1, 0, 2]), encoding={"motion": {"zlib": True}}), wanted)
    flat = event.drop_encoding().copy(deep=True)
    flat.motion[:, 2] = np.nan
    np.testing.assert_array_equal(saved(flat, encoding={"motion": {"_FillValue": -9999.0}}), wanted)
    assert Ensemble.read(ragged[0], tmp_path / "again").select(["far"]).to_array().shape[2] == 2
    with pytest.raises(SpatialCorrError, match="must be unpacked"):
        saved(flat, encoding={"motion": {"add_offset": 5.0}})
    for altered in (event.isel(component=[1, 0, 2]), event.transpose("component", ...), event.isel(sample=slice(900))):
        with pytest.raises(SpatialCorrError, match=r"mine.nc: .* altered"):
            saved(altered.drop_encoding())
    with pytest.raises(SpatialCorrError, match="from_arrays"):
        saved(xarray.Dataset({"x": ("t", [1.0])}))
    with pytest.raises(SpatialCorrError, match=r"mine.nc: is a netCDF-3 file"):
        saved(event.drop_encoding(), engine="scipy")


def test_damage_and_a_newer_version_are_named(run, tmp_path):
    (path,) = apply(*run, tmp_path / "nc", **NETCDF).files
    shutil.copy(path, path.with_name("copy.nc"))
    with pytest.raises(SpatialCorrError, match="two events"):
        measure(run[0], path.parent)
    path.with_name("copy.nc").unlink()
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 9
    with pytest.raises(SpatialCorrError, match="version"):
        measure(run[0], path.parent)
    path.write_bytes(path.read_bytes()[:30_000])
    with pytest.raises(SpatialCorrError, match=r"seismograms.nc: .* damaged"):
        measure(run[0], path.parent)


@pytest.mark.parametrize(("ours", "spelled", "_"), UNITS)
def test_units_are_spelled_for_udunits_and_read_back(tmp_path, ours, spelled, _):
    units, values = parse_units(ours), velocity(samples=100)[None]
    assert for_udunits(parse_units(ours)) == spelled and parse_scaled_units(spelled) == units
    stations = write_stations(tmp_path / "s.stl", {"A": (-118, 34)})
    Ensemble.from_arrays(values, 0.02, stations, quantity=units.quantity, units=ours).write(tmp_path, format="netcdf")
    stored = xarray.load_dataset(tmp_path / "seismograms.nc").motion
    assert stored.units == spelled and Ensemble.read(stations, tmp_path).units == str(units)
    np.testing.assert_allclose(stored, values, rtol=1e-6, atol=1e-30)


def test_udunits_agrees():
    unit = pytest.importorskip("cf_units").Unit
    for ours, _, wanted in UNITS:
        assert unit(for_udunits(parse_units(ours))).convert(1.0, wanted) == pytest.approx(1, rel=1e-12), ours


def test_a_file_that_is_open_in_xarray_is_read(run, tmp_path):
    (path,) = apply(*run, tmp_path / "nc", **NETCDF).files
    with xarray.open_dataset(path) as event:
        np.testing.assert_array_equal(Ensemble.read(run[0], path.parent).to_array()[0], event.motion)


def test_a_file_that_cannot_be_opened_is_not_called_damaged(tmp_path):
    with pytest.raises(SpatialCorrError, match=r"gone.nc: cannot be read \(No such file"):
        read_contents(tmp_path / "gone.nc")


def test_a_file_size_limit_is_one_line(run, tmp_path):
    words = "apply", *run, "--seed=1", "--format=netcdf", "--workers=1", "--quiet", "--output", tmp_path / "nc"
    done = subprocess.run(
        [sys.executable, "-B", "-m", "bbp_spatialcorr", *words],  # the limit would cut a .pyc file short
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "File too large" in done.stderr
    assert not list(tmp_path.rglob("*.nc"))
