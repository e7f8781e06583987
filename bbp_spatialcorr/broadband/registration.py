"""Making the steps known to a BBP installation, which has no plug-in mechanism."""

from __future__ import annotations

import difflib
import importlib
import os
import re
import runpy
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import SpatialCorrError, error_at
from ..formats.text import read_bytes
from ..formats.workflow_file import read_workflow
from ..storage.writing import write_files
from .installation import module_folders, platform_environment
from .marks import carry_marks
from .placement import REPORT_STEP, STEP
from .workflow import unfilled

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
        (
            "try:",
            f"    from bbp_spatialcorr import {STEP}, {REPORT_STEP}",
            "    from bbp_spatialcorr.broadband.marks import carry_marks",
            "    carry_marks(globals())",
            "except ImportError:",
            "    pass",
        ),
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


def registration_findings(bbp: Path) -> list[tuple[bool, str]]:
    """For each of our blocks: whether it is there and up to date, and a line that says so or says what to do."""
    findings = []
    for edit in _EDITS:
        path = bbp / edit.file
        there = path.is_file() and all(line in _read(path) for line in edit.lines)
        findings.append((there, f"{edit.purpose} in {edit.file}" + ("" if there else ": run `platform install`")))
    return findings


def run_platform(bbp: Path, arguments: Sequence[str]) -> None:
    """Run the stock run_bbp.py in this process, with the steps registered in memory only."""
    for argument in arguments:
        _refuse_unfilled(argument)
    sys.path[:0] = module_folders(bbp)
    os.environ.update(platform_environment(bbp))
    sys.argv = [str(bbp / "comps" / "run_bbp.py"), *arguments]
    try:
        registry = importlib.import_module("module")
    except ImportError as error:
        raise SpatialCorrError(f"BBP does not start under {sys.executable}: {error}") from None
    for name in (STEP, REPORT_STEP):
        setattr(registry, name, getattr(importlib.import_module("bbp_spatialcorr"), name))
    carry_marks(vars(registry))
    runpy.run_path(sys.argv[0], run_name="__main__")


def _refuse_unfilled(argument: str) -> None:
    """Stop before the first step if this argument of run_bbp.py names a workflow that has placeholders."""
    path = Path(re.sub(r"^(-x|--xml-file=)", "", argument))
    try:
        cause = unfilled(read_workflow(path)) if path.is_file() else None
    except SpatialCorrError:  # some other file, or one for BBP to judge
        return
    if cause:
        raise error_at(path, None, cause)
