"""Measures gathered event by event, and the CSV tables of them and of their residuals."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import SpatialCorrError, warn
from ..formats.stations import Stations
from ..formats.tables import format_csv_rows
from ..geostats.partition import MIN_SOURCES, about_mean
from ..measures.selection import Selection
from ..numerics import Floats
from .motions import Event, Motions

_ROWS_AT_ONCE = 1000  # as text, which takes several times the memory of the numbers


@dataclass(frozen=True, eq=False)
class Measured:
    """One event. `values` is (station, column), for the stations at these rows of the list."""

    event: Event
    rows: list[int]
    values: Floats


def measured_events(motions: Motions, selection: Selection, rows: Sequence[int]) -> Iterator[Measured]:
    visits = motions.visit(selection.values, rows, selection.seconds)
    for events, block in itertools.groupby(visits, key=lambda visit: visit.events):
        by_row = {visit.row: visit.outcomes for visit in block}
        for number, event in enumerate(events):
            yield Measured(event, list(by_row), np.array([outcomes[number] for outcomes in by_row.values()]))


def format_table(events: Iterable[Measured], stations: Stations, selection: Selection) -> Iterator[bytes]:
    """The heading waits for the first event, so that a job that fails at once has printed nothing."""
    places = stations.places()
    heading = [["event", "station", "lon", "lat", *(column.name for column in selection.columns)]]
    for measured in events:
        pairs = zip(measured.rows, measured.values, strict=True)
        lines = ([measured.event.name, *places[row], *values.tolist()] for row, values in pairs)
        while some_lines := list(itertools.islice(lines, _ROWS_AT_ONCE)):
            yield format_csv_rows([*heading, *some_lines])
            heading = []


def residual_groups(motions: Motions) -> list[list[int]]:
    """The numbers of the events that share a mean. Those in a group must be independent of each other.

    Realizations of one simulation share that simulation's own scatter. So each realization is compared across the
    simulations, and only if those are too few is each simulation compared across its realizations.
    """
    by_realization, by_simulation = defaultdict(list), defaultdict(list)
    for number, event in enumerate(motions.events()):
        by_realization[event.realization].append(number)
        by_simulation[event.simulation].append(number)
    if not any(simulation.missing for simulation in motions.catalog.simulations):
        if min(map(len, by_realization.values())) >= MIN_SOURCES:
            return list(by_realization.values())
        if min(map(len, by_simulation.values())) >= MIN_SOURCES:
            warn(
                "these residuals are taken about the mean of each simulation's realizations, so they show the added "
                f"perturbation alone. To include the simulations' own scatter, give {MIN_SOURCES} or more, each with "
                "the same number of realizations"
            )
            return list(by_simulation.values())
    raise SpatialCorrError(f"residuals need at least {MIN_SOURCES} simulations, each with every listed station")


def residuals_of(eas: Floats, groups: Sequence[list[int]]) -> Floats:
    """Within-event residuals of ln EAS, as `fit` and `adjust` read them: (event, station, frequency)."""
    residuals = np.log(np.where(eas > 0, eas, np.nan))
    for group in groups:
        residuals[group] = about_mean(residuals[group], within_event=True)
    return np.asarray(residuals)
