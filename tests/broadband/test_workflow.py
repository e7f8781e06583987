import re
from xml.etree import ElementTree

import pytest

from bbp_spatialcorr import SpatialCorrelation

from ..helpers import ROOT, snapshot
from .workflows import EXSIM, GP, IRIKURA, SDSU, UCSB, workflow_xml

OUR_MODULE = re.compile(r"\r?\n\t*<BBP_Module>\s*<name>SpatialCorrelation.*?</BBP_Module>", re.DOTALL)


def step_in(path):
    """The module before the step, and the step's staged files, arguments and keywords."""
    modules = list(ElementTree.parse(path).iter("BBP_Module"))
    (at,) = [n for n, module in enumerate(modules) if module.findtext("name") == "SpatialCorrelation"]
    files, arguments = ([each.text for each in modules[at].iter(tag)] for tag in ("file", "argument"))
    keywords = {each.get("keyword"): each.text for each in modules[at].iter("keyword_argument")}
    SpatialCorrelation(*arguments, sim_id=1, **keywords)
    return modules[at - 1].findtext("name"), files, arguments, keywords


@pytest.mark.parametrize(
    ("modules", "after", "target"),
    [
        (SDSU, "BBToolbox", "hybrid"),
        ([*SDSU[:2], "CopySeismograms+hybrid", "SeismoSoil"], "BBToolbox", "hybrid"),
        (GP, "Match", "final"),
        (UCSB, "WccSiteamp", "final"),
        (EXSIM, "SeismoSoil", "final"),
        (IRIKURA, "Match", "final"),
    ],
)
def test_the_step_goes_to_the_right_place_and_all_else_stays(modules, after, target, tmp_path, cli):
    text = workflow_xml(modules)
    (tmp_path / "in.xml").write_text(text)
    cli("workflow", "add", tmp_path / "in.xml", "--output", tmp_path / "out.xml")
    staged = ["$BBP_DATA_DIR/run/nr.stl", "$BBP_DATA_DIR/run/nr.src"]
    assert step_in(tmp_path / "out.xml") == (after, staged, ["nr.stl", "nr.src"], {"target": target})
    assert OUR_MODULE.sub("", (tmp_path / "out.xml").read_text()) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_adding_again_updates(tmp_path, cli, encoding):
    text = workflow_xml(SDSU, "/data/é &amp; co").replace("\n", "\r\n")
    (path := tmp_path / "w.xml").write_bytes(text.encode(encoding))
    cli("workflow", "add", path, "--in-place", "--sigma", "0.1:0.4,10:0.6", "--report")
    once = path.read_bytes()
    cli("workflow", "add", path, "--in-place", "--report")
    assert "needs the originals" in cli("workflow", "add", path, "--in-place", "--no-keep-originals", status=2)
    assert path.read_bytes() == once
    cli(
        "workflow",
        "add",
        path,
        "--in-place",
        "--target",
        "final",
        "--no-protect-onset",
        "--field-stations",
        "/a<b&.stl",
    )
    after, files, _, keywords = step_in(path)
    assert (after, files[0]) == ("WccSiteamp", "/data/é & co/nr.stl")
    assert keywords == {
        "target": "final",
        "sigma": "0.1:0.4,10.0:0.6",
        "protect_onset": "false",
        "field_stations": "/a<b&.stl",
    }
    names = [each.text for each in ElementTree.parse(path).iter("name")]
    assert names[-2:] == ["SpatialCorrelationReport", "GenHTML"]
    assert OUR_MODULE.sub("", path.read_bytes().decode(encoding)) == text


def test_a_folder_is_changed_whole_or_not_at_all(tmp_path, cli):
    for number in range(3):
        (tmp_path / f"{number}.xml").write_text(workflow_xml(SDSU))
    (tmp_path / "9.xml").write_text("<a>\n<b></a>")
    before = snapshot(tmp_path)
    assert "9.xml, line 2: not valid XML" in cli("workflow", "add", tmp_path, "--in-place", status=2)
    assert snapshot(tmp_path) == before
    (tmp_path / "9.xml").unlink()
    cli("workflow", "add", tmp_path, "--output", tmp_path / "new")
    assert [step_in(path)[0] for path in (tmp_path / "new").iterdir()] == ["BBToolbox"] * 3


def test_bbp_s_own_workflows(data, tmp_path, cli):
    cli("workflow", "add", data / "workflows", "--output", tmp_path)
    wanted = {"user-EXSIM": "WccSiteamp", "user-SDSU": "BBToolbox", "valid-northridge-GP": "Match"}
    for name, after in (wanted | {"valid-northridge-SDSU": "BBToolbox"}).items():
        found, files, arguments, _ = step_in(tmp_path / f"{name}.xml")
        assert (found, arguments[0]) == (after, "northridge_3_sta.stl")
        assert files[1].endswith(f"/{arguments[1]}")
        assert (
            OUR_MODULE.sub("", (tmp_path / f"{name}.xml").read_text())
            == (data / "workflows" / f"{name}.xml").read_text()
        )


def test_the_templates_have_the_step_where_workflow_add_would_put_it(tmp_path, cli, monkeypatch):
    for variable in ("BBP_GF_DIR", "BBP_VAL_DIR"):
        monkeypatch.delenv(variable, raising=False)
    names = cli("workflow", "template").split()
    assert len(names) == 9
    for name in names:
        cli("workflow", "template", name, "--output", path := tmp_path / f"{name}.xml")
        cli("workflow", "add", path, "--in-place")
        assert path.read_bytes() == (ROOT / "xml_templates" / path.name).read_bytes()
        assert step_in(path)[3] == {"target": "hybrid"}


def test_a_calibration_and_tau_are_carried(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "w.xml").write_text(workflow_xml(SDSU))
    assert "nr.cal: cannot be read" in cli("workflow", "add", path, "--in-place", "--calibration", "nr.cal", status=2)
    cli("workflow", "add", path, "--in-place", "--calibration", "$BBP_DATA_DIR/nr.cal", "--tau", "1:0.3,0.1:0.4")
    assert step_in(path)[3] == {"target": "hybrid", "tau": "0.1:0.4,1.0:0.3", "calibration": "$BBP_DATA_DIR/nr.cal"}
