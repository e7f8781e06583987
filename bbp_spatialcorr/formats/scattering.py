"""The SDSU stage's settings file, of which one line matters here.

BBP 19.8 and 22.4 both write it to `indata/ID`, and leave a copy in `outdata/ID/param_files`.
"""

from __future__ import annotations

import re
from pathlib import Path

from .text import finite_number, read_text

SCATTERING_NAME = "scattering.dat"

# A value, then its name. BBP 19 calls the switch infcorr_flag.
_SWITCH = re.compile(r"\s*(?P<value>[^\s#%\\]+)\W*(?P<name>(?:inf)?corr_flag)\b", re.IGNORECASE)


def correlation_flag_line(path: Path) -> int | None:
    """The number of the line that switches SDSU's own correlation on, if one does."""
    for number, line in enumerate(read_text(path).split("\n"), 1):
        switch = _SWITCH.match(line)
        if switch and finite_number(switch["value"], switch["name"], path, number) != 0:
            return number
    return None
