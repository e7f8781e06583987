"""Arrays and ObsPy Streams: the simulations that they make up, and the array that an ensemble gives back."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..catalog import Simulation
from ..containers import Container, HeldTraces, Records, Samples
from ..containers.traces import quantity_of, unchanged_notes
from ..conversions import checked, number
from ..errors import SpatialCorrError, error_at, some, warn
from ..execution.limits import check_memory
from ..formats.channels import sort_traces, why_unlisted
from ..formats.stations import Stations
from ..formats.units import Units
from ..numerics import MIN_SAMPLES, Floats
from ..options import Options

_AXES = "(simulation, station, component, sample)"


def array_simulations(
    values: Any, dt_s: float, stations: Stations, ids: Iterable[object] | None, options: Options
) -> list[Simulation]:
    array, names = _checked_array(values, stations), stations.required_names()
    dt_s, units = checked("dt_s", dt_s, number(1e-6, 10)), _array_units(options)
    containers = [
        [Samples(name, records[row], dt_s, units, f"values[{at}, {row}] ({name})") for row, name in enumerate(names)]
        for at, records in enumerate(array)
    ]
    return _simulations(containers, ids)


def _checked_array(values: Any, stations: Stations) -> Any:
    try:
        array = np.asanyarray(values)
    except ValueError:
        cause = "values must be one array, but its records differ in length"
        raise SpatialCorrError(f"{cause}. Pad them with zeros, or use from_streams") from None
    if array.dtype.kind not in "iuf":
        raise SpatialCorrError(f"values must be an array of real numbers, not of {array.dtype}")
    shape = array.shape
    if array.ndim == 3:
        array = array[None]
    if array.ndim != 4 or not len(array) or array.shape[2] not in (2, 3) or array.shape[3] < MIN_SAMPLES:
        raise SpatialCorrError(
            f"values must be {_AXES}, with the components north, east and perhaps up, and with {MIN_SAMPLES} samples "
            f"or more. One simulation may leave out the first axis. The shape given is {shape}"
        )
    if array.shape[1] != len(stations):
        cause = f"values has {array.shape[1]} stations, and {stations.source} has {len(stations)}"
        raise SpatialCorrError(f"{cause}. The axes are {_AXES}, and the shape given is {shape}")
    return array


def _array_units(options: Options) -> Units:
    units = options.given_units
    implied = units.implied_quantity if units else None
    if options.quantity == "auto":
        if implied is None:
            warn("neither quantity nor units says what the values are, so they are taken as velocity")
        return Units(implied or "velocity", units.in_cm if units else 1.0)
    if implied not in (None, options.quantity):
        raise SpatialCorrError(f"the quantity is {options.quantity}, but the units ({options.units}) are of {implied}")
    return Units(options.quantity, units.in_cm if units else 1.0)


def as_streams(given: Any) -> list[list[Any]]:
    """The traces of each simulation, from one Stream or from several."""
    items: list[Any] = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [None]
    streams = [items] if all(hasattr(item, "stats") for item in items) else items
    for stream in streams:
        if not isinstance(stream, Iterable) or not all(hasattr(trace, "stats") for trace in stream):
            raise SpatialCorrError("expected an ObsPy Stream, or a list with one Stream for each simulation")
        if not list(stream):
            raise SpatialCorrError("the Stream holds no traces")
    return [list(stream) for stream in streams]


def stream_simulations(
    streams: Sequence[list[Any]], stations: Stations, ids: Iterable[object] | None, options: Options
) -> list[Simulation]:
    sources = ["the Stream"] if len(streams) == 1 else [f"Stream {at}" for at in range(len(streams))]
    containers = [_by_station(*each, stations, options) for each in zip(streams, sources, strict=True)]
    return _simulations(containers, ids)


def _by_station(traces: list[Any], source: str, stations: Stations, options: Options) -> list[Container]:
    found = sort_traces(traces, stations)
    for places, cause in ((found.unlisted, "is not in the station list"), (found.no_horizontals, "has no horizontals")):
        if places and not (options.skip_missing and found.sensors):
            trace = traces[places[0]]
            if trace.stats.station in found.cut_names:
                raise SpatialCorrError(f"{trace.id}: {why_unlisted(trace, found)}")
            raise SpatialCorrError(f"{trace.id}: station {trace.stats.station!r} {cause}. skip_missing passes over it")
    for note in unchanged_notes(traces, found):
        warn(note)
    own: dict[str, list[Any]] = defaultdict(list)
    for sensor in found.sensors:
        own[sensor.station] += [traces[at] for at in sensor.traces.values()]
    return [HeldTraces(stations.named([name]), own[name], quantity_of(own[name][0], options), source) for name in own]


def _simulations(containers: Sequence[Sequence[Container]], ids: Iterable[object] | None) -> list[Simulation]:
    """Several stand for an outdata folder with these ids, and a lone one without an id for a folder of seismograms."""
    if ids is None and len(containers) == 1:
        return [Simulation("0", "0", None, [], None, containers[0])]
    if isinstance(ids, str | int):
        ids = [ids]
    names = [str(each) for each in (range(len(containers)) if ids is None else ids)]
    if not len(set(names)) == len(names) == len(containers) or not all(
        re.fullmatch(r"\w[\w.+-]*", name) for name in names
    ):
        raise SpatialCorrError(
            f"ids must be {len(containers)} different numbers or names for folders, not {some(names)}"
        )
    return [Simulation(name, name, None, [], name, held) for name, held in zip(names, containers, strict=True)]


def as_array(found: Iterable[tuple[range, int, list[Floats]]], events: int, stations: int) -> Floats:
    """From what `Ensemble.map` gives. The array grows whenever a record is longer than all before it."""
    array = np.empty((events, stations, 0, 0))
    for places, station, records in found:
        shape = np.maximum(array.shape[2:], records[0].shape)
        if tuple(shape) != array.shape[2:]:
            what = f"{events:,} events at {stations:,} stations"
            check_memory(8.0 * events * stations * shape.prod(), what, "Select a part of them")
            growth = [(0, 0), (0, 0), *((0, more) for more in shape - array.shape[2:])]
            array = np.pad(array, growth, constant_values=np.nan)
        for event, values in zip(places, records, strict=True):
            array[event, station, : len(values), : values.shape[1]] = values
    return array


def values_like(quantity: str, dt_s: float, in_cm: float | None, records: Records, station: str) -> Floats:
    """A record's values in the quantity and units of the first record, whose time step it must have."""
    motion, own_in_cm = records.as_stored(station, quantity)
    if abs(motion.dt_s / dt_s - 1) > 1e-4:
        cause = f"has a time step of {motion.dt_s:g} s, and the first record has {dt_s:g} s, so they make no one array"
        raise error_at(records.source, None, f"{cause}. Select stations that are alike, or use to_streams")
    if own_in_cm == in_cm:
        return motion.values_as(quantity)
    if own_in_cm is None or in_cm is None:
        raise error_at(records.source, None, "only some of the records state their units. Give the option units")
    return motion.values_as(quantity) * (own_in_cm / in_cm)
