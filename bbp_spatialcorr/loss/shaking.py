"""What an export consists of, whatever the loss tool: sites, events, and the shaking of each event at each site."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ..ensemble import Ensemble, Event
from ..formats import openquake
from ..formats.stations import Stations
from ..measures.selection import Selection
from ..numerics import Floats
from ..options import Options


@dataclass(frozen=True, eq=False)
class Sites:
    """The places of a list. Loss tools refuse two sites that agree to five decimals, so those are one."""

    positions: list[tuple[float, float]]  # as the tool gets them
    names: list[list[str]]  # of all that stands at each
    firsts: Stations  # the first entry at each, which stands for it


@dataclass(frozen=True, eq=False)
class Shaking:
    sites: Sites
    events: Sequence[Event]
    selection: Selection
    fields: Iterable[Floats]  # for each event, (site, column). They are computed as they are asked for
    options: Options
    is_drawn: bool  # by these options, as against exported as it was found
    records: Ensemble | None = None  # at the sites, if they are stations
    years: int | None = None  # the length of the catalogue, if the events were sampled by their rates


def sites_of(listed: Stations, names: Sequence[str]) -> Sites:
    """`names` are those of the list's entries, and need not differ."""
    rows: dict[tuple[float, float], list[int]] = {}
    for row, position in enumerate(zip(listed.lons.tolist(), listed.lats.tolist(), strict=True)):
        lon, lat = (round(degrees, openquake.POSITION_DECIMALS) + 0.0 for degrees in position)
        rows.setdefault((-180.0 if lon == 180 else lon, lat), []).append(row)
    by_site = [[names[row] for row in here] for here in rows.values()]
    return Sites(list(rows), by_site, listed.subset([here[0] for here in rows.values()]))
