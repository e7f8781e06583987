"""`--calibration self`, on records like SDSU's."""

import json
import shutil
from functools import partial

import numpy as np
import obspy
import pytest
from scipy.signal import resample_poly

from bbp_spatialcorr import (
    Ensemble,
    SpatialCorrelationReport,
    SpatialCorrError,
    SpatialCorrWarning,
    apply,
    calibrate,
    correlate_stream,
    measure,
    validate,
)
from bbp_spatialcorr.formats.workflow_file import read_workflow
from bbp_spatialcorr.options import make_options, read_options
from bbp_spatialcorr.validation.synthetic import PointSource, hybrid_motion

from ..broadband.runs import Run
from ..broadband.workflows import GP, workflow_xml
from ..ensemble.test_silent_faults import scale, warned
from ..helpers import ROOT, load, scattered, snapshot, write_bbp, write_stations

PLACES = scattered(30, 0.7)
POINT = "-117.9,34.1,8,6"
SOURCE = (
    "MAGNITUDE = 6\nLON_TOP_CENTER = -117.9\nLAT_TOP_CENTER = 34.1\nDEPTH_TO_TOP = 8\n"
    "FAULT_LENGTH = 0\nFAULT_WIDTH = 0\nSTRIKE = 0\nDIP = 90\nSEED = {}\n"
)
SELF = {"calibration": "self", "seed": 1}

pytestmark = pytest.mark.filterwarnings("ignore:.*stands beside other runs")


def simulate(folder, seed, suffix=".vel", places=PLACES):
    for name, place in places.items():
        values = hybrid_motion(PointSource(-117.9, 34.1, 8, 6), seed, name, *place).values
        write_bbp(folder / f"{seed}.{name}{suffix}.bbp", values)
    return folder


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    top = tmp_path_factory.mktemp("runs")
    for seed in range(1, 7):
        (simulate(top / "outdata" / str(seed), seed) / "quake.src").write_text(SOURCE.format(seed))
    return write_stations(top / "stations.stl", PLACES), top / "outdata"


@pytest.fixture
def one(runs, tmp_path):
    return runs[0], shutil.copytree(runs[1] / "1", tmp_path / "run")


def ln_pga(*given, **options):
    return np.log(measure(*given, correlate=True, measures="pga", **SELF | options)["pga_g"])


def test_it_gives_the_published_scatter_and_correlation_where_the_paper_s_method_cannot(runs):
    (ours,) = validate(*runs, calibration="self", perturbations=8).summaries
    (papers,) = validate(*runs, perturbations=2).summaries
    assert (ours["verdict"], papers["total"]["verdict"]) == ("pass", "fail")
    for entry in ours["total"]["psa"][:2]:
        assert entry["finished"]["sd"] == pytest.approx(entry["target_sd"], rel=0.2)
        assert entry["finished"]["correlation"][2] == pytest.approx(entry["target"][2], abs=0.15)
    assert all(abs(each["finished"] - each["target"]) < 0.2 for each in ours["total"]["between_periods"])
    assert papers["total"]["checks"][2]["result"] == "fail"


def test_a_run_s_result_depends_on_that_run_alone_by_every_route(runs, one, tmp_path, cli):
    seed = json.loads(apply(*runs, tmp_path / "all", workers=2, **SELF).manifests[0].read_text())["seed"]
    (one[1] / "quake.src").unlink()
    shuffled = write_stations(tmp_path / "shuffled.stl", dict(reversed(PLACES.items())))
    said = cli(
        "apply", shuffled, one[1], "--calibration", "self", "--source", POINT, "--seed", seed, "-o", tmp_path / "a"
    )
    assert snapshot(tmp_path / "a", "*.bbp") == snapshot(tmp_path / "all" / "1", "*.bbp") != {}
    assert "own 30 stations" in said

    options = {"calibration": "self", "source": (-117.9, 34.1, 8, 6), "seed": seed}
    wanted = load(tmp_path / "a" / "1.s7.vel.bbp")[1:]
    stream = correlate_stream(obspy.read(one[1] / "*.bbp"), one[0], **options).select(station="s7")
    selected = Ensemble.read(*one).select("s7").correlated(**options).to_array()[0, 0]
    for found in (selected, [trace.data for trace in stream]):
        np.testing.assert_allclose(found, wanted, atol=1e-5 * np.abs(wanted).max())
    assert (
        validate(runs[0], tmp_path / "all", sources=2, perturbations=2).summaries[0]["options"]["calibration"] == "self"
    )


