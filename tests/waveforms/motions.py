"""Test motions, and what the filter makes of them."""

from dataclasses import replace

import numpy as np

from bbp_spatialcorr import read_bbp, sample_field
from bbp_spatialcorr.options import make_options
from bbp_spatialcorr.validation.synthetic import PointSource, stochastic_motion
from bbp_spatialcorr.waveforms.motion import Motion
from bbp_spatialcorr.waveforms.perturb import Perturber

DT = 0.01


def earthquake(magnitude, name="A"):
    """Acceleration 9 km from a point source, 60 s long. It opens in silence, and ends in the faintest noise."""
    shaking = stochastic_motion(PointSource(-118, 34, 8, magnitude), 1, name, -117.9, 34).acceleration[:, :6000]
    shaking = np.pad(shaking, ((0, 0), (0, 6000 - shaking.shape[1])))
    shaking[:, 1000:] += 1e-12 * np.random.default_rng(0).standard_normal(5000)
    return Motion(shaking, DT, "acceleration")


def fling(duration_s=1.5):
    """A magnitude 6 record on top of a step of 1 m."""
    since = np.arange(6000) * DT - 4
    pulse = np.sin(2 * np.pi * since / duration_s) * (since > 0) * (since < duration_s) * 200 * np.pi / duration_s**2
    return Motion(earthquake(6).values + np.outer([1, -0.5, 0], pulse), DT, "acceleration")


MADE = {"M4": earthquake(4), "M7": earthquake(7), "fling": fling()}


def real_motions(folder, every=1):
    records = {path.name: read_bbp(path) for path in sorted(folder.glob("*.bbp"))[::every]}
    return [Motion(record.values, record.dt_s, record.quantity(name)) for name, record in records.items()]


def with_zeros(motion, seconds):
    return replace(motion, values=np.pad(motion.values, ((0, 0), (0, round(seconds / motion.dt_s)))))


def station_draws(model, count, **options):
    field = sample_field(model, [-118], [34], seed=3, realizations=count, **options)
    return [field.draw(number, 0) for number in range(count)]


def filtered(model, motion, draws, correction=None, **options):
    """A motion for each draw."""
    perturber = Perturber([motion], model, make_options(**options).filter_settings, 0, correction)
    return [replace(motion, values=perturber(draw)[0]) for draw in draws]


def peaks(values):
    """Of each horizontal."""
    return np.abs(values[:2]).max(axis=1)
