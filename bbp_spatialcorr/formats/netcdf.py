"""One event's seismograms as a netCDF-4 file, which docs/formats.md describes.

Version 2 spells units as UDUNITS does. Version 1 had 'g' and its like for gravity, and both are read alike.
A file of sites has two more variables: the station that each is `derived_from`, and the `distance` to it.

The HDF5 library never opens a file itself. It does not recover from a failed write, and its locks fail on many cluster
file systems, or clash with those of xarray.
"""

from __future__ import annotations

import functools
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at, optional_module
from ..numerics import MIN_SAMPLES
from ..version import __version__
from .bbp import MARK, MAX_SAMPLES, mark_in, origin_remark, read_start, split_origin
from .documents import check_version, format_name
from .stations import Stations
from .text import plain_name
from .units import Units, for_udunits, parse_scaled_units
from .waveform import Waveform

FORMAT_VERSION, FILE_NAME = 2, "seismograms.nc"

_KIND = "seismograms"
_COMPONENTS = ("north", "east", "up")
_DIMENSIONS = ("station", "component", "sample")
_CHUNK = 1024  # samples. Where the records differ in length, a chunk that is never written takes no room


@dataclass(frozen=True)
class Contents:
    names: tuple[str, ...]
    mark: str | None


def is_netcdf(file_name: str) -> bool:
    return file_name.lower().endswith(".nc") and not file_name.startswith(".")


def check_libraries() -> None:
    for name in ("h5netcdf", "h5py"):
        optional_module(name, "netCDF")


def format_netcdf(stations: Stations, waveforms: Sequence[Waveform], event: str) -> bytes:
    """The waveforms must all be of one quantity. They are stored in the units of the first."""
    units, components = waveforms[0].units, max(len(waveform.values) for waveform in waveforms)
    clocks = tuple((each.dt_s, each.start_s, each.values.shape[1]) for each in waveforms)
    marks, origins = zip(*(split_origin(waveform.mark or "") for waveform in waveforms), strict=True)
    places = tuple(stations.places())
    content = io.BytesIO(_without_samples(places, clocks, components, units, origins if all(origins) else ()))
    with optional_module("h5py", "netCDF").File(content, "r+") as file:
        file.attrs["event"] = event
        if any(marks):
            file.attrs["history"] = "; ".join(dict.fromkeys(filter(None, marks)))
        samples, scaled = file["motion"], (each.values * (each.units.in_cm / units.in_cm) for each in waveforms)
        if len({each.values.shape for each in waveforms}) == 1:
            samples[...] = np.array(list(scaled), np.float32)
        else:
            for row, values in enumerate(scaled):
                samples[row, : len(values), : values.shape[1]] = values
    return content.getvalue()


@functools.lru_cache(maxsize=1)
def _without_samples(
    places: tuple[tuple[str, float, float], ...],
    clocks: tuple[tuple[float, float, int], ...],
    components: int,
    units: Units,
    origins: tuple[tuple[str, float], ...],
) -> bytes:
    """What the events of a run have in common. Laying it out takes far longer than writing the samples does."""
    (names, lons, lats), (steps_s, starts_s, lengths) = zip(*places, strict=True), zip(*clocks, strict=True)
    shape = len(places), components, max(lengths)
    coordinates = {
        "lon": (lons, "degrees_east"),
        "lat": (lats, "degrees_north"),
        "dt": (steps_s, "s"),
        "start": (starts_s, "s"),
        "npts": (lengths, "1"),
    }
    if origins:
        coordinates["distance"] = tuple(distance_km for _, distance_km in origins), "km"
    text, content = optional_module("h5py", "netCDF").string_dtype(), io.BytesIO()
    with optional_module("h5netcdf", "netCDF").File(content, "w") as file:
        file.dimensions = dict(zip(_DIMENSIONS, shape, strict=True))
        file.attrs.update(format=format_name(_KIND), format_version=FORMAT_VERSION, version=__version__)
        for name, labels in (("station", names), ("component", _COMPONENTS[:components])):
            file.create_variable(name, (name,), text)[:] = np.array(labels, object)
        for name, (values, its_units) in coordinates.items():
            file.create_variable(name, ("station",), data=np.asarray(values)).attrs["units"] = its_units
        if origins:
            file.create_variable("derived_from", ("station",), text)[:] = np.array(
                [name for name, _ in origins], object
            )
        chunks = (1, shape[1], _CHUNK) if sum(lengths) < 0.9 * shape[0] * shape[2] and shape[2] > _CHUNK else None
        samples = file.create_variable("motion", _DIMENSIONS, "f4", fillvalue=np.nan, chunks=chunks)
        samples.attrs.update(quantity=units.quantity, units=for_udunits(units), coordinates=" ".join(coordinates))
    return content.getvalue()


