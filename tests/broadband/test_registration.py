"""Registration, on a stand-in for the platform that has only the lines that we rely on."""

import os
import subprocess
import sys

import pytest

from ..helpers import snapshot

FILES = {
    "comps/module.py": "import os\n\nclass Module(object):\n    def find(self, name):\n        return globals()[name]",
    "comps/run_bbp.py": f"#!{sys.executable}\nimport sys, module\nprint(module.Module().find(sys.argv[2]).__name__)\n",
    "tests/UnitTests.py": "import unittest\r\nTS = unittest.TestSuite()\r\nR = unittest.TextTestRunner().run(TS)\r\n",
    "src/gcc.version": "12",
    "src/gfortran.version": "12",
}


@pytest.fixture
def platform(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text.encode())
    for variable in ("BBP_DIR", "BBP_DATA_DIR", "BBP_GF_DIR"):
        monkeypatch.setenv(variable, str(tmp_path))
    return tmp_path


def python(*words):
    command = [sys.executable, "-B", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": ""})
    return done.stdout + done.stderr


def test_install_check_and_uninstall(platform, cli):
    before = snapshot(platform)
    assert "platform install" in cli("platform", "check", status=1)
    assert "+    from bbp_spatialcorr import" in cli("platform", "install", "--dry-run")
    assert snapshot(platform) == before
    cli("platform", "install")
    installed = snapshot(platform)
    assert "already installed" in cli("platform", "install")
    assert snapshot(platform) == installed
    cli("platform", "check")
    assert python(platform / "comps/run_bbp.py", "-x", "SpatialCorrelationReport") == "SpatialCorrelationReport\n"
    output = python(platform / "tests/UnitTests.py")
    assert "Ran 2 tests" in output
    assert output.endswith("OK\n")
    cli("platform", "uninstall")
    assert snapshot(platform) == before


def test_platform_run_changes_nothing(platform):
    before = snapshot(platform)
    assert (
        python("-m", "bbp_spatialcorr", "platform", "run", "--", "-x", "SpatialCorrelation") == "SpatialCorrelation\n"
    )
    assert snapshot(platform) == before


def test_an_unknown_layout_is_left_alone(platform, cli):
    (platform / "tests/UnitTests.py").write_text("pass\n")
    before = snapshot(platform)
    assert "left alone" in cli("platform", "install", status=2)
    assert snapshot(platform) == before


@pytest.mark.parametrize(
    ("line", "finding"),
    [
        (
            "import numpy as np\ndef rotate():\n    return np.gone, np.sin",
            "lacks what it uses: numpy.gone in module.py.",
        ),
        ("import absent_library", "cannot be imported (ModuleNotFoundError: No module named 'absent_library')"),
        ("import sys\nprint('Run make first.')\nsys.exit(3)", "BBP stops as it starts, and says: Run make first."),
    ],
)
def test_check_finds_a_platform_that_cannot_run(platform, cli, line, finding):
    cli("platform", "install")
    with (platform / "comps" / "module.py").open("a") as module:
        module.write(f"\n{line}\n")
    printed = cli("platform", "check", status=1)
    assert finding in printed
    assert ('"numpy<2"' in printed) == ("make" not in line)


def test_check_says_what_to_do_under_an_old_python(platform, cli):
    cli("platform", "install")
    old = platform / "python3.7"  # an interpreter that takes itself for an old one
    old.write_text(f'#!/bin/sh\nexec {sys.executable} -c "import sys; sys.version_info = (3, 7, 6)\n$2" "$3"\n')
    old.chmod(0o755)
    (platform / "comps" / "run_bbp.py").write_text(f"#!{old}\n")
    printed = cli("platform", "check", status=1)
    assert "BBP runs on Python 3.7" in printed
    assert "Make an environment with Python 3.11" in printed
