"""The gain in time that changes a record's durations."""

import numpy as np
import pytest

from bbp_spatialcorr import measures
from bbp_spatialcorr.validation.synthetic import PointSource, stochastic_motion
from bbp_spatialcorr.waveforms.duration import Components, DurationFilter
from bbp_spatialcorr.waveforms.motion import Motion

MADE = stochastic_motion(PointSource(-118, 34, 8, 6.2), 3, "a", -118.2, 34.1)
DT, RECORD = MADE.dt_s, MADE.acceleration


def ln_durations(acceleration):
    ends = [measures.significant_duration(acceleration[:2], DT, end=end).mean() for end in (0.75, 0.95)]
    return np.log(ends)


def stretched(acceleration, change):
    stretch = DurationFilter([Components(Motion(acceleration, DT, "acceleration"))])
    (added,) = stretch([0 * acceleration], np.array([change, 0.9 * change]))
    return acceleration + added, stretch.has_missed


def band_levels(acceleration):
    hz, powers = np.fft.rfftfreq(acceleration.shape[1], DT), np.abs(np.fft.rfft(acceleration)) ** 2
    return np.log([powers[:, (hz >= low) & (hz < 2 * low)].mean(axis=1) for low in (0.5, 1, 2, 4, 8)]) / 2


@pytest.mark.parametrize("change", [-0.6, -0.2, 0.3, 0.7])
def test_durations_change_as_asked_and_nothing_else_does(change):
    after, has_missed = stretched(RECORD, change)
    assert ln_durations(after) - ln_durations(RECORD) == pytest.approx([change, 0.9 * change], abs=0.1)
    assert not has_missed and np.abs(band_levels(after) - band_levels(RECORD)).max() < 0.1
    for old, new in zip(RECORD, after, strict=True):
        onset = np.argmax(np.abs(old) >= 0.01 * np.abs(old).max())
        np.testing.assert_array_equal(new[:onset], old[:onset])
        velocity = (new - old).cumsum() * DT
        assert abs(velocity[-1]) < 1e-9 and abs(velocity.sum() * DT) < 1e-7
        lags = np.correlate(new, old, "full")
        assert lags.argmax() == len(old) - 1, "no sample has moved"
    assert np.sign(np.abs(after[:2]).max() - np.abs(RECORD[:2]).max()) == -np.sign(change)


def test_the_vertical_follows_and_components_apart_get_the_same_gain():
    after, _ = stretched(RECORD, 0.6)
    before_s, after_s = (measures.significant_duration(each[2], DT, end=0.75) for each in (RECORD, after))
    assert np.log(after_s / before_s) == pytest.approx(0.6, abs=0.2)
    late = 40  # samples by which the east component starts later
    parts = [
        Components(Motion(RECORD[at : at + 1, late * (at == 1) :], DT, "acceleration"), at, late * DT * (at == 1))
        for at in range(3)
    ]
    changes = DurationFilter(parts)([RECORD[:0, late * (at == 1) :] for at in range(3)], np.array([0.6, 0.54]))
    for at, change in enumerate(changes):
        wanted = (after - RECORD)[at, late * (at == 1) :]
        assert np.abs(change[0] - wanted).max() < 0.03 * np.abs(RECORD[at]).max()


def test_zeros_stay_zeros_and_noise_is_not_raised():
    samples = RECORD.shape[1]
    padded = np.pad(RECORD, ((0, 0), (0, 2 * samples)))
    assert not stretched(padded, 0.7)[0][:, samples + round(15 / DT) :].any()
    noisy = padded + np.random.default_rng(0).normal(0, 0.004 * np.abs(RECORD).max(), padded.shape)
    after, _ = stretched(noisy, 0.7)
    assert after[:, samples:].std() < 1.3 * noisy[:, samples:].std()
    assert (ln_durations(after) - ln_durations(noisy))[0] == pytest.approx(0.7, abs=0.15)


def test_a_record_that_is_cut_off_gets_no_burst_at_its_end_and_says_what_it_cannot_do():
    energy = (RECORD[:2] ** 2).sum(axis=0).cumsum()
    cut = RECORD[:, : energy.searchsorted(0.9 * energy[-1])]
    second = round(0.5 / DT)
    shorter, has_missed = stretched(cut, -0.5)
    assert not has_missed and shorter[:, -second:].std() < 0.8 * cut[:, -second:].std()
    longer, has_missed = stretched(cut, 0.9)
    assert has_missed and np.abs(longer).max() < 1.2 * np.abs(cut).max()


@pytest.mark.parametrize("record", [np.zeros((2, 64)), np.eye(2, 64, 30), np.ones((2, 16)), RECORD[:2, 900:920]])
def test_odd_records_stay_finite(record):
    assert np.isfinite(stretched(record, 0.5)[0]).all()
