"""Durations as part of a calibration."""

import json
import logging

import numpy as np
import pytest

from bbp_spatialcorr import Ensemble, SpatialCorrError, SpatialCorrWarning, apply, calibrate, export
from bbp_spatialcorr.geometry import distances, to_points_km
from bbp_spatialcorr.models import durations
from bbp_spatialcorr.validation.synthetic import DT_S

from ..helpers import differenced, load, write_bbp, write_stations
from .test_ground import LATS, LONS, runs_on, velocities
from .test_self import PLACES, POINT, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*duration could not be changed")

SELF = {"seed": 1, "calibration": "self", "source": POINT}
SCALARS = "pga cav arias d5_75 d5_95"


@pytest.fixture(scope="module")
def measured():
    runs = runs_on(seeds=[1])
    return np.log(runs.measure(SCALARS).values[0]), np.log(
        runs.correlated(**SELF, realizations=32).measure(SCALARS).values
    )


def test_the_published_figures_are_pygmm_s():
    pygmm = pytest.importorskip("pygmm")
    for magnitude in (5, 5.6, 7):
        model = pygmm.AfshariStewart2016(pygmm.Scenario(mag=magnitude, dist_rup=20, v_s30=500, mechanism="SS"))
        ours = [np.hypot(durations.phi(name, magnitude), durations.tau(name, magnitude)) for name in ("d5_75", "d5_95")]
        np.testing.assert_allclose(ours, [model.std_err["D_5t75"], model.std_err["D_5t95"]], atol=1e-6)


def test_durations_get_their_scatter_and_correlation_and_keep_their_median(measured):
    """32 fields of 30 stations are about 150 independent values, so an sd is sure to 6%, and a correlation to 0.08."""
    before, after = measured
    change, ln_r = (
        after - before,
        np.log(np.hypot(distances(to_points_km(LONS, LATS), to_points_km([-117.9], [34.1])), 8)),
    )
    own = (before[:, 3] - np.polyval(np.polyfit(ln_r[:, 0], before[:, 3], 1), ln_r[:, 0])).var()
    assert np.sqrt(change[..., 3].var() + own) == pytest.approx(0.41, rel=0.15)
    assert np.abs(change[..., 3:].mean(axis=(0, 1))).max() < 0.1
    drawn = after - after.mean(axis=0)
    assert -0.6 < np.corrcoef(drawn[..., 0].ravel(), drawn[..., 3].ravel())[0, 1] < -0.3
    apart_km, between = distances(to_points_km(LONS, LATS)), np.corrcoef(drawn[..., 3].T)
    assert between[(apart_km > 0) & (apart_km < 10)].mean() > between[apart_km > 40].mean() + 0.2
    assert drawn[..., 1].std() == pytest.approx(0.394, rel=0.2) and drawn[..., 2].std() == pytest.approx(0.809, rel=0.2)


def test_the_estimate_follows_the_waveforms(measured):
    runs = runs_on(seeds=[1])
    fields = export(
        runs, sites=runs.stations, site_term=False, measures=SCALARS, realizations=32, tau=0, **SELF
    ).to_xarray()
    assert dict(zip(fields.measure.values, fields.units.values, strict=True)) == {
        "PGA": "g",
        "CAV": "g s",
        "IA": "m/s",
        "RSD575": "s",
        "RSD595": "s",
    }
    errors = np.log(fields.values * [1, 981, 100, 1, 1]) - measured[1]
    assert np.abs(errors.mean(axis=(0, 1))).max() < 0.08 and errors.std(axis=(0, 1)).max() < 0.15
    with pytest.raises(SpatialCorrError, match="durations at buildings need a calibration that draws them"):
        export(runs, sites=runs.stations, measures="d5_95", durations=False, **SELF)


def test_duration_sigma_sets_the_target_and_records_that_scatter_enough_get_none():
    runs = runs_on(seeds=[1]).select(stations=slice(4))
    for sigma, least, most in ((0.7, 0.5, 0.85), (0.01, 0, 0.04)):
        after = np.log(runs.correlated(**SELF, duration_sigma=sigma, realizations=16).measure("d5_75").values)
        assert least < after.std(axis=0).mean() < most
    with pytest.raises(SpatialCorrError, match="contradict"):
        runs.correlated(**SELF, duration_sigma=0.4, durations=False)
    with pytest.warns(SpatialCorrWarning, match="paper's method leaves durations alone"):
        runs.correlated(1, durations=True)


