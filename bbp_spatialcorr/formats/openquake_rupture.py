"""The XML file of one rupture, which the OpenQuake engine takes as `rupture_model_file`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..errors import SpatialCorrError, error_at
from ..geometry import from_local_m, to_local_m
from ..numerics import Floats
from .documents import parse_xml, xml_lines
from .rupture_planes import Plane, WholeRupture, checked_point, planes_between, with_equal_points
from .text import finite_number, read_bytes


@dataclass(frozen=True)
class _Element:
    path: Path
    node: Element
    lines: Mapping[Element, int]

    @property
    def name(self) -> str:
        return self.node.tag.rpartition("}")[2]

    @property
    def line(self) -> int:
        return self.lines[self.node]

    @property
    def children(self) -> list[_Element]:
        return [replace(self, node=child) for child in self.node]

    def error(self, cause: str) -> SpatialCorrError:
        return error_at(self.path, self.line, cause)

    def one(self, name: str) -> _Element:
        found = [child for child in self.children if child.name == name]
        if len(found) != 1:
            raise self.error(f"<{self.name}> needs one <{name}>, and has {len(found)}")
        return found[0]

    def number(self, name: str) -> float:
        child = self.one(name)
        return finite_number((child.node.text or "").strip(), name, self.path, child.line)

    def point(self, name: str) -> list[float]:
        child = self.one(name)

        def stated(key: str) -> float:
            return finite_number(child.node.get(key, "").strip(), f"the {key} of <{name}>", self.path, child.line)

        return checked_point(stated("lon"), stated("lat"), stated("depth"), self.path, child.line)

    def points(self, has_depth: bool = True) -> Floats:
        child, size = self.one("LineString").one("posList"), 2 + has_depth
        values = [finite_number(word, "a position", self.path, child.line) for word in (child.node.text or "").split()]
        if len(values) % size or len(values) < 2 * size:
            raise child.error(f"<posList> needs {size} numbers for each of two or more points, and has {len(values)}")
        rows = np.pad(np.reshape(values, (-1, size)), ((0, 0), (0, 3 - size))).tolist()
        return np.array([checked_point(lon, lat, depth_km, self.path, child.line) for lon, lat, depth_km in rows])


def read_openquake_rupture(path: Path) -> WholeRupture:
    data = read_bytes(path)
    tree = parse_xml(data, path)
    root = _Element(path, tree, xml_lines(data, tree))
    found = root.children if root.name == "nrml" else [root]
    if len(found) != 1 or not found[0].name.endswith("Rupture"):
        held = ", ".join(f"<{each.name}>" for each in found[:3]) or "nothing"
        raise root.error(f"holds {held}, and not one rupture such as <singlePlaneRupture>")
    (rupture,) = found
    surfaces = [child for child in rupture.children if child.name.lower().endswith(("surface", "geometry"))]
    if not surfaces:
        raise rupture.error(f"<{rupture.name}> has no surface")
    return WholeRupture(rupture.number("magnitude"), [plane for surface in surfaces for plane in _planes(surface)])


def _planes(surface: _Element) -> list[Plane]:
    if surface.name == "planarSurface":  # the engine goes by the corners too, and not by the strike and dip beside them
        lines = [np.array([surface.point(edge + end) for end in ("Left", "Right")]) for edge in ("top", "bottom")]
    elif surface.name == "simpleFaultGeometry":
        lines = _edges_below_trace(surface)
    elif surface.name in ("complexFaultGeometry", "kiteSurface"):  # edges from top to bottom, or profiles down dip
        if len(surface.children) < 2:
            raise surface.error(f"<{surface.name}> needs two or more lines")
        lines = with_equal_points([child.points() for child in surface.children])
    else:
        raise surface.error(f"<{surface.name}> is not read, since it does not say what planes make it up")
    return planes_between(lines, surface.path, surface.line)


def _edges_below_trace(fault: _Element) -> list[Floats]:
    """The trace is at the ground. All of the fault dips to the right of the line from its first point to its last."""
    lons, lats, _ = fault.points(has_depth=False).T
    dip, top_km, bottom_km = map(fault.number, ("dip", "upperSeismoDepth", "lowerSeismoDepth"))
    if not (0 < dip <= 90 and 0 <= top_km < bottom_km <= 700):
        raise fault.error(f"a dip of {dip:g}° from a depth of {top_km:g} to {bottom_km:g} km is impossible")
    origin = lons[0], (lats[0] + lats[-1]) / 2
    trace_m = to_local_m(lons, lats, origin)
    strike = math.atan2(*(trace_m[-1] - trace_m[0]))
    shift_m = 1000 / math.tan(math.radians(dip)) * np.array([math.cos(strike), -math.sin(strike)])  # for each km down
    return [
        np.column_stack([*from_local_m(trace_m + depth_km * shift_m, origin), np.full(len(lons), depth_km)])
        for depth_km in (top_km, bottom_km)
    ]
