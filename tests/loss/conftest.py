import pytest

from ..calibration.test_self import PLACES, SOURCE, simulate
from ..helpers import write_stations


@pytest.fixture(scope="package")
def runs(tmp_path_factory):
    """Three runs like SDSU's, each with its source file."""
    top = tmp_path_factory.mktemp("runs")
    for seed in (1, 2, 3):
        (simulate(top / "outdata" / str(seed), seed) / "quake.src").write_text(SOURCE.format(seed))
    return write_stations(top / "stations.stl", PLACES), top / "outdata"
