"""The manual's examples run, in a folder where the demo has been run.

A `cd` holds for the rest of its page. A block under `<!-- not run: reason -->` has only its `bbp-spatialcorr` lines
parsed. Each line of an `output` block must be printed by the block before it.

Rendering figures takes much of the examples' time, so only the demo and the commands' own tests do that.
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

from .helpers import ROOT, snapshot

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^>]*-->\n)?```(sh|python)\n(.*?)```(?:\n\n```output\n(.*?)```)?", re.DOTALL)

NO_RENDERING = "import bbp_spatialcorr.plotting as _plotting; _plotting.to_png = lambda figure: b''\n"
COMMAND = NO_RENDERING + "from bbp_spatialcorr.cli import main; raise SystemExit(main())"
AS_FUNCTION = f'bbp-spatialcorr() {{ {shlex.join([sys.executable, "-c", COMMAND])} "$@"; }}\n'


@pytest.fixture(scope="module")
def demo_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "spatialcorr_demo"
    done = subprocess.run([sys.executable, "-m", "bbp_spatialcorr", "demo"], cwd=folder.parent, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    (folder.parent / "printed.txt").write_bytes(done.stdout)
    return folder


def test_the_demo_does_what_it_prints(demo_folder, tmp_path, monkeypatch, cli):
    commands = re.findall(r"^\$ bbp-spatialcorr (.*)", (demo_folder.parent / "printed.txt").read_text(), re.MULTILINE)
    assert [command.split()[0] for command in commands] == ["apply", "report", "export"]
    monkeypatch.chdir(demo_folder.parent)
    paper = "apply spatialcorr_demo/stations.stl spatialcorr_demo/before --seed 1 --output spatialcorr_demo/after"
    for command in (*commands, paper):
        *words, output = command.split()
        cli(*words, again := tmp_path / Path(output).name)
        assert snapshot(again) == snapshot(Path(output)) != {}
    assert (demo_folder / "before_after.png").stat().st_size > 10_000


def keep_a_few(demo):
    lines = (demo / "buildings.csv").read_text().splitlines(keepends=True)
    (demo / "buildings.csv").unlink()  # it is a link to the whole list
    (demo / "buildings.csv").write_text("".join(lines[:61]))
    for run in sorted((demo / "outdata").iterdir())[6:]:
        shutil.rmtree(run)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_examples(page, demo_folder, tmp_path):
    demo = shutil.copytree(demo_folder, tmp_path / "spatialcorr_demo", copy_function=os.link)
    if "```output" not in page.read_text():  # which would show the numbers of buildings and runs
        keep_a_few(demo)
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    here = tmp_path
    for skipped, language, code, shown in BLOCK.findall(page.read_text()):
        if skipped:
            for words in re.findall(r"^(?:\S*/)?bbp-spatialcorr (.*)", code.replace("\\\n", " "), re.MULTILINE):
                parse(build_parser(), shlex.split(words, comments=True))
        else:
            command = {"sh": ["bash", "-ec", AS_FUNCTION + code], "python": [sys.executable, "-c", NO_RENDERING + code]}
            done = subprocess.run(command[language], cwd=here, env=environment, capture_output=True, text=True)
            assert done.returncode == 0, code + done.stdout + done.stderr
            for line in shown.splitlines():
                assert line.removesuffix("...") in done.stdout, done.stdout
            here = here.joinpath(*re.findall(r"^cd (.*)", code, re.MULTILINE))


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
