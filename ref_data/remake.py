"""Make the regression test's files again: python ref_data/remake.py

The inputs are test motions from the package's stochastic generator. The expected files pin what a seed
produces, so remake them only when a wrong result has been corrected.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from bbp_spatialcorr.broadband.regression import CASES, SIM_ID, run_case
from bbp_spatialcorr.formats.bbp import Seismogram, format_bbp
from bbp_spatialcorr.formats.header import column_header
from bbp_spatialcorr.validation.synthetic import LABEL, PointSource, stochastic_motion
from bbp_spatialcorr.waveforms.motion import Motion

HERE = Path(__file__).parent
SOURCE = PointSource(-118.1, 34.05, 6.0, 5.0)
STATIONS = {"A": (-118.0, 34.0), "A2": (-118.0, 34.0), "B": (-118.06, 34.03)}  # two share a place
SAMPLES, EVERY = 500, 2


def write_inputs(folder: Path) -> None:
    (folder / "stations.stl").write_text("".join(f"{x} {y} {name} 500\n" for name, (x, y) in STATIONS.items()))
    keys = {"MAGNITUDE": SOURCE.magnitude, "LAT_TOP_CENTER": SOURCE.lat, "LON_TOP_CENTER": SOURCE.lon, "SEED": 2021}
    (folder / "event.src").write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))
    for name, place in STATIONS.items():
        made = stochastic_motion(SOURCE, 1, name, *place)
        motion = Motion(made.values[:, ::EVERY][:, :SAMPLES], made.dt_s * EVERY, "velocity")
        forms = {"": motion.velocity, ".vel": motion.velocity, ".acc": motion.acceleration}
        for suffix, values in forms.items():
            header = (f"# {LABEL}", column_header("acceleration" if suffix == ".acc" else "velocity"))
            record = Seismogram(np.arange(SAMPLES) * motion.dt_s, values, header)
            (folder / f"{SIM_ID}.{name}{suffix}.bbp").write_bytes(format_bbp(record))


if __name__ == "__main__":
    for part in ("inputs", "expected"):
        (HERE / part).mkdir(exist_ok=True)
    write_inputs(HERE / "inputs")
    for case in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            for path in run_case(case, Path(scratch)):
                shutil.copyfile(path, HERE / "expected" / path.name)
