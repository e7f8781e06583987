"""OpenQuake's conditioned fields, on the folds, recorders and usable values of `left_out` in conditioning.py.

It needs BBP_SPATIALCORR_TEST_OPENQUAKE: the `oq` command of an engine like 3.26.2, with its Python beside it.

The conditioning is hazardlib's own (Engler et al. 2022), with each of four NGA-West2 models in turn. They get the plane
of the source file and the recorders' Vs30, taken as inferred, and they derive basin depths from Vs30. The recordings
are exact (LN_SIGMA = 0). The correlation is a job's default, Jayaram & Baker (2009) with clustered Vs30, and then the
same model without clustering. The median and the interval come from the conditioned mean and variance, not from draws.

Each measure is conditioned alone, on the recorders at which it is usable. That loses nothing, since the engine uses no
other measure for one that was recorded, and so its correlations between measures play no part. It also avoids two
limits: the engine refuses missing values, and 3.26.2 takes the first measure's prior at the sites for all measures.
A job does not condition PGV, but the function that it calls does, with the spatial correlation of SA(1.0).
"""

import json
import os
import shutil
import subprocess
from pathlib import Path
from statistics import NormalDist

import numpy as np
from conditioning import folds_of
from sites import COMPARED, RECORDED, ln_recorded
from support import DATA, Rows, recorded

from bbp_spatialcorr.formats.source import read_source

MODELS = {
    "ASK14": "AbrahamsonEtAl2014",
    "BSSA14": "BooreEtAl2014",
    "CB14": "CampbellBozorgnia2014",
    "CY14": "ChiouYoungs2014",
}
CORRELATIONS = {"its default correlation": True, "vs30_clustering = false": False}

# For the engine's Python. It saves (correlation, model, mean or sd, recorder, measure), each recorder being left out.
_CONDITIONING = """
import itertools, json, sys
import numpy as np, pandas
from openquake.hazardlib import correlation, cross_correlation, imt, valid
from openquake.hazardlib.calc.conditioned_gmfs import Input, get_mean_covs
from openquake.hazardlib.contexts import simple_cmaker
from openquake.hazardlib.geo import PlanarSurface, Point
from openquake.hazardlib.site import Site, SiteCollection
from openquake.hazardlib.source.rupture import BaseRupture

given = json.load(sys.stdin)
source, folds, values = given["source"], np.array(given["folds"]), np.exp(given["ln_values"])

def on_plane(along_km, down_km):
    top = Point(source["lon_top_center"], source["lat_top_center"], source["depth_to_top"])
    dip = np.radians(source["dip"])
    edge = top.point_at(abs(along_km), 0, (source["strike"] + 180 * (along_km < 0)) % 360)
    return edge.point_at(down_km * np.cos(dip), down_km * np.sin(dip), (source["strike"] + 90) % 360)

def sites_at(chosen):
    rows = itertools.compress(given["recorders"], chosen)
    unknown = {"z1pt0": -999, "z2pt5": -999, "vs30measured": False}
    return SiteCollection([Site(Point(lon, lat), vs30, **unknown) for lon, lat, vs30 in rows])

half, width = source["fault_length"] / 2, source["fault_width"]
corners = on_plane(-half, 0), on_plane(half, 0), on_plane(half, width), on_plane(-half, width)
hypocentre = on_plane(source["hypo_along_stk"], source["hypo_down_dip"])
rupture = BaseRupture(source["magnitude"], source["rake"], "*", hypocentre, PlanarSurface.from_corner_points(*corners))
models = list(map(valid.gsim, given["models"]))
across_measures = cross_correlation.GodaAtkinson2009(), cross_correlation.BakerJayaram2008()

found = np.full((len(given["clustering"]), len(models), 2, *values.shape), np.nan)
for column, name in enumerate(given["measures"]):
    maker, measure = simple_cmaker(models, [name]), [imt.from_string(name)]
    for fold, (case, clustered) in itertools.product(set(folds), enumerate(given["clustering"])):
        out, known = folds == fold, (folds != fold) & np.isfinite(values[:, column])
        stations = pandas.DataFrame({f"{name}_mean": values[known, column], f"{name}_std": 0.0})
        spatial = correlation.JB2009CorrelationModel(clustered)
        inputs = Input(sites_at(out), sites_at(known), measure, measure, stations, spatial, *across_measures)
        means, covariances, *_ = get_mean_covs(rupture, maker, inputs)
        for model, (mean, covariance) in enumerate(zip(means[:, 0], covariances[:, 0])):
            found[case, model][:, out, column] = mean[:, 0], np.sqrt(covariance.diagonal())
np.save(sys.argv[1], found)
"""


def conditioned(engine: str, scratch: Path, source: Path, table: dict[str, np.ndarray]) -> np.ndarray:
    given = {
        "source": read_source(source),
        "recorders": np.column_stack([table["lon"], table["lat"], table["vs30"]]).tolist(),
        "folds": folds_of(table).tolist(),
        "ln_values": ln_recorded(table).tolist(),
        "measures": list(COMPARED),
        "models": list(MODELS.values()),
        "clustering": list(CORRELATIONS.values()),
    }
    python, saved = Path(shutil.which(engine) or engine).resolve().with_name("python"), scratch / "conditioned.npy"
    subprocess.run([python, "-I", "-c", _CONDITIONING, saved], input=json.dumps(given), text=True, check=True)
    return np.load(saved)


def openquake_left_out(scratch: Path) -> Rows:
    """Each fifth of the recorders within 100 km in turn."""
    if not DATA or not (engine := os.environ.get("BBP_SPATIALCORR_TEST_OPENQUAKE")):
        return
    for event, name in RECORDED.items():
        table = recorded(name)
        wanted, found = ln_recorded(table), conditioned(engine, scratch, DATA / f"sdsu_ensembles/{event}.src", table)
        usable = np.isfinite(wanted)
        for correlation, by_model in zip(CORRELATIONS, found, strict=True):
            scores = []
            for model, (mean, sd) in zip(MODELS, by_model, strict=True):
                misses = (wanted - mean)[usable]
                share = np.mean(np.abs(misses) <= NormalDist().inv_cdf(0.9) * sd[usable])
                scores.append(f"{model} {np.sqrt(np.mean(misses**2)):.3f}, {share:.0%}")
            what = f"{event}: OpenQuake's rms at {len(wanted)} recorders, and the share inside its 80% interval"
            yield f"{what}, with {correlation}", "; ".join(scores), "none", True


CASES = {case.__name__: case for case in (openquake_left_out,)}
