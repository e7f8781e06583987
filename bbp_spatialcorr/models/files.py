"""Model files: our versioned YAML format (docs/stored-files.md), and BBP's B_EAS_2020.mat."""

from __future__ import annotations

import copy
import functools
import hashlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SpatialCorrError, error_at, suggest
from ..formats.documents import check_version, format_name, format_yaml, read_yaml
from ..formats.text import PathLike, read_bytes
from ..numerics import Axis, Floats
from .coregionalization import CoregionalizationModel
from .range_line import RangeLineModel

Model = CoregionalizationModel | RangeLineModel

FORMAT_VERSION = 1

_DATA = Path(__file__).with_name("data")
_AXIS_KEYS: dict[Axis, str] = {"frequency": "frequencies_hz", "period": "periods_s"}
_KEYS = (
    *("format", "format_version", "name", "measure", "citation", "credit", *_AXIS_KEYS.values()),
    *("structures", "nugget", "sigma", "range_line"),
)
_MAT_RANGES_KM = (10.0, 100.0)  # the file holds no ranges; these are the paper's


def built_in_models() -> list[str]:
    return sorted(path.stem for path in _DATA.glob("*.yaml"))


def load_model(model: PathLike | Model = "wang2021") -> Model:
    """A built-in model by name, or a YAML or `.mat` file, checked.

    >>> len(load_model("wang2021").nodes)
    32
    """
    if isinstance(model, CoregionalizationModel | RangeLineModel):
        return model
    if model in built_in_models():
        return copy.deepcopy(_built_in(str(model)))
    if not (path := Path(model)).exists():
        hint = suggest(str(model), built_in_models())
        raise SpatialCorrError(f"model {str(model)!r} is neither a file nor a built-in model. {hint}")
    if path.suffix.lower() == ".npz":
        cause = "is a calibration, and no model. Give it as --calibration. `calibrate` prints and draws what it holds"
        raise error_at(path, None, cause)
    document, lines = (_read_mat(path), {}) if path.suffix.lower() == ".mat" else read_yaml(path)
    return _Reader(document, lines, path).model()


@functools.cache
def _built_in(name: str) -> Model:
    return load_model(_DATA / f"{name}.yaml")


def load_samplable(model: PathLike | Model) -> CoregionalizationModel:
    """As `load_model`, for work that needs the correlation between frequencies."""
    loaded = load_model(model)
    if isinstance(loaded, RangeLineModel):
        raise SpatialCorrError(
            f"{loaded.name} has no correlation between periods, so it is for comparison only. "
            "Use wang2021, or a model from `fit` without --exponential"
        )
    return loaded


def format_model(model: Model) -> bytes:
    document: dict[str, Any] = {"format": format_name("model"), "format_version": FORMAT_VERSION}
    document |= {key: getattr(model, key) for key in ("name", "measure", "citation", "credit") if getattr(model, key)}
    document[_AXIS_KEYS[model.axis]] = model.nodes.tolist()
    if isinstance(model, RangeLineModel):
        document["range_line"] = {"intercept_km": model.intercept_km, "slope_km_per_s": model.slope_km_per_s}
        return format_yaml(document)
    if model.sigma is not None:
        document["sigma"] = model.sigma.tolist()
    document["structures"] = [
        {"range_km": float(range_km), "matrix": matrix.tolist()}
        for range_km, matrix in zip(model.ranges_km, model.matrices, strict=True)
    ]
    document["nugget"] = model.nugget.tolist()
    return format_yaml(document)


def model_checksum(model: CoregionalizationModel) -> str:
    """SHA-256 of the numbers alone."""
    parts = (model.nodes, model.ranges_km, model.matrices, model.nugget, () if model.sigma is None else model.sigma)
    return hashlib.sha256(b"".join(np.asarray(part, "<f8").tobytes() for part in parts)).hexdigest()


def read_mat_arrays(path: Path, names: tuple[str, ...]) -> list[Any]:
    from scipy.io import loadmat

    data = read_bytes(path)
    try:
        content = loadmat(io.BytesIO(data))
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise error_at(path, None, f"is not a readable MATLAB file ({error})") from None
    if missing := [name for name in names if name not in content]:
        raise error_at(path, None, f"lacks the variables {', '.join(missing)}")
    return [content[name] for name in names]


def _read_mat(path: Path) -> dict[str, Any]:
    frequencies, *matrices, nugget = read_mat_arrays(path, ("F_B", "b1", "b2", "b3"))
    return {
        "format_version": FORMAT_VERSION,
        "frequencies_hz": np.ravel(frequencies),
        "structures": [{"range_km": r, "matrix": m} for r, m in zip(_MAT_RANGES_KM, matrices, strict=True)],
        "nugget": nugget,
    }


