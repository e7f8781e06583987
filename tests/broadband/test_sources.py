"""Source files, ruptures and segments, and the seeds that follow from them."""

import pytest

from bbp_spatialcorr import SpatialCorrError
from bbp_spatialcorr.formats.source import read_source

from .runs import SOURCE
from .test_workflow import step_in
from .workflows import EXSIM, SDSU, workflow_xml

RELEASED_SEED = 1785455811126345  # what release 0.1.0 derives from SOURCE
GENSLIP = ("Genslip", "v.fk1d", "nr.src", "nr.srf")
OWN_RUPTURE = [*SDSU[:2], "SpatialCorrelation", *SDSU[2:]]


@pytest.mark.parametrize(
    "text",
    [
        "MAGNITUDE: 7.0\nSEED:12",
        "magnitude 7\n  Seed\t12.0  # the first",
        "MAGNITUDE = 6.5\nSEED = 3\n# MAGNITUDE = 5\nMAGNITUDE=7.0\nSEED = 12",
        "Magnitude of the main shock\n% SEED = 1\nMAGNITUDE = 7.0 % Mw\nCOMMON_SEED = 4\nSEED = 12\n",
    ],
)
def test_bbp_s_grammar(text, tmp_path):
    (tmp_path / "e.src").write_text(text)
    assert read_source(tmp_path / "e.src") == {"magnitude": 7.0, "seed": 12}


def test_a_value_that_is_no_number_is_named(tmp_path):
    (tmp_path / "e.src").write_text("MAGNITUDE = 7\nSEED\n")
    with pytest.raises(SpatialCorrError, match="line 2: SEED should be a number"):
        read_source(tmp_path / "e.src")


def seed_with(run, rupture):
    (run.indata / "nr.srf").write_text(rupture)
    return run.step(target="hybrid")["seed"]


def test_a_generated_rupture_leaves_the_seed_as_released(bbp):
    bbp.hybrid().workflow([GENSLIP, *OWN_RUPTURE])
    assert seed_with(bbp, "one") == seed_with(bbp, "two") == RELEASED_SEED
    (bbp.out / "100.xml").unlink()
    (bbp.out / "nr.srf").write_text("two")
    assert seed_with(bbp, "two") == RELEASED_SEED
    (bbp.indata / "nr.src").write_text(SOURCE.replace(" = ", ": "))
    assert seed_with(bbp, "two") == RELEASED_SEED


def test_own_ruptures_that_share_a_source_file_get_their_own_fields(bbp):
    bbp.hybrid().workflow(OWN_RUPTURE)
    bbp.step()
    assert "nr.srf is missing" in (bbp.logs / "100.spatial_correlation_nr.log").read_text()
    seeds = [seed_with(bbp, rupture) for rupture in ("one", "two", "one")]
    assert seeds[0] == seeds[2] != seeds[1]
    (bbp.out / "100.xml").unlink()  # as with run_bbp.py -m
    (bbp.indata / "xyz_nr.srf").write_text("converted")
    assert seed_with(bbp, "two") == seeds[1]


@pytest.mark.parametrize("modules", [SDSU, EXSIM], ids=["SDSU", "EXSIM"])
def test_a_source_file_may_have_any_name(modules, tmp_path, cli):
    (path := tmp_path / "w.xml").write_text(workflow_xml(modules).replace("nr.src", "e.src.txt"))
    cli("workflow", "add", path, "--in-place")
    _, staged, arguments, _ = step_in(path)
    assert (staged[1], arguments[1]) == ("$BBP_DATA_DIR/run/e.src.txt", "e.src.txt")


def test_a_step_that_was_not_given_such_a_source_file_finds_it(bbp):
    (bbp.hybrid().indata / "e.src.txt").write_text(SOURCE)
    (bbp.out / "100.xml").write_text(workflow_xml([GENSLIP, *OWN_RUPTURE]).replace("nr.src", "e.src.txt"))
    assert bbp.step(None)["seed"] == RELEASED_SEED


@pytest.mark.parametrize("modules", [SDSU, EXSIM], ids=["SDSU", "EXSIM"])
def test_a_job_for_one_segment_is_refused(modules, tmp_path, cli):
    text = workflow_xml(modules).replace("nr.src", "landers-0003_seg02.src")
    (path := tmp_path / "w.xml").write_text(text)
    assert "landers-0003_seg02.src is one segment" in cli("workflow", "add", path, "--in-place", status=2)
    assert path.read_text() == text
    all_segments = '<keyword_arguments><keyword_argument keyword="src0" type="str">a.src</keyword_argument>'
    path.write_text(text.replace("<keyword_arguments>", all_segments, 1))
    cli("workflow", "add", path, "--in-place")
