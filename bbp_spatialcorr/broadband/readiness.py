"""`platform check`: whether BBP can run with our steps, and what to do if it cannot."""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..catalog.packages import data_folder
from ..errors import SpatialCorrError
from .installation import bbp_python, find_bbp, platform_environment
from .registration import registration_findings

Finding = tuple[bool, str]  # whether a need is met, and a line that says so or says what to do

OLDEST_PYTHON = (3, 10)
INSTALL_LINE = 'pip install . "numpy<2" "scipy<1.14" numba pyproj "setuptools<81"'
_INSTALL = f"In a checkout of bbp_spatialcorr, and with that Python, run: {INSTALL_LINE}"

# This runs under BBP's Python, which may be as old as 2.7.
_PROBE = """
import ast, json, os, sys

def problem_with(action):
    try:
        action()
    except SystemExit:
        return "it stops"
    except Exception as error:
        return "%s: %s" % (type(error).__name__, error)

def start_bbp():
    import module
    if "install_cfg" in sys.modules:  # which stops if the programs are not built
        sys.modules["install_cfg"].InstallCfg.getInstance()

def lacking_from_numpy(comps):
    numpy = sys.modules.get("numpy")
    for loaded in list(sys.modules.values()):
        path = str(getattr(loaded, "__dict__", {}).get("__file__"))
        if not (path.startswith(comps) and path.endswith(".py")):
            continue
        with open(path, "rb") as file:
            nodes = ast.walk(ast.parse(file.read()))
        for node in nodes:
            alias = getattr(node.value, "id", None) if isinstance(node, ast.Attribute) else None
            if numpy and vars(loaded).get(alias) is numpy and not hasattr(numpy, node.attr):
                yield os.path.relpath(path, comps), node.attr

found = {"python": sys.version_info[:2], "bbp": problem_with(start_bbp)}
found["lacking"] = sorted(set(lacking_from_numpy(sys.argv[1])))
found["numpy"] = getattr(sys.modules.get("numpy"), "__version__", "")
found["package"] = problem_with(lambda: __import__("bbp_spatialcorr.broadband.step"))
sys.stdout.write("\\n" + json.dumps(found) + "\\n")
"""


def check(given: Path | None = None) -> list[Finding]:
    """Each thing that `run_bbp.py` needs in order to run a workflow that has our steps."""
    try:
        bbp = find_bbp(given)
    except SpatialCorrError as error:
        return [(False, str(error))]
    findings = [(True, f"the platform is in {bbp}"), *registration_findings(bbp), version_finding(bbp)]
    for variable in ("BBP_DATA_DIR", "BBP_GF_DIR"):
        try:
            findings.append((True, f"{variable} is {data_folder(variable)}"))
        except SpatialCorrError as error:
            findings.append((False, str(error)))
    python = bbp_python(bbp)
    if python is None:
        return [*findings, (False, "the Python that run_bbp.py names in its first line is not on the PATH")]
    return findings + python_findings(bbp, python)


def version_finding(bbp: Path) -> Finding:
    """Every run begins by noting the compilers' versions, and stops if it cannot."""
    if lacking := [
        f"src/{name}.version" for name in ("gcc", "gfortran") if not (bbp / "src" / f"{name}.version").is_file()
    ]:
        return False, f"BBP would stop for lack of {' and '.join(lacking)}. Run `make version` in {bbp / 'src'}"
    return True, "BBP has its compilers' version files"


def python_findings(bbp: Path, python: str, unused: Sequence[str] = ()) -> list[Finding]:
    """Start BBP under `python`, and see what it lacks there. `unused` are folders of comps/ that will not run."""
    found, last_words = _probe(bbp, python)
    if found is None:
        return [(False, f"{python} cannot be tried: {last_words}")]
    version = ".".join(map(str, found["python"]))
    if tuple(found["python"]) < OLDEST_PYTHON:
        advice = (
            "Make an environment with Python 3.11, on which BBP 22.4 runs too, and activate it. "
            f"{_INSTALL}. Or leave BBP as it is, and run `bbp-spatialcorr apply` on its output from that environment"
        )
        return [(False, f"BBP runs on Python {version} ({python}), but this package needs 3.10 or later. {advice}")]

    findings = [(True, f"BBP runs on Python {version} ({python})")]
    if found["package"]:
        findings.append((False, f"that Python cannot import this package ({found['package']}). {_INSTALL}"))
    else:
        findings.append((True, "that Python has this package"))
    if found["bbp"] == "it stops":
        return [*findings, (False, f"BBP stops as it starts, and says: {last_words}")]
    if found["bbp"]:
        return [*findings, (False, f"BBP's modules cannot be imported ({found['bbp']}). {_INSTALL}")]
    findings.append((True, "BBP's modules import, and it starts"))
    lacking = [f"numpy.{name} in {file}" for file, name in found["lacking"] if Path(file).parts[0] not in unused]
    if lacking:
        cause = f"BBP would stop in mid-run, since NumPy {found['numpy']} lacks what it uses: {', '.join(lacking)}"
        return [*findings, (False, f"{cause}. {_INSTALL}")]
    return [*findings, (True, "NumPy has all that BBP's modules use")]


def _probe(bbp: Path, python: str) -> tuple[dict[str, Any] | None, str]:
    """What the probe found, and the last lines that BBP or Python printed."""
    with tempfile.TemporaryDirectory() as scratch:  # since BBP makes its run folders as it starts
        environment = platform_environment(bbp) | {"BBP_DATA_DIR": scratch, "PYTHONDONTWRITEBYTECODE": "1"}
        command = [python, "-c", _PROBE, f"{bbp / 'comps'}{os.sep}"]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", env=environment, cwd=scratch)
    if done.returncode != 0:
        return None, " ".join(done.stderr.splitlines()[-3:])
    *printed, result = done.stdout.splitlines()
    return json.loads(result), " ".join(printed[-4:]).strip()
