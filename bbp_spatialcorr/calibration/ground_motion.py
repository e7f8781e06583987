"""The model of one run's ground motion, in the terms of Al Atik et al. (2010).

    ln A(site, f) = median(site, f) + δB(f) + δW(site, f)

A is the broad Fourier amplitude of a horizontal component.

- The median is the run's trend in distance, its kept residual kriged, and the term of the site's ground.
- δB is the between-event term that `tau` adds. The run's own is in its trend.
- δW is the added field, and the scatter that no neighbour shares. A station has that in its record. Any other site
  draws it, since the sites around a station would otherwise all have that station's.

Durations have a median and a field too, which `durations.py` describes.

The model is fitted once, and then answers for any list of sites. `waveforms/` turns the answer into seismograms, and
`estimate.py` into measures.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .. import constants
from ..fields.sampler import Field, Sampler
from ..formats.stations import Stations
from ..geometry import nearest_points, to_points_km
from ..models.coregionalization import CoregionalizationModel, exponential_kernel, normalized
from ..numerics import Floats, Integers
from ..waveforms.gain import lowering
from .amplitudes import held_upward, ln_eas
from .durations import AddedDurations, slope_on_distance
from .ground import Ground, SiteTerm
from .learning import physical_share, structure_variances
from .means import smoothing_of
from .rupture import Rupture
from .sharing import Neighbours
from .survey import Survey
from .trend import fit_trend


@dataclass(frozen=True, eq=False)
class AtSites:
    """The model's answer for a list of sites. Amplitudes are ln, and their last axis is the model's frequencies."""

    nearest: Integers  # rows of the survey: (site, a few), with the nearest first
    blend: Floats  # their weights, which sum to one
    apart_km: Floats  # from the nearest
    median: Floats  # (site, horizontal, frequency)
    of_records: Floats  # the corrected records' own amplitudes: (station, horizontal, frequency)
    factors: Floats  # from the nearest station's original record to the median: (site, component, frequency)
    unshared: Floats  # the covariance between frequencies of the scatter that no neighbour shares
    drawn_share: Floats  # of its sd, at each site: from 0 at a station to 1 a few hundred metres away
    ln_durations: Floats  # the median of D5-75 and D5-95: (site, 2)
    record_durations: Floats  # (station, 2)


@dataclass(frozen=True, eq=False)
class GroundMotion:
    survey: Survey
    target: CoregionalizationModel  # at the survey's frequencies. With a calibration, its sigma is the wanted sd
    rupture: Rupture | None  # which only `at` needs
    factors: Floats  # ln of the correction of each record: (station, component, frequency), in single precision
    added: CoregionalizationModel | None = None  # the field that a calibration adds
    merging_hz: float = constants.MERGING_HZ
    notes: Sequence[str] = ()  # warnings about the run
    learned: Mapping[str, Any] = field(default_factory=dict)  # for the manifest
    durations: AddedDurations | None = None

    def draw(self, sampler: Sampler, seed: int, realizations: Sequence[int], rho: float) -> Field:
        """δB, the added field and the durations, at the sampler's places."""
        if self.added is not None and self.added is not sampler.model:
            sampler = sampler.with_model(self.added)
        field = sampler.sample(seed, realizations)
        return self.durations.added_to(field, sampler, realizations, self.target, rho) if self.durations else field

    def at(self, sites: Stations, ground: Ground, rho: float, own_records: bool = False) -> AtSites:
        """A site with no Vs30 stands on the ground of its nearest record. `rho` is that between the components.

        With `own_records` the sites are stations, and each keeps its record even if another has the same position.
        """
        assert self.rupture is not None
        stations, nodes = self.survey.stations, self.survey.frequencies_hz
        station_km, site_km = (self.rupture.distances_km(each.lons, each.lats) for each in (stations, sites))
        nearest, blend, apart_km = nearest_stations(sites, stations)
        if own_records:
            is_known = np.array([name in stations.row_of for name in sites.required_names()])
            nearest[is_known, 0] = [stations.row_of[name] for name in sites.required_names() if name in stations.row_of]
        own = nearest[:, 0]

        corrected, station_vs30 = self.survey.times(self.factors), ground.under(stations)
        site_vs30 = station_vs30[own]
        if sites.vs30_m_s is not None:
            site_vs30 = np.where(np.isnan(sites.vs30_m_s), site_vs30, sites.vs30_m_s)
        site_term = SiteTerm(corrected, station_vs30, station_km)
        record_terms, terms = site_term.at(station_vs30, station_km), site_term.at(site_vs30, site_km)

        on_rock = corrected.broad - record_terms[:, None]
        trend = fit_trend(on_rock.mean(axis=1), nodes, station_km, None, False).held_upward()
        residuals = held_upward(on_rock - trend.at(station_km)[:, None])
        kriging = _Kriging(stations, residuals, nodes, self.merging_hz)

        # What kriging leaves at a station belongs to that very spot.
        unshared = residuals - kriging.at_stations
        closeness = np.exp(-apart_km / constants.SAME_SPOT_KM)[:, None, None]
        covariance, offset = self._unshared_scatter(residuals, kriging.at_stations, rho)
        between = kriging.at(sites, nearest, blend)
        smooth = between + (trend.at(site_km) + terms)[:, None]
        median = smooth + closeness * unshared[own] + (1 - closeness) * offset

        of_records = residuals + (trend.at(station_km) + record_terms)[:, None]
        factors = np.zeros((len(sites), 3, len(nodes)), np.float32)
        factors[:, : self.factors.shape[1]] = self.factors[own]
        factors[:, :2] += median - of_records[own]
        # The vertical's noise is not the horizontals', so it follows only the smooth part of their change.
        factors[:, 2] += (smooth - (of_records - unshared)[own]).mean(axis=1)
        drawn_share = np.sqrt(1 - closeness.ravel() ** 2)

        slope, durations = slope_on_distance(self.survey.ln_durations, station_km), self.survey.ln_durations
        moved = durations[nearest] + np.log(site_km[:, None] / station_km[nearest])[..., None] * slope
        blended = np.einsum("sb,sbd->sd", blend, moved)
        return AtSites(
            nearest, blend, apart_km, median, of_records, factors, covariance, drawn_share, blended, durations
        )

    def _unshared_scatter(self, residuals: Floats, kriged: Floats, rho: float) -> tuple[Floats, Floats]:
        """Its covariance in one component; and what keeps the median, as it takes the place of the record's own.

        It is what kriging leaves of the records. Sites that share a record also share the fine ripple of its spectrum,
        so with a calibration it is at least what the added field lacks of the target's whole nugget.
        """
        nodes, to_component = self.survey.frequencies_hz, 2 / (1 + max(rho, 0))  # EAS averages two components
        difference = ln_eas(residuals) - ln_eas(kriged)
        own = smoothing_of(nodes) @ difference.var(axis=0) * to_component
        variances = own
        if self.added is not None:
            lacking = structure_variances(self.target)[-1] * to_component - structure_variances(self.added)[-1]
            variances = np.maximum(own, lacking)
        (correlation,), _ = normalized(self.target.nugget[None])
        offset = difference.mean(axis=0) - lowering("response", nodes, np.sqrt(variances - own), rho)
        return correlation * np.sqrt(np.outer(variances, variances)), offset


