"""An export with no file, and one that is repeated from its record."""

import hashlib
import json
import shutil

import numpy as np
import pytest

from bbp_spatialcorr import Ensemble, SpatialCorrError, SpatialCorrWarning, __version__, apply, export

from ..calibration.test_self import PLACES
from ..helpers import snapshot
from .support import fields_of, write_exposure

pytestmark = [pytest.mark.filterwarnings("ignore:.*stands beside other runs"), pytest.mark.usefixtures("no_picture")]

LONS, LATS = np.transpose(list(PLACES.values())[:6]) + 0.01
RECORD = "spatialcorr_export.json"


@pytest.fixture
def study(runs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(runs[0], "stations.stl")
    shutil.copytree(runs[1] / "1", "runs/1")
    write_exposure(tmp_path / "assets.csv", LONS, LATS)
    (tmp_path / "rates.csv").write_text("folder,rate\nruns,0.1\n")
    return tmp_path


def test_the_fields_as_an_xarray_are_those_of_the_files(runs, tmp_path):
    sites = {"name": [*"abcdefg"], "lon": [*LONS, LONS[0]], "lat": [*LATS, LATS[0]]}
    options = {"sites": sites, "realizations": 2, "seed": 1}
    fields = export(Ensemble.read(*runs), **options).to_xarray()
    assert fields.sizes == {"event": 6, "site": 7, "measure": 6} and fields.event[1] == "1/r0001"
    assert [fields.sel(measure=name).units for name in ("PGV", "SA(0.3)")] == ["cm/s", "g"]
    np.testing.assert_array_equal(fields.sel(site="a"), fields.sel(site="g"))
    written = export(*runs, tmp_path, to="openquake", **options)
    np.testing.assert_allclose(fields_of(tmp_path), fields[:, :6], rtol=1e-5)
    assert written.to_xarray().identical(fields)


@pytest.mark.parametrize("factor", ["exact", "vecchia", "at the stations"])
def test_a_measure_depends_neither_on_the_others_nor_on_the_number_of_events(runs, factor):
    places = np.random.default_rng(0).uniform(0, 0.7, (2, 600))
    sites = {"lon": places[0] - 118, "lat": places[1] + 34}
    options = {"sites": sites, "seed": 1, "factor": factor, "max_distance": 30} if " " not in factor else {"seed": 1}
    alone = export(runs[0], runs[1] / "1", measures="SA(1.0)", realizations=2, **options).to_xarray()
    among = export(runs[0], runs[1] / "1", realizations=3, **options).to_xarray()
    np.testing.assert_array_equal(alone[..., 0], among.sel(measure="SA(1.0)")[:2])


@pytest.mark.parametrize(
    "words",
    [
        "runs --to openquake --sites assets.csv --realizations 2 --measures PGV SA(0.4) --damping 2% --no-site-term",
        "--scenarios rates.csv --years 30 --to openquake --sites assets.csv --max-distance 5 --seed 1",
        "runs --to r2d --calibration none --tau 0 --sigma 0.3 --units m/s",
        "done --to r2d-records",
    ],
)
def test_the_record_repeats_an_export_to_the_byte(study, cli, words, monkeypatch):
    if "done" in words:
        apply("stations.stl", "runs", "done", seed=1)
    cli("export", "stations.stl", *words.split(), "-o", "first")
    monkeypatch.chdir(study / "runs")
    cli("export", "--config", study / "first" / RECORD, "-o", study / "again")
    assert snapshot(study / "again") == snapshot(study / "first")


def test_an_input_that_has_changed_is_named(study, runs):
    export("stations.stl", "runs", "first", to="openquake", sites="assets.csv", seed=1, measures="PGA")
    record = json.loads((study / "first" / RECORD).read_text())
    assert (record["version"], record["options"]["seed"], len(record["inputs"])) == (__version__, 1, 33)
    assert (
        record["inputs"][str(study / "assets.csv")] == hashlib.sha256((study / "assets.csv").read_bytes()).hexdigest()
    )
    for name in ("assets.csv", "runs/1/quake.src", "runs/1/1.s7.vel.bbp"):
        before = (study / name).read_bytes()
        (study / name).write_bytes(before + b"\n")
        with pytest.raises(SpatialCorrError, match=f"{name}: has changed"):
            export(output="again", config="first")
        (study / name).write_bytes(before)
    shutil.copytree(runs[1] / "2", "runs/2")
    with pytest.raises(SpatialCorrError, match=r"runs/2/.*is not what .* was made from"):
        export(output="again", config="first")
    with pytest.warns(SpatialCorrWarning, match="the result may differ"):
        assert len(export("stations.stl", "runs", config="first").events) == 2

    shutil.rmtree("runs/2")
    shutil.move("runs", "moved")
    with pytest.raises(SpatialCorrError, match="is gone"):
        export(output="again", config="first")
    export(runs="moved", output="again", config="first")
    assert snapshot(study / "again", "*.csv") == snapshot(study / "first", "*.csv")


def test_what_was_no_file_must_be_given_again_and_a_record_of_version_1_gives_its_options(study):
    sites = {"lon": LONS, "lat": LATS}
    first = export("stations.stl", "runs", "first", to="openquake", sites=sites, seed=1).to_xarray()
    with pytest.raises(SpatialCorrError, match="sites that came from no file"):
        export(config="first")
    assert export(config="first", sites=sites).to_xarray().identical(first)
    record = json.loads((path := study / "first" / RECORD).read_text())
    path.write_text(
        json.dumps({key: record[key] for key in ("format", "for", "options", "files")} | {"format_version": 1})
    )
    with pytest.warns(SpatialCorrWarning, match="Only its options are taken"):
        assert export("stations.stl", "runs", config=path, sites=sites).to_xarray().identical(first)
