"""`fit`: from tables of residuals to a correlation model."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SpatialCorrError, warn
from ..formats.residual_tables import ResidualTable
from ..formats.text import PathLike
from ..geostats import presentation
from ..geostats.exponential import fit_range, fit_range_line, half_largest_separation_km
from ..geostats.goulard_voltz import Fit, goulard_voltz
from ..geostats.partition import Partition, split_residuals
from ..geostats.semivariogram import Semivariogram, event_rows
from ..models.files import Model, format_model
from ..numerics import Floats
from ..options import make_options
from ..plotting import to_png
from ..reporting import brief, log
from .residual_fits import Bins, Tables, model_path, positive_numbers, read_tables, table_paths, table_size, write_model

_NORMALIZED_SD = (0.8, 1.25)  # residuals of ln amplitude that are not normalized have an sd of 0.3 to 0.8


@brief
@dataclass(frozen=True, eq=False)
class FitResult:
    """What `fit` found."""

    model: Model
    semivariograms: dict[str, Semivariogram]  # under "all events", and under each magnitude bin
    fit: Fit | None = None  # the covariances and the misfit; None with `exponential`
    ranges_km: dict[float, float] = field(default_factory=dict)  # by period in s, with `exponential`
    partition: Partition | None = None  # tau and phi, with `total`
    files: list[Path] = field(default_factory=list)


def fit(
    tables: Tables,
    output: PathLike | None = None,
    *,
    ranges: Sequence[float] = (10.0, 100.0),
    nugget: bool = True,
    exponential: bool = False,
    normalized: bool | None = None,
    total: bool = False,
    measure: str | None = None,
    magnitude_bins: Sequence[float] = (),
    bin_km: float | None = None,
    max_km: float | None = None,
    min_pairs: int = 30,
    estimator: str | None = None,
    resamples: int = 200,
    seed: int | None = None,
    overwrite: bool = False,
    **layout: Any,
) -> FitResult:
    """Fit a correlation model to residuals. The keywords are the command's flags; see docs/fitting.md.

    Parameters
    ----------
    tables
        The path of a table of residuals, or several paths.
        Or what `measure` returned, of which the residuals are then taken.
    output
        A model file to write, with the semivariograms and a figure beside it. With None, nothing is written.
    **layout
        How the tables are laid out: `event_column` and the other columns, `axis`, `frequencies`, `periods`
        and `keep_partial`.

    Examples
    --------
    >>> after = Ensemble.read("stations.stl", "outdata").correlated(seed=1, realizations=4)
    >>> fitted = fit(after.measure("eas", frequencies=[0.5, 1, 2]), bin_km=10)
    >>> fitted.model.nodes.tolist()
    [0.5, 1.0, 2.0]
    """
    paths, output = table_paths(tables), model_path(output)
    options = make_options(seed=seed, overwrite=overwrite)
    table = read_tables(tables, layout)
    _check_varies(table)
    partition = split_residuals(table) if total else None
    if partition:
        table = partition.normalized
        log.info("Between-event sd (tau): %s", " ".join(f"{value:.3f}" for value in partition.tau))
        log.info("Within-event sd (phi): %s", " ".join(f"{value:.3f}" for value in partition.phi))

    if exponential:
        bin_km = bin_km or 4.0
        max_km = max_km or float(np.clip(half_largest_separation_km(table), bin_km, 300))
        bins = Bins(bin_km, max_km, min_pairs, estimator or "cressie-hawkins")
    else:
        bins = Bins(bin_km or 2.0, max_km or 120.0, min_pairs, estimator or "classical")
    parts = {presentation.ALL_EVENTS: table, **_by_magnitude(table, magnitude_bins)}
    groups = {label: bins.semivariogram(part, resamples, options.seed or 0) for label, part in parts.items()}
    data = groups[presentation.ALL_EVENTS]
    log.info("Pairs of records in the first distance bins: %s", ", ".join(map(str, data.pairs[:5].max(axis=(1, 2)))))

    name = output.stem if output else "fitted"
    measure = measure or ("EAS" if table.axis == "frequency" else "Sa")
    credit = f"Fitted to {table_size(table)} in {', '.join(path.name for path in paths) or 'memory'}."
    if exponential:
        sills = _sills(table, True if total else normalized)
        found_km = np.array([fit_range(data.centres_km, data.gamma[:, at, at] / sill) for at, sill in enumerate(sills)])
        periods_s = table.nodes if table.axis == "period" else 1 / table.nodes
        line = fit_range_line(periods_s, found_km, name, measure, credit)
        ranges_km = dict(zip(periods_s.tolist(), found_km.tolist(), strict=True))
        result = FitResult(line, groups, ranges_km=ranges_km, partition=partition)
    else:
        fitted = goulard_voltz(data, positive_numbers("ranges", ranges), nugget)
        if not fitted.converged:
            warn("the fit did not converge. Ranges that are close together are hard to tell apart")
        state = "converged" if fitted.converged else "not converged"
        credit += f" Weighted sum of squared errors {fitted.wss[-1]:.4g}, {state}."
        result = FitResult(fitted.model(name, measure, credit), groups, fitted, partition=partition)
    if output is None:
        return result

    if exponential:
        figure = presentation.range_figure(groups, sills, found_km, line)
    else:
        figure = presentation.fit_figure(fitted, groups)
    beside = {"_semivariograms.csv": presentation.semivariogram_table(groups), ".png": to_png(figure)}
    return replace(result, files=write_model(output, format_model(result.model), beside, paths, options.overwrite))


def _check_varies(table: ResidualTable) -> None:
    """Pairs never cross events, so a column must vary within some event."""
    varies = np.zeros(len(table.nodes), bool)
    for rows in event_rows(table):
        varies |= np.fmax.reduce(table.values[rows]) > np.fmin.reduce(table.values[rows])
    if len(set(table.events)) == len(table.events):
        raise SpatialCorrError("no event has two records, so there is no pair to correlate. See also --event-column")
    if not varies.all():
        column = table.headings[table.nodes[varies.argmin()]]
        raise SpatialCorrError(f"{column}: the residuals are constant within each event. Remove that column")


def _sills(table: ResidualTable, normalized: bool | None) -> Floats:
    """1 for normalized residuals, as Esposito & Iervolino have it, and otherwise each column's variance."""
    variances = np.nanvar(table.values, axis=0)
    sd = float(np.sqrt(np.median(variances)))
    if normalized is None:
        normalized = _NORMALIZED_SD[0] <= sd <= _NORMALIZED_SD[1]
    if normalized:
        log.info("The residuals (sd %.2f) are taken as normalized, so the sill is 1. See --no-normalized", sd)
        return np.ones(len(variances))
    log.info("The residuals (sd %.2f) are taken as not normalized, so the sill is their variance. See --normalized", sd)
    return np.asarray(variances)


def _by_magnitude(table: ResidualTable, edges: Sequence[float]) -> dict[str, ResidualTable]:
    parts = {}
    for low, high in itertools.pairwise(sorted(edges)):
        rows = (table.magnitudes >= low) & (table.magnitudes < high)
        if not rows.any():
            raise SpatialCorrError(f"no record has a magnitude from {low:g} to {high:g}. See also --magnitude-column")
        parts[f"M {low:g} to {high:g}"] = table.rows(rows)
    return parts
