"""The amplitudes that the options, a between-event term and a calibration ask for."""

from dataclasses import replace

import numpy as np
import pytest

from bbp_spatialcorr import sample_field
from bbp_spatialcorr.measures import response_spectrum, smoothed_eas
from bbp_spatialcorr.options import make_options
from bbp_spatialcorr.waveforms.motion import Motion
from bbp_spatialcorr.waveforms.perturb import FilterSettings, Perturber

from .motions import DT, MADE, earthquake, filtered, peaks, real_motions, station_draws
from .test_artefacts import late_change

NOISE = Motion(np.random.default_rng(0).standard_normal((3, 2000)), DT, "acceleration")
FREQUENCIES = np.fft.rfftfreq(2000, DT)
BAND = (FREQUENCIES > 0.099) & (FREQUENCIES < 23.01)
FADE = np.sin(np.pi / 2 * np.clip(np.minimum(FREQUENCIES / 0.1, 2 - FREQUENCIES / 23), 0, 1)) ** 2
PERIODS = [0.03, 0.05, 0.1, 0.3, 1, 3]


def ln_gain(model, draw, **options):
    (motion,) = filtered(model, NOISE, [draw], protect_onset=False, **options)
    return np.log(np.abs(np.fft.rfft(motion.values) / np.fft.rfft(NOISE.values)))


def test_the_default_outside_the_band_follows_onset_protection(tmp_path):
    (config := tmp_path / "options.yaml").write_text("protect_onset: off\n")
    assert make_options().out_of_band == make_options(config, protect_onset=True).out_of_band == "taper"
    assert make_options(protect_onset=False).out_of_band == make_options(config).out_of_band == "paper"
    assert make_options(out_of_band="paper").out_of_band == "paper"
    assert make_options(config, out_of_band="taper").out_of_band == "taper"


@pytest.mark.parametrize("out_of_band", ["taper", "paper", "none"])
def test_a_correction_is_interpolated_plainly_and_spares_the_vertical(model, out_of_band):
    (draw,) = station_draws(model, 1, vertical=True)
    correction = np.random.default_rng(1).uniform(-3, 3, (2, len(model.nodes)))
    options = {"out_of_band": out_of_band, "vertical": True}
    added = ln_gain(model, draw, correction=correction, **options) - ln_gain(model, draw, **options)
    wanted = [np.interp(FREQUENCIES, model.nodes, row) for row in (*correction, 0 * model.nodes)]
    np.testing.assert_allclose(added, np.multiply(wanted, BAND if out_of_band == "none" else FADE), atol=1e-6)


@pytest.mark.parametrize("phase", ["zero", "minimum"])
@pytest.mark.parametrize("name", ["M7", "fling"])
def test_a_large_correction_comes_out_as_asked_and_leaves_no_artefact(model, name, phase):
    motion, at = MADE[name], np.array([0.2, 1, 3, 10])
    correction = np.outer([3, -3], np.interp(model.nodes, [0.5, 2], [0, 1]))
    draws = station_draws(model, 5)
    (found,) = filtered(model, motion, draws[:1], correction, phase=phase, sigma=0)
    ratio = smoothed_eas(found.values[:2, None], DT, at) / smoothed_eas(motion.values[:2, None], DT, at)
    np.testing.assert_allclose(np.log(ratio), np.outer([3, -3], [0, 1 / 3, 1, 1]), atol=0.05)
    assert not found.values[:, : (motion.values != 0).any(axis=0).argmax()].any()
    assert late_change(model, motion, draws, correction=correction, phase=phase) < 0.02


def test_a_correction_reaches_each_component_and_a_single_one(model):
    (draw,), motion = station_draws(model, 1), MADE["M4"]
    correction = np.outer([0.5, -1], np.ones(len(model.nodes)))
    (before,), (after,) = filtered(model, motion, [draw]), filtered(model, motion, [draw], correction)
    assert (peaks(after.values) / peaks(before.values)) == pytest.approx(np.exp([0.5, -1]), rel=0.25)
    (east,) = Perturber([replace(motion, values=motion.values[1:2])], model, FilterSettings(), 1, correction)(draw)
    np.testing.assert_allclose(east[0], after.values[1], atol=1e-9)


