"""Checking a job's arguments before any record is read. An Ensemble may stand for a station list and a folder."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

from ..ensemble.ensemble import Ensemble
from ..ensemble.measuring import Ordinates, selection_of
from ..errors import SpatialCorrError, error_at, suggest, warn
from ..formats import openquake, openquake_hdf5, r2d
from ..measures.selection import MEASURES, Selection
from ..options import CORRELATING_OPTIONS

# Each format, with the measures that it can hold.
FORMATS: dict[str, Collection[str]] = {
    "csv": MEASURES,
    "openquake": openquake.MEASURES,
    openquake_hdf5.KIND: openquake.MEASURES,
    "r2d": r2d.MEASURES,
    "r2d-records": (),
}
_OTHER_SUFFIXES = (
    *(".hdf5", ".h5", ".hdf", ".he5", ".nc", ".nc4", ".parquet", ".pq", ".feather", ".arrow", ".orc", ".zarr"),
    *(".npy", ".npz", ".mat", ".pkl", ".pickle", ".json", ".geojson", ".xml", ".sqlite", ".db", ".gpkg", ".shp"),
    *(".gz", ".bz2", ".xz", ".zst", ".zip"),
)
EXPORT_MEASURES = ("pga", "pgv", "rotd50")
EXPORT_PERIODS_S = (0.3, 0.6, 1.0, 3.0)


def folder_and_output(first: object, folder: Any, output: Any) -> tuple[Any, Any]:
    """A job's second and third argument. An Ensemble stands for a list and a folder, so the output moves up by one."""
    return (None, folder) if isinstance(first, Ensemble) and output is None else (folder, output)


def ensemble_arguments(first: object, folder: object) -> dict[str, object]:
    """`stations` and `runs`, for a record. An Ensemble gives the paths that it was read from, if it is all of them."""
    if isinstance(first, Ensemble) and first.folder and first.listed.files and not first.is_selected:
        return {"stations": first.listed.files[0], "runs": first.folder}
    return {"stations": first, "runs": folder}


def data_files(ensemble: Ensemble) -> list[object]:
    """The inputs less any file of options, since a record holds the options themselves."""
    return [path for path in ensemble.input_files() if path != ensemble.options.config_file]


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
        if output.suffix.lower() in _OTHER_SUFFIXES:
            cause = f"{output} will hold CSV text, and not what the ending {output.suffix} stands for. Name it .csv"
            warn(f"{cause}. In Python, to_dataframe() and to_xarray() lead to other formats")
    return kind


def row_bytes(kind: str, columns: int, as_text: int) -> int:
    """What one event at one site takes on the disk."""
    return openquake_hdf5.row_bytes(columns) if kind == openquake_hdf5.KIND else as_text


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
    measures: str | Iterable[str] | None,
    periods: Ordinates,
    frequencies: Ordinates,
    damping: float | str | None,
) -> Selection:
    if kind == "r2d-records":
        given = {"measures": measures, "periods": periods, "frequencies": frequencies, "damping": damping}
        for name in (name for name, value in given.items() if value is not None):
            warn(f"the format r2d-records ignores --{name}")
        return Selection(frozenset())
    if kind == "csv":
        return selection_of(MEASURES if measures is None else measures, periods, frequencies, damping)
    if kind == openquake_hdf5.KIND:
        openquake_hdf5.library()  # if it is missing, say so before any work
    names = EXPORT_MEASURES if measures is None else measures
    selection = selection_of(names, periods, frequencies, damping, EXPORT_PERIODS_S)
    if others := sorted(selection.measures.difference(FORMATS[kind])):
        raise SpatialCorrError(f"the format {kind} cannot hold {others[0]}. Choose from: {', '.join(FORMATS[kind])}")
    return selection
