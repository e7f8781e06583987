"""report and validate."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..errors import SpatialCorrError
from ..options import EXECUTION_OPTIONS, FILTER_OPTIONS, READING_OPTIONS
from ..reporting import log
from .parsing import Commands, add_options, add_output, command, given_options

_INPUTS = "the folder that `apply` read, if it has moved"
_OF_RUNS = ("magnitude", "recordings", "inputs")
_OF_ANY = ("sources", "perturbations", "reference", "require_total", "residuals", "bayless_abrahamson")


def add_commands(commands: Commands) -> None:
    about = "Draw one correlated run before and after, as a web page."
    parser = command(commands, "report", report, about, "report stations.stl calibrated --output report", main="output")
    parser.add_argument("stations", type=Path, metavar="STATIONS", help="a station list")
    parser.add_argument("folder", type=Path, metavar="RUN", help="one run that `apply` or the BBP step has correlated")
    add_output(parser, "DIR", "where to write the page and its figures")
    parser.add_argument("--inputs", type=Path, metavar="DIR", help=_INPUTS)
    parser.add_argument("--model", metavar="FILE", help="the model file that made RUN, if it has moved")
    parser.add_argument("--calibration", metavar="FILE", help="the calibration file that made RUN, if it has moved")
    add_options(parser, ("source", "layout", "skip_missing"))

    parser = command(
        commands,
        "validate",
        validate,
        "Judge the correlation of many runs against published models.",
        "validate stations.stl outdata --output report",
        "validate stations.stl outdata --calibration self --recordings recorded --output report",
        "validate --event LOMAP --output report",
        main="output calibration source recordings perturbations",
    )
    add = parser.add_argument
    add("paths", nargs="*", type=Path, metavar="STATIONS RUNS", help="a station list, and your runs, correlated or not")
    add("--event", action="append", metavar="LABEL", help="use test motions, not SDSU output, for this event")
    add("--all", action="store_true", help="use test motions for all seven events")
    add_output(parser, "DIR", "where to write the report (default: only print the verdicts)", required=False)
    add("--inputs", type=Path, metavar="DIR", help=_INPUTS)
    add("--recordings", type=Path, metavar="DIR", help="the earthquake's recordings, for the goodness of fit")
    add("--sources", metavar="N", help="how many sources to take (default: all of your runs, or 50 of test motions)")
    add("--perturbations", metavar="N", help="how often to perturb each source (default 10; more for few runs)")
    add("--reference", metavar="MODEL", help="the model to judge by (default: the applied one; wang2021 for the total)")
    add("--magnitude", metavar="M", help="sets the published scatter (default: from the runs' source file)")
    add("--require-total", action="store_true", help="exit with 1 unless the finished ensemble passes too")
    add("--bayless-abrahamson", type=Path, metavar="MAT", help="BBP's empirical_coeff.mat, to draw its curves too")
    add("--residuals", action="store_true", help="also write the residuals of ln EAS, for `fit`")
    reading = (*READING_OPTIONS, "allow_double_counting")
    add_options(
        parser, (*FILTER_OPTIONS, "seed", "factor", "field_stations", *reading, *EXECUTION_OPTIONS), config=True
    )


def report(args: Namespace) -> None:
    from ..validation.single_run import report

    report(args.stations, args.folder, args.output, inputs=args.inputs, **given_options(args))


def validate(args: Namespace) -> int:
    from ..validation import validate as job
    from ..validation.events import EVENTS, find_event

    if [bool(args.paths), bool(args.event), args.all].count(True) != 1 or len(args.paths) not in (0, 2):
        raise SpatialCorrError("give one of: STATIONS RUNS, --event LABEL, or --all")
    of_runs = {name: getattr(args, name) for name in _OF_RUNS if getattr(args, name) is not None}
    settings: dict[str, Any] = {name: getattr(args, name) for name in _OF_ANY} | given_options(args)
    if args.paths:
        result = job.validate(args.paths[0], args.paths[1], args.output, **of_runs, **settings)
    elif of_runs:
        raise SpatialCorrError(f"--{next(iter(of_runs))} is for your own runs, and not for test motions")
    else:
        events = EVENTS if args.all else dict.fromkeys(map(find_event, args.event))
        log.info("These are test motions from a stochastic point source, not SDSU output.")
        result = job.validate_events([event.label for event in events], args.output, **settings)
    log.info("%s", result.details())
    print(result.conclusion())
    return int(not result.passed)
