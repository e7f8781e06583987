"""A list of sites that are no stations: which of them can be reached, and on what ground the records stand."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import constants
from ..calibration.ground import Ground, shows_site_response
from ..calibration.ground_motion import GroundMotion, nearest_stations
from ..calibration.locating import apparent_source
from ..catalog import Simulation
from ..catalog.regions import reference_vs30_in, region_of
from ..catalog.ruptures import merging_hz_of, setting_if_any, site_response_of
from ..catalog.sources import workflow_of
from ..errors import counted, error_at, some, warn
from ..formats import openquake
from ..formats.stations import Stations
from ..models.boore2014 import VS30_RANGE_M_S
from ..numerics import Integers
from ..options import Options
from .fitting import warn_of_notes
from .requirements import check_source, check_source_fits

MAX_DISTANCE_KM = 10.0
_RUNS_COMPARED = 10  # for whether they show site response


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
    if options.site_term is False:
        return sites_of(replace(listed, vs30_m_s=None))
    low, high = VS30_RANGE_M_S
    if listed.vs30_m_s is not None and (soft := int(np.sum(listed.vs30_m_s < low))):
        cause = f"the site term is for {low:g} to {high:,g} m/s, and the Vs30 of {counted(soft, 'site')} is lower"
        warn(f"{listed.source}: {cause}. It is taken as {low:g} m/s")
    return sites_of(listed)


def check_reach(sites: Sites, stations: Stations, folder: object, max_distance_km: float) -> None:
    """Refuse the buildings that none of these stations can stand for."""
    *_, apart_km = nearest_stations(sites.firsts, stations)
    if far := [name for site in np.flatnonzero(apart_km > max_distance_km).tolist() for name in sites.names[site]]:
        raise error_at(
            sites.firsts.source,
            None,
            f"{counted(len(far), 'building')} of {len(sites.entries):,} would be more than {max_distance_km:g} km "
            f"from every station of {folder or 'the runs'}, by up to {apart_km.max():.1f} km: {some(far)}. Simulate "
            "stations near them, take them off the list, or allow more with --max-distance",
        )


def located(fits: Mapping[Simulation, GroundMotion], options: Options) -> dict[Simulation, GroundMotion]:
    """The fits, each with the rupture from which the sites' distances are taken. A run's own calibration has that."""
    found = dict(fits)
    for simulation, fit in fits.items():
        if fit.rupture:
            continue
        survey = fit.survey
        if setting := setting_if_any(simulation.runs, options, simulation.setting):
            rupture, doubts = setting.rupture, check_source(setting, simulation, survey.stations)
            doubts += check_source_fits(survey, setting, simulation.name)
        else:
            rupture = apparent_source(survey.levels, survey.frequencies_hz, survey.stations)
            doubts = ["no source file says where the rupture is, so that is guessed from the amplitudes. Give --source"]
        merging_hz = fit.merging_hz if fit.added else merging_hz_of(simulation.runs, options, simulation.setting)
        found[simulation] = replace(fit, rupture=rupture, merging_hz=merging_hz, notes=doubts)
    warn_of_notes([fit for simulation, fit in found.items() if fit is not fits[simulation]])
    return found


def grounds_of(fits: Mapping[Simulation, GroundMotion], options: Options) -> dict[Simulation, tuple[Ground, str]]:
    """What each simulation's records stand for, and a sentence that tells the user so. The fits are `located`."""
    stated = {each: site_response_of(each.runs, options, each.setting) for each in fits}
    is_shown = _show_site_response([fit for simulation, fit in fits.items() if stated[simulation] is None])
    grounds = {}
    for simulation, fit in fits.items():
        modules = workflow_of(simulation.runs[0].run_folder) if simulation.runs else []
        vs30_m_s, origin = options.reference_vs30, "as given"
        if not vs30_m_s:
            vs30_m_s, origin = reference_vs30_in(modules), f"that of {region_of(modules)}"
        if not vs30_m_s:
            vs30_m_s, origin = constants.REFERENCE_VS30_M_S, "the default; see --reference-vs30"
        ground = Ground(is_shown if stated[simulation] is None else bool(stated[simulation]), vs30_m_s)
        stations = fit.survey.stations
        unknown = len(stations) if stations.vs30_m_s is None else int(np.isnan(stations.vs30_m_s).sum())
        reference = f"Vs30 {vs30_m_s:g} m/s ({origin})"
        if not ground.site_response:
            said = f"The runs hold no site response, and stand for {reference}"
        elif unknown:
            said = f"The runs hold site response. With no Vs30 of its own, a station stands for {reference}"
        else:
            said = "The runs hold site response, so each record stands for its station's Vs30"
        if stated[simulation] is None:
            evidence = "show it beyond doubt" if is_shown else "do not show any"
            said += f". No workflow says so, but their records {evidence}. To say otherwise, give "
            said += "--no-site-response" if is_shown else "--site-response"
        grounds[simulation] = ground, said
    return grounds


def _show_site_response(fits: Sequence[GroundMotion]) -> bool:
    if not fits:
        return False
    stations, rupture = fits[0].survey.stations, fits[0].rupture
    alike = [fit.survey for fit in fits[:_RUNS_COMPARED] if fit.survey.stations.names == stations.names]
    assert rupture is not None
    return shows_site_response(alike, rupture.distances_km(stations.lons, stations.lats))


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
