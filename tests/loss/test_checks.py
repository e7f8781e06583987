"""What `export` refuses or doubts before it writes, and what no command may write over."""

import json
import re
import shutil
import warnings

import numpy as np
import pytest

from bbp_spatialcorr import Ensemble, SpatialCorrError, SpatialCorrWarning, apply, calibrate, export, inspect, measure
from bbp_spatialcorr.cli import main

from ..broadband.workflows import GP, workflow_xml
from ..calibration.test_self import PLACES, POINT, SOURCE, simulate
from ..helpers import load, snapshot, write_bbp, write_stations
from .support import fields_of, rows_of, write_exposure

pytestmark = [pytest.mark.filterwarnings("ignore:.*stands beside other runs"), pytest.mark.usefixtures("no_picture")]

PGA = {"to": "openquake", "measures": "PGA"}
NEAR = {"lon": [PLACES["s3"][0] + 0.01], "lat": [PLACES["s3"][1]]}


@pytest.fixture
def one(runs, tmp_path):
    return runs[0], shutil.copytree(runs[1] / "1", tmp_path / "all" / "run")


@pytest.mark.parametrize("written_as", [None, "at2", "netcdf"])
def test_units_that_apply_was_told_are_remembered(one, tmp_path, written_as):
    for path in one[1].glob("*.bbp"):
        write_bbp(path, load(path)[1:] / 100, units=None)
    apply(*one, tmp_path / "done", units="m/s", format=written_as, seed=1)
    export(*one, tmp_path / "told", units="m/s", sites=NEAR, seed=2, **PGA)
    export(one[0], tmp_path / "done", tmp_path / "drawn", sites=NEAR, seed=2, **PGA)
    np.testing.assert_array_equal(fields_of(tmp_path / "drawn"), fields_of(tmp_path / "told"))
    export(one[0], tmp_path / "done", tmp_path / "stored", **PGA)
    wanted = measure(*one, correlate=True, units="m/s", seed=1, measures="pga").values
    np.testing.assert_allclose(fields_of(tmp_path / "stored"), wanted, rtol=1e-4)


@pytest.mark.parametrize(("factor", "units"), [(0.01, "m/s"), (100, None)])
def test_a_whole_run_in_other_units_is_doubted(one, factor, units):
    def doubts(job):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            job()
        return [str(each.message) for each in caught if "times the PGA" in str(each.message)]

    assert not doubts(lambda: export(*one, seed=1))
    for path in one[1].glob("*.bbp"):
        write_bbp(path, load(path)[1:] * factor, units=None)
    for job in (
        lambda: export(*one, seed=1),
        lambda: export(*one, seed=1, calibration="none", sites=NEAR),
        lambda: Ensemble.read(*one).correlated(1, calibration="self").to_array(),
    ):
        (doubt,) = doubts(job)
        assert 0.2 < float(re.search(r"about (\S+) times", doubt)[1]) / factor < 5 and "give units" in doubt
    assert not units or not doubts(lambda: export(*one, seed=1, units=units))


@pytest.mark.parametrize("factors", [(0, 0), (1, 0), (1e-6, 1e-6)])
def test_a_dead_station_is_refused_by_every_route(one, tmp_path, factors):
    path = one[1] / "1.s4.vel.bbp"
    write_bbp(path, load(path)[1:] * np.array([*factors, 1])[:, None])
    apply(*one, tmp_path / "done", seed=1)
    simulate(tmp_path / "sound", 2)
    (rates := tmp_path / "rates.csv").write_text("folder,rate\nsound,0.1\nall/run,1e-12\n")
    out, drawn = tmp_path / "out", {"seed": 1, "source": POINT}
    for job in (
        lambda: export(one[0], tmp_path / "done", out, **PGA),
        lambda: export(*one, out, calibration="none", **PGA, **drawn),
        lambda: export(*one, out, to="r2d-records", calibration="none", tau=0, seed=1),
        lambda: export(*one, out, calibration="none", tau=0, sites=NEAR, **PGA, **drawn),
        lambda: export(one[0], None, out, scenarios=rates, years=50, **PGA, **drawn),
        lambda: measure(*one, out, format="r2d"),
    ):
        with pytest.raises(SpatialCorrError, match=r"s4.* is dead"):
            job()
        assert not out.exists()


