import numpy as np
import pytest
from scipy.signal import resample_poly

from bbp_spatialcorr import read_bbp, read_stations, sample_field
from bbp_spatialcorr.measures import smoothed_eas
from bbp_spatialcorr.options import make_options
from bbp_spatialcorr.waveforms.motion import Motion
from bbp_spatialcorr.waveforms.perturb import Perturber

from ..helpers import differenced, haversine_km, velocity

DT = 0.01
VALUES = velocity(1, 3000, DT)
FREQUENCIES = np.fft.rfftfreq(3000, DT)
BAND = (FREQUENCIES >= 0.1) & (FREQUENCIES <= 23)


def perturbed(model, motion, count=1, **options):
    """(realization, 3, sample), and the field."""
    shared = {name: options[name] for name in ("rho", "vertical") if name in options}
    field = sample_field(model, [-118], [34], seed=3, realizations=count, **shared)
    perturber = Perturber([motion], model, make_options(**options).filter_settings)
    return np.array([perturber(field.draw(number, 0))[0] for number in range(count)]), field


def spectral_ratio(model, count=1, quantity="velocity", **options):
    output, field = perturbed(model, Motion(VALUES, DT, quantity), count, protect_onset=False, **options)
    return np.fft.rfft(output) / np.fft.rfft(VALUES), field


@pytest.mark.parametrize("quantity", ["velocity", "acceleration"])
@pytest.mark.parametrize(("options", "sigma"), [({}, 0.5), ({"sigma": 0.8}, 0.8)])
def test_the_ratio_is_exp_sigma_s_with_no_phase(model, quantity, options, sigma):
    ratio, field = spectral_ratio(model, quantity=quantity, **options)
    np.testing.assert_allclose(ratio[0, :2, BAND].T, np.exp(sigma * field.at(FREQUENCIES[BAND])[0, 0]), rtol=1e-7)
    np.testing.assert_allclose(ratio[0, :, 0], 1, rtol=1e-9)
    np.testing.assert_array_equal(ratio[0, 2].real.round(12), 1)


def test_a_sigma_table_is_interpolated(model):
    ratio, field = spectral_ratio(model, sigma={1: 0.2, 11: 0.7})
    sigma = np.clip(0.2 + 0.05 * (FREQUENCIES[BAND] - 1), 0.2, 0.7)
    np.testing.assert_allclose(ratio[0, :2, BAND].T, np.exp(sigma * field.at(FREQUENCIES[BAND])[0, 0]), rtol=1e-7)


@pytest.mark.parametrize("options", [{}, {"protect_onset": False}, {"phase": "minimum", "vertical": True}])
def test_sigma_zero_returns_the_input(model, options):
    np.testing.assert_array_equal(perturbed(model, Motion(VALUES, DT, "velocity"), sigma=0, **options)[0][0], VALUES)


def test_out_of_band(model):
    above = FREQUENCIES > 23.01
    paper = np.log(spectral_ratio(model, 20)[0][:, :2, above].real)
    assert paper.std() == pytest.approx(0.5 / np.sqrt(3), rel=4 / np.sqrt(paper.size))
    assert abs(np.corrcoef(paper[..., 1:].ravel(), paper[..., :-1].ravel())[0, 1]) < 5 / np.sqrt(paper.size)
    assert np.corrcoef(paper[:, 0].ravel(), paper[:, 1].ravel())[0, 1] == pytest.approx(0.7, abs=0.02)
    np.testing.assert_allclose(spectral_ratio(model, out_of_band="none")[0][..., ~BAND], 1, atol=1e-7)
    taper = np.log(spectral_ratio(model, out_of_band="taper")[0][0, 0].real)
    assert taper[above][0] == pytest.approx(taper[BAND][-1], rel=0.01)
    assert np.abs(np.diff(taper[above])).max() < 0.01
    assert abs(taper[-1]) < 1e-7


def test_preserving_the_mean_lowers_the_median_by_12_percent(model):
    lowered = spectral_ratio(model, preserve="mean")[0] / spectral_ratio(model)[0]
    np.testing.assert_allclose(lowered[0, :2, BAND], np.exp(-0.125), rtol=1e-7)


def test_minimum_phase_has_the_same_amplitudes_and_is_causal(model):
    zero, minimum = (spectral_ratio(model, phase=phase, out_of_band="taper")[0][0, 0] for phase in ("zero", "minimum"))
    np.testing.assert_allclose(np.abs(minimum), np.abs(zero), rtol=1e-7)
    early = [np.square(np.fft.irfft(ratio)[-1000:]).sum() for ratio in (zero, minimum)]
    assert early[1] < 1e-3 * early[0]


def test_the_vertical_is_perturbed_on_request(model):
    ratio, field = spectral_ratio(model, vertical=True)
    np.testing.assert_allclose(ratio[0, 2, BAND], np.exp(0.5 * field.at(FREQUENCIES[BAND])[0, 0, 2]), rtol=1e-7)


def test_protection_leaves_the_spectral_ratio_nearly_alone(model):
    motion = Motion(VALUES, DT, "velocity")
    output, field = perturbed(model, motion, 20)
    at = np.array([1.0, 2, 5, 10])
    found = np.log(smoothed_eas(differenced(output, DT)[:, :1], DT, at) / smoothed_eas(motion.acceleration[:1], DT, at))
    assert np.sqrt(np.mean((found - 0.5 * field.at(at)[:, 0, 0]) ** 2)) < 0.05


