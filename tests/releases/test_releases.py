"""What users stored with a release, and what its seeds gave."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bbp_spatialcorr import apply, load_model, read_bbp, restore, sample_field
from bbp_spatialcorr.arrays import ArraySimulator
from bbp_spatialcorr.services.writing import checksum

from ..helpers import load, snapshot

V1 = Path(__file__).with_name("v1")


def seeded_values():
    lons, lats = np.modf(np.outer([0.7548776662, 0.5698402910], np.arange(1500)))[0]
    field = sample_field("wang2021", lons, lats, seed=1, realizations=2, factor="vecchia")
    record = read_bbp(V1 / "run" / "spatialcorr_originals" / "100.A.vel.bbp")
    supports = ArraySimulator(record.values, record.dt_s, "velocity", [[0, 0], [20, 0], [30, 40]])(1)
    return {"vecchia": field.values[1, ::150, 1, 9].tolist(), "array": supports[2, 0, 60:100:4].tolist()}


def test_seeds_give_what_they_gave():
    for name, values in json.loads((V1 / "seeded.json").read_text()).items():
        np.testing.assert_allclose(seeded_values()[name], values, atol=1e-5)


def test_a_model_file():
    model = load_model(V1 / "model.yaml")
    assert (model.name, model.citation, model.sigma.tolist()) == ("stored", "A sample of the format", [0.45, 0.5])
    assert model.correlation(0.1, 10, 20) == pytest.approx(0.2 * np.exp(-3))


def test_options_manifest_and_kept_originals(tmp_path):
    shutil.copytree(V1 / "run", folder := tmp_path / "run")
    manifest = json.loads((folder / "spatialcorr_manifest.json").read_text())
    for options in ({"seed": 12}, {"config": V1 / "options.yaml"}, manifest["options"]):
        for path in apply(V1 / "stations.stl", folder, in_place=True, **options).files:
            assert np.allclose(load(path), load(V1 / "run" / path.name), atol=1e-5) == (options != {"seed": 12})
    restore(folder)
    assert {name: checksum(data) for name, data in snapshot(folder).items()} == manifest["inputs"]
