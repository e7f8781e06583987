"""What the ground-motion model needs of a station list and a source. `workflow add` asks too, before any run starts."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from .. import constants
from ..calibration.rupture import Rupture
from ..calibration.screening import better_by_amplitude, better_by_arrivals, implausible_factor
from ..calibration.survey import Survey
from ..catalog import Simulation
from ..catalog.layout import sibling_piece
from ..catalog.ruptures import GIVE_SOURCE, Metadata, own_source_files, read_rupture
from ..catalog.scenario import is_lone_segment
from ..errors import SpatialCorrError, error_at
from ..formats.stations import Stations
from ..geometry import distances, to_points_km
from ..options import SELF, Options

_OTHER_PLACE_KM, _OTHER_MAGNITUDE = 10.0, 0.25  # beyond which two sources are not of one earthquake
_WHOSE = "Are the source and the station list those of this run?"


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
    if options.calibration != SELF or options.layout == "separate" or simulation.seed_key or len(simulation.runs) != 1:
        return
    (run,) = simulation.runs
    if other := sibling_piece(run):
        cause = f"looks like a piece of a split run, since {other.name} beside it has other stations of its source"
        advice = f"A piece cannot calibrate itself. Give the folder above, {other.parent}, with the full list"
        raise error_at(run.folder, None, f"{cause}. {advice}. If it is a whole run, give --layout separate")


def refuse_few(stations: Stations, where: object) -> None:
    if len(stations) < constants.FEWEST_STATIONS:
        raise error_at(
            where,
            None,
            f"has {len(stations)} stations, and a run needs at least {constants.FEWEST_STATIONS} to calibrate itself. "
            "Simulate more stations, or use `calibrate` on several runs. For a split run, give the folder that holds "
            "all the pieces",
        )


def refuse_distant(metadata: Metadata, stations: Stations) -> None:
    nearest_km = metadata.rupture.distances_km(stations.lons, stations.lats).min()
    if nearest_km > constants.FARTHEST_KM * (2 if metadata.rupture.magnitude >= 8 else 1):
        cause = f"this source does not fit the stations, the nearest of which is {nearest_km:,.0f} km from it"
        raise error_at(metadata.origin, None, f"{cause}. Is it another earthquake's, or is a sign lost? {GIVE_SOURCE}")


def check_source(metadata: Metadata, simulation: Simulation, stations: Stations) -> list[str]:
    """What can be said of a source before any record is read. Doubts are returned, in the same words for every run."""
    refuse_distant(metadata, stations)
    rupture, doubts = metadata.rupture, []
    if rupture.magnitude > constants.LARGEST_POINT_SOURCE and not any(each.length_km for each in rupture.segments):
        doubts.append(
            f"a rupture of magnitude {rupture.magnitude:g} is too large to be taken as a point, so the "
            "trend will be off at the nearest stations. Give its .src file as the source"
        )
    with suppress(SpatialCorrError):  # the run's own files may be the very reason that a source was given
        paths = own_source_files(simulation.runs[0]) if simulation.runs else []
        if paths and metadata.origin != ",".join(map(str, paths)):
            if how := _difference(rupture, read_rupture(paths)):
                doubts.append(f"{metadata.origin}: this source is {how} the run's own source file. {_WHOSE}")
        elif paths and is_lone_segment(paths, simulation.runs[0].run_folder):
            cause = f"{paths[0].name} is named as one segment of a rupture, and no other was found"
            doubts.append(f"{cause}. If the records are of more, give --source with the files of all the segments")
    return doubts


def _difference(given: Rupture, own: Rupture) -> str | None:
    """Words for between "is" and the other source, if the two cannot be of one earthquake."""
    points = (to_points_km(*np.transpose([(each.lon, each.lat) for each in one.segments])) for one in (given, own))
    reach_km = max(np.hypot(each.length_km / 2, each.width_km) for each in (*given.segments, *own.segments))
    if (apart_km := distances(*points).min()) > _OTHER_PLACE_KM + reach_km:
        return f"{apart_km:,.0f} km from that in"
    if abs(given.magnitude - own.magnitude) > _OTHER_MAGNITUDE:
        return f"of magnitude {given.magnitude:g}, against {own.magnitude:g} in"
    if 1 < len(own.segments) > len(given.segments) and given.segments[0] in own.segments:
        return f"only a part of the {len(own.segments)} segments that go with"
    return None


def check_source_fits(survey: Survey, metadata: Metadata, simulation: object) -> list[str]:
    """Refuse a source from which the amplitudes do not fall off. Doubts are returned."""
    doubts = _doubts_of_place(survey, metadata, simulation)
    if factor := implausible_factor(survey, metadata.rupture):
        times, magnitude = float(f"{factor:.1g}"), metadata.rupture.magnitude
        doubts.append(
            f"the records of {simulation} have about {times:g} times the PGA that is usual at magnitude "
            f"{magnitude:.2g}. Records that state no units are taken to be in cm. If that is wrong, give --units"
        )
    return doubts


def _doubts_of_place(survey: Survey, metadata: Metadata, simulation: object) -> list[str]:
    rupture, start = metadata.rupture, f"{metadata.origin}: this source does not fit the records of {simulation}"
    if better := better_by_amplitude(rupture, survey.levels, survey.frequencies_hz, survey.stations):
        cause = (
            f"{start}. Their amplitudes fall off with the distance from {_position(better[0])}, and much less well "
            f"with that from the source at {_position(rupture)}. {_WHOSE}"
        )
        if better[1] > constants.SOURCE_REFUSED_SD:
            raise SpatialCorrError(f"{cause} {GIVE_SOURCE}")
        return [cause]
    if point := better_by_arrivals(rupture, survey.arrivals_s, survey.stations):
        return [f"{start}. Their waves arrive as from {_position(point)}, and not {_position(rupture)}. {_WHOSE}"]
    return []


def _position(rupture: Rupture) -> str:
    return f"({rupture.segments[0].lon:.2f}, {rupture.segments[0].lat:.2f})"
