"""ObsPy traces, in miniSEED or SAC files or in memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SpatialCorrError, error_at
from ..formats.bbp import file_name_for
from ..formats.channels import (
    FIRST,
    SECOND,
    VERTICAL,
    SortedTraces,
    sort_traces,
    split_channel,
    stated_quantity,
    stated_size_in_cm,
)
from ..formats.stations import Stations
from ..formats.text import read_bytes
from ..formats.trace_files import (
    MAX_TRACE_FILE_BYTES,
    correlation_remarks,
    format_traces,
    free_sac_fields,
    mark_trace,
    parse_traces,
)
from ..formats.units import Units
from ..formats.waveform import Waveform
from ..numerics import MIN_SAMPLES, Floats
from ..options import Options
from ..storage.writing import checksum
from ..waveforms.motion import QUANTITIES, Motion
from .base import DOUBLE_COUNTING, InFiles, Track
from .samples import BYTES_PER_SAMPLE

UNKNOWN_UNITS = "Say what they are with --units, such as m/s"


@dataclass(frozen=True, eq=False)
class TraceFiles(InFiles):
    """The files of one station, or of several that share a file."""

    listed: Stations
    paths: tuple[Path, ...]

    @property
    def stations(self) -> tuple[str, ...]:
        return self.listed.required_names()

    def read(self, options: Options, every_form: bool = True) -> TraceRecords:
        traces: list[Any] = []
        files = {}
        for path in self.paths:
            content = read_bytes(path, MAX_TRACE_FILE_BYTES)
            first = len(traces)
            traces += parse_traces(content, path)
            files[path.name] = content, range(first, len(traces))
        with _errors_at(self.paths[0]):
            return TraceRecords(traces, sort_traces(traces, self.listed), options, str(self.paths[0]), files)


@dataclass(frozen=True, eq=False)
class HeldTraces:
    """One station's traces from a Stream. They are written as a BBP file of `quantity`."""

    listed: Stations
    traces: Sequence[Any]
    quantity: str
    source: str
    paths = ()

    @property
    def stations(self) -> tuple[str, ...]:
        return self.listed.required_names()

    @property
    def file_names(self) -> tuple[str, ...]:
        return (file_name_for(self.stations[0], self.quantity),)

    @property
    def size(self) -> int:
        return BYTES_PER_SAMPLE * sum(len(trace.data) for trace in self.traces) // 3

    def read(self, options: Options, every_form: bool = True) -> TraceRecords:
        return TraceRecords(self.traces, sort_traces(self.traces, self.listed), options, self.source)