def test_the_between_event_term_is_shared_by_the_components(model):
    field = sample_field(model, [-118], [34], seed=3, realizations=2, vertical=True)
    draw = replace(field.draw(0, 0), between=field.values[1, 0, 0])
    np.testing.assert_array_equal(ln_gain(model, draw, vertical=True), ln_gain(model, field.draw(0, 0), vertical=True))

    tau = np.clip(0.2 + 0.02 * (FREQUENCIES - 1), 0.2, 0.4) * FADE
    term = tau * field.at(np.clip(FREQUENCIES, 0.1, 23))[1, 0, 0]
    for preserve, wanted in (("median", term), ("mean", term - tau**2 / 2)):
        options = {"vertical": True, "preserve": preserve}
        added = ln_gain(model, draw, tau={1: 0.2, 11: 0.4}, **options) - ln_gain(model, draw, **options)
        np.testing.assert_allclose(added, [wanted] * 3, atol=1e-6)


def response_shift(model, motions, count, **options):
    """The mean change in ln RotD50 at each period. Each draw is paired with its negative, which cancels most noise."""
    field = sample_field(model, 5.0 * np.arange(len(motions) + 1), np.zeros(len(motions) + 1), 1, count)
    shifts = []
    for station, motion in enumerate(motions):
        draws = [
            replace(
                field.draw(n, station), values=sign * field.values[n, station], between=sign * field.values[n, -1, 0]
            )
            for n in range(count)
            for sign in (1, -1)
        ]
        spectra = [
            response_spectrum(each.acceleration[:2], each.dt_s, PERIODS).rotd50
            for each in (motion, *filtered(model, motion, draws, **options))
        ]
        shifts.append(np.log(np.divide(spectra[1:], spectra[0])).mean(axis=0))
    return np.mean(shifts, axis=0)


def shortened(motion):
    return replace(motion, values=motion.values[:, :2000])


@pytest.mark.parametrize("scatter", ["usual", "table", "model", "tau"])
def test_preserving_the_response(model, scatter):
    options = {"table": {"sigma": {0.1: 0.3, 10: 0.7}}, "tau": {"sigma": 0.2, "tau": 0.5}}.get(scatter, {})
    if scatter == "model":
        model = replace(model, sigma=np.linspace(0.7, 0.4, len(model.nodes)))
    motions = [shortened(earthquake(6, name)) for name in "ABCD"]
    shift = response_shift(model, motions, 12, preserve="response", **options)
    assert abs(shift.mean()) < 0.03
    assert np.abs(shift).max() < 0.08
    assert response_shift(model, motions, 4, **options).mean() > 0.04


@pytest.mark.parametrize(("folder", "every", "count"), [("sdsu_39", 4, 5), ("northridge_gp", 2, 25)])
def test_preserving_the_response_of_real_records(data, model, folder, every, count):
    shift = response_shift(model, real_motions(data / folder, every), count, preserve="response")
    assert abs(shift.mean()) < 0.03
    assert np.abs(shift).max() < 0.08


def test_eas_follows_the_model_at_the_edges_of_its_band(model):
    count, at = 300, np.array([0.1, 23])
    field = sample_field(model, [-118, -118], [34, 34.027], seed=1, realizations=count)  # 3 km apart
    changes = []
    for station, name in enumerate("AB"):
        motion = earthquake(7, name)
        after = filtered(model, motion, [field.draw(number, station) for number in range(count)])
        changes.append(np.log([smoothed_eas(each.values[:2], DT, at) for each in after]))
    for column, frequency in enumerate(at):
        wanted = float(model.correlation(frequency, frequency, 3.0))
        found = np.corrcoef(changes[0][:, column], changes[1][:, column])[0, 1]
        # Three standard errors, and up to 0.05 that is lost as the stations weight their components differently.
        allowed = 3 * (1 - wanted**2) / np.sqrt(count)
        assert -allowed - 0.05 < found - wanted < allowed


def test_notes_on_a_band_that_does_not_suit_the_record(model):
    def notes(model, dt_s):
        return " ".join(Perturber([replace(NOISE, dt_s=dt_s)], model, FilterSettings()).notes)

    assert not notes(model, 0.001)
    assert "Nyquist" in notes(model, 0.1)
    assert "covers only 0.01 to 2.3 Hz" in notes(replace(model, nodes=model.nodes / 10), 0.01)
    assert "covers only 1 to 230 Hz" in notes(replace(model, nodes=model.nodes * 10), 0.001)
    assert not notes(replace(model, nodes=model.nodes / 10), 0.2)
