"""From runs, sites and recordings to all that a prediction needs: the fits, the rupture and the ground, checked."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import constants
from ..calibration.ground_motion import Ground, GroundMotion, shows_site_response
from ..calibration.kriging import estimated_vs30
from ..calibration.screening import apparent_source
from ..catalog import Simulation
from ..catalog.recordings import read_recordings
from ..catalog.ruptures import merging_hz_of, metadata_if_any, site_response_of
from ..catalog.scenario import workflow_of
from ..catalog.workflows import reference_vs30_in, region_of
from ..errors import SpatialCorrError, counted, error_at, warn
from ..fields.sampler import Sampler
from ..formats.buildings import read_buildings
from ..formats.recordings import Recordings
from ..formats.stations import Stations
from ..geometry import to_points_km
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, Integers
from ..options import IN_MEMORY, Options
from ..reporting import log, silenced
from .correctors import warn_of_notes
from .guards import Runs, screened_fits
from .prediction import FittedRun, SiteLayout
from .recorders import Comparison, checked_recordings
from .requirements import check_source, check_source_fits
from .sites import Sites, check_reach, reach_km, site_term_notes, sites_for, sites_of

_RUNS_COMPARED = 10  # for whether they show site response


@dataclass(frozen=True, eq=False)
class Placement:
    sites: Sites
    are_stations: bool
    runs: Mapping[Simulation, FittedRun]
    between: CoregionalizationModel  # of the between-event term. It has the ranges of every run's field
    options: Options
    recordings: Recordings | None = None
    comparison: Comparison | None = None

    @property
    def files(self) -> list[object]:
        return [*self.sites.entries.files, *(self.recordings.stations.files if self.recordings else ())]

    def layout(self, every_entry: bool) -> SiteLayout:
        """Of the list's entries, or of just the first at each position."""
        sites, (places, recorder_rows) = self.sites, self._places()
        listed, rows = (sites.entries, sites.site_of) if every_entry else (sites.firsts, np.arange(len(sites.firsts)))
        listed = listed if self.are_stations and every_entry else replace(listed, names=None, files=())
        points_km = to_points_km(places.lons, places.lats)
        return SiteLayout(listed, rows, points_km, listed.names is not None, self.recordings, recorder_rows)

    def sampler(self, vertical: bool) -> Callable[[], Sampler]:
        """What makes it. The horizontals' draws are the same with the vertical and without."""
        places, _ = self._places()
        settings = replace(self.options.field_settings, vertical=vertical, at_buildings=True)
        return partial(Sampler, self.between, places.lons, places.lats, places.names, settings)

    def _places(self) -> tuple[Stations, Integers | None]:
        """The sites' positions and then any others of recorders; and each recorder's row among them."""
        firsts = self.sites.firsts
        if self.recordings is None:
            return firsts, None
        together = _together(firsts, self.recordings.stations)
        return together.firsts, together.site_of[len(firsts) :]


def _together(sites: Stations, recorders: Stations) -> Sites:
    names = (
        None if sites.names is None else (*sites.names, *(f"recorder {name}" for name in recorders.required_names()))
    )
    return sites_of(Stations(np.append(sites.lons, recorders.lons), np.append(sites.lats, recorders.lats), names))


def sites_in(ensemble: Runs) -> Sites:
    """Those of the option `sites`, or else the stations that have a record."""
    options = ensemble.options
    if options.sites is not None:
        return sites_for(read_buildings(options.sites), options)
    found = frozenset().union(*(simulation.found for simulation in ensemble.simulations))
    return sites_for(ensemble.listed.named(name for name in ensemble.listed.row_of if name in found), options)


def place(scenarios: Sequence[Runs], sites: Sites) -> Placement:
    """The `scenarios` are correlated, by options that differ only in the seed and the source."""
    options, correlator = scenarios[0].options, scenarios[0].correlator
    assert correlator is not None
    if options.condition_on is not None and correlator.corrector is None:
        raise SpatialCorrError(
            "--condition-on needs a calibration, whose target says how the recordings bear on other sites"
        )
    recordings = None if options.condition_on is None else read_recordings(options.condition_on, options)
    if recordings:
        _refuse_own_records(recordings, scenarios[0])
    for ensemble in scenarios if options.sites is not None else ():
        for found in {simulation.found for simulation in ensemble.simulations}:
            check_reach(sites, ensemble.listed.named(found), ensemble.folder, reach_km(options))
            if not found.issubset(ensemble.stations.row_of):
                warn("sites draw on all the stations, whichever are selected. To leave one out, take it off the list")

    runs: dict[Simulation, FittedRun] = {}
    said: dict[str, None] = {}
    for ensemble in scenarios:
        assert ensemble.correlator is not None
        with silenced(len(scenarios) > 1):
            fits = located(screened_fits(ensemble), ensemble.options)
        for simulation, (ground, sentence) in grounds_of(fits, ensemble.options).items():
            fit, said[sentence] = fits[simulation], None
            model = (fit.added or ensemble.correlator.model).by_frequency()
            runs[simulation] = FittedRun(simulation.containers(), fit, ground, model, without_tables(ensemble.options))

    comparison = None
    if recordings:
        sites, recordings = _on_one_ground(sites, recordings, scenarios[0].listed, options)
    for sentence in (*said, *site_term_notes(sites, options)):
        log.info("%s", sentence)
    if recordings:
        recordings, comparison = checked_recordings(recordings, list(runs.values()), options)
    between = correlator.corrector.target if correlator.corrector else correlator.model
    return Placement(sites, options.sites is None, runs, between, options, recordings, comparison)


