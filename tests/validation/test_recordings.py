"""The comparison with recordings, where these are the simulation times known factors."""

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrWarning, read_validation, validate

from ..helpers import differenced, haversine_km, load, make_run, scattered, write_bbp

STATIONS = scattered(12, 0.2)


@pytest.mark.usefixtures("blank_pictures")
def test_goodness_of_fit_and_the_recordings_semivariogram(tmp_path):
    stations, runs = make_run(tmp_path / "in", STATIONS, (".vel",))
    # The first station has no recording, and that of the second is usable only from 0.5 to 10 Hz.
    corners = {"s1": "0.5 10"}
    stations.write_text("".join(f"{x} {y} {n} 500 {corners.get(n, '-1 -1')}\n" for n, (x, y) in STATIONS.items()))
    ln_factors = np.random.default_rng(0).normal(0.3, 0.4, 11)
    for name, ln_factor in zip(list(STATIONS)[1:], ln_factors, strict=True):
        acceleration = differenced(load(runs / f"100.{name}.vel.bbp")[1:], 0.02)
        write_bbp(tmp_path / "recorded" / f"{name}.bbp", acceleration * np.exp(ln_factor), units="cm/s/s")

    with pytest.warns(SpatialCorrWarning, match="s0"):
        validate(stations, runs, tmp_path / "report", recordings=tmp_path / "recorded", perturbations=2)
    found = read_validation(tmp_path / "report").summaries[0]["recordings"]
    for period_s, usable in ((0.05, ln_factors[1:]), (1, ln_factors), (5, ln_factors[1:])):
        at = found["periods_s"].index(period_s)
        assert found["stations"][at] == len(usable)
        assert [found["before"][key][at] for key in ("bias", "sd")] == pytest.approx(
            [usable.mean(), usable.std()], abs=1e-3
        )
        assert abs(found["finished"]["sd"][at] - usable.std()) > 0.005
    assert (tmp_path / "report" / "runs_goodness_of_fit.png").exists()

    with pytest.warns(SpatialCorrWarning):
        unchanged = validate(stations, runs, recordings=tmp_path / "recorded", perturbations=2, sigma=0)
    apart_km = haversine_km(*np.transpose(list(STATIONS.values())[1:]))
    first, second = np.nonzero((apart_km >= 5) & (apart_km < 10))
    wanted = np.sqrt(np.mean((ln_factors[first] - ln_factors[second]) ** 2) / 2)
    at_1_s = unchanged.summaries[0]["recordings"]["semivariograms"][1]
    assert (at_1_s["root_semivariogram"][2], at_1_s["pairs"][2]) == pytest.approx((wanted, len(first) / 2), abs=1e-3)