def test_a_short_record_gets_its_whole_low_frequency_perturbation(model):
    values = np.pad(velocity(2, 500, DT), ((0, 0), (0, 2500)))
    motion, at = Motion(values, DT, "velocity"), np.array([0.2, 0.3, 0.5])
    output, field = perturbed(model, motion, 100)
    found = np.log(smoothed_eas(differenced(output, DT)[:, :1], DT, at) / smoothed_eas(motion.acceleration[:1], DT, at))
    assert np.sqrt(np.mean((found - 0.5 * field.at(at)[:, 0, 0]) ** 2)) < 0.1  # the fade alone misses by twice that


def test_an_abrupt_arrival_is_perturbed_too(model):
    values = np.zeros((3, 3000))
    values[:, 500] = 1
    output, _ = perturbed(model, Motion(np.roll(values, 1) + 0.02 * values, DT, "acceleration"), 50)
    assert np.log(output[:, 0, 501]).std() > 0.1


def check_ends(model, motion, count=10):
    before, pga = motion.acceleration[:2], np.abs(motion.acceleration[:2]).max(axis=1)
    for values in perturbed(model, motion, count)[0]:
        after = Motion(values, motion.dt_s, motion.quantity)
        for old, new in zip(motion.values, values, strict=True):
            assert not new[: (old != 0).argmax()].any()
        assert (np.abs(after.acceleration[:2] - before)[:, [0, -1]].max(axis=1) < 0.02 * pga).all()
        drift = np.abs(after.velocity - motion.velocity)[:2, -1]
        assert (drift < 0.02 * np.abs(motion.velocity[:2]).max(axis=1)).all()
        assert np.abs(after.acceleration[:2] - before).max() > 0.02 * pga.min()


@pytest.mark.parametrize("cut", [slice(None), slice(0, 500), slice(400, None)], ids=["whole", "cut off", "late start"])
@pytest.mark.parametrize("quantity", ["velocity", "acceleration"])
def test_no_precursor_spike_or_drift(model, cut, quantity):
    check_ends(model, Motion((VALUES if quantity == "velocity" else differenced(VALUES, DT))[:, cut], DT, quantity))


@pytest.mark.parametrize("folder", ["northridge_gp", "sdsu_39", "landers_recorded"])
def test_no_precursor_spike_or_drift_on_real_records(data, model, folder):
    for path in sorted((data / folder).glob("*.bbp")):
        record = read_bbp(path)
        check_ends(model, Motion(record.values, record.dt_s, record.quantity(path.name)), 3)


def test_the_causal_filter_needs_no_fade(data, model):
    for path in sorted((data / "northridge_gp").glob("*.vel.bbp")):
        record = read_bbp(path)
        motion = Motion(record.values, record.dt_s, "velocity")
        output, _ = perturbed(model, motion, 20, phase="minimum", out_of_band="taper", protect_onset=False)
        for row in range(2):
            size = np.abs(record.values[row])
            arrival = int((size > 0.01 * size.max()).argmax())
            assert np.abs(output[:, row, :arrival]).max() < 0.03 * size.max()


def test_500_realizations_on_sdsu_output(data, model):
    """The first minute of each record, at twice the time step."""
    stations = read_stations(data / "sdsu_39" / "nr_v19_06_2.stl")
    field = sample_field(model, stations.lons, stations.lats, 1, 500, names=stations.names)
    at = np.array([0.2, 0.5, 1, 2, 5, 10])
    eas, fas = np.empty((500, 39, 6)), np.empty((500, 39, 2, 50))
    for row, name in enumerate(stations.names):
        record = read_bbp(data / "sdsu_39" / f"100.{name}.bbp")
        dt_s = 2 * record.dt_s
        motion = Motion(resample_poly(record.values[:2], 1, 2, axis=1)[:, :2400], dt_s, "velocity")
        perturber = Perturber([motion], model, make_options().filter_settings)
        after = differenced(np.array([perturber(field.draw(n, row))[0] for n in range(500)]), dt_s)
        eas[:, row] = np.log(smoothed_eas(after, dt_s, at) / smoothed_eas(motion.acceleration, dt_s, at))
        bins = np.fft.rfftfreq(after.shape[-1], dt_s).searchsorted(np.geomspace(0.2, 10, 50))
        fas[:, row] = np.log(np.abs(np.fft.rfft(after)[..., bins] / np.fft.rfft(motion.acceleration)[..., bins]))

    pairs = np.triu_indices(39, 1)
    h = haversine_km(stations.lons, stations.lats)[pairs]
    which = np.digitize(h, [2, 5, 10, 20, 40, 80])
    for column, frequency in enumerate(at):
        error = np.corrcoef(eas[..., column].T)[pairs] - model.correlation(frequency, frequency, h, nugget=False)
        assert np.sqrt(np.mean(error**2)) < 0.055
        assert max(abs(error[which == number].mean()) for number in range(1, 6)) < 0.05
        assert -0.12 < error[which == 0].mean() < 0.05
        assert 0.43 < eas[..., column].std(axis=0).mean() < 0.49  # 0.44 to 0.48, with a standard error of 0.01
    across = np.mean([np.corrcoef(eas[:, row].T) for row in range(39)], axis=0)
    assert np.abs(across - model.correlation(at[:, None], at, 0)).max() < 0.03
    assert np.corrcoef(fas[:, :, 0].ravel(), fas[:, :, 1].ravel())[0, 1] == pytest.approx(0.7, abs=0.02)
    assert np.exp(np.median(fas)) == pytest.approx(1, abs=0.03)
