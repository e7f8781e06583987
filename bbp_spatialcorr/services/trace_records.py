"""The miniSEED or SAC files of some stations, in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

from ..errors import SpatialCorrError, error_at
from ..fields.sampler import Field
from ..formats.stations import Stations
from ..formats.text import read_bytes
from ..formats.trace_files import MAX_TRACE_FILE_BYTES, format_traces, parse_traces
from ..options import Options
from ..waveforms.traces import TracePerturber
from .writing import checksum


class TraceFiles:
    """Files that are read once, and then written anew for each realization of a field at `stations`."""

    def __init__(self, paths: Sequence[Path], stations: Stations, options: Options) -> None:
        self._first_path, self._stations, self._options = paths[0], stations, options
        self.checksums: dict[str, str] = {}
        self.notes: list[str] = []
        self._by_file = {}
        for path in paths:
            data = read_bytes(path, MAX_TRACE_FILE_BYTES)
            self.checksums[path.name] = checksum(data)
            self._by_file[path.name] = parse_traces(data, path)

    def perturbed(self, field: Field) -> Iterator[tuple[str, int, bytes]]:
        """The name, realization and content of each output."""
        names, options = self._stations.required_names(), self._options
        traces = [trace for part in self._by_file.values() for trace in part]
        try:
            perturber = TracePerturber(traces, set(names), field.model, options.filter_settings, options.quantity)
        except SpatialCorrError as error:
            raise error_at(self._first_path, None, str(error)) from None
        self.notes += perturber.notes
        for realization in range(len(field.values)):
            perturbed = iter(perturber({name: field.draw(realization, row) for row, name in enumerate(names)}))
            for name, part in self._by_file.items():
                yield name, realization, format_traces([next(perturbed) for _ in part])
