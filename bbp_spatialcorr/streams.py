"""Correlating an ObsPy Stream."""

from __future__ import annotations

import os
from typing import Any

from .errors import SpatialCorrError, warn
from .fields.draws import fresh_seed
from .options import make_options
from .services.records import DOUBLE_COUNTING, MARK, remark_for
from .services.sites import Sites, as_stations
from .waveforms.traces import TracePerturber


def correlate_stream(
    stream: Any,
    stations: object,
    seed: int | None = None,
    *,
    realization: int = 0,
    config: str | os.PathLike[str] | None = None,
    **options: object,
) -> Any:
    """A new Stream with spatial correlation added: the same numbers as `apply` gives with this seed.

    Parameters
    ----------
    stream
        Velocity or acceleration. Each sensor needs two horizontals at right angles, N and E or 1 and 2.
    stations
        An ObsPy Inventory, or the path of a station list. The field is drawn over all of its stations.
    seed, realization
        Which draw to use. With no seed one is drawn. Each trace's `stats.processing` records both.
    config, **options
        A YAML file of options, and options that override it. See docs/options.md.
    """
    chosen = make_options(config, seed=seed, **options)
    if chosen.realizations != 1 or not isinstance(realization, int) or realization < 0:
        raise SpatialCorrError("a Stream holds one realization. Choose it with realization=0, 1, 2 and so on")
    for trace in () if chosen.allow_double_counting else stream:
        history = [*trace.stats.get("processing", []), *trace.stats.get("bbp", {}).get("header", [])]
        if any(MARK in line for line in history):
            raise SpatialCorrError(f"{trace.id} is already correlated. {DOUBLE_COUNTING}")
    if hasattr(stations, "networks"):
        _check_right_angles(stream, stations)
    sites = Sites(as_stations(stations), chosen)
    sites.check_model_filters()
    names = sites.stations.required_names()
    seed = fresh_seed() if chosen.seed is None else chosen.seed
    field = sites.sample(seed, range(realization, realization + 1))
    perturber = TracePerturber(list(stream), set(names), field.model, chosen.filter_settings, chosen.quantity)
    for note in dict.fromkeys(perturber.notes):
        warn(note)
    traces = perturber({name: field.draw(0, row) for row, name in enumerate(names)})
    remark = remark_for(seed, realization)
    for trace in traces:
        trace.stats.processing = [*trace.stats.get("processing", []), remark]
        if "bbp" in trace.stats:
            trace.stats.bbp.header = [*trace.stats.bbp.header[:-1], remark, *trace.stats.bbp.header[-1:]]
    return type(stream)(traces)


def _check_right_angles(stream: Any, inventory: Any) -> None:
    azimuths = {
        f"{network.code}.{station.code}.{channel.location_code}.{channel.code}": float(channel.azimuth)
        for network in inventory
        for station in network
        for channel in station
        if channel.azimuth is not None
    }
    for trace in stream:
        other = trace.id[:-1] + {"N": "E", "1": "2"}.get(trace.id[-1], "?")
        if trace.id in azimuths and other in azimuths and abs((azimuths[other] - azimuths[trace.id]) % 180 - 90) > 5:
            raise SpatialCorrError(f"{trace.id} and {other} are not at right angles. Rotate them first")