def test_a_given_target_is_used_as_given_and_the_manifest_says_what_was_learned(one, tmp_path):
    result = apply(*one, tmp_path / "out", target_sigma=0.4, **SELF)
    learned = json.loads(result.manifests[0].read_text())["calibration"]
    assert set(learned["target_sigma"]) == {0.4} and learned["segments"][0]["lat"] == 34.1
    assert learned["kept_share"][0] == 1 and learned["kept_share"][13] < 0.2
    assert learned["trend_ln_r"][13] == pytest.approx(-1, abs=0.5)
    assert (
        ln_pga(*one, target_sigma=0.3, realizations=20).std(0).mean()
        < 0.6 * ln_pga(*one, realizations=20).std(0).mean()
    )


@pytest.mark.parametrize("way", ["self", "file"])
def test_the_vertical_is_calibrated_too(runs, one, way):
    def spread(ensemble):
        energy = np.log(np.nansum(ensemble.to_array("acceleration")[0] ** 2, axis=-1)) / 2
        return (energy[:, 2] - energy[:, :2].mean(axis=1)).std()

    before, calibration = Ensemble.read(*one), way if way == "self" else calibrate(*runs)
    assert spread(before.correlated(1, calibration=calibration, vertical=True)) < 0.5 < 0.8 < spread(before)
    np.testing.assert_array_equal(
        before.correlated(1, calibration=calibration, durations=False).to_array()[0, :, 2], before.to_array()[0, :, 2]
    )


def test_site_response_is_kept_by_its_vs30(one, tmp_path):
    vs30 = np.tile([200.0, 1000.0], 15)
    lines = [f"{lon} {lat} {name} {speed}\n" for (name, (lon, lat)), speed in zip(PLACES.items(), vs30, strict=True)]
    (listed := tmp_path / "vs30.stl").write_text("".join(lines))
    (one[1] / "run.xml").write_text(workflow_xml(GP))
    plain = {it: ln_pga(listed, one[1], site_response=it)[0] for it in (None, False)}
    for name, speed in zip(PLACES, vs30, strict=True):
        scale(one[1] / f"1.{name}.vel.bbp", (speed / 500) ** -0.5)
    kept, lost = (
        np.polyfit(np.log(vs30), ln_pga(listed, one[1], site_response=it)[0] - plain[it], 1)[0] for it in (None, False)
    )
    assert kept == pytest.approx(-0.5, abs=0.12) and lost > -0.25
    with pytest.warns(SpatialCorrWarning, match="gives no Vs30"):
        ln_pga(
            {"name": list(PLACES)} | dict(zip(("lon", "lat"), np.transpose(list(PLACES.values())), strict=True)), one[1]
        )


@pytest.mark.parametrize("way", ["self", "file"])
@pytest.mark.parametrize("factor", [0.1, 10, 100])
def test_a_record_in_other_units_is_named_and_not_disguised(runs, one, way, factor):
    options = {"calibration": way if way == "self" else calibrate(*runs)}
    sound = ln_pga(*one, **options)[0]
    assert not any("station s4" in text for text in warned(lambda: ln_pga(*one, **options)))
    scale(one[1] / "1.s4.vel.bbp", factor)
    with pytest.warns(SpatialCorrWarning, match="station s4 in run: its low frequencies"):
        change = ln_pga(*one, **options)[0] - sound
    assert change[4] == pytest.approx(np.log(factor), abs=0.4) and np.abs(np.delete(change, 4)).max() < 0.05


