"""Filling in the templates. test_real_campaign.py compares them with what BBP's builder writes."""

from xml.etree import ElementTree

import pytest

from bbp_spatialcorr import SpatialCorrError

from ..helpers import ROOT
from .installations import install_packages, install_platform


def steps(path):
    """By name: each step's staged files and arguments."""
    return {
        module.findtext("name"): [[each.text for each in module.iter(tag)] for tag in ("file", "argument")]
        for module in ElementTree.parse(path).iter("BBP_Module")
    }


def test_a_validation_template_takes_its_names_from_the_packages(tmp_path, cli, monkeypatch):
    install_packages(tmp_path, monkeypatch)
    path = tmp_path / "w.xml"
    assert "warning" not in cli("workflow", "template", "validation_LOMAP", "--output", path)
    assert "REPLACE_" not in path.read_text()
    found = steps(path)
    assert found["BBToolbox"] == [
        ["$BBP_INSTALL_GF/Basin/sdsu/basin.txt", "$BBP_INSTALL_VAL/LOMAP/e.src", "$BBP_INSTALL_VAL/LOMAP/e.stl"],
        [None, "basin.txt", "e.src", "e.srf", "e.stl", "Basin"],
    ]
    assert found["ObsSeismograms"][1] == ["e.stl", "$BBP_INSTALL_VAL/LOMAP/obs", "acc_bbp", None]
    assert found["GPGof"][1] == ["e.src", "e.stl", "LOMAP", "SDSU", "85", "0.01"]
    assert "no package for 'ALUMR'" in cli("workflow", "template", "validation_ALUMR", status=2)


def test_a_scenario_takes_the_user_s_files(tmp_path, cli, monkeypatch):
    install_packages(tmp_path, monkeypatch)
    source = (tmp_path / "val" / "NR" / "e.src").rename(tmp_path / "é<&.src")
    files = "--source", source, "--stations", tmp_path / "val" / "NR" / "e.stl"
    cli("workflow", "template", "scenario_SDSU", *files, "--region", "basin", "--output", tmp_path / "w.xml")
    assert "REPLACE_" not in (tmp_path / "w.xml").read_text()
    assert steps(tmp_path / "w.xml")["Genslip"] == [
        ["$BBP_INSTALL_GF/Basin/gp/basin.fk1d", str(source)],
        ["basin.fk1d", "é<&.src", "é<&.srf", "Basin"],
    ]


def test_a_package_that_needs_other_steps_goes_to_bbp_s_builder(tmp_path, cli, monkeypatch):
    install_platform(tmp_path, monkeypatch)
    with (tmp_path / "val" / "NR" / "e_validation_config.txt").open("a") as settings:
        settings.write("event_obs_corrections = corrections.txt\n")
    mine = (tmp_path / "val" / "LOMAP" / "e.stl").rename(tmp_path / "mine.stl")
    cli("workflow", "template", "validation_NR", "--stations", mine, "--output", tmp_path / "w.xml")
    found = steps(tmp_path / "w.xml")
    assert list(found)[1:4] == ["BBToolbox", "SpatialCorrelation", "WccSiteamp"]
    assert "Jbsim" not in found  # which the stand-in's builder lacks
    assert found["WccSiteamp"] == [[str(mine)], ["mine.stl", "SDSU"]]


def test_no_placeholder_goes_unnoticed(bbp, tmp_path, cli, monkeypatch):
    install_platform(tmp_path, monkeypatch)
    path = tmp_path / "w.xml"
    left = "placeholders that must be filled in before it can run: REPLACE_rupture, REPLACE_source,"
    assert left in cli("workflow", "template", "scenario_SDSU", "--region", "Basin", "--output", path)
    assert left in cli("workflow", "add", path, "--in-place")
    assert left in cli("platform", "run", "--", "-x", path, "-s", 1, status=2)
    (bbp.hybrid().out / "100.xml").write_bytes(path.read_bytes())
    with pytest.raises(SpatialCorrError, match=left):
        bbp.step()


def test_the_templates_have_the_steps_of_bbp_s_own_example(data):
    ours = steps(ROOT / "xml_templates" / "scenario_SDSU.xml")
    theirs = steps(data / "workflows" / "user-SDSU.xml")
    assert [name for name in ours if not name.startswith("SpatialCorrelation")] == list(theirs)
    for name, (files, arguments) in theirs.items():
        assert [len(part) for part in ours[name]] == [len(files), len(arguments)]
