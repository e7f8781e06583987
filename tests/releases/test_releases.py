"""What users stored with a release, and what its seeds gave."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray

from bbp_spatialcorr import (
    Ensemble,
    SpatialCorrWarning,
    apply,
    export,
    inspect,
    load_model,
    read_bbp,
    read_validation,
    restore,
    sample_field,
)
from bbp_spatialcorr.arrays import ArraySimulator
from bbp_spatialcorr.calibration.likeness import weaknesses_of_version_1
from bbp_spatialcorr.catalog.ruptures import Metadata
from bbp_spatialcorr.loss.record import read_record
from bbp_spatialcorr.options import make_options
from bbp_spatialcorr.storage.calibration_files import read_calibration
from bbp_spatialcorr.storage.manifest import read_manifest
from bbp_spatialcorr.storage.writing import checksum
from bbp_spatialcorr.waveforms.motion import Motion
from bbp_spatialcorr.waveforms.perturb import Perturber

from ..helpers import load, snapshot

V1 = Path(__file__).with_name("v1")
V2 = Path(__file__).with_name("v2")
# As release 0.1.0 gave them.
PAPER_TO_THE_LETTER = [
    ({}, [[0.31765137, 0.0945949, 0.03402303], [-0.3771795, 0.40727989, 0.19795773]]),
    (
        {"phase": "minimum", "preserve": "mean"},
        [[0.33128427, 0.19644266, 0.00773069], [-0.24649851, 0.3690126, 0.16042839]],
    ),
]


def seeded_values():
    lons, lats = np.modf(np.outer([0.7548776662, 0.5698402910], np.arange(1500)))[0]
    field = sample_field("wang2021", lons, lats, seed=1, realizations=2, factor="vecchia")
    record = read_bbp(V1 / "run" / "spatialcorr_originals" / "100.A.vel.bbp")
    supports = ArraySimulator(record.values, record.dt_s, "velocity", [[0, 0], [20, 0], [30, 40]])(1)
    return {"vecchia": field.values[1, ::150, 1, 9].tolist(), "array": supports[2, 0, 60:100:4].tolist()}


def test_seeds_give_what_they_gave():
    found, first, second = seeded_values(), *(json.loads((at / "seeded.json").read_text()) for at in (V1, V2))
    np.testing.assert_allclose(found["vecchia"], first["vecchia"], atol=1e-5)
    np.testing.assert_allclose(found["array"], second["array"], atol=1e-5)
    # The draws are those of the first release. Its supports drifted, and mending that moved them a little.
    np.testing.assert_allclose(found["array"], first["array"], atol=0.1 * np.abs(first["array"]).max())


@pytest.mark.parametrize(("options", "wanted"), PAPER_TO_THE_LETTER)
def test_without_onset_protection_a_seed_gives_the_first_release_s_seismograms(model, options, wanted):
    time = np.arange(801) * 0.01
    motion = Motion(np.sin(np.outer([7, 5, 3], time**2)) * time * np.exp(-time), 0.01, "velocity")
    perturber = Perturber([motion], model, make_options(protect_onset=False, **options).filter_settings)
    (values,) = perturber(sample_field(model, [-118], [34], 3).draw(0, 0))
    np.testing.assert_allclose(values[:2, 100:400:100], wanted, atol=1e-6)


def test_a_model_file():
    model = load_model(V1 / "model.yaml")
    assert (model.name, model.citation, model.sigma.tolist()) == ("stored", "A sample of the format", [0.45, 0.5])
    assert model.correlation(0.1, 10, 20) == pytest.approx(0.2 * np.exp(-3))


def test_options_manifest_and_kept_originals(tmp_path):
    shutil.copytree(V1 / "run", folder := tmp_path / "run")
    manifest = json.loads((folder / "spatialcorr_manifest.json").read_text())
    found = str(inspect(V1 / "stations.stl", folder))
    assert "Correlated:  yes" in found and "originals are kept" in found and "2 found (A, B), none missing" in found
    for options in ({"seed": 12}, {"config": V1 / "options.yaml"}, manifest["options"]):
        for path in apply(V1 / "stations.stl", folder, in_place=True, **options).files:
            # That run had onset protection, whose displacement has since been corrected. The draws are the same.
            now, then = np.diff(load(path)), np.diff(load(V1 / "run" / path.name))
            change = then - np.diff(load(V1 / "run" / "spatialcorr_originals" / path.name))
            assert (np.linalg.norm(now - then) < 0.1 * np.linalg.norm(change)) == (options != {"seed": 12})
    restore(folder)
    assert {name: checksum(data) for name, data in snapshot(folder).items()} == manifest["inputs"]


@pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")
def test_a_calibration(tmp_path):
    """It was made from test motions, with the model of v1. The run is of another kind, which does no harm here."""
    stored = V1.with_name("v2") / "calibration.npz"
    with pytest.warns(SpatialCorrWarning, match="earlier release, and its target is narrow.*`calibrate` again"):
        result = apply(V1 / "stations.stl", V1 / "run" / "spatialcorr_originals", tmp_path, calibration=stored, seed=1)
    wanted = json.loads(stored.with_suffix(".json").read_text())
    np.testing.assert_allclose(load(result.files[1])[1:3, 60:100:4], wanted, rtol=1e-4)


def test_the_cliff_and_the_time_step_of_an_old_calibration_are_named():
    old, _ = read_calibration(V1.with_name("v2") / "calibration.npz")
    target = load_model("wang2021")
    means, kept_share = -target.nodes[None, None], np.where(target.nodes < 1, 1.0, 0.2)
    old = replace(old, target=target, means=means, kept_share=kept_share, made_from={"target_sigma": "given"})
    records = means[0].copy()
    assert weaknesses_of_version_1(old, [{"A": records}]) == []
    uncut = replace(old, kept_share=np.where(target.nodes > 18.5, 1.0, kept_share))
    assert "own scatter in at 19 to 23 Hz" in weaknesses_of_version_1(uncut, [{"A": records}])[0]
    records[:, 18:] = records[:, 18:19]
    assert "another time step" in weaknesses_of_version_1(old, [{"A": records}])[0]


V3 = V1.with_name("v3")


def test_a_netcdf_file_and_the_manifest_of_a_run_that_calibrated_itself(tmp_path):
    event = Ensemble.read(V3 / "stations.stl", V3 / "run")
    wanted = json.loads((V3 / "samples.json").read_text())
    assert (event.dt_s, event.units, str(event).endswith(", correlated")) == (pytest.approx(0.05), "cm/s", True)
    np.testing.assert_allclose(event.to_array()[0, 1, :2, 60:100:4], wanted["self"], rtol=1e-6)
    learned = read_manifest(V3 / "run" / "spatialcorr_manifest.json")["calibration"]
    assert Metadata.stored_in(learned).rupture.magnitude == 6 and len(learned["kept_share"]) == 32


@pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")
@pytest.mark.parametrize("way", ["self", "file"])
def test_a_seed_gives_the_same_calibrated_seismograms(way):
    options = (
        {"calibration": "self", "source": "-117.9,34.1,8,6", "durations": False}
        if way == "self"
        else {"calibration": V3 / "calibration.npz"}
    )
    found = Ensemble.read(V3 / "stations.stl", V3 / "plain").correlated(seed=1, **options).to_array()
    np.testing.assert_allclose(found[0, 1, :2, 60:100:4], json.loads((V3 / "samples.json").read_text())[way], rtol=1e-3)


def test_validation_results_of_version_3():
    stored = read_validation(V3 / "validation.json")
    assert [check["name"] for check in stored.summaries[0]["total"]["checks"]] == ["scatter", "correlation", "sd"]
    assert "Baker & Jayaram" in stored.details()


def test_what_inspect_prints_as_json(monkeypatch):
    monkeypatch.chdir(V3)
    stored, now = json.loads(Path("inspection.json").read_text()), json.loads(inspect("stations.stl", "run").to_json())
    assert stored.items() <= now.items()


V4 = V1.with_name("v4")


def test_validation_results_of_version_4():
    """They are of test motions that calibrated themselves, with durations."""
    stored = read_validation(V4 / "validation.json")
    assert stored.summaries == json.loads((V4 / "validation.json").read_text())["summaries"]
    total = stored.summaries[0]["total"]
    assert [check["name"] for check in total["checks"][3:]] == ["cav_arias_sd", "duration_sd"]
    cav = total["intensity_measures"]["measures"][4]
    assert f"{cav['before']['sd']:.2f} {cav['finished']['sd']:.2f} 0.39" in " ".join(stored.details().split())


@pytest.mark.parametrize("stored", [V3 / "at2", V3 / "netcdf_in_g", V4 / "netcdf_in_g"])
def test_acceleration_in_g_opens_and_is_written_anew_for_other_tools(stored, tmp_path):
    """In `V3`, AT2 files have only PEER's older line of sizes, and netCDF's version 1 calls the units 'g'."""
    (stations := tmp_path / "s.stl").write_text("-118 34 A\n")
    wanted = 0.3 * np.sin(np.outer([0.2, 0.5, 0.9], np.arange(40)))
    event = Ensemble.read(stations, stored)
    assert (event.quantity, event.units, event.dt_s) == ("acceleration", "g", pytest.approx(0.025))
    np.testing.assert_allclose(event.to_array()[0, 0], wanted, atol=1e-7)
    for name in ("netcdf", "at2"):
        event.write(tmp_path / name, format=name)
    anew = xarray.load_dataset(tmp_path / "netcdf" / "seismograms.nc")
    assert (anew.format_version, anew.motion.units) == (2, "981 cm/s/s")
    np.testing.assert_allclose(anew.motion[0], wanted, atol=1e-7)
    assert "NPTS= 40, DT= 0.025 SEC" in (tmp_path / "at2" / "A_090.AT2").read_text()


SITES = {"name": ["a", "b"], "lon": [-117.95, -117.9], "lat": [34.05, 34.1], "vs30": [250, 800]}


def seeded_results():
    """What `V4 / "seeded.json"` holds."""
    run, options = Ensemble.read(V3 / "stations.stl", V3 / "plain"), {"seed": 1, "source": "-117.9,34.1,8,6"}
    placed = options | {"sites": SITES, "max_distance": 50}
    recorded = {"lon": [-117.94, -117.8], "lat": [34.05, 34.2], "pga_g": [0.05, 0.02], "vs30": [500, 500]}
    ensembles = {
        "self": run.correlated(calibration="self", **options),
        "file": run.correlated(calibration=V4 / "calibration.npz", **options),
        "sites": run.correlated(**placed),
        "conditioned": run.correlated(condition_on=recorded, keep_outliers=True, **placed),
    }
    found = {name: each.to_array()[0, 1, :, 60:100:8].tolist() for name, each in ensembles.items()}
    for factor in ("exact", "vecchia"):
        fields = export(run, measures="PGA SA(1) CAV RSD575", factor=factor, **placed).to_xarray()
        found[f"export, {factor}"] = fields.values[0].tolist()
    return found


@pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")
def test_a_seed_gives_the_same_durations_and_the_same_shaking_at_buildings():
    wanted = json.loads((V4 / "seeded.json").read_text())
    for name, found in seeded_results().items():
        np.testing.assert_allclose(found, wanted[name], rtol=2e-3, atol=1e-4, err_msg=name)


@pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")
def test_a_calibration_of_version_3_and_the_records_of_exports():
    calibration, _ = read_calibration(V4 / "calibration.npz")
    assert calibration.durations.sd.min() > 0.1 and calibration.without_durations.durations is None
    old, new = read_record(V1.with_name("v2") / "export"), read_record(V4 / "spatialcorr_export.json")
    assert old.checksums is None and old.arguments["to"].startswith(("openquake", "r2d"))
    assert (new.options["seed"], new.arguments["measures"], len(new.checksums) > 1) == (1, ["pga"], True)
