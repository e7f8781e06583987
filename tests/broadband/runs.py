"""One run's folders, laid out as BBP lays them out."""

import json
import shutil

from bbp_spatialcorr import SpatialCorrelation

from ..helpers import STATIONS, make_run, write_stations
from ..runs.test_in_place import amplify_in_place
from .workflows import workflow_xml

SOURCE = "MAGNITUDE = 6.7\nLAT_TOP_CENTER = 34.3\nLON_TOP_CENTER = -118.5\nSEED = 1343642\n"


class Run:
    def __init__(self, root, sim_id=100, stations=STATIONS):
        self.sim_id, self.stations = sim_id, stations
        self.indata, self.tmp, self.out, self.logs = (
            root / k / str(sim_id) for k in ("indata", "tmpdata", "outdata", "logs")
        )
        write_stations(self.indata / "nr.stl", stations)
        (self.indata / "nr.src").write_text(SOURCE)
        self.out.mkdir(parents=True)

    def hybrid(self, seed=0):
        make_run(self.tmp, self.stations, ("",), f"{self.sim_id}.", seed)
        return self

    def final(self):
        for folder in (self.tmp, self.out):
            make_run(folder, self.stations, prefix=f"{self.sim_id}.")
        return self

    def workflow(self, modules):
        (self.out / f"{self.sim_id}.xml").write_text(workflow_xml(modules))

    def step(self, source="nr.src", **options):
        SpatialCorrelation("nr.stl", source, sim_id=self.sim_id, **options).run()
        return json.loads((self.out / "param_files" / "spatialcorr_manifest.json").read_text())

    def site_response(self):
        for path in self.tmp.glob("*.bbp"):
            shutil.copy(path, self.out / path.name.replace(".bbp", ".vel.bbp"))
        amplify_in_place(self.out)
