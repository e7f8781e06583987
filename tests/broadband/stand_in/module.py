"""Stand-ins for BBP's steps. They read and write the files that BBP's do, with noise for seismograms.

The variable STAND_IN_TROUBLE, such as "NR 10000001 fails", makes one run's simulation fail, hang or write nothing.
"""

import os
import time
import zlib
from pathlib import Path

import numpy as np

DATA = Path(os.environ["BBP_DATA_DIR"])
DT_S, SAMPLES = 0.02, 600


def save(path, values, units):
    table = np.column_stack([np.arange(SAMPLES) * DT_S, values.T])
    np.savetxt(path, table, "%.6e", "\t", header=f"time(sec) N-S({units}) E-W({units}) U-D({units})")


class Step:
    def __init__(self, *arguments, sim_id, **keywords):
        self.arguments, self.sim_id = arguments, sim_id
        self.indata, self.tmpdata, self.outdata = (DATA / k / str(sim_id) for k in ("indata", "tmpdata", "outdata"))

    def stations(self):
        (name,) = [argument for argument in self.arguments if argument.endswith(".stl")]
        return [line.split()[2] for line in (self.indata / name).read_text().splitlines() if line[0] != "#"]

    def run(self):
        pass


class BBToolbox(Step):
    def run(self):
        with (DATA.parent.parent / "simulated.txt").open("a") as log:
            print(DATA.name, self.sim_id, os.getpid(), file=log)
        trouble = os.environ.get("STAND_IN_TROUBLE", "").removeprefix(f"{DATA.name} {self.sim_id} ")
        if trouble == "fails":
            raise RuntimeError("the ray tracer crashed")
        if trouble == "hangs":
            time.sleep(300)
        source = (self.indata / self.arguments[2]).read_bytes()
        since_s = np.maximum(np.arange(SAMPLES) * DT_S - 1, 0)
        for station in self.stations() if trouble != "is silent" else ():
            rng = np.random.default_rng(zlib.crc32(source + station.encode()))
            noise = rng.standard_normal((3, SAMPLES)) * rng.lognormal(0, 0.9, (3, 1))
            save(self.tmpdata / f"{self.sim_id}.{station}.bbp", noise * since_s**2 * np.exp(-since_s), "cm/s")


class WccSiteamp(Step):
    def run(self):
        for station in self.stations():
            velocity = 1.3 * np.loadtxt(self.tmpdata / f"{self.sim_id}.{station}.bbp").T[1:]
            save(self.outdata / f"{self.sim_id}.{station}.vel.bbp", velocity, "cm/s")
            save(self.outdata / f"{self.sim_id}.{station}.acc.bbp", np.diff(velocity, prepend=0) / DT_S, "cm/s/s")


class GPGof(Step):
    def run(self):
        (self.outdata / "gof.txt").write_text("compared with the recordings")


Genslip = RotD100 = GenHTML = Step
