"""miniSEED and SAC files, through ObsPy."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import error_at
from .text import read_bytes

MAX_TRACE_FILE_BYTES = 2**31

_SUFFIXES = (".mseed", ".miniseed", ".msd", ".ms", ".seed", ".sac")
_MSEED_START = re.compile(rb"[\d \0]{6}[DRQM][ \0]")
_SAC_VERSIONS = (b"\6\0\0\0", b"\0\0\0\6")  # NVHDR, at byte 304


def is_trace_file(path: Path) -> bool:
    """By the suffix or else the first bytes: archives name their files after the channel."""
    if path.name.startswith(".") or path.suffix == ".bbp" or not path.is_file():
        return False
    if path.suffix.lower() in _SUFFIXES:
        return True
    try:
        with path.open("rb") as file:
            start = file.read(308)
    except OSError:
        return False
    return b"\0" in start and (bool(_MSEED_START.match(start)) or start[304:] in _SAC_VERSIONS)


def read_traces(path: Path, headonly: bool = False) -> list[Any]:
    return parse_traces(read_bytes(path, MAX_TRACE_FILE_BYTES), path, headonly)


def parse_traces(data: bytes, source: object, headonly: bool = False) -> list[Any]:
    import obspy
    from obspy.io.mseed import InternalMSEEDWarning

    kind = "SAC" if data[304:308] in _SAC_VERSIONS and not _MSEED_START.match(data) else "MSEED"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", InternalMSEEDWarning)  # a damaged record gets no more than this
            warnings.filterwarnings("ignore", "Sample spacing read from SAC")
            traces = list(obspy.read(io.BytesIO(data), format=kind, headonly=headonly))
    except Exception as error:  # ObsPy lets each reader's own errors through
        raise error_at(source, None, f"is not readable miniSEED or SAC ({' '.join(str(error).split())})") from None
    if kind == "MSEED" and len(data) % min(trace.stats.mseed.record_length for trace in traces):
        raise error_at(source, None, "ends in the middle of a record: the file is truncated")
    return traces


def format_traces(traces: Sequence[Any]) -> bytes:
    """A file in the format that the traces were read from."""
    import obspy

    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # An untouched vertical keeps its integer encoding beside horizontals that are now floats.
        warnings.filterwarnings("ignore", "File will be written with more than one")
        obspy.Stream(list(traces)).write(buffer, format=traces[0].stats._format)
    return buffer.getvalue()
