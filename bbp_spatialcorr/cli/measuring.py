"""measure."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from ..options import FILTER_OPTIONS, OPTIONS
from ..reporting import silenced
from .parsing import EXECUTION_OPTIONS, Commands, add_numbers, add_options, add_output, command


def add_commands(commands: Commands) -> None:
    parser = command(
        commands,
        "measure",
        measure,
        "Tabulate spectra, peaks and durations, or export them to OpenQuake or R2D.",
        "measure stations.stl correlated --output measures.csv",
        "measure 100.s01.vel.bbp --periods 0.2 1 --frequencies 1",
        "measure stations.stl outdata --correlate --seed 4 --realizations 30 --format openquake --output fields",
        "measure stations.stl outdata --residuals --output residuals.csv",
    )
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="STATIONS DIR, or .bbp files")
    add_output(parser, "PATH", "the CSV file (default: print it), or the folder for another --format", required=False)
    parser.add_argument(
        "--format",
        default="csv",
        metavar="csv|openquake|r2d|r2d-records",
        help="a table (the default), a loss tool's files of measures, or R2D's files of the records themselves",
    )
    parser.add_argument(
        "--measures",
        nargs="+",
        metavar="NAME",
        help="compute only these: pga pgv pgd cav arias d5_75 d5_95 rotd50 rotd100 psa eas fas "
        "(default: all of them; for a loss tool, pga pgv rotd50)",
    )
    add_numbers(parser, "--periods", "S", "for PSA and RotD (default: BBP's 63; for a loss tool, 0.3 0.6 1 3)", 1e-3)
    add_numbers(parser, "--frequencies", "HZ", "for EAS and FAS (default: the 32 of wang2021)")
    parser.add_argument("--residuals", action="store_true", help="give ln EAS residuals across simulations, for fit")
    add_options(parser, ("quantity", "units", "layout", "skip_missing", *EXECUTION_OPTIONS), config=True)
    parser.add_argument(
        "--correlate",
        action="store_true",
        help="perturb the records in memory first, as apply would. The options below need this",
    )
    add_options(parser, ("seed", "realizations", *FILTER_OPTIONS, "factor", "field_stations", "allow_double_counting"))


def measure(args: Namespace) -> None:
    from ..jobs.measure import measure

    is_list_and_folder = len(args.inputs) == 2 and args.inputs[0].suffix != ".bbp"
    stations, folder = args.inputs if is_list_and_folder else (args.inputs, None)
    is_printed = args.output in (None, Path("-"))
    with silenced(is_printed):
        result = measure(
            stations,
            folder,
            sys.stdout if is_printed else args.output,
            correlate=args.correlate,
            measures=args.measures,
            periods=args.periods,
            frequencies=args.frequencies,
            residuals=args.residuals,
            format=args.format,
            keep_values=False,
            config=args.config,
            **{name: getattr(args, name, None) for name in OPTIONS},
        )
    if result.advice:
        print(result.advice)
