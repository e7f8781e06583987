"""The manual's examples run, in a folder where the demo has been run.

A block under `<!-- not run: reason -->` has only its `bbp-spatialcorr` lines parsed. Each line of an
`output` block must be printed by the block before it.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bbp_spatialcorr.cli import build_parser
from bbp_spatialcorr.cli.parsing import parse
from bbp_spatialcorr.options import OPTIONS
from bbp_spatialcorr.validation.demo import demo

from .helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^>]*-->\n)?```(sh|python)\n(.*?)```(?:\n\n```output\n(.*?)```)?", re.DOTALL)


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory):
    return demo(tmp_path_factory.mktemp("demo")).parent


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_examples(page, demo_folder, tmp_path):
    shutil.copytree(demo_folder, tmp_path / "spatialcorr_demo", copy_function=os.link)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for skipped, language, code, shown in BLOCK.findall(page.read_text()):
        if skipped:
            for words in re.findall(r"^(?:\S*/)?bbp-spatialcorr (.*)", code.replace("\\\n", " "), re.MULTILINE):
                parse(build_parser(), shlex.split(words, comments=True))
        else:
            command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
            done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, code + done.stdout + done.stderr
            for line in shown.splitlines():
                assert line.removesuffix("...") in done.stdout, done.stdout


def test_links_lead_somewhere_and_every_option_and_page_is_listed():
    for page in PAGES:
        for target, heading in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            path = page.parent / (target or page.name)
            assert path.exists(), f"{page.name}: {target}"
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if heading else []
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert not heading or heading in anchors, f"{page.name}: {target}#{heading}"
        assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()
    assert re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/options.md").read_text(), re.MULTILINE) == list(OPTIONS)
