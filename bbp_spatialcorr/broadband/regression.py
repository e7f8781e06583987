"""The step's test in BBP's regression suite. It pins what a seed produces.

Run it alone with: python -m unittest bbp_spatialcorr.broadband.regression
"""

from __future__ import annotations

import os
import shutil
import tempfile
import unittest
from pathlib import Path
from unittest import mock

import numpy as np

from ..resources import shipped_folder
from .step import SpatialCorrelation

SIM_ID = 100
TOLERANCE = 1e-6  # of each column's peak; the field is drawn in single precision
CASES: dict[str, dict[str, object]] = {
    "hybrid": {"target": "hybrid"},
    "final": {"target": "final", "seed": 7, "phase": "minimum", "out_of_band": "taper", "vertical": True},
}


def run_case(case: str, data_dir: Path) -> list[Path]:
    """Lay out a run under `data_dir` from ref_data, run the step, and return the files that it rewrote."""
    inputs = shipped_folder("ref_data") / "inputs"
    indata = data_dir / "indata" / str(SIM_ID)
    folder = data_dir / ("tmpdata" if case == "hybrid" else "outdata") / str(SIM_ID)
    for place in (indata, folder):
        place.mkdir(parents=True)
    for name in ("stations.stl", "event.src"):
        shutil.copyfile(inputs / name, indata / name)
    records = [path for path in sorted(inputs.glob("*.bbp")) if (len(path.suffixes) == 2) == (case == "hybrid")]
    for path in records:
        shutil.copyfile(path, folder / path.name)
    with mock.patch.dict(os.environ, BBP_DATA_DIR=str(data_dir)):
        SpatialCorrelation("stations.stl", "event.src", SIM_ID, **CASES[case]).run()
    return [folder / path.name for path in records]


class TestSpatialCorrelation(unittest.TestCase):
    """Unit test for the SpatialCorrelation step"""

    def setUp(self) -> None:
        self.data_dir = Path(tempfile.mkdtemp(prefix="bbp_spatialcorr_"))
        self.addCleanup(shutil.rmtree, self.data_dir)

    def compare(self, case: str) -> None:
        outputs = run_case(case, self.data_dir)
        self.assertTrue(outputs, "ref_data is missing from this installation")
        for path in outputs:
            found = np.loadtxt(path, comments=("#", "%"))
            expected = np.loadtxt(shipped_folder("ref_data") / "expected" / path.name, comments=("#", "%"))
            self.assertEqual(found.shape, expected.shape, f"{path.name} has the wrong length")
            error = np.max(np.abs(found - expected) / np.abs(expected).max(axis=0))
            self.assertLess(error, TOLERANCE, f"{path.name} differs from its reference file")

    def test_hybrid(self) -> None:
        """Spatial correlation of hybrid seismograms"""
        self.compare("hybrid")

    def test_final(self) -> None:
        """Spatial correlation of final velocity and acceleration"""
        self.compare("final")
