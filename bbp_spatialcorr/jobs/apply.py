"""`apply`: correlating a folder of seismograms."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..correlating.between_event import before_rewriting
from ..correlating.guards import checked_correlator, warn_of_siblings, warn_of_unused
from ..ensemble import Ensemble
from ..errors import SpatialCorrError, warn
from ..formats.text import PathLike
from ..options import AUTO, make_options, merged_options, with_site_defaults
from ..output.plan import conversion_for
from ..output.writing import Result


def apply(
    stations: object,
    input_dir: PathLike,
    output: PathLike | None = None,
    *,
    in_place: bool = False,
    format: str | None = None,
    config: PathLike | None = None,
    **options: object,
) -> Result:
    """Add spatial correlation to the seismograms in a folder.

    Parameters
    ----------
    stations
        The path of a station list or of StationXML, an ObsPy Inventory, or a table with name, lon and lat.
    input_dir
        A folder of seismograms, or BBP's `outdata` with one folder for each simulation id.
    output, in_place
        Give one: the folder to write to, or True to rewrite the inputs and keep their originals.
    format
        'bbp', 'netcdf' or 'at2'. By default the files keep their own, but netCDF becomes BBP.
    config, **options
        A YAML file of options, and options that override it. See docs/options.md.
        `calibration=None` means no calibration, which is the default unless `sites` or `condition_on` is given.

    Examples
    --------
    >>> result = apply("stations.stl", "outdata", "correlated", seed=1, realizations=2)
    >>> result.files[0].as_posix()
    'correlated/1001/r0000/1001.s0.vel.bbp'
    """
    given = with_site_defaults(merged_options(config, **options), options)
    chosen = make_options(**given)
    if isinstance(stations, Ensemble):
        raise SpatialCorrError("apply takes a station list and a folder. For an Ensemble, use correlated().write()")
    if in_place == (output is not None):
        raise SpatialCorrError("give either an output folder or in_place (--output DIR or --in-place)")
    if in_place and chosen.sites is not None:
        raise SpatialCorrError(
            "--sites makes new records, which cannot replace the stations'. Give --output, not --in-place"
        )
    if chosen.target != "auto":
        warn("target is for the BBP step. apply takes every seismogram of each listed station")
    if chosen.source and chosen.calibration is None and chosen.tau != AUTO and not chosen.is_placed:
        warn("source is not used by the paper's method. To calibrate the runs, add --calibration self")
    conversion_for(format, ())  # to refuse a format before the work
    runs = Ensemble.of_arguments(stations, input_dir, given)
    warn_of_unused(chosen)
    # Unlike `correlated`, this leaves the seed to the writer, which knows of one that an interrupted job drew.
    is_left_to_writer = in_place or not chosen.is_placed
    correlator = checked_correlator(runs.simulations, runs.listed, chosen, is_left_to_writer, takes_sites=True)
    warn_of_siblings(runs.folder, runs.simulations[0], chosen)
    if chosen.is_placed:
        simulations = [before_rewriting(each) if in_place else each for each in runs.simulations]
        given = {**given, "tau": correlator.options.tau}
        realizations = range(chosen.realizations)
        runs = replace(
            runs, simulations=simulations, given=given, correlator=correlator, realizations=realizations
        ).placed()
    return runs.written(None if output is None else Path(output), runs.correlator or correlator, format)
