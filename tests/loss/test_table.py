"""The table, its residuals, and what `measure` refuses."""

import io
import shutil
from collections import namedtuple

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply, measure
from bbp_spatialcorr.measures import selection
from bbp_spatialcorr.measures.selection import MEASURES

from ..helpers import STATIONS, scattered, snapshot
from .support import make_outdata, rows_of


def test_the_function_returns_what_the_command_writes(run, cli, tmp_path):
    cli("measure", *run, "--periods", "1,0.2,1", "--frequencies", 2, "--output", tmp_path / "m.csv")
    rows, found = rows_of(tmp_path / "m.csv"), measure(*run, periods=[1, 0.2], frequencies=2)
    assert found.columns == [
        *("pga_g", "pgv_cm_s", "cav_cm_s", "arias_cm_s", "d5_75_s", "d5_95_s"),
        *(f"{name}_g_{period}s" for name in ("rotd50", "rotd100", "psa_n", "psa_e") for period in (1, 0.2)),
        *("eas_cm_s_2hz", "fas_n_cm_s_2hz", "fas_e_cm_s_2hz", "pgd_cm"),
    ]
    assert list(rows[0]) == ["event", "station", "lon", "lat", *found.columns]
    assert [row["station"] for row in rows] == found.stations == list(STATIONS)
    np.testing.assert_allclose([[float(row[name]) for name in found.columns] for row in rows], found.values[0])
    loose = measure(run[1] / "100.far.acc.bbp", periods=[1, 0.2], frequencies=2)
    np.testing.assert_array_equal(loose.values[0, 0], found.values[0, -1])
    with pytest.raises(SpatialCorrError, match="Did you mean 'pga_g'"):
        found["pga"]


@pytest.mark.filterwarnings("ignore:this choice of measures")
def test_each_measure_alone_has_its_value_in_the_full_table(run):
    at = {"periods": [0.3, 1], "frequencies": [1, 3]}
    full = measure(*run, **at)
    for name in MEASURES:
        alone = measure(*run, measures=name.upper(), **at)
        assert alone.columns and all(column.startswith(name) for column in alone.columns)
        np.testing.assert_array_equal(alone.values, np.stack([full[column] for column in alone.columns], axis=-1))


def test_other_measures_are_not_computed(run, monkeypatch):
    for name in ("response_spectrum", "smoothed_spectra", "energy_times", "cav", "arias_intensity"):
        monkeypatch.delattr(selection, name)
    assert measure(*run, measures="pgv,pga").columns == ["pga_g", "pgv_cm_s"]


def test_residuals_of_realizations_are_taken_across_the_simulations(tmp_path):
    stations, folder = make_outdata(tmp_path / "outdata", 3, scattered(5), suffixes=(".acc",))
    wanted = {"residuals": True, "frequencies": [1, 4]}
    before = measure(stations, folder, **wanted).values
    # With no perturbation, copies of the simulations must tell nothing new.
    apply(stations, folder, tmp_path / "copies", seed=1, sigma=0, realizations=3)
    after = measure(stations, tmp_path / "copies", tmp_path / "r.csv", **wanted)
    np.testing.assert_allclose(after.values, np.repeat(before, 3, axis=0), atol=1e-6)
    assert [row["event"] for row in rows_of(tmp_path / "r.csv")][10:20:5] == ["10/r0002", "11/r0000"]


def test_residuals_of_one_simulation_show_the_perturbation(tmp_path):
    stations, folder = make_outdata(tmp_path / "outdata", 1, scattered(12, span_deg=20), suffixes=(".acc",))
    with pytest.warns(SpatialCorrWarning, match="perturbation alone"):
        found = measure(stations, folder, residuals=True, correlate=True, seed=1, realizations=30, rho=1, frequencies=4)
    assert found.values.std() == pytest.approx(0.5 * (11 / 12) ** 0.5, abs=3 * 0.5 / 660**0.5)
    with pytest.raises(SpatialCorrError, match="at least 3 simulations"):
        measure(stations, folder, residuals=True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("LIST DIR --seed 1 --tau 0.3", "nothing uses tau, seed. Add --correlate"),
        ("LIST DIR --no-protect-onset", "nothing uses protect_onset"),
        ("LIST DIR --config options.yaml", "nothing uses sigma"),
        ("LIST DIR out.csv", "give it as --output out.csv"),
        ("LIST DIR fields --format r2d", "give it as --output fields"),
        ("FILE out.csv", "give it as --output out.csv"),
        ("DIR LIST", "look swapped"),
        ("DIR", "a station list must come first"),
        ("LIST", "one folder must follow"),
        ("LIST DIR DIR", "one folder must follow"),
        ("FILE --correlate", "Give a station list and then a folder"),
        ("LIST DIR -o LIST --overwrite", "is also an input"),
        ("LIST DIR -o FILE --overwrite", "is also an input"),
        ("FILE -o FILE --overwrite", "is also an input"),
        ("LIST DIR --correlate --config options.yaml -o options.yaml --overwrite", "is also an input"),
        ("LIST DIR -o options.yaml", "already exists"),
        ("LIST DIR -o DIR", "is a folder"),
        ("LIST DIR --format openquak -o out", "Did you mean 'openquake'"),
        ("LIST DIR --format openquake", "--output DIR"),
        ("LIST DIR --format openquake -o options.yaml", "is a file"),
        ("LIST DIR --format r2d -o out --residuals", "cannot have the format"),
        ("LIST DIR --format r2d -o out --measures d5_95", "cannot hold d5_95"),
        ("LIST DIR --measures rotd5", "Did you mean 'rotd50'"),
        ("LIST DIR --periods 1e9", "from 0.001 to 1000"),
    ],
)
def test_refusals_say_what_was_meant_and_change_nothing(run, cli, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "options.yaml").write_text("sigma: 0.4\n")
    names = {"LIST": run[0], "DIR": run[1], "FILE": run[1] / "100.S1.vel.bbp"}
    before = snapshot(tmp_path)
    assert message in cli("measure", *(names.get(word, word) for word in words.split()), status=2)
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"residuals": True, "periods": [1]}, "residuals=True ignores periods"),
        ({"measures": "pga", "frequencies": [1]}, "ignores frequencies"),
        ({"measures": "pga", "output": "m.xlsx"}, "will hold CSV text"),
    ],
)
def test_what_has_no_effect_gets_a_warning(tmp_path, monkeypatch, given, message):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(SpatialCorrWarning, match=message):
        measure(*make_outdata(tmp_path / "outdata", 3, scattered(2), suffixes=(".acc",)), **given)


def test_jobs_that_cannot_fit_are_refused_with_the_estimate(run, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "total free")(1e10, 1e8))
    monkeypatch.setattr("bbp_spatialcorr.execution.limits.memory_limit", lambda: 2e9)
    many = {"correlate": True, "seed": 1, "realizations": 900_000}
    for kind in ("csv", "openquake", "r2d", "r2d-records"):
        with pytest.raises(SpatialCorrError, match=r"(3,600,000 rows|2,700,000 records).* about [\d.]+ [MG]B of disk"):
            measure(*run, tmp_path / "out", format=kind, **many)
    with pytest.raises(SpatialCorrError, match="GB of memory"):
        measure(*run, **many)
    with pytest.raises(SpatialCorrError, match="GB of memory"):
        measure(*run, io.StringIO(), residuals=True, keep_values=False, **many)
    with pytest.raises(SpatialCorrError, match="100,000 periods are more than the limit of 10,000"):
        measure(*run, periods=np.linspace(0.01, 10, 100_000))
    assert not (tmp_path / "out").exists()
