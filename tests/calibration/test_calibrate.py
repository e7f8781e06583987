"""`calibrate` and the option `calibration`, from files to files."""

import hashlib
import io
import json
import shutil
import warnings

import numpy as np
import obspy
import pytest

from bbp_spatialcorr import (
    Ensemble,
    SpatialCorrelation,
    SpatialCorrError,
    SpatialCorrWarning,
    apply,
    calibrate,
    correlate_stream,
    load_model,
    measures,
    read_bbp,
    read_stations,
)

from ..broadband.workflows import GP, SDSU, workflow_xml
from ..helpers import differenced, haversine_km, load, snapshot, write_bbp, write_stations
from .ensembles import APART_KM, DT, PLACES, pairs, semivariogram, write_ensemble

SOURCE = "MAGNITUDE = 6.5\nSTRIKE = 10\nSEED = {0}\nHYPO_ALONG_STK = {0}\n"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The station list, the ensemble of 25 sources, and its calibration file."""
    top = tmp_path_factory.mktemp("ensemble")
    stations, runs = write_ensemble(top / "outdata", 25)
    for run in runs.iterdir():
        (run / "e.src").write_text(SOURCE.format(run.name))
        (run / f"{run.name}.xml").write_text(workflow_xml(SDSU))
    with warnings.catch_warnings():
        warnings.simplefilter("error", SpatialCorrWarning)
        calibrate(stations, runs, top / "c.npz", figure=False)
    return stations, runs, top / "c.npz"


@pytest.fixture
def one(made, tmp_path):
    """A run that was not in the ensemble, with the options that calibrate it."""
    stations, runs = write_ensemble(tmp_path / "outdata", 1, seed=7)
    return (stations, runs / "8000"), {"calibration": made[2], "seed": 1}


def first_runs(made, folder, count):
    for run in sorted(made[1].iterdir())[:count]:
        shutil.copytree(run, folder / run.name)
    return made[0], folder


def measured(folder, names=PLACES, frequencies=(0.3, 2, 5, 10), periods=(0.2, 1, 5)):
    """ln of EAS, RotD50, and north over east: (run, station, measure)."""

    def values(path):
        record = read_bbp(path)
        pair = differenced(record.values[:2], record.dt_s)
        hz, amplitudes = measures.fas(pair, record.dt_s)
        north, east = np.square(amplitudes[:, (hz > 3) & (hz < 10)]).sum(axis=1) ** 0.5
        spectrum = measures.response_spectrum(pair, record.dt_s, periods).rotd50
        return np.log([*measures.smoothed_eas(pair, record.dt_s, frequencies), *spectrum, north / east])

    runs = sorted({path.parent for path in folder.rglob("*.bbp")})
    return np.array([[values(next(run.glob(f"*.{name}.vel.bbp"))) for name in names] for run in runs])


def test_new_runs_reach_the_target_and_keep_their_physics(made, model, tmp_path):
    stations, runs = write_ensemble(tmp_path / "outdata", 40, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", SpatialCorrWarning)
        apply(stations, runs, tmp_path / "out", calibration=made[2], seed=1, durations=False)
    before, after = measured(runs), measured(tmp_path / "out")
    at, phi = np.array([0.3, 2, 5, 10]), np.array([0.573, 0.543, 0.521, 0.601]) * [1.2, 1.225, 1.186, 1.15]
    wanted = [phi**2 * (1 - model.correlation(at, at, APART_KM[i, j][:, None])).mean(axis=0) for i, j in pairs()]
    # Forty fields leave a sampling error of about 4% in the root of a semivariogram, and 0.07 in a median.
    assert np.abs(np.sqrt(semivariogram(after[..., :4]) / wanted) - 1).max() < 0.15
    assert np.sqrt(semivariogram(before[..., 1:4]) / np.array(wanted)[:, 1:]).min() > 1.1
    assert np.abs((after - before)[..., 4:7].mean(axis=(0, 1))).max() < 0.15
    # North and east differ by the kept share of their own factors, and by the added field.
    stored = np.load(made[2])
    kept, sigma = (stored[f"without_durations_{name}"][11:19].mean() for name in ("kept_share", "model_sigma"))
    variance = 2 * 0.9**2 * kept**2 + 2 * sigma**2 * (1 - 0.7)
    assert after[..., 7].std() == pytest.approx(np.sqrt(variance), rel=0.1)
    assert after[..., 7].std() < 0.6 * before[..., 7].std()
    slope = np.polyfit(before[..., 2].mean(axis=0), after[..., 2].mean(axis=0), 1)[0]
    assert slope == pytest.approx(1, abs=0.12), "each station's median"
    low_before, low_after = (each[..., 0] - each[..., 0].mean(axis=0) for each in (before, after))
    assert np.polyfit(low_before.ravel(), low_after.ravel(), 1)[0] == pytest.approx(1, abs=0.2), "low frequencies"


def test_the_command_prints_draws_and_records(made, tmp_path, cli):
    printed = cli("calibrate", *made[:2], "--output", tmp_path / "c.npz")
    assert all(word in printed for word in ("before", "after", "wanted", "tau as published", "--tau 0.1:"))
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "c.npz").read_bytes() == made[2].read_bytes()
    archive = dict(np.load(made[2], allow_pickle=False))
    header = json.loads(str(archive["header"]))
    assert (header["format_version"], header["sources"], header["made_from"]["magnitude"]) == (3, 25, 6.5)
    assert header["made_from"]["source"] == {"magnitude": 6.5, "strike": 10, "segments": 1}
    assert archive["target_sigma"][13] == pytest.approx(0.521 * 1.07, abs=0.001)
    assert archive["without_durations_target_sigma"][13] == pytest.approx(0.521 * 1.186, abs=0.001)
    assert "already exists" in cli("calibrate", *made[:2], "--output", tmp_path / "c.npz", status=2)


def test_the_target_and_the_lacking_tau(made):
    result = calibrate(*made[:2], target_sigma="1:0.5,11:0.7", workers=2)
    assert result.totals.wanted.sd[[0, 14, 31]] == pytest.approx([0.5, 0.6, 0.7], abs=1e-3)
    assert result.own_tau[13] == pytest.approx(0.33, abs=0.12)  # from 25 event terms
    assert np.hypot(result.own_tau, result.lacking_tau)[18] == pytest.approx(0.485)


def test_pieces_streams_and_the_step_give_what_apply_gives(one, tmp_path, monkeypatch):
    run, options = one
    whole = apply(*run, tmp_path / "whole", **options)
    manifest = json.loads(whole.manifests[0].read_text())
    assert manifest["calibration"]["sha256"] == hashlib.sha256(options["calibration"].read_bytes()).hexdigest()
    assert manifest["options"]["preserve"] == "response"
    wanted = {path.name: path.read_bytes() for path in whole.files}
    assert {p.name: p.read_bytes() for p in apply(*run, tmp_path / "again", **manifest["options"]).files} == wanted

    for number, path in enumerate(sorted(run[1].iterdir())):
        (piece := tmp_path / "split" / str(number % 2)).mkdir(parents=True, exist_ok=True)
        shutil.copy(path, piece)
    pieces = apply(run[0], tmp_path / "split", tmp_path / "pieces", **options).files
    assert {path.name: path.read_bytes() for path in pieces} == wanted

    stream = correlate_stream(obspy.read(run[1] / "*.bbp"), run[0], **options)
    expected = load(tmp_path / "whole" / "8000.s3.vel.bbp")[1:]
    np.testing.assert_allclose([trace.data for trace in stream.select(station="s3")], expected, atol=1e-6)

    (tmp_path / "seed").mkdir()
    obspy.read(run[1] / "*.bbp").write(tmp_path / "seed" / "all.mseed", format="MSEED")
    (path,) = apply(run[0], tmp_path / "seed", tmp_path / "traces", **options).files
    np.testing.assert_allclose(obspy.read(path).select(station="s3", component="N")[0].data, expected[0], atol=1e-5)

    monkeypatch.setenv("BBP_DATA_DIR", str(tmp_path))
    for _ in range(2):
        SpatialCorrelation(run[0], sim_id=8000, target="final", **options).run()
        assert {path.name: path.read_bytes() for path in run[1].glob("*.bbp")} == wanted


def test_a_lone_piece_gets_the_whole_list_s_field(one, tmp_path):
    run, options = one[0], one[1] | {"durations": False}  # which these pulses resist
    apply(*run, tmp_path / "whole", **options)
    few = write_stations(tmp_path / "few.stl", dict(list(PLACES.items())[:2]))
    with pytest.warns(SpatialCorrWarning) as caught:
        files = apply(few, run[1], tmp_path / "piece", **options).files
    assert any("event term is uncertain" in str(each.message) for each in caught)
    at_5_hz = [[measures.smoothed_eas(load(p)[1:3], DT, 5)[0] for p in (f, tmp_path / "whole" / f.name)] for f in files]
    assert np.ptp(np.diff(np.log(at_5_hz))) < 0.01, "they differ by the event term alone"


def test_few_sources(made, tmp_path):
    with pytest.raises(SpatialCorrError, match=r"holds one source.*--calibration self"):
        calibrate(*first_runs(made, tmp_path / "one", 1))
    with pytest.warns(SpatialCorrWarning, match=r"with 2 sources.*error of up to 0\.[234]"):
        assert calibrate(*first_runs(made, tmp_path / "two", 2)).calibration.sources == 2


@pytest.mark.filterwarnings("ignore:.*mean keeps an error")
def test_correlated_runs_are_read_from_their_originals_or_refused(made, tmp_path):
    run = first_runs(made, tmp_path / "od", 5)
    wanted = calibrate(*run).calibration.means
    apply(*run, tmp_path / "out", realizations=2)
    from_output = calibrate(run[0], tmp_path / "out").calibration
    np.testing.assert_array_equal(from_output.means, wanted)
    assert from_output.made_from["method"] == "SDSU"
    apply(*run, in_place=True)
    np.testing.assert_array_equal(calibrate(*run).calibration.means, wanted)
    with pytest.raises(SpatialCorrError, match="already correlated"):
        calibrate(run[0], tmp_path / "out", magnitude=6)
    for path in run[1].glob("*/spatialcorr_*"):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    with pytest.raises(SpatialCorrError, match=r"already correlated.*give the folder that these were made from"):
        calibrate(*run)


@pytest.mark.filterwarnings("ignore:.*mean keeps an error", "ignore:.*skipping")
def test_a_missing_record_is_passed_over_and_a_dead_one_refused(made, tmp_path):
    run = first_runs(made, tmp_path / "od", 6)
    (run[1] / "1002" / "1002.s4.vel.bbp").unlink()
    assert np.isfinite(calibrate(*run, skip_missing=True).totals.after.sd).all()
    for scale in (0, 1e-9):
        write_bbp(
            path := run[1] / "1002" / "1002.s4.vel.bbp",
            load(run[1] / "1002" / "1002.s5.vel.bbp")[1:] * [[1], [scale], [1]],
        )
        for job in (calibrate, lambda *run: apply(*run, tmp_path / "out", calibration=made[2])):
            with pytest.raises(SpatialCorrError, match=rf"{path.name}: the second \(east\) horizontal .* dead"):
                job(*run)


@pytest.mark.filterwarnings("ignore:.*not in the list")
@pytest.mark.parametrize("places", [dict(list(PLACES.items())[:3]), {f"s{n}": (n, 0) for n in range(30)}])
def test_too_few_or_too_distant_stations(made, tmp_path, places):
    with pytest.raises(SpatialCorrError, match="for a semivariogram"):
        calibrate(write_stations(tmp_path / "s.stl", places), made[1])


def test_the_magnitude_must_be_known_and_the_scenario_one(made, tmp_path):
    run = first_runs(made, tmp_path / "od", 5)
    (run[1] / "1003" / "e.src").write_text("MAGNITUDE = 7\n")
    with pytest.raises(SpatialCorrError, match=r"1003: is of another scenario: MAGNITUDE is 7, not 6.5"):
        calibrate(*run)
    for path in run[1].glob("*/e.src"):
        path.unlink()
    with pytest.raises(SpatialCorrError, match="Give source, magnitude or target_sigma"):
        calibrate(*run)


@pytest.mark.parametrize(
    ("name", "text", "error"),
    [
        ("e.src", SOURCE.format(1).replace("10", "200"), "another scenario: STRIKE is 200, not 10"),
        ("8000.xml", workflow_xml(GP), "another method: Graves & Pitarka, not SDSU"),
        ("8000.xml", workflow_xml(["BBToolbox", "CopySeismograms"]), "another stage: before site response, not after"),
    ],
)
def test_runs_that_say_they_are_of_another_kind_are_refused(one, tmp_path, name, text, error):
    (one[0][1] / name).write_text(text)
    with pytest.raises(SpatialCorrError, match=rf"{error}.*Run `calibrate` on runs like these"):
        apply(*one[0], tmp_path / "out", **one[1])


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda values, row: values * 100, "their amplitudes are"),
        (lambda values, row: values * np.exp(1.5 * (-1) ** row), "the stations scatter about their means"),
        (lambda values, row: values[[0, 0, 2]], "the two horizontals differ"),
    ],
)
def test_records_that_look_unlike_the_ensemble_are_warned_of(one, tmp_path, change, warning):
    for row, path in enumerate(sorted(one[0][1].iterdir())):
        write_bbp(path, change(load(path)[1:], row))
    with pytest.warns(SpatialCorrWarning, match=rf"do not look like the ensemble.*{warning}"):
        apply(*one[0], tmp_path / "out", **one[1])


@pytest.mark.filterwarnings("ignore:.*mean keeps an error", "ignore:.*not in the list")
def test_superseded_originals_are_not_used_and_untouched_stations_are(made, tmp_path):
    run = first_runs(made, tmp_path / "od", 5)
    wanted = calibrate(*run).calibration.means
    apply(write_stations(tmp_path / "some.stl", dict(list(PLACES.items())[:20])), run[1], in_place=True)
    np.testing.assert_array_equal(calibrate(*run).calibration.means, wanted)
    for path in run[1].glob("*/*.bbp"):
        write_bbp(path, 2 * load(made[1] / path.relative_to(run[1]))[1:])
    np.testing.assert_allclose(calibrate(*run).calibration.means, wanted + np.log(2), atol=0.01)


def test_a_record_that_is_dead_in_both_horizontals_and_one_odd_run(made, tmp_path):
    run = first_runs(made, tmp_path / "od", 6)
    for path in (run[1] / "1004").glob("*.bbp"):
        write_bbp(path, 20 * load(path)[1:])
    with pytest.warns(SpatialCorrWarning, match="do not look like the ensemble"):
        apply(*run, tmp_path / "odd", calibration=made[2])
    write_bbp(run[1] / "1002" / "1002.s4.vel.bbp", 1e-9 * np.random.default_rng(0).standard_normal((3, 500)))
    for job in (calibrate, lambda *run: apply(*run, tmp_path / "out", calibration=made[2])):
        with pytest.raises(SpatialCorrError, match=r"s4.*: the record is dead"):
            job(*run)


def test_a_station_that_the_file_lacks_or_that_has_moved(one, tmp_path):
    (_, folder), options = one
    moved = write_stations(tmp_path / "moved.stl", PLACES | {"s2": (-118.2, 34)})
    with pytest.raises(SpatialCorrError, match=r"station s2 is .* km from its position.*Calibrate again"):
        apply(moved, folder, tmp_path / "out", **options)
    shutil.copy(folder / "8000.s1.vel.bbp", folder / "8000.new.vel.bbp")
    with pytest.raises(SpatialCorrError, match="has no station new"):
        apply(write_stations(tmp_path / "more.stl", PLACES | {"new": (-118, 34)}), folder, tmp_path / "out", **options)


def test_options_that_contradict_the_file(one, tmp_path):
    for rival in ({"sigma": 0.4}, {"model": "wang2021"}):
        with pytest.raises(SpatialCorrError, match="cannot be given with calibration"):
            apply(*one[0], tmp_path / "out", **one[1], **rival)
    with pytest.warns(SpatialCorrWarning, match="Give rho=0.7"):
        apply(*one[0], tmp_path / "out", **one[1], rho=0.2)


def resaved(data, **changes):
    arrays = dict(np.load(io.BytesIO(data))) | changes
    np.savez(buffer := io.BytesIO(), **{name: values for name, values in arrays.items() if values is not None})
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("damage", "error"),
    [
        (lambda data: data[:-100], "damaged"),
        (lambda data: data[:20000] + b"x" + data[20001:], "damaged"),
        (lambda data: b"format: model", "is not a bbp_spatialcorr calibration file"),
        (lambda data: resaved(data, header=None), "is not a bbp_spatialcorr calibration file"),
        (lambda data: resaved(data, means=None), "lacks 'means'"),
        (lambda data: resaved(data, kept_share=np.full(32, np.nan)), "kept_share should be finite"),
        (lambda data: resaved(data, names=np.array([print], object)), "damaged.*allow_pickle"),
        (
            lambda data: resaved(data, header='{"format": "bbp_spatialcorr-calibration", "format_version": 9}'),
            "upgrade",
        ),
    ],
)
def test_a_damaged_file(made, tmp_path, damage, error):
    (path := tmp_path / "c.npz").write_bytes(damage(made[2].read_bytes()))
    with pytest.raises(SpatialCorrError, match=rf"c.npz: .*{error}"):
        apply(made[0], made[1] / "1000", tmp_path / "out", calibration=path)
    assert not snapshot(tmp_path / "out")


def test_sdsu_s_northridge_out_of_sample(data, model):
    """Calibrated on 10 sources and applied to 40 others, with the limits of docs/calibration.md."""
    archive = np.load(data / "sdsu_ensembles" / "NR.npz")
    stations = read_stations(data / "sdsu_ensembles" / "NR.stl").named(archive["names"].tolist())
    velocity = archive["counts"].cumsum(axis=-1, dtype=np.float32) * archive["velocity_cm_s_per_count"][..., None, None]
    runs = Ensemble.from_arrays(velocity, 0.02, stations, quantity="velocity", workers=1)
    learned, others = (
        calibrate(runs.select(simulations=slice(10)), magnitude=6.73),
        runs.select(simulations=slice(10, 50)),
    )
    at, phi = np.array([0.2, 1, 5, 10]), np.array([0.559, 0.597, 0.521, 0.601]) * [1.2, 1.2, 1.07, 1.04]

    def ln_measures(ensemble):
        found = ensemble.measure("rotd50 eas psa", periods=[0.2, 1, 5], frequencies=at)
        columns = [*(f"eas_cm_s_{hz:g}hz" for hz in at), *(f"rotd50_g_{period}s" for period in (0.2, 1, 5))]
        return np.log(np.stack([*map(found.__getitem__, columns), found["psa_n_g_0.2s"] / found["psa_e_g_0.2s"]], -1))

    with warnings.catch_warnings():
        warnings.simplefilter("error", SpatialCorrWarning)
        warnings.filterwarnings("ignore", ".*duration could not be changed")
        before, after = ln_measures(others), ln_measures(others.correlated(1, calibration=learned))
    apart_km, edges = haversine_km(stations.lons, stations.lats), (5, 10, 20, 40, 80)
    gamma, distances = semivariogram(after, apart_km, edges), [apart_km[i, j] for i, j in pairs(apart_km, edges)]
    wanted = [phi**2 * (1 - model.correlation(at, at, h[:, None])).mean(axis=0) for h in distances]
    assert np.abs(np.sqrt(gamma[:, :4] / wanted) - 1).max() < 0.2
    for column, period in ((4, 0.2), (5, 1)):
        recorded = [load_model("loth_baker2013").correlation(period, period, h).mean() for h in distances]
        assert np.abs(1 - 0.95 * gamma[:, column] / gamma[-1, column] - recorded).max() < 0.12
    assert np.abs(after.mean(axis=(0, 1)) - before.mean(axis=(0, 1)))[4:7].max() < 0.08
    assert np.sqrt(np.mean(after[..., 7] ** 2)) < 0.6 < 1.1 < np.sqrt(np.mean(before[..., 7] ** 2))
