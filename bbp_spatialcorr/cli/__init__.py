"""The command `bbp-spatialcorr`: parse, call the library, print.

Each command imports what it needs when it runs, since imports can cost more than the job.
"""

from __future__ import annotations

import io
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from ..errors import SpatialCorrError, os_errors_explained, with_flags
from ..reporting import messages_to
from ..storage.folders import terminate_as_interrupt
from ..version import __version__
from . import arrays, correlating, fitting, measuring, models, platform, validating
from .parsing import Parser, parse

BAD_INPUT, INTERRUPTED = 2, 130  # and 1 is a check that failed
_SECTIONS = {
    "main commands": ("demo", "apply", "report", "export"),
    "in the Broadband Platform (BBP)": ("platform", "workflow"),
    "looking at runs": ("inspect", "validate", "measure"),
    "further commands": ("restore", "calibrate", "fit", "adjust", "model", "field", "array"),
}


def build_parser() -> Parser:
    about = "Add spatial correlation to simulated ground motions (Wang, Olsen & Day, 2021)."
    parser = Parser(prog="bbp-spatialcorr", description=about, epilog="example:\n  bbp-spatialcorr demo")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands, parser.command_sections = parser.add_commands(), _SECTIONS
    for module in (correlating, platform, measuring, validating, fitting, models, arrays):
        module.add_commands(commands)
    return parser


def _write(line: str, is_warning: bool) -> None:
    print(line, end="", file=sys.stderr if is_warning else sys.stdout, flush=True)


@with_flags()
def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # batch jobs may have an ASCII locale
    try:
        args = parse(build_parser(), sys.argv[1:] if argv is None else argv)
        # BBP itself decides where its steps' messages go.
        messages = nullcontext() if args.run is platform.run else messages_to(_write, args.quiet)
        with messages, os_errors_explained(), terminate_as_interrupt():
            return int(args.run(args) or 0)
    except SpatialCorrError as error:
        if not isinstance(error.__cause__, BrokenPipeError):
            print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except MemoryError:
        print("error: out of memory. Ask for fewer realizations or stations at a time", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted. No original is lost; run the same command again to go on.", file=sys.stderr)
        return INTERRUPTED
