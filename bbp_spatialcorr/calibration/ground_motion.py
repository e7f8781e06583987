"""The model of one run's ground motion, in the terms of Al Atik et al. (2010).

    ln A(site, f) = median(site, f) + δB(f) + δW(site, f)

A is the broad Fourier amplitude of a horizontal component.

- The median is the run's trend in distance, its kept residual kriged, and the term of the site's ground.
- δB is the between-event term that `tau` adds. The run's own is in its trend.
- δW is the added field, and the scatter that no neighbour shares. A station has that in its record. Any other site
  draws it, since the sites around a station would otherwise all have that station's. It also draws what kriging
  misses of the kept residual, or it would scatter less the farther it is from a station.

Durations have a median and a field too, which `durations.py` describes.

The model is fitted once, and then answers for any list of sites. `waveforms/` turns the answer into seismograms, and
`estimate.py` into measures.

The ground under a site counts relative to the ground that a record stands for:

    ln A(site, f) = ln A(record, f) + F(1 / f, Vs30 of the site, PGAr) - F(1 / f, Vs30 of the record, PGAr)

F is the site term of Boore et al. (2014), whose value at the period 1 / f is applied to the Fourier amplitude at f, as
BBP's own site response does. PGAr is the median PGA on rock of 760 m/s, from the run's trend in distance. A stiff
oscillator is driven by lower frequencies than its own, which soft ground amplifies more. So F alone would put PGA up to
0.3 above the model, and the high frequencies are moved by that excess, as the run's spectrum predicts it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import constants
from ..fields.sampler import Field, Sampler
from ..formats.stations import Stations
from ..models import boore2014
from ..models.coregionalization import CoregionalizationModel, normalized
from ..numerics import Floats, mean_of_numbers
from ..waveforms.perturb import lowering
from .correction import physical_share, structure_variances
from .durations import AddedDurations, slope_on_distance
from .kriging import Kriging, Nearest, nearest_stations
from .medians import Trend, fit_trend, smoothing_of
from .rupture import Rupture
from .survey import Survey, held_upward, ln_eas

_PGA_HZ = np.array([5.0])  # the frequency whose prior on attenuation serves PGA


@dataclass(frozen=True, eq=False)
class AtSites:
    """The model's answer for a list of sites. Amplitudes are ln, and their last axis is the model's frequencies."""

    nearest: Nearest
    drawn_share: Floats  # of the unshared scatter's sd, by site: from 0 at a station to 1 a few hundred metres away
    median: Floats  # (site, horizontal, frequency)
    of_records: Floats  # the corrected records' own amplitudes: (station, horizontal, frequency)
    factors: Floats  # from the nearest station's original record to the median: (site, component, frequency)
    unshared: Floats  # the covariance between frequencies of the scatter that no neighbour shares
    kriged: Floats  # likewise of the kriged residual. What kriging misses of that is drawn too
    ln_durations: Floats  # the median of D5-75 and D5-95: (site, 2)
    record_durations: Floats  # (station, 2)
    unshared_durations: Floats  # the sd of that scatter in each

    @property
    def stretches(self) -> Floats:
        """From the nearest record's ln durations to the median: (site, 2)."""
        return np.asarray(self.ln_durations - self.record_durations[self.nearest.rows[:, 0]])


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
        nearest = nearest_stations(sites, stations)
        own, kriging = nearest.rows[:, 0], Kriging(stations, nearest)
        if own_records:
            own[:] = [stations.row_of.get(name, row) for name, row in zip(sites.required_names(), own, strict=True)]
        # What kriging leaves at a station belongs to that very spot.
        closeness = np.exp(-nearest.apart_km / constants.SAME_SPOT_KM)[:, None]

        # The ground.
        corrected = self.survey.times(self.factors)
        station_vs30 = ground.under(stations)
        site_vs30 = station_vs30[own]
        if sites.vs30_m_s is not None:
            site_vs30 = np.where(np.isnan(sites.vs30_m_s), site_vs30, sites.vs30_m_s)
        site_term = SiteTerm(corrected, station_vs30, station_km)
        record_terms, terms = site_term.at(station_vs30, station_km), site_term.at(site_vs30, site_km)

        # The amplitudes. Low frequencies are kriged always, and others as far as neighbours share them.
        on_rock = corrected.broad - record_terms[:, None]
        trend = fit_trend(on_rock.mean(axis=1), nodes, station_km, None, False).held_upward()
        residuals = held_upward(on_rock - trend.at(station_km)[:, None])
        smoothing = smoothing_of(nodes)
        physical = physical_share(smoothing @ residuals.mean(axis=1).var(axis=0) + 1e-9, nodes, self.merging_hz)
        shown = kriging.shown_share(residuals.mean(axis=1), smoothing)
        kriged, between = kriging(residuals, np.maximum((1 - constants.KRIGING_NUGGET) * physical, shown))
        covariance, offset = self._unshared_scatter(residuals, kriged, rho)
        sd = np.sqrt(smoothing @ kriged.mean(axis=1).var(axis=0)) * kriged.any(axis=(0, 1))
        shared = self.target.same_station * np.outer(sd, sd)
        smooth = between + (trend.at(site_km) + terms)[:, None]
        median = smooth + offset + closeness[:, None] * ((residuals - kriged)[own] - offset)
        smooth_at_records = kriged + (trend.at(station_km) + record_terms)[:, None]
        of_records = smooth_at_records + residuals - kriged

        factors = np.zeros((len(sites), 3, len(nodes)), np.float32)
        factors[:, : self.factors.shape[1]] = self.factors[own]
        factors[:, :2] += median - of_records[own]
        # The vertical's noise is not the horizontals', so it follows only the smooth part of their change.
        factors[:, 2] += (smooth - smooth_at_records[own]).mean(axis=1)

        # The durations, in the same way.
        durations = self.survey.ln_durations
        slope = slope_on_distance(durations, station_km)
        level = (durations - np.outer(np.log(station_km), slope)).mean(axis=0)
        residuals = durations - level - np.outer(np.log(station_km), slope)
        kriged, between = kriging(residuals, kriging.shown_share(residuals, np.full((2, 2), 0.5)))
        ln_durations = level + np.outer(np.log(site_km), slope) + between + closeness * (residuals - kriged)[own]

        drawn_share = np.sqrt(1 - closeness[:, 0] ** 2)
        duration_sd = (residuals - kriged).std(axis=0)
        return AtSites(
            nearest, drawn_share, median, of_records, factors, covariance, shared, ln_durations, durations, duration_sd
        )

    def _unshared_scatter(self, residuals: Floats, kriged: Floats, rho: float) -> tuple[Floats, Floats]:
        """Its covariance in one component; and what keeps the median, as it takes the place of the record's own.

        It is what kriging leaves of the records. Sites that share a record also share the fine ripple of its spectrum,
        so with a calibration it is at least what the added field lacks of the target's whole nugget.
        """
        nodes, to_component = self.survey.frequencies_hz, 2 / (1 + max(rho, 0))  # EAS averages two components
        difference = ln_eas(residuals) - ln_eas(kriged)
        if self.added is None:
            # A run's noise may be wide, and alike at all frequencies. Drawn like the target's, it would raise peaks.
            covariance = np.cov(difference.T, bias=True) * to_component
            unequal = np.log(np.cosh(np.sqrt(np.diag(covariance) * 2 * (1 - rho)))) / 2  # what EAS gains by that
            return covariance, difference.mean(axis=0) - unequal
        own = smoothing_of(nodes) @ difference.var(axis=0) * to_component
        lacking = structure_variances(self.target)[-1] * to_component - structure_variances(self.added)[-1]
        variances = np.maximum(own, lacking)
        (correlation,), _ = normalized(self.target.nugget[None])
        offset = difference.mean(axis=0) - lowering("response", nodes, np.sqrt(variances - own), rho)
        return correlation * np.sqrt(np.outer(variances, variances)), offset


