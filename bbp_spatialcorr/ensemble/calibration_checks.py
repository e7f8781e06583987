"""Whether a station list and a source can serve a calibration. `workflow add` asks too, before any run starts."""

from __future__ import annotations

import numpy as np

from ..calibration.rupture import Rupture
from ..calibration.screening import low_and_high, pooled_levels
from ..calibration.trend import apparent_source, misfit_at
from ..catalog import Simulation
from ..catalog.pieces import sibling_piece
from ..catalog.ruptures import GIVE_SOURCE, Setting
from ..errors import SpatialCorrError, error_at
from ..formats.stations import Stations
from ..numerics import Floats, mean_of_numbers
from ..options import SELF, Options

MIN_STATIONS = 15
_FARTHEST_KM = 250.0  # of the nearest station, or twice that from magnitude 8
# A source is in doubt, or refused, if a point elsewhere explains this much more sd of ln amplitude, beyond chance.
# The true sources of the 200 SDSU runs of the seven events reach 0.32, with a gain in deviance of 35.
_DOUBTFUL_SD, _REFUSED_SD, _BEYOND_CHANCE = 0.37, 0.45, 36.0


def refuse_piece(stations: Stations, full: Stations) -> None:
    if len(stations) < len(full):
        raise error_at(
            stations.source,
            None,
            f"has {len(stations)} of the {len(full)} stations of {full.source}. A piece of a split run cannot "
            "calibrate itself, since each piece would get a level and a trend of its own. Leave the pieces "
            "uncorrelated, and then run `apply --calibration self` on the folder that holds them all",
        )


def refuse_lone_piece(simulation: Simulation, options: Options) -> None:
    """A piece may come with a list of its own stations. Then only the folders beside it show what it is."""
    if options.calibration != SELF or simulation.seed_key or len(simulation.runs) != 1:
        return
    (run,) = simulation.runs
    if other := sibling_piece(run):
        cause = f"looks like a piece of a split run, since {other.name} beside it has other stations of its source"
        advice = f"A piece cannot calibrate itself. Give the folder above, {other.parent}, with the full list"
        raise error_at(run.folder, None, f"{cause}. {advice}")


def refuse_few(stations: Stations, where: object) -> None:
    if len(stations) < MIN_STATIONS:
        raise error_at(
            where,
            None,
            f"has {len(stations)} stations, and a run needs at least {MIN_STATIONS} to calibrate itself. Simulate more "
            "stations, or use `calibrate` on several runs. For a split run, give the folder that holds all the pieces",
        )


def refuse_distant(setting: Setting, stations: Stations) -> None:
    nearest_km = setting.rupture.distances_km(stations.lons, stations.lats).min()
    if nearest_km > _FARTHEST_KM * (2 if setting.rupture.magnitude >= 8 else 1):
        cause = f"this source does not fit the stations, the nearest of which is {nearest_km:,.0f} km from it"
        raise error_at(setting.origin, None, f"{cause}. Is it another earthquake's, or is a sign lost? {GIVE_SOURCE}")


def check_source_fits(
    levels: Floats, stations: Stations, setting: Setting, frequencies_hz: Floats, simulation: object
) -> list[str]:
    """Refuse a source from which the (station, frequency) ln amplitudes do not fall off. A doubt is returned."""
    pooled = pooled_levels(levels, frequencies_hz)
    distances_km = setting.rupture.distances_km(stations.lons, stations.lats)
    given = float(misfit_at(pooled, distances_km))
    if given < _DOUBTFUL_SD**2:
        return []
    apparent, least = apparent_source(pooled, stations.lons, stations.lats)
    if len(stations) * np.log(given / max(least, 1e-9)) < _BEYOND_CHANCE or given - least < _DOUBTFUL_SD**2:
        return []
    # Strong directivity moves the apparent source too, but only that of the low frequencies.
    _, high = low_and_high(levels - mean_of_numbers(levels, 0), frequencies_hz)
    if misfit_at(high, distances_km) <= misfit_at(high, apparent.distances_km(stations.lons, stations.lats)):
        return []
    cause = (
        f"{setting.origin}: this source does not fit the records of {simulation}. Their amplitudes fall off with the "
        f"distance from {_position(apparent)}, and much less well with that from the source at "
        f"{_position(setting.rupture)}. Are the source and the station list those of this run?"
    )
    if given - least > _REFUSED_SD**2:
        raise SpatialCorrError(f"{cause} {GIVE_SOURCE}")
    return [cause]


def _position(rupture: Rupture) -> str:
    return f"({rupture.segments[0].lon:.2f}, {rupture.segments[0].lat:.2f})"