def test_calibrate_names_such_a_record_too(runs, tmp_path):
    shutil.copytree(runs[1], tmp_path / "outdata")
    scale(tmp_path / "outdata" / "3" / "3.s4.vel.bbp", 10)
    with pytest.warns(SpatialCorrWarning, match=r"3\.s4\.vel\.bbp: its low frequencies are (8|9|1\d)"):
        calibrate(runs[0], tmp_path / "outdata")


def coarsen(paths):
    for path in paths:
        write_bbp(path, resample_poly(load(path)[1:], 2, 5, axis=1), dt=0.05)


@pytest.mark.filterwarnings("ignore:.*Nyquist")
def test_mixed_time_steps_give_the_right_result(runs, one, tmp_path):
    # A coarse record has another duration, so only the amplitudes can be the same.
    ln_amplitude = partial(ln_pga, *one, durations=False)
    by_self, by_file = ln_amplitude(), ln_amplitude(calibration=calibrate(*runs))
    mixed = shutil.copytree(runs[1], tmp_path / "mixed")
    for coarse in ("[456]/*.bbp", "[123]/*.bbp"):
        coarsen(mixed.glob(coarse))
        learned = calibrate(runs[0], mixed, tmp_path / "c.npz", figure=False, overwrite=True)
        assert np.abs(ln_amplitude(calibration=tmp_path / "c.npz") - by_file).max() < 0.1
    assert (learned.calibration.made_from["time_steps_s"], learned.calibration.made_from["usable_up_to_hz"]) == (
        [0.05],
        7,
    )
    coarsen(one[1].glob("*.s1?.vel.bbp"))
    assert np.abs(ln_amplitude() - by_self)[0, :10].max() < 0.1


def test_what_cannot_calibrate_itself_is_told_what_to_do(one, tmp_path):
    few = write_stations(tmp_path / "few.stl", dict(list(PLACES.items())[:14]))
    part = write_stations(tmp_path / "part.stl", dict(list(PLACES.items())[:20]))
    for stations, options, cause in (
        (few, {}, "has 14 stations.*at least 15"),
        (part, {"field_stations": one[0]}, "piece of a split run cannot"),
        (one[0], {"source": "-121.9,37.0,10,6.9"}, "does not fit the stations.*km from it"),
        (one[0], {"source": "-117.2,34.8,8,6"}, r"does not fit the records.*from \(-11[78]\.\d+, 34\.[012]"),
        (one[0], {"source": "34.1,-117.9,8,6"}, "look swapped"),
        (one[0], {"source": "-117.9,34.1,6"}, "four numbers"),
        (one[0], {"sigma": 0.5}, "Give target_sigma"),
    ):
        with pytest.raises(SpatialCorrError, match=cause):
            apply(stations, one[1], tmp_path / "out", **SELF | options)
    (one[1] / "quake.src").write_text("MAGNITUDE = 6\n")
    with pytest.raises(SpatialCorrError, match=r"quake.src: lacks LON_TOP_CENTER.*Give source"):
        apply(*one, tmp_path / "out", **SELF)
    (one[1] / "quake.src").unlink()
    with pytest.raises(SpatialCorrError, match=r"no source file was found.*Give source"):
        apply(*one, tmp_path / "out", **SELF)
    assert not (tmp_path / "out").exists()


def test_a_piece_is_refused_and_all_the_pieces_give_the_unsplit_run(one, tmp_path):
    for number, path in enumerate(sorted(one[1].glob("*.bbp"))):
        (piece := tmp_path / "split" / str(number % 2)).mkdir(parents=True, exist_ok=True)
        shutil.copy(path, piece)
        shutil.copy(one[1] / "quake.src", piece)
    with pytest.raises(SpatialCorrError, match=r"piece of a split run.*Give the folder above"):
        ln_pga(one[0], tmp_path / "split" / "0", skip_missing=True)
    np.testing.assert_array_equal(ln_pga(one[0], tmp_path / "split"), ln_pga(*one))