@dataclass(frozen=True, eq=False)
class TraceRecords:
    """The `Records` of some stations. Traces are known by their place in `held`, and none of those is ever altered."""

    held: Sequence[Any]
    sorted: SortedTraces
    options: Options
    source: str
    read_files: Mapping[str, tuple[bytes, range]] = field(default_factory=dict)  # the content, and its traces' places
    changed: Mapping[int, Any] = field(default_factory=dict)
    remark: str | None = None

    @property
    def notes(self) -> list[str]:
        notes = unchanged_notes(self.held, self.sorted)
        given = self.options.quantity
        for at in self._filtered_places():
            if "sac" in self.held[at].stats and not free_sac_fields(self.held[at]):
                notes.append(
                    "the SAC header has no free field for our mark, so only the manifest shows the correlation"
                )
            stated = stated_quantity(self.held[at], by_channel=False)
            if given != "auto" and stated not in (None, given):
                notes.append(f"the option quantity says {given}, and is followed, but the trace says {stated}")
        return notes

    def refuse_if_marked(self, advice: str = DOUBLE_COUNTING) -> None:
        for trace in self.held:
            if correlation_remarks(trace):
                raise error_at(self.source, None, f"{trace.id} is already correlated. {advice}")

    def motion(self, station: str) -> Motion:
        motion, in_cm = self._with_units(station)
        return replace(motion, values=motion.values * in_cm)

    def components(self, station: str, count: int) -> list[Motion]:
        """Traces whose units nothing states are taken to be in cm, as BBP files are."""
        motions = []
        for at in self._components(station)[:count]:
            motion = self._motion(at)
            motions.append(replace(motion, values=motion.values * (self._in_cm(at, motion.quantity) or 1.0)))
        return motions

    def as_stored(self, station: str, quantity: str | None) -> tuple[Motion, float | None]:
        places = self._components(station)
        motions, first = [self._motion(at) for at in places], self.held[places[0]]
        for at in places[1:]:
            stats = self.held[at].stats
            same_start = abs(stats.starttime - first.stats.starttime) <= stats.delta / 100
            if not (same_start and stats.npts == first.stats.npts and abs(stats.delta / first.stats.delta - 1) < 1e-6):
                cause = f"{self.held[at].id} differs from {first.id} in start, length or sampling rate"
                raise error_at(self.source, None, f"{cause}. Make them alike first, as with Stream.trim")
        kinds = {(each.quantity, self._in_cm(at, each.quantity)) for at, each in zip(places, motions, strict=True)}
        if len(kinds) > 1:
            raise error_at(self.source, None, f"the traces of station {station} differ in their quantity or units")
        return replace(motions[0], values=np.concatenate([motion.values for motion in motions])), kinds.pop()[1]

    def waveform(self, station: str) -> Waveform:
        motion, in_cm = self._with_units(station)
        first, second = (self.held[at] for at in self._components(station)[:2])
        if [split_channel(trace.stats.channel)[1] for trace in (first, second)] != ["N", "E"]:
            cause = f"{first.id} and {second.id} are not north and east, as the other formats have it"
            raise error_at(self.source, None, f"{cause}. Rotate them first, as with Stream.rotate")
        start_s = first.stats.starttime.timestamp
        mark = self.remark or next(iter(correlation_remarks(first)), None)
        return Waveform(
            motion.values, motion.dt_s, Units(motion.quantity, in_cm), start_s if abs(start_s) < 86400 else 0.0, mark
        )

    def tracks(self) -> list[Track]:
        places = self._filtered_places()
        first = min((self.held[at].stats.starttime for at in places), default=0)
        return [
            Track(station, [self._motion(at)], component, float(self.held[at].stats.starttime - first))
            for at, (station, component) in places.items()
        ]

    def perturbed(self, values: Sequence[Sequence[Floats]], remark: str) -> TraceRecords:
        """Integer samples become floats."""
        changed = {}
        for at, (new,) in zip(self._filtered_places(), values, strict=True):
            copy = changed[at] = self.held[at].copy()
            single = copy.data.dtype.kind == "f" and copy.data.dtype.itemsize == 4
            copy.data = new[0].astype(np.float32 if single else np.float64)
            if "mseed" in copy.stats:
                copy.stats.mseed.encoding = "FLOAT32" if single else "FLOAT64"
            mark_trace(copy)
        return replace(self, changed=changed, remark=remark)

    def traces(self, station: str) -> list[Any]:
        """Those of the station's ground motion."""
        from ..formats.obspy_plugin import add_remark

        sensors = [sensor for sensor in self.sorted.sensors if sensor.station == station]
        traces = [self._trace(at).copy() for at in sorted(at for sensor in sensors for at in sensor.traces.values())]
        for trace in traces:
            add_remark(trace, self.remark)
        return traces

    def files(self) -> dict[str, bytes]:
        if not self.read_files:
            return self._bbp_file()
        files = {}
        for name, (content, places) in self.read_files.items():
            changed = {at - places.start: self.changed[at] for at in places if at in self.changed}
            files[name] = format_traces(content, [self.held[at] for at in places], changed)
        return files

    def checksums(self) -> dict[str, str]:
        contents = {name: content for name, (content, _) in self.read_files.items()} or self._bbp_file()
        return {name: checksum(content) for name, content in contents.items()}

    def _with_units(self, station: str) -> tuple[Motion, float]:
        motion, in_cm = self.as_stored(station, None)
        if in_cm is None:
            raise error_at(self.source, None, f"the units of station {station}'s traces are unknown. {UNKNOWN_UNITS}")
        return motion, in_cm

    def _bbp_file(self) -> dict[str, bytes]:
        from ..formats.obspy_plugin import format_stream

        station = self.sorted.sensors[0].station
        motion, in_cm = self.as_stored(station, None)
        if in_cm is None:
            cause = "Streams are written as BBP files, which state their units, and those of the traces are unknown"
            raise error_at(self.source, None, f"{cause}. Give units, or use to_streams() and ObsPy's own write")
        name = file_name_for(station, motion.quantity)
        with _errors_at(self.source):
            return {name: format_stream(self.traces(station), name, Units(motion.quantity, in_cm))}

    def _trace(self, at: int) -> Any:
        return self.changed[at] if at in self.changed else self.held[at]

    def _filtered_places(self) -> dict[int, tuple[str, int]]:
        """The station and the component of each trace that the options ask to perturb."""
        options = self.options
        with_vertical = options.vertical or (options.calibration is not None and options.durations is not False)
        return {
            at: (sensor.station, component)
            for sensor in self.sorted.sensors
            for component, at in sensor.traces.items()
            if component != VERTICAL or with_vertical  # which follows a change in duration
        }

    def _components(self, station: str) -> list[int]:
        """The places of the station's first and second horizontal, and of its vertical if it has one."""
        sensor, *others = (each for each in self.sorted.sensors if each.station == station and FIRST in each.traces)
        if others:
            cause = f"{self.held[others[0].traces[FIRST]].id}: station {station} has several sensors"
            raise error_at(self.source, None, f"{cause}. Keep only one of them")
        return [sensor.traces[component] for component in (FIRST, SECOND, VERTICAL) if component in sensor.traces]

    def _motion(self, at: int) -> Motion:
        trace = self._trace(at)
        with _errors_at(self.source):
            return Motion(_checked_samples(trace)[None], float(trace.stats.delta), quantity_of(trace, self.options))

    def _in_cm(self, at: int, quantity: str) -> float | None:
        given = self.options.given_units
        if given is None:
            return stated_size_in_cm(self.held[at])
        if given.is_of_gravity and quantity != "acceleration":
            cause = f"{self.held[at].id} holds {quantity}, but the option units ({given}) is of acceleration"
            raise error_at(self.source, None, f"{cause}. If the trace is too, say so with --quantity")
        return given.in_cm


