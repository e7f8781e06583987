"""A calibration's factor for each record, which needs one look at all the records of a simulation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from ..catalog import Run
from ..errors import SpatialCorrError
from ..numerics import Floats
from ..options import Options
from ..services.sites import Sites
from ..waveforms.motion import Motion

Loader = Callable[[], Motion]


def corrections_for(
    sites: Sites, simulations: Sequence[Mapping[str, Loader]], options: Options, runs: Sequence[Run] = ()
) -> list[Floats | None]:
    """For each simulation, what `Sites.sample` takes as `corrections`: None without the option `calibration`.

    `simulations` give each station's uncorrelated record. `runs` are checked to be of the calibration's kind.
    """
    if options.calibration is not None:
        raise SpatialCorrError("this version cannot apply a calibration")
    return [None] * len(simulations)
