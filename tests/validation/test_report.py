"""`report`: one run before and after, outside BBP."""

import csv

import numpy as np
import pytest

from bbp_spatialcorr import Ensemble, SpatialCorrError, apply, measure, report

from ..helpers import make_run, snapshot
from .studies import study_of

pytestmark = pytest.mark.usefixtures("blank_pictures")


def column(folder, state, name):
    with (folder / "measures.csv").open() as file:
        return np.array([float(row[name]) for row in csv.DictReader(file) if row["state"] == state])


@pytest.mark.parametrize("way", ["output", "netcdf", "in place", "in memory"])
def test_it_has_the_measures_of_the_originals_and_of_the_correlated_run(run, tmp_path, way):
    stations = run[0]
    before = measure(*run, measures="pga")["pga_g"][0]
    after = measure(*run, measures="pga", correlate=True, seed=3)["pga_g"][0]
    if way == "in memory":
        given = [Ensemble.read(*run).correlated(seed=3)]
    elif way == "in place":
        apply(*run, in_place=True, seed=3)
        given = run
    else:
        apply(*run, tmp_path / "out", seed=3, format="netcdf" if way == "netcdf" else None)
        given = stations, tmp_path / "out"
    assert "Seed 3" in report(*given, tmp_path / "report").read_text()
    np.testing.assert_allclose(column(tmp_path / "report", "before", "pga_g"), before, rtol=1e-4)
    np.testing.assert_allclose(column(tmp_path / "report", "after", "pga_g"), after, rtol=1e-4)


@pytest.mark.parametrize("way", ["beside the originals", "given"])
def test_the_rupture_of_a_run_by_the_papers_method_is_found(run, tmp_path, way):
    geometry = "FAULT_LENGTH = 1\nFAULT_WIDTH = 1\nDEPTH_TO_TOP = 8\nSTRIKE = 0\nDIP = 90\n"
    source = (tmp_path if way == "given" else run[1]) / "e.src"
    source.write_text(f"MAGNITUDE = 6\nLAT_TOP_CENTER = 34.3\nLON_TOP_CENTER = -118.5\n{geometry}")
    apply(*run, tmp_path / "out", seed=3)
    options = {"source": source} if way == "given" else {}
    assert study_of(run[0], tmp_path / "out", 0, options).metadata.rupture.segments[0].lat == 34.3


def test_what_it_refuses(run, tmp_path, cli):
    assert "is not correlated" in cli("report", *run, "--output", tmp_path / "report", status=2)
    for sim_id in (1, 2):
        stations, _ = make_run(tmp_path / "outdata" / str(sim_id), prefix=f"{sim_id}.", seed=sim_id)
    apply(stations, tmp_path / "outdata", tmp_path / "out", seed=1)
    with pytest.raises(SpatialCorrError, match=r"holds 2 simulations.*such as .*out/1\. `validate`"):
        report(stations, tmp_path / "out", tmp_path / "report")
    assert not (tmp_path / "report").exists()

    words = "report", stations, tmp_path / "out" / "2", "--output", tmp_path / "report"
    (tmp_path / "report").mkdir()
    (tmp_path / "report" / "report.html").write_text("mine")
    assert "already exists" in cli(*words, status=2)
    assert snapshot(tmp_path / "report") == {"report.html": b"mine"}
    assert "report.html" in cli(*words, "--overwrite")
