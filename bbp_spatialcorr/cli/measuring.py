"""measure and export."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from ..options import CORRELATING_OPTIONS, EXECUTION_OPTIONS, OPTIONS, READING_OPTIONS
from ..reporting import silenced
from .parsing import Commands, Parser, add_numbers, add_options, add_output, command


def add_commands(commands: Commands) -> None:
    parser = command(
        commands,
        "measure",
        measure,
        "Tabulate spectra, peaks and durations.",
        "measure stations.stl correlated --output measures.csv",
        "measure 100.s01.vel.bbp --periods 0.2 1 --frequencies 1",
        "measure stations.stl outdata --correlate --seed 4 --realizations 30 --output measures.csv",
        "measure stations.stl outdata --residuals --output residuals.csv",
        main="output measures periods frequencies damping correlate",
    )
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="STATIONS DIR, or .bbp or AT2 files")
    add_output(parser, "PATH", "the CSV file (default: print it), or the folder for another --format", required=False)
    parser.add_argument(
        "--format",
        default="csv",
        metavar="csv|openquake|openquake-hdf5|r2d|r2d-records",
        help="a table (the default), or a loss tool's files without the defaults of `export`",
    )
    about = (
        "compute only these, such as PGA 'SA(1.0)': pga pgv pgd cav arias d5_75 d5_95 rotd50 rotd100 psa eas fas "
        "(default: all of them)"
    )
    _add_measures(parser, about, "BBP's 63")
    add_numbers(parser, "--frequencies", "HZ", "for EAS and FAS (default: the 32 of wang2021)")
    parser.add_argument("--residuals", action="store_true", help="give ln EAS residuals across simulations, for fit")
    add_options(parser, (*READING_OPTIONS, *EXECUTION_OPTIONS), config=True)
    parser.add_argument(
        "--correlate",
        action="store_true",
        help="perturb the records in memory first, as apply would. A calibration and a seed need this",
    )
    add_options(parser, CORRELATING_OPTIONS)

    parser = command(
        commands,
        "export",
        export,
        "Give OpenQuake or R2D the shaking at every building, or at the stations.",
        "export stations.stl outdata --to openquake --sites buildings.csv --realizations 100 --output fields",
        "export stations.stl --scenarios rates.csv --years 100000 --to openquake --sites buildings.csv --output fields",
        "export --config fields/spatialcorr_export.json --output again",
        main="to output sites realizations seed measures source",
    )
    add = parser.add_argument
    add("stations", nargs="?", type=Path, metavar="STATIONS", help="a station list")
    add("runs", nargs="?", type=Path, metavar="RUNS", help="one run, or an outdata folder of one scenario")
    add("--to", metavar="openquake|openquake-hdf5|r2d|r2d-records", help="the loss tool (required, unless repeating)")
    add_output(parser, "DIR", "where to write")
    add("--scenarios", type=Path, metavar="FILE", help="a CSV file with the columns folder and rate, in place of RUNS")
    add("--years", metavar="N", help="the length of the catalogue that is sampled from the scenarios")
    _add_measures(parser, "what to export, such as PGA 'SA(1.0)' (default: PGA, PGV and SA)", "0.3 0.6 1 3")
    add("--inputs", type=Path, metavar="DIR", help="the folder from which `apply` made RUNS, if it has moved")
    names = [name for name in CORRELATING_OPTIONS if name not in ("calibration", "tau")]
    add("--calibration", metavar="self|none|FILE", help="self (the default), none for the paper's method, or a file")
    add("--tau", metavar="SD|auto", help="the between-event sd to add (default auto: what the runs lack)")
    add_options(parser, (*names, *READING_OPTIONS, *EXECUTION_OPTIONS), config=True)


def _add_measures(parser: Parser, about: str, usual_periods: str) -> None:
    parser.add_argument("--measures", nargs="+", metavar="NAME", help=about)
    add_numbers(parser, "--periods", "S", f"for response spectra (default: {usual_periods})", 1e-3)
    parser.add_argument("--damping", metavar="RATIO", help="for response spectra (default 0.05)")


def export(args: Namespace) -> None:
    from ..jobs.export import export

    own = ("to", "scenarios", "years", "measures", "periods", "damping", "inputs", "config")
    given = {name: value for name in (*own, *OPTIONS) if (value := getattr(args, name, None)) is not None}
    print(export(args.stations, args.runs, args.output, **given).advice)


def measure(args: Namespace) -> None:
    from ..formats.foreign import foreign_format
    from ..jobs.measure import measure

    is_list_and_folder = (
        len(args.inputs) == 2
        and args.inputs[0].suffix.lower() not in (".bbp", ".at2")
        and not foreign_format(args.inputs[0])
    )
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
            damping=args.damping,
            config=args.config,
            **{name: value for name in OPTIONS if (value := getattr(args, name, None)) is not None},
        )
    if result.advice:
        print(result.advice)
