"""Checking what `measure` is asked for, before any record is read."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SpatialCorrError, error_at, suggest, warn
from ..execution.limits import check_memory
from ..formats import openquake, r2d
from ..measures import BBP_PERIODS_S
from ..measures.selection import BY_FREQUENCY, BY_PERIOD, MEASURES, Selection
from ..models.files import load_model
from ..options import FILTER_OPTIONS, checked, number

# Each format, with the measures that it can hold.
FORMATS: dict[str, Collection[str]] = {
    "csv": MEASURES,
    "openquake": openquake.MEASURES,
    "r2d": r2d.MEASURES,
    "r2d-records": (),
}
CORRELATING_OPTIONS = (*FILTER_OPTIONS, "seed", "realizations", "factor", "field_stations", "allow_double_counting")
EXPORT_MEASURES = ("pga", "pgv", "rotd50")
EXPORT_PERIODS_S = (0.3, 0.6, 1.0, 3.0)
MAX_ORDINATES = 10_000  # periods, or frequencies
PERIOD_RANGE_S = (1e-3, 1e3)

_BYTES_PER_FREQUENCY = 300_000  # for the smoothing weights of a usual record, as they are worked out


def checked_format(name: str, residuals: bool, output: object) -> str:
    kind = str(name).strip().lower().replace("_", "-")
    if kind not in FORMATS:
        raise SpatialCorrError(f"unknown format {name!r}. {suggest(kind, FORMATS)}")
    if kind != "csv" and residuals:
        raise SpatialCorrError(f"residuals are a CSV table for `fit`, and cannot have the format {kind}")
    if kind != "csv" and not isinstance(output, Path):
        raise SpatialCorrError(f"the format {kind} is a folder of files. Give it with --output DIR")
    if kind == "csv" and isinstance(output, Path):
        if output.is_dir():
            cause = "is a folder, where the table needs a file name. For a folder of files, choose a --format"
            raise error_at(output, None, cause)
        if output.suffix.lower() in (".xlsx", ".xls", ".ods"):
            warn(f"{output} will hold CSV text, which a spreadsheet may refuse under that name. Name it .csv")
    return kind


def refuse_unused(given: Iterable[str]) -> None:
    """Whoever sets these expects correlated values, and must not get the stored ones."""
    if unused := [name for name in given if name in CORRELATING_OPTIONS]:
        raise SpatialCorrError(
            f"without --correlate the records are measured as they are, and nothing uses {', '.join(unused)}. "
            "Add --correlate, or leave that out"
        )


def record_files(files: object) -> list[Path]:
    """The .bbp files that were given in place of a station list and a folder."""
    given: Sequence[Any] = files if isinstance(files, list | tuple) else [files]
    if not given or not all(isinstance(path, str | os.PathLike) for path in given):
        raise SpatialCorrError("give a station list and then a folder, or else .bbp files")
    paths = [Path(path) for path in given]
    last = paths[-1]
    follows_folder = len(paths) == 3 and paths[1].is_dir() and not any(last.glob("**/*.bbp"))
    if follows_folder or (len(paths) > 1 and last.suffix.lower() in (".csv", ".xlsx")):
        raise SpatialCorrError(f"{last} is no seismogram. If that is where to write, give it as --output {last}")
    for path in paths:
        if path.is_dir():
            raise error_at(path, None, f"is a folder, so a station list must come first: measure STATIONS {path}")
        if path.suffix.lower() == ".stl":
            raise error_at(path, None, f"is a station list, so one folder must follow it: measure {path} DIR")
    return paths


def selection_for(
    kind: str,
    residuals: bool,
    measures: str | Iterable[str] | None,
    periods: Sequence[float] | float | None,
    frequencies: Sequence[float] | float | None,
) -> Selection:
    if residuals or kind == "r2d-records":
        what = "--residuals" if residuals else "the format r2d-records"
        wanted = frozenset(["eas"] if residuals else [])
        if measures is not None:
            warn(f"{what} ignores --measures")
    else:
        what = "this choice of measures"
        wanted = _named_measures(measures, kind)
    periods_s = _ordinates("periods", periods, *PERIOD_RANGE_S)
    frequencies_hz = _ordinates("frequencies", frequencies, 1e-6, 1e6)
    if periods_s and not wanted & BY_PERIOD:
        warn(f"{what} ignores --periods" + ". Residuals are of EAS, at --frequencies" * residuals)
    if frequencies_hz and not wanted & BY_FREQUENCY:
        warn(f"{what} ignores --frequencies")
    if wanted & BY_FREQUENCY:
        frequencies_hz = frequencies_hz or load_model("wang2021").nodes.tolist()
        count = len(frequencies_hz)
        check_memory(count * _BYTES_PER_FREQUENCY, f"{count:,} frequencies", "Ask for fewer --frequencies")
    return Selection(wanted, periods_s or (BBP_PERIODS_S if kind == "csv" else EXPORT_PERIODS_S), frequencies_hz)


def _named_measures(measures: str | Iterable[str] | None, kind: str) -> frozenset[str]:
    if measures is None:
        return frozenset(MEASURES if kind == "csv" else EXPORT_MEASURES)
    words = measures if isinstance(measures, str) else " ".join(map(str, measures))
    names = ["rotd50" if name == "sa" else name for name in words.lower().replace(",", " ").split()]
    for name in names or [""]:
        if name not in MEASURES:
            raise SpatialCorrError(f"unknown measure {name!r}. {suggest(name, MEASURES)}")
        if name not in FORMATS[kind]:
            raise SpatialCorrError(f"the format {kind} cannot hold {name}. Choose from: {', '.join(FORMATS[kind])}")
    return frozenset(names)


def _ordinates(name: str, given: Sequence[float] | float | None, low: float, high: float) -> list[float]:
    """Checked periods or frequencies, without those that would repeat a column's name."""
    values = [] if given is None else np.ravel(np.asarray(given, dtype=object)).tolist()
    if len(values) > MAX_ORDINATES:
        megabytes = len(values) * 4 * 12 / 1e6
        cause = f"{len(values):,} {name} are more than the limit of {MAX_ORDINATES:,}"
        raise SpatialCorrError(f"{cause}. Each record's row would take about {megabytes:.1f} MB. Ask for fewer")
    numbers = [checked(name, value, number(low, high)) for value in values]
    return list({f"{value:g}": value for value in numbers}.values())
