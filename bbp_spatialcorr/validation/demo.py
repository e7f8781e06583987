"""`demo`: test motions at the Loma Prieta stations, correlated by `apply`, and an ensemble to calibrate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..containers.bbp_files import read_one
from ..fields.draws import derive_seed
from ..formats.bbp import Seismogram, format_bbp
from ..formats.header import column_header
from ..formats.source import format_properties
from ..formats.stations import format_stations
from ..jobs.apply import apply
from ..models.files import load_samplable
from ..options import Options
from ..plotting import to_png
from ..reporting import log
from ..storage.writing import Content, write_folder
from ..waveforms.motion import Motion
from .events import Earthquake, find_event
from .figures import demo_figure
from .protocol import measure_study
from .statistics import pair_correlations, residuals_of
from .study import event_study
from .summary import summarize
from .synthetic import LABEL, hybrid_motion, stochastic_motion

_SOURCES, _PERTURBATIONS, _FREQUENCY_HZ = 15, 5, 1.0  # of the picture
_RUNS, _MAGNITUDE = 20, 6.0  # of outdata. A moderate earthquake keeps the files short


def demo(output: Path, seed: int = 1, overwrite: bool = False) -> Path:
    """Leave `stations.stl`, `before/`, `after/`, `outdata/` and a picture in `output`. Returns the picture's path."""
    event = find_event("LOMAP")
    study = event_study(event, _SOURCES, seed, Options(workers=1))
    log.info("Making %s, at the %d stations of %s", LABEL, len(study.stations), event.name)
    files: dict[str, Content] = {"stations.stl": format_stations(study.stations, [event.layout])}
    for name, lon, lat in study.stations.places():
        load = partial(stochastic_motion, event.source, study.sources[0].seed, name, lon, lat)
        files[f"before/{name}.vel.bbp"] = _seismogram(name, load)
    write_folder(output, files | _outdata(event, seed), overwrite)
    apply(output / "stations.stl", output / "before", output / "after", seed=seed, overwrite=overwrite)

    log.info("Measuring the correlation over %d source realizations", _SOURCES)
    model = load_samplable("wang2021")
    measured = measure_study(study, (_FREQUENCY_HZ,), _PERTURBATIONS, periods_s=(), scalars=False)
    kinds = residuals_of(measured)
    entry = summarize(study, measured, kinds, model)["measures"][0]
    name = study.stations.required_names()[0]
    before, after = (read_one([output / part / f"{name}.vel.bbp"], Options()).motion for part in ("before", "after"))
    pairs = pair_correlations(kinds["after"], 0)
    figure = demo_figure((name, before, after), entry, pairs, study.distances_km, model)
    write_folder(output, {"before_after.png": to_png(figure)}, overwrite)
    return output / "before_after.png"


def _outdata(event: Earthquake, seed: int) -> dict[str, Content]:
    """An ensemble laid out as BBP lays it out, with a source file in each run."""
    source = replace(event.source, magnitude=_MAGNITUDE)
    geometry = {"magnitude": _MAGNITUDE, "lon_top_center": source.lon, "lat_top_center": source.lat}
    geometry |= {"depth_to_top": source.depth_km, "fault_length": 1, "fault_width": 1, "strike": 0, "dip": 90}
    files: dict[str, Content] = {}
    for number in range(_RUNS):
        sim_id, own = 10000000 + number, derive_seed(seed, "demo", number) % 10**7
        files[f"outdata/{sim_id}/demo.src"] = format_properties(
            {key: str(value) for key, value in {**geometry, "seed": own}.items()}
        )
        for name, lon, lat in event.stations.places():
            load = partial(hybrid_motion, source, own, name, lon, lat)
            files[f"outdata/{sim_id}/{sim_id}.{name}.vel.bbp"] = _seismogram(name, load)
    return files


def _seismogram(name: str, load: Callable[[], Motion]) -> Iterator[bytes]:
    """Made only as it is written."""
    motion = load()
    time_s = np.arange(motion.values.shape[1]) * motion.dt_s
    yield format_bbp(Seismogram(time_s, motion.values, (f"# {name}: {LABEL}", column_header(motion.quantity))))
