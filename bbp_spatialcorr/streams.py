"""Correlating an ObsPy Stream."""

from __future__ import annotations

from typing import Any

from .errors import SpatialCorrError, warn
from .fields.draws import fresh_seed
from .formats.channels import recorded_at, sort_traces
from .formats.text import PathLike
from .jobs.corrections import corrections_from, horizontal_amplitudes
from .options import make_options
from .services.records import remark_for
from .services.sites import Sites, as_stations
from .services.trace_records import refuse_correlated, unchanged_notes
from .waveforms.traces import TracePerturber, horizontal_motions


def correlate_stream(
    stream: Any,
    stations: object,
    seed: int | None = None,
    *,
    realization: int = 0,
    config: PathLike | None = None,
    **options: object,
) -> Any:
    """A new Stream with spatial correlation added: the same numbers as `apply` gives with this seed.

    Parameters
    ----------
    stream
        Acceleration, velocity or displacement. Each sensor needs two horizontals at right angles.
        See docs/obspy.md.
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
    traces = list(stream)
    refuse_correlated(traces, chosen)
    listed = recorded_at(traces, as_stations(stations))
    found = sort_traces(traces, listed)
    for places, cause in ((found.unlisted, "is not in the station list"), (found.no_horizontals, "has no horizontals")):
        if places and not (chosen.skip_missing and found.sensors):
            trace = traces[places[0]]
            raise SpatialCorrError(f"{trace.id}: station {trace.stats.station!r} {cause}. skip_missing passes over it")

    sites = Sites(listed, chosen)
    sites.check_model_filters()
    seed = fresh_seed() if chosen.seed is None else chosen.seed
    corrections = None
    if sites.calibration:
        motions = horizontal_motions(traces, found.sensors, chosen.quantity)
        (corrections,) = corrections_from(sites, [horizontal_amplitudes(motions, sites.calibration.target.nodes)])
    field = sites.sample(seed, range(realization, realization + 1), corrections)
    perturber = TracePerturber(traces, found.sensors, field.model, chosen.filter_settings, chosen.quantity)
    for note in dict.fromkeys(unchanged_notes(traces, found) + perturber.notes):
        warn(note)
    changed = perturber({name: field.draw(0, row) for row, name in enumerate(listed.required_names())})
    copies = [changed.get(at) or trace.copy() for at, trace in enumerate(traces)]
    for sensor in found.sensors:
        for at in sensor.traces.values():
            _add_remark(copies[at].stats, remark_for(seed, realization))
    return type(stream)(copies)


def _add_remark(stats: Any, remark: str) -> None:
    stats.processing = [*stats.get("processing", []), remark]
    if "bbp" in stats:
        stats.bbp.header = [*stats.bbp.header[:-1], remark, *stats.bbp.header[-1:]]
