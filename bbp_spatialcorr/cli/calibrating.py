"""calibrate."""

from __future__ import annotations

from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from ..options import EXECUTION_OPTIONS, READING_OPTIONS, number
from ..reporting import log
from .parsing import Commands, add_options, add_output, add_value, command, given_options


def add_commands(commands: Commands) -> None:
    parser = command(
        commands,
        "calibrate",
        calibrate,
        "Learn from an ensemble what makes its runs as correlated as real earthquakes.",
        "calibrate stations.stl outdata --output c.npz --magnitude 6.7",
    )
    parser.add_argument("stations", type=Path, metavar="STATIONS", help="a station list")
    about = "an outdata folder: uncorrelated runs of one scenario, two or more"
    parser.add_argument("runs", type=Path, metavar="RUNS", help=about)
    add_output(
        parser, "FILE", "the calibration, ending in .npz; a figure of the same name goes beside it", required=False
    )
    about = "the magnitude, which sets the wanted scatter (default: that in the runs' source file)"
    add_value(parser, "--magnitude", number(0, 10), "M", about)
    add_options(parser, ("source", "target_sigma", "site_response"))
    parser.add_argument(
        "--model", metavar="MODEL", help="the wanted correlation: a model or its file (default wang2021)"
    )
    about = "for runs that apply wrote: the folder that they were made from, if it has moved"
    parser.add_argument("--inputs", type=Path, metavar="DIR", help=about)
    parser.add_argument("--figure", action=BooleanOptionalAction, default=True, help="draw the figure")
    add_options(parser, ("rho", "vertical", *READING_OPTIONS, *EXECUTION_OPTIONS))


def calibrate(args: Namespace) -> None:
    from ..jobs.calibrate import calibrate

    given: dict[str, Any] = {name: getattr(args, name) for name in ("magnitude", "inputs", "figure")}
    given.update(given_options(args))
    log.info("%s", calibrate(args.stations, args.runs, args.output, **given).details())
    if args.output is None:
        log.info("To keep the calibration, add --output FILE.npz")
