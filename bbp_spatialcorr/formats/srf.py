"""Graves' Standard Rupture Format, versions 1 and 2: the planes in its header, and the moment of its points."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..errors import counted, error_at, warn
from ..numerics import Floats
from .bbp import read_start
from .rupture_planes import Plane, WholeRupture, checked_point
from .text import encoding_of, finite_number

_USUAL_RIGIDITY = 3.3e11  # dyne/cm²
_PLANE = ("ELON", "ELAT", "NSTK", "NDIP", "LEN", "WID", "STK", "DIP", "DTOP", "SHYP", "DHYP")
_PLACE = ("LON", "LAT", "DEP", "STK", "DIP", "AREA", "TINIT", "DT")
_SLIP = ("RAKE", "SLIP1", "NT1", "SLIP2", "NT2", "SLIP3", "NT3")
# A rough fault's points leave its plane by up to this, plus a share of the plane's length.
_ROUGHNESS_KM, _ROUGHNESS_SHARE = 1.0, 0.03


def read_srf(path: Path) -> WholeRupture:
    status = path.stat()
    rupture, states_rigidity = _read(path, (status.st_ino, status.st_size, status.st_mtime_ns))
    if not states_rigidity:
        warn(
            f"{path} gives no VS and DEN, so its magnitude is taken as {rupture.magnitude:g}, for a rigidity of "
            f"{_USUAL_RIGIDITY / 1e10:g} GPa. In the crust that is right to about 0.1. A .src file states the magnitude"
        )
    return rupture


@functools.lru_cache(maxsize=4)
def _read(path: Path, _state: object) -> tuple[WholeRupture, bool]:
    """Each run of a job asks for the rupture, and the file may take gigabytes."""
    with path.open(encoding=encoding_of(read_start(path)), errors="replace") as file:
        words = _Words(file, path)
        version = words.numbers(["the version"])[0]
        if version not in (1, 2):
            raise error_at(path, words.line, f"is of version {version:g}, and only 1.0 and 2.0 are read")
        planes = [_plane(words) for _ in range(words.count_after("PLANE") if words.upcoming() == "PLANE" else 0)]
        rows = [_point(words, version) for _ in range(words.count_after("POINTS"))]
        while words.upcoming():
            rows += [_point(words, version) for _ in range(words.count_after("POINTS"))]
    points, (area_cm2, slip_cm, rigidity, lines) = np.array(rows)[:, :3], np.array(rows)[:, 3:].T
    moment = np.sum(area_cm2 * slip_cm * np.where(rigidity > 0, rigidity, _USUAL_RIGIDITY))
    if not moment > 0:
        raise error_at(path, None, "no point has any slip, so there is no magnitude")
    if planes:
        _check_points_fill(planes, points, area_cm2.sum() / 1e10, lines, path)
    elif len(np.unique(points, axis=0)) > 1:
        raise error_at(path, None, f"has {counted(len(points), 'point')}, but no PLANE that says what they make up")
    magnitude = round(math.log10(moment) / 1.5 - 10.7, 2)
    return WholeRupture(magnitude, planes or [Plane(*points[0].tolist())]), bool(rigidity.all())


def _plane(words: _Words) -> Plane:
    lon, lat, _, _, length_km, width_km, strike, dip, depth_km, _, _ = words.numbers(_PLANE)
    checked_point(lon, lat, depth_km, words.source, words.line)
    if not (0 <= length_km <= 2000 and 0 <= width_km <= 500 and 0 <= dip <= 180):
        cause = f"a plane of {length_km:g} by {width_km:g} km with a dip of {dip:g}° is impossible"
        raise error_at(words.source, words.line, cause)
    return Plane(lon, lat, depth_km, length_km, width_km, strike, dip)


def _point(words: _Words, version: float) -> list[float]:
    """Lon, lat, depth, area, slip, the rigidity or else 0, and the line."""
    lon, lat, depth_km, _, _, area_cm2, *_ = words.numbers(_PLACE)
    line = words.line
    # Version 2 has -1 for what is not known, and some files of version 1 have the two numbers as well.
    speed, density = words.numbers(["VS", "DEN"]) if version == 2 or len(words.rest) == 2 else (-1, -1)
    is_known = speed > 0 and density > 0
    if area_cm2 <= 0 or (is_known and not (1e3 < speed < 1e6 and density < 10)):
        raise error_at(words.source, line, "AREA, VS or DEN is impossible. They are in cm², cm/s and g/cm³")
    _, *slip = words.numbers(_SLIP)
    if not all(count >= 0 and count.is_integer() for count in slip[1::2]):
        raise error_at(words.source, words.line, "NT1, NT2 and NT3 must be counts of samples")
    words.skip(int(sum(slip[1::2])))
    if words.rest:
        raise error_at(words.source, words.line, f"the point of line {line} has other than NT1 + NT2 + NT3 samples")
    rigidity = density * speed**2 if is_known else 0
    return [*checked_point(lon, lat, depth_km, words.source, line), area_cm2, math.hypot(*slip[::2]), rigidity, line]


def _check_points_fill(planes: list[Plane], points: Floats, area_km2: float, lines: Floats, path: Path) -> None:
    """Simulations use only the points. The header may be a mere sketch, as of a fault that bends."""
    excess_km = np.min([plane.distances_km(points) - _ROUGHNESS_SHARE * plane.length_km for plane in planes], axis=0)
    if excess_km[worst := excess_km.argmax()] > _ROUGHNESS_KM:
        off_km = min(plane.distances_km(points[[worst]])[0] for plane in planes)
        raise error_at(path, int(lines[worst]), f"this point is {off_km:.1f} km from the nearest PLANE of the header")
    stated_km2 = sum(plane.length_km * plane.width_km for plane in planes)
    if stated_km2 and not 0.9 * stated_km2 < area_km2 < 1.25 * stated_km2:
        cause = (
            f"its points cover {area_km2:.4g} km² and its planes {stated_km2:.4g} km². It is incomplete or was edited"
        )
        raise error_at(path, None, cause)


class _Words:
    """The words of a file in turn, however they are set in lines."""

    def __init__(self, lines: Iterable[str], source: object) -> None:
        self._lines = enumerate(lines, 1)
        self.source, self.line = source, 0
        self.rest: list[str] = []  # of the present line

    def upcoming(self) -> str | None:
        while not self.rest:
            self.line, text = next(self._lines, (self.line, ""))
            if not text:
                return None
            self.rest = text.partition("#")[0].strip("\ufeff\x1a").split()
        return self.rest[0].upper()

    def skip(self, count: int) -> None:
        while count:
            self._need("slip rate")
            count, self.rest = max(count - len(self.rest), 0), self.rest[count:]

    def numbers(self, names: Iterable[str]) -> list[float]:
        values = []
        for name in names:
            self._need(name)
            values.append(finite_number(self.rest.pop(0), name, self.source, self.line))
        return values

    def count_after(self, keyword: str) -> int:
        self._need(keyword)
        if (found := self.rest.pop(0)).upper() != keyword:
            raise error_at(self.source, self.line, f"expected {keyword}, not {found[:40]!r}. A count above is wrong")
        (count,) = self.numbers([keyword])
        if count < 1 or not count.is_integer():
            raise error_at(self.source, self.line, f"{keyword} must be followed by a count, not {count:g}")
        return int(count)

    def _need(self, what: str) -> None:
        if not self.rest and not self.upcoming():
            raise error_at(self.source, self.line, f"ends where {what} should follow. The file is cut short")
