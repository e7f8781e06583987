"""What an export consists of: sites, events, and the shaking of each event at each site, here at the stations."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..correlating.sites import Sites, sites_of
from ..ensemble import Ensemble, Event, Measurements
from ..ensemble.measuring import EventValues, measured
from ..errors import SpatialCorrError, some, warn
from ..measures.selection import Selection
from ..numerics import Floats
from ..options import Options
from .scenarios import Catalogue


@dataclass(frozen=True, eq=False)
class Shaking:
    sites: Sites
    events: Sequence[Event]
    selection: Selection
    fields: Iterable[Floats]  # for each event, (site, column). They are computed as they are asked for
    options: Options
    is_drawn: bool  # by these options, as against exported as it was found
    records: Ensemble | None = None  # at the sites, if they are stations
    catalogue: Catalogue | None = None  # the events again, if they were sampled by their rates

    @property
    def years(self) -> int | None:
        return self.catalogue.years if self.catalogue else None


def at_stations(ensemble: Ensemble, selection: Selection, keep: bool = False) -> tuple[Shaking, Measurements]:
    """The measurements fill as the fields pass, if they are to be kept."""
    sites = station_sites(ensemble)
    records = replace(ensemble, stations=sites.firsts).screened()
    result, events = measured(records, selection, keep)
    fields = finite_fields(events, result)
    return Shaking(sites, records.events, selection, fields, records.options, bool(records.correlator), records), result


def station_sites(ensemble: Ensemble) -> Sites:
    """A site for each place that has records. Loss tools take a gap for no shaking, so a gap is refused."""
    found = frozenset().union(*(simulation.found for simulation in ensemble.simulations))
    listed = ensemble.stations.named(name for name in ensemble.stations.row_of if name in found)
    sites = sites_of(listed)
    for simulation in ensemble.simulations:
        if gaps := sorted(sites.firsts.row_of.keys() - simulation.found):
            cause = f"simulation {simulation.name} has no seismogram for {some(gaps)}, and an export needs every site"
            raise SpatialCorrError(f"{cause} in every event. Take those stations off the list, or move that run away")
    if choices := [f"{first} is kept in place of {' and '.join(others)}" for first, *others in sites.names if others]:
        warn(f"stations at one place become one site: {some(choices)}. site_ids.csv lists them all")
    return sites


def finite_fields(events: Iterable[EventValues], result: Measurements) -> Iterator[Floats]:
    for event, _, values in events:
        if not np.isfinite(values).all():
            site, column = np.argwhere(~np.isfinite(values))[0]
            where = f"station {result.stations[site]} in event {event.name}"
            raise SpatialCorrError(f"{where} has no finite {result.columns[column]}. Check its seismogram")
        yield values
