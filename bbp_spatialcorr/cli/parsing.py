"""What all commands share: their flags, their help, and errors that suggest the right word."""

from __future__ import annotations

import argparse
import difflib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from ..conversions import Converter, checked, number, switch
from ..errors import SpatialCorrError, suggest
from ..options import (
    CORRELATING_OPTIONS,
    EXECUTION_OPTIONS,
    OPTIONS,
    READING_OPTIONS,
    SITE_OPTIONS,
    Options,
    make_options,
    merged_options,
)

Commands = Any  # argparse has no public name for a set of subparsers
Handler = Callable[[argparse.Namespace], int | None]


_ARGUMENT_FORMS = {"?": "[{}]", "*": "[{}]", "+": "{} ..."}  # by argparse's nargs
_CALIBRATING = (
    "calibration",
    "source",
    "site_response",
    "merging_frequency",
    "target_sigma",
    "durations",
    "duration_sigma",
)
# The sections of a command's help, after its main options and its own further ones.
_FLAG_SECTIONS = {
    "the calibration": _CALIBRATING,
    "the sites": SITE_OPTIONS,
    "the random field and the filter": [
        name for name in CORRELATING_OPTIONS if name not in (*_CALIBRATING, *SITE_OPTIONS)
    ],
    "reading the seismograms": READING_OPTIONS,
    "running": ("overwrite", "keep_originals", "config", *EXECUTION_OPTIONS, "quiet", "help"),
}


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self.commands: Mapping[str, Parser] = {}
        self.needs_output = False
        self.main_flags: Sequence[str] = ()  # which most people need, and which the help shows first
        self.command_sections: Mapping[str, Sequence[str]] = {}

    def add_commands(self) -> Commands:
        commands = self.add_subparsers(metavar="COMMAND", required=True, prog=self.prog)
        self.commands = commands.choices
        return commands

    def flags(self) -> list[str]:
        return [flag for action in self._actions for flag in action.option_strings]

    def format_help(self) -> str:
        """In sections, with what most people need first."""
        formatter = argparse.RawDescriptionHelpFormatter(self.prog, max_help_position=32)
        arguments = [action for action in self._actions if not action.option_strings]
        flags = [action for action in self._actions if action.option_strings]
        sections = self._command_sections() if self.commands else {"arguments": arguments}
        sections |= _flag_sections(flags, self.main_flags)
        formatter.add_text(f"usage: {self._usage(arguments, flags)}")
        formatter.add_text(self.description)
        for title, actions in sections.items():
            formatter.start_section(title)
            formatter.add_arguments(actions)
            formatter.end_section()
        formatter.add_text(self.epilog)
        return formatter.format_help()

    def _usage(self, arguments: Sequence[argparse.Action], flags: Sequence[argparse.Action]) -> str:
        words = [_ARGUMENT_FORMS.get(str(each.nargs), "{}").format(each.metavar) for each in arguments]
        required = [each for each in flags if each.required or (self.needs_output and each.dest == "output")]
        words += [f"{each.option_strings[0]} {each.metavar}" for each in required]
        return " ".join([self.prog, *words, "[options]"])

    def _command_sections(self) -> dict[str, list[argparse.Action]]:
        sections = self.command_sections or {"commands": list(self.commands)}
        return {
            title: [argparse.Action([], name, help=self.commands[name].description) for name in names]
            for title, names in sections.items()
        }

    def error(self, message: str) -> NoReturn:
        if self.commands and (word := re.search(r"invalid choice: '(.*?)'", message)):
            message = f"unknown command {word[1]!r}. {suggest(word[1], self.commands)}"
        raise SpatialCorrError(f"{message}\nSee: {self.prog} --help")


def _flag_sections(flags: Sequence[argparse.Action], main: Sequence[str]) -> dict[str, list[argparse.Action]]:
    by_name = {each.dest.replace("_", "-"): each for each in flags}
    if not main:
        return {"options": list(flags)}
    sections = {"main options": [by_name.pop(name) for name in main], "further options": []}
    for title, names in _FLAG_SECTIONS.items():
        sections[title] = [by_name.pop(flag) for name in names if (flag := name.replace("_", "-")) in by_name]
    sections["further options"] += by_name.values()
    return sections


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
                if equals and not checked(name, value, switch):
                    name = f"no-{name}"
                equals = value = ""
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
    return commands.add_parser(name, description=about, epilog=epilog).add_commands()


def command(commands: Commands, name: str, run: Handler, about: str, *examples: str, main: str = "") -> Parser:
    """`main` names the flags that most people need, with spaces between them."""
    epilog = "example:" + "".join(f"\n  bbp-spatialcorr {example}" for example in examples)
    parser: Parser = commands.add_parser(name, description=about, epilog=epilog)
    parser.add_argument("--quiet", "-q", action="store_true", help="print only warnings, errors and results")
    parser.main_flags = main.split()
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
    from_file = merged_options(getattr(args, "config", None))
    return from_file | {name: value for name in OPTIONS if (value := getattr(args, name, None)) is not None}


def options_of(args: argparse.Namespace) -> Options:
    return make_options(**given_options(args))
