import argparse
import io
import logging
import re
import shlex
import subprocess
import sys
import time

import pytest

from bbp_spatialcorr import __version__, apply, reporting
from bbp_spatialcorr.cli import build_parser
from bbp_spatialcorr.cli.parsing import parse

from ..helpers import snapshot


def parsers(parser):
    yield parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for child in action.choices.values():
                yield from parsers(child)


@pytest.mark.parametrize("parser", list(parsers(build_parser())), ids=lambda parser: parser.prog)
def test_each_command_s_help_has_an_example_that_parses(parser):
    examples = parser.format_help().split("example:\n")[1].strip().splitlines()
    for example in examples:
        assert parse(build_parser(), shlex.split(example)[1:]).parser.prog.startswith(parser.prog)


@pytest.mark.parametrize("parser", list(parsers(build_parser())), ids=lambda parser: parser.prog)
def test_the_help_leaves_nothing_out_and_starts_with_what_most_people_need(parser):
    listed = re.findall(r"^  (-*\w[\w-]*)", parser.format_help().partition("example:")[0], re.MULTILINE)
    flags = [action.option_strings[0] for action in parser._actions if action.option_strings]
    assert sorted(word for word in listed if word.startswith("-")) == sorted(flags)
    if parser.commands:
        assert sorted(word for word in listed if word[0] != "-") == sorted(parser.commands)
    if parser.prog == "bbp-spatialcorr":
        assert listed[:4] == ["demo", "apply", "report", "export"]
    if len(flags) > 12:
        first = [word[2:] for word in listed if word.startswith("--")][: len(parser.main_flags)]
        assert first == parser.main_flags and 2 < len(first) < 8


def test_flags_yaml_and_python_agree(run, tmp_path, cli):
    options = {"seed": 3, "sigma": 0.3, "rho": -0.2, "out_of_band": "taper", "phase": "minimum", "preserve": "mean"}
    options |= {"vertical": True, "protect_onset": False}
    apply(*run, tmp_path / "python", **options)
    (tmp_path / "o.yaml").write_text("".join(f"{name}: {value}\n" for name, value in options.items()))
    assert cli("apply", *run, "--output", tmp_path / "yaml", "--config", tmp_path / "o.yaml", "--quiet") == ""
    cli(
        "apply",
        *run,
        "-o",
        tmp_path / "flags",
        *(word for name, value in options.items() for word in (f"--{name}", value)),
    )
    assert snapshot(tmp_path / "python") == snapshot(tmp_path / "yaml") == snapshot(tmp_path / "flags")


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("aply", "Did you mean 'apply'"),
        ("apply a b -o c --sigam 1", "Did you mean '--sigma'"),
        ("apply a b -o c --rho 7", "from -1 to 1"),
        ("apply a b", "--in-place"),
        ("apply absent.stl b -o c", "absent.stl: cannot be read"),
        ("model show wang", "Did you mean 'wang2021'"),
        ("validate --event Northridge -o c", "unknown event"),
    ],
)
def test_mistakes_get_one_clear_error(cli, words, error):
    assert error in cli(*words.split(), status=2)


def test_model_show(cli, tmp_path):
    assert "19.8" in cli("model", "show", "--output", tmp_path / "m.png")
    for name in [line.split(":")[0] for line in cli("model", "list").splitlines()]:
        cli("model", "show", name, "--output", tmp_path / f"{name}.png")
    assert len(snapshot(tmp_path, "*.png")) == 4


def test_progress_is_plain_lines_off_a_terminal(monkeypatch, caplog):
    monkeypatch.setattr(reporting, "PROGRESS_LINE_INTERVAL_S", 0)
    with caplog.at_level(logging.INFO, "bbp_spatialcorr"):
        assert list(reporting.progress("ab", 2, "Stations")) == ["a", "b"]
    assert caplog.messages == ["Stations: 1 of 2", "Stations: 2 of 2"]


def test_progress_is_a_bar_on_a_terminal_unless_quiet(monkeypatch, caplog):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    for level, shown in ((logging.WARNING, False), (logging.INFO, True)):
        with caplog.at_level(level, "bbp_spatialcorr"):
            list(reporting.progress(map(time.sleep, [0.6, 0.6]), 2, "Stations"))
        assert ("2/2" in terminal.getvalue()) == shown


def test_the_main_job_imports_nothing_heavy(run, tmp_path):
    script = "import sys; from bbp_spatialcorr.cli import main; main(sys.argv[1:]); print(*sys.modules)"
    words = [sys.executable, "-c", script, "apply", *run, "--output", tmp_path / "out"]
    loaded = set(subprocess.run(words, capture_output=True, text=True, check=True).stdout.split())
    assert "bbp_spatialcorr.output.render" in loaded
    assert not loaded & {"scipy", "obspy", "matplotlib", "loky", "bbp_spatialcorr.arrays", "bbp_spatialcorr.validation"}
    assert __version__ in subprocess.check_output([sys.executable, "-m", "bbp_spatialcorr", "--version"], text=True)
