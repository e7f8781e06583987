import ast
import re
from graphlib import CycleError, TopologicalSorter

import pytest

import bbp_spatialcorr

from .helpers import ROOT

PACKAGE = ROOT / "bbp_spatialcorr"
# Each may import only from earlier lines.
LAYERS = [
    {"version", "constants", "numerics", "resources"},
    {"errors"},
    {"geometry", "reporting", "plotting"},
    {"formats"},
    {"models"},
    {"fields"},
    {"waveforms"},
    {"measures", "geostats"},
    {"arrays", "calibration", "conversions"},
    {"options"},
    {"storage", "execution"},
    {"containers"},
    {"catalog"},
    {"correlating"},
    {"output"},
    {"ensemble"},
    {"loss"},
    {"jobs"},
    {"streams", "validation"},
    {"broadband"},
    {"cli"},
    {"__init__", "__main__"},
]


def test_imports_point_one_way():
    level = {name: number for number, names in enumerate(LAYERS) for name in names}
    checked = 0
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                checked += 1
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert level[name.split(".")[0]] < level[parts[0]], f"{path} imports {name}"
    assert checked > 100


def imports_of(text, module, modules):
    """The package's modules that this one imports, wherever the statement stands."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *(node.module.split(".") if node.module else ()))
            for alias in node.names:
                yield next(each for each in ((*base, alias.name), base, (*base, "__init__")) if each in modules)


def check_for_circles(texts):
    TopologicalSorter({module: set(imports_of(text, module, texts)) for module, text in texts.items()}).prepare()


def test_no_modules_import_each_other_even_inside_a_function():
    texts = {path.relative_to(PACKAGE).with_suffix("").parts: path.read_text() for path in PACKAGE.rglob("*.py")}
    check_for_circles(texts)
    texts["ensemble", "measuring"] += "def late():\n    from .ensemble import Ensemble\n"
    with pytest.raises(CycleError):
        check_for_circles(texts)


def test_every_public_name_is_there_and_documented():
    manual = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    for name in bbp_spatialcorr.__all__:
        assert getattr(bbp_spatialcorr, name)
        assert name in manual


def test_the_science_knows_neither_options_nor_files():
    for package in ("models", "fields", "waveforms", "measures", "geostats", "arrays", "calibration"):
        for path in (PACKAGE / package).glob("*.py"):
            tree = ast.parse(path.read_text())
            used = {getattr(node, "attr", getattr(node, "id", None)) for node in ast.walk(tree)}
            assert "Options" not in used, path
            if path != PACKAGE / "models" / "files.py":
                assert not used & {"open", "read_bytes", "read_text", "write_bytes", "write_text"}, path


def test_the_manual_follows_a_seismogram_through_names_that_exist():
    source = "".join(path.read_text() for path in PACKAGE.rglob("*.py"))
    steps = re.findall(r"^\d+\. .*", (ROOT / "docs" / "code.md").read_text(), re.MULTILINE)
    assert len(steps) == 10
    for name in re.findall(r"`(?:\w+\.)*(\w+)`", " ".join(steps)):
        assert re.search(rf"(def|class) {name}\b", source), name
