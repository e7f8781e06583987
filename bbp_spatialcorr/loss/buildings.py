"""Shaking at buildings: the field is drawn at each, and its measures are estimated without filtering a waveform.

docs/loss.md has the method.
"""

from __future__ import annotations

import uuid
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..ensemble import Ensemble
from ..errors import SpatialCorrError, counted, error_at, some, warn
from ..execution.parallel import mapped
from ..fields import draws
from ..fields.sampler import Sampler
from ..formats.buildings import read_buildings
from ..formats.stations import Stations
from ..geometry import to_points_km
from ..measures.selection import Selection
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, Integers
from ..options import Options
from ..reporting import progress
from ..waveforms.gain import Gain, refuse_overflow
from .carriers import ESTIMATED, GRID_HZ, Carriers, carriers_of
from .shaking import Sites, sites_of

_VALUES_PER_TASK = 150_000  # sites times events
_SECONDS_EACH, _BYTES_PER_SITE = 15e-6, 8000  # of a site in one event; and of a worker's factor and draws
_BLENDED = 4  # stations, whose departures are blended so that the median has no step between them
_OWN_REACH_KM = 0.1  # within which a building has its station's very noise
# A measure changes as the weighted mean of its bands' gains, each raised to this power. It would be 2 for the energy,
# and 1 for a single pulse.
_POWER = 1.6


def building_sites(given: object) -> Sites:
    listed = read_buildings(given)
    sites = sites_of(listed, listed.names or [str(row) for row in range(1, len(listed) + 1)])
    names = sites.firsts.names
    # Names key the draws, so that a list of stations gets the stations' own. Repeated ones cannot.
    return (
        sites if names and len(set(names)) == len(names) else replace(sites, firsts=replace(sites.firsts, names=None))
    )


def check_estimable(selection: Selection) -> None:
    if others := sorted(selection.measures.difference(ESTIMATED)):
        cause = f"at buildings only PGA, PGV and SA can be estimated, and not {' or '.join(others)}"
        raise SpatialCorrError(f"{cause}. Leave that out, or export at the stations, without --sites")


def check_reach(sites: Sites, ensemble: Ensemble, max_distance_km: float) -> None:
    """Refuse the buildings that no station can stand for."""
    for present in {ensemble.present(simulation) for simulation in ensemble.simulations}:
        apart_km = nearest_stations(sites.firsts, ensemble.stations.named(present), 1)[0][:, 0]
        if far := [name for site in np.flatnonzero(apart_km > max_distance_km).tolist() for name in sites.names[site]]:
            raise error_at(
                sites.firsts.source,
                None,
                f"{counted(len(far), 'building')} of {sum(map(len, sites.names)):,} would be more than "
                f"{max_distance_km:g} km from every station of {ensemble.folder or 'the runs'}, by up to "
                f"{apart_km.max():.1f} km: {some(far)}. Simulate stations near them, take them off the list, or allow "
                "more with --max-distance",
            )


def nearest_stations(sites: Stations, stations: Stations, count: int) -> tuple[Floats, Integers]:
    """The distances in km and the rows, nearest first: (site, count). Beyond the last station they are infinite."""
    from scipy.spatial import cKDTree

    tree = cKDTree(to_points_km(stations.lons, stations.lats))
    apart_km, rows = tree.query(to_points_km(sites.lons, sites.lats), list(range(1, count + 1)))
    return apart_km, np.minimum(rows, len(stations) - 1)


