"""validate."""

from __future__ import annotations

import math
from argparse import Namespace
from pathlib import Path

from ..errors import SpatialCorrError
from ..options import FILTER_OPTIONS, integer
from ..reporting import log
from .parsing import (
    EXECUTION_OPTIONS,
    Commands,
    add_options,
    add_output,
    add_value,
    command,
    given_options,
    options_of,
)


def add_commands(commands: Commands) -> None:
    parser = command(
        commands,
        "validate",
        validate,
        "Check the added correlation by the paper's protocol, and write a report.",
        "validate stations.stl outdata --output report",
        "validate --event LOMAP --output report",
    )
    parser.add_argument("inputs", nargs="*", type=Path, metavar="STATIONS RUNS_DIR", help="your own BBP runs")
    parser.add_argument(
        "--event", action="append", metavar="LABEL", help="test motions, not SDSU output, for one event"
    )
    parser.add_argument("--all", action="store_true", help="the same for all seven events")
    add_output(parser, "DIR", "where to write the report")
    add_value(parser, "--sources", integer(1, 10_000), "N", "source realizations (default 50, or all of your runs)")
    add_value(parser, "--perturbations", integer(2, 100_000), "N", "of each source (default 10; more for few runs)")
    parser.add_argument("--reference", default="wang2021", metavar="MODEL", help="the model to judge EAS by (wang2021)")
    parser.add_argument("--bayless-abrahamson", type=Path, metavar="MAT", help="BBP's empirical_coeff.mat, to plot too")
    parser.add_argument("--residuals", action="store_true", help="also write the ln EAS residuals, for fit")
    others = ("seed", "quantity", "units", "factor", "field_stations", "skip_missing", "allow_double_counting")
    add_options(parser, (*FILTER_OPTIONS, *others, *EXECUTION_OPTIONS), config=True)


def validate(args: Namespace) -> int:
    from ..formats.stations import read_stations
    from ..validation.ensembles import event_ensemble, stored_ensemble
    from ..validation.events import EVENTS, find_event
    from ..validation.validate import PAPER_SOURCES, validate

    if [bool(args.inputs), bool(args.event), args.all].count(True) != 1 or len(args.inputs) not in (0, 2):
        raise SpatialCorrError("give one of: STATIONS RUNS_DIR, --event LABEL, or --all")
    options = options_of(args)
    seed = 1 if options.seed is None else options.seed
    if args.inputs:
        ensembles = [
            stored_ensemble(read_stations(args.inputs[0]), args.inputs[1], seed, given_options(args), args.sources)
        ]
    else:
        events = EVENTS if args.all else dict.fromkeys(map(find_event, args.event))
        ensembles = [event_ensemble(event, args.sources or PAPER_SOURCES, seed, options) for event in events]
        log.info("These are test motions from a stochastic point source, not SDSU output.")
    verdict, summaries = validate(
        ensembles, args.output, args.perturbations, args.reference, args.bayless_abrahamson, args.residuals
    )
    for summary in summaries:
        log.info("\n%s", summary["title"])
        for check in summary["checks"]:
            figures = f": {check['worst']:+.3f}, limit {check['limit']:.3f}" * math.isfinite(check["worst"])
            where = f" ({check['where']})" * bool(check["where"])
            log.info(
                "  %-13s%s%s%s", check["result"] if check["counts"] else "not judged", check["title"], figures, where
            )
    print(f"Verdict: {verdict}. The report is {args.output / 'report.html'}")
    return int(verdict != "pass")
