"""The amplitudes in ShakeMap's station XML and stationlist.json, by the rules of its manual."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import error_at, warn
from .documents import parse_xml, xml_lines
from .measure_headings import MeasureHeading, read_heading, size_of
from .places import Listing, as_cells, cells_under, columns_of_records, listing_of, position_columns, qualified_codes
from .recordings import (
    FELT,
    FELT_NETWORKS,
    FLAGGED,
    MISSING,
    PEAKS,
    Measure,
    Recordings,
    Reported,
    in_order,
    recorders,
    stated_number,
    stated_sigma,
)
from .units import plain_spelling

_FROM_INTENSITY = re.compile(r"DERIVED|MMI|.*INTENSITY QUESTIONNAIRE.*")
_VERTICAL = re.compile(r"(.*\W)?(UP|DO?WN|U-?D|V|VERT?(ICAL)?)|.*Z")
_HORIZONTAL = re.compile(r"(.*\W)?(UNK|H[12]?|N-?S|E-?W|[A-Z]{2}[SW]|NORTH|EAST|[0-3]\d\d|\d\d)|.*([EN]|HORIZONTALS)")
# ShakeMap adds the last to a channel whose name it does not know, such as V. It says nothing against the value.
_NO_FLAGS = {"", "0", "UnknownOrientation"}
_NOTE = "Units: PGA and SA in %g and PGV in cm/s, unless an amplitude states its own."


@dataclass(frozen=True)
class _Amplitude:
    name: str
    attributes: Mapping[str, Any]
    where: str

    def __getitem__(self, key: str) -> str:
        return as_cells([self.attributes.get(key)])[0]


@dataclass(frozen=True)
class _Channel:
    name: str  # in capitals
    orientation: str  # "h", "v", or "" if it is unknown
    amplitudes: list[_Amplitude]


def xml_recordings(data: bytes, source: object) -> Reported:
    root = parse_xml(data, source)
    elements, lines = root.findall(".//{*}station"), xml_lines(data, root)
    if not elements:
        cause = "is XML, but has no <station> elements, as ShakeMap's stationlist.xml or *_dat.xml has"
        raise error_at(source, None, cause)
    columns = columns_of_records([each.attrib for each in elements], source, lambda row: f"line {lines[elements[row]]}")
    lon_at, lat_at = position_columns(columns.labels)
    if lon_at is None or lat_at is None:
        raise columns.error(0, "the station needs the attributes lon and lat")

    def channels(row: int) -> list[_Channel]:
        return [
            _Channel(
                comp.get("name", "").strip().upper(),
                comp.get("orientation", "").lower(),
                [
                    _Amplitude(each.tag.rpartition("}")[2], each.attrib, f"{source}, line {lines[each]}")
                    for each in comp
                ],
            )
            for comp in elements[row].findall("{*}comp")
        ]

    return _reported(listing_of(columns, lon_at, lat_at), channels)


def json_recordings(features: Sequence[Any], listing: Listing) -> Reported:
    def channels(row: int) -> list[_Channel]:
        where = listing.columns.where(row)

        def objects(holder: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
            found = holder.get(key) or []
            if not isinstance(found, list) or not all(isinstance(each, dict) for each in found):
                raise error_at(where, None, f"its {key} must be a list of objects")
            return found

        return [
            _Channel(
                str(channel.get("name") or "").strip().upper(),
                "",
                [_Amplitude(str(each.get("name")), each, where) for each in objects(channel, "amplitudes")],
            )
            for channel in objects(features[row].get("properties") or {}, "channels")
        ]

    return _reported(listing, channels)


def _reported(listing: Listing, channels_of: Callable[[int], list[_Channel]]) -> Reported:
    columns, left_out = listing.columns, Counter[str]()
    networks, codes = cells_under(columns, "netid", "network"), cells_under(columns, "code")
    types, places = cells_under(columns, "station_type"), cells_under(columns, "name")
    firsts: dict[object, int] = {}
    by_row: dict[int, list[_Channel]] = defaultdict(list)
    for row in range(columns.count):
        is_felt = networks[row].lower() in FELT_NETWORKS or types[row].lower() == "macroseismic"
        channels = [] if is_felt else channels_of(row)
        measured = [channel for channel in channels if not _FROM_INTENSITY.fullmatch(channel.name)]
        if is_felt or (channels and not measured):
            left_out[FELT] += 1
        else:  # a station may be listed again with further channels
            first = firsts.setdefault((networks[row], codes[row], listing.lons[row], listing.lats[row]), row)
            by_row[first] += measured
    names = qualified_codes([networks[row] for row in by_row], [codes[row] for row in by_row])
    stations = recorders(listing, list(by_row), names)
    headings = _headings(by_row, columns.source)
    peaks = [_peaks(channels, places[row].upper(), headings, left_out) for row, channels in by_row.items()]
    measures = sorted({measure for each in peaks for measure in each}, key=in_order)
    found = [[each.get(measure, (math.nan, 0.0)) for measure in measures] for each in peaks]
    ln_values, ln_sigmas = np.reshape(found, (len(peaks), len(measures), 2)).transpose(2, 0, 1)
    recordings = Recordings(stations, tuple(measures), ln_values, ln_sigmas, left_out, [_NOTE])
    return Reported(recordings, ["larger"] * len(measures))


def _headings(by_row: Mapping[int, Sequence[_Channel]], source: object) -> dict[str, MeasureHeading]:
    """By the name of an amplitude, for those that are peaks."""
    headings = {}
    for name in dict.fromkeys(each.name for own in by_row.values() for channel in own for each in channel.amplitudes):
        spelled = {"acc": "pga", "vel": "pgv"}.get(name.lower(), re.sub(r"(?i)^psa(\d+)(\d)$", r"psa\1.\2", name))
        try:
            heading = read_heading(spelled, in_tenths=True)
        except ValueError:
            heading = None
        if heading and heading.measure[0] in PEAKS and heading.role == "value" and not heading.component:
            headings[name] = replace(heading, usual_units="cm/s" if heading.measure[0] == "pgv" else "%g")
        elif name.lower() != "mmi":
            warn(f"{source}: passing over the amplitudes named {name[:40]!r}, which are no PGA, PGV or SA")
    return headings


def _direction(channel: _Channel, channels: Sequence[_Channel], place: str) -> str:
    """As `_Channel.orientation`. A number alone does not tell, since a vertical may have one too."""
    names = {each.name for each in channels}
    if channel.orientation in ("h", "v"):
        return channel.orientation
    if place and names == {place}:  # as in old files
        return "h"
    if _VERTICAL.fullmatch(channel.name):
        return "v"
    sensor = channel.name[:-1]
    own = [name for name in names if name[:-1] == sensor]
    is_beside_vertical = f"{sensor}Z" in own and len(own) <= 3 and channel.name.endswith((*"123RT",))
    return "h" if is_beside_vertical or _HORIZONTAL.fullmatch(channel.name) else ""


def _peaks(
    channels: Sequence[_Channel], place: str, headings: Mapping[str, MeasureHeading], left_out: Counter[str]
) -> dict[Measure, tuple[float, float]]:
    """A station's largest horizontal values in ln, with their sigmas. One flag rejects its measure on every channel."""
    horizontals: dict[Measure, list[tuple[float, float]]] = defaultdict(list)
    flagged = set()
    for channel in channels:
        direction = _direction(channel, channels, place)
        left_out["channels of unknown direction"] += not direction
        for amplitude in channel.amplitudes if direction else ():
            if heading := headings.get(amplitude.name):
                if not _NO_FLAGS.issuperset(amplitude["flag"].split(",")):
                    flagged.add(heading.measure)
                if direction == "h":
                    horizontals[heading.measure].append(_ln_value_and_sigma(amplitude, heading))
    peaks = {}
    for measure, values in horizontals.items():
        known = [each for each in values if not math.isnan(each[0])]
        if measure in flagged or not known:
            left_out[FLAGGED if measure in flagged else MISSING] += 1
        else:
            peaks[measure] = max(known)
    return peaks


def _ln_value_and_sigma(amplitude: _Amplitude, heading: MeasureHeading) -> tuple[float, float]:
    name, where = amplitude.name, amplitude.where
    if units := plain_spelling(amplitude["units"]):
        in_ln = re.fullmatch(r"ln ?\((.+)\)", units)
        heading = replace(heading, units=in_ln[1] if in_ln else units, logarithm="ln" if in_ln else None)
        try:
            size_of(heading.units, heading.measure[0])
        except ValueError as error:
            raise error_at(where, None, f"{name}: {error}. ShakeMap's are %g, cm/s, ln(g) and ln(cm/s)") from None
    # The manual names the first, and ShakeMap's code reads the others as well.
    sigma = amplitude["ln_sigma"] or amplitude["ln_stddev"] or amplitude["sigma"]
    ln_value = heading.ln_value(stated_number(amplitude["value"], f"the value of {name}", where))
    return ln_value, stated_sigma(sigma, f"the ln_sigma of {name}", where)
