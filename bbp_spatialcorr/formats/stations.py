"""Station lists: BBP's `lon lat name ...`, a table with named columns, FDSN's text, StationXML or GeoJSON."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import error_at, some, warn
from ..geometry import far_from_the_rest, wrap_longitude
from ..numerics import Floats
from ..reporting import brief
from .documents import parse_json, refuse_entities
from .epochs import ChannelEpoch, StationEpoch, fdsn_epoch, inventory_epochs, nearest_epoch, parse_inventory
from .frames import frame_listing
from .geojson import geojson_listing, instruments
from .place_tables import JSON, STATIONXML, XML, list_format, station_table, table_listing
from .places import (
    FEATURE_ID,
    INDEX,
    NAME_LABELS,
    Listing,
    is_fdsn_heading,
    is_shakemap_list,
    position_columns,
    qualified_codes,
    read_name,
    shakemap_codes,
    station_names,
)
from .tables import find_column
from .text import PathLike, decode, one_line, read_bytes, warn_of_guessed_names
from .vs30 import read_vs30


@brief
@dataclass(frozen=True, eq=False)
class Stations:
    """Positions in degrees, in the list's order. `names` is None for a list of bare positions.

    A station in `moves` stands at its latest position, until `at_times` chooses among its epochs.
    """

    lons: Floats
    lats: Floats
    names: tuple[str, ...] | None
    source: str = "the station list"
    moves: Mapping[str, Sequence[StationEpoch]] = field(default_factory=dict)
    channels: Mapping[str, Sequence[ChannelEpoch]] = field(default_factory=dict)
    vs30_m_s: Floats | None = None  # with NaN for a station that has none
    files: tuple[Path, ...] = ()  # all that were read for the list

    def __len__(self) -> int:
        return len(self.lons)

    def required_names(self) -> tuple[str, ...]:
        if self.names is None:
            raise error_at(self.source, None, "has no station names. Add a third column, or one headed 'name'")
        return self.names

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.required_names())}

    def named(self, names: Iterable[str]) -> Stations:
        """These stations of the list, in the order given."""
        return self.subset([self.row_of[name] for name in names])

    def subset(self, rows: Sequence[int]) -> Stations:
        """These rows of the list, in the order given."""
        names = None if self.names is None else tuple(self.names[row] for row in rows)
        moves = {name: self.moves[name] for name in names or () if name in self.moves}
        channels = {name: self.channels[name] for name in names or () if name in self.channels}
        vs30_m_s = None if self.vs30_m_s is None else self.vs30_m_s[list(rows)]
        lons, lats = self.lons[list(rows)], self.lats[list(rows)]
        return replace(self, lons=lons, lats=lats, names=names, moves=moves, channels=channels, vs30_m_s=vs30_m_s)

    def places(self) -> list[tuple[str, float, float]]:
        """Each station's name, longitude and latitude."""
        return list(zip(self.required_names(), self.lons.tolist(), self.lats.tolist(), strict=True))

    def at_times(self, times_s: Mapping[str, float]) -> Stations:
        """The list with each station of `moves` where it stood at its time, in seconds from 1970."""
        lons, lats, outside = self.lons.copy(), self.lats.copy(), []
        for row, name in enumerate(self.required_names()):
            if name in self.moves:
                epoch = nearest_epoch(self.moves[name], times_s[name])
                lons[row], lats[row] = epoch.position
                if epoch.seconds_from(times_s[name]):
                    outside.append(name)
        if outside:
            warn(f"{self.source}: no epoch of {', '.join(outside)} holds the traces' time, so the nearest is used")
        return replace(self, lons=wrap_longitude(lons), lats=lats, moves={})

    def warn_of_moves(self) -> None:
        if self.moves:
            moved = ", ".join(self.moves)
            warn(f"{self.source}: the latest of several positions is used for {moved}, since no trace gives a date")

    def orientation(self, name: str, location: str, channel: str, time_s: float) -> tuple[float | None, float | None]:
        """A channel's azimuth and dip in degrees, as far as the list gives them."""
        epochs = [each for each in self.channels.get(name, ()) if (each.location, each.channel) == (location, channel)]
        if not epochs:
            return None, None
        epoch = nearest_epoch(epochs, time_s)
        return epoch.azimuth, epoch.dip


def as_stations(stations: Any) -> Stations:
    """From a path, an ObsPy Inventory, a DataFrame or a mapping with columns of names and positions, or `Stations`."""
    if isinstance(stations, Stations):
        return stations
    if isinstance(stations, str | os.PathLike):
        if os.path.isdir(stations):
            raise error_at(stations, None, "is a folder, where a station list is needed. The station list comes first")
        return read_stations(stations)
    if hasattr(stations, "networks"):
        return stations_from_inventory(stations)
    if hasattr(stations, "keys"):
        return _from_columns(stations)
    wanted = "a path, an ObsPy Inventory, or a DataFrame or a mapping with the columns name, lon and lat"
    raise error_at("stations", None, f"expected {wanted}, not {type(stations).__name__}")