def test_the_source_is_found_in_the_workflow_and_may_have_segments(one, tmp_path, cli):
    wanted = ln_pga(*one)
    moved = (one[1] / "quake.src").rename(tmp_path / "elsewhere.src")
    step = f"<name>Genslip</name><file>{moved}</file><argument/><argument>{moved.name}</argument>"
    (one[1] / "run.xml").write_text(f"<a><BBP_Modules><BBP_Module>{step}</BBP_Module></BBP_Modules></a>")
    np.testing.assert_array_equal(ln_pga(*one, site_response=False), wanted)
    (one[1] / "run.xml").unlink()
    paths = [shutil.copy(moved, one[1] / name) for name in ("a.src", "b.src")]
    with pytest.raises(SpatialCorrError, match="several source files"):
        ln_pga(*one)
    cli("apply", *one, "--source", *paths, "--calibration", "self", "-o", tmp_path / "out")
    assert len(json.loads((tmp_path / "out" / "spatialcorr_manifest.json").read_text())["calibration"]["segments"]) == 2
    for number, path in enumerate(paths):
        path.rename(one[1] / f"quake_seg0{number}.src")
    np.testing.assert_allclose(ln_pga(*one), wanted, atol=1e-6)


def test_a_file_may_be_named_self(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for text, wanted in (("self", []), ("Self", []), ("./self", ["./self"])):
        (path := tmp_path / "o.yaml").write_text(f"calibration: {text}")
        assert (
            make_options(calibration=text).files
            == wanted
            == make_options(**read_options(path.relative_to(tmp_path))).files
        )


@pytest.mark.parametrize("option", ["sigma", "tau"])
def test_an_sd_beyond_anything_published_is_warned_of(run, option):
    with pytest.warns(SpatialCorrWarning, match=f"{option} 6 is far beyond"):
        Ensemble.read(*run).correlated(1, **{option: "1:0.5,10:6"})


def test_the_step_calibrates_its_run_and_the_report_draws_the_trend(tmp_path, monkeypatch):
    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    bbp = Run(tmp_path, stations=PLACES)
    (bbp.indata / "nr.src").write_text(SOURCE.format(7))
    originals = shutil.copytree(simulate(bbp.tmp, 100, ""), tmp_path / "originals")
    manifest = bbp.step(target="hybrid", calibration="self")
    assert manifest["calibration"]["site_response"] is False
    assert "share of own scatter that is kept" in next(bbp.logs.iterdir()).read_text()
    apply(bbp.indata / "nr.stl", originals, tmp_path / "out", calibration="self", source=POINT, seed=manifest["seed"])
    assert snapshot(tmp_path / "out", "*.bbp") == snapshot(bbp.tmp, "*.bbp")
    stored = bbp.out / "param_files" / "spatialcorr_options.yaml"  # which gives the source
    apply(bbp.indata / "nr.stl", originals, tmp_path / "again", config=stored, seed=manifest["seed"])
    assert snapshot(tmp_path / "again", "*.bbp") == snapshot(bbp.tmp, "*.bbp")
    bbp.site_response()
    SpatialCorrelationReport("nr.stl", "nr.src", sim_id=100).run()
    assert (bbp.out / "validations" / "spatial_correlation" / "trend.png").exists()


def test_workflow_add_refuses_what_it_can_know(runs, tmp_path, cli):
    def template(stations, source):
        (tmp_path / "q.src").write_text(source)
        files = ("--source", tmp_path / "q.src", "--stations", stations)
        cli("workflow", "template", "scenario_SDSU", *files, "-o", tmp_path / "w.xml", "--overwrite")
        (tmp_path / "w.xml").write_text((tmp_path / "w.xml").read_text().replace("REPLACE_", "some_"))
        return "workflow", "add", tmp_path / "w.xml", "--in-place", "--calibration", "self"

    few = write_stations(tmp_path / "few.stl", scattered(5))
    assert "at least 15" in cli(*template(few, SOURCE.format(1)), status=2)
    assert "does not fit" in cli(*template(runs[0], SOURCE.format(1).replace("34.1", "41")), status=2)
    assert "lacks" in cli(*template(runs[0], "MAGNITUDE = 6"), status=2)
    larger = write_stations(tmp_path / "full.stl", scattered(40, 0.7))
    assert "piece" in cli(*template(runs[0], SOURCE.format(1)), "--field-stations", larger, status=2)
    cli(*template(runs[0], SOURCE.format(1)))
    assert [m.keywords["calibration"] for m in read_workflow(tmp_path / "w.xml").modules if "target" in m.keywords] == [
        "self"
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("Genslip", "SongRMGSS"), "rupture generator: Song, not Graves & Pitarka"),
        (("Genslip", "IrikuraGenSrf"), "rupture generator: Irikura"),
        (("WccSiteamp", "SeismoSoil"), "site step: SeismoSoil, not WccSiteamp"),
        (("LABasin500", "Mojave500"), "region: Mojave500, not LABasin500"),
    ],
)
def test_a_calibration_knows_its_generator_site_step_and_region(runs, one, tmp_path, change, cause):
    workflow = (ROOT / "xml_templates" / "scenario_SDSU.xml").read_text().replace("REPLACE_region", "LABasin500")
    for number in "12":
        (shutil.copytree(runs[1] / number, tmp_path / "outdata" / number) / f"{number}.xml").write_text(workflow)
    learned = calibrate(runs[0], tmp_path / "outdata")
    (one[1] / "run.xml").write_text(workflow.replace(*change))
    with pytest.raises(SpatialCorrError, match=cause):
        ln_pga(*one, calibration=learned)


