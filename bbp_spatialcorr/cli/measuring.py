"""measure."""

from __future__ import annotations

import sys
from argparse import Namespace
from pathlib import Path

from ..errors import SpatialCorrError
from ..reporting import log
from .parsing import (
    EXECUTION_OPTIONS,
    Commands,
    add_numbers,
    add_options,
    add_output,
    command,
    options_of,
)


def add_commands(commands: Commands) -> None:
    parser = command(
        commands,
        "measure",
        measure,
        "Tabulate spectra, peaks, CAV, Arias intensity and duration.",
        "measure stations.stl correlated --output measures.csv",
        "measure 100.s01.vel.bbp --periods 0.2 1 --frequencies 1",
        "measure stations.stl outdata --residuals --output residuals.csv",
    )
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="STATIONS DIR, or .bbp files")
    add_output(parser, "FILE", "the CSV file (default: print it)", required=False)
    add_numbers(parser, "--frequencies", "HZ", "for EAS and FAS (default: the 32 of wang2021)")
    add_numbers(parser, "--periods", "S", "for PSA and RotD (default: BBP's 63)", low=1e-3)
    parser.add_argument("--residuals", action="store_true", help="give ln EAS residuals across simulations, for fit")
    add_options(parser, ("quantity", "units", "skip_missing", *EXECUTION_OPTIONS))


def measure(args: Namespace) -> None:
    from ..formats.stations import read_stations
    from ..jobs import measure as tables
    from ..measures import BBP_PERIODS_S
    from ..models.files import load_model
    from ..reporting import silenced
    from ..services.writing import refuse_existing, write_files

    options = options_of(args)
    refuse_existing(filter(None, [args.output]), options.overwrite)
    frequencies = args.frequencies or load_model("wang2021").nodes.tolist()
    by_station = len(args.inputs) == 2 and args.inputs[0].suffix != ".bbp"
    if not by_station and (args.residuals or args.inputs[0].is_dir()):
        raise SpatialCorrError("give a station list and then a folder: measure STATIONS DIR")
    stations = read_stations(args.inputs[0]) if by_station else None
    items = tables.station_items(stations, args.inputs[1], options) if stations else tables.file_items(args.inputs)
    with silenced(args.output is None):
        if stations and args.residuals:
            table = tables.residual_table(items, stations, frequencies, options)
        else:
            table = tables.measures_table(items, frequencies, args.periods or BBP_PERIODS_S, options)
    if args.output is None:
        sys.stdout.write(table.decode())
    else:
        write_files({args.output: table}, options.overwrite)
        log.info("Wrote %d rows to %s", len(items), args.output)
