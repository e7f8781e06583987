import warnings

import numpy as np
import obspy
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bbp_spatialcorr import (
    Ensemble,
    SpatialCorrError,
    SpatialCorrWarning,
    adjust,
    apply,
    calibrate,
    correlate_stream,
    fit,
    measure,
    read_validation,
    validate,
)
from bbp_spatialcorr.containers import bbp_files

from ..calibration.ensembles import DT, PLACES, write_ensemble
from ..helpers import STATIONS, load, make_run, snapshot, velocity, write_bbp

pytestmark = pytest.mark.filterwarnings("ignore:.*mean keeps an error", "ignore:.*stands beside other runs")

NAMES = list(PLACES)
TABLE = {"name": NAMES, "lon": [x for x, _ in PLACES.values()], "lat": [y for _, y in PLACES.values()]}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return write_ensemble(tmp_path_factory.mktemp("runs") / "outdata", 6)


@pytest.fixture(scope="module")
def values(runs):
    return np.array([samples(run) for run in sorted(runs[1].iterdir())])


@pytest.fixture(scope="module")
def learned(runs):
    return calibrate(*runs, magnitude=6.5)


def samples(folder):
    return np.array([load(next(folder.glob(f"*.{name}.vel.bbp")))[1:] for name in NAMES])


def assert_as_printed(found, wanted):
    np.testing.assert_allclose(found, wanted, rtol=2e-6, atol=1e-6 * np.abs(wanted).max())


@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**40),
    calibrated=st.booleans(),
    options=st.fixed_dictionaries(
        {},
        optional={
            "tau": st.just(0.3),
            "vertical": st.booleans(),
            "phase": st.just("minimum"),
            "protect_onset": st.booleans(),
            "realizations": st.integers(2, 3),
        },
    ),
    rows=st.lists(st.integers(0, len(NAMES) - 1), min_size=1, max_size=4, unique=True),
)
def test_a_folder_its_arrays_and_its_streams_give_the_same_numbers(
    runs, values, learned, tmp_path_factory, seed, calibrated, options, rows
):
    options |= {"calibration": learned} if calibrated else {}
    folder, out, last = runs[1] / "1000", tmp_path_factory.mktemp("out"), options.get("realizations", 1) - 1
    apply(runs[0], folder, out, seed=seed, **options)
    written = np.array([samples(each) for each in sorted(out.glob("r0*")) or [out]])
    stream = obspy.read(folder / "*.bbp")
    for ensemble in (
        Ensemble.read(runs[0], folder),
        Ensemble.from_arrays(values[0], DT, pandas.DataFrame(TABLE), quantity="velocity"),
        Ensemble.from_streams(stream, TABLE),
    ):
        after = ensemble.correlated(seed=seed, **options)
        whole, names = after.to_array(), [NAMES[row] for row in rows]
        assert_as_printed(whole, written)
        np.testing.assert_array_equal(after.select(names, realizations=last).to_array(), whole[last:, rows])
        np.testing.assert_array_equal(ensemble.select(names).correlated(seed, **options).to_array(), whole[:, rows])
    options.pop("realizations", None)
    traces = correlate_stream(stream, runs[0], seed, realization=last, **options)
    assert_as_printed([[trace.data for trace in traces.select(station=name)] for name in NAMES], written[last])


def test_simulations_with_ids_get_the_fields_of_those_folders_and_keep_them_when_selected(runs, values):
    wanted = Ensemble.read(*runs).correlated(seed=4, realizations=18).select(stations=["s1"]).to_array()
    after = Ensemble.from_arrays(values, DT, TABLE, ids=range(1000, 1006), units="cm/s").correlated(4, realizations=18)
    found = after.select(
        "s1",
        simulations=[1003, 1001],
        realizations=slice(15, None),
    ).to_array()
    np.testing.assert_allclose(found, wanted[[69, 70, 71, 33, 34, 35]], atol=1e-9)
    assert [event.name for event in after.events[17:19]] == ["1000/r0017", "1001/r0000"]


def test_writing_is_apply_and_arrays_are_written_as_files_that_say_their_units(runs, values, tmp_path):
    apply(*runs, tmp_path / "applied", seed=2, realizations=2)
    Ensemble.read(*runs).correlated(seed=2, realizations=2).write(tmp_path / "written")
    assert snapshot(tmp_path / "written") == snapshot(tmp_path / "applied")

    after = Ensemble.from_arrays(values[:2] / 100, DT, TABLE, units="m/s").correlated(seed=2)
    assert len(after.write(tmp_path / "arrays", workers=2).files) == 60
    back = Ensemble.read(runs[0], tmp_path / "arrays")
    assert (back.units, back.dt_s, str(back)) == ("m/s", DT, "2 simulations × 30 stations, velocity, correlated")
    assert_as_printed(back.to_array(), after.to_array())
    np.testing.assert_allclose(back.measure("pgv").values, after.measure("pgv").values, rtol=1e-5)
    with pytest.raises(SpatialCorrError, match="already correlated"):
        back.correlated(seed=3)