def test_strong_directivity_is_not_taken_for_a_wrong_source(one, tmp_path):
    """The same pattern at all frequencies is that of another source."""
    for highest_hz, output in ((0.7, "directed"), (25, "moved")):
        for name, (lon, _) in PLACES.items():
            values = load(one[1] / f"1.{name}.vel.bbp")[1:]
            gain = np.where(np.fft.rfftfreq(values.shape[1], 0.02) < highest_hz, np.exp(5 * (lon + 117.65)), 1)
            write_bbp(tmp_path / output / f"{name}.vel.bbp", np.fft.irfft(np.fft.rfft(values) * gain))
    notes = warned(lambda: apply(one[0], tmp_path / "directed", tmp_path / "out", source=POINT, **SELF))
    assert "does not fit" not in str(notes)
    with pytest.raises(SpatialCorrError, match="does not fit the records"):
        apply(one[0], tmp_path / "moved", tmp_path / "other", source=POINT, **SELF)


def test_a_large_earthquake_is_no_point(one, tmp_path):
    for magnitude in (6, 7):
        notes = warned(partial(apply, *one, tmp_path / str(magnitude), source=f"-117.9,34.1,8,{magnitude}", **SELF))
        assert ("taken as a point" in str(notes)) == (magnitude == 7)


def test_inspect_says_whether_the_source_is_found(one, cli):
    assert f"Source:      {one[1]}/quake.src" in cli("inspect", *one)
    (one[1] / "quake.src").unlink()
    assert "a calibration needs --source" in cli("inspect", *one)


def test_one_run_does_not_hide_a_folder_of_runs_in_silence(runs, one, tmp_path):
    apply(*runs, tmp_path / "out", seed=1)
    with pytest.warns(SpatialCorrWarning, match="earlier job's runs, which these seismograms will hide"):
        apply(*one, tmp_path / "out", seed=1)
