"""BBP source files: `KEY = value` lines."""

from __future__ import annotations

import re
from pathlib import Path

from ..errors import error_at
from .text import finite_number, read_text

# What tells one earthquake from another. Grid spacings and method settings do not.
EARTHQUAKE_KEYS = (
    *("magnitude", "lat_top_center", "lon_top_center", "depth_to_top", "fault_length", "fault_width"),
    *("strike", "dip", "rake", "hypo_along_stk", "hypo_down_dip"),
)


def read_source(path: Path) -> dict[str, float]:
    """`seed` and the `EARTHQUAKE_KEYS`, as far as the file has them, under lower-case keys."""
    values: dict[str, float] = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        key, _, rest = re.sub(r"[#%].*", "", line).strip().partition("=")
        key = key.strip().lower()
        if key not in ("seed", *EARTHQUAKE_KEYS):
            if key.split()[:1] in (["seed"], ["seed:"]):
                raise error_at(path, number, "expected SEED = number")
            continue
        value = finite_number((rest.split() or [""])[0].strip("\"'"), key.upper(), path, number)
        if values.setdefault(key, value) != value:
            raise error_at(path, number, f"{key.upper()} is given twice, with different values")
    if not values:
        raise error_at(path, None, "has no MAGNITUDE, SEED or geometry, so it is not a BBP source file")
    return values
