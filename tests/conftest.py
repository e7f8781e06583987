"""What all tests share. Some tests skip unless these variables are set.

BBP_SPATIALCORR_TEST_DATA             A folder of real data, which are not in this repository
BBP_DIR, BBP_GF_DIR, BBP_VAL_DIR      A built BBP and its packages
BBP_SPATIALCORR_TEST_OPENQUAKE        The engine's `oq` command
BBP_SPATIALCORR_TEST_R2D              A checkout of SimCenterBackendApplications
BBP_SPATIALCORR_TEST_R2D_PYTHON       A Python that has geopandas and scikit-learn
BBP_SPATIALCORR_TEST_PELICUN_PYTHON   A Python that has Pelicun
BBP_SPATIALCORR_TEST_OPENSEES_PYTHON  A Python that has OpenSeesPy
"""

import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from bbp_spatialcorr import load_model
from bbp_spatialcorr.cli import main
from bbp_spatialcorr.correlating.guards import given_fields
from bbp_spatialcorr.execution.parallel import keep_freed_memory

from .helpers import make_run

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")

# The tests themselves run side by side. One that is about workers asks for them.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
# Otherwise each of some hundred commands would compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

_DATA = os.environ.get("BBP_SPATIALCORR_TEST_DATA")
DATA = Path(_DATA).resolve() if _DATA else None


def pytest_collection_finish():
    """The libraries' objects live to the end, so the garbage collector need not go through them again and again."""
    gc.freeze()
    keep_freed_memory()


@pytest.fixture(scope="session")
def data():
    if DATA is None:
        pytest.skip("BBP_SPATIALCORR_TEST_DATA is not set, so the real data are not at hand")
    return DATA


@pytest.fixture(scope="session")
def model():
    return load_model("wang2021")


@pytest.fixture
def run(tmp_path):
    """A station list, and a folder with a velocity and acceleration pair for each station."""
    return make_run(tmp_path / "in")


@pytest.fixture
def cli(capsys):
    """Runs the command, checks its exit status, and returns all that it printed."""

    def call(*words, status=0):
        found = main([str(word) for word in words])
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return call


@pytest.fixture
def blank_pictures(monkeypatch):
    """Figures are still made, but not rendered, which is most of their cost. Other tests render them."""
    monkeypatch.setattr("matplotlib.backends.backend_agg.FigureCanvasAgg.print_png", lambda *_, **__: None)


@pytest.fixture
def no_picture(monkeypatch):
    monkeypatch.setattr("bbp_spatialcorr.loss.picture.ExportPicture.png", lambda *_: b"")


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut would tell the difference."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: None)
        yield


@pytest.fixture(autouse=True)
def new_process():
    """No test remembers which records another has given a seed."""
    given_fields.clear()
