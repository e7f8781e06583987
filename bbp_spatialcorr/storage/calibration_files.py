"""The calibration file: a NumPy archive with no pickle. Amplitudes are ln of Fourier amplitudes in cm/s.

header                      JSON with the format, `rho`, the number of `sources`, the `target`'s name, and `made_from`.
                            That gives the folder, its simulations, one checksum of their amplitudes, the magnitude,
                            and the source, method, region and stage as far as the runs' own files state them.
                            From version 3 it may have the `merging_frequency` in Hz, which is otherwise 1.
frequencies_hz, ranges_km   Those of the target model.
model_structures            (structure, frequency, frequency): the matrices of the added model, with the nugget last.
model_sigma                 The sigma that is added. `target_structures` and `target_sigma` are the target's.
duration_sd, duration_shares  From version 3: the fields of `AddedDurations`. With them, every other array stands a
                            second time, with `without_durations_` before its name, for the option durations: off.

Every other array is the field of that name in `Calibration`. `means` is NaN above the ensemble's usable band.
"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.correction import Calibration
from ..calibration.durations import AddedDurations
from ..constants import MERGING_HZ
from ..conversions import number
from ..errors import error_at
from ..formats.npz import MAX_ARCHIVE_BYTES, format_npz, parse_npz
from ..formats.text import read_bytes
from ..models.coregionalization import CoregionalizationModel
from ..version import __version__
from .writing import checksum

FORMAT_VERSION = 3

_BY_FREQUENCY = ("kept_share", "between_sd", "within_sd", "difference_sd")
_SINCE_VERSION_2 = ("carried", "mean_error", "vertical_restoring", "vertical_offset")  # by frequency too
_MODELS = ("model", "target")
_PLAIN = "without_durations_"


def format_calibration(calibration: Calibration) -> bytes:
    header: dict[str, Any] = {
        "version": __version__,
        "target": calibration.target.name,
        "rho": calibration.rho,
        "sources": calibration.sources,
        "made_from": calibration.made_from,
    }
    # A file gets the oldest version that holds it, so that it has the checksum that it had.
    version = 1 if calibration.is_version_1 else 2
    if calibration.merging_hz != MERGING_HZ:
        version, header["merging_frequency"] = 3, calibration.merging_hz
    arrays = _arrays_of(calibration)
    if durations := calibration.durations:
        version, arrays = 3, arrays | {"duration_sd": durations.sd, "duration_shares": durations.shares}
    if calibration.without_durations:
        arrays |= {_PLAIN + name: values for name, values in _arrays_of(calibration.without_durations).items()}
    return format_npz("calibration", version, header, arrays)


def _arrays_of(calibration: Calibration) -> dict[str, Any]:
    arrays = {name: getattr(calibration, name) for name in ("names", "lons", "lats", "means", "restoring")}
    arrays |= {"frequencies_hz": calibration.target.nodes, "ranges_km": calibration.target.ranges_km}
    arrays |= {name: getattr(calibration, name) for name in _BY_FREQUENCY}
    arrays |= {name: values for name in _SINCE_VERSION_2 if (values := getattr(calibration, name)) is not None}
    for name in _MODELS:
        model = getattr(calibration, name)
        arrays |= {f"{name}_structures": [*model.matrices, model.nugget], f"{name}_sigma": model.sigma}
    return arrays


def read_calibration(path: Path) -> tuple[Calibration, str]:
    """The calibration, checked, and the SHA-256 of its file."""
    data = read_bytes(path, MAX_ARCHIVE_BYTES)
    header, arrays = parse_npz(data, path, "calibration", FORMAT_VERSION)
    try:
        calibration = _calibration_in(header, arrays)
        if "duration_sd" in arrays:
            for name, size in (("duration_sd", 2), ("duration_shares", len(arrays["ranges_km"]) + 1)):
                values = arrays[name]
                if values.shape != (size,) or values.dtype.kind != "f" or not ((values >= 0) & (values <= 2)).all():
                    raise ValueError(f"{name} should be {size} numbers from 0 to 2")
            durations = AddedDurations(arrays["duration_sd"], arrays["duration_shares"])
            plain = {name.removeprefix(_PLAIN): values for name, values in arrays.items() if name.startswith(_PLAIN)}
            calibration = replace(calibration, durations=durations, without_durations=_calibration_in(header, plain))
    except (KeyError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise error_at(path, None, f"this calibration file is damaged ({cause}). Run `calibrate` again") from None
    return calibration, checksum(data)


def _calibration_in(header: dict[str, Any], arrays: dict[str, Any]) -> Calibration:
    later = [name for name in _SINCE_VERSION_2 if name != "vertical_offset" or name in arrays]
    later = later if header["format_version"] != 1 else []
    _check(arrays, later)
    target, made_from = str(header["target"]), dict(header["made_from"])
    made_from["source"] = {key: float(value) for key, value in dict(made_from.get("source", {})).items()}
    return Calibration(
        names=tuple(arrays["names"].tolist()),
        **{name: arrays[name] for name in ("lons", "lats", "means", "restoring", *_BY_FREQUENCY, *later)},
        model=_model(arrays, "model", f"calibrated {target}"),
        target=_model(arrays, "target", target),
        rho=float(header["rho"]),
        sources=int(header["sources"]),
        made_from=made_from,
        merging_hz=number(0.2, 50)(header.get("merging_frequency", MERGING_HZ)),
    )


def _check(arrays: dict[str, Any], later: list[str]) -> None:
    stations, nodes, ranges = (len(arrays[name]) for name in ("names", "frequencies_hz", "ranges_km"))
    shapes: dict[str, tuple[int, ...]] = {"lons": (stations,), "lats": (stations,), "ranges_km": (ranges,)}
    shapes |= {"means": (stations, 2, nodes), "restoring": (stations, nodes)}
    shapes |= dict.fromkeys(("frequencies_hz", *_BY_FREQUENCY, *later, "model_sigma", "target_sigma"), (nodes,))
    shapes |= {f"{name}_structures": (ranges + 1, nodes, nodes) for name in _MODELS}
    for name, shape in shapes.items():
        values = arrays[name]
        # NaN stands for what lies above the usable band.
        needed = values[..., :1] if later and name in ("means", "vertical_offset") else values
        if values.shape != shape or values.dtype.kind != "f" or not np.isfinite(needed).all() or np.isinf(values).any():
            raise ValueError(f"{name} should be finite numbers of shape {shape}")
    if arrays["names"].dtype.kind != "U" or len(set(arrays["names"].tolist())) != stations:
        raise ValueError("names should be different texts")
    if (np.diff(arrays["frequencies_hz"], prepend=0) <= 0).any() or (arrays["ranges_km"] <= 0).any():
        raise ValueError("frequencies_hz should rise, and ranges_km be positive")
    if (arrays["kept_share"] < 0).any() or (arrays["kept_share"] > 1).any():
        raise ValueError("kept_share should be from 0 to 1")
    if any(np.linalg.eigvalsh(arrays[f"{name}_structures"]).min() < -1e-6 for name in _MODELS):
        raise ValueError("a structure is not positive semidefinite")


def _model(arrays: dict[str, Any], which: str, name: str) -> CoregionalizationModel:
    structures, ranges_km = arrays[f"{which}_structures"], tuple(arrays["ranges_km"].tolist())
    nodes, sigma = arrays["frequencies_hz"], arrays[f"{which}_sigma"]
    return CoregionalizationModel(name, nodes, ranges_km, structures[:-1], structures[-1], sigma=sigma)
