"""The BBP format for `obspy.read` and `Stream.write`, registered through entry points."""

from __future__ import annotations

import inspect
import os
import re
import tarfile
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SpatialCorrError, warn
from ..numerics import MIN_SAMPLES
from .bbp import MAX_FILE_BYTES, Seismogram, format_bbp, needs_long_digits, parse_bbp
from .channels import split_channel, stated_quantity
from .header import column_header, held_units, is_east_first, named_quantity, stated_station, stated_units
from .sample_rows import parse_rows
from .text import COMMENT_MARKS, decode, plain_name, read_bytes
from .trace_files import correlation_remarks
from .units import DERIVATIVES, Units, parse_units

_BYTES_PROBED = 2**16
_INSTRUMENT_CODES = {"velocity": "H", "acceleration": "N"}


def is_format(file: Any) -> bool:
    """Whether a path or an open file starts with rows of four numbers, the first an evenly rising time."""
    try:
        if isinstance(file, str | os.PathLike):
            with open(file, "rb") as opened:
                return is_format(opened)
        position = file.tell()
        start = file.read(_BYTES_PROBED)
        file.seek(position)
        if not isinstance(start, bytes):
            return False
        text = decode(start, "the file")
        rows = parse_rows(text if len(start) < _BYTES_PROBED else text[: text.rfind("\n") + 1], "the file")
    except (SpatialCorrError, OSError, AttributeError):
        return False
    steps = np.diff(rows.columns[0])
    # The text formats that ObsPy reads all have a heading that is no comment.
    commented = all(line.startswith(COMMENT_MARKS) for line in rows.header) or _name(file).endswith(".bbp")
    return commented and len(steps) >= MIN_SAMPLES - 1 and bool(steps.min() > 0 and steps.max() < 2.5 * steps.min())


def read_format(file: Any, headonly: bool = False, **_: Any) -> Any:
    """Three traces, ?N, ?E and ?Z, in the file's units. A time of zero is 1970-01-01."""
    import obspy

    name = _name(file)
    source = name or "the file"
    data = read_bytes(Path(file), MAX_FILE_BYTES) if isinstance(file, str | os.PathLike) else file.read()
    record = parse_bbp(data, source)
    units, notes = held_units(record.header, name, source)
    for note in notes:
        warn(f"{source}: {note}")
    stem = Path(Path(name).stem).stem if named_quantity(name) else Path(name).stem
    station = re.sub(r"^\d+\.(?=.)", "", stem) or stated_station(record.header) or ""
    return obspy.Stream(traces_of(record, plain_name(station), units, headonly=headonly))


def traces_of(
    record: Seismogram, station: str, units: Units | None, remark: str | None = None, headonly: bool = False
) -> list[Any]:
    import obspy

    quantity = units.quantity if units else None
    band = "H" if record.dt_s <= 1 / 80 else "B" if record.dt_s <= 1 / 10 else "M"
    traces = []
    for letter, values in zip("NEZ", record.values, strict=False):
        stats = {
            "station": station,
            "channel": band + _INSTRUMENT_CODES.get(quantity or "", "X") + letter,
            "delta": record.dt_s,
            "npts": len(values),
            "starttime": obspy.UTCDateTime(float(record.time_s[0])),
            "bbp": {"header": list(record.header), "quantity": quantity, "units": str(units) if units else None},
        }
        traces.append(obspy.Trace(header=stats) if headonly else obspy.Trace(values.copy(), stats))
        add_remark(traces[-1], remark)
    return traces


def add_remark(trace: Any, remark: str | None) -> None:
    """Put a remark into a trace's history, and into the BBP header that it was read with."""
    if remark is None:
        return
    stats = trace.stats
    stats.processing = [*stats.get("processing", []), remark]
    if "bbp" in stats:
        stats.bbp.header = [*stats.bbp.header[:-1], remark, *stats.bbp.header[-1:]]


def write_format(stream: Any, file: Any, quantity: str | None = None, units: str | None = None, **_: Any) -> None:
    """Write one station's N, E and Z traces. Dated traces are written from a time of zero.

    Traces that were neither read from a BBP file nor had their response removed need `units`, such as 'm/s'.
    """
    data = format_stream(stream, _name(file), _given_units(quantity, units, _name(file)))
    if isinstance(file, str | os.PathLike):
        Path(file).write_bytes(data)
    else:
        file.write(data)


def _given_units(quantity: str | None, units: str | None, file_name: str) -> Units | None:
    if units is None and quantity is None:
        return None
    parsed, named = parse_units(units or ""), named_quantity(file_name)
    if parsed is None or quantity not in (None, *DERIVATIVES):
        raise SpatialCorrError(f"give units such as 'm/s', and any quantity in words, not {units!r} and {quantity!r}")
    said = {each for each in (quantity, named, parsed.implied_quantity) if each}
    if len(said) > 1:
        raise SpatialCorrError(f"{file_name}: its name, the quantity and the units say {' and '.join(sorted(said))}")
    return Units(said.pop() if said else "displacement", parsed.in_cm)


