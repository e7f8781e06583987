"""Finding the records that are dead or in the wrong units, before a calibration can disguise them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import constants
from ..errors import SpatialCorrError
from ..geometry import distances, to_points_km
from ..numerics import Floats, mean_of_numbers
from .amplitudes import held_upward
from .survey import Survey
from .trend import fit_trend

_NEIGHBOURS = 4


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


def pooled_levels(levels: Floats, frequencies_hz: Floats) -> Floats:
    """One number for each station. Low frequencies hold the radiation pattern, and high ones the noise."""
    low, high = low_and_high(levels - mean_of_numbers(levels, 0), frequencies_hz)
    return 0.7 * low + 0.3 * high