def quantity_of(trace: Any, options: Options) -> str:
    """By the option `quantity`, or else the trace, or else the option `units`."""
    quantity = stated_quantity(trace) if options.quantity == "auto" else options.quantity
    if quantity is None and options.given_units:
        quantity = options.given_units.implied_quantity
    if quantity not in QUANTITIES:
        raise SpatialCorrError(
            f"{trace.id}: the quantity is {quantity or 'not stated'}. If it is acceleration, velocity or displacement, "
            "say which with the option quantity"
        )
    return quantity


def unchanged_notes(traces: Sequence[Any], found: SortedTraces) -> list[str]:
    """Name the traces that are passed on as they came."""

    def listed(key: str, places: list[int]) -> str:
        return ", ".join(sorted({traces[at].stats[key] for at in places}))

    notes = []
    if matched := [f"{code} as {names[0]}" for code, names in found.cut_names.items() if len(names) == 1]:
        notes.append(f"a station's name was cut short in its file, and is taken from the list: {', '.join(matched)}")
    if stations := listed("station", found.unlisted + found.no_horizontals):
        notes.append(f"stations that are not in the list, or have no horizontals, stay uncorrelated: {stations}")
    if channels := listed("channel", found.not_motion):
        notes.append(f"channels that hold no ground motion are left as they are: {channels}")
    return notes


def _checked_samples(trace: Any) -> Floats:
    if np.ma.is_masked(trace.data):
        raise SpatialCorrError(f"{trace.id} has gaps or overlaps. Fill them first, as with Stream.merge")
    if trace.data.dtype.kind not in "iuf":
        raise SpatialCorrError(f"{trace.id} holds text or complex numbers, not ground motion")
    values = np.asarray(trace.data, dtype=float)
    if len(values) < MIN_SAMPLES:
        raise SpatialCorrError(f"{trace.id}: too few samples: {len(values)}, where at least {MIN_SAMPLES} are needed")
    if not np.isfinite(values).all():
        raise SpatialCorrError(f"{trace.id}: sample {np.isfinite(values).argmin()} is NaN or infinity")
    if not 1e-9 < trace.stats.delta < 1e6:
        raise SpatialCorrError(f"{trace.id}: a time step of {trace.stats.delta:g} s is not that of a seismogram")
    return values


@contextmanager
def _errors_at(source: object) -> Iterator[None]:
    try:
        yield
    except SpatialCorrError as error:
        raise error_at(source, None, str(error)) from None
