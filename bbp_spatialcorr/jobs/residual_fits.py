"""What `fit` and `adjust` share: reading their tables, choosing the bins, and writing a model."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..conversions import checked, integer, number
from ..ensemble import Measurements
from ..errors import SpatialCorrError, counted, suggest
from ..formats.residual_tables import ResidualTable
from ..formats.residuals import Layout, read_residuals
from ..formats.text import PathLike
from ..geostats.semivariogram import Semivariogram, semivariogram
from ..reporting import log
from ..storage.writing import write_files

Tables = PathLike | Sequence[PathLike] | Measurements

_COLUMN_ROLES = ("event", "lon", "lat", "magnitude", "record", "value")
_LAYOUT_KEYWORDS = (*(f"{role}_column" for role in _COLUMN_ROLES), "axis", "frequencies", "periods", "keep_partial")


@dataclass(frozen=True)
class Bins:
    """How pairs of records are pooled by their distance."""

    bin_km: float
    max_km: float
    min_pairs: int
    estimator: str

    def semivariogram(self, table: ResidualTable, resamples: int = 0, seed: int = 0) -> Semivariogram:
        bin_km, max_km = checked("bin_km", self.bin_km, number(1e-3)), checked("max_km", self.max_km, number(1e-3))
        min_pairs = checked("min_pairs", self.min_pairs, integer(1, 10**9))
        resamples = checked("resamples", resamples, integer(0, 2000))
        return semivariogram(table, bin_km, max_km, self.estimator, min_pairs, resamples, seed)


def table_paths(tables: Tables) -> list[Path]:
    if isinstance(tables, Measurements):
        return []
    given = [tables] if isinstance(tables, str | os.PathLike) else list(tables) if isinstance(tables, Iterable) else []
    if not given or not all(isinstance(table, str | os.PathLike) for table in given):
        raise SpatialCorrError("give at least one table of residuals by its path, or what `measure` returned")
    return [Path(table) for table in given]


def model_path(output: PathLike | None) -> Path | None:
    path = None if output is None else Path(output)
    if path and path.suffix.lower() not in (".yaml", ".yml"):
        raise SpatialCorrError(f"the output is a model file, so its name must end in .yaml, not {path.name!r}")
    return path


def positive_numbers(name: str, values: Any) -> list[float]:
    return [checked(name, value, number(1e-6)) for value in np.atleast_1d(values).tolist()]


def read_tables(tables: Tables, keywords: Mapping[str, Any]) -> ResidualTable:
    """`keywords` say how the tables are laid out, and are named like the flags."""
    for name in keywords:
        if name not in _LAYOUT_KEYWORDS:
            raise SpatialCorrError(f"unknown argument {name!r}. {suggest(name, _LAYOUT_KEYWORDS)}")
    given = {name: value for name, value in keywords.items() if value is not None}
    if isinstance(tables, Measurements):
        if unused := [name for name, value in given.items() if value]:
            raise SpatialCorrError(f"{unused[0]} is for tables in files, and not for what `measure` returned")
        return tables.residual_table()
    if "frequencies" in given and "periods" in given:
        raise SpatialCorrError("give --frequencies or --periods, not both")
    if given.get("axis", "period") not in ("frequency", "period"):
        raise SpatialCorrError(f"axis must be frequency or period, not {given['axis']!r}")
    nodes = next((positive_numbers(name, given[name]) for name in ("frequencies", "periods") if name in given), None)
    layout = Layout(
        **{role: keywords.get(f"{role}_column") for role in _COLUMN_ROLES},
        nodes=nodes,
        axis="period" if "periods" in given else given.get("axis"),
        keep_partial=bool(given.get("keep_partial")),
    )
    table = read_residuals(table_paths(tables), layout)
    log.info("%s, by %s: %s", table_size(table), table.axis, " ".join(f"{node:g}" for node in table.nodes))
    return table


def table_size(table: ResidualTable) -> str:
    return f"{len(table.events):,} records of {counted(len(set(table.events)), 'event')}"


def write_model(
    output: Path, model: bytes, beside: Mapping[str, bytes], inputs: Sequence[Path], overwrite: bool
) -> list[Path]:
    """Write the model, and files whose names are the model's with each ending of `beside`."""
    files = {output.with_name(output.stem + ending): content for ending, content in beside.items()}
    write_files({**files, output: model}, overwrite, inputs)
    return [output, *files]
