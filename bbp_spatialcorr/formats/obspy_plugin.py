"""The BBP format for `obspy.read` and `Stream.write`, registered through entry points."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SpatialCorrError
from ..numerics import MIN_SAMPLES
from .bbp import MAX_FILE_BYTES, Seismogram, column_header, format_bbp, named_quantity, needs_long_digits, parse_bbp
from .sample_rows import parse_rows
from .text import COMMENT_MARKS, decode, read_bytes

_BYTES_PROBED = 2**16
_INSTRUMENT_CODES = {"velocity": "H", "acceleration": "N", "displacement": "X", None: "X"}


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
    """Three traces, ?N, ?E and ?Z. A time of zero is 1970-01-01, and `stats.bbp` keeps the header."""
    import obspy

    name = _name(file)
    data = read_bytes(Path(file), MAX_FILE_BYTES) if isinstance(file, str | os.PathLike) else file.read()
    record = parse_bbp(data, name or "the file")
    quantity = record.quantity(name)
    band = "H" if record.dt_s <= 1 / 80 else "B" if record.dt_s <= 1 / 10 else "M"
    stem = Path(Path(name).stem).stem if named_quantity(name) else Path(name).stem
    stream = obspy.Stream()
    for letter, values in zip("NEZ", record.values, strict=True):
        stats = {
            "station": re.sub(r"^\d+\.(?=.)", "", stem),
            "channel": band + _INSTRUMENT_CODES[quantity] + letter,
            "delta": record.dt_s,
            "npts": len(values),
            "starttime": obspy.UTCDateTime(float(record.time_s[0])),
            "bbp": {"header": list(record.header), "quantity": quantity},
        }
        stream += obspy.Trace(header=stats) if headonly else obspy.Trace(values.copy(), stats)
    return stream


def write_format(stream: Any, file: Any, **_: Any) -> None:
    """Write one station's N, E and Z traces. Dated traces are written from a time of zero."""
    by_letter = {trace.stats.channel[-1:].upper(): trace for trace in stream}
    if len(stream) != 3 or set(by_letter) != set("NEZ") or len({trace.id[:-1] for trace in stream}) != 1:
        found = ", ".join(trace.id for trace in stream[:6])
        raise SpatialCorrError(f"a BBP file holds the N, E and Z traces of one station, not {found}")
    traces = [by_letter[letter] for letter in "NEZ"]
    stats = traces[0].stats
    for trace in traces:
        if np.ma.is_masked(trace.data):
            raise SpatialCorrError(f"{trace.id} has gaps. Fill them first, as with Stream.merge")
        same_step = abs(trace.stats.delta / stats.delta - 1) < 1e-9
        if (
            not same_step
            or len(trace) != stats.npts
            or abs(trace.stats.starttime - stats.starttime) > stats.delta / 100
        ):
            raise SpatialCorrError(f"{trace.id} differs from {traces[0].id} in start, length or sampling rate")
    start_s = stats.starttime.timestamp if abs(stats.starttime.timestamp) < 86400 else 0.0
    values = np.array([trace.data for trace in traces], dtype=float)
    header = stats.get("bbp", {}).get("header", [])
    if quantity := named_quantity(_name(file)):
        was = stats.get("bbp", {}).get("quantity")
        header = header if header and was == quantity else [column_header(quantity)]
    time_s = start_s + stats.delta * np.arange(stats.npts)
    data = format_bbp(Seismogram(time_s, values, tuple(header), needs_long_digits(values)))
    if isinstance(file, str | os.PathLike):
        Path(file).write_bytes(data)
    else:
        file.write(data)


def _name(file: Any) -> str:
    name = file if isinstance(file, str | os.PathLike) else getattr(file, "name", "")
    return str(name) if isinstance(name, str | os.PathLike) else ""