class _Reader:
    """Checks a document key by key, naming the line of the key at fault."""

    def __init__(self, document: dict[str, Any], lines: dict[str, int], path: Path) -> None:
        self.document, self.lines, self.path = document, lines, path

    def error(self, key: str, cause: str) -> SpatialCorrError:
        return error_at(self.path, self.lines.get(key), cause)

    def numbers(self, key: str, value: object, shape: tuple[int, ...], what: str) -> Floats:
        try:
            array = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise self.error(key, f"{what} must hold only numbers, in rows of one length") from None
        if value is None or array.shape != shape:
            found = "nothing" if value is None else f"shape {array.shape}"
            raise self.error(key, f"{what} should have shape {shape}, but has {found}")
        if not np.isfinite(array).all():
            raise self.error(key, f"{what} holds NaN or infinity")
        return array

    def matrix(self, key: str, value: object, size: int, what: str) -> Floats:
        matrix = self.numbers(key, value, (size, size), what)
        skew = np.abs(matrix - matrix.T)
        if skew.max() > 1e-8:
            row, column = np.unravel_index(skew.argmax(), skew.shape)
            raise self.error(key, f"{what} is not symmetric: see row {row + 1}, column {column + 1}")
        matrix = (matrix + matrix.T) / 2
        if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-8:
            raise self.error(key, f"{what} is not positive semidefinite: it has the eigenvalue {lowest:.3g}")
        return matrix

    def model(self) -> Model:
        document = self.document
        if "format_version" not in document or document.get("format", format_name("model")) != format_name("model"):
            raise self.error("format", f"a model file opens with format: {format_name('model')} and format_version")
        check_version(document["format_version"], FORMAT_VERSION, self.path, self.lines.get("format_version"))
        for key in document:
            if key not in _KEYS:
                raise self.error(key, f"unknown key {key!r}. {suggest(key, _KEYS)}")
        axes = [axis for axis, key in _AXIS_KEYS.items() if key in document]
        if len(axes) != 1:
            raise self.error("", "give either frequencies_hz or periods_s")
        key = _AXIS_KEYS[axes[0]]
        nodes = self.numbers(key, document[key], (len(document[key]),), key)
        if not nodes.size or nodes[0] <= 0 or (np.diff(nodes) <= 0).any():
            raise self.error(key, f"{key} must be positive and rising")
        common: dict[str, Any] = {
            "name": str(document.get("name", self.path.stem)),
            "nodes": nodes,
            "axis": axes[0],
            "measure": str(document.get("measure", "EAS" if axes[0] == "frequency" else "Sa")),
            "citation": str(document.get("citation", "")),
            "credit": str(document.get("credit", "")),
        }
        return self.range_line(common) if "range_line" in document else self.coregionalization(common)

    def range_line(self, common: dict[str, Any]) -> RangeLineModel:
        line = self.document["range_line"]
        if not isinstance(line, dict) or common["axis"] != "period":
            raise self.error("range_line", "range_line needs intercept_km, slope_km_per_s and periods_s")
        terms: dict[str, Any] = {
            k: float(self.numbers("range_line", line.get(k), (), k)) for k in ("intercept_km", "slope_km_per_s")
        }
        model = RangeLineModel(**(common | terms))
        if (model.range_km(model.nodes) <= 0).any():
            raise self.error("range_line", "the range must be positive at every period")
        return model

    def coregionalization(self, common: dict[str, Any]) -> CoregionalizationModel:
        size = len(common["nodes"])
        structures = self.document.get("structures")
        if not isinstance(structures, list) or not all(isinstance(item, dict) for item in structures):
            raise self.error("structures", "structures must be a list, each item with range_km and matrix")
        ranges_km, matrices = [], []
        for number, item in enumerate(structures, 1):
            what = f"structure {number}"
            ranges_km.append(float(self.numbers("structures", item.get("range_km"), (), f"range_km of {what}")))
            matrices.append(self.matrix("structures", item.get("matrix"), size, f"the matrix of {what}"))
            if ranges_km[-1] <= 0:
                raise self.error("structures", f"range_km of {what} must be positive")
        sigma = None
        if "sigma" in self.document:
            sigma = self.numbers("sigma", self.document["sigma"], (size,), "sigma")
            if (sigma < 0).any():
                raise self.error("sigma", "sigma must be zero or more")
        model = CoregionalizationModel(
            ranges_km=tuple(ranges_km),
            matrices=np.reshape(matrices, (-1, size, size)),
            nugget=self.matrix("nugget", self.document.get("nugget", np.zeros((size, size))), size, "nugget"),
            sigma=sigma,
            **common,
        )
        variance = np.diag(model.same_station)
        if abs(variance[worst := int(np.abs(variance - 1).argmax())] - 1) > 0.02:
            cause = f"the diagonals must sum to 1, but sum to {variance[worst]:.4g} in row {worst + 1}"
            raise self.error("structures", f"{cause}. Normalize them, and give the scale as sigma")
        return model
