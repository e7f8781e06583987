"""Station metadata that holds for a span of time, as StationXML and FDSN's text give it."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any, TypeVar

from ..errors import error_at
from .tables import Row, cell_at, find_column, number_at, optional_cell
from .text import plain_name


@dataclass(frozen=True)
class Epoch:
    """Times are in seconds from 1970, and infinite where the metadata give none."""

    start_s: float
    end_s: float

    def seconds_from(self, time_s: float) -> float:
        return max(self.start_s - time_s, time_s - self.end_s, 0.0)


@dataclass(frozen=True)
class ChannelEpoch(Epoch):
    location: str
    channel: str
    azimuth: float | None
    dip: float | None


@dataclass(frozen=True)
class StationEpoch(Epoch):
    network: str
    code: str
    position: tuple[float, float]  # longitude, latitude
    channels: tuple[ChannelEpoch, ...] = ()


AnyEpoch = TypeVar("AnyEpoch", bound=Epoch)


def nearest_epoch(epochs: Sequence[AnyEpoch], time_s: float) -> AnyEpoch:
    """The epoch that holds a time, or else the nearest. Of several, it is the one that began last."""
    return min(epochs, key=lambda epoch: (epoch.seconds_from(time_s), -epoch.start_s))


def parse_inventory(data: bytes, source: object) -> Any:
    import obspy

    try:
        return obspy.read_inventory(io.BytesIO(data), format="STATIONXML")
    except Exception as error:  # ObsPy lets each parser's own errors through
        raise error_at(source, None, f"is not readable StationXML ({error})") from None


def inventory_epochs(inventory: Any) -> list[StationEpoch]:
    def span(item: Any) -> tuple[float, float]:
        start, end = item.start_date, item.end_date
        return -math.inf if start is None else start.timestamp, math.inf if end is None else end.timestamp

    def channel_epoch(channel: Any) -> ChannelEpoch:
        azimuth, dip = (None if angle is None else float(angle) for angle in (channel.azimuth, channel.dip))
        return ChannelEpoch(*span(channel), channel.location_code, channel.code, azimuth, dip)

    return [
        StationEpoch(
            *span(station),
            network.code,
            plain_name(station.code),
            (float(station.longitude), float(station.latitude)),
            tuple(map(channel_epoch, station)),
        )
        for network in inventory
        for station in network
    ]


def fdsn_epoch(
    row: Row, labels: Sequence[str], code: str, position: tuple[float, float], source: object
) -> StationEpoch:
    """A row of FDSN's text, at the level of stations or of channels."""

    def text(name: str) -> str:
        return optional_cell(row, find_column(labels, [name]))

    def angle(name: str) -> float | None:
        return number_at(row, find_column(labels, [name]) or 0, name, source) if text(name) else None

    def time_s(name: str, default: float) -> float:
        if not text(name):
            return default
        parts = re.fullmatch(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d)[.,]?\d*)?)?Z?", text(name))
        try:
            year, month, day, hour, minute, second = map(int, parts.groups("0") if parts else ())
            return datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp()
        except ValueError:
            cause = f"{name} should be written as 2010-01-31T00:00:00, not {text(name)[:40]!r}"
            raise error_at(source, row[0], cause) from None

    span = time_s("StartTime", -math.inf), time_s("EndTime", math.inf)
    channel = ChannelEpoch(*span, text("location").strip("-"), text("channel"), angle("azimuth"), angle("dip"))
    network = plain_name(cell_at(row, find_column(labels, ["network"]) or 0, "network", source))
    return StationEpoch(*span, network, code, position, (channel,) if channel.channel else ())
