"""The SDSU stage's settings file, of which one line matters here."""

from __future__ import annotations

import re
from pathlib import Path

from .text import finite_number, read_text

SCATTERING_NAME = "scattering.dat"


def correlation_flag_line(path: Path) -> int | None:
    """The number of the line that switches SDSU's own correlation on, if one does."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        setting = re.match(r"\s*([^\s#%\\]+)\W*corr_flag\b", line)
        if setting and finite_number(setting[1], "corr_flag", path, number) != 0:
            return number
    return None
