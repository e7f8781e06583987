"""demo, inspect, apply, restore and calibrate."""

from __future__ import annotations

from argparse import BooleanOptionalAction, Namespace
from pathlib import Path
from typing import Any

from ..conversions import number
from ..options import EXECUTION_OPTIONS, OPTIONS, READING_OPTIONS
from ..reporting import log
from .parsing import (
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
        "demo",
        demo,
        "Try the main commands on test motions. This needs no data and no BBP.",
        "demo --output demo",
    )
    add_output(parser, "DIR", "where to leave the files (default spatialcorr_demo)", False, "spatialcorr_demo")
    add_options(parser, ["seed"])

    about = "Say what a folder holds, and whether it is correlated."
    parser = command(commands, "inspect", inspect, about, "inspect stations.stl outdata")
    parser.add_argument("stations", type=Path, metavar="STATIONS", help="a station list, or StationXML")
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="seismograms, or a folder of runs")
    parser.add_argument("--json", action="store_true", help="print all of it as JSON, for scripts")
    add_options(parser, ["layout"])

    parser = command(
        commands,
        "apply",
        apply,
        "Add spatial correlation to a run, or to a folder of runs.",
        "apply stations.stl outdata --calibration self --output calibrated --seed 1",
        "apply stations.stl outdata --output correlated --seed 1",
        "apply stations.stl outdata --in-place",
        "apply stations.stl outdata --sites buildings.csv --format netcdf --output at_buildings",
        main="output in-place calibration sites source seed realizations",
    )
    parser.add_argument("stations", type=Path, metavar="STATIONS", help="a station list, or StationXML")
    parser.add_argument("input", type=Path, metavar="INPUT_DIR", help="a folder of seismograms, or of runs")
    add_output(parser, "DIR", "where to write; several realizations go into DIR/r0000 and so on", required=False)
    parser.add_argument("--in-place", action="store_true", help="rewrite the inputs, and keep their originals")
    parser.add_argument("--format", metavar="bbp|netcdf|at2", help="of the output (default: that of the input)")
    add_options(parser, (name for name in OPTIONS if name not in ("overwrite", "target")), config=True)

    parser = command(
        commands, "restore", restore, "Put back the originals of files rewritten in place.", "restore outdata/100"
    )
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder that was rewritten")
    about = "also replace files that have changed since they were correlated"
    parser.add_argument("--overwrite", action=BooleanOptionalAction, help=about)

    parser = command(
        commands,
        "calibrate",
        calibrate,
        "Learn a calibration file from several runs of one scenario.",
        "calibrate stations.stl outdata --output c.npz --magnitude 6.7",
        main="output source magnitude",
    )
    parser.add_argument("stations", type=Path, metavar="STATIONS", help="a station list")
    about = "an outdata folder: uncorrelated runs of one scenario, two or more"
    parser.add_argument("runs", type=Path, metavar="RUNS", help=about)
    add_output(
        parser, "FILE", "the calibration, ending in .npz; a figure of the same name goes beside it", required=False
    )
    about = "the magnitude, which sets the wanted scatter (default: that in the runs' source file)"
    add_value(parser, "--magnitude", number(0, 10), "M", about)
    add_options(parser, ("source", "target_sigma", "durations", "duration_sigma", "site_response", "merging_frequency"))
    parser.add_argument(
        "--model", metavar="MODEL", help="the wanted correlation: a model or its file (default wang2021)"
    )
    about = "for runs that apply wrote: the folder that they were made from, if it has moved"
    parser.add_argument("--inputs", type=Path, metavar="DIR", help=about)
    parser.add_argument("--figure", action=BooleanOptionalAction, default=True, help="draw the figure")
    add_options(parser, ("rho", "vertical", *READING_OPTIONS, *EXECUTION_OPTIONS))


def demo(args: Namespace) -> None:
    from ..validation.demo import demo

    options = options_of(args)
    picture = demo(args.output, 1 if options.seed is None else options.seed, options.overwrite)
    log.info("\nNow look at %s, and at %s", picture, args.output / "report" / "report.html")


def inspect(args: Namespace) -> None:
    from ..jobs.inspect import inspect

    found = inspect(args.stations, args.folder, **given_options(args))
    print(found.to_json().decode().rstrip() if args.json else found)


def apply(args: Namespace) -> None:
    from ..jobs.apply import apply

    apply(
        args.stations,
        args.input,
        args.output,
        in_place=args.in_place,
        format=args.format,
        config=None,
        **given_options(args),
    )


def restore(args: Namespace) -> None:
    from ..jobs.restore import restore

    restore(args.folder, bool(args.overwrite))


def calibrate(args: Namespace) -> None:
    from ..jobs.calibrate import calibrate

    given: dict[str, Any] = {name: getattr(args, name) for name in ("magnitude", "inputs", "figure")}
    given.update(given_options(args))
    log.info("%s", calibrate(args.stations, args.runs, args.output, **given).details())
    if args.output is None:
        log.info("To keep the calibration, add --output FILE.npz")
