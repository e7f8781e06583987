"""Source files: BBP's own, whose `KEY = value` grammar its packages share, and other formats, known by content."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..errors import SpatialCorrError, error_at, os_errors_explained
from .bbp import read_start
from .openquake_rupture import read_openquake_rupture
from .rupture_planes import WholeRupture
from .shakemap_rupture import read_shakemap_rupture
from .srf import read_srf
from .text import encoding_of, finite_number, read_text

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


class RuptureFormat(NamedTuple):
    name: str
    start: str  # a pattern for the file's first characters
    reader: Callable[[Path], WholeRupture] | None = None

    def read(self, path: Path) -> WholeRupture:
        """An error names the format."""
        if self.reader is None:
            raise error_at(path, None, f"is {self.name}, which is not read")
        try:
            with os_errors_explained():
                rupture = self.reader(path)
            if not 0 < rupture.magnitude <= 10:
                raise error_at(path, None, f"a magnitude of {rupture.magnitude:g} is impossible")
        except SpatialCorrError as error:
            raise SpatialCorrError(f"{error.args[0]}. It was read as {self.name}") from None
        return rupture


_COMMENTS = r"(?:#.*\n\s*)*"
_FORMATS = (
    RuptureFormat("an SRF file", rf"{_COMMENTS}\d(\.\d+)?\s+(#|(PLANE|POINTS)\b)", read_srf),
    RuptureFormat("QuakeML", r"(<[\s\S]*)?<(\w+:)?quakeml\b"),
    RuptureFormat("ShakeMap's event.xml", r"(<[\s\S]*)?<earthquake\s"),
    RuptureFormat("OpenQuake's rupture XML", r"(<[\s\S]*)?<(\w+:)?(nrml|\w+Rupture)\b", read_openquake_rupture),
    RuptureFormat("XML of another kind than OpenQuake's ruptures", r"<[?!a-z]"),
    RuptureFormat("ShakeMap's rupture.json", r"\{", read_shakemap_rupture),
    RuptureFormat("OpenQuake's CSV of ruptures", rf"{_COMMENTS}\w+,.*\bmag,rake\b"),
    RuptureFormat("ShakeMap's fault.txt", r"([#>].*\n\s*)*(-?[\d.]+([ \t,]+-?[\d.]+){2}[ \t]*\n\s*){4}"),
    RuptureFormat("SRCMOD's FSP", r"%[- ]*FINITE-SOURCE RUPTURE MODEL"),
    RuptureFormat("a CMTSOLUTION file", r".*\nevent name:"),
)


def other_rupture_format(path: Path) -> RuptureFormat | None:
    """None for whatever may be a BBP source file."""
    start = read_start(path) if path.is_file() else b""  # a pipe can be read only once
    if start.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        return RuptureFormat("a compressed file", "")
    text = re.sub(r"\r+\n?", "\n", start.decode(encoding_of(start), "replace")).lstrip("\ufeff").lstrip()
    return next((each for each in _FORMATS if re.match(each.start, text, re.IGNORECASE)), None)
