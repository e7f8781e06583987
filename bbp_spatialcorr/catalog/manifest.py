"""The record of a finished run (docs/formats.md). It is the last file to be put in place."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import error_at
from ..formats.documents import format_json, read_json
from ..version import __version__

MANIFEST_NAME = "spatialcorr_manifest.json"
STEP_MANIFEST = f"param_files/{MANIFEST_NAME}"  # where the BBP step leaves it
FORMAT_VERSION = 1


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
