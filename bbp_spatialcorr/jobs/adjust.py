"""`adjust`: from an ensemble's residuals to the model that adds only what the ensemble lacks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..conversions import checked, sigma_or_table
from ..errors import SpatialCorrError, warn
from ..formats.csv_output import format_csv
from ..formats.text import PathLike
from ..geostats import adjustment, presentation
from ..geostats.totals import Totals, totals_figure
from ..models.coregionalization import CoregionalizationModel
from ..models.files import Model, format_model, load_samplable
from ..options import make_options
from ..plotting import to_png
from ..reporting import brief
from ..waveforms.perturb import sigma_at
from .residual_fits import Bins, Tables, model_path, read_tables, table_paths, write_model


@brief
@dataclass(frozen=True, eq=False)
class AdjustResult:
    """What `adjust` found."""

    model: CoregionalizationModel  # to give to `apply`
    adjustment: adjustment.Adjustment  # the ensemble's own, the wanted and the added covariances
    totals: Totals  # the sd and correlation before, expected after and wanted
    files: list[Path] = field(default_factory=list)


def adjust(
    tables: Tables,
    output: PathLike | None = None,
    *,
    target_sigma: float | Mapping[float, float] | str,
    model: PathLike | Model | None = None,
    rho: float | None = None,
    bin_km: float = 2.0,
    max_km: float = 120.0,
    min_pairs: int = 30,
    estimator: str = "classical",
    overwrite: bool = False,
    **layout: Any,
) -> AdjustResult:
    """Make the model that brings partly correlated simulations to a target. See docs/fitting.md.

    Parameters
    ----------
    tables
        The path of a table of the simulations' within-event residuals of ln EAS, or several paths.
        Or what `measure` returned, of which the residuals are then taken.
    output
        A model file to write, with the totals and a figure beside it. With None, nothing is written.
    target_sigma, model
        The wanted standard deviation of ln EAS, as a number or by frequency in Hz, and the wanted correlation.
    **layout
        How the tables are laid out, as for `fit`.

    Examples
    --------
    >>> runs = Ensemble.read("stations.stl", "outdata")
    >>> adjusted = adjust(runs.measure("eas", frequencies=[0.5, 1, 2]), target_sigma=0.6, bin_km=10)
    >>> runs.correlated(seed=1, model=adjusted).seed
    1
    """
    paths, output = table_paths(tables), model_path(output)
    options = make_options(model=model, rho=rho, overwrite=overwrite)
    data = Bins(bin_km, max_km, min_pairs, estimator).semivariogram(read_tables(tables, layout))
    target = load_samplable(options.model)
    sigma = sigma_at(data.nodes, checked("target_sigma", target_sigma, sigma_or_table), target)
    if not sigma.all():
        raise SpatialCorrError("--target-sigma must be above zero")

    adjusted = adjustment.adjust(data, target, sigma, options.rho, output.stem if output else "adjusted")
    for note in presentation.shortfalls(adjusted):
        warn(note)
    result = AdjustResult(adjusted.model, adjusted, adjusted.totals())
    if output is None:
        return result

    figure = totals_figure(result.totals)
    columns = presentation.adjustment_columns(adjusted)
    table = format_csv(list(columns), np.transpose(list(columns.values())).tolist())
    beside = {"_totals.csv": table, ".png": to_png(figure)}
    inputs = [*paths, *map(Path, options.files)]
    return replace(result, files=write_model(output, format_model(adjusted.model), beside, inputs, options.overwrite))
