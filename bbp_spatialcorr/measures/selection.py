"""A choice of measures: their names as people write them, their columns, and their values for one record."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import SpatialCorrError, suggest
from ..formats.units import G_CM_S2
from ..numerics import Floats
from ..waveforms.motion import Motion
from .fourier import smoothed_spectra
from .intensity import arias_intensity, cav, energy_times
from .response import response_spectrum, rotated_peaks

# In the table's order, each measure with the names and units of its columns.
MEASURES = {
    "pga": ("pga_g",),
    "pgv": ("pgv_cm_s",),
    "cav": ("cav_cm_s",),
    "arias": ("arias_cm_s",),
    "d5_75": ("d5_75_s",),
    "d5_95": ("d5_95_s",),
    "rotd50": ("rotd50_g",),
    "rotd100": ("rotd100_g",),
    "psa": ("psa_n_g", "psa_e_g"),
    "eas": ("eas_cm_s",),
    "fas": ("fas_n_cm_s", "fas_e_cm_s"),
    "pgd": ("pgd_cm",),
}
UNITS = {
    **dict.fromkeys(["pga", "rotd50", "rotd100", "psa"], "g"),
    **dict.fromkeys(["pgv", "cav", "arias", "eas", "fas"], "cm/s"),
    **dict.fromkeys(["d5_75", "d5_95"], "s"),
    "pgd": "cm",
}
BY_PERIOD = frozenset({"rotd50", "rotd100", "psa"})
BY_FREQUENCY = frozenset({"eas", "fas"})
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


class Column(NamedTuple):
    name: str
    measure: str
    at: float | None  # the period in s, or the frequency in Hz


@dataclass(frozen=True)
class Selection:
    """`measures` are keys of `MEASURES`. Peaks are RotD50; sums over time are the mean of the two horizontals."""

    measures: frozenset[str]
    periods_s: Sequence[float] = ()
    frequencies_hz: Sequence[float] = ()
    damping: float = 0.05

    @property
    def columns(self) -> list[Column]:
        columns = []
        for measure in self._in_order:
            for stem in MEASURES[measure]:
                if measure in BY_PERIOD:
                    columns += [Column(f"{stem}_{period:g}s", measure, period) for period in self.periods_s]
                elif measure in BY_FREQUENCY:
                    columns += [Column(f"{stem}_{f:g}hz", measure, f) for f in self.frequencies_hz]
                else:
                    columns.append(Column(stem, measure, None))
        return columns

    @cached_property
    def _in_order(self) -> list[str]:
        return [measure for measure in MEASURES if measure in self.measures]

    @property
    def seconds(self) -> float:
        """A guess at the time that one record takes."""
        periods = len(self.periods_s) if self.measures & BY_PERIOD else 0
        return 0.0003 * len(self.measures) + 0.0006 * periods

    def values(self, motion: Motion) -> Floats:
        """One for each column, from a record in cm, cm/s or cm/s²."""
        wanted, dt_s = self.measures, motion.dt_s
        motion = Motion(motion.values[:2], dt_s, motion.quantity)
        acceleration = motion.acceleration
        found: dict[str, Floats] = {}
        if "pga" in wanted:
            found["pga"] = rotated_peaks(acceleration)[2] / G_CM_S2
        if "pgv" in wanted:
            found["pgv"] = rotated_peaks(motion.velocity)[2]
        if "pgd" in wanted:
            found["pgd"] = rotated_peaks(motion.displacement)[2]
        if "cav" in wanted:
            found["cav"] = cav(acceleration, dt_s).mean()
        if "arias" in wanted:
            found["arias"] = arias_intensity(acceleration, dt_s).mean()
        if wanted & {"d5_75", "d5_95"}:
            times_s = energy_times(acceleration, dt_s, (0.05, 0.75, 0.95)).mean(axis=0)
            found["d5_75"], found["d5_95"] = times_s[1:] - times_s[0]
        if wanted & BY_PERIOD:
            spectrum = response_spectrum(acceleration / G_CM_S2, dt_s, self.periods_s, self.damping)
            found |= {"rotd50": spectrum.rotd50, "rotd100": spectrum.rotd100, "psa": spectrum.psa}
        if wanted & BY_FREQUENCY:
            found["eas"], found["fas"] = smoothed_spectra(acceleration, dt_s, self.frequencies_hz)
        return np.concatenate([found[measure] for measure in self._in_order], axis=None)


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
