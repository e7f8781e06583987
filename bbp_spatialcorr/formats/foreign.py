"""Seismogram formats that we do not read, so that they can be named for what they are."""

from __future__ import annotations

import re
from pathlib import Path

from .bbp import read_start

_BY_NAME = {
    "CyberShake's binary format": r".*\.grm",
    "QuakeCoRE's text format": r".*\.(000|090|ver)",
    "SPECFEM's text format": r".*\.(sem[dvap]?|sem\.ascii)",
    "PEER's format for velocity or displacement": r".*\.(vt2|dt2)",
}


def foreign_format(path: Path) -> str | None:
    """Two sentences on a file that holds seismograms in such a format."""
    name = next((name for name, pattern in _BY_NAME.items() if re.fullmatch(pattern, path.name.lower())), None)
    if name is None and path.suffix.lower() != ".nc" and path.is_file() and read_start(path).startswith(b"\x89HDF\r\n"):
        name = "HDF5, as SW4 writes it"
    if name is None:
        return None
    return (
        f"{path.name} is in {name}, which is not read. Load the samples in Python, and give them to "
        "Ensemble.from_arrays. docs/python.md has a recipe"
    )
