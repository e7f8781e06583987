"""Carrying our header mark through the BBP steps that write seismograms anew and drop all comments.

The rule needs no memory: if such a step reads a marked seismogram, then what it writes is marked. So the mark
is right however a run is stopped, restored or resumed, and it goes wherever the files are copied.
"""

from __future__ import annotations

import re
import sys
from collections.abc import MutableMapping
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..formats.bbp import MARK, read_start
from ..formats.workflow_file import Module
from ..storage.writing import write_files
from .component import RunFolders
from .index_page import link_report_in_index
from .placement import reads_hybrid

_REWRITING_STEPS = ("WccSiteamp", "SeismoSoil", "CopySeismograms", "UCSite", "UCStitch")


def carry_marks(steps: MutableMapping[str, Any] | None = None) -> None:
    """Extend the rewriting steps in this process, and the index page. `steps` is the namespace of BBP's `module.py`.

    The block that `platform install` writes into BBP calls this by its name and module, so neither may change.
    """
    if steps is None:
        steps = getattr(sys.modules.get("module"), "__dict__", {})
    for name in _REWRITING_STEPS:
        if name in steps and not issubclass(steps[name], _CarriesMarks):
            steps[name] = type(name, (_CarriesMarks, steps[name]), {})
    link_report_in_index(steps)


class _CarriesMarks:
    """Stands ahead of one of BBP's step classes, under the same name."""

    def __init__(self, *arguments: object, **keywords: object) -> None:
        super().__init__(*arguments, **keywords)
        texts = {name: str(value) for name, value in keywords.items()}
        self.__step = Module(type(self).__name__, (), tuple(map(str, arguments)), texts)

    def run(self) -> None:
        folders = RunFolders.of(int(self.__step.keywords["sim_id"]))
        marks = _input_marks(self.__step, folders)
        super().run()  # type: ignore[misc]
        for stem, mark in marks.items():
            _mark_final_files(stem, mark, folders)


def _input_marks(step: Module, folders: RunFolders) -> dict[str, bytes]:
    """The mark of each marked seismogram that the step is about to read, by the ID.STATION of its name."""
    if reads_hybrid(step):
        folder, suffix = folders.tmpdata, ".bbp"
    elif step.name == "CopySeismograms":
        folder, suffix = folders.tmpdata, ".vel.bbp"
    elif step.name == "SeismoSoil":
        folder, suffix = folders.outdata, ".acc.bbp"
    elif step.arguments[1:2] == ("EXSIM",):
        folder, suffix = folders.outdata, ".vel.bbp"
    else:  # GP's site response comes before its low and high frequencies are joined
        return {}
    marks = {path.name.removesuffix(suffix): _mark_in(path) for path in folder.glob(f"{folders.sim_id}.*{suffix}")}
    return {stem: mark for stem, mark in marks.items() if mark}


def _mark_final_files(stem: str, mark: bytes, folders: RunFolders) -> None:
    marked = {}
    for name in (f"{stem}.vel.bbp", f"{stem}.acc.bbp"):
        final, copy = folders.outdata / name, folders.tmpdata / name
        if not final.is_file() or _mark_in(final):
            continue
        content = final.read_bytes()
        marked[final] = _with_mark(content, mark)
        if copy.is_file() and copy.read_bytes() == content:
            marked[copy] = marked[final]
    write_files(marked, overwrite=True)


def _is_comment(line: bytes) -> bool:
    return line.lstrip().startswith((b"#", b"%"))


def _mark_in(path: Path) -> bytes | None:
    """The header's line that has the mark, from the mark on. It names the seed."""
    found = re.search(MARK.encode() + rb".*", read_start(path))
    return found[0].rstrip() if found else None


def _with_mark(content: bytes, mark: bytes) -> bytes:
    """The mark goes ahead of the header's last line, which names the columns. No other byte changes."""
    lines = content.splitlines(keepends=True)
    header_length = len(list(takewhile(_is_comment, lines)))
    lines.insert(max(header_length - 1, 0), b"# " + mark + b"\n")
    return b"".join(lines)
