"""model and field."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..reporting import log
from .parsing import (
    Commands,
    add_numbers,
    add_options,
    add_output,
    command,
    group,
    options_of,
)


def add_commands(commands: Commands) -> None:
    parser = command(
        commands,
        "field",
        field,
        "Export the random field alone, without any seismograms.",
        "field sites.csv --output field.npy --seed 1 --realizations 100 --frequencies 0.2 1 5 --map field.png",
        main="output seed realizations frequencies map",
    )
    parser.add_argument("stations", type=Path, metavar="SITES", help="a station list; names are optional")
    add_output(parser, "FILE", "a .npy file (realization, site, component, frequency) or a .csv file")
    add_numbers(parser, "--frequencies", "HZ", "where to give the field (default: the model's own)")
    parser.add_argument("--scaled", action="store_true", help="multiply by sigma; implied by --sigma")
    parser.add_argument("--map", type=Path, metavar="PNG", help="also draw the first realization")
    names = ("model", "sigma", "rho", "vertical", "seed", "realizations", "factor", "field_stations")
    add_options(parser, names, config=True)

    models = group(commands, "model", "Look at correlation models.", "model show wang2021")
    command(models, "list", list_models, "Name the built-in models.", "model list")
    parser = command(
        models, "show", show_model, "Print a model, and plot it.", "model show wang2021 --output model.png"
    )
    parser.add_argument("name", nargs="?", default="wang2021", metavar="MODEL", help="a built-in model or a file")
    add_output(parser, "FILE", "a .png file for the figure, or a .yaml file for the model itself", required=False)


def field(args: Namespace) -> None:
    from ..formats.stations import read_stations
    from ..jobs.field import export_field

    options = options_of(args)
    frequencies = np.array(args.frequencies) if args.frequencies else None
    scaled = args.scaled or options.sigma is not None
    export_field(read_stations(args.stations), args.output, options, frequencies, scaled, args.map)


def list_models(_: Namespace) -> None:
    from ..models.figures import describe
    from ..models.files import built_in_models, load_model

    for name in built_in_models():
        print(describe(load_model(name)).partition("\n")[0])


def show_model(args: Namespace) -> None:
    from ..errors import error_at
    from ..models.figures import describe, model_figure
    from ..models.files import format_model, load_model
    from ..plotting import to_png
    from ..storage.writing import write_files

    model = load_model(args.name)
    print(describe(model))
    if args.output is None:
        log.info("\nFor the figure, add --output model.png")
        return
    if args.output.suffix.lower() not in (".png", ".yaml", ".yml"):
        raise error_at(args.output, None, "the output's name must end in .png or .yaml")
    is_figure = args.output.suffix.lower() == ".png"
    content = to_png(model_figure(model)) if is_figure else format_model(model)
    write_files({args.output: content}, bool(args.overwrite), inputs=[args.name])
    log.info("Wrote %s", args.output)
