import csv
import hashlib
import json
import shutil

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, __version__, apply, read_bbp, sample_field
from bbp_spatialcorr.containers import bbp_files
from bbp_spatialcorr.storage.folders import workspace

from ..helpers import STATIONS, differenced, load, make_run, snapshot, velocity, write_bbp, write_stations

MANIFEST = "spatialcorr_manifest.json"


def test_each_file_gets_its_own_station_s_and_component_s_field(model, tmp_path):
    stations = write_stations(tmp_path / "s.stl")
    shapes = {"S1": (900, 0.01, 0), "S10": (701, 0.02, 3.5), "0012": (1000, 0.005, 0), "far": (640, 0.0125, -1)}
    for name, (samples, dt, start) in shapes.items():
        write_bbp(tmp_path / "in" / f"{name}.bbp", velocity(1, samples, dt), dt, start=start)
    for decoy in ("S1-lf.bbp", "100.S1-hf.bbp", "S100.bbp", "12.bbp", "S1.raw.bbp"):
        (tmp_path / "in" / decoy).write_text("not ours")
    files = apply(stations, tmp_path / "in", tmp_path / "out", seed=9, protect_onset=False).files
    assert sorted(path.name for path in files) == sorted(f"{name}.bbp" for name in STATIONS)
    field = sample_field(model, *zip(*STATIONS.values(), strict=True), seed=9, names=list(STATIONS))
    for row, (name, (samples, dt, _)) in enumerate(shapes.items()):
        before, after = load(tmp_path / "in" / f"{name}.bbp"), load(tmp_path / "out" / f"{name}.bbp")
        np.testing.assert_array_equal(after[[0, 3]], before[[0, 3]])
        frequencies = np.fft.rfftfreq(samples, dt)
        band = (frequencies > 0.1) & (frequencies < 23)
        ratio = (np.fft.rfft(after[1:3]) / np.fft.rfft(before[1:3]))[:, band]
        np.testing.assert_allclose(ratio, np.exp(0.5 * field.at(frequencies[band])[0, row]), rtol=1e-4)


@pytest.mark.parametrize("protect_onset", [True, False])
def test_a_pair_stays_consistent(run, tmp_path, protect_onset):
    apply(*run, tmp_path / "out", seed=1, protect_onset=protect_onset)
    speed, shaking = (load(tmp_path / "out" / f"100.S1.{kind}.bbp")[1:] for kind in ("vel", "acc"))
    np.testing.assert_allclose(differenced(speed, 0.02), shaking, atol=1e-5 * np.abs(shaking).max())


def test_the_manifest_and_a_drawn_seed(run, tmp_path, cli):
    printed = cli("apply", *run, "--output", tmp_path / "out", "--sigma", 0.4)
    manifest = json.loads((tmp_path / "out" / MANIFEST).read_text())
    assert f"--seed {manifest['seed']}" in printed
    assert (manifest["version"], manifest["model"]["name"], manifest["factor"]) == (__version__, "wang2021", "exact")
    for key, folder in (("inputs", run[1]), ("outputs", tmp_path / "out")):
        assert manifest[key] == {
            name: hashlib.sha256(data).hexdigest() for name, data in snapshot(folder, "*.bbp").items()
        }
    apply(*run, tmp_path / "again", **manifest["options"])
    assert snapshot(tmp_path / "again") == snapshot(tmp_path / "out")


def test_bytes_depend_on_neither_order_nor_count_and_inputs_are_parsed_once(run, tmp_path, monkeypatch):
    apply(*run, tmp_path / "five", seed=1, realizations=5)
    parsed, parse = [], bbp_files.parse_bbp
    monkeypatch.setattr(bbp_files, "parse_bbp", lambda data, path: parsed.append(path) or parse(data, path))
    shuffled = write_stations(tmp_path / "shuffled.stl", dict(reversed(STATIONS.items())))
    apply(shuffled, run[1], tmp_path / "fifty", seed=1, realizations=50, workers=1)
    assert snapshot(tmp_path / "five" / "r0003") == snapshot(tmp_path / "fifty" / "r0003") != {}
    assert len(parsed) == 8
    assert not np.allclose(*(load(tmp_path / "five" / part / "100.S1.vel.bbp") for part in ("r0000", "r0001")))


@pytest.mark.parametrize(
    ("folder", "stations", "count"),
    [
        ("sdsu_39", "nr_v19_06_2.stl", 39),
        ("sdsu_5", "test_stat.txt", 5),
        ("northridge_gp", "nr_custom_3_stations.stl", 6),
        ("landers_recorded", "landers.stl", 23),
    ],
)
def test_real_folders(data, tmp_path, cli, folder, stations, count):
    cli("apply", data / folder / stations, data / folder, "--output", tmp_path, "--seed", 1)
    files = list(tmp_path.glob("*.bbp"))
    assert len(files) == count
    for path in files:
        before, after = load(data / folder / path.name), load(path)
        assert np.isfinite(after).all()
        np.testing.assert_array_equal(after[[0, 3]], before[[0, 3]])
        assert 0.02 < np.abs(after - before).max() / np.abs(before[1:3]).max() < 5