def test_a_run_that_is_correlated_in_part_is_not_exported_as_it_is(one, tmp_path):
    part = write_stations(tmp_path / "part.stl", dict(list(PLACES.items())[:20]))
    with pytest.warns(SpatialCorrWarning, match="passing over"):
        apply(part, one[1], in_place=True, seed=1)
    assert "only in part" in str(inspect(*one)) and "partly correlated" in repr(Ensemble.read(*one))
    for job in (lambda: export(*one, tmp_path / "out", **PGA), lambda: measure(*one, tmp_path / "out", format="r2d")):
        with pytest.raises(SpatialCorrError, match=r"is correlated, but not 1.s2\d"):
            job()
    assert len(export(*one, tmp_path / "out", seed=1, **PGA).sites) == 30


def test_records_of_two_draws_are_not_exported_as_one_event(one, tmp_path):
    for seed in (1, 2):
        apply(*one, tmp_path / f"seed{seed}" / "run", seed=seed)
    shutil.copy(tmp_path / "seed2" / "run" / "1.s4.vel.bbp", tmp_path / "seed1" / "run")
    with pytest.raises(SpatialCorrError, match="several draws"):
        export(one[0], tmp_path / "seed1" / "run", tmp_path / "out", **PGA)


def test_a_run_counts_once_or_is_named(runs, one, tmp_path):
    top = one[1].parent
    shutil.copytree(runs[1] / "2", top / "runB")
    apply(*one, top / "run_correlated", seed=1)
    with pytest.warns(SpatialCorrWarning, match="same records.*count once"):
        assert len(export(one[0], top, seed=1).events) == 2
    shutil.rmtree(top / "run_correlated")
    shutil.copytree(one[1], top / "runC")
    with pytest.warns(SpatialCorrWarning, match="run and runC hold the same records"):
        export(one[0], top, seed=1)
    (rates := tmp_path / "rates.csv").write_text("folder,rate\nall/run,0.1\nall/../all/run,0.1\n")
    with pytest.warns(SpatialCorrWarning, match="lines 2 and 3 are the same scenario"):
        export(one[0], scenarios=rates, years=50, seed=1)


def in_segments(folder, magnitude=6, count=3):
    (folder / "quake.src").unlink()
    for number in range(1, count + 1):
        text = SOURCE.format(1).replace("= 6\n", f"= {magnitude if number > 1 else 6}\n")
        (folder / f"quake_seg{number:02d}.src").write_text(text.replace("34.1", f"34.1{number}"))


def test_segments_hide_no_other_scenario(runs, tmp_path):
    top = shutil.copytree(runs[1], tmp_path / "runs")
    for name, magnitude in (("1", 6), ("2", 6), ("3", 5.2)):
        in_segments(top / name, magnitude)
    with pytest.raises(SpatialCorrError, match=r"MAGNITUDE of segment 2 is 5.2, not 6"):
        calibrate(runs[0], top)
    with pytest.warns(SpatialCorrWarning, match="another scenario.*every event counts the same"):
        export(runs[0], top, seed=1)


def test_a_moved_run_finds_all_its_segments_or_is_refused(runs, tmp_path):
    run = shutil.copytree(runs[1] / "1", tmp_path / "outdata" / "1")
    in_segments(run)
    (indata := tmp_path / "indata" / "1").mkdir(parents=True)
    for number in (2, 3):
        shutil.move(run / f"quake_seg0{number}.src", indata)
    manifest = apply(runs[0], run, tmp_path / "out", calibration="self", seed=1).manifests[0]
    assert len(json.loads(manifest.read_text())["calibration"]["segments"]) == 3
    (indata / "quake_seg02.src").unlink()
    for calibration in ("self", "none"):
        with pytest.raises(SpatialCorrError, match="lack segment 2"):
            export(runs[0], run, sites=NEAR, calibration=calibration, seed=1)
    (indata / "quake_seg03.src").unlink()
    with pytest.warns(SpatialCorrWarning, match="named as one segment"):
        export(runs[0], run, sites=NEAR, seed=1)
    (run / "1.xml").write_text(workflow_xml(GP).replace("nr.src", "quake_seg01.src"))
    assert export(runs[0], run, sites=NEAR, seed=1).events


