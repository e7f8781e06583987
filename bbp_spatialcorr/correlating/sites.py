"""A list of sites: its distinct places, its names, and which of them the stations can reach."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..calibration.kriging import nearest_stations
from ..constants import MAX_DISTANCE_KM
from ..errors import counted, error_at, some, warn
from ..formats import openquake
from ..formats.stations import Stations
from ..models.boore2014 import VS30_RANGE_M_S
from ..numerics import Integers
from ..options import Options

_LONGEST_NAME = 60
_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d|vel|acc|dis", re.IGNORECASE)  # by Windows, and by BBP's file names


@dataclass(frozen=True, eq=False)
class Sites:
    """The places of a list. Loss tools refuse two sites that agree to five decimals, so those are one."""

    positions: list[tuple[float, float]]  # as the tool gets them
    names: list[list[str]]  # of all that stands at each
    firsts: Stations  # the first entry at each, which stands for it
    entries: Stations  # the whole list
    site_of: Integers  # for each entry


def sites_of(listed: Stations) -> Sites:
    """The names of the list's entries need not differ. With none, the entries are numbered from 1."""
    entries = replace(listed, names=listed.names or tuple(str(row) for row in range(1, len(listed) + 1)))
    rows: dict[tuple[float, float], list[int]] = {}
    for row, position in enumerate(zip(listed.lons.tolist(), listed.lats.tolist(), strict=True)):
        lon, lat = (round(degrees, openquake.POSITION_DECIMALS) + 0.0 for degrees in position)
        rows.setdefault((-180.0 if lon == 180 else lon, lat), []).append(row)
    site_of, names = np.empty(len(listed), int), entries.required_names()
    for site, here in enumerate(rows.values()):
        site_of[here] = site
    firsts = listed.subset([here[0] for here in rows.values()])
    # Names key the draws, so that a list of stations gets the stations' own. Repeated ones cannot.
    if firsts.names and len(set(firsts.names)) < len(firsts):
        firsts = replace(firsts, names=None)
    return Sites(list(rows), [[names[row] for row in here] for here in rows.values()], firsts, entries, site_of)


def sites_for(listed: Stations, options: Options) -> Sites:
    """Without the site term, the list's Vs30 is dropped."""
    if repeated := [name for name, count in Counter(listed.names or ()).items() if count > 1]:
        warn(
            f"{listed.source}: several buildings have the id {some(repeated)}, so only their positions tell them apart"
        )
    if options.site_term is False:
        return sites_of(replace(listed, vs30_m_s=None))
    low, high = VS30_RANGE_M_S
    if listed.vs30_m_s is not None and (soft := int(np.sum(listed.vs30_m_s < low))):
        cause = f"the site term is for {low:g} to {high:,g} m/s, and the Vs30 of {counted(soft, 'site')} is lower"
        warn(f"{listed.source}: {cause}. It is taken as {low:g} m/s")
    return sites_of(listed)


def check_reach(sites: Sites, stations: Stations, folder: object, max_distance_km: float) -> None:
    """Refuse the buildings that none of these stations can stand for."""
    apart_km = nearest_stations(sites.firsts, stations).apart_km
    if far := [name for site in np.flatnonzero(apart_km > max_distance_km).tolist() for name in sites.names[site]]:
        raise error_at(
            sites.firsts.source,
            None,
            f"{counted(len(far), 'building')} of {len(sites.entries):,} would be more than {max_distance_km:g} km "
            f"from every station of {folder or 'the runs'}, by up to {apart_km.max():.1f} km: {some(far)}. Simulate "
            "stations near them, take them off the list, or allow more with --max-distance",
        )


def file_safe_names(ids: Sequence[str]) -> list[str]:
    """A name for each id that any file system and any of our formats takes. They differ even if case is ignored.

    An id that is such a name already keeps it, unless an earlier one has it.
    """
    names = [re.sub(r"[^A-Za-z0-9_-]|^-", "_", each[:_LONGEST_NAME]) or "_" for each in ids]
    names = [f"{name}_" if _RESERVED.fullmatch(name) else name for name in names]
    owners: dict[str, int] = {}
    for row in sorted(range(len(ids)), key=lambda row: names[row] != ids[row]):
        owners.setdefault(names[row].lower(), row)
    repeats = Counter[str]()
    for row, stem in enumerate(list(names)):
        while owners.setdefault(names[row].lower(), row) != row:
            repeats[stem.lower()] += 1
            names[row] = f"{stem}_{repeats[stem.lower()] + 1}"
    return names


def site_term_notes(sites: Sites, options: Options) -> list[str]:
    """Sentences on which sites get the site term."""
    if options.site_term is False:
        return ["The site term is off, so every site stands on the ground of its nearest record"]
    vs30_m_s, count = sites.entries.vs30_m_s, len(sites.entries)
    lacking = count if vs30_m_s is None else int(np.isnan(vs30_m_s).sum())
    notes = []
    if lacking < count:
        notes.append(
            f"With a Vs30, and so with the site term of Boore et al. (2014): {counted(count - lacking, 'site')}"
        )
    if lacking:
        notes.append(f"With no Vs30, and so on the ground of the nearest record: {counted(lacking, 'site')}")
    return notes


def reach_km(options: Options) -> float:
    return MAX_DISTANCE_KM if options.max_distance is None else options.max_distance