def test_other_arrays_are_never_taken_for_work_that_is_done(values, tmp_path):
    Ensemble.from_arrays(values[0], DT, TABLE, units="cm/s").correlated(seed=1).write(tmp_path)
    with pytest.raises(SpatialCorrError, match="already exists"):
        Ensemble.from_arrays(2 * values[0], DT, TABLE, units="cm/s").correlated(seed=1).write(tmp_path)


def test_a_plain_copy_is_not_correlated_unless_its_source_was(run, tmp_path):
    Ensemble.read(*run).select(["far", "S1"]).write(tmp_path / "copy")
    copy = Ensemble.read(run[0], tmp_path / "copy", skip_missing=True)
    assert_as_printed(copy.correlated(1).to_array()[0, [0, 3]], Ensemble.read(*run).correlated(1).to_array()[0, [0, 3]])
    assert np.isnan(copy.to_array()[0, 1:3]).all()

    (run[1] / "scattering.dat").write_text("1 : corr_flag\n")
    Ensemble.read(*run).write(tmp_path / "by_sdsu")
    with pytest.raises(SpatialCorrError, match="already correlated"):
        apply(run[0], tmp_path / "by_sdsu", tmp_path / "twice")


def test_nothing_is_read_until_it_is_needed(runs, monkeypatch):
    read, parse = [], bbp_files.parse_bbp
    monkeypatch.setattr(bbp_files, "parse_bbp", lambda data, path: read.append(path) or parse(data, path))
    after = Ensemble.read(*runs).correlated(seed=1, realizations=100_000)
    assert len(after.events) == 600_000 and len(read) <= 1
    after.select("s7", 1002, 99_999).to_array()
    assert len(read) <= 3


def test_an_array_holds_unlike_records_only_where_it_can(tmp_path):
    stations, folder = make_run(tmp_path / "in", suffixes=(".vel",))
    write_bbp(folder / "100.far.vel.bbp", velocity(samples=900) / 100, units="m/s")
    array = Ensemble.read(stations, folder).to_array()
    assert np.isnan(array[0, :3, :, 800:]).all() and np.isfinite(array[0, :, :, :800]).all()
    assert_as_printed(array[0, 3], velocity(samples=900))
    acceleration = Ensemble.read(stations, folder).to_array("acceleration")
    np.testing.assert_allclose(acceleration[0, 3], np.diff(array[0, 3], prepend=0) / 0.02, atol=1e-9)
    write_bbp(folder / "100.far.vel.bbp", velocity(), dt=0.01)
    with pytest.raises(SpatialCorrError, match=r"far.vel.bbp: has a time step of 0.01 s"):
        Ensemble.read(stations, folder).to_array()


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda v: Ensemble.from_arrays(v.swapaxes(2, 3), DT, TABLE, units="g"), "shape given is"),
        (lambda v: Ensemble.from_arrays(v[:, :5], DT, TABLE, units="g"), "has 5 stations"),
        (lambda v: Ensemble.from_arrays(v, 50, TABLE, units="g"), "dt_s must be"),
        (lambda v: Ensemble.from_arrays(v, DT, TABLE, quantity="velocity", units="g"), "are of acceleration"),
        (lambda v: Ensemble.from_arrays(v * np.nan, DT, TABLE, units="g").to_array(), r"values\[0, 0\].*NaN"),
        (lambda v: Ensemble.from_arrays(v, DT, TABLE, units="g", seed=1), "method `correlated`"),
        (lambda v: Ensemble.from_arrays(v, DT, TABLE, units="g").measure(seed=1), "method `correlated`"),
        (lambda v: Ensemble.from_arrays(v, DT, TABLE, units="g", ids=["../x"] * 6), "ids must be"),
        (lambda v: Ensemble.from_arrays(v, DT, {"lon": [0], "lat": [0]}), "needs the columns"),
        (lambda v: Ensemble.from_arrays(v, DT, TABLE, units="g").select("nowhere"), "no station 'nowhere'"),
        (lambda v: Ensemble.from_arrays(v, DT, TABLE, units="g").correlated(1).correlated(2), "already correlated"),
        (lambda v: Ensemble.from_streams(v, TABLE), "expected an ObsPy Stream"),
        (lambda v: Ensemble.from_streams(obspy.Stream(), TABLE), "no traces"),
    ],
)
def test_misuse_is_named(values, misuse, cause):
    with pytest.raises(SpatialCorrError, match=cause):
        misuse(values)


