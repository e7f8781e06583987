"""What an ObsPy trace holds, and which of a sensor's traces are its horizontals and its vertical.

Only the traces' attributes are used, so ObsPy is not imported.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import SpatialCorrError
from ..geometry import from_north_south
from .stations import Stations
from .text import plain_name
from .units import DERIVATIVES, parse_units

FIRST, SECOND, VERTICAL = 0, 1, 2  # a station's components, in the order of its draws

_TOLERANCE_DEGREES = 5
_VERTICAL_LETTERS = ("Z", "U", "V")
_HORIZONTAL_PAIRS = ("NE", "12", "RT", "LT", "XY")  # the first and the second
_SEISMOMETER_CODES = "HLNPGXY"  # the middle letter of a SEED channel code
_SPELLED_OUT = re.compile(r"([AVD]?)(NS|EW|UD|UP)(\d?)")  # KiK-net's NS1, and SW4's Vns
_SAC_QUANTITIES = {6: "displacement", 7: "velocity", 8: "acceleration"}  # by IDEP
_INSTRUMENT_QUANTITIES = {"H": "velocity", "P": "velocity", "N": "acceleration"}
_RESPONSE_OUTPUTS = {"DISP": "displacement", "VEL": "velocity", "ACC": "acceleration"}


@dataclass(frozen=True)
class Sensor:
    """`traces` gives, by component, the place of its trace among those that were sorted."""

    station: str
    traces: dict[int, int]


@dataclass(frozen=True)
class SortedTraces:
    """`sensors` are those of the listed stations that have horizontals. No other trace is perturbed."""

    sensors: list[Sensor]
    unlisted: list[int]  # traces whose station is not in the list
    no_horizontals: list[int]  # traces of stations that have, at most, a vertical
    not_motion: list[int]  # such as a log, a clock's error or a mass position
    cut_names: dict[str, list[str]]  # by a station code that is the start of longer names in the list, those names


def split_channel(channel: str) -> tuple[str, str]:
    """The part of a channel's name that names the sensor, and one letter for its direction."""
    if spelled := _SPELLED_OUT.fullmatch(channel.upper().replace("-", "")):
        return f"{spelled[1]}??{spelled[3]}", spelled[2][0].replace("U", "Z")
    return f"{channel[:-1]}?", channel[-1:].upper()


def sort_traces(traces: Sequence[Any], stations: Stations) -> SortedTraces:
    """Only the traces' headers are needed."""
    names = set(stations.required_names())
    result = SortedTraces([], [], [], [], _cut_names(traces, names))
    by_station: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    networks: dict[str, str] = {}
    for at, trace in enumerate(traces):
        stats, station = trace.stats, station_of(trace, names)
        if station is None and len(longer := result.cut_names.get(stats.station, [])) == 1:
            station = longer[0]
        if station is None:
            result.unlisted.append(at)
        elif networks.setdefault(station, stats.network) != stats.network:
            raise SpatialCorrError(f"{trace.id}: two networks have a station {station}. List each as NETWORK.CODE")
        else:
            by_station[station][f"{stats.location}.{split_channel(stats.channel)[0]}"].append(at)
    for station, by_sensor in by_station.items():
        sensors, not_motion = _sensors_of(station, list(by_sensor.values()), traces, stations)
        if any(FIRST in sensor.traces for sensor in sensors):
            result.sensors.extend(sensors)
            result.not_motion.extend(not_motion)
        else:
            result.no_horizontals.extend(at for places in by_sensor.values() for at in places)
    return result


def _cut_names(traces: Sequence[Any], names: set[str]) -> dict[str, list[str]]:
    """miniSEED holds five characters of a name, and SAC eight. A name that has traces of its own is no candidate."""
    matches = {(trace.stats.station, station_of(trace, names)) for trace in traces}
    codes = {code for code, station in matches if station is None and len(code) in (5, 8)}
    found: dict[str, list[str]] = defaultdict(list)
    for name in sorted(names - {station for _, station in matches}) if codes else ():
        for code in codes.intersection((name[:5], name[:8])):
            found[code].append(name)
    return dict(found)


def why_unlisted(trace: Any, found: SortedTraces) -> str:
    """A clause on a trace that is among the `unlisted`."""
    if longer := found.cut_names.get(trace.stats.station):
        cut = f"its station's name was cut to {trace.stats.station}, which could be {' or '.join(longer[:5])}"
        return f"{cut}. Give the stations names of {len(trace.stats.station)} characters at most"
    return "its station is not in the list"


