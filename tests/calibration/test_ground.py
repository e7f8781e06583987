"""The site term, the ground that records stand for, the median between stations, and the merging frequency."""

import json
import logging
import shutil
from functools import cache

import numpy as np
import pytest

from bbp_spatialcorr import Ensemble, SpatialCorrWarning, apply, calibrate, export
from bbp_spatialcorr.calibration import kriging
from bbp_spatialcorr.geometry import distances, to_points_km
from bbp_spatialcorr.models.boore2014 import site_term
from bbp_spatialcorr.storage.calibration_files import read_calibration
from bbp_spatialcorr.validation.synthetic import DT_S, PointSource, hybrid_motion

from ..broadband.workflows import workflow_xml
from ..helpers import write_stations
from .test_self import PLACES, POINT, SOURCE, simulate

PERIODS_S, MEASURES = [0, 0.2, 1, 3], "PGA SA(0.2) SA(1) SA(3)"
LONS, LATS = np.transpose(list(PLACES.values()))
STATION_VS30 = np.exp(np.random.default_rng(0).uniform(np.log(180), np.log(1100), len(PLACES)))


@cache
def velocities(seed):
    motions = [
        hybrid_motion(PointSource(-117.9, 34.1, 8, 6), seed, name, *place).values for name, place in PLACES.items()
    ]
    return np.array([np.pad(each, ((0, 0), (0, max(m.shape[1] for m in motions) - each.shape[1]))) for each in motions])


def runs_on(amplified=False, seeds=(1, 2)):
    values = np.array([velocities(seed) for seed in seeds])
    if amplified:
        hz = np.fft.rfftfreq(values.shape[-1], DT_S).clip(0.01)
        gains = np.exp(site_term(1 / hz, STATION_VS30, 0.05) - site_term(1 / hz, 500, 0.05))[:, None]
        values = np.fft.irfft(np.fft.rfft(values) * gains, values.shape[-1])
    stations = {"name": list(PLACES), "lon": LONS, "lat": LATS, "vs30": STATION_VS30}
    return Ensemble.from_arrays(values, DT_S, stations, quantity="velocity", units="cm/s")


def medians(runs, vs30=None, lons=LONS[:8] + 0.01, lats=LATS[:8], **options):
    """One seed gives any two calls one field, so their difference has no sampling error."""
    sites = {"lon": lons, "lat": lats} | ({} if vs30 is None else {"vs30": np.broadcast_to(vs30, len(lons))})
    settings = {"source": POINT, "measures": MEASURES, "seed": 1, "tau": 0, "realizations": 2} | options
    return np.log(export(runs, sites=sites, **settings).to_xarray()).mean("event").values


def test_the_term_is_pygmm_s():
    pygmm = pytest.importorskip("pygmm")

    def median(vs30, distance_km):
        scenario = pygmm.Scenario(mag=7, dist_jb=distance_km, v_s30=vs30, mechanism="SS")
        model = pygmm.BooreStewartSeyhanAtkinson2014(scenario)
        return np.append(0, model.periods), np.log(np.append(model.pga, model.spec_accels))

    for distance_km in (1, 30, 150):
        periods_s, rock = median(760, distance_km)
        for vs30 in (150, 270, 500, 1000, 1500):
            found = site_term(periods_s, vs30, np.exp(rock[0]))[0]
            np.testing.assert_allclose(found, median(vs30, distance_km)[1] - rock, atol=1e-6)


def test_medians_follow_the_term_with_its_nonlinear_part():
    runs = runs_on()
    rock = medians(runs, 760)
    for vs30 in (180, 360, 1000):
        miss = (medians(runs, vs30) - rock - site_term(PERIODS_S, vs30, np.exp(rock[:, 0]))).mean(axis=0)
        assert np.abs(miss).max() < 0.15
    strong = Ensemble.from_arrays(20 * velocities(1), DT_S, runs.stations, quantity="velocity", units="cm/s")
    assert (medians(strong, 180) - medians(strong, 760))[:, 1].mean() < (medians(runs, 180) - rock)[:, 1].mean() - 0.3


def test_a_site_with_no_vs30_or_with_the_term_off_stands_on_the_reference_ground(caplog):
    runs = runs_on(seeds=[1])
    plain = medians(runs)
    with caplog.at_level(logging.INFO, "bbp_spatialcorr"):
        some = medians(runs, [np.nan] * 3 + [500] * 5)
    assert "on the ground of the nearest record: 3 sites" in caplog.text and "Vs30 500 m/s (the default" in caplog.text
    for same in (some, medians(runs, 200, site_term=False), medians(runs, 863, reference_vs30=863)):
        np.testing.assert_allclose(same, plain, atol=0.02)
    assert (medians(runs, 500, reference_vs30=863) - plain)[:, 2].min() > 0.4
    with pytest.warns(SpatialCorrWarning, match="Vs30 of 8 sites is lower. It is taken as 150"):
        np.testing.assert_allclose(medians(runs, 100), medians(runs, 150))
    with pytest.warns(SpatialCorrWarning, match="not used, since they are for sites"):
        runs.correlated(1, reference_vs30=760)


