"""miniSEED and SAC files, through ObsPy."""

from __future__ import annotations

import io
import re
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at
from .bbp import MARK
from .text import read_bytes

MAX_TRACE_FILE_BYTES = 2**31

_SUFFIXES = (".mseed", ".miniseed", ".msd", ".ms", ".seed", ".sac")
_MSEED_START = re.compile(rb"[\d \0]{6}[DRQM][ \0]")
_SEED_VOLUME_START = re.compile(rb"\d{6}V ")
# Faults of a record's header that lose no sample.
_HARMLESS = r".*(fractional second|Number of blockettes in fixed header)"
_NOISE_BLOCK = re.compile(rb"[\d ]{6} {122}")  # with which a recorder may fill the room between records
_WRITABLE_ENCODINGS = ("ASCII", "INT16", "INT32", "FLOAT32", "FLOAT64", "STEIM1", "STEIM2")

# SAC's header, by the byte at which each field starts.
_SAC_HEADER_BYTES = 632
_SAC_VERSION = slice(304, 308)
_SAC_BYTE_ORDERS = {b"\6\0\0\0": "<", b"\0\0\0\6": ">", b"\7\0\0\0": "<", b"\0\0\0\7": ">"}
_SAC_DEPMIN, _SAC_DEPMAX, _SAC_DEPMEN = 4, 8, 224
_SAC_SPARE_TEXTS = {"kuser2": 592, "kuser1": 584, "kuser0": 576, "kdatrd": 616, "kinst": 624, "kt9": 560, "kt8": 552}
SAC_MARK = "spatcorr"

# ObsPy's miniSEED library keeps its error handlers in global variables, and Python its warning filters.
_ONE_AT_A_TIME = threading.Lock()


def is_trace_file(path: Path) -> bool:
    """By the suffix or else the first bytes: archives name their files after the channel."""
    if path.name.startswith(".") or path.suffix == ".bbp" or not path.is_file():
        return False
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            start = file.read(_SAC_VERSION.stop)
    except OSError:
        return False
    return b"\0" in start and (bool(_MSEED_START.match(start)) or _is_sac(start))


def read_trace_headers(path: Path) -> list[Any]:
    """Traces without their samples. A dataless SEED volume has none, and nor has an empty file."""
    data = read_bytes(path, MAX_TRACE_FILE_BYTES)
    is_volume = _SEED_VOLUME_START.match(data)
    if not data or (is_volume and not any(_MSEED_START.match(data, at) for at in range(0, len(data), 256))):
        return []
    return parse_traces(data, path, headonly=True)


def parse_traces(data: bytes, source: object, headonly: bool = False) -> list[Any]:
    is_sac = _is_sac(data)
    # Version 7 of SAC has a footer, which ObsPy's check of the size does not expect.
    settings = {"format": "SAC", "fsize": 7 not in data[_SAC_VERSION]} if is_sac else {"format": "MSEED"}
    try:
        with _obspy() as obspy:
            warnings.simplefilter("error", obspy.io.mseed.InternalMSEEDWarning)  # all that a damaged record gets
            warnings.filterwarnings("ignore", _HARMLESS)
            warnings.filterwarnings("ignore", "Sample spacing read from SAC")
            traces = list(obspy.read(io.BytesIO(data), headonly=headonly, **settings))
    except Exception as error:  # ObsPy lets each reader's own errors through
        raise error_at(source, None, f"is not readable miniSEED or SAC ({' '.join(str(error).split())})") from None
    if is_sac:
        stats = traces[0].stats
        if stats.sac.get("leven", 1) == 0 or stats.sac.get("iftype", 1) in (2, 3):
            raise error_at(source, None, "holds a spectrum or unevenly spaced samples, not a seismogram")
        if abs(stats.delta - stats.sac.delta) > 1e-6 * stats.sac.delta:  # ObsPy rounds it to microseconds
            stats.delta = float(stats.sac.delta)
    elif _ends_in_mid_record(data, min(trace.stats.mseed.record_length for trace in traces)):
        raise error_at(source, None, "ends in the middle of a record: the file is truncated")
    return traces


def _ends_in_mid_record(data: bytes, record_length: int) -> bool:
    if len(data) % record_length == 0:
        return False
    noise = 128 * sum(bool(_NOISE_BLOCK.match(data, at)) for at in range(0, len(data), 128))
    return (len(data) - noise) % record_length > 0


def format_traces(original: bytes, traces: list[Any], changed: Mapping[int, Any]) -> bytes:
    """The file `original`, which holds `traces`, with those at the places in `changed` replaced."""
    if not changed:
        return original
    if _is_sac(original):
        return _format_sac(original, changed[0])
    traces = [changed.get(at) or trace.copy() for at, trace in enumerate(traces)]
    for trace in traces:
        if trace.stats.mseed.encoding not in _WRITABLE_ENCODINGS:
            del trace.stats.mseed["encoding"]
    buffer = io.BytesIO()
    with _obspy() as obspy:
        # An untouched vertical keeps its integer encoding beside horizontals that are now floats.
        warnings.filterwarnings("ignore", "File will be written with more than one|The encoding specified")
        obspy.Stream(traces).write(buffer, format="MSEED")
    return buffer.getvalue()


def mark_trace(trace: Any) -> None:
    """Note in a free field of a trace's SAC header, if it has one, that the trace is correlated."""
    if "sac" in trace.stats and not _has_sac_mark(trace):
        trace.stats.sac.update(dict.fromkeys(free_sac_fields(trace)[:1], SAC_MARK))


def free_sac_fields(trace: Any) -> list[str]:
    return [name for name in _SAC_SPARE_TEXTS if trace.stats.sac.get(name, "").strip() in ("", "-12345", SAC_MARK)]


def correlation_remarks(trace: Any) -> list[str]:
    """What a trace's history and headers say of having been correlated by this package."""
    history = [*trace.stats.get("processing", []), *trace.stats.get("bbp", {}).get("header", [])]
    remarks = [line.lstrip("#% ") for line in history if MARK in line]
    return list(dict.fromkeys(remarks)) or ([MARK] if _has_sac_mark(trace) else [])


def _has_sac_mark(trace: Any) -> bool:
    return any(trace.stats.get("sac", {}).get(name) == SAC_MARK for name in _SAC_SPARE_TEXTS)


def _is_sac(data: bytes) -> bool:
    return data[_SAC_VERSION] in _SAC_BYTE_ORDERS and not _MSEED_START.match(data)


def _format_sac(original: bytes, trace: Any) -> bytes:
    """ObsPy's writer would compute several headers anew, so the samples are put into the original's bytes."""
    float32 = np.dtype(f"{_SAC_BYTE_ORDERS[original[_SAC_VERSION]]}f4")
    pieces = {
        _SAC_HEADER_BYTES: trace.data,
        _SAC_DEPMIN: trace.data.min(),
        _SAC_DEPMAX: trace.data.max(),
        _SAC_DEPMEN: trace.data.mean(dtype=float),
    }
    content = bytearray(original)
    for start, values in pieces.items():
        piece = np.asarray(values, float32).tobytes()
        content[start : start + len(piece)] = piece
    for name, start in _SAC_SPARE_TEXTS.items():
        if trace.stats.sac.get(name) == SAC_MARK:
            content[start : start + len(SAC_MARK)] = SAC_MARK.encode()
    return bytes(content)


@contextmanager
def _obspy() -> Iterator[Any]:
    with _ONE_AT_A_TIME:
        import obspy.io.mseed

        with warnings.catch_warnings():
            yield obspy
