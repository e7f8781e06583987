"""The median at sites that are no stations: the ground, the way between stations, and recordings."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from calibrating import EVENTS
from support import DATA, Rows, recorded, simulated

from bbp_spatialcorr import SpatialCorrWarning, export
from bbp_spatialcorr.calibration.ground_motion import Ground, shows_site_response, site_terms
from bbp_spatialcorr.catalog.ruptures import given_rupture
from bbp_spatialcorr.models.boore2014 import site_term

RECORDED = {"NR": "northridge", "LOMAP": "loma_prieta", "WHITTIER": "whittier"}
# Each measure's column in a table of recordings, and its period in s for the lowest usable frequency.
COMPARED = {
    "PGA": ("pga_g", 0),
    "PGV": ("pgv_cm_s", 0),
    "SA(0.3)": ("sa_0.3", 0.3),
    "SA(1.0)": ("sa_1", 1),
    "SA(3.0)": ("sa_3", 3),
}

warnings.simplefilter("ignore", SpatialCorrWarning)


def ln_fields(runs, source, sites, measures, **options) -> np.ndarray:
    """(event, site, measure)"""
    fields = export(runs, sites=sites, source=source, measures=measures, **{"seed": 1} | options).to_xarray()
    return np.log(fields.sel(measure=list(measures)).values)


def ln_recorded(table) -> np.ndarray:
    """(recorder, measure), with NaN for what is not usable."""
    usable = [table["lowest_usable_hz"] * period_s <= 1 for _, period_s in COMPARED.values()]
    return np.log(np.where(usable, [table[column] for column, _ in COMPARED.values()], np.nan)).T


def ground(_: Path) -> Rows:
    """Sites 1 km from each station, on each ground in turn. One seed gives them all one field."""
    for event in EVENTS if DATA else ():
        runs, source = simulated(event, slice(3))
        places = {"lon": runs.stations.lons + 0.01, "lat": runs.stations.lats}
        measures, periods_s = ("PGA", "SA(0.2)", "SA(1.0)", "SA(3.0)"), [0, 0.2, 1, 3]
        medians = {
            vs30: ln_fields(
                runs, source, places | {"vs30": [vs30] * len(runs.stations)}, measures, realizations=20, tau=0
            ).mean(axis=0)
            for vs30 in (760, 180, 250, 360, 1000)
        }
        rock_pga_g, misses = np.exp(medians[760][:, 0]), []
        for vs30, found in medians.items():
            misses.append((found - medians[760] - site_term(periods_s, vs30, rock_pga_g)).mean(axis=0))
        worst = np.abs(misses).max(axis=0)
        what = f"{event}: medians less Boore et al.'s term from 180 to 1,000 m/s, for PGA and SA at 0.2, 1 and 3 s"
        yield (
            what,
            ", ".join(f"{each:.2f}" for each in worst),
            "0.25, 0.15",
            bool(worst[0] < 0.25 and worst[1:].max() < 0.15),
        )


def site_response(_: Path) -> Rows:
    """Each run alone, as it is and with Boore et al.'s term put in."""
    false = found = count = 0
    for event in EVENTS if DATA else ():
        runs, source = simulated(event)
        for fit in runs.screened().fits.values():
            survey = fit.survey
            stations = survey.stations
            distances_km = given_rupture(str(source)).distances_km(stations.lons, stations.lats)
            terms = site_terms(survey.frequencies_hz, stations.vs30_m_s, survey.pga_g)
            false += shows_site_response([survey], distances_km)
            found += shows_site_response([replace(survey, broad=survey.broad + terms[:, None])], distances_km)
            count += 1
    if count:
        yield (
            f"Of {count} runs, those taken to hold site response: without it, and with it",
            f"{false}, {found}",
            "0",
            not false,
        )


def between_stations(_: Path) -> Rows:
    """From the first 39 sites of the dense run to the other 161, against the calibrated records there."""
    for method in ("sdsu", "gp") if DATA else ():
        fits = []
        for rows in (slice(39), slice(None)):
            runs, source = simulated(method, rows=rows)
            (fit,) = runs.correlated(1, calibration="self", source=source).screened().fits.values()
            fits.append(fit)
        few, truth = fits
        rows = [row for name, row in truth.survey.stations.row_of.items() if name not in few.survey.stations.row_of]
        sites = replace(truth.survey.stations.subset(rows), vs30_m_s=None)
        errors = few.at(sites, Ground(), 0.7).median.mean(axis=1) - (truth.survey.broad[:, :2] + truth.factors[:, :2])[
            rows
        ].mean(axis=1)
        low, middle, *high = np.sqrt(np.mean(errors**2, axis=0))[[1, 4, 10, 13]]
        what = f"{method}: rms error of the broad amplitude between stations, at 0.2, 0.5, 2 and 5 Hz"
        yield (
            what,
            ", ".join(f"{each:.2f}" for each in (low, middle, *high)),
            "0.25, 0.37",
            bool(low <= 0.25 and middle <= 0.37),
        )


def against_recordings(_: Path) -> Rows:
    for event, limit in (("NR", 0.46), ("LOMAP", 0.65), ("WHITTIER", None)) if DATA else ():
        (runs, source), table = simulated(event, slice(10)), recorded(RECORDED[event])
        sites, figures = {name: table[name] for name in ("lon", "lat", "vs30")}, []
        for with_term in (True, False):
            fields = ln_fields(runs, source, sites, COMPARED, realizations=20, max_distance=200, site_term=with_term)
            figures.append(np.sqrt(np.nanmean((ln_recorded(table) - fields.mean(axis=0)) ** 2)))
        what = f"{event}: rms of ln(recorded / median) at {len(table['lon'])} recorders, with the site term and without"
        yield what, "{:.3f}, {:.3f}".format(*figures), str(limit or "none"), bool(figures[0] <= (limit or np.inf))


CASES = {case.__name__: case for case in (ground, site_response, between_stations, against_recordings)}