def read_contents(path: Path) -> Contents:
    with _opened(path) as file:
        return Contents(_names(file), _mark(file, 0))


def read_waveforms(path: Path, rows: Sequence[int]) -> list[Waveform]:
    with _opened(path) as file:
        samples = file["motion"]
        spelling, quantity = (_text(samples.attrs[name]) for name in ("units", "quantity"))
        units = parse_scaled_units(spelling)
        if units is None or units.quantity != quantity:
            raise ValueError(f"{spelling!r} are no known units of {quantity}")
        steps_s, starts_s, lengths = (file[name][:] for name in ("dt", "start", "npts"))
        fill = samples.attrs.get("_FillValue", np.nan)  # another tool may have saved the file with one of its own
        waveforms = []
        for row in rows:
            if not (MIN_SAMPLES <= lengths[row] <= min(samples.shape[2], MAX_SAMPLES) and 1e-9 < steps_s[row] < 1e6):
                raise ValueError(f"the npts or dt of station {_names(file)[row]} is impossible")
            values = samples[row, :, : int(lengths[row])].astype(float)
            values[values == fill] = np.nan
            values = values[:2] if np.isnan(values[2:]).all() else values
            if not np.isfinite(values).all():
                raise ValueError(f"station {_names(file)[row]} has a sample that is NaN or infinity")
            waveforms.append(Waveform(values, float(steps_s[row]), units, float(starts_s[row]), _mark(file, row)))
        return waveforms


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = optional_module("h5py", f"{path}, being netCDF,")
    try:
        with path.open("rb") as content, h5py.File(content, "r") as file:
            if _text(file.attrs.get("format")) != format_name(_KIND):
                cause = "is a netCDF file that this package did not write. Load it yourself"
                raise error_at(path, None, f"{cause}, and use Ensemble.from_arrays")
            check_version(np.ravel(file.attrs["format_version"])[0].item(), FORMAT_VERSION, path, None)
            samples, components = file["motion"], tuple(map(_text, file["component"][:]))
            axes = tuple(dimension[0].name.strip("/") for dimension in samples.dims)
            if (
                axes != _DIMENSIONS
                or components not in (_COMPONENTS, _COMPONENTS[:2])
                or not {"scale_factor", "add_offset"}.isdisjoint(samples.attrs)
            ):
                raise ValueError("motion must be unpacked numbers by station, component (north, east, up) and sample")
            yield file
    except (OSError, KeyError, ValueError, IndexError, RuntimeError, TypeError) as error:
        if isinstance(error, OSError) and error.filename:
            raise error_at(path, None, f"cannot be read ({error.strerror})") from None
        if read_start(path).startswith(b"CDF"):
            advice = 'Save one of ours with engine="h5netcdf" in xarray. For any other, use Ensemble.from_arrays'
            raise error_at(path, None, f"is a netCDF-3 file, and ours are netCDF-4. {advice}") from None
        raise error_at(path, None, f"this netCDF file is damaged or was altered ({error})") from None


def _mark(file: Any, row: int) -> str | None:
    """That of one station. Other tools add lines of their own to the history."""
    mark = mark_in(_text(file.attrs.get("history")).split("\n"))
    if "derived_from" not in file:
        return mark
    return (mark or MARK) + origin_remark(_text(file["derived_from"][row]), float(file["distance"][row]))


def _names(file: Any) -> tuple[str, ...]:
    names = tuple(plain_name(_text(name)) for name in file["station"][:])
    if len(set(names)) < len(names):
        raise ValueError("a station stands twice")
    return names


def _text(value: Any) -> str:
    value = value.flat[0] if isinstance(value, np.ndarray) and value.size else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value if isinstance(value, str) else ""
