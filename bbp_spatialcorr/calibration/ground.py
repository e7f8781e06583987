"""The ground under a site, relative to the ground that a record stands for.

    ln A(site, f) = ln A(record, f) + F(1 / f, Vs30 of the site, PGAr) - F(1 / f, Vs30 of the record, PGAr)

F is the site term of Boore et al. (2014), whose value at the period 1 / f is applied to the Fourier amplitude at f, as
BBP's own site response does. PGAr is the median PGA on rock of 760 m/s, from the run's trend in distance.

A stiff oscillator is driven by lower frequencies than its own, which soft ground amplifies more. So that alone would
put PGA up to 0.3 above the model. The high frequencies are moved by that excess, as the run's spectrum predicts it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import constants
from ..formats.stations import Stations
from ..models import boore2014
from ..numerics import Floats, mean_of_numbers
from .amplitudes import held_upward
from .survey import Survey
from .trend import Trend, fit_trend

_PGA_HZ = np.array([5.0])  # the frequency whose prior on attenuation serves PGA
_TELLING_HZ = (0.2, 3.0)  # above this band the term is small, or turns over in strong shaking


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
        nodes, rock_pga_g = self._nodes, np.exp(self._rock_pga.at(distances_km))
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
    band = (nodes >= _TELLING_HZ[0]) & (nodes <= _TELLING_HZ[1])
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
    y, x = levels @ weights / weights.sum(), terms @ weights / weights.sum()
    if x.std() < constants.LEAST_NOISE_SD:
        return False
    slope = x @ y / (x @ x)
    error = np.sqrt(np.sum((y - slope * x) ** 2) / (len(rows) - 4) / (x @ x))
    return bool(slope > max(constants.SITE_RESPONSE_LEAST_SLOPE, constants.SITE_RESPONSE_STANDARD_ERRORS * error))
