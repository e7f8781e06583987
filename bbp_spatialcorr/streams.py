"""Correlating an ObsPy Stream."""

from __future__ import annotations

from typing import Any

from .ensemble import Ensemble
from .errors import SpatialCorrError
from .formats.text import PathLike
from .options import make_options, merged_options, with_site_defaults, without_correlating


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
        See docs/formats.md.
    stations
        An ObsPy Inventory, or the path of a station list. The field is drawn over all of its stations.
    seed, realization
        Which draw to use. With no seed one is drawn. Each trace's `stats.processing` records both.
    config, **options
        A YAML file of options, and options that override it. See docs/options.md.

    Examples
    --------
    >>> after = correlate_stream(obspy.read("outdata/1001/*.bbp"), "stations.stl", seed=7)
    >>> after[0].stats.processing[-1]
    'spatially correlated by bbp_spatialcorr: seed 7, realization 0'
    """
    traces = list(stream)
    given = merged_options(config, seed=seed, **options) | {"workers": 1}
    if make_options(**given).realizations != 1 or not isinstance(realization, int) or realization < 0:
        raise SpatialCorrError("a Stream holds one realization. Choose it with realization=0, 1, 2 and so on")
    if given.get("sites") is not None:
        raise SpatialCorrError("this gives back the Stream's own stations. For sites, use Ensemble.from_streams")
    given = with_site_defaults(given, options)
    given.pop("scheduler", None)
    ensemble = Ensemble.from_streams([traces], stations, **without_correlating(given)).with_options(given)
    (after,) = ensemble.with_field(remember=True, realizations=[realization]).placed().to_streams()
    changed = {trace.id: trace for trace in after}
    return type(stream)([changed[trace.id] if trace.id in changed else trace.copy() for trace in traces])