def estimated_fields(
    parts: Sequence[tuple[Ensemble, Sequence[int]]], sites: Sites, selection: Selection, options: Options
) -> Generator[Floats, None, None]:
    """(site, column) for each event. A part is a correlated ensemble, and the number of events of each simulation."""
    job, size = uuid.uuid4().hex, max(_VALUES_PER_TASK // len(sites.firsts), 1)

    def tasks() -> Iterator[_Task]:
        for ensemble, counts in parts:
            correlator = ensemble.correlator
            assert correlator is not None
            between = correlator.corrector.target if correlator.corrector else correlator.model
            # The workers are busy with the fields, so the few records are read here.
            serial = replace(ensemble, given={**ensemble.given, "workers": 1, "scheduler": None})
            for carriers, count in zip(carriers_of(serial, selection), counts, strict=True):
                _warn_of_unused_vs30(sites.firsts, carriers)
                for start in range(0, count, size):
                    numbers = ensemble.realizations[start : min(start + size, count)]
                    yield _Task(job, sites.firsts, between, carriers, numbers, ensemble.options)

    total = sum(sum(counts) for _, counts in parts)
    seconds, task_bytes = total * len(sites.firsts) * _SECONDS_EACH, len(sites.firsts) * _BYTES_PER_SITE + 200e6
    try:
        with mapped(_estimate, tasks(), options, seconds, task_bytes) as blocks:
            for block in progress(blocks, total, "Estimating each event at the buildings", len):
                yield from block
    finally:
        _samplers.pop(job, None)


def _warn_of_unused_vs30(sites: Stations, carriers: Carriers) -> None:
    """The slope on Vs30 is learned from the stations, and no site model stands in for it."""
    if sites.vs30_m_s is not None and (carriers.site_response is False or carriers.stations.vs30_m_s is None):
        why = "the runs hold no site response" if carriers.site_response is False else "the stations have no Vs30"
        warn(f"{sites.source}: the buildings' Vs30 is not used, since {why}")


@dataclass(frozen=True, eq=False)
class _Task:
    job: str
    sites: Stations
    between: CoregionalizationModel
    carriers: Carriers
    realizations: Sequence[int]
    options: Options


_samplers: dict[str, Sampler] = {}  # of the present job. Each worker makes its own, which is too large to send


def _estimate(task: _Task) -> Floats:
    """(event, site, column)"""
    sites, carriers = task.sites, task.carriers
    if (sampler := _samplers.get(task.job)) is None:
        _samplers.clear()
        settings = task.options.field_settings
        sampler = _samplers[task.job] = Sampler(task.between, sites.lons, sites.lats, sites.names, settings)
    field = sampler.with_model(carriers.model.by_frequency()).sample(carriers.seed, task.realizations)
    assert field.between is not None
    terms = Gain(field.model, task.options.filter_settings, GRID_HZ).linear_terms()
    from_field, from_between, lowering = (_POWER * each for each in terms)
    common = (field.between @ from_between + lowering)[:, None, None]

    nearest, level, own_share = _placed(sites, carriers)
    moves = _trend_moves(sites, carriers, nearest)
    events, columns = len(field.values), carriers.ln_measures.shape[1]
    own = draws.normals(draws.subkeys(field.keys.ravel(), "own departure"), columns).reshape(events, -1, columns)
    values = level + own_share * (own @ carriers.own_root)
    for station, rows in _by_station(nearest):
        gains = field.values[:, rows, :2] @ from_field + common
        gains += _POWER * moves[rows, None]
        powers = np.exp(gains, out=gains).reshape(events, len(rows), -1)
        values[:, rows] += np.log(powers @ carriers.weights[station].T) / _POWER
    refuse_overflow(values)
    return np.asarray(np.exp(values), np.float32)  # which hides the last-bit differences between BLAS builds


def _placed(sites: Stations, carriers: Carriers) -> tuple[Integers, Floats, Floats]:
    """Each site's carrier; its ln measures, with the carrier's departure replaced; and the sd of its own departure."""
    apart_km, rows = nearest_stations(sites, carriers.stations, _BLENDED + 1)
    # Shepard's weights, which fall to zero where a station ceases to be among the nearest.
    blend = (1 / np.maximum(apart_km[:, :-1], 1e-6) - 1 / apart_km[:, -1:]) ** 2 + 1e-12 * np.isfinite(apart_km[:, :-1])
    blended = np.einsum("sb,sbc->sc", blend / blend.sum(axis=1, keepdims=True), carriers.departures[rows[:, :-1]])
    nearest, closeness = rows[:, 0], np.exp(-apart_km[:, :1] / _OWN_REACH_KM)
    departures = carriers.departures[nearest]
    kept = carriers.shared * blended + (1 - carriers.shared) * closeness * departures
    return nearest, carriers.ln_measures[nearest] - departures + kept, np.sqrt(1 - closeness**2)


def _trend_moves(sites: Stations, carriers: Carriers, nearest: Integers) -> Floats:
    """The trend at each site less that at its carrier. A site with no Vs30 of its own has the carrier's."""
    stations, vs30_m_s = carriers.stations, None
    if stations.vs30_m_s is not None:
        vs30_m_s = stations.vs30_m_s[nearest]
        if sites.vs30_m_s is not None:
            vs30_m_s = np.where(np.isnan(sites.vs30_m_s), vs30_m_s, sites.vs30_m_s)
    here = carriers.trend.at(carriers.rupture.distances_km(sites.lons, sites.lats), vs30_m_s)
    there = carriers.trend.at(carriers.rupture.distances_km(stations.lons, stations.lats), stations.vs30_m_s)
    return np.asarray(here - there[nearest])


def _by_station(nearest: Integers) -> Iterable[tuple[int, Integers]]:
    order = np.argsort(nearest, kind="stable")
    stations, starts = np.unique(nearest[order], return_index=True)
    return zip(stations.tolist(), np.split(order, starts[1:]), strict=True)
