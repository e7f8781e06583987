"""Ground-motion fields and their sites as the one HDF5 file that the OpenQuake engine imports, from its version 3.24.

The group `sitecol` has a row for each site, and `gmf_data` one for each event at each site. Each column is a dataset.

The HDF5 library does not recover from a failed write. So it only lays the file out, in memory, and the bytes go to
the disk by ordinary writes, whose errors are ordinary too.
"""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import optional_module
from ..numerics import Floats
from .openquake import custom_site_ids, in_engine_units, label

KIND, FILE_NAME = "openquake-hdf5", "gmfs.hdf5"

_ID, _VALUE = np.dtype("<u4"), np.dtype("<f4")  # as the engine stores them, also from CSV
_ROWS_AT_ONCE = 2**16


def library() -> Any:
    return optional_module("h5py", f"the format {KIND}")


def row_bytes(columns: int) -> int:
    return 2 * _ID.itemsize + columns * _VALUE.itemsize


def write_fields(
    path: Path,
    columns: Sequence[tuple[str, float | None]],
    positions: Sequence[tuple[float, float]],
    events: int,
    fields: Iterable[Floats],
    years: int | None,
) -> None:
    """`columns` are measures with their periods. Each of `fields` is one event's values: (site, column)."""
    sites = len(positions)
    layout, offsets = _lay_out([label(*column) for column in columns], positions, events, years)
    numbered = zip(range(events), fields, strict=True)  # the engine would take a row left out for no shaking
    try:
        with path.open("wb") as file:
            for offset, content in layout.pieces:
                file.seek(offset)
                file.write(content)
            while block := list(itertools.islice(numbered, max(1, _ROWS_AT_ONCE // sites))):
                numbers, values = zip(*block, strict=True)
                ids = np.tile(np.arange(sites, dtype=_ID), len(block)), np.repeat(np.array(numbers, _ID), sites)
                measures = in_engine_units(np.array(values), columns).reshape(len(ids[0]), len(columns))
                for offset, column in zip(offsets, (*ids, *measures.T.astype(_VALUE, order="C")), strict=True):
                    file.seek(offset + numbers[0] * sites * column.itemsize)
                    file.write(column.data)
            file.truncate(layout.size)
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


def _lay_out(
    labels: Sequence[str], positions: Sequence[tuple[float, float]], events: int, years: int | None
) -> tuple[_SparseFile, list[int]]:
    """All of the file but the rows of `gmf_data`, and where each of its columns starts."""
    h5py, layout, sites = library(), _SparseFile(), len(positions)
    lons, lats = np.array(positions, "<f8").T
    site_columns = {
        "sids": np.arange(sites, dtype=_ID),
        "lon": lons,
        "lat": lats,
        "depth": np.zeros(sites, "<f8"),
        "custom_site_id": np.array(custom_site_ids(sites), "S"),
    }
    types = {"sid": _ID, "eid": _ID} | dict.fromkeys(labels, _VALUE)
    with h5py.File(layout, "w") as file:
        group = file.create_group("sitecol")
        group.attrs["__pyclass__"] = "openquake.hazardlib.site.SiteCollection"
        group.attrs["__pdcolumns__"] = " ".join(site_columns)
        for name, values in site_columns.items():
            group.create_dataset(name, data=values, track_times=False)

        group = file.create_group("gmf_data")
        group.attrs["__pdcolumns__"] = " ".join(types)
        group.attrs.update(imts=" ".join(labels), num_events=events)
        group.attrs.update(investigation_time=1.0 if years else 0.0, effective_time=float(years or 0))
        unfilled = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        unfilled.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        unfilled.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        offsets = [
            group.create_dataset(name, (events * sites,), kind, dcpl=unfilled, track_times=False).id.get_offset()
            for name, kind in types.items()
        ]
    return layout, offsets


class _SparseFile(io.RawIOBase):
    """A file in memory whose gaps take no room."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []  # in the order of their writing
        self.size = self._at = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        self._at = offset + (0, self._at, self.size)[whence]
        return self._at

    def write(self, content: Any, /) -> int:
        self.pieces.append((self._at, bytes(content)))
        self._at += len(content)
        self.size = max(self.size, self._at)
        return len(content)

    def readinto(self, buffer: Any, /) -> int:
        start, found = self._at, bytearray(len(buffer))
        for offset, content in self.pieces:
            first, last = max(start, offset), min(start + len(found), offset + len(content))
            if first < last:
                found[first - start : last - start] = content[first - offset : last - offset]
        memoryview(buffer).cast("B")[:] = found
        self._at += len(found)
        return len(found)

    def truncate(self, size: int | None = None, /) -> int:
        self.size = self._at if size is None else size
        return self.size