def test_measures_come_with_their_coordinates_and_units(runs):
    result = Ensemble.read(*runs).correlated(1, realizations=2).measure(periods=[1, 0.2], frequencies=[2, 5, 9])
    dataset, wide, long = result.to_xarray(), result.to_dataframe(), result.to_dataframe(long=True)
    wanted, where = result["psa_e_g_0.2s"][3, 4], ("1001/r0001", "s4")
    assert dataset.psa.sel(event=where[0], station="s4", component="east", period=0.2) == wanted
    assert wide.loc[where, "psa_e_g_0.2s"] == wanted and wide.loc[where, "lon"] == PLACES["s4"][0]
    row = long[long.column == "psa_e_g_0.2s"].loc[where]
    assert (row.value, row.period, row.units, row.lat) == (wanted, 0.2, "g", PLACES["s4"][1])
    assert dataset.eas.dims == ("event", "station", "frequency")
    assert [dataset[name].units for name in ("pga", "pgv", "d5_95", "period", "frequency")] == [
        "g",
        "cm/s",
        "s",
        "s",
        "Hz",
    ]
    assert wide.attrs["units"]["pgd_cm"] == "cm"


def test_results_compose_as_their_files_do(runs, values, learned, tmp_path):
    in_memory = Ensemble.from_arrays(values, DT, TABLE, ids=range(1000, 1006), quantity="velocity")
    from_arrays = calibrate(in_memory, tmp_path / "c.npz", magnitude=6.5, figure=False)
    np.testing.assert_allclose(from_arrays.calibration.means, learned.calibration.means, atol=1e-6)
    tau = dict(zip(learned.totals.frequencies_hz, np.asarray(learned.lacking_tau), strict=True))
    by_files = measure(*runs, correlate=True, seed=1, calibration=tmp_path / "c.npz", tau=tau, measures="pga")
    after = in_memory.correlated(1, calibration=learned, tau=learned.lacking_tau)
    np.testing.assert_allclose(measure(after, measures="pga").values, by_files.values, rtol=1e-5)

    measure(after, tmp_path / "r.csv", residuals=True, frequencies=[0.5, 2, 8])
    fitted, by_file = fit(after.measure("eas", frequencies=[8, 0.5, 2])), fit(tmp_path / "r.csv", tmp_path / "m.yaml")
    np.testing.assert_allclose(fitted.model.same_station, by_file.model.same_station, atol=1e-4)
    assert fit(after.measure("rotd50", periods=[0.2, 1])).model.axis == "period"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpatialCorrWarning)
        assert "model fitted" in str(in_memory.correlated(1, model=fitted))
        assert "model adjusted" in str(in_memory.correlated(1, model=adjust(in_memory.measure("eas"), target_sigma=1)))


@pytest.mark.usefixtures("blank_pictures")
def test_validate_judges_an_ensemble_by_its_own_options(runs, values, tmp_path):
    in_memory = Ensemble.from_arrays(values, DT, TABLE, ids=range(1000, 1006), quantity="velocity")
    small = {"sources": 2, "perturbations": 3}
    (found,) = validate(in_memory.correlated(seed=5, sigma=0.3), **small).summaries
    (wanted,) = validate(*runs, seed=5, sigma=0.3, **small).summaries
    assert found["measures"][0]["after"]["sd"] == pytest.approx(wanted["measures"][0]["after"]["sd"], rel=1e-4)
    validate(in_memory.select(NAMES[: len(STATIONS)]), tmp_path, **small)
    assert read_validation(tmp_path).summaries[0]["stations"] == NAMES[:4]


def test_runs_made_with_a_calibration_in_memory_need_it_again_to_be_validated(runs, learned, tmp_path):
    Ensemble.read(*runs).select(simulations=[1000]).correlated(1, calibration=learned).write(tmp_path)
    with pytest.raises(SpatialCorrError, match="calibration that was no file"):
        validate(runs[0], tmp_path)
    checks = validate(runs[0], tmp_path, calibration=learned, perturbations=2).summaries[0]["checks"]
    assert [each["result"] for each in checks if "calibration file" in each["title"]] == ["pass"]