def station_of(trace: Any, names: set[str]) -> str | None:
    """The listed station that recorded a trace: NETWORK.CODE if that is listed, else CODE."""
    code = plain_name(trace.stats.station)
    return next((name for name in (f"{trace.stats.network}.{code}", code) if name in names), None)


def recorded_at(traces: Sequence[Any], stations: Stations) -> Stations:
    """The list as it stood when the traces began. Stations with no trace take the time of the middle trace."""
    if not stations.moves or not traces:
        return stations
    names = set(stations.required_names())
    times_s = {station_of(trace, names): trace.stats.starttime.timestamp for trace in reversed(traces)}
    usual_s = sorted(times_s.values())[len(times_s) // 2]
    return stations.at_times({name: times_s.get(name, usual_s) for name in stations.moves})


def _sensors_of(
    station: str, by_sensor: list[list[int]], traces: Sequence[Any], stations: Stations
) -> tuple[list[Sensor], list[int]]:
    """A station's sensors of ground motion, and its other traces."""
    sensors, not_motion = [], []
    has_seismometer = any(_has_seismometer_code(traces[places[0]]) and len(places) > 1 for places in by_sensor)
    seismic = [traces[at] for places in by_sensor for at in places if _has_seismometer_code(traces[at])]
    if seismic and all(split_channel(trace.stats.channel)[1] == "Z" for trace in seismic):
        return [], []  # and a gap in such a station is no error
    for places in by_sensor:
        own = [traces[at] for at in places]
        is_seismometer, is_slow = _has_seismometer_code(own[0]), own[0].stats.sampling_rate <= 1
        # A name such as ACN is no SEED code for a seismometer, but may be all that a station has.
        if not is_seismometer and (is_slow or has_seismometer):
            not_motion += places
            continue
        try:
            as_dip = _has_dip_as_cmpinc(own)
            components = _components(own, [_orientation(trace, station, stations, as_dip) for trace in own])
        except SpatialCorrError:
            has_direction = any(split_channel(trace.stats.channel)[1] in "NEZ12" for trace in own)
            if is_seismometer and (has_direction or not is_slow):
                raise
            not_motion += places
        else:
            sensors.append(Sensor(station, {component: places[at] for component, at in components.items()}))
    return sensors, not_motion


def _has_seismometer_code(trace: Any) -> bool:
    channel = trace.stats.channel.upper()
    is_seed_code = len(channel) == 3 and not _SPELLED_OUT.fullmatch(channel.replace("-", ""))
    return trace.stats.sampling_rate > 0 and (not is_seed_code or channel[1] in _SEISMOMETER_CODES)


def _has_dip_as_cmpinc(traces: Sequence[Any]) -> bool:
    """SAC's CMPINC is the angle from up, but some tools put SEED's dip there. The channels' letters give that away."""
    angles = {split_channel(each.stats.channel)[1]: each.stats.get("sac", {}).get("cmpinc") for each in traces}
    horizontals = [angle for letter, angle in angles.items() if letter not in _VERTICAL_LETTERS]
    return horizontals == [0, 0] and all(
        angle in (-90, 90) for letter, angle in angles.items() if letter in _VERTICAL_LETTERS
    )


def _orientation(trace: Any, station: str, stations: Stations, as_dip: bool) -> tuple[float | None, float | None]:
    """Azimuth and dip in degrees, from the station list or else from the SAC header."""
    stats = trace.stats
    azimuth, dip = stations.orientation(station, stats.location, stats.channel, stats.starttime.timestamp)
    sac = {key: float(value) for key in ("cmpaz", "cmpinc") if (value := stats.get("sac", {}).get(key, -12345)) > -999}
    if dip is None and "cmpinc" in sac:
        dip = sac["cmpinc"] if as_dip else sac["cmpinc"] - 90
    return sac.get("cmpaz") if azimuth is None else azimuth, dip


def _components(traces: list[Any], orientations: list[tuple[float | None, float | None]]) -> dict[int, int]:
    """By component, which of one sensor's traces it is. Azimuths and dips decide before names."""
    ids = [trace.id for trace in traces]
    if repeated := [name for name in ids if ids.count(name) > 1]:
        raise SpatialCorrError(f"{repeated[0]} has gaps or overlaps. Fill them first, as with Stream.merge")
    if len(traces) > 2 and len(set(orientations)) == 1:  # placeholders, as many tools write
        orientations = [(None, None)] * len(traces)
    azimuths, dips = zip(*orientations, strict=True)
    letters = [split_channel(trace.stats.channel)[1] for trace in traces]
    verticals: list[int] = []
    horizontals: list[int] = []
    for at, dip in enumerate(dips):
        if dip is not None and _TOLERANCE_DEGREES < abs(dip) < 90 - _TOLERANCE_DEGREES:
            raise SpatialCorrError(
                f"{ids[at]} dips {dip:g}°, so it is neither horizontal nor vertical. Rotate it first"
            )
        is_vertical = letters[at] in _VERTICAL_LETTERS if dip is None else abs(dip) > 45
        (verticals if is_vertical else horizontals).append(at)
    if len(verticals) == 1 and not horizontals:
        return {VERTICAL: verticals[0]}

    found = {letters[at] for at in horizontals}
    pairs = (*_HORIZONTAL_PAIRS, "23") if verticals else _HORIZONTAL_PAIRS  # else 3 might be the vertical
    order = next((pair for pair in pairs if set(pair) == found), None)
    dips_decide = all(dips[at] is not None for at in horizontals) or any(dips[at] is not None for at in verticals)
    if len(horizontals) != 2 or len(verticals) > 1 or not (order or dips_decide):
        named = [name if dip is None else f"{name} (dip {dip:g}°)" for name, dip in zip(ids, dips, strict=True)]
        raise SpatialCorrError(
            f"unpaired or unknown channels: {', '.join(named)}. A sensor needs two horizontals and at most one "
            "vertical, such as N/E/Z, 1/2/Z, 2/3/Z, R/T/Z, X/Y/Z or NS/EW/UD. Rename them, or give their dips"
        )
    first, second = sorted(horizontals, key=lambda at: (order or sorted(found)).index(letters[at]))
    if azimuths[first] is not None and azimuths[second] is not None:
        if abs((azimuths[second] - azimuths[first]) % 180 - 90) > _TOLERANCE_DEGREES:
            raise SpatialCorrError(
                f"{ids[first]} and {ids[second]} are not at right angles: their azimuths are "
                f"{azimuths[first]:g}° and {azimuths[second]:g}°. Rotate them first"
            )
        if from_north_south(azimuths[second]) < from_north_south(azimuths[first]):
            first, second = second, first
    return dict(zip((FIRST, SECOND, VERTICAL), (first, second, *verticals), strict=False))


def stated_quantity(trace: Any, by_channel: bool = True) -> str | None:
    """By the file's header or else the channel's name, followed through what ObsPy has done since."""
    stats = trace.stats
    quantity: str | None = stats.get("bbp", {}).get("quantity") or _SAC_QUANTITIES.get(stats.get("sac", {}).get("idep"))
    if quantity is None and by_channel:
        quantity = "acceleration" if "knet" in stats else _channel_quantity(stats.channel)
    level = DERIVATIVES.index(quantity) if quantity in DERIVATIVES else None
    for step in stats.get("processing", []):
        if output := re.search(r": remove_response\(.*output='(\w+)'", step):
            quantity = _RESPONSE_OUTPUTS.get(output[1].upper())
            level = DERIVATIVES.index(quantity) if quantity else level
        elif level is not None:
            level += (": differentiate(" in step) - (": integrate(" in step)
    if level is None:
        return None
    if level not in range(len(DERIVATIVES)):
        return "an integral of displacement" if level < 0 else "a derivative of acceleration"
    return DERIVATIVES[level]


def stated_size_in_cm(trace: Any) -> float | None:
    """The size in cm of the trace's unit of length, if ObsPy removed its response or it was read from a BBP file."""
    if any(": remove_response(" in step for step in trace.stats.get("processing", [])):
        return 100.0
    units = parse_units(trace.stats.get("bbp", {}).get("units") or "")
    return units.in_cm if units else None


def _channel_quantity(channel: str) -> str | None:
    if spelled := _SPELLED_OUT.fullmatch(channel.upper()):
        by_letter = {"A": "acceleration", "V": "velocity", "D": "displacement"}
        return "acceleration" if spelled[3] else by_letter.get(spelled[1])
    if channel in ("Vx", "Vy", "Vz"):
        return "velocity"
    return _INSTRUMENT_QUANTITIES.get(channel[1]) if len(channel) == 3 else None
