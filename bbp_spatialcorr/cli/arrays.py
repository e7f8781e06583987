"""array simulate and array analyze."""

from __future__ import annotations

from argparse import BooleanOptionalAction, Namespace
from pathlib import Path

from ..conversions import number
from .parsing import Commands, add_options, add_output, add_value, command, group, options_of

_EFFECTS = {
    "wave_passage": "delay each support by the wave's travel time",
    "incoherence": "make the phase differ between supports",
    "amplitude": "make Fourier amplitudes differ between supports",
}
_SUPPORTS = "a table of name, east_m and north_m, or a station list"


def add_commands(commands: Commands) -> None:
    example = (
        "array simulate 100.s01.vel.bbp supports.csv --output bridge --seed 1 --apparent-velocity 2500 --azimuth 90"
    )
    actions = group(commands, "array", "Make or analyze motions for closely spaced supports.", example)
    about, main = "Make one record for each support, from one record.", "output seed apparent-velocity azimuth"
    parser = command(actions, "simulate", simulate, about, example, main=main)
    parser.add_argument(
        "record", type=Path, metavar="RECORD", help="a .bbp file of acceleration, velocity or displacement"
    )
    parser.add_argument("supports", type=Path, metavar="SUPPORTS", help=_SUPPORTS)
    add_output(parser, "DIR", "where to write the records and their station list")
    add_value(parser, "--apparent-velocity", number(50), "M_PER_S", "the wave's speed over the ground (default 2100)")
    about = "the direction of travel, clockwise from north (default: along the longest baseline)"
    add_value(parser, "--azimuth", number(-360, 360), "DEG", about)
    for name, about in _EFFECTS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", action=BooleanOptionalAction, help=f"{about} (default on)")
    about = "the longitude and latitude of east_m 0, north_m 0, for the station list that is written"
    add_value(parser, "--origin", number(-180, 360), "DEG", about, nargs=2)
    add_options(parser, ("seed", "realizations", "quantity", "units"))

    about = "Measure wave passage, coherency and amplitude variability."
    parser = command(actions, "analyze", analyze, about, "array analyze supports.csv bridge --output analysis")
    parser.add_argument("supports", type=Path, metavar="SUPPORTS", help=_SUPPORTS)
    parser.add_argument("folder", type=Path, metavar="DIR", help="the supports' records; realizations in it are pooled")
    add_output(parser, "DIR", "where to write the tables and the figure")
    add_options(parser, ["quantity", "units"])


def simulate(args: Namespace) -> None:
    from ..arrays.simulate import DEFAULT_VELOCITY_M_S
    from ..jobs.array_simulate import simulate_files

    effects = {name: getattr(args, name) is not False for name in _EFFECTS}
    wave = {"apparent_velocity": args.apparent_velocity or DEFAULT_VELOCITY_M_S, "azimuth": args.azimuth}
    simulate_files(args.record, args.supports, args.output, options_of(args), args.origin, **wave, **effects)


def analyze(args: Namespace) -> None:
    from ..jobs.array_analyze import analyze_files

    analyze_files(args.supports, args.folder, args.output, options_of(args))
