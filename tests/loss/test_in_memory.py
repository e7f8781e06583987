"""`measure --correlate` against `apply` and then `measure`."""

import io
import re
import tracemalloc

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply, calibrate, measure
from bbp_spatialcorr.containers import bbp_files
from bbp_spatialcorr.correlating import traversal
from bbp_spatialcorr.waveforms import filters

from ..helpers import STATIONS, load, make_run, scattered, velocity, write_bbp
from .support import make_outdata, make_split

AT = {"periods": [0.3, 1], "frequencies": [0.5, 5]}
pytestmark = pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")


def assert_as_from_files(stations, folder, output, **options):
    in_memory = measure(stations, folder, correlate=True, seed=4, **AT, **options)
    apply(stations, folder, output, seed=4, **options)
    stored = measure(stations, output, skip_missing=True, **AT)
    assert [event.name for event in in_memory.events] == [event.name for event in stored.events]
    assert (in_memory.stations, in_memory.columns) == (stored.stations, stored.columns)
    np.testing.assert_allclose(in_memory.values, stored.values, rtol=1e-5)
    return in_memory


@pytest.mark.parametrize(
    "options",
    [
        {"realizations": 18},  # more than are drawn at once
        {"realizations": 2, "tau": 0.3, "sigma": "0.1:0.3,10:0.6", "rho": 0.2, "preserve": "mean", "vertical": True},
        {"realizations": 2, "phase": "minimum", "factor": "vecchia"},
        {"realizations": 2, "protect_onset": False},
    ],
)
def test_one_folder(run, tmp_path, options):
    found = assert_as_from_files(*run, tmp_path / "out", **options)
    assert np.log(found["pga_g"] / measure(*run, measures="pga")["pga_g"]).std() > 0.05


@pytest.mark.parametrize("realizations", [1, 2])
def test_outdata_with_a_missing_station(tmp_path, realizations):
    stations, folder = make_outdata(tmp_path / "outdata")
    for path in folder.glob("11/*.far.*"):
        path.unlink()
    found = assert_as_from_files(stations, folder, tmp_path / "out", realizations=realizations, skip_missing=True)
    assert np.isnan(found["pga_g"]).sum() == realizations
    assert found.events[-1][1:] == ("11", realizations - 1)


def test_forms_that_are_not_one_motion_and_other_units(run, tmp_path):
    write_bbp(run[1] / "100.S1.acc.bbp", velocity(77) / 100, units="m/s/s")
    (run[1] / "100.far.acc.bbp").unlink()
    (run[1] / "100.far.vel.bbp").unlink()
    write_bbp(run[1] / "100.far.dis.bbp", velocity(5).cumsum(axis=1) * 0.02, units="cm")
    assert_as_from_files(*run, tmp_path / "out", realizations=2)


@pytest.mark.parametrize("realizations", [2, 17])
def test_with_a_calibration(tmp_path, realizations):
    stations, folder = make_outdata(tmp_path / "outdata", 10, scattered(10), suffixes=(".vel",), samples=500)
    for number, path in enumerate(sorted(folder.rglob("*.bbp"))):  # excess scatter, for the calibration to take out
        write_bbp(path, load(path)[1:] * np.random.default_rng(number).lognormal())
    calibrate(stations, folder, tmp_path / "c.npz", magnitude=6.5, figure=False)
    source = folder / "10" if realizations > 2 else folder
    assert_as_from_files(stations, source, tmp_path / "out", calibration=tmp_path / "c.npz", realizations=realizations)


def test_workers_and_room_for_records_change_nothing(run, monkeypatch):
    def table(**options):
        measure(*run, text := io.StringIO(), correlate=True, seed=1, realizations=17, measures="pga", **options)
        return text.getvalue()

    alone = table(workers=1)
    assert len(alone.splitlines()) == 1 + 17 * len(STATIONS)
    assert table(workers=2) == alone
    monkeypatch.setattr(traversal, "_MOST_BYTES_KEPT", 1)
    assert table(workers=1) == alone


