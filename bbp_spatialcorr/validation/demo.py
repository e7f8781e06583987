"""`demo`: test motions at the Loma Prieta stations, taken from one run to its report and to buildings."""

from __future__ import annotations

import shlex
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..containers.bbp_files import read_one
from ..ensemble import Ensemble
from ..errors import SpatialCorrWarning
from ..fields.draws import derive_seed, normals, numbered_keys
from ..formats.bbp import Seismogram, format_bbp
from ..formats.csv_output import format_csv
from ..formats.header import column_header
from ..formats.source import format_properties
from ..formats.stations import Stations, format_stations, read_stations
from ..jobs.apply import apply
from ..jobs.export import export
from ..loss.record import exported_names
from ..options import SELF, Options
from ..plotting import panels, to_png
from ..reporting import log, silenced
from ..storage.writing import Content, write_folder
from ..waveforms.motion import Motion
from .events import Earthquake, find_event
from .figures import draw_record
from .protocol import measure_study
from .results import REPORT_NAME
from .single_run import report
from .stored import stored_study
from .summary import bins_of
from .synthetic import LABEL, hybrid_motion, stochastic_motion
from .target import target_of
from .total import summarize_total
from .total_figures import draw_total_correlation

_RUNS, _MAGNITUDE = 20, 6.0  # A moderate earthquake keeps the files short
_FIRST_ID = 10000000
_BUILDINGS, _SPREAD_DEGREES, _EVENTS = 1000, 0.015, 50
_PERTURBATIONS, _PERIOD_S = 2, 0.2  # of the picture


def demo(output: Path, seed: int = 1, overwrite: bool = False) -> Path:
    """Write test motions to `output`, and take them along the tutorial's route. Returns the picture's path."""
    event = find_event("LOMAP")
    log.info("Making %s, at the %d stations of %s", LABEL, len(event.stations), event.name)
    write_folder(output, _inputs(event, seed), overwrite)
    stations, run, calibrated = output / "stations.stl", output / "run", output / "calibrated"
    buildings, page, fields = output / "buildings.csv", output / "report", output / "fields"

    # What an earlier demo with this seed has made is left as it is.
    _announce("Calibrating one run", "apply", stations, run, "--calibration self --seed", seed, "--output", calibrated)
    apply(stations, run, calibrated, calibration=SELF, seed=seed, overwrite=overwrite)
    _announce("Drawing it before and after", "report", stations, calibrated, "--output", page)
    if overwrite or not (page / REPORT_NAME).exists():
        with silenced():
            report(stations, calibrated, page, overwrite=overwrite)
    words = "--to openquake --sites", buildings, "--realizations", _EVENTS, "--seed", seed, "--output", fields
    _announce("Giving a loss tool the shaking at buildings", "export", stations, run, *words)
    if overwrite or not exported_names(fields):
        settings: dict[str, Any] = {"realizations": _EVENTS, "seed": seed, "overwrite": overwrite}
        with silenced():
            export(stations, run, fields, to="openquake", sites=buildings, **settings)

    log.info("\nMeasuring the correlation over %d such runs", _RUNS)
    with silenced():
        apply(stations, output / "before", output / "after", seed=seed, overwrite=overwrite)
        write_folder(output, {"before_after.png": _picture(output, seed)}, overwrite)
    return output / "before_after.png"


def _announce(what: str, *words: object) -> None:
    quoted = (shlex.quote(str(word)) if isinstance(word, Path) else str(word) for word in words)
    log.info("\n%s:\n$ bbp-spatialcorr %s", what, " ".join(quoted))


def _inputs(event: Earthquake, seed: int) -> dict[str, Content]:
    """`outdata` is laid out as BBP lays out its runs, `run` is one more, and `before` has no source file."""
    files: dict[str, Content] = {"stations.stl": format_stations(event.stations, [event.layout])}
    files["buildings.csv"] = _buildings(event.stations, seed)
    source = replace(event.source, magnitude=_MAGNITUDE)
    geometry = {"magnitude": _MAGNITUDE, "lon_top_center": source.lon, "lat_top_center": source.lat}
    geometry |= {"depth_to_top": source.depth_km, "fault_length": 1, "fault_width": 1, "strike": 0, "dip": 90}
    folders = [(f"outdata/{sim_id}", f"{sim_id}.") for sim_id in range(_FIRST_ID, _FIRST_ID + _RUNS)]
    for number, (folder, prefix) in enumerate([*folders, ("run", "")]):
        own = derive_seed(seed, "demo", number) % 10**7
        properties = {key: str(value) for key, value in {**geometry, "seed": own}.items()}
        files[f"{folder}/demo.src"] = format_properties(properties)
        for place in event.stations.places():
            load = partial(hybrid_motion, source, own, *place)
            files[f"{folder}/{prefix}{place[0]}.vel.bbp"] = _seismogram(place[0], load)
    for place in event.stations.places():
        load = partial(stochastic_motion, event.source, derive_seed(seed, event.label, 0), *place)
        files[f"before/{place[0]}.vel.bbp"] = _seismogram(place[0], load)
    return files


def _buildings(stations: Stations, seed: int) -> bytes:
    """An OpenQuake exposure of equal buildings, scattered around the stations."""
    centres = np.resize(np.column_stack([stations.lons, stations.lats]), (_BUILDINGS, 2))
    positions = centres + _SPREAD_DEGREES * normals(numbered_keys(_BUILDINGS, "demo buildings", seed), 2)
    rows = ([f"b{at}", lon, lat, "midrise", 1, 1000] for at, (lon, lat) in enumerate(positions.round(5).tolist()))
    return format_csv(["id", "lon", "lat", "taxonomy", "number", "structural"], rows)


def _picture(output: Path, seed: int) -> bytes:
    """One station of the calibrated run, and the total correlation of the runs in outdata."""
    summaries, stations = {}, read_stations(output / "stations.stl")
    for label, calibration in (("By the paper's method", None), ("Calibrated", SELF)):
        runs = Ensemble.read(stations, output / "outdata").correlated(seed, calibration=calibration)
        study = stored_study(runs)
        with warnings.catch_warnings():  # of records that the user does not get
            warnings.simplefilter("ignore", SpatialCorrWarning)
            measured = measure_study(study, (), _PERTURBATIONS, [_PERIOD_S], scalars=False)
        total = summarize_total(study, measured, target_of(study))
        summaries[label] = {**bins_of(study), "total": total}
    examples = {}  # by the size of their change, of which the median is shown
    for name in stations.required_names():
        before, after = (read_one([output / at / f"{name}.vel.bbp"], Options()).motion for at in ("run", "calibrated"))
        examples[abs(np.log(after.acceleration[0].std() / before.acceleration[0].std()))] = name, before, after
    figure, grid = panels(2, 2, (5.2, 3.2))
    draw_record(grid[0, 0], grid[1, 0], grid[0, 1], examples[sorted(examples)[len(examples) // 2]])
    draw_total_correlation(grid[1, 1], summaries, _PERIOD_S)
    for axes in grid[:, 1]:
        axes.legend(frameon=False, fontsize="small")
    figure.suptitle(f"Loma Prieta stations: {LABEL}")
    return to_png(figure)


def _seismogram(name: str, load: Callable[[], Motion]) -> Iterator[bytes]:
    """Made only as it is written."""
    motion = load()
    time_s = np.arange(motion.values.shape[1]) * motion.dt_s
    yield format_bbp(Seismogram(time_s, motion.values, (f"# {name}: {LABEL}", column_header(motion.quantity))))
