"""What every public name owes a user: an example that runs, a short print, and a name that means one thing."""

import ast
import doctest
import inspect
import re
import shutil
from collections import Counter
from importlib import import_module

import numpy as np
import obspy
import pytest

import bbp_spatialcorr as package
from bbp_spatialcorr import Ensemble, arrays, geostats, measures

from .broadband.installations import install_platform
from .helpers import ROOT, make_run, scattered

PUBLIC = {f"{m.__name__}.{name}": getattr(m, name) for m in (package, measures, geostats, arrays) for name in m.__all__}
METHODS = ("read", "from_arrays", "from_streams", "select", "correlated", "measure", "to_array", "to_streams", "write")
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "bbp_spatialcorr").rglob("*.py"))
    if re.search(r"^    +>>> ", path.read_text(), re.MULTILINE)
]

pytestmark = pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """What the examples take for granted: stations.stl, six runs in outdata, and residuals.csv."""
    folder = tmp_path_factory.mktemp("examples")
    for run in range(1001, 1007):
        stations, _ = make_run(folder / "outdata" / str(run), scattered(16), (".vel",), f"{run}.", seed=run)
    stations = stations.rename(folder / "stations.stl")
    package.measure(stations, folder / "outdata", folder / "residuals.csv", residuals=True, frequencies=[0.5, 2])
    return folder


@pytest.fixture
def here(made, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "here"))
    install_platform(tmp_path, monkeypatch)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
@pytest.mark.usefixtures("blank_pictures")
def test_docstring_examples(name, here):
    module = import_module(name)
    names = {"np": np, "obspy": obspy} | {n: getattr(m, n) for m in (geostats, package) for n in m.__all__}
    failed, attempted = doctest.testmod(module, globs=names | vars(module))
    assert attempted > failed == 0


def test_every_public_function_has_an_example():
    functions = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
    functions |= {name: getattr(Ensemble, name) for name in METHODS}
    assert len(functions) > 40
    assert [name for name, each in functions.items() if ">>>" not in each.__doc__] == []


def test_every_result_and_each_of_its_parts_prints_in_a_few_lines(here):
    runs = Ensemble.read("stations.stl", "outdata")
    measured = runs.correlated(seed=1, realizations=2).measure(periods=[0.2, 1])
    stations = package.read_stations("stations.stl")
    results = [
        *(runs, measured, stations, package.inspect("stations.stl", "outdata"), runs.write("copy")),
        *(package.calibrate(runs, magnitude=6), package.validate(runs, perturbations=2), package.fit(measured)),
        package.adjust(measured, target_sigma=0.6),
        package.read_bbp("outdata/1001/1001.s0.vel.bbp"),
        package.sample_field("wang2021", stations.lons, stations.lats, 1, 3),
        *map(package.load_model, ("wang2021", "loth_baker2013", "esposito_iervolino")),
        measures.response_spectrum(runs.to_array()[0, 0, :2], 0.02),
        geostats.read_residuals(["residuals.csv"]),
        arrays.analyze([runs.to_array()[0, :3, :2]], 0.02, np.array([[0, 0], [40, 0], [80, 0]])),
    ]
    parts = [part for result in results for part in vars(result).values()]
    for each in results + [part for part in parts if type(part).__module__.startswith("bbp_spatialcorr")]:
        for text in (repr(each), str(each)):
            assert len(text) < 1200 and text.count("\n") < 14, type(each)


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in (ROOT / "bbp_spatialcorr").rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
