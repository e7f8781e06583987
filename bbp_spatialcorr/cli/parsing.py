"""What all commands share: their flags, their help, and errors that suggest the right word."""

from __future__ import annotations

import argparse
import difflib
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from ..errors import SpatialCorrError, suggest
from ..options import (
    OPTIONS,
    Converter,
    Options,
    checked,
    make_options,
    number,
    read_options,
    switch,
)

Commands = Any  # argparse has no public name for a set of subparsers
Handler = Callable[[argparse.Namespace], int | None]


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)
        self.command_names: Iterable[str] = ()
        self.needs_output = False

    def add_commands(self) -> Commands:
        commands = self.add_subparsers(metavar="COMMAND", required=True)
        self.command_names = commands.choices
        return commands

    def flags(self) -> list[str]:
        return [flag for action in self._actions for flag in action.option_strings]

    def error(self, message: str) -> NoReturn:
        if self.command_names and (word := re.search(r"invalid choice: '(.*?)'", message)):
            message = f"unknown command {word[1]!r}. {suggest(word[1], self.command_names)}"
        raise SpatialCorrError(f"{message}\nSee: {self.prog} --help")


def parse(parser: Parser, words: Sequence[str]) -> argparse.Namespace:
    args, unknown = parser.parse_known_args(_respelled(words))
    if unknown:
        word = unknown[0].partition("=")[0]
        hint = _like_flag(word, args.parser.flags()) if word.startswith("-") else ""
        if (
            not word.startswith("-")
            and "--output" in args.parser.flags()
            and args.output == args.parser.get_default("output")
        ):
            hint = f" If that is where to write, give it as --output {word}"
        args.parser.error(f"unknown argument {word!r}.{hint}")
    if args.parser.needs_output and args.output is None:
        args.parser.error("--output is required. It says where to write the result")
    return args


def _like_flag(word: str, flags: Sequence[str]) -> str:
    """A hint, only if a flag is truly like the word. The dashes that they all share do not count."""
    names, name = [flag[2:] for flag in flags if flag.startswith("--")], word.lstrip("-").lower()
    longer = [each for each in names if len(name) > 2 and each.startswith(name)]
    like = difflib.get_close_matches(name, names, 1, 0.75) or longer
    return f" Did you mean '--{like[0]}'?" if like else ""


def _respelled(words: Sequence[str]) -> list[str]:
    """Flags may be spelled as in an options file: --protect_onset off is --no-protect-onset."""
    result, rest = [], list(words)
    while rest and rest[0] != "--":
        word = rest.pop(0)
        if word.startswith("--"):
            name, equals, value = word[2:].partition("=")
            option = OPTIONS.get(name.replace("-", "_"))
            if option and option.metadata["convert"] is switch:
                if not equals and rest and rest[0].lower() in ("true", "false", "on", "off", "yes", "no"):
                    equals, value = "=", rest.pop(0)
                name, equals, value = f"no-{name}" if equals and not checked(name, value, switch) else name, "", ""
            if name == "source":  # whose value may open with a minus sign, or be several files
                values = [value] if equals else [rest.pop(0)] if rest and not rest[0].startswith("--") else []
                while rest and re.search(r"\.src(\.txt)?$", rest[0]):
                    values.append(rest.pop(0))
                equals, value = "=" if values else "", ",".join(each.rstrip(",") for each in values)
            word = f"--{name.replace('_', '-')}{equals}{value}"
        result.append(word)
    return result + rest


def group(commands: Commands, name: str, about: str, example: str) -> Commands:
    """A command that has commands of its own."""
    epilog = f"example:\n  bbp-spatialcorr {example}"
    return commands.add_parser(name, help=about, description=about, epilog=epilog).add_commands()


def command(commands: Commands, name: str, run: Handler, about: str, *examples: str) -> Parser:
    epilog = "example:" + "".join(f"\n  bbp-spatialcorr {example}" for example in examples)
    parser: Parser = commands.add_parser(name, help=about, description=about, epilog=epilog)
    parser.add_argument("--quiet", "-q", action="store_true", help="print only warnings, errors and results")
    parser.set_defaults(run=run, parser=parser)
    return parser


def add_output(parser: Parser, metavar: str, about: str, required: bool = True, default: str | None = None) -> None:
    about = f"{about} (required)" if required else about
    parser.add_argument("--output", "-o", type=Path, metavar=metavar, help=about, default=default)
    # Checked in `parse`, since argparse would not say that a stray argument may be the output.
    parser.needs_output = required
    add_options(parser, ["overwrite"])


def add_options(parser: Parser, names: Iterable[str], config: bool = False) -> None:
    """Flags for these fields of `Options`. Their values are checked there, not here."""
    if config:
        parser.add_argument("--config", type=Path, metavar="FILE", help="a YAML file of options; flags override it")
    for name in names:
        about, flag = OPTIONS[name].metadata, f"--{name.replace('_', '-')}"
        if about["metavar"]:
            parser.add_argument(
                flag, action="append" if name == "source" else "store", metavar=about["metavar"], help=about["help"]
            )
        else:
            parser.add_argument(flag, action=argparse.BooleanOptionalAction, help=about["help"])


def add_value(parser: Parser, flag: str, convert: Converter, metavar: str, about: str, **settings: Any) -> None:
    """A flag of one command's own, checked like the options."""
    parser.add_argument(flag, type=lambda text: checked(flag, text, convert), metavar=metavar, help=about, **settings)


def add_numbers(parser: Parser, flag: str, metavar: str, about: str, low: float = 1e-6) -> None:
    """A list of numbers, with spaces or commas between them."""

    class Flatten(argparse.Action):
        def __call__(self, _: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
            words = [word for value in values for word in value.strip(",").split(",")]
            setattr(namespace, self.dest, [checked(flag, word, number(low)) for word in words])

    parser.add_argument(flag, nargs="+", action=Flatten, metavar=metavar, help=about)


def given_options(args: argparse.Namespace) -> dict[str, object]:
    """Those that the user set, in the options file or by a flag."""
    from_file = read_options(args.config) if getattr(args, "config", None) else {}
    return from_file | {name: value for name in OPTIONS if (value := getattr(args, name, None)) is not None}


def options_of(args: argparse.Namespace) -> Options:
    return make_options(**given_options(args))
