"""`demo`: test motions at the Loma Prieta stations, correlated by `apply`."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..formats.bbp import Seismogram, column_header, format_bbp
from ..formats.stations import format_stations
from ..jobs.apply import apply
from ..models.files import load_samplable
from ..options import Options
from ..plotting import to_png
from ..reporting import log
from ..services.records import read_one
from ..services.writing import write_folder
from .ensembles import event_ensemble
from .events import find_event
from .figures import demo_figure
from .protocol import measure_ensemble
from .statistics import pair_correlations, residuals_of
from .summary import summarize
from .synthetic import LABEL

_SOURCES, _PERTURBATIONS, _FREQUENCY_HZ = 25, 5, 1.0


def demo(output: Path, seed: int = 1, overwrite: bool = False) -> Path:
    """Leave `stations.stl`, `before/`, `after/` and a picture in `output`, and return the picture's path."""
    event = find_event("LOMAP")
    ensemble = event_ensemble(event, _SOURCES, seed, Options(workers=1))
    log.info("Making %s, at the %d stations of %s", LABEL, len(ensemble.stations), event.name)
    files = {"stations.stl": format_stations(ensemble.stations, [event.layout])}
    for name, load in ensemble.sources[0].motions.items():
        motion = load()
        time_s = np.arange(motion.values.shape[1]) * motion.dt_s
        header = (f"# {name}: {LABEL}", column_header(motion.quantity))
        files[f"before/{name}.vel.bbp"] = format_bbp(Seismogram(time_s, motion.values, header))
    write_folder(output, files, overwrite)
    apply(output / "stations.stl", output / "before", output / "after", seed=seed, overwrite=overwrite)

    log.info("Measuring the correlation over %d source realizations", _SOURCES)
    model = load_samplable("wang2021")
    measured = measure_ensemble(ensemble, (_FREQUENCY_HZ,), _PERTURBATIONS, periods_s=(), scalars=False)
    kinds = residuals_of(measured)
    entry = summarize(ensemble, measured, kinds, model)["measures"][0]
    name = ensemble.stations.required_names()[0]
    before, after = (read_one([output / part / f"{name}.vel.bbp"], Options()).motion for part in ("before", "after"))
    pairs = pair_correlations(kinds["after"], 0)
    figure = demo_figure((name, before, after), entry, pairs, ensemble.distances_km, model)
    write_folder(output, {"before_after.png": to_png(figure)}, overwrite)
    return output / "before_after.png"