@pytest.mark.parametrize("calibration", ["self", "none"])
def test_another_earthquake_s_source_is_doubted_or_refused(one, calibration):
    options = {"sites": NEAR, "seed": 1, "calibration": calibration}
    for sites in (NEAR, None):
        with pytest.raises(SpatialCorrError, match="does not fit the stations"):
            export(*one, source="117.9,34.1,8,6", **options | {"sites": sites})
    with pytest.warns(SpatialCorrWarning, match="is 18 km from that in the run's own source file"):
        export(*one, source="-118.1,34.1,8,6", **options)
    with pytest.warns(SpatialCorrWarning, match="of magnitude 5, against 6"):
        export(*one, source="-117.9,34.1,8,5", **options)
    (one[1] / "quake.src").unlink()
    with pytest.warns(SpatialCorrWarning, match=r"waves arrive as from \(-117.9\d, 34.\d+\)"):
        export(*one, source="-118.05,34.1,8,6", **options)


def test_a_catalogue_that_cannot_fit_is_refused_at_once_and_events_have_years(one, tmp_path, monkeypatch):
    (rates := tmp_path / "rates.csv").write_text("folder,rate\nall/run,0.5\n")
    options = {"scenarios": rates, "sites": NEAR, "seed": 1, **PGA}
    export(one[0], None, tmp_path / "out", years=1000, **options)
    years = np.array([int(row["year"]) for row in rows_of(tmp_path / "out" / "event_ids.csv")])
    counts = np.bincount(years, minlength=1001)
    assert len(counts) == 1001 and counts[0] == 0
    assert np.mean(counts[1:] == 0) == pytest.approx(np.exp(-0.5), abs=0.06)  # Poisson's, within four standard errors
    monkeypatch.setattr("bbp_spatialcorr.ensemble.ensemble.screened_fits", None)
    monkeypatch.setattr("bbp_spatialcorr.jobs.export._BYTES_PER_CELL", 10**9)
    with pytest.raises(SpatialCorrError, match="Ask for fewer years"):
        export(one[0], None, tmp_path / "large", years=19 * 10**6, **options)


def test_no_command_writes_over_a_file_that_it_reads(runs, one, tmp_path, cli):
    stations, run = one
    (job := tmp_path / "job").mkdir()
    write_exposure(job / "sites.csv", NEAR["lon"], NEAR["lat"])
    (job / "exposure.xml").write_text("<nrml><exposureModel><assets>sites.csv</assets></exposureModel></nrml>")
    (job / "flow.xml").write_text(workflow_xml(GP))
    for name in ("about.txt", "options.csv", "report.html", "spatialcorr_manifest.json"):
        (job / name).write_text("workers: 1\n")
    (listed := tmp_path / "lists" / "site_ids.csv").parent.mkdir()
    shutil.copy(stations, listed)
    (rates := tmp_path / "rates.csv").write_text(f"folder,rate,stations\nall/run,0.1,\n{runs[1] / '2'},0,{listed}\n")
    before, to = snapshot(tmp_path), ("--to", "openquake", "--seed", 1)
    for words in (
        ("export", *one, *to, "--sites", job / "exposure.xml", "-o", job),
        ("export", *one, *to, "--config", job / "about.txt", "-o", job),
        ("export", stations, "--scenarios", rates, "--years", 30, *to, "-o", listed.parent),
        ("measure", *one, "-o", run / "quake.src"),
        ("field", stations, "--config", job / "options.csv", "-o", job / "options.csv"),
        ("apply", *one, "--config", job / "spatialcorr_manifest.json", "-o", job),
        ("workflow", "add", job / "flow.xml", "-o", job / "flow.xml"),
    ):
        assert "is also" in cli(*words, "--overwrite", status=2), words
    assert snapshot(tmp_path) == before


def test_no_calibration_is_spelled_none_everywhere(one, caplog):
    settings = {"seed": 1, "tau": 0, "measures": "PGA"}
    papers = measure(*one, correlate=True, calibration=None, **settings).values
    np.testing.assert_array_equal(export(*one, calibration=None, **settings).to_xarray(), papers)
    assert "calibration=None means no calibration" in caplog.text
    assert not np.allclose(export(*one, **settings).to_xarray(), papers)


def test_errors_name_arguments_in_python_and_flags_at_the_command_line(one, tmp_path, capsys):
    far = write_exposure(tmp_path / "far.csv", [-116], [35])
    with pytest.raises(SpatialCorrError) as caught:
        export(*one, sites=far, seed=1)
    assert "max_distance" in str(caught.value) and not re.search(r" --\w", str(caught.value))
    assert main(["export", *map(str, one), "--to", "r2d", "--sites", str(far), "-o", str(tmp_path / "out")]) == 2
    assert "--max-distance" in capsys.readouterr().err