@pytest.mark.parametrize("realizations", [3, 40])
def test_each_record_is_read_and_transformed_once(run, monkeypatch, realizations):
    read, transformed = [], []
    parse, set_up = bbp_files.parse_bbp, filters.ConfinedFilter.__init__
    monkeypatch.setattr(bbp_files, "parse_bbp", lambda data, path: read.append(path) or parse(data, path))
    monkeypatch.setattr(filters.ConfinedFilter, "__init__", lambda *given: transformed.append(1) or set_up(*given))
    measure(*run, correlate=True, seed=1, realizations=realizations, measures="pga", workers=1)
    assert sorted(read) == sorted(run[1].iterdir())
    assert len(transformed) == len(STATIONS)


def test_memory_does_not_grow_with_the_realizations(tmp_path):
    run = make_run(tmp_path / "in", scattered(2), (".acc",), samples=100)

    def peak(realizations):
        tracemalloc.start()
        wanted = {"measures": "eas", "frequencies": np.linspace(1, 9, 100), "realizations": realizations, "workers": 1}
        measure(*run, tmp_path / "m.csv", correlate=True, seed=1, keep_values=False, overwrite=True, **wanted)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)  # imports and caches
    assert peak(200) - peak(40) < 160 * 2 * 100 * 8 / 3  # a third of what the further numbers would take


def test_correlated_records_are_refused(run, tmp_path):
    apply(*run, tmp_path / "out", seed=1)
    with pytest.raises(SpatialCorrError, match="already correlated"):
        measure(run[0], tmp_path / "out", correlate=True, seed=2)
    assert measure(run[0], tmp_path / "out", correlate=True, seed=2, allow_double_counting=True, measures="pga").events


def test_a_drawn_seed_is_reported_apart_from_the_table_and_repeats_the_run(run, cli):
    words = ("measure", *run, "--correlate", "--measures", "pga", "--quiet")
    table, _, warning = cli(*words).partition("warning:")
    assert cli(*words, "--seed", re.search(r"--seed (\d+)", warning)[1]) == table


def test_notes_about_records_are_passed_on_once(tmp_path):
    run = make_run(tmp_path / "in", dt=0.05, samples=200)
    for realizations in (2, 17):
        with pytest.warns(SpatialCorrWarning, match=", .*, .*, .*: the Nyquist frequency") as caught:
            measure(*run, correlate=True, seed=1, realizations=realizations, measures="pga")
        assert sum("Nyquist" in str(warning.message) for warning in caught) == 1


def test_tau_adds_one_term_for_all_stations_and_both_horizontals(run):
    def ln_amplitudes(**options):
        wanted = {"measures": "fas", "frequencies": [2, 2.5, 15], "realizations": 200}
        return np.log(measure(*run, correlate=True, seed=3, **wanted, **options).values).reshape(200, 8, 3)

    added = ln_amplitudes(tau=0.3) - ln_amplitudes()
    term = added.mean(axis=1)
    # Had the other draws changed, what is left would have an sd of 0.7.
    assert (added - term[:, None]).std() < 0.03
    assert term.std(axis=0) == pytest.approx(0.3, abs=3 * 0.3 / 400**0.5)
    assert np.abs(term.mean(axis=0)).max() < 3 * 0.3 / 200**0.5
    _, near, far = np.corrcoef(term.T)[0]
    assert near > 0.6 > far


def test_a_split_run_gets_the_between_event_term_of_the_whole(run, tmp_path):
    options = {"tau": 0.5, "realizations": 3}
    whole = measure(*run, correlate=True, seed=4, **AT, **options)
    split = assert_as_from_files(run[0], make_split(tmp_path / "split"), tmp_path / "out", **options)
    np.testing.assert_array_equal(split.values, whole.values)

    piece = make_run(tmp_path / "piece" / "in", {"far": STATIONS["far"]})
    alone = assert_as_from_files(*piece, tmp_path / "piece" / "out", field_stations=run[0], **options)
    np.testing.assert_array_equal(alone.values[:, 0], whole.values[:, -1])

    # The term depends on no station, so a piece has it even without the full list.
    def added(stations, folder):
        wanted = {"correlate": True, "seed": 4, "realizations": 3, "measures": "eas", "frequencies": 5}
        return np.log(measure(stations, folder, tau=0.5, **wanted).values / measure(stations, folder, **wanted).values)

    np.testing.assert_allclose(added(*piece)[:, 0], added(*run)[:, -1], atol=0.02)