def _from_columns(table: Any) -> Stations:
    source = "the table of stations"
    listing = frame_listing(table, source, position_columns)
    stations = _from_listing(listing)
    if stations.names is None:
        raise error_at(source, None, f"needs the columns name, lon and lat, but has {some(listing.columns.labels)}")
    return stations


def _from_listing(listing: Listing) -> Stations:
    """Only a calibration after site response needs Vs30, so a cell that holds none is no error."""
    columns = listing.columns
    if is_shakemap_list(columns):
        names = station_names(columns, columns.labels.index("code"), shakemap_codes(columns))
    elif (name_at := find_column(columns.labels, (*NAME_LABELS, FEATURE_ID, INDEX))) is not None:
        names = station_names(columns, name_at)
    else:
        names = None
    lons, vs30_m_s = wrap_longitude(listing.lons), read_vs30(columns, strict=False)
    return warn_of_unlikely_positions(Stations(lons, listing.lats, names, str(columns.source), vs30_m_s=vs30_m_s))


def read_stations(path: PathLike) -> Stations:
    """Read and check a station list.

    >>> len(read_stations("stations.stl"))
    16
    """
    return replace(parse_stations(read_bytes(Path(path)), path), files=(Path(path),))


def parse_stations(data: bytes, source: object) -> Stations:
    kind = list_format(data, source)
    if kind == STATIONXML:
        refuse_entities(decode(data, source), source)
        return stations_from_inventory(parse_inventory(data, source), source)
    if kind == XML:
        raise error_at(source, None, "is XML, but not StationXML. An exposure or a site model is given with --sites")
    if kind == JSON:
        listing = instruments(geojson_listing(parse_json(data, source), source))
    else:
        table = station_table(data, source)
        listing = table_listing(table, source, position_columns)
        if is_fdsn_heading(labels := listing.columns.labels):
            code_at = find_column(labels, ["station"]) or 0
            rows = zip(table.rows, listing.lons.tolist(), listing.lats.tolist(), strict=True)
            epochs = [
                fdsn_epoch(row, labels, read_name(row, code_at, source), (lon, lat), source) for row, lon, lat in rows
            ]
            return _from_epochs(epochs, source)
    stations = _from_listing(listing)
    warn_of_guessed_names(stations.names or (), data, source)
    return stations


def stations_from_inventory(inventory: Any, source: object = "the inventory") -> Stations:
    return _from_epochs(inventory_epochs(inventory), source)


def _from_epochs(epochs: Sequence[StationEpoch], source: object) -> Stations:
    if not epochs:
        raise error_at(source, None, "lists no stations")
    names = qualified_codes([epoch.network for epoch in epochs], [epoch.code for epoch in epochs])
    by_name = defaultdict(list)
    for name, epoch in zip(names, epochs, strict=True):
        by_name[name].append(epoch)
    moves = {name: own for name, own in by_name.items() if len({epoch.position for epoch in own}) > 1}
    for name, own in moves.items():
        whole_stations = [epoch for epoch in own if len(epoch.channels) != 1]  # one channel may stand apart
        if len({(e.start_s, e.position) for e in whole_stations}) > len({e.start_s for e in whole_stations}):
            raise error_at(source, None, f"station {name} has two positions from the same date. Remove one")
    channels = {name: [channel for epoch in own for channel in epoch.channels] for name, own in by_name.items()}
    lons, lats = np.array([max(own, key=lambda epoch: epoch.start_s).position for own in by_name.values()]).T
    return warn_of_unlikely_positions(
        Stations(wrap_longitude(lons), lats, tuple(by_name), str(source), moves, channels)
    )


def warn_of_unlikely_positions(stations: Stations, noun: str = "station") -> Stations:
    lons, lats = stations.lons, stations.lats
    for row, distance_km in far_from_the_rest(lons, lats).items():
        name = stations.names[row] if stations.names else row + 1
        warn(
            f"{stations.source}: {noun} {name} ({lons[row]:g}, {lats[row]:g}) is {distance_km:,.0f} km from the "
            "others. Is a minus sign or a digit lost?"
        )
    if lons.min() <= 0 <= lons.max() and lats.min() <= 0 <= lats.max() and max(np.ptp(lons), np.ptp(lats)) > 1:
        warn(f"{stations.source}: the {noun}s surround longitude 0, latitude 0. They are read as degrees, not as km")
    return stations


def format_stations(stations: Stations, comments: Sequence[str] = (), with_vs30: bool = False) -> bytes:
    """A list in BBP's format. Vs30 is written if it is asked for and every station has one."""
    vs30_m_s = stations.vs30_m_s if with_vs30 and stations.vs30_m_s is not None else np.full(len(stations), np.nan)
    ends = [f" {each:g}" for each in vs30_m_s] if np.isfinite(vs30_m_s).all() else [""] * len(stations)
    lines = [f"# {one_line(comment)}" for comment in (*comments, "lon lat name" + " vs30" * any(ends))]
    for (name, lon, lat), end in zip(stations.places(), ends, strict=True):
        cell = f'"{name}"' if " " in name or name.startswith(("#", "%")) else name
        lines.append(f"{round(lon, 9)!r} {round(lat, 9)!r} {cell}{end}")
    return "\n".join([*lines, ""]).encode()
