"""Station lists: BBP's `lon lat name ...`, a table with named columns, FDSN's text, or StationXML."""

from __future__ import annotations

import os
from collections import Counter, defaultdict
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
from .epochs import (
    ChannelEpoch,
    StationEpoch,
    fdsn_epoch,
    inventory_epochs,
    is_fdsn_heading,
    nearest_epoch,
    parse_inventory,
)
from .places import NAME_LABELS, check_degrees, position_columns, read_name, read_names, read_position, unheaded_rows
from .tables import Row, find_column, optional_cell, parse_table
from .text import PathLike, decode, one_line, plain_name, read_bytes, to_number, warn_of_guessed_names

MAX_STATIONS = 2_000_000
_VS30_LABELS = ("vs30", "vs30_m_s", "vs30_mps", "site_vs30")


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
    """The columns are found and checked as those of a file are. Lines in messages count the rows from 1."""
    source = "the table of stations"
    columns = {str(key): table[key] for key in table.keys()}  # noqa: SIM118 (a DataFrame's keys are its columns)
    index = getattr(table, "index", None)
    has_names = find_column(list(columns), NAME_LABELS) is not None
    if index is not None and not has_names and (index.name or index.dtype.kind not in "iu"):
        columns["name"] = index
    labels = list(columns)
    (lon_at, lat_at), name_at = position_columns(labels), find_column(labels, NAME_LABELS)
    if lon_at is None or lat_at is None or name_at is None:
        raise error_at(source, None, f"needs the columns name, lon and lat, but has {some(labels)}")
    check_degrees((0, labels), source)
    cells = [np.atleast_1d(np.asarray(columns[labels[at]], object)).tolist() for at in (lon_at, lat_at, name_at)]
    if len({len(column) for column in cells}) > 1 or not cells[0]:
        lengths = ", ".join(str(len(column)) for column in cells)
        raise error_at(source, None, f"lon, lat and name must have one value for each station, but have {lengths}")
    rows = [(number, [_as_cell(cell) for cell in row]) for number, row in enumerate(zip(*cells, strict=True), 1)]
    lons, lats = np.array([read_position(row, 0, 1, source) for row in rows]).T
    vs30_at = find_column(labels, _VS30_LABELS)
    vs30_m_s = None if vs30_at is None else _vs30(map(_as_cell, np.broadcast_to(columns[labels[vs30_at]], len(rows))))
    return _checked(Stations(wrap_longitude(lons), lats, read_names(rows, 2, source), source, vs30_m_s=vs30_m_s))


def _vs30(cells: Iterable[str]) -> Floats | None:
    """Only a calibration after site response needs these, so a cell that is no Vs30 in m/s is merely passed over."""
    values = np.array([to_number(cell) or np.nan for cell in cells])
    is_plausible = (values >= 50) & (values <= 5000)
    return np.where(is_plausible, values, np.nan) if is_plausible.any() else None


def _as_cell(value: object) -> str:
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    is_missing = not isinstance(value, str) and text in ("None", "nan", "<NA>")
    return "" if is_missing else text.strip()


def read_stations(path: PathLike) -> Stations:
    """Read and check a station list.

    >>> len(read_stations("stations.stl"))
    16
    """
    return replace(parse_stations(read_bytes(Path(path)), path), files=(Path(path),))


def parse_stations(data: bytes, source: object, any_names: bool = False) -> Stations:
    """With `any_names`, as for buildings, names may be repeated or empty, and need not suit a file."""
    text = decode(data, source)
    if "FDSNStationXML" in text[:2000]:
        return stations_from_inventory(parse_inventory(data, source), source)
    if text.count("\n") > MAX_STATIONS + 10_000:
        raise error_at(source, None, f"has more than the limit of {MAX_STATIONS:,} stations")
    table = parse_table(text, source, lambda labels: None not in position_columns(labels), NAME_LABELS)
    if table.header:
        rows, labels = table.rows, table.header[1]
        check_degrees(table.header, source)
        (lon_at, lat_at), name_at = position_columns(labels), find_column(labels, NAME_LABELS)
    elif _is_specfem_list(table.rows):
        rows, labels = _named_as_specfem(table.rows), ["station", "network", "latitude", "longitude"]
        name_at, lat_at, lon_at = 0, 2, 3
    else:
        (rows, lon_at, lat_at), labels = unheaded_rows(table, source), []
        name_at = 2 if any(len(cells) > 2 for _, cells in rows) else None
    if not rows:
        raise error_at(source, None, "lists no stations. Each line should read: longitude latitude name")
    assert lon_at is not None and lat_at is not None
    positions = [read_position(row, lon_at, lat_at, source) for row in rows]
    if table.header and is_fdsn_heading(labels):
        code_at = find_column(labels, ["station"]) or 0
        epochs = [
            fdsn_epoch(row, labels, read_name(row, code_at, source), position, source)
            for row, position in zip(rows, positions, strict=True)
        ]
        return _from_epochs(epochs, source)
    names: tuple[str, ...] | None = None
    if name_at is not None and any_names:
        names = tuple(plain_name(optional_cell(row, name_at)) for row in rows)
    elif name_at is not None:
        names = read_names(rows, name_at, source)
    warn_of_guessed_names(names or (), data, source)
    lons, lats = np.array(positions).T
    vs30_at = find_column(labels, _VS30_LABELS) if labels else 3
    vs30_m_s = None if vs30_at is None else _vs30(optional_cell(row, vs30_at) for row in rows)
    return _checked(Stations(wrap_longitude(lons), lats, names, str(source), vs30_m_s=vs30_m_s))


