"""Choosing measures, and computing them event by event."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..catalog import Simulation
from ..containers import Records
from ..conversions import checked, number
from ..correlating.correlator import Correlator
from ..errors import SpatialCorrError, warn
from ..execution.limits import check_memory
from ..formats.stations import Stations
from ..measures import BBP_PERIODS_S
from ..measures.selection import BY_FREQUENCY, BY_PERIOD, MEASURES, Selection, parse_measures
from ..models.files import load_model
from ..numerics import Floats
from .measurements import Event, Measurements, residual_groups

Ordinates = Sequence[float] | float | None  # periods in s, or frequencies in Hz

EVENTS_AT_ONCE = 16  # realizations that are drawn and held together, so that memory does not grow with their number
MAX_ORDINATES = 10_000
PERIOD_RANGE_S = (1e-3, 1e3)
FEWER = "Ask for fewer --realizations, --periods or --measures"
_BYTES_PER_FREQUENCY = 300_000  # for the smoothing weights of a usual record, as they are worked out


class AtStation(NamedTuple):
    """What a function gave at one station, in some consecutive events."""

    events: range  # places among the ensemble's events
    station: int  # the place among its stations
    outcomes: list[Any]


class Measurable(Protocol):
    """What measuring needs of an `Ensemble`, whose methods of these names say more."""

    @property
    def stations(self) -> Stations: ...
    @property
    def simulations(self) -> Sequence[Simulation]: ...
    @property
    def realizations(self) -> Sequence[int]: ...
    @property
    def events(self) -> Sequence[Event]: ...
    @property
    def correlator(self) -> Correlator | None: ...
    @property
    def seed(self) -> int | None: ...
    def present(self, simulation: Simulation) -> frozenset[str]: ...
    def map(self, function: Callable[[Records, str], Any], seconds_each: float, label: str) -> Iterator[AtStation]: ...


class EventValues(NamedTuple):
    """`values` is (station, column), for the stations at these places in the ensemble."""

    event: Event
    stations: list[int]
    values: Floats


def measure_ensemble(
    ensemble: Measurable,
    measures: str | Iterable[str] | None = None,
    periods: Ordinates = None,
    frequencies: Ordinates = None,
    residuals: bool = False,
    damping: float | str | None = None,
) -> Measurements:
    if residuals:
        return measure_residuals(ensemble, residual_selection(measures, periods, frequencies))
    return measure_all(
        ensemble, selection_of(MEASURES if measures is None else measures, periods, frequencies, damping)
    )


def measure_all(ensemble: Measurable, selection: Selection) -> Measurements:
    result, events = measured(ensemble, selection, keep=True)
    exhaust(events)
    return result


def measure_residuals(ensemble: Measurable, selection: Selection) -> Measurements:
    rows = len(ensemble.events) * len(ensemble.stations)
    # They are all held until their means are known, and may then be held as text as well.
    check_memory(rows * len(selection.columns) * 60, f"{rows:,} rows of residuals", "Ask for fewer --realizations")
    is_complete = all(len(ensemble.present(each)) == len(ensemble.stations) for each in ensemble.simulations)
    residual_groups(ensemble.events, is_complete, with_warning=False)  # to refuse before the work
    return measure_all(ensemble, selection).as_residuals()


def measured(ensemble: Measurable, selection: Selection, keep: bool) -> tuple[Measurements, Iterator[EventValues]]:
    """The events as they are measured, and the result, which they fill as they pass if they are to be kept."""
    stations, columns, events = ensemble.stations, selection.columns, ensemble.events
    at_once, kept = min(len(ensemble.realizations), EVENTS_AT_ONCE), len(events) if keep else 0
    memory = at_once * (ensemble.correlator.field_bytes if ensemble.correlator else 0)
    memory += 8 * len(columns) * len(stations) * (2 * at_once + kept)
    check_memory(memory, f"{len(events) * len(stations):,} rows of {len(columns):,} measures", FEWER)
    names = [column.name for column in columns]
    values = np.full((kept, len(stations), len(columns)), np.nan)
    result = Measurements(
        list(stations.required_names()), names, [], values, ensemble.seed, meanings=columns, places=stations
    )
    result.events = list(events) if keep else []

    def each_event() -> Iterator[EventValues]:
        found = ensemble.map(partial(_values, selection), selection.seconds, "Measuring seismograms")
        for numbers, block in itertools.groupby(found, key=lambda at_station: at_station.events):
            by_place = dict(sorted((each.station, each.outcomes) for each in block))
            for at, event in enumerate(numbers):
                rows = np.array([outcomes[at] for outcomes in by_place.values()])
                if keep:
                    values[event, list(by_place)] = rows
                yield EventValues(events[event], list(by_place), rows)

    return result, each_event()


def exhaust(work: Iterable[object]) -> None:
    """Carry out lazy work for what it leaves behind, and hold none of what it yields."""
    deque(work, maxlen=0)


def _values(selection: Selection, records: Records, station: str) -> Floats:
    return selection.values(records.motion(station))


def residual_selection(measures: object, periods: Ordinates, frequencies: Ordinates) -> Selection:
    if measures is not None:
        warn("--residuals ignores --measures")
    if periods is not None:
        warn("--residuals ignores --periods. Residuals are of EAS, at --frequencies")
    return selection_of("eas", None, frequencies)


def selection_of(
    names: str | Iterable[str],
    periods: Ordinates,
    frequencies: Ordinates,
    damping: float | str | None = None,
    usual_periods_s: Sequence[float] = BBP_PERIODS_S,
) -> Selection:
    measures, named_s, named_hz = parse_measures(names)
    periods_s = _ordinates("periods", named_s, periods, *PERIOD_RANGE_S)
    frequencies_hz = _ordinates("frequencies", named_hz, frequencies, 1e-6, 1e6)
    what = "this choice of measures"
    if damping is not None and not measures & BY_PERIOD:
        warn(f"{what} ignores --damping")
    if periods_s and not measures & BY_PERIOD:
        warn(f"{what} ignores --periods")
    if frequencies_hz and not measures & BY_FREQUENCY:
        warn(f"{what} ignores --frequencies")
    if measures & BY_FREQUENCY:
        frequencies_hz = frequencies_hz or load_model("wang2021").nodes.tolist()
        count = len(frequencies_hz)
        check_memory(count * _BYTES_PER_FREQUENCY, f"{count:,} frequencies", "Ask for fewer --frequencies")
    return Selection(measures, periods_s or usual_periods_s, frequencies_hz, checked("damping", damping, _damping))


def _damping(value: object) -> float:
    if value is None:
        return 0.05
    with suppress(ValueError):
        ratio = number(0)(value[:-1]) / 100 if isinstance(value, str) and value.endswith("%") else number(0)(value)
        if 0.001 <= ratio < 1:
            return float(ratio)
    raise ValueError("a share of critical damping, from 0.001 to under 1, such as 0.02 or 2%")


def _ordinates(name: str, named: list[float], given: Ordinates, low: float, high: float) -> list[float]:
    """Checked periods or frequencies, without those that would repeat a column's name."""
    values = named + ([] if given is None else np.ravel(np.asarray(given, dtype=object)).tolist())
    if len(values) > MAX_ORDINATES:
        megabytes = len(values) * 4 * 12 / 1e6
        cause = f"{len(values):,} {name} are more than the limit of {MAX_ORDINATES:,}"
        raise SpatialCorrError(f"{cause}. Each record's row would take about {megabytes:.1f} MB. Ask for fewer")
    numbers = [checked(name, value, number(low, high)) for value in values]
    return list({f"{value:g}": value for value in numbers}.values())
