"""BBP source files, and the `KEY = value` grammar that they share with its packages' settings."""

from __future__ import annotations

import re
from pathlib import Path

from ..errors import error_at
from .rupture_formats import other_rupture_format
from .text import finite_number, read_text

# What tells one earthquake from another. Grid spacings and method settings do not.
EARTHQUAKE_KEYS = (
    *("magnitude", "lat_top_center", "lon_top_center", "depth_to_top", "fault_length", "fault_width"),
    *("strike", "dip", "rake", "hypo_along_stk", "hypo_down_dip"),
)

_PROPERTY = re.compile(r"\s*(?P<key>[^\s:=#%]+)\s*[:=]?(?P<value>[^#]*)")


def read_properties(path: Path) -> dict[str, str]:
    """The text of each value, under its lower-case key."""
    return {key: value for key, (_, value) in _numbered_properties(path).items()}


def _numbered_properties(path: Path) -> dict[str, tuple[int, str]]:
    """As BBP reads them: `KEY = value`, `KEY: value` or `KEY value`, and the last of two wins."""
    properties = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if found := _PROPERTY.match(line):
            properties[found["key"].lower()] = number, found["value"].strip()
    return properties


def read_source(path: Path) -> dict[str, float]:
    """`seed` and the `EARTHQUAKE_KEYS`, as far as the file has them, under lower-case keys."""
    if other := other_rupture_format(path):
        raise error_at(path, None, f"looks like {other.name}. Give a BBP source file (.src) here")
    values = {}
    for key, (line, text) in _numbered_properties(path).items():
        if key in ("seed", *EARTHQUAKE_KEYS):
            first_word = re.split(r"[\s%]", text)[0].strip("\"'")
            values[key] = finite_number(first_word, key.upper(), path, line)
    if not values:
        raise error_at(path, None, "has no MAGNITUDE, SEED or geometry, so it is not a BBP source file")
    return values


def format_properties(properties: dict[str, str]) -> bytes:
    return "".join(f"{key.upper()} = {value}\n" for key, value in properties.items()).encode()