class _Kriging:
    """Of each horizontal's residual. Low frequencies are kriged always, and others as far as neighbours share them."""

    def __init__(self, stations: Stations, residuals: Floats, nodes: Floats, merging_hz: float) -> None:
        kernel = partial(exponential_kernel, range_km=constants.KRIGING_RANGE_KM)
        self._neighbours, smoothing = Neighbours(stations.lons, stations.lats, kernel), smoothing_of(nodes)
        levels = residuals.mean(axis=1)
        shown, _ = self._neighbours.shared(levels[None], smoothing)
        physical = physical_share(smoothing @ levels.var(axis=0) + 1e-9, nodes, merging_hz)
        self._share = np.tile(np.maximum((1 - constants.KRIGING_NUGGET) * physical, shown), 2)
        self._columns = residuals.reshape(len(residuals), -1)
        self.at_stations = self.at(stations, *nearest_stations(stations, stations)[:2])

    def at(self, sites: Stations, nearest: Integers, blend: Floats) -> Floats:
        points_km = to_points_km(sites.lons, sites.lats)
        kriged = self._neighbours.kriged_at(points_km, nearest, blend, self._columns, self._share)
        return kriged.reshape(len(sites), 2, -1)


def nearest_stations(sites: Stations, stations: Stations) -> tuple[Integers, Floats, Floats]:
    """Each site's nearest few stations, their weights, and the km to the nearest. Of several at one place, one counts.

    The weights are Shepard's, which fall to zero where a station ceases to be among the nearest.
    """
    points_km = to_points_km(stations.lons, stations.lats)
    distinct = np.sort(np.unique(points_km.round(3), axis=0, return_index=True)[1])
    site_points_km = to_points_km(sites.lons, sites.lats)
    apart_km, rows = nearest_points(site_points_km, points_km[distinct], constants.BLENDED_STATIONS + 1)
    inner_km = np.maximum(apart_km[:, :-1], 1e-6)
    weights = (1 / inner_km - 1 / np.maximum(apart_km[:, -1:], 1e-6)) ** 2 + 1e-12 * np.isfinite(inner_km)
    return distinct[rows[:, :-1]], weights / weights.sum(axis=1, keepdims=True), apart_km[:, 0]
