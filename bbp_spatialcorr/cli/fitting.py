"""fit and adjust."""

from __future__ import annotations

import itertools
from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import SpatialCorrError, warn
from ..numerics import Axis
from ..options import integer, number, sigma_or_table
from ..reporting import log
from .parsing import Commands, Parser, add_numbers, add_options, add_output, add_value, command, options_of

if TYPE_CHECKING:
    from ..geostats import ResidualTable, Semivariogram

_COLUMNS_PRINTED = 7  # of an adjustment's table; its CSV file has all
_COLUMNS = {
    "event": "the earthquake",
    "lon": "the station's longitude",
    "lat": "the station's latitude",
    "magnitude": "the magnitude",
    "record": "the record id, on which several files are joined",
    "value": "the residual, in files that hold one frequency or period each",
}


def add_commands(commands: Commands) -> None:
    parser = command(
        commands,
        "fit",
        fit,
        "Fit a correlation model to residuals.",
        "fit residuals.csv --output my_model.yaml",
        "fit data_T001.csv data_T100.csv --exponential --output ranges.yaml",
    )
    _add_table_flags(parser)
    add_numbers(parser, "--ranges", "KM", "of the exponential structures (default 10 100)")
    parser.add_argument("--nugget", action=BooleanOptionalAction, default=True, help="fit a nugget too (default on)")
    parser.add_argument("--exponential", action="store_true", help="one range for each period, and a line through them")
    parser.add_argument(
        "--total", action="store_true", help="split total residuals, and normalize the within-event part"
    )
    parser.add_argument("--measure", metavar="NAME", help="what the residuals are of (default EAS; Sa for periods)")
    add_numbers(parser, "--magnitude-bins", "M", "edges of magnitude bins, to plot and tabulate apart", low=-3)
    add_value(parser, "--resamples", integer(0, 2000), "N", "of events, for 95%% bands (default 200)", default=200)
    add_options(parser, ["seed"])

    parser = command(
        commands,
        "adjust",
        adjust,
        "Make the model that brings partly correlated simulations to a target.",
        "adjust residuals.csv --target-sigma 0.6 --output adjusted.yaml",
    )
    _add_table_flags(parser)
    about = "the total within-event sd of ln EAS, or a table HZ:SD,HZ:SD"
    add_value(parser, "--target-sigma", sigma_or_table, "SD", about, required=True)
    add_options(parser, ["model", "rho"])


def _add_table_flags(parser: Parser) -> None:
    parser.add_argument(
        "tables", nargs="+", type=Path, metavar="TABLE", help="CSV: event, lon, lat, then frequencies in Hz"
    )
    add_output(parser, "MODEL.yaml", "the model file; a .csv and a .png of the same name go beside it")
    for role, about in _COLUMNS.items():
        parser.add_argument(f"--{role}-column", metavar="NAME", help=f"the heading of {about}")
    parser.add_argument("--axis", choices=("frequency", "period"), help="what bare numbers in the heading are")
    add_numbers(parser, "--frequencies", "HZ", "of each file, if each holds one")
    add_numbers(parser, "--periods", "S", "of each file, if each holds one")
    parser.add_argument("--keep-partial", action="store_true", help="in a join, keep records that some file lacks")
    add_value(parser, "--bin-km", number(1e-3), "KM", "the width of a bin (default 2; 4 with --exponential)")
    add_value(
        parser, "--max-km", number(1e-3), "KM", "the last bin's end (default 120; with --exponential, half the span)"
    )
    add_value(parser, "--min-pairs", integer(1, 10**9), "N", "the least in a bin that is used (default 30)", default=30)
    about = "(default classical; cressie-hawkins with --exponential)"
    parser.add_argument("--estimator", choices=("classical", "cressie-hawkins"), help=about)


def _read(args: Namespace) -> ResidualTable:
    from ..geostats import Layout, read_residuals

    if args.output.suffix.lower() not in (".yaml", ".yml"):
        raise SpatialCorrError(f"the output is a model file, so its name must end in .yaml, not {args.output.name!r}")
    if args.frequencies and args.periods:
        raise SpatialCorrError("give --frequencies or --periods, not both")
    columns = {role: getattr(args, f"{role}_column") for role in _COLUMNS}
    axis: Axis | None = "period" if args.periods else args.axis
    layout = Layout(**columns, nodes=args.periods or args.frequencies, axis=axis, keep_partial=args.keep_partial)
    table = read_residuals(args.tables, layout)
    log.info("%s, by %s: %s", _size(table), table.axis, " ".join(f"{node:g}" for node in table.nodes))
    return table


def _size(table: ResidualTable) -> str:
    return f"{len(table.events):,} records of {len(set(table.events)):,} events"


def _semivariogram(table: ResidualTable, args: Namespace, resamples: int = 0) -> Semivariogram:
    from ..geostats import semivariogram

    settings = args.bin_km or 2.0, args.max_km or 120.0, args.estimator or "classical", args.min_pairs
    return semivariogram(table, *settings, resamples, options_of(args).seed or 0)


