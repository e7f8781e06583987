"""Our own NumPy archives: plain arrays, and a JSON header that names the format. They hold no pickle."""

from __future__ import annotations

import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import error_at
from .documents import check_version, format_json, format_name

MAX_ARCHIVE_BYTES = 4 * 2**30


def format_npz(kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    """As `numpy.savez` writes it, but with no dates, so that the same content gives the same bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, values in {"header": format_json(kind, version, header).decode(), **arrays}.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(values), allow_pickle=False)
    return buffer.getvalue()


def parse_npz(data: bytes, source: object, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays."""
    not_ours = error_at(source, None, f"is not a bbp_spatialcorr {kind} file")
    if not data.startswith(b"PK"):
        raise not_ours
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_ARCHIVE_BYTES:
                raise ValueError("it unpacks to more than 4 GB")
            # Reading a member whole checks its CRC.
            members = ((name.removesuffix(".npy"), io.BytesIO(archive.read(name))) for name in archive.namelist())
            arrays = {name: np.lib.format.read_array(member, allow_pickle=False) for name, member in members}
        header = json.loads(str(arrays.pop("header", "null")))
    except Exception as error:  # zipfile, zlib and NumPy each raise kinds of their own
        raise error_at(source, None, f"this {kind} file is damaged ({error}). Copy it or make it again") from None
    if not isinstance(header, dict) or header.get("format") != format_name(kind):
        raise not_ours
    check_version(header.get("format_version"), newest, source, None)
    return header, arrays
