"""The recordings that `--condition-on` names: a file of measures, or seismograms with their station list."""

from __future__ import annotations

import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import error_at, os_errors_explained
from ..formats.documents import parse_json
from ..formats.frames import frame_listing
from ..formats.geojson import features_of, geojson_listing
from ..formats.place_tables import JSON, TABLE, XML, list_format
from ..formats.places import building_position_columns
from ..formats.recorded_tables import measure_listing, names_measures, table_recordings
from ..formats.recordings import PEAKS, Recordings, Reported, without_gaps
from ..formats.shakemap_amplitudes import json_recordings, xml_recordings
from ..formats.text import read_bytes
from ..formats.trace_files import is_trace_file
from ..models.boore_kishida2017 import ln_ratio_to_rotd50
from ..options import Options
from .names import kind_of
from .recorded_seismograms import list_in, seismogram_recordings

_IN_WORDS = {"larger": "the larger horizontal", "mean": "the geometric mean of the horizontals", "rotd100": "RotD100"}


def read_recordings(given: object, options: Options) -> Recordings:
    """From a path, a DataFrame or a mapping of columns, or `Recordings`. Of the options, only `workers` counts."""
    if isinstance(given, Recordings):
        return given
    if isinstance(given, str | os.PathLike):
        with os_errors_explained():
            return without_gaps(_from_path(Path(given), options.workers))
    if hasattr(given, "keys"):
        listing = frame_listing(given, "the table of recordings", building_position_columns)
        return without_gaps(_as_rotd50(table_recordings(listing)))
    wanted = "a path, or a DataFrame or a mapping with the columns lon, lat and measures such as pga_g"
    raise error_at("--condition-on", None, f"expected {wanted}, not {type(given).__name__}")


def _from_path(path: Path, workers: int | None) -> Recordings:
    if path.is_dir():
        return seismogram_recordings(list_in(path), workers)
    if path.is_file() and (kind_of(path.name) != "traces" or is_trace_file(path)):
        cause = "is a seismogram. Give --condition-on the station list that lies beside the records"
        raise error_at(path, None, cause)
    reported = _reported(read_bytes(path), path)
    if reported is None:
        return seismogram_recordings(path, workers)
    found = _as_rotd50(reported)
    return replace(found, stations=replace(found.stations, files=(path,)))


def _reported(data: bytes, path: Path) -> Reported | None:
    """None for a list of stations alone."""
    kind = list_format(data, path)
    if kind == XML:
        return xml_recordings(data, path)
    if kind == JSON:
        document = parse_json(data, path)
        features = geojson_listing(document, path)
        if "channels" in features.columns.labels:
            return json_recordings(features_of(document, path), features)
        return table_recordings(features) if names_measures(features.columns.labels) else None
    listing = measure_listing(data, path) if kind == TABLE else None
    return table_recordings(listing) if listing else None


def _as_rotd50(reported: Reported) -> Recordings:
    found, ln_ratios, by_component = reported.recordings, np.zeros(len(reported.components)), defaultdict(list)
    for at, (component, (kind, period_s)) in enumerate(zip(reported.components, found.measures, strict=True)):
        if component != "rotd50" and kind in PEAKS:
            ln_ratios[at] = ln_ratio_to_rotd50(component, kind, period_s)
            by_component[component].append(f"{np.exp(ln_ratios[at]):.2f}")
    notes = [
        f"Took {_IN_WORDS[component]} to RotD50, dividing it by {' to '.join(sorted({min(ratios), max(ratios)}))} "
        "(Boore & Kishida 2017)."
        for component, ratios in by_component.items()
    ]
    return replace(found, ln_values=found.ln_values - ln_ratios, notes=[*found.notes, *notes])