def test_a_stored_calibration_has_both_ways_and_an_old_one_says_what_it_lacks(tmp_path, caplog):
    runs, few = runs_on(seeds=[1, 2, 3]), runs_on(seeds=[4]).select(stations=slice(2))
    calibrate(runs, tmp_path / "new.npz", source=POINT, figure=False)
    calibrate(runs, tmp_path / "plain.npz", source=POINT, figure=False, durations=False)
    with caplog.at_level(logging.INFO, "bbp_spatialcorr"):
        plain = few.correlated(1, calibration=tmp_path / "plain.npz").to_array()
    assert "Run `calibrate` again to add them" in caplog.text
    np.testing.assert_array_equal(
        few.correlated(1, calibration=tmp_path / "new.npz", durations=False).to_array(), plain
    )
    new = few.correlated(1, calibration=tmp_path / "new.npz", realizations=16)
    assert np.log(new.measure("d5_75").values).std(axis=0).min() > 0.2
    with pytest.raises(SpatialCorrError, match="learned without durations"):
        few.correlated(1, calibration=tmp_path / "plain.npz", durations=True)


def test_the_forms_stay_one_motion_in_every_format_and_a_record_that_resists_is_named(tmp_path):
    run, stations = simulate(tmp_path / "run", 1), write_stations(tmp_path / "stations.stl", PLACES)
    values = load(run / "1.s3.vel.bbp")[1:]
    write_bbp(run / "1.s3.acc.bbp", differenced(values, 0.02), units="cm/s/s")
    write_bbp(run / "1.s3.dis.bbp", values.cumsum(axis=1) * 0.02, units="cm")
    energy = (differenced(short := load(run / "1.s5.vel.bbp")[1:], DT_S)[:2] ** 2).sum(axis=0).cumsum()
    write_bbp(run / "1.s5.vel.bbp", short[:, : energy.searchsorted(0.6 * energy[-1])])
    with pytest.warns(SpatialCorrWarning, match="s5.*duration could not be changed"):
        result = apply(stations, run, tmp_path / "out", realizations=6, **SELF)
    assert any("1.s5.vel.bbp" in names for names in json.loads(result.manifests[0].read_text())["warnings"].values())
    sites = {"name": ["mill"], "lon": [PLACES["s5"][0] + 0.001], "lat": [PLACES["s5"][1]]}
    for _ in range(2):  # the second time, from the manifest
        with pytest.warns(SpatialCorrWarning, match=r"^mill from \S*s5.vel.bbp: the duration could not be changed"):
            apply(stations, run, tmp_path / "sites", sites=sites, format="netcdf", realizations=6, **SELF)
    acceleration, velocity, displacement = (
        load(tmp_path / "out" / "r0000" / f"1.s3.{form}.bbp")[1:] for form in ("acc", "vel", "dis")
    )
    np.testing.assert_allclose(differenced(velocity, 0.02), acceleration, atol=1e-4 * np.abs(acceleration).max())
    np.testing.assert_allclose(differenced(displacement, 0.02), velocity, atol=1e-4 * np.abs(velocity).max())
    np.testing.assert_allclose(displacement[:, -1], values.sum(axis=1) * 0.02, atol=1e-4 * np.abs(displacement).max())


def test_traces_and_at2_files_get_what_arrays_get(tmp_path):
    runs = Ensemble.from_arrays(velocities(1), DT_S, runs_on().stations, quantity="velocity", units="cm/s")
    wanted = runs.correlated(**SELF).select(stations="s3").to_array("acceleration")
    runs.write(tmp_path / "at2", "at2")
    for other in (
        Ensemble.from_streams(runs.to_streams(), runs.stations),
        Ensemble.read(runs.stations, tmp_path / "at2"),
    ):
        found = other.correlated(**SELF).select(stations="s3").to_array("acceleration") * (
            981 if other.units == "g" else 1
        )
        np.testing.assert_allclose(found, wanted, atol=0.01 * np.abs(wanted).max())
