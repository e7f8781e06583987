"""What the model must know of each run beyond its records, to answer for other sites: the rupture and the ground."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .. import constants
from ..calibration.ground import Ground, shows_site_response
from ..calibration.ground_motion import GroundMotion
from ..calibration.locating import apparent_source
from ..catalog import Simulation
from ..catalog.regions import reference_vs30_in, region_of
from ..catalog.ruptures import merging_hz_of, metadata_if_any, site_response_of
from ..catalog.sources import workflow_of
from ..options import Options
from .fitting import warn_of_notes
from .requirements import check_source, check_source_fits

_RUNS_COMPARED = 10  # for whether they show site response


def located(fits: Mapping[Simulation, GroundMotion], options: Options) -> dict[Simulation, GroundMotion]:
    """The fits, each with the rupture from which the sites' distances are taken. A run's own calibration has that."""
    found = dict(fits)
    for simulation, fit in fits.items():
        if fit.rupture:
            continue
        survey = fit.survey
        if metadata := metadata_if_any(simulation.runs, options, simulation.metadata):
            rupture, doubts = metadata.rupture, check_source(metadata, simulation, survey.stations)
            doubts += check_source_fits(survey, metadata, simulation.name)
        else:
            rupture = apparent_source(survey.levels, survey.frequencies_hz, survey.stations)
            doubts = ["no source file says where the rupture is, so that is guessed from the amplitudes. Give --source"]
        merging_hz = fit.merging_hz if fit.added else merging_hz_of(simulation.runs, options, simulation.metadata)
        found[simulation] = replace(fit, rupture=rupture, merging_hz=merging_hz, notes=doubts)
    warn_of_notes([fit for simulation, fit in found.items() if fit is not fits[simulation]])
    return found


def grounds_of(fits: Mapping[Simulation, GroundMotion], options: Options) -> dict[Simulation, tuple[Ground, str]]:
    """What each simulation's records stand for, and a sentence that tells the user so. The fits are `located`."""
    stated = {each: site_response_of(each.runs, options, each.metadata) for each in fits}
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
