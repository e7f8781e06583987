"""Finding a wrong input before a calibration can disguise it: a dead record, other units, or another source.

A source is judged against the point that best fits either of these, with a slope that waves can have:

    ln amplitude = a + b ln R        arrival time = t0 + R / speed

That point is the apparent source, as in a grid-search location.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .. import constants
from ..errors import SpatialCorrError
from ..formats.stations import Stations
from ..geometry import distances, from_local_m, to_local_m, to_points_km
from ..models import joyner_boore1981
from ..numerics import Floats, mean_of_numbers
from .medians import fit_trend
from .rupture import Rupture, Segment, middle_and_reach
from .survey import Survey, held_upward

_NEIGHBOURS = 4
Misfit = Callable[[Floats, Floats], Floats]  # of the stations' values, for (..., station) distances in km

_SEARCHED_STATIONS = 500


def check_alive(broad: Floats, source: object) -> None:
    """Refuse a dead horizontal. A calibration would raise its noise, and a loss tool would take it for no shaking."""
    broad = held_upward(broad)
    for row, name in enumerate(("first (north)", "second (east)")):
        if not np.isfinite(broad[row]).all() or (broad[row] - broad[1 - row]).max() < np.log(constants.DEAD_COMPONENT):
            raise SpatialCorrError(
                f"{source}: the {name} horizontal component is dead or missing, and both are needed. "
                "Simulate it again, or take the station out of the list"
            )


def check_levels(residuals: Floats, sources: Sequence[object]) -> None:
    """Refuse a record that is dead in both horizontals. `residuals` are one simulation's, about the stations' usual."""
    highest = residuals.max(axis=(1, 2))
    below_others = (residuals - np.median(residuals, axis=(0, 1))).max(axis=(1, 2))
    is_dead = (below_others < np.log(constants.DEAD_RECORD)) | (highest < 2 * np.log(constants.DEAD_COMPONENT))
    if is_dead.any():
        row = int(is_dead.argmax())
        raise SpatialCorrError(
            f"{sources[row]}: the record is dead: at every frequency it is under a hundredth of what is usual at this "
            "station. Simulate it again, mend its units, or take the station out of the list"
        )


def screened(survey: Survey, residuals: Floats, simulation: str) -> Floats:
    """Refuse a dead record, and give the `odd_offsets`. `residuals` are (station, horizontal, frequency)."""
    stations = survey.stations
    check_levels(held_upward(residuals), [f"station {name} in {simulation}" for name in stations.required_names()])
    return odd_offsets(residuals.mean(axis=1), survey.frequencies_hz, stations.lons, stations.lats)


def about_own_trend(survey: Survey, distances_km: Floats) -> Floats:
    """The residuals by which a run is screened if nothing else is known of it."""
    trend = fit_trend(survey.levels, survey.frequencies_hz, distances_km, None, False).at(distances_km)
    return np.asarray(survey.broad[:, :2] - trend[:, None])


def low_and_high(levels: Floats, frequencies_hz: Floats) -> tuple[Floats, Floats]:
    """The means of (station, frequency) values over the low frequencies, and over the others."""
    is_low = frequencies_hz <= constants.DETERMINISTIC_UP_TO * constants.MERGING_HZ  # in any simulation
    count = int(np.clip(is_low.sum(), 1, len(frequencies_hz) - 1))
    levels = held_upward(levels)
    return levels[:, :count].mean(axis=1), levels[:, count:].mean(axis=1)


def odd_offsets(residuals: Floats, frequencies_hz: Floats, lons: Floats, lats: Floats) -> Floats:
    """For each station, ln of the factor by which its record seems to be wrong, or else 0.

    `residuals` is (station, frequency): ln amplitude less what is expected there, but for any event term.
    """
    offsets = np.zeros(len(residuals))
    if len(residuals) <= _NEIGHBOURS:
        return offsets
    low, high = (values - np.median(values) for values in low_and_high(residuals, frequencies_hz))
    points = to_points_km(lons, lats)
    is_odd = (np.abs(low) > constants.ODD_FROM_ALL) & (high * np.sign(low) > constants.ODD_AT_HIGH_FREQUENCIES)
    for row in np.flatnonzero(is_odd):
        apart_km = distances(points[row, None], points)[0]
        apart_km[row] = np.inf
        offset = low[row] - np.median(low[np.argsort(apart_km, kind="stable")[:_NEIGHBOURS]])
        offsets[row] = offset if offset * np.sign(low[row]) > constants.ODD_FROM_NEIGHBOURS else 0
    return offsets


def odd_record_note(offset: float) -> str:
    factor = float(f"{np.exp(offset):.2g}")
    return (
        f"its low frequencies are {factor:g} times what its neighbours lead one to expect. If it is in other "
        "units, or the list has it in the wrong place, mend that and run again"
    )


def odd_record_notes(simulation: str, names: Sequence[str], offsets: Floats) -> list[str]:
    rows = np.flatnonzero(offsets).tolist()
    return [f"the record of station {names[row]} in {simulation}: {odd_record_note(offsets[row])}" for row in rows]


def implausible_factor(survey: Survey, rupture: Rupture) -> float | None:
    """How many times the usual PGA these records have, if no earthquake of this size would explain it."""
    is_broadband = np.isfinite(survey.levels[:, survey.frequencies_hz >= constants.JUDGED_FROM_HZ]).any()
    if not (is_broadband and rupture.magnitude >= joyner_boore1981.SMALLEST_MAGNITUDE):
        return None
    distances_km = rupture.distances_km(survey.stations.lons, survey.stations.lats)
    factor = float(np.median(survey.pga_g / joyner_boore1981.pga_g(rupture.magnitude, distances_km)))
    return factor if max(factor, 1 / factor) > constants.RUN_OFF else None


def pooled_levels(levels: Floats, frequencies_hz: Floats) -> Floats:
    """One number for each station."""
    low, high = low_and_high(levels - mean_of_numbers(levels, 0), frequencies_hz)
    of_low, of_high = constants.SOURCE_BAND_WEIGHTS
    return of_low * low + of_high * high


def _misfit_of_line(values: Floats, x: Floats, slopes: tuple[float, float]) -> Floats:
    x, y = x - x.mean(axis=-1, keepdims=True), values - values.mean()
    slope = np.clip((x @ y) / np.maximum(np.sum(x**2, axis=-1), 1e-12), *slopes)
    return np.asarray(np.mean((y - slope[..., None] * x) ** 2, axis=-1))


def _amplitude_misfit(levels: Floats, distances_km: Floats) -> Floats:
    return _misfit_of_line(levels, np.log(distances_km), constants.SOURCE_SLOPES)


def _arrival_misfit(times_s: Floats, distances_km: Floats) -> Floats:
    slowest, fastest = constants.ARRIVAL_SPEEDS_KM_S
    return _misfit_of_line(times_s, distances_km, (1 / fastest, 1 / slowest))


def _grid(centre: Floats, reach_km: float) -> Floats:
    steps = np.linspace(-reach_km, reach_km, 21)
    return np.asarray(centre + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2))


def _apart_km(points: Floats, stations: Floats) -> Floats:
    return np.asarray(np.sqrt(np.square(points[:, None] - stations).sum(axis=2) + constants.SEARCHED_DEPTH_KM**2))


def _searched(count: int) -> list[int]:
    return list(np.unique(np.linspace(0, count - 1, _SEARCHED_STATIONS).astype(int)))


def _best_point(misfit: Misfit, values: Floats, stations: Stations) -> tuple[Rupture, float]:
    rows = _searched(len(stations))
    lons = stations.lons
    lats = stations.lats
    origin = float(lons[0]), float(np.median(lats))
    places = to_local_m(lons[rows], lats[rows], origin) / 1000
    centre = np.median(places, axis=0)
    reach_km = float(np.ptp(places, axis=0).max()) + 10
    for _ in range(2):
        points = _grid(centre, reach_km)
        centre = points[misfit(values[rows], _apart_km(points, places)).argmin()]
        reach_km = reach_km / 10
    (lon,), (lat,) = from_local_m(1000 * centre[None], origin)
    rupture = Rupture((Segment(float(lon), float(lat), constants.SEARCHED_DEPTH_KM, np.nan),))
    return rupture, float(misfit(values, rupture.distances_km(lons, lats)))


def apparent_source(levels: Floats, frequencies_hz: Floats, stations: Stations) -> Rupture:
    """The point from which these (station, frequency) ln amplitudes best fall off."""
    return _best_point(_amplitude_misfit, pooled_levels(levels, frequencies_hz), stations)[0]


def better_by_amplitude(
    rupture: Rupture, levels: Floats, frequencies_hz: Floats, stations: Stations
) -> tuple[Rupture, float] | None:
    """A point that explains the amplitudes better beyond chance, and the sd that it explains beyond the rupture."""
    pooled = pooled_levels(levels, frequencies_hz)
    distances_km = rupture.distances_km(stations.lons, stations.lats)
    given = float(_amplitude_misfit(pooled, distances_km))
    doubtful = constants.SOURCE_DOUBTFUL_SD**2
    if given < doubtful:
        return None
    point, least = _best_point(_amplitude_misfit, pooled, stations)
    if len(stations) * np.log(given / max(least, 1e-9)) < constants.SOURCE_BEYOND_CHANCE or given - least < doubtful:
        return None
    # Strong directivity moves the apparent source too, but only that of the low frequencies.
    _, high = low_and_high(levels - mean_of_numbers(levels, 0), frequencies_hz)
    from_point_km = point.distances_km(stations.lons, stations.lats)
    if _amplitude_misfit(high, distances_km) <= _amplitude_misfit(high, from_point_km):
        return None
    return point, float(np.sqrt(given - least))


def better_by_arrivals(rupture: Rupture, arrivals_s: Floats, stations: Stations) -> Rupture | None:
    """A point that explains the arrival times far better than any on the rupture does.

    Records that do not start at one time are explained by no point, and so raise no doubt.
    """
    if len(stations) < constants.FEWEST_STATIONS:
        return None
    rows = _searched(len(stations))
    stations = stations.subset(rows)
    arrivals_s = arrivals_s[rows]
    given = np.inf
    for segment in rupture.segments:
        middle, reach_km = middle_and_reach(segment)
        reach_km += constants.BEYOND_THE_RUPTURE_KM
        points = _grid(middle, reach_km)
        points = points[np.hypot(*(points - middle).T) <= reach_km]
        places = to_local_m(stations.lons, stations.lats, (segment.lon, segment.lat)) / 1000
        given = min(given, float(_arrival_misfit(arrivals_s, _apart_km(points, places)).min()))
    if given < constants.SOURCE_DOUBTFUL_S**2:
        return None
    point, least = _best_point(_arrival_misfit, arrivals_s, stations)
    is_better = 4 * least < min(given, float(arrivals_s.var())) and given - least > constants.SOURCE_DOUBTFUL_S**2
    return point if is_better else None