def _is_specfem_list(rows: Sequence[Row]) -> bool:
    """Its columns are station, network, latitude, longitude, elevation and burial."""
    cells = rows[0][1] if rows else []
    return len(cells) == 6 and to_number(cells[1]) is None and None not in map(to_number, cells[2:])


def _named_as_specfem(rows: Sequence[Row]) -> list[Row]:
    """NETWORK.CODE, where two networks share a code."""
    networks = Counter(code for code, *_ in {tuple(cells[:2]) for _, cells in rows})
    return [
        (line, [f"{cells[1]}.{cells[0]}", *cells[1:]] if networks[cells[0]] > 1 and cells[1:] else cells)
        for line, cells in rows
    ]


def stations_from_inventory(inventory: Any, source: object = "the inventory") -> Stations:
    return _from_epochs(inventory_epochs(inventory), source)


def _from_epochs(epochs: Sequence[StationEpoch], source: object) -> Stations:
    """Stations are named by their code, or NETWORK.CODE where two networks share a code."""
    if not epochs:
        raise error_at(source, None, "lists no stations")
    networks = Counter(code for _, code in {(epoch.network, epoch.code) for epoch in epochs})
    by_name = defaultdict(list)
    for epoch in epochs:
        by_name[epoch.code if networks[epoch.code] == 1 else f"{epoch.network}.{epoch.code}"].append(epoch)
    moves = {name: own for name, own in by_name.items() if len({epoch.position for epoch in own}) > 1}
    for name, own in moves.items():
        whole_stations = [epoch for epoch in own if len(epoch.channels) != 1]  # one channel may stand apart
        if len({(e.start_s, e.position) for e in whole_stations}) > len({e.start_s for e in whole_stations}):
            raise error_at(source, None, f"station {name} has two positions from the same date. Remove one")
    channels = {name: [channel for epoch in own for channel in epoch.channels] for name, own in by_name.items()}
    lons, lats = np.array([max(own, key=lambda epoch: epoch.start_s).position for own in by_name.values()]).T
    return _checked(Stations(wrap_longitude(lons), lats, tuple(by_name), str(source), moves, channels))


def _checked(stations: Stations) -> Stations:
    """Warn of positions that are valid but unlikely."""
    lons, lats = stations.lons, stations.lats
    for row, distance_km in far_from_the_rest(lons, lats).items():
        name = stations.names[row] if stations.names else row + 1
        warn(
            f"{stations.source}: station {name} ({lons[row]:g}, {lats[row]:g}) is {distance_km:,.0f} km from the "
            "others. Is a minus sign or a digit lost?"
        )
    if lons.min() <= 0 <= lons.max() and lats.min() <= 0 <= lats.max() and max(np.ptp(lons), np.ptp(lats)) > 1:
        warn(f"{stations.source}: the stations surround longitude 0, latitude 0. They are read as degrees, not as km")
    return stations


def format_stations(stations: Stations, comments: Sequence[str] = ()) -> bytes:
    """A list in BBP's format."""
    lines = [f"# {one_line(comment)}" for comment in (*comments, "lon lat name")]
    for name, lon, lat in stations.places():
        cell = f'"{name}"' if " " in name or name.startswith(("#", "%")) else name
        lines.append(f"{round(lon, 9)!r} {round(lat, 9)!r} {cell}")
    return "\n".join([*lines, ""]).encode()
