"""Where records come from and go to: BBP, AT2 and netCDF files, ObsPy traces and arrays, behind one small protocol."""

from .at2_files import At2Files
from .base import DOUBLE_COUNTING, Container, Records, Track
from .bbp_files import BbpFiles, BbpRecords
from .netcdf_files import NetcdfRows
from .samples import Samples
from .traces import HeldTraces, TraceFiles

__all__ = [
    "DOUBLE_COUNTING",
    "At2Files",
    "BbpFiles",
    "BbpRecords",
    "Container",
    "HeldTraces",
    "NetcdfRows",
    "Records",
    "Samples",
    "TraceFiles",
    "Track",
]
