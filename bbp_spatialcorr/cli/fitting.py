"""fit and adjust."""

from __future__ import annotations

from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from ..conversions import integer, number, sigma_or_table
from ..reporting import log
from .parsing import Commands, Parser, add_numbers, add_options, add_output, add_value, command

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
        main="output ranges total",
    )
    _add_table_flags(parser, is_fit=True)
    add_numbers(parser, "--ranges", "KM", "the ranges of the model's exponential parts (default 10 100)")
    about = "also fit a nugget, the part of the variance that no two stations share (default on)"
    parser.add_argument("--nugget", action=BooleanOptionalAction, help=about)
    about = "instead fit one range for each period, and a line through the ranges, for comparison only"
    parser.add_argument("--exponential", action="store_true", help=about)
    about = "with --exponential, whether the residuals are normalized, so that the sill is 1 (default: by their sd)"
    parser.add_argument("--normalized", action=BooleanOptionalAction, help=about)
    about = "the tables hold total residuals: take out each event's term, and normalize the rest"
    parser.add_argument("--total", action="store_true", help=about)
    parser.add_argument("--measure", metavar="NAME", help="what the residuals are of (default EAS; Sa for periods)")
    add_numbers(parser, "--magnitude-bins", "M", "the edges of magnitude bins to plot and tabulate apart", low=-3)
    about = "how often to resample the events, for 95%% bands (default 200)"
    add_value(parser, "--resamples", integer(0, 2000), "N", about)
    add_options(parser, ["seed"])

    parser = command(
        commands,
        "adjust",
        adjust,
        "Make the model that brings partly correlated simulations to a target.",
        "adjust residuals.csv --target-sigma 0.6 --output adjusted.yaml",
        main="output target-sigma model",
    )
    _add_table_flags(parser, is_fit=False)
    about = "the wanted within-event standard deviation of ln Fourier amplitude (EAS), or a table HZ:SD,HZ:SD"
    add_value(parser, "--target-sigma", sigma_or_table, "SD", about, required=True)
    add_options(parser, ["model", "rho"])


def _add_table_flags(parser: Parser, is_fit: bool) -> None:
    table_written = "MODEL_semivariograms.csv" if is_fit else "MODEL_totals.csv"
    about = "a CSV file with the columns event, lon and lat, then one of residuals for each frequency in Hz"
    parser.add_argument("tables", nargs="+", type=Path, metavar="TABLE", help=about)
    add_output(
        parser, "MODEL.yaml", f"the model file to write; {table_written} and MODEL.png go beside it", required=False
    )
    for role, about in _COLUMNS.items():
        parser.add_argument(f"--{role}-column", metavar="NAME", help=f"the heading of {about}")
    about = "what headings that are bare numbers give (default frequency)"
    parser.add_argument("--axis", choices=("frequency", "period"), help=about)
    add_numbers(parser, "--frequencies", "HZ", "the frequency of each file, if each has one column of residuals")
    add_numbers(parser, "--periods", "S", "the period of each file, if each has one column of residuals")
    about = "when files are joined, keep the records that some of them lack"
    parser.add_argument("--keep-partial", action="store_true", help=about)

    about = f"the width of a distance bin (default 2{'; 4 with --exponential' * is_fit})"
    add_value(parser, "--bin-km", number(1e-3), "KM", about)
    about = f"where the last bin ends (default 120{'; with --exponential, half the largest distance' * is_fit})"
    add_value(parser, "--max-km", number(1e-3), "KM", about)
    add_value(parser, "--min-pairs", integer(1, 10**9), "N", "leave out bins with fewer pairs of records (default 30)")
    about = f"cressie-hawkins resists outliers (default classical{', except with --exponential' * is_fit})"
    parser.add_argument("--estimator", choices=("classical", "cressie-hawkins"), help=about)


def _arguments(args: Namespace) -> dict[str, Any]:
    """The flags that were given. The functions' keywords have the same names."""
    given = {name: value for name, value in vars(args).items() if value is not None}
    return {name: value for name, value in given.items() if name not in ("run", "parser", "quiet")}


def fit(args: Namespace) -> None:
    from ..jobs.fit import fit
    from ..models.figures import describe
    from ..models.range_line import RangeLineModel

    result = fit(**_arguments(args))
    model = result.model
    if isinstance(model, RangeLineModel):
        for period_s, range_km in result.ranges_km.items():
            print(f"{period_s:8.3g} s  range {range_km:.1f} km")
        print(f"The range at period T is b(T) = {model.intercept_km:.1f} {model.slope_km_per_s:+.1f} T km")
    elif result.fit is not None:
        state = "converged" if result.fit.converged else "not converged"
        wss = result.fit.wss
        print(f"Misfit (WSS, the sum of squared errors weighted by 1/km): {wss[-1]:.4g}; {state} in {len(wss)} steps")
        log.info("%s", describe(model))
        if not model.is_fourier:
            about = f"{model.measure} by {model.axis}"
            log.info("This model is of %s, so apply will warn that it is not a Fourier model.", about)
    _say_written(result.files)


def adjust(args: Namespace) -> None:
    from ..geostats.totals import totals_table
    from ..jobs.adjust import adjust

    result = adjust(**_arguments(args))
    log.info("%s", totals_table(result.totals))
    _say_written(result.files)


def _say_written(files: list[Path]) -> None:
    if files:
        log.info("Wrote %s", ", ".join(map(str, files)))
    else:
        log.info("To keep the model, add --output MODEL.yaml")
