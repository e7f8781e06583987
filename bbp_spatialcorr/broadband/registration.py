"""Making the steps known to a BBP installation, which has no plug-in mechanism."""

from __future__ import annotations

import difflib
import importlib
import os
import re
import runpy
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import SpatialCorrError, error_at
from ..formats.text import read_bytes
from ..services.writing import write_files
from .placement import REPORT_STEP, STEP

_BEGIN, _END = "# >>> bbp_spatialcorr >>>", "# <<< bbp_spatialcorr <<<"
_BLOCK = re.compile(rf"^{_BEGIN}\r?\n.*?^{_END}\r?\n", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class _Edit:
    file: str
    purpose: str
    before: str  # a pattern for the line that our block goes ahead of
    lines: tuple[str, ...]


_EDITS = (
    _Edit(
        "comps/module.py",
        "the steps are registered",
        r"^class Module\b",
        # Other users of a shared installation may not have this package.
        ("try:", f"    from bbp_spatialcorr import {STEP}, {REPORT_STEP}", "except ImportError:", "    pass"),
    ),
    _Edit(
        "tests/UnitTests.py",
        "the regression test is registered",
        r"^(# Done, run the tests|print\(.==> Running BBP Unit Tests|\w+ = unittest\.TextTestRunner)",
        (
            "from bbp_spatialcorr.broadband.regression import TestSpatialCorrelation",
            "TS.addTest(unittest.defaultTestLoader.loadTestsFromTestCase(TestSpatialCorrelation))",
        ),
    ),
)


def find_bbp(given: Path | None = None) -> Path:
    if given is None and not os.environ.get("BBP_DIR"):
        raise SpatialCorrError("BBP_DIR is not set. Set it to the platform's folder, or give --bbp-dir")
    top = given or Path(os.environ["BBP_DIR"])
    for folder in (top, top / "bbp"):
        if (folder / "comps" / "module.py").is_file():
            return folder.absolute()
    raise error_at(top, None, "is not a Broadband Platform folder: it has no comps/module.py")


def set_registered(bbp: Path, registered: bool, dry_run: bool = False) -> str:
    """Add our two marked blocks, or take them out again. Returns the change as a diff."""
    changes = {}
    diff: list[str] = []
    for edit in _EDITS:
        path = bbp / edit.file
        if not registered and not path.exists():
            continue
        old = _read(path)
        new = _with_block(old, edit, path) if registered else _BLOCK.sub("", old)
        if new != old:
            changes[path.resolve()] = new.encode("latin-1")
            diff += difflib.unified_diff(old.splitlines(), new.splitlines(), str(path), str(path), n=1, lineterm="")
    for path in changes:
        if not dry_run and not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)):
            raise error_at(path, None, "is read-only. `platform run -- ...` needs no write access")
    if not dry_run:
        write_files(changes, overwrite=True)
    return "\n".join(diff)


def _read(path: Path) -> str:
    return read_bytes(path).decode("latin-1")  # which gives any bytes back as they were


def _with_block(text: str, edit: _Edit, path: Path) -> str:
    text = _BLOCK.sub("", text)
    anchor = re.search(edit.before, text, re.MULTILINE)
    if anchor is None:
        raise error_at(path, None, "is not laid out as in BBP 22.4, so it is left alone. Use `platform run -- ...`")
    newline = "\r\n" if "\r\n" in text else "\n"
    block = "".join(line + newline for line in (_BEGIN, *edit.lines, _END))
    return text[: anchor.start()] + block + text[anchor.start() :]


def check(given: Path | None = None) -> list[tuple[bool, str]]:
    """Each thing that a run needs: whether it is there, and a line that says so or says what to do."""
    try:
        bbp = find_bbp(given)
    except SpatialCorrError as error:
        return [(False, str(error))]
    findings = [(True, f"the platform is in {bbp}")]
    for edit in _EDITS:
        path = bbp / edit.file
        there = path.is_file() and all(line in _read(path) for line in edit.lines)
        findings.append((there, f"{edit.purpose} in {edit.file}" + ("" if there else ": run `platform install`")))
    for variable in ("BBP_DATA_DIR", "BBP_GF_DIR"):
        findings.append((Path(os.environ.get(variable) or os.devnull).is_dir(), f"{variable} names a folder"))
    python = _interpreter(bbp)
    command = [python or sys.executable, "-c", f"from bbp_spatialcorr import {STEP}"]
    imports = python is not None and subprocess.run(command, capture_output=True, cwd=bbp).returncode == 0
    advice = "" if imports else ": install it into the environment that BBP uses, and activate that"
    findings.append((imports, f"the Python that starts run_bbp.py ({python or 'not found'}) has this package{advice}"))
    return findings


def _interpreter(bbp: Path) -> str | None:
    script = bbp / "comps" / "run_bbp.py"
    first = _read(script).partition("\n")[0] if script.is_file() else ""
    return shutil.which((first[2:].split() or ["python"])[-1] if first.startswith("#!") else "python")


def run_platform(bbp: Path, arguments: Sequence[str]) -> None:
    """Run the stock run_bbp.py in this process, with the steps registered in memory only."""
    folders = [str(bbp / "comps"), str(bbp / "comps" / "PySeismoSoil")]
    sys.path[:0] = folders
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [*folders, os.environ.get("PYTHONPATH")]))
    os.environ["BBP_DIR"] = str(bbp)
    sys.argv = [str(bbp / "comps" / "run_bbp.py"), *arguments]
    try:
        registry = importlib.import_module("module")
    except ImportError as error:
        raise SpatialCorrError(f"BBP does not start under {sys.executable}: {error}") from None
    for name in (STEP, REPORT_STEP):
        setattr(registry, name, getattr(importlib.import_module("bbp_spatialcorr"), name))
    runpy.run_path(sys.argv[0], run_name="__main__")
