"""The names of measures as engineers write them, such as PGA and SA(1.0)."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from ..errors import SpatialCorrError, suggest
from .selection import BY_FREQUENCY, BY_PERIOD, MEASURES

_OTHER_NAMES = {
    **dict.fromkeys(["sa", "rd50"], "rotd50"),
    "rd100": "rotd100",
    **dict.fromkeys(["ia", "ai"], "arias"),
    **dict.fromkeys(["d575", "ds575", "rsd575"], "d5_75"),
    **dict.fromkeys(["d595", "ds595", "rsd595"], "d5_95"),
}
_KNOWN = {name.replace("_", ""): name for name in MEASURES} | _OTHER_NAMES
_WITH_ORDINATE = re.compile(
    r"(rotd50|rotd100|p?sa|eas|fas)[_=]?[(\[]?(?:[tf]=)?(\d*\.?\d+\.?(?:e-?\d)?)(s|sec|hz)?[)\]]?", re.ASCII
)


class NamedMeasures(NamedTuple):
    measures: frozenset[str]
    periods_s: list[float]  # that the names have brought with them
    frequencies_hz: list[float]


def parse_measures(given: str | Iterable[str]) -> NamedMeasures:
    text = (given if isinstance(given, str) else " ".join(map(str, given))).lower()
    text = re.sub(r"\s*\(([^(),]*)\)", lambda found: f"({''.join(found[1].split())})", text)
    measures = set()
    periods_s: list[float] = []
    frequencies_hz: list[float] = []
    for word in re.split(r"[\s,;]+", text.strip(" ,;")):
        found = _WITH_ORDINATE.fullmatch(word)
        name = _KNOWN.get(re.sub(r"[_-]", "", found[1] if found else word))
        if name is None:
            raise SpatialCorrError(f"unknown measure {word!r}. {suggest(word, MEASURES)}")
        measures.add(name)
        if found and (found[3] == "hz") != (name in BY_FREQUENCY) and found[3]:
            raise SpatialCorrError(
                f"{word}: {found[1]} goes by {'frequency in Hz' if name in BY_FREQUENCY else 'period in s'}"
            )
        if found:
            (periods_s if name in BY_PERIOD else frequencies_hz).append(float(found[2]))
    return NamedMeasures(frozenset(measures), periods_s, frequencies_hz)
