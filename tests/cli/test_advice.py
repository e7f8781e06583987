"""The commands that we print as advice run as they are printed."""

import ast
import re
import shlex

import pytest

from bbp_spatialcorr.cli import build_parser

from ..broadband.runs import Run
from ..calibration.test_self import PLACES, SOURCE, simulate
from ..helpers import ROOT, snapshot, write_stations


@pytest.mark.filterwarnings("ignore:.*duration could not be changed")
@pytest.mark.parametrize(("target", "calibration"), [("hybrid", "none"), ("final", "none"), ("hybrid", "self")])
def test_the_step_s_command_repeats_the_step(tmp_path, monkeypatch, cli, target, calibration):
    monkeypatch.setenv("BBP_DATA_DIR", str(top := tmp_path / "my runs"))
    monkeypatch.chdir(tmp_path)
    if calibration == "self":
        run = Run(top, stations=PLACES)
        simulate(run.tmp, 100, "")
        (run.indata / "nr.src").write_text(SOURCE.format(7))
    else:
        run = getattr(Run(top), target)()
    run.step(target=target, calibration=calibration)
    (command,) = re.findall(r"`bbp-spatialcorr (.*)`", next(run.logs.glob("*.log")).read_text())
    cli(*shlex.split(command))
    rewritten = {path.name: path.read_bytes() for path in (run.tmp if target == "hybrid" else run.out).glob("*.bbp")}
    assert snapshot(tmp_path / "repeated_100", "*.bbp") == rewritten != {}


def test_what_measure_suggests_for_wrong_arguments(run, tmp_path, cli):
    stations, folder = run
    cli("apply", *run, "--format", "netcdf", "--seed", 1, "-o", tmp_path / "nc")
    for given in (folder, stations, tmp_path / "nc" / "seismograms.nc"):
        advice = cli("measure", given, "--measures", "pga", status=2).rpartition(": ")[2].split()
        words = [{"STATIONS": stations, "DIR": folder}.get(word, word) for word in advice]
        assert "pga_g" in cli(*words, "--measures", "pga")


def test_the_tau_that_calibrate_suggests_and_the_seed_that_was_drawn(tmp_path, cli):
    stations = write_stations(tmp_path / "stations.stl", PLACES)
    for seed in (1, 2):
        simulate(tmp_path / "outdata" / str(seed), seed)
    tau = re.search(r"add: (--tau \S+)", cli("calibrate", stations, tmp_path / "outdata", "--magnitude", 6))[1].split()
    job = "apply", stations, tmp_path / "outdata" / "1", *tau, "-o"
    seed = re.search(r"(--seed \d+) repeats", cli(*job, tmp_path / "first"))[1].split()
    cli(*job, tmp_path / "second", *seed)
    assert snapshot(tmp_path / "first", "*.bbp") == snapshot(tmp_path / "second", "*.bbp") != {}


def test_every_command_and_flag_that_a_message_names_exists():
    top = build_parser()
    parsers = [top]
    for parser in parsers:
        parsers += parser.commands.values()
    known = {flag for parser in parsers for flag in parser.flags()}
    known |= {"--end", "--resume", "--xml-file", "--sim-id"}  # which are BBP's
    checked = 0
    for path in (ROOT / "bbp_spatialcorr").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text()))
        for text in (node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)):
            assert set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*[a-z0-9]\b(?!-)", text)) <= known, (path, text)
            for words in map(str.split, re.findall(r"`(?:bbp-spatialcorr )?([a-z]+ [^`]*)`", text)):
                parser = top
                while words and words[0] in parser.commands:
                    parser = parser.commands[words.pop(0)]
                if parser is not top:
                    checked += 1
                    assert {word for word in words if re.match("--.", word)} <= set(parser.flags()), (path, text)
    assert checked > 10
