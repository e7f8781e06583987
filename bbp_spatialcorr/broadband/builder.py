"""Having BBP's own builder write an event's validation workflow."""

from __future__ import annotations

import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import escape, unescape

from ..catalog.packages import Package
from ..catalog.workflows import SUMMED_SEGMENTS, has_all_segments
from ..errors import SpatialCorrError
from ..formats.workflow_file import Workflow, parse_workflow, read_workflow
from .installation import platform_environment

_TEXT_OR_ATTRIBUTE = re.compile(r'(?<=[>"])[^<>"]+(?=[<"])')


def validation_workflow(bbp: Path, event: Package, method: str, python: str = sys.executable) -> Workflow:
    """What `run_bbp.py -g` writes when it is left to its defaults."""
    label = event["event_name"]
    with tempfile.TemporaryDirectory() as scratch:
        answers = Path(scratch, "answers.txt")
        # Validation, the event and the method. The last answer is taken only if BBP asks for a segment.
        answers.write_text(f"y\n{event['event_printname']}\n{method}\n1\n")
        command = [python, str(bbp / "comps" / "run_bbp.py"), "-g", "-o", str(answers), "-s", "1"]
        environment = platform_environment(bbp) | {"BBP_DATA_DIR": scratch}
        done = subprocess.run(command, input="", capture_output=True, text=True, errors="replace", env=environment)
        written = Path(scratch, "xml", "1.xml")
        if done.returncode != 0 or not written.is_file():
            last_words = " ".join((done.stdout + done.stderr).splitlines()[-2:])
            raise SpatialCorrError(f"BBP cannot write a workflow for {label} with method {method}: {last_words}")
        workflow = read_workflow(written)
    sources = event.sources(method)
    if len(sources) > 1 and not has_all_segments(workflow.modules):
        cause = f"With method {method}, BBP runs each segment of {label} as a job of its own"
        raise SpatialCorrError(f"{cause}. {sources[0].name} {SUMMED_SEGMENTS}")
    return workflow


def with_files(workflow: Workflow, replacements: Mapping[str, Path]) -> Workflow:
    """The workflow with other input files. Each key is the name of a file that it has now."""

    def replaced(found: re.Match[str]) -> str:
        folder, _, name = unescape(found[0]).rpartition("/")
        if name not in replacements:
            return found[0]
        text = str(replacements[name]) if folder else replacements[name].name
        return escape(text, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()

    return parse_workflow(_TEXT_OR_ATTRIBUTE.sub(replaced, workflow.text).encode(workflow.codec), "BBP's workflow")