def _write(args: Namespace, model: bytes, beside: dict[str, bytes]) -> None:
    from ..services.writing import write_files

    files = {args.output.with_name(args.output.stem + ending): content for ending, content in beside.items()}
    write_files({**files, args.output: model}, bool(args.overwrite))
    log.info("Wrote %s", ", ".join(map(str, [args.output, *files])))


def fit(args: Namespace) -> None:
    from ..geostats import fit_range, fit_range_line, goulard_voltz, presentation, split_residuals
    from ..geostats.exponential import half_largest_separation_km
    from ..models.figures import describe
    from ..models.files import Model, format_model
    from ..plotting import to_png

    table = _read(args)
    if args.total:
        parts = split_residuals(table)
        table = parts.normalized
        for name, values in (("tau", parts.tau), ("phi", parts.phi)):
            log.info("%s: %s", name, " ".join(f"{value:.3f}" for value in values))
    if args.exponential:
        args.bin_km, args.estimator = args.bin_km or 4.0, args.estimator or "cressie-hawkins"
        args.max_km = args.max_km or float(np.clip(half_largest_separation_km(table), args.bin_km, 300))
    groups = {presentation.ALL_EVENTS: _semivariogram(table, args, args.resamples)}
    for low, high in itertools.pairwise(sorted(args.magnitude_bins or ())):
        rows = (table.magnitudes >= low) & (table.magnitudes < high)
        if not rows.any():
            raise SpatialCorrError(f"no record has a magnitude from {low:g} to {high:g}. See also --magnitude-column")
        groups[f"M {low:g} to {high:g}"] = _semivariogram(table.rows(rows), args, args.resamples)
    data = groups[presentation.ALL_EVENTS]
    log.info("Pairs in the first bins: %s", ", ".join(map(str, data.pairs[:5].max(axis=(1, 2)))))

    measure = args.measure or ("EAS" if table.axis == "frequency" else "Sa")
    credit = f"Fitted to {_size(table)} in {', '.join(path.name for path in args.tables)}."
    model: Model
    if args.exponential:
        sills = np.nanvar(table.values, axis=0)
        ranges = np.array([fit_range(data.centres_km, data.gamma[:, at, at] / sill) for at, sill in enumerate(sills)])
        periods = table.nodes if table.axis == "period" else 1 / table.nodes
        for period, range_km in zip(periods, ranges, strict=True):
            print(f"{period:8.3g} s  range {range_km:.1f} km")
        model = fit_range_line(periods, ranges, args.output.stem, measure, credit)
        print(f"b(T) = {model.intercept_km:.1f} {model.slope_km_per_s:+.1f} T km")
        figure = presentation.range_figure(groups, sills, ranges, model)
    else:
        result = goulard_voltz(data, args.ranges or (10.0, 100.0), args.nugget)
        state = "converged" if result.converged else "not converged"
        print(f"WSS {result.wss[-1]:.4g} before normalizing; {state} after {len(result.wss)} iterations")
        if not result.converged:
            warn("the fit did not converge. Ranges that are close together are hard to tell apart")
        model = result.model(args.output.stem, measure, f"{credit} WSS {result.wss[-1]:.4g}, {state}.")
        log.info("%s", describe(model))
        if not model.is_fourier:
            log.info(
                "This model is of %s by %s, so apply will warn that it is not a Fourier model.", measure, table.axis
            )
        figure = presentation.fit_figure(result, groups)
    _write(
        args,
        format_model(model),
        {"_semivariograms.csv": presentation.semivariogram_table(groups), ".png": to_png(figure)},
    )


def adjust(args: Namespace) -> None:
    from ..formats.tables import format_csv
    from ..geostats import adjust, presentation
    from ..models.files import format_model, load_samplable
    from ..plotting import to_png
    from ..waveforms.gain import sigma_at

    options, data = options_of(args), _semivariogram(_read(args), args)
    target = load_samplable(options.model)
    sigma = sigma_at(data.nodes, args.target_sigma, target)
    if not sigma.all():
        raise SpatialCorrError("--target-sigma must be above zero")
    adjustment = adjust(data, target, sigma, options.rho, args.output.stem)
    columns = presentation.adjustment_columns(adjustment)
    rows = np.transpose(list(columns.values())).tolist()
    log.info("%s", "".join(f"{label:>17}" for label in list(columns)[:_COLUMNS_PRINTED]))
    for row in rows:
        log.info("%s", "".join(f"{value:17.3f}" for value in row[:_COLUMNS_PRINTED]))
    for note in presentation.shortfalls(adjustment):
        warn(note)
    figure = presentation.fit_figure(adjustment.inherent, {presentation.ALL_EVENTS: data})
    _write(
        args, format_model(adjustment.model), {"_totals.csv": format_csv(list(columns), rows), ".png": to_png(figure)}
    )