def test_noise_is_not_taken_for_site_response_and_site_response_is_not_counted_twice(caplog):
    with caplog.at_level(logging.INFO, "bbp_spatialcorr"):
        plain = medians(runs_on(), 250)
        assert "do not show any. To say otherwise, give site_response=True" in caplog.text
        shown = medians(runs_on(amplified=True), 250)
        assert "show it beyond doubt" in caplog.text
    assert np.abs((shown - plain).mean(axis=0)).max() < 0.15
    assert (medians(runs_on(amplified=True), 250, site_response=False) - shown)[:, 3].std() > 0.1
    for one in (runs_on(seeds=[seed]) for seed in (1, 2, 3)):
        rock = medians(one, 760)
        miss = medians(one, 180) - rock - site_term(PERIODS_S, 180, np.exp(rock[:, 0]))
        assert abs(miss[:, 2].mean()) < 0.15, "soft soil against rock is the model's in every run"


@pytest.mark.parametrize("calibration", ["self", None])
def test_the_median_has_no_step_between_stations(calibration):
    lons, lats = np.linspace(-117.9, -117.4, 900), np.full(900, 34.351)  # every 50 m, and past several stations
    nearest = distances(to_points_km(lons, lats), to_points_km(LONS, LATS)).argmin(axis=1)
    borders = np.flatnonzero(np.diff(nearest))
    sites = np.concatenate([borders, borders + 1])
    found = medians(
        runs_on(seeds=[1]), None, lons[sites], lats[sites], calibration=calibration, realizations=1500, max_distance=30
    )
    assert len(borders) > 3 and np.abs(np.subtract(*np.split(found, 2))).max() < 0.08  # the sampling error is 0.015


def test_kriging_is_the_textbook_s_and_its_tiles_agree(monkeypatch):
    def kernel(apart_km):
        return np.exp(-apart_km / 20)

    rng = np.random.default_rng(0)
    lons, lats = rng.uniform(0, 1, (2, 300))
    points, sites = to_points_km(lons, lats), to_points_km(*rng.uniform(0, 1, (2, 50)))
    covariance = 0.9 * kernel(distances(points)) + 0.1 * np.eye(300)
    values = np.linalg.cholesky(covariance) @ rng.standard_normal((300, 1))
    wanted = 0.9 * kernel(distances(sites, points)) @ np.linalg.solve(covariance, values)
    nearest = distances(sites, points).argsort(axis=1)[:, :2]
    for tile, tolerance in ((300, 1e-9), (60, 0.05)):
        monkeypatch.setattr(kriging, "_TILE", tile)
        monkeypatch.setattr(kriging, "_NEIGHBOURHOOD", 2 * tile + 40)
        found = kriging.Neighbours(lons, lats, kernel).kriged_at(
            sites, nearest, np.full((50, 2), 0.5), values, np.array([0.9])
        )
        np.testing.assert_allclose(found, wanted, atol=tolerance)


@pytest.fixture
def in_region(tmp_path, monkeypatch):
    """A run whose workflow names a region, and that region's package."""
    run = simulate(tmp_path / "outdata" / "7", 7)
    (run / "quake.src").write_text(SOURCE.format(7))
    (run / "7.xml").write_text(workflow_xml(["Hfsims", ("Match", "nr.stl", "Valley863")]))
    (package := tmp_path / "gf" / "valley").mkdir(parents=True)
    settings = "velmodel_name = Valley863\np_codebase_gp_MATCH_MERGING_FREQUENCY = 5\np_codebase_gp_HF_VREF = 700\n"
    (package / "valley_velmodel_config.txt").write_text(settings)
    monkeypatch.setenv("BBP_GF_DIR", str(package.parent))
    return write_stations(tmp_path / "stations.stl", PLACES), run


def test_the_workflow_gives_the_reference_ground(in_region, monkeypatch, caplog):
    with caplog.at_level(logging.INFO, "bbp_spatialcorr"):
        medians(Ensemble.read(*in_region), 300)
        monkeypatch.delenv("BBP_GF_DIR")
        medians(Ensemble.read(*in_region), 300)
    assert "Vs30 700 m/s (that of Valley863)" in caplog.text and "Vs30 863 m/s (that of Valley863)" in caplog.text


def test_the_merging_frequency_comes_from_the_workflow_or_the_option_and_keeps_what_is_below(in_region, tmp_path):
    def kept_share(name, **options):
        manifest = apply(*in_region, tmp_path / name, calibration="self", seed=1, **options).manifests[0]
        learned = json.loads(manifest.read_text())["calibration"]
        return learned["merging_frequency"], dict(zip(learned["frequencies_hz"], learned["kept_share"], strict=True))

    (high, deterministic), (low, usual) = kept_share("a"), kept_share("b", merging_frequency=1)
    assert (high, low) == (5, 1) and deterministic[2] == 1 and deterministic[3] > usual[3] + 0.2 and usual[2] < 0.5
    assert deterministic[10] < 0.5

    shutil.copy(in_region[1] / "7.xml", simulate(tmp_path / "outdata" / "8", 8) / "8.xml")
    calibrate(in_region[0], tmp_path / "outdata", tmp_path / "c.npz", figure=False)
    assert read_calibration(tmp_path / "c.npz")[0].merging_hz == 5
