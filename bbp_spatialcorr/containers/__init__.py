"""Where records come from and go to: BBP files, ObsPy traces and arrays, behind one small protocol."""

from .base import DOUBLE_COUNTING, Container, Records, Track
from .bbp_files import BbpFiles, BbpRecords
from .samples import Samples
from .traces import HeldTraces, TraceFiles

__all__ = [
    "DOUBLE_COUNTING",
    "BbpFiles",
    "BbpRecords",
    "Container",
    "HeldTraces",
    "Records",
    "Samples",
    "TraceFiles",
    "Track",
]
