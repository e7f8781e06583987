"""The record of a finished run. It is the last file to be put in place, and its checksums are SHA-256.

version, command    The release and the command that wrote it.
seed, options       What repeats the job. For a run in an outdata folder, `ensemble_seed` is the seed that was given.
model, stations     A checksum of the numbers in the model, and one of the station list.
factor              How the field was drawn: 'exact' or 'vecchia'.
calibration         Its name and checksum, and a checksum of the `correction` that it gave this run. With 'self', also
                    what was learned: the source, the trend's coefficients, the `kept_share` and the `added_sigma`.
stage               For work in place, 'hybrid' or 'final' after the BBP step, and 'files' after `apply`.
input_folder        For `apply --output`, the folder that was read. Release 0.1 did not record it.
read_as             The `units` and `quantity` of the records, where `options` does not have them.
derived_from        For `--sites`: by site, its station and the km to it. `inputs` are then the stations' files.
converted_to        The format that was written, if it is not that of the input.
job                 A checksum of the request, by which a finished job is recognized.
warnings            Each warning with its files or records, so that a resumed job repeats it.
inputs, outputs     The checksum of each file, by name.

Records that are written with nothing added have no seed, options or model, and `correlated` says whether they were
already. `array simulate` adds `delays_s`, and leaves out `stations`, `factor`, `stage` and `job`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import error_at
from ..formats.documents import format_json, read_json
from ..version import __version__

MANIFEST_NAME = "spatialcorr_manifest.json"
STEP_MANIFEST = f"param_files/{MANIFEST_NAME}"  # where the BBP step leaves it
STEP_OPTIONS = "param_files/spatialcorr_options.yaml"
COPY = "copy"  # the command in the manifest of records that were written as they are
FORMAT_VERSION = 1


@dataclass(frozen=True)
class FoundManifest:
    path: Path
    content: dict[str, Any]
    prefix: str  # of the folder's files among the outputs: 'r0003/' for a realization, else ''

    @property
    def is_from_apply(self) -> bool:
        return bool(self.content.get("command") == "apply")


def format_manifest(
    command: str, details: Mapping[str, Any], inputs: Mapping[str, str], outputs: Mapping[str, str]
) -> bytes:
    """`inputs` and `outputs` give the SHA-256 of each file by name."""
    files = {"inputs": dict(sorted(inputs.items())), "outputs": dict(sorted(outputs.items()))}
    return format_json("manifest", FORMAT_VERSION, {"version": __version__, "command": command, **details, **files})


def read_manifest(path: Path) -> dict[str, Any] | None:
    if not path.exists():
        return None
    manifest = read_json(path, "manifest", FORMAT_VERSION)
    if not all(isinstance(manifest.get(key), dict) for key in ("inputs", "outputs")):
        raise error_at(path, None, "this manifest file is damaged")
    return manifest


def find_manifest(folder: Path) -> FoundManifest | None:
    """The manifest that covers a folder's seismograms. That of a realization is in the folder above."""
    places = [(folder / STEP_MANIFEST, ""), (folder / MANIFEST_NAME, "")]
    if is_realization(name := folder.resolve().name):
        places.append((folder.resolve().parent / MANIFEST_NAME, f"{name}/"))
    present = [(path, prefix) for path, prefix in places if path.exists()]
    if not present:
        return None
    # A run that the step correlated may since have been drawn anew by `apply`.
    path, prefix = max(present, key=lambda place: (not place[1], place[0].stat().st_mtime_ns))
    return FoundManifest(path, read_manifest(path) or {}, prefix)


def is_realization(folder_name: str) -> bool:
    return bool(re.fullmatch(r"r[0-9]{4,}", folder_name))


def output_name(file_name: str, realization: int, realizations: int) -> str:
    return file_name if realizations == 1 else f"r{realization:04d}/{file_name}"