@dataclass(frozen=True)
class Ground:
    """What a run's records stand for."""

    site_response: bool = False  # whether each is on its station's own ground
    reference_vs30_m_s: float = constants.REFERENCE_VS30_M_S

    def under(self, stations: Stations) -> Floats:
        """The Vs30 of each record."""
        if self.site_response and stations.vs30_m_s is not None:
            return np.asarray(np.nan_to_num(stations.vs30_m_s, nan=self.reference_vs30_m_s))
        return np.full(len(stations), self.reference_vs30_m_s)


def site_terms(frequencies_hz: Floats, vs30_m_s: Floats, rock_pga_g: Floats) -> Floats:
    """F, as (site, frequency). Vs30 is held within the model's range."""
    return boore2014.site_term(1 / frequencies_hz, np.clip(vs30_m_s, *boore2014.VS30_RANGE_M_S), rock_pga_g)


class SiteTerm:
    """The term on the Fourier amplitudes of one run, whose records stand on `vs30_m_s` at these distances."""

    def __init__(self, survey: Survey, vs30_m_s: Floats, distances_km: Floats) -> None:
        self._nodes = survey.frequencies_hz
        self._rock_pga = rock_pga_trend(survey.pga_g, vs30_m_s, distances_km)
        on_rock = survey.levels - site_terms(self._nodes, vs30_m_s, np.exp(self._rock_pga.at(distances_km)))
        self._rock_spectrum = fit_trend(on_rock, self._nodes, distances_km, None, False)

    def at(self, vs30_m_s: Floats, distances_km: Floats) -> Floats:
        """ln of the amplification over rock: (site, frequency)."""
        nodes = self._nodes
        rock_pga_g = np.exp(self._rock_pga.at(distances_km))
        terms, of_pga = site_terms(nodes, vs30_m_s, rock_pga_g), site_terms(np.array([np.inf]), vs30_m_s, rock_pga_g)
        energies = np.nan_to_num(np.exp(2 * self._rock_spectrum.at(distances_km))) * np.gradient(nodes)
        excess = np.log(np.average(np.exp(2 * terms), axis=1, weights=energies))[:, None] / 2 - of_pga
        return np.asarray(terms - excess * np.interp(nodes, *np.transpose(constants.PGA_EXCESS_REMOVED)))


