"""What the name of a file or a folder says about it."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ..errors import error_at
from ..formats.at2 import is_at2
from ..formats.header import SUFFIX_QUANTITY
from ..formats.netcdf import is_netcdf
from ..formats.text import plain_name
from ..storage.manifest import is_realization

ANY_SUFFIX = ("", *SUFFIX_QUANTITY)
ROTD_SUFFIXES = (".rd50", ".rd100")

_BAND_PART = re.compile(r".*[-.](lf|hf)([-.].*)?\.bbp")
# What BBP computes from a run's seismograms. The first pattern that fits a name decides.
_DERIVED = {
    "response spectra": re.compile(r".*\.rd(50|100)"),
    "vertical response spectra": re.compile(r".*\.rd(50|100)\.vertical"),
    "Fourier spectra (FAS)": re.compile(r"FAS|.*\.fs\.col|.*[-._]fas[-._].*", re.IGNORECASE),
    "goodness of fit": re.compile(r"validations|.*(gof|resid|bias|\.m90|\.p90|\.sigma).*", re.IGNORECASE),
    "plots": re.compile(r".*\.(png|pdf|html|kml)"),
}


class SeismogramName(NamedTuple):
    """The parts of [ID.]STATION[.vel|.acc|.dis].bbp. An absent part is ''."""

    sim_id: str
    station: str
    suffix: str


def list_folder(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except OSError as error:
        raise error_at(folder, None, f"cannot be read as a folder ({error.strerror})") from None


def split_name(file_name: str, stations: Collection[str]) -> SeismogramName | None:
    """The parts of a seismogram's name, if it is that of one of these stations."""
    if not file_name.endswith(".bbp"):
        return None
    stem = plain_name(file_name).removesuffix(".bbp")
    for suffix in ANY_SUFFIX:
        if stem.endswith(suffix):
            base = stem.removesuffix(suffix)
            sim_id, _, rest = base.partition(".")
            if base in stations:
                return SeismogramName("", base, suffix)
            if sim_id.isdigit() and rest in stations:
                return SeismogramName(sim_id, rest, suffix)
    return None


def record_stem(file_name: str) -> str:
    """[ID.]STATION, with which BBP also starts the names of the files that it derives from a seismogram."""
    stem = file_name.removesuffix(".bbp")
    base, suffix = os.path.splitext(stem)
    return base if suffix in SUFFIX_QUANTITY else stem


def is_band_part(file_name: str) -> bool:
    """Whether this is the low- or high-frequency half that BBP leaves beside a hybrid seismogram."""
    return bool(_BAND_PART.fullmatch(file_name))


def derived_kind(name: str) -> str | None:
    return next((kind for kind, pattern in _DERIVED.items() if pattern.fullmatch(name)), None)


@dataclass(frozen=True)
class Group:
    """Files that are worked on together: one station's, or several stations' that share a miniSEED file."""

    stations: tuple[str, ...]
    files: tuple[str, ...]

    @property
    def is_bbp(self) -> bool:
        return self.kind == "bbp"

    @property
    def kind(self) -> str:
        return kind_of(self.files[0])


def kind_of(file_name: str) -> str:
    """Of a seismogram's file: 'bbp', 'at2', 'netcdf', or else 'traces' for miniSEED and SAC."""
    if file_name.endswith(".bbp"):
        return "bbp"
    return "at2" if is_at2(file_name) else "netcdf" if is_netcdf(file_name) else "traces"


def natural_order(name: str) -> list[tuple[int, str]]:
    """A key by which REL2 comes before REL10."""
    return [(int(number or 0), text) for number, text in re.findall(r"([0-9]*)([^0-9]*)", name)] + [(0, name)]


def name_pattern(folder_name: str) -> str | None:
    """What the folders of one set of runs have in common, if the name has a number in it."""
    pattern = re.sub(r"[0-9]+", "#", folder_name)
    return pattern if pattern != folder_name else None


def sibling_runs(folder: Path) -> Iterator[Path]:
    """The folders beside a numbered folder whose names differ from its own only in their numbers."""
    folder = Path(os.path.abspath(folder))
    if (pattern := name_pattern(folder.name)) and not is_realization(folder.name) and os.access(folder.parent, os.R_OK):
        for name in sorted(os.listdir(folder.parent)):
            other = folder.parent / name
            if (
                name_pattern(name) == pattern
                and other != folder
                and os.access(other, os.R_OK | os.X_OK)
                and other.is_dir()
            ):
                yield other
