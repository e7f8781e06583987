"""What the stations' records tell about the buildings around them. Each is corrected, and then measured once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..calibration.amplitudes import broad_and_narrow_amplitudes, held_upward, within_usable_band
from ..calibration.learning import neighbours_of
from ..calibration.rupture import Rupture
from ..calibration.screening import pooled_levels
from ..calibration.trend import Trend, apparent_source, fit_trend
from ..catalog import Simulation
from ..catalog.ruptures import setting_if_any
from ..containers import Container
from ..ensemble import Ensemble
from ..ensemble.correlator import Realizations
from ..ensemble.traversal import Assignment, Traversal, Work
from ..errors import SpatialCorrError, warn
from ..formats.stations import Stations
from ..measures.selection import Selection
from ..models.coregionalization import CoregionalizationModel
from ..models.files import load_samplable
from ..numerics import Floats, fft_length, symmetric_root
from ..reporting import silenced
from ..waveforms.motion import Motion
from .shaking import sites_of

ESTIMATED = ("pga", "pgv", "rotd50")
# Finer than the model's frequencies, since an oscillator's band is narrower than their steps.
GRID_HZ = np.concatenate([[0], np.geomspace(0.05, 50, 64)])

_DIRECTIONS = np.array([[np.cos(angle), np.sin(angle)] for angle in np.radians(range(0, 180, 30))])
_PHYSICAL_HZ, _PHYSICAL_SHARE = (0.6, 1.0), 0.8  # below these, neighbours share about this much of what a run has


@dataclass(frozen=True, eq=False)
class Carriers:
    """The stations of one simulation, at distinct places. Columns are those of the selection."""

    stations: Stations
    seed: int
    model: CoregionalizationModel  # what is to be added
    rupture: Rupture
    site_response: bool | None  # whether that is in the records, if it is known
    trend: Trend  # at `GRID_HZ`
    ln_measures: Floats  # (station, column)
    weights: Floats  # (station, column, horizontal and frequency): each band's share of a measure
    departures: Floats  # (station, column), of the ln measures from what the trend gives
    shared: Floats  # (column,): the share of their variance that a neighbour has too
    own_root: Floats  # of the covariance between the columns of the rest


def carriers_of(ensemble: Ensemble, selection: Selection) -> Iterator[Carriers]:
    """For each simulation of a correlated ensemble."""
    correlator, options = ensemble.correlator, ensemble.options
    assert correlator is not None and ensemble.seed is not None
    # A calibration's scatter is of its target's shape, and the paper's method tells nothing of a simulation's own.
    target = correlator.corrector.target if correlator.corrector else load_samplable("wang2021")

    def work_on(container: Container) -> Work:
        return partial(_measure, selection, target.nodes, container.stations)

    traversal = Traversal(correlator, options, selection.seconds + 0.006, "Measuring the stations' seismograms")
    for simulation in ensemble.simulations:  # one by one, so that memory does not grow with their number
        seed, present = simulation.seed(ensemble.seed), ensemble.present(simulation)
        found: dict[str, tuple[Floats, Floats, Floats]] = {}
        model = correlator.model
        with silenced(len(ensemble.simulations) > 1):  # or each run's calibration would print a table
            parts = list(traversal([Assignment(simulation, present, work_on, seed)]))
        for done in parts:
            found |= {name: values for outcome in done.outcomes for name, values in outcome.items()}
            model = done.correction.model if done.correction and done.correction.model else model
        listed = ensemble.stations.named(name for name in ensemble.stations.row_of if name in present)
        stations = sites_of(listed, listed.required_names()).firsts
        ln_measures, weights, levels = map(np.array, zip(*(found[name] for name in stations.row_of), strict=True))
        rupture, site_response, trend = _trend(simulation, ensemble, stations, levels, target.nodes)
        on_trend = trend.at(rupture.distances_km(stations.lons, stations.lats), stations.vs30_m_s)
        departures = _departures(ln_measures, weights, on_trend)
        shared = _shared(departures, weights, stations, target)
        own = departures * np.sqrt(1 - shared)
        own_root = symmetric_root(own.T @ own / len(own))
        yield Carriers(
            stations, seed, model, rupture, site_response, trend, ln_measures, weights, departures, shared, own_root
        )


def _measure(
    selection: Selection, nodes: Floats, stations: Sequence[str], realizations: Realizations
) -> dict[str, tuple[Floats, Floats, Floats]]:
    corrected, found = realizations.with_settings(sigma=0.0, tau=0.0)[0], {}
    for name in stations:
        motion = corrected.motion(name)
        motion = replace(motion, values=motion.values[:2])
        values = selection.values(motion)
        amplitudes = within_usable_band(broad_and_narrow_amplitudes(motion, nodes), nodes, motion.dt_s)
        if not ((values > 0).all() and np.isfinite(amplitudes[0, :, 0]).all()):
            raise SpatialCorrError(f"{corrected.source}: a horizontal of station {name} is dead. Take it off the list")
        found[name] = np.log(values), band_weights(motion, selection), amplitudes[0].mean(axis=0)
    return found


def band_weights(motion: Motion, selection: Selection) -> Floats:
    """For each column, the share of each horizontal and band in the peaks of the oscillator's response.

    The peak in a direction is taken as the response's 8-norm, whose derivative by each band's gain costs two FFTs.
    Shares of the power would double the error, since a short pulse counts for more in a peak than in the energy.
    """
    length = fft_length(max(motion.values.shape[1], round(80 / motion.dt_s)))
    spectra, hz = np.fft.rfft(motion.shaking, length), np.fft.rfftfreq(length, motion.dt_s)
    spectra[:, 0], hz[0] = 0, hz[1]
    position = np.interp(np.log(hz), np.log(GRID_HZ[1:]), np.arange(1, len(GRID_HZ)))
    lower = np.minimum(position.astype(int), len(GRID_HZ) - 2)
    weights = []
    for _, measure, period_s in selection.columns:
        ratio = hz * (period_s or 0)
        response = spectra / (1j * hz if measure == "pgv" else 1 - ratio**2 + 2j * selection.damping * ratio)
        rotated = _DIRECTIONS @ np.fft.irfft(response)
        scaled = rotated / np.maximum(np.abs(rotated).max(axis=1, keepdims=True), 1e-300)
        slopes = scaled * np.square(scaled * scaled * scaled)
        slopes /= np.maximum(np.sum(slopes * rotated, axis=1, keepdims=True), 1e-300)
        bands = [
            np.bincount(lower, row * (lower + 1 - position), len(GRID_HZ))
            + np.bincount(lower + 1, row * (position - lower), len(GRID_HZ))
            for row in np.real(np.fft.rfft(_DIRECTIONS.T @ slopes).conj() * response)
        ]
        shares = np.ravel(bands).clip(0)
        weights.append(shares / shares.sum())
    return np.array(weights)


def _trend(
    simulation: Simulation, ensemble: Ensemble, stations: Stations, levels: Floats, nodes: Floats
) -> tuple[Rupture, bool | None, Trend]:
    setting = setting_if_any(simulation.runs, ensemble.options, simulation.setting)
    if setting:
        rupture, site_response = setting.rupture, setting.site_response
    else:
        rupture, _ = apparent_source(pooled_levels(levels, nodes), stations.lons, stations.lats)
        site_response = ensemble.options.site_response
        warn("no source file says where the rupture is, so that is guessed from the amplitudes. Give --source")
    trend = fit_trend(
        levels, nodes, rupture.distances_km(stations.lons, stations.lats), stations.vs30_m_s, site_response
    )
    on_grid = np.array([np.interp(GRID_HZ, nodes, row) for row in held_upward(trend.coefficients)])
    return rupture, site_response, replace(trend, coefficients=on_grid)


def _departures(ln_measures: Floats, weights: Floats, on_trend: Floats) -> Floats:
    """The stations' usual spectrum, moved by the trend to each of them, is what they are compared with."""
    usual = weights.mean(axis=0).reshape(weights.shape[1], 2, -1).sum(axis=1)
    departures = ln_measures - np.log(np.exp(2 * (on_trend - on_trend.mean(axis=0))) @ usual.T) / 2
    return np.asarray(departures - departures.mean(axis=0))


def _shared(departures: Floats, weights: Floats, stations: Stations, target: CoregionalizationModel) -> Floats:
    """At long periods the departures are physics. At short ones they are noise, unless near pairs show otherwise."""
    physical = weights.mean(axis=0) @ np.tile(np.interp(GRID_HZ, _PHYSICAL_HZ, [_PHYSICAL_SHARE, 0]), 2)
    shown, _ = neighbours_of(stations.lons, stations.lats, target).shared(departures[None], np.eye(len(physical)))
    return np.asarray(np.maximum(physical, shown))