def format_stream(stream: Any, file_name: str, units: Units | None = None) -> bytes:
    """`units` are those of the samples, if the caller knows them better than the traces do."""
    traces = _north_east_up(stream)
    stats = traces[0].stats
    values = np.array([trace.data for trace in traces], dtype=float)
    if units:
        header, scale = [column_header(units.quantity, units.in_cm)], 1.0
    else:
        header, scale = _header_for(traces[0], file_name)
    values *= scale
    remarks = dict.fromkeys(remark for trace in traces for remark in correlation_remarks(trace))
    lacking = [remark for remark in remarks if not any(remark in line for line in header)]

    if not np.isfinite(values).all():
        raise SpatialCorrError("a seismogram to be written holds NaN or infinity")
    start_s = stats.starttime.timestamp if abs(stats.starttime.timestamp) < 86400 else 0.0
    time_s = start_s + stats.delta * np.arange(stats.npts)
    return format_bbp(Seismogram(time_s, values, tuple(header), needs_long_digits(values)), "; ".join(lacking))


def _header_for(trace: Any, file_name: str) -> tuple[list[str], float]:
    """The header that a trace was read with, or a new one if that is no longer true; and a factor for the values."""
    read_with = trace.stats.get("bbp", {})
    header, units = list(read_with.get("header", [])), parse_units(read_with.get("units") or "")
    if any(": remove_response(" in step for step in trace.stats.get("processing", [])):
        header, units = [], parse_units("m")
    elif "bbp" not in trace.stats:
        advice = "Give them, as in write(name, format='BBP', units='m/s')"
        if named_quantity(file_name):
            raise SpatialCorrError(f"{trace.id} states no units, and {file_name} would claim centimetres. {advice}")
        warn(f"{trace.id} states no units, so {file_name} states none, and will be read as in centimetres. {advice}")
    named, stated = named_quantity(file_name), stated_quantity(trace, by_channel=False)
    if named and stated not in (None, named):
        warn(f"{file_name} is named as {named}, and is written as such, but the traces say {stated}")
    quantity = named or stated or ""
    if quantity not in DERIVATIVES or not (named or units):
        return [] if units or is_east_first(header, file_name) else header, 1.0

    units = units or Units(quantity)
    written = units.of(quantity)
    is_true = header and written == units and stated_units(header) in ([], [units])
    if is_true and not is_east_first(header, file_name):
        return header, 1.0
    # The factor is for an acceleration in g, whose integral has no units of its own.
    return [column_header(quantity, written.in_cm)], units.in_cm / written.in_cm


def _north_east_up(stream: Any) -> list[Any]:
    by_letter = {split_channel(trace.stats.channel)[1]: trace for trace in stream}
    sensors = {(trace.id.rpartition(".")[0], split_channel(trace.stats.channel)[0]) for trace in stream}
    if len(stream) != 3 or set(by_letter) != set("NEZ") or len(sensors) != 1:
        found = ", ".join(trace.id for trace in stream[:6])
        raise SpatialCorrError(f"a BBP file holds the N, E and Z traces of one station, not {found}")
    traces = [by_letter[letter] for letter in "NEZ"]
    stats = traces[0].stats
    for trace in traces:
        if np.ma.is_masked(trace.data):
            raise SpatialCorrError(f"{trace.id} has gaps. Fill them first, as with Stream.merge")
        same_step = abs(trace.stats.delta / stats.delta - 1) < 1e-9
        same_start = abs(trace.stats.starttime - stats.starttime) <= stats.delta / 100
        if not (same_step and same_start and len(trace) == stats.npts):
            raise SpatialCorrError(f"{trace.id} differs from {traces[0].id} in start, length or sampling rate")
    return traces


def _name(file: Any) -> str:
    given = file if isinstance(file, str | os.PathLike) else getattr(file, "name", "")
    name = str(given) if isinstance(given, str | os.PathLike) else ""
    return _name_before_unpacking() if re.fullmatch(r"obspy-.*\.tmp", Path(name).name) else name


def _name_before_unpacking() -> str:
    """ObsPy unpacks a compressed file to a temporary name, and tells a reader no other.

    The real name, which gives the station and the quantity, is known only to ObsPy's own call further up.
    """
    frame = inspect.currentframe()
    while frame and not (frame.f_code.co_name == "uncompress_file" and "obj" in frame.f_locals):
        frame = frame.f_back
    if frame is None:
        return ""
    archive, contents = frame.f_locals.get("filename", ""), frame.f_locals.get("obj_list") or []
    if tarfile.is_tarfile(archive):
        with tarfile.open(archive) as tar:
            members = [member.name for member in tar if member.isfile() and member.size]
    elif zipfile.is_zipfile(archive):
        with zipfile.ZipFile(archive) as zipped:
            members = zipped.namelist()
    else:
        members = [os.path.splitext(archive)[0]]
    unpacked = frame.f_locals["obj"]
    return next((name for name, content in zip(members, contents, strict=False) if content is unpacked), "")
