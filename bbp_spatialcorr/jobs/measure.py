"""`measure`: seismograms to a CSV table of measures, or of residuals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..catalog import read_catalog
from ..errors import SpatialCorrError
from ..formats.residuals import format_residuals
from ..formats.stations import Stations
from ..formats.tables import format_csv
from ..geostats.partition import MIN_SOURCES, across_sources
from ..measures import smoothed_eas
from ..measures.summary import all_measures
from ..numerics import Floats
from ..options import Options
from ..reporting import progress
from ..services.parallel import mapped
from ..services.records import read_one


@dataclass(frozen=True)
class Item:
    """One record to measure, and the cells that open its row."""

    labels: dict[str, object]
    paths: tuple[Path, ...]


def file_items(paths: Sequence[Path]) -> list[Item]:
    return [Item({"file": str(path)}, (path.absolute(),)) for path in paths]


def station_items(stations: Stations, folder: Path, options: Options) -> list[Item]:
    """Each listed station of each simulation in a folder."""
    items = []
    for simulation in read_catalog(stations, folder, options).checked(options, bbp_only=True).simulations:
        files = simulation.files()
        for name, lon, lat in stations.places():
            if name in files:
                items.append(Item({"event": simulation.name, "station": name, "lon": lon, "lat": lat}, files[name]))
    return items


def _row(
    item: Item, options: Options, frequencies_hz: Sequence[float], periods_s: Sequence[float]
) -> dict[str, object]:
    return {**item.labels, **all_measures(read_one(item.paths, options).motion, frequencies_hz, periods_s)}


def measures_table(
    items: Sequence[Item], frequencies_hz: Sequence[float], periods_s: Sequence[float], options: Options
) -> bytes:
    measure = partial(_row, options=options, frequencies_hz=frequencies_hz, periods_s=periods_s)
    with mapped(measure, items, options, len(items) * (0.01 + 0.0006 * len(periods_s))) as outcomes:
        rows = list(progress(outcomes, len(items), "Records"))
    return format_csv(list(rows[0]), (list(row.values()) for row in rows))


def _eas(item: Item, options: Options, frequencies_hz: Sequence[float]) -> Floats:
    motion = read_one(item.paths, options).motion
    eas = smoothed_eas(motion.acceleration[:2], motion.dt_s, frequencies_hz)
    return np.asarray(np.log(np.where(eas > 0, eas, np.nan)))


def residual_table(
    items: Sequence[Item], stations: Stations, frequencies_hz: Sequence[float], options: Options
) -> bytes:
    """Within-event residuals of ln EAS across the simulations, as `fit` and `adjust` read them."""
    events = list(dict.fromkeys(str(item.labels["event"]) for item in items))
    if len(events) < MIN_SOURCES or len(items) != len(events) * len(stations):
        raise SpatialCorrError(f"residuals need at least {MIN_SOURCES} simulations, each with every listed station")
    measure = partial(_eas, options=options, frequencies_hz=frequencies_hz)
    with mapped(measure, items, options, 0.003 * len(items)) as outcomes:
        values = np.reshape(list(progress(outcomes, len(items), "Records")), (len(events), len(stations), -1))
    return format_residuals(events, stations, frequencies_hz, across_sources(values))
