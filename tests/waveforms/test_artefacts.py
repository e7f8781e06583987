"""What the filter must not add to a record, in acceleration, velocity or displacement."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bbp_spatialcorr.measures import smoothed_eas
from bbp_spatialcorr.measures.intensity import energy_times
from bbp_spatialcorr.waveforms.motion import QUANTITIES, Motion

from .motions import DT, MADE, earthquake, filtered, peaks, real_motions, station_draws, with_zeros

PHASES = pytest.mark.parametrize("phase", ["zero", "minimum"])


@pytest.fixture(scope="module")
def draws(model):
    return station_draws(model, 9)


def late_change(model, motion, draws, **options):
    """The largest change in displacement from 15 s after the shaking on, over PGD: the median over draws."""
    longer = with_zeros(motion, 30)
    late = round((energy_times(motion.velocity[:2], motion.dt_s, (0.99,)).max() + 15) / motion.dt_s)
    changes = [each.displacement - longer.displacement for each in filtered(model, longer, draws, **options)]
    return np.median([peaks(change[:, late:]) / peaks(motion.displacement) for change in changes], axis=0).max()


def change_from_zeros(model, motion, draws, **options):
    plain, longer = (filtered(model, each, draws, **options) for each in (motion, with_zeros(motion, 50)))
    samples = motion.values.shape[1]
    moved = [peaks(b.displacement[:, :samples] - a.displacement) for a, b in zip(plain, longer, strict=True)]
    return np.max(np.median(moved, axis=0) / peaks(motion.displacement))


@PHASES
@pytest.mark.parametrize("name", MADE)
def test_displacement_comes_to_rest_whatever_the_padding(model, draws, name, phase):
    assert late_change(model, MADE[name], draws, phase=phase) < 0.02
    assert change_from_zeros(model, MADE[name], draws, phase=phase) < 0.01


def test_the_paper_s_draws_outside_the_band_ring_when_asked_for(model, draws):
    assert late_change(model, MADE["M7"], draws, out_of_band="paper") > 0.02


def test_a_record_cut_off_in_motion_does_not_depend_on_its_padding(model, draws):
    for quantity in ("acceleration", "velocity"):
        cut = Motion(getattr(MADE["M7"], quantity)[:, :2200], DT, quantity)
        assert change_from_zeros(model, cut, draws) < 0.03


@pytest.mark.parametrize("folder", ["sdsu_39", "northridge_gp", "landers_recorded", "northridge_recorded"])
def test_displacement_on_real_records(data, model, draws, folder):
    motions = real_motions(data / folder, every=1 if folder == "northridge_gp" else 5)
    assert np.median([late_change(model, motion, draws[:5]) for motion in motions]) < 0.02
    assert max(change_from_zeros(model, motion, draws[:5]) for motion in motions) < 0.03


@pytest.mark.parametrize("name", MADE)
def test_the_fade_adds_no_peak_and_takes_no_amplitude(model, draws, name):
    """The filter with no protection, on a long record, is the reference."""
    motion, at = MADE[name], [0.15, 0.3, 1, 3, 10]
    long = Motion(np.pad(motion.velocity, ((0, 0), (4000, 4000))), DT, "velocity")
    free = filtered(model, long, draws, protect_onset=False, out_of_band="taper")
    found = filtered(model, motion, draws)
    for quantity in QUANTITIES:
        ratios = [peaks(getattr(a, quantity)) / peaks(getattr(b, quantity)) for a, b in zip(found, free, strict=True)]
        assert np.abs(np.log(np.median(ratios))) < 0.1
        assert np.max(ratios) < 1.4
    spectra = [smoothed_eas([each.acceleration[:2] for each in motions], DT, at) for motions in (found, free)]
    assert np.sqrt(np.mean(np.log(spectra[0] / spectra[1]) ** 2)) < 0.06


@PHASES
@pytest.mark.parametrize("noise", [0, 0.005])
def test_an_offset_in_acceleration_passes_through(model, draws, phase, noise):
    values = MADE["M4"].values
    pga = np.abs(values).max()
    values = values + noise * pga * np.random.default_rng(1).standard_normal(values.shape)
    offsets = pga * np.array([[700], [-0.3], [2]])
    (plain,), (raised,) = (
        filtered(model, Motion(values + offset, DT, "acceleration"), draws[:1], phase=phase) for offset in (0, offsets)
    )
    assert np.abs(raised.values - offsets - plain.values).max() < 1e-4 * pga
    assert np.abs(plain.values - values).max() > 0.05 * pga


def test_the_causal_filter_is_linear(model, draws):
    """For two events in one record, one of them in noise."""
    first = MADE["M7"].values
    second = np.roll(earthquake(6, "B").values, 3000, axis=1) + np.random.default_rng(1).standard_normal(first.shape)
    one, other, both = (
        filtered(model, Motion(values, DT, "acceleration"), draws[:1], phase="minimum")[0].values
        for values in (first, second, first + second)
    )
    assert np.abs(one + other - both).max() < 1e-5 * np.abs(both).max()


def test_the_causal_filter_is_causal(model, draws):
    """What happens from 12 s on changes nothing before that."""
    whole = MADE["M7"]
    cut = replace(whole, values=whole.values * (np.arange(6000) < 1200))
    one, other = (filtered(model, motion, draws[:1], phase="minimum")[0] for motion in (whole, cut))
    assert (peaks((one.values - other.values)[:, :1200]) < 1e-5 * peaks(whole.values)).all()
    assert (peaks((one.displacement - other.displacement)[:, :1200]) < 1e-3 * peaks(whole.displacement)).all()
    assert not one.values[:, : (whole.values != 0).any(axis=0).argmax()].any()


def test_a_late_fling_does_not_wrap_round_into_the_start(model, draws):
    values = np.roll(MADE["fling"].values, 5000, axis=1)[:, 1000:]
    values[:, :4400] = 1e-9 * np.random.default_rng(0).standard_normal(4400)  # not silence, which is left untouched
    values[:, -1] -= values.sum(axis=1)
    motion = Motion(values, DT, "acceleration")
    early = [peaks(each.displacement[:, :4400]) for each in filtered(model, motion, draws, phase="minimum")]
    assert (np.array(early) < 0.002 * peaks(motion.displacement)).all()


def test_the_causal_filter_is_a_convolution_with_the_amplitudes_asked_for(model, draws):
    doublet = np.zeros((3, 12000))
    doublet[:, 100:102] = 1, -1
    (found,) = filtered(model, Motion(doublet, DT, "acceleration"), draws[:1], phase="minimum")
    (wanted,) = filtered(
        model, Motion(doublet, DT, "acceleration"), draws[:1], protect_onset=False, out_of_band="taper"
    )
    amplitudes = [np.abs(np.fft.rfft(motion.values))[:, 6:] for motion in (found, wanted)]
    np.testing.assert_allclose(*amplitudes, rtol=0.03)


@settings(max_examples=60)
@given(
    st.integers(16, 400),
    st.sampled_from([1e-4, 0.01, 0.5, 20]),
    st.sampled_from(QUANTITIES),
    st.sampled_from(["zero", "minimum"]),
    st.lists(st.floats(0, 1), min_size=2, max_size=2),
)
def test_any_record_comes_out_finite_and_its_silence_silent(model, draws, samples, dt_s, quantity, phase, shares):
    start, stop = sorted(round(share * samples) for share in shares)
    values = np.zeros((3, samples))
    values[1:, start:stop] = np.random.default_rng(samples).standard_normal(stop - start)
    (found,) = filtered(model, Motion(values, dt_s, quantity), draws[:1], phase=phase)
    assert np.isfinite(found.values).all()
    assert not found.values[0].any()
    assert start < 8 or not found.values[:, :start].any()
