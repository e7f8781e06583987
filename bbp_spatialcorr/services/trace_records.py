"""The miniSEED or SAC files of some stations, in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import SpatialCorrError, error_at
from ..fields.sampler import Field
from ..formats.channels import SortedTraces, sort_traces
from ..formats.stations import Stations
from ..formats.text import read_bytes
from ..formats.trace_files import MAX_TRACE_FILE_BYTES, correlation_remarks, format_traces, parse_traces
from ..options import Options
from ..storage.writing import checksum
from ..waveforms.motion import Motion
from ..waveforms.traces import TracePerturber, horizontal_motions
from .records import DOUBLE_COUNTING


class TraceFiles:
    """Files that are read once, and then written anew for each realization of a field at `stations`."""

    def __init__(self, paths: Sequence[Path], stations: Stations, options: Options) -> None:
        self._first_path, self._stations, self._options = paths[0], stations, options
        self._contents = {path.name: read_bytes(path, MAX_TRACE_FILE_BYTES) for path in paths}
        self.checksums = {name: checksum(data) for name, data in self._contents.items()}
        self._by_file = {path.name: parse_traces(self._contents[path.name], path) for path in paths}
        self._traces = [trace for part in self._by_file.values() for trace in part]
        with self._errors_located():
            self._sorted = sort_traces(self._traces, stations)
        self.notes = unchanged_notes(self._traces, self._sorted)

    def horizontal_motions(self) -> dict[str, tuple[Motion, Motion]]:
        """By station, its first and second horizontal, in the traces' own units."""
        with self._errors_located():
            return horizontal_motions(self._traces, self._sorted.sensors, self._options.quantity)

    def perturbed(self, field: Field) -> Iterator[tuple[str, int, bytes]]:
        """The name, realization and content of each output."""
        names, options = self._stations.required_names(), self._options
        with self._errors_located():
            refuse_correlated(self._traces, options)
            settings = options.filter_settings
            perturber = TracePerturber(self._traces, self._sorted.sensors, field.model, settings, options.quantity)
        self.notes += perturber.notes
        for realization in range(len(field.values)):
            changed = perturber({name: field.draw(realization, row) for row, name in enumerate(names)})
            start = 0
            for name, part in self._by_file.items():
                own = {at: changed[start + at] for at in range(len(part)) if start + at in changed}
                yield name, realization, format_traces(self._contents[name], part, own)
                start += len(part)

    @contextmanager
    def _errors_located(self) -> Iterator[None]:
        try:
            yield
        except SpatialCorrError as error:
            raise error_at(self._first_path, None, str(error)) from None


def refuse_correlated(traces: Sequence[Any], options: Options) -> None:
    for trace in () if options.allow_double_counting else traces:
        if correlation_remarks(trace):
            raise SpatialCorrError(f"{trace.id} is already correlated. {DOUBLE_COUNTING}")


def unchanged_notes(traces: Sequence[Any], found: SortedTraces) -> list[str]:
    """Name the traces that are passed on as they came."""

    def listed(key: str, places: list[int]) -> str:
        return ", ".join(sorted({traces[at].stats[key] for at in places}))

    notes = []
    if stations := listed("station", found.unlisted + found.no_horizontals):
        notes.append(f"stations that are not in the list, or have no horizontals, stay uncorrelated: {stations}")
    if channels := listed("channel", found.not_motion):
        notes.append(f"channels that hold no ground motion are left as they are: {channels}")
    return notes