def rock_pga_trend(pga_g: Floats, vs30_m_s: Floats, distances_km: Floats) -> Trend:
    """Of ln PGAr, from the PGA on this ground. F depends on PGAr itself, so it is found by iteration."""
    levels = np.log(pga_g)[:, None]
    terms: Floats = np.zeros_like(levels)
    for _ in range(4):
        trend = fit_trend(levels - terms, _PGA_HZ, distances_km, None, False)
        terms = site_terms(np.array([np.inf]), vs30_m_s, np.exp(trend.at(distances_km)))
    return trend


def shows_site_response(surveys: Sequence[Survey], distances_km: Floats) -> bool:
    """Whether the amplitudes of these runs, which have the same stations, follow F beyond doubt.

    The standard error is from the scatter of the stations' means, since a radiation pattern is in every run.
    """
    stations, nodes = surveys[0].stations, surveys[0].frequencies_hz
    low_hz, high_hz = constants.SITE_RESPONSE_BAND_HZ
    band = (nodes >= low_hz) & (nodes <= high_hz)
    if stations.vs30_m_s is None or not band.any():
        return False
    rows = np.flatnonzero(np.isfinite(stations.vs30_m_s))
    if len(rows) < constants.FEWEST_STATIONS:
        return False
    vs30_m_s, distances_km = stations.vs30_m_s[rows], distances_km[rows]
    levels = held_upward(mean_of_numbers(np.array([survey.levels[rows] for survey in surveys]), 0))[:, band]
    rock = rock_pga_trend(surveys[0].pga_g[rows], vs30_m_s, distances_km).at(distances_km)
    terms = site_terms(nodes[band], vs30_m_s, np.exp(rock))

    basis, _ = np.linalg.qr(np.column_stack([np.ones(len(rows)), np.log(distances_km), distances_km]))
    levels, terms = (values - basis @ (basis.T @ values) for values in (levels, terms))  # less any trend in distance
    weights = 1 / (levels.var(axis=0) + constants.LEAST_NOISE_SD**2)
    y = levels @ weights / weights.sum()
    x = terms @ weights / weights.sum()
    if x.std() < constants.LEAST_NOISE_SD:
        return False
    slope = x @ y / (x @ x)
    error = np.sqrt(np.sum((y - slope * x) ** 2) / (len(rows) - 4) / (x @ x))
    return bool(slope > max(constants.SITE_RESPONSE_LEAST_SLOPE, constants.SITE_RESPONSE_STANDARD_ERRORS * error))
