"""`report`: one run before and after, outside BBP."""

import csv

import numpy as np
import pytest

from bbp_spatialcorr import Ensemble, SpatialCorrError, apply, measure, report

from ..helpers import make_run, snapshot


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