def test_missing_seismograms_are_all_listed_or_skipped(run, tmp_path):
    apply(*run, tmp_path / "all", seed=1)
    for path in [*run[1].glob("*.far.*"), *run[1].glob("*.S1.*")]:
        path.unlink()
    with pytest.raises(SpatialCorrError, match=r"2 of 4 stations: S1, far.*skip_missing=True"):
        apply(*run, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    with pytest.warns(SpatialCorrWarning, match="skipping"):
        apply(*run, tmp_path / "out", seed=1, skip_missing=True)
    assert snapshot(tmp_path / "out", "*.bbp").items() < snapshot(tmp_path / "all").items()


@pytest.mark.parametrize(("name", "error"), [("101.S1.vel.bbp", "several simulation ids"), ("S1.vel.bbp", "both")])
def test_rival_files_are_refused(run, tmp_path, name, error):
    shutil.copy(run[1] / "100.S1.vel.bbp", run[1] / name)
    with pytest.raises(SpatialCorrError, match=error):
        apply(*run, tmp_path / "out")


def test_the_quantity_is_asked_for_and_a_low_nyquist_noted(tmp_path):
    stations = write_stations(tmp_path / "s.stl", {"A": (0, 0)})
    write_bbp(tmp_path / "in" / "A.bbp", velocity(dt=0.05), 0.05, units=None)
    with pytest.raises(SpatialCorrError, match=" quantity"):
        apply(stations, tmp_path / "in", tmp_path / "out")
    with pytest.warns(SpatialCorrWarning, match="Nyquist frequency, 10 Hz"):
        apply(stations, tmp_path / "in", tmp_path / "out", quantity="velocity")


def test_other_files_are_not_overwritten(run, tmp_path):
    apply(*run, tmp_path / "out", seed=1)
    first = snapshot(tmp_path / "out")
    apply(*run, tmp_path / "out", seed=1)
    with pytest.raises(SpatialCorrError, match="overwrite=True"):
        apply(*run, tmp_path / "out", seed=2)
    assert snapshot(tmp_path / "out") == first
    (tmp_path / "out" / "100.S1.vel.bbp").write_text("edited since")
    with pytest.raises(SpatialCorrError, match="overwrite=True"):
        apply(*run, tmp_path / "out", seed=1)
    apply(*run, tmp_path / "out", seed=1, overwrite=True)
    assert snapshot(tmp_path / "out") == first
    with pytest.raises(SpatialCorrError, match="in_place=True"):
        apply(*run, run[1], overwrite=True)


def test_changed_inputs_are_not_mistaken_for_finished_work(run, tmp_path):
    apply(*run, tmp_path / "out", seed=1)
    make_run(run[1], seed=5)
    apply(*run, tmp_path / "fresh", seed=1)
    apply(*run, tmp_path / "out", seed=1, overwrite=True)
    assert snapshot(tmp_path / "out") == snapshot(tmp_path / "fresh")


def test_correlated_input_is_refused(run, tmp_path):
    apply(*run, tmp_path / "once", seed=1)
    with pytest.raises(SpatialCorrError, match=r"already correlated.*allow_double_counting"):
        apply(run[0], tmp_path / "once", tmp_path / "twice")
    assert apply(run[0], tmp_path / "once", tmp_path / "twice", allow_double_counting=True).files


def test_two_runs_do_not_share_a_folder(run):
    with workspace(run[1]), pytest.raises(SpatialCorrError, match="another run"):
        apply(*run, in_place=True)


def test_an_outdata_folder_gives_each_simulation_its_own_seed(tmp_path):
    for sim_id in (7, 8):
        stations, _ = make_run(tmp_path / "outdata" / str(sim_id), prefix=f"{sim_id}.")
    manifests = apply(stations, tmp_path / "outdata", tmp_path / "out", seed=1).manifests
    seeds = [json.loads(path.read_text())["seed"] for path in manifests]
    assert len(set(seeds)) == 2
    apply(stations, tmp_path / "outdata" / "8", tmp_path / "alone", seed=seeds[1])
    assert snapshot(tmp_path / "alone", "*.bbp") == snapshot(tmp_path / "out" / "8", "*.bbp")


@pytest.mark.filterwarnings("ignore:.*Nyquist")
def test_a_model_of_response_spectra_warns(run, tmp_path):
    with pytest.warns(SpatialCorrWarning, match="not a Fourier model"):
        result = apply(*run, tmp_path / "out", model="loth_baker2013")
    assert np.isfinite(read_bbp(result.files[0]).values).all()


def test_the_exported_field_is_the_one_that_apply_uses(run, model, tmp_path, cli):
    common = "field", run[0], "--seed", 9, "--realizations", 3, "--frequencies", "0.25,4"
    cli(*common, "--output", tmp_path / "f.npy", "--map", tmp_path / "f.png")
    cli(*common, "--output", tmp_path / "f.csv", "--sigma", 0.6)
    wanted = sample_field(model, *zip(*STATIONS.values(), strict=True), 9, 3, names=list(STATIONS)).at([0.25, 4])
    np.testing.assert_allclose(np.load(tmp_path / "f.npy"), wanted, atol=1e-6)
    rows = list(csv.DictReader((tmp_path / "f.csv").read_text().splitlines()))
    assert list(rows[13].values())[:5] == ["1", "0012", "-118.05", "34.02", "east"]
    np.testing.assert_allclose([float(row["4"]) for row in rows], 0.6 * wanted[..., 1].ravel(), atol=1e-5)
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")
