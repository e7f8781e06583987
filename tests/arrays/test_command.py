import numpy as np
import pytest

from bbp_spatialcorr import arrays, reporting
from bbp_spatialcorr.arrays.figures import analysis_figure

from ..helpers import differenced, load, snapshot, velocity, write_bbp


@pytest.fixture
def simulate(tmp_path, cli):
    record = write_bbp(tmp_path / "s.vel.bbp", velocity(6, 400))
    (supports := tmp_path / "supports.csv").write_text("name,east_m,north_m\nA,0,0\nB,30,0\n")

    def call(*flags, **status):
        return cli("array", "simulate", record, supports, "--output", tmp_path / "out", "--seed", 1, *flags, **status)

    return call


def test_a_million_realizations_are_refused_with_the_estimate(simulate, tmp_path):
    assert "2,000,000 records would take about" in simulate("--realizations", 1_000_000, status=2)
    assert not (tmp_path / "out").exists()


def test_progress_is_shown_and_each_file_gets_its_own_record(simulate, tmp_path, monkeypatch):
    monkeypatch.setattr(reporting, "PROGRESS_LINE_INTERVAL_S", 0)
    printed = simulate("--realizations", 3, "--no-incoherence")
    assert "Making trial runs on the record: 1 of" in printed
    assert "Simulating realizations: 3 of 3" in printed
    values = load(tmp_path / "s.vel.bbp")[1:]
    wanted = arrays.ArraySimulator(values, 0.02, "velocity", [[0, 0], [30, 0]], incoherence=False)
    found = [load(path)[1:] for path in sorted((tmp_path / "out").rglob("B.vel.bbp"))]
    np.testing.assert_allclose(found, [wanted(1, number)[1] for number in range(3)], atol=1e-6)


def test_overwriting_with_fewer_realizations_leaves_none_of_the_old(simulate, tmp_path):
    simulate("--realizations", 4, "--no-incoherence", "--no-amplitude")
    simulate("--realizations", 2, "--no-incoherence", "--no-amplitude", "--overwrite")
    assert len(snapshot(tmp_path / "out", "*.bbp")) == 4


def test_the_record_is_never_overwritten(tmp_path, cli):
    record = write_bbp(tmp_path / "A.vel.bbp", velocity(6, 400))
    (supports := tmp_path / "supports.csv").write_text("name,east_m,north_m\nA,0,0\nB,30,0\n")
    before = snapshot(tmp_path)
    cli("array", "simulate", record, supports, "--output", tmp_path, "--overwrite", "--no-incoherence", status=2)
    assert snapshot(tmp_path) == before


def test_the_figure_of_supports_that_move_as_one():
    shaking = differenced(velocity(1), 0.02)[:2]
    analysis = arrays.analyze([np.array([shaking, shaking])], 0.02, np.array([[0.0, 0], [30, 0]]))
    assert analysis_figure(analysis).axes[0].get_legend_handles_labels()[1] == ["No delay between supports"]
