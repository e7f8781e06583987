"""fit and adjust."""

from __future__ import annotations

from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from ..options import integer, number, sigma_or_table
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
        print(f"b(T) = {model.intercept_km:.1f} {model.slope_km_per_s:+.1f} T km")
    elif result.fit is not None:
        state = "converged" if result.fit.converged else "not converged"
        print(f"WSS {result.fit.wss[-1]:.4g} before normalizing; {state} after {len(result.fit.wss)} iterations")
        log.info("%s", describe(model))
        if not model.is_fourier:
            about = f"{model.measure} by {model.axis}"
            log.info("This model is of %s, so apply will warn that it is not a Fourier model.", about)
    log.info("Wrote %s", ", ".join(map(str, result.files)))


def adjust(args: Namespace) -> None:
    from ..geostats.totals import totals_table
    from ..jobs.adjust import adjust

    result = adjust(**_arguments(args))
    log.info("%s", totals_table(result.totals))
    log.info("Wrote %s", ", ".join(map(str, result.files)))