def _refuse_own_records(recordings: Recordings, ensemble: Runs) -> None:
    containers = (container for simulation in ensemble.simulations for container in simulation.containers())
    simulated = {path.resolve() for container in containers for path in container.paths}
    if simulated.intersection(path.resolve() for path in recordings.stations.files):
        raise error_at(recordings.stations.source, None, "leads to the runs' own seismograms, and not to recordings")


def without_tables(options: Options) -> Options:
    """For workers, which need not be sent what has been read already."""
    tables = [name for name in ("sites", "condition_on") if not isinstance(getattr(options, name), str | None)]
    return replace(options, **dict.fromkeys(tables, IN_MEMORY))  # type: ignore[arg-type]


def _on_one_ground(
    sites: Sites, recordings: Recordings, stations: Stations, options: Options
) -> tuple[Sites, Recordings]:
    """A site and a recorder at one position lend each other a lacking Vs30. A station takes its recorder's.

    If sites have a Vs30, any other recorder gets an estimate. Otherwise its own amplification would go into the field,
    and the sites around it would get that as well as theirs.
    """
    recorders, count = recordings.stations, len(sites.entries)
    if options.site_term is False:
        return sites, replace(recordings, stations=replace(recorders, vs30_m_s=None))
    place_of = _together(sites.entries, recorders).site_of
    own, theirs = _vs30_of(sites.entries), _vs30_of(recorders)

    def at_places(values: Floats, places: Integers) -> Floats:
        found, is_known = np.full(place_of.max() + 1, np.nan), np.isfinite(values)
        found[places[is_known][::-1]] = values[is_known][::-1]  # so that the first wins
        return found

    theirs = np.where(np.isnan(theirs), at_places(own, place_of[:count])[place_of[count:]], theirs)
    notes = list(recordings.notes)
    if np.isnan(theirs).any() and np.isfinite(own).any():
        lacking = counted(int(np.isnan(theirs).sum()), "recorder")
        notes.append(f"With no Vs30, and so with an estimate from the sites and stations around: {lacking}")
        # A list that gives all its stations one Vs30 names the simulation's ground, and not the real one.
        lists = [sites.entries, recorders, *([stations] if len(np.unique(_vs30_of(stations))) > 1 else [])]
        theirs = np.where(np.isnan(theirs), estimated_vs30(recorders, lists), theirs)
    lent = at_places(theirs, place_of[count:])[place_of[:count]]
    own = np.where(np.isfinite(lent) & (np.isnan(own) | (options.sites is None)), lent, own)
    firsts = np.unique(sites.site_of, return_index=True)[1]
    sites = replace(
        sites, entries=replace(sites.entries, vs30_m_s=own), firsts=replace(sites.firsts, vs30_m_s=own[firsts])
    )
    return sites, replace(recordings, stations=replace(recorders, vs30_m_s=theirs), notes=notes)


def _vs30_of(places: Stations) -> Floats:
    return np.full(len(places), np.nan) if places.vs30_m_s is None else places.vs30_m_s


def located(fits: Mapping[Simulation, GroundMotion], options: Options) -> dict[Simulation, GroundMotion]:
    """The fits, each with the rupture from which the sites' distances are taken. A run's own calibration has that."""
    found = dict(fits)
    for simulation, fit in fits.items():
        if fit.rupture:
            continue
        survey = fit.survey
        if metadata := metadata_if_any(simulation.runs, options, simulation.metadata):
            rupture = metadata.rupture
            doubts = check_source(metadata, simulation, survey.stations)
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
            vs30_m_s = reference_vs30_in(modules)
            origin = f"that of {region_of(modules)}"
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
