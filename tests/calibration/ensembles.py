"""Ensembles of known structure, and their semivariograms, made without the package's own sampler."""

import itertools

import numpy as np

from bbp_spatialcorr.formats.bbp import Seismogram, format_bbp

from ..helpers import haversine_km, scattered, write_stations

PLACES = scattered(30, 0.4)
APART_KM = haversine_km(*np.transpose(list(PLACES.values())))
EDGES_KM = (5, 10, 20, 40)
DT, SAMPLES = 0.02, 500


def correlated(rng, sources, range_km):
    """(source, station) with unit variance."""
    return rng.standard_normal((sources, len(PLACES))) @ np.linalg.cholesky(np.exp(-3 * APART_KM / range_km)).T


def semivariogram(values, apart_km=APART_KM, edges=EDGES_KM):
    """Of (sample, station, ...) about each station's mean, in each bin."""
    values = (values - values.mean(axis=0)) * np.sqrt(len(values) / (len(values) - 1))
    return np.array([np.mean((values[:, i] - values[:, j]) ** 2, axis=(0, 1)) / 2 for i, j in pairs(apart_km, edges)])


def pairs(apart_km=APART_KM, edges=EDGES_KM):
    return [np.nonzero(np.triu((apart_km >= low) & (apart_km < high))) for low, high in itertools.pairwise(edges)]


def write_ensemble(folder, sources, seed=0, nugget=0.9, tau=0.3, physics=0.4, places=PLACES):
    """Like SDSU: one pulse, scaled by a correlated factor below 0.6 Hz, and by each component's own above 0.9 Hz."""
    rng, frequencies = np.random.default_rng(seed), np.fft.rfftfreq(SAMPLES, DT)
    time = np.arange(SAMPLES) * DT
    pulse = np.fft.rfft(np.maximum(time - 4, 0) * np.exp(-8 * np.abs(time - 4)))
    high = np.clip((frequencies - 0.6) / 0.3, 0, 1)
    low_factors, event_terms = physics * correlated(rng, sources, 100), tau * rng.standard_normal(sources)
    for source in range(sources):
        (run := folder / str(1000 * (seed + 1) + source)).mkdir(parents=True)
        for row, name in enumerate(places):
            scatter = low_factors[source, row] * (1 - high) + nugget * rng.standard_normal((2, 1)) * high
            values = np.fft.irfft(pulse * np.exp(row / 15 + event_terms[source] + scatter), SAMPLES)
            record = Seismogram(time, 100 * np.vstack([values, values[:1]]), ("# time N-S(cm/s) E-W(cm/s) U-D(cm/s)",))
            (run / f"{run.name}.{name}.vel.bbp").write_bytes(format_bbp(record))
    return write_stations(folder.parent / "stations.stl", places), folder
