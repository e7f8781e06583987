"""The record of an export, spatialcorr_export.json, from which `export --config` repeats it.

version     Of the package.
for         The format.
options     Those that decided the draws, with the seed. It is null if the records were exported as they are.
years       The length of a catalogue.
files       What was written.
request     From version 2: the other arguments of `export`, with absolute paths, and the options for reading.
            `from_waveforms` says that the measures at sites were taken of seismograms, and not estimated.
inputs      From version 2: the SHA-256 of each file that was read, by its absolute path.

"(in memory)" stands for what was no file.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import SpatialCorrError, counted, error_at, warn
from ..formats.documents import format_json, format_name, read_json
from ..options import IN_MEMORY, READING_OPTIONS, as_recorded, convert_options
from ..storage.writing import file_checksum
from ..version import __version__
from .fields import Shaking

RECORD_NAME, FORMAT_VERSION = "spatialcorr_export.json", 2
PATH_ARGUMENTS = ("stations", "runs", "scenarios", "inputs")
_OTHER_ARGUMENTS = ("measures", "periods", "damping")
_FURTHER_OPTIONS = (*READING_OPTIONS, "allow_double_counting")


def checksums_of(inputs: Iterable[object]) -> dict[str, str]:
    """Of those `inputs` that are files."""
    paths = sorted({os.path.abspath(path) for path in inputs if isinstance(path, str | os.PathLike)})
    return {path: file_checksum(Path(path)) or "" for path in paths if os.path.isfile(path)}


def format_record(
    shaking: Shaking, kind: str, names: Sequence[str], arguments: Mapping[str, object], checksums: Mapping[str, str]
) -> bytes:
    """`arguments` are the `PATH_ARGUMENTS`, as far as they were given."""
    options, selection = shaking.options, shaking.selection
    request: dict[str, object] = {name: _plain(value) for name, value in arguments.items()}
    if selection.columns:
        request["measures"] = sorted(selection.measures)
    if any(column.at for column in selection.columns):
        request |= {"periods": list(selection.periods_s), "damping": selection.damping}
    request |= {name: getattr(options, name) for name in _FURTHER_OPTIONS}
    request["from_waveforms"] = bool(options.is_placed and shaking.records and selection.columns)
    content = {
        "version": __version__,
        "for": kind,
        "options": options.result_settings() if shaking.is_drawn else None,
        **({"years": shaking.years} if shaking.years else {}),
        "request": {name: value for name, value in request.items() if value not in (None, False)},
        "inputs": dict(checksums),
        "files": list(names),
    }
    return format_json("export", FORMAT_VERSION, content)


def _plain(value: object) -> str | None:
    return None if value is None else os.path.abspath(value) if isinstance(value, str | os.PathLike) else IN_MEMORY


def exported_names(folder: Path) -> list[str]:
    """The files that an earlier export wrote to this folder."""
    path = folder / RECORD_NAME
    names = read_json(path, "export", FORMAT_VERSION).get("files") if path.exists() else []
    if not isinstance(names, list) or not all(isinstance(name, str) and Path(name).name == name for name in names):
        raise error_at(path, None, "this export file is damaged")
    return names


@dataclass(frozen=True)
class Recorded:
    """What a record says, as arguments and options of `export`."""

    path: Path
    arguments: dict[str, Any]
    options: dict[str, Any]
    checksums: dict[str, str] | None = field(default=None)  # which version 1 lacks
    from_waveforms: bool = False

    def refuse_changed(self) -> None:
        """For a job that reads the very paths of the record."""
        found = {path: file_checksum(Path(path)) for path in self.checksums or {}}
        if changed := [path for path, then in (self.checksums or {}).items() if found[path] != then]:
            state = "has changed" if found[changed[0]] else "is gone"
            raise error_at(changed[0], None, f"{state} since {self.path} was made{_and_others(changed)}. {_ANEW}")

    def compare(self, checksums: Mapping[str, str], is_overridden: bool) -> None:
        """With the inputs of the present job, by content. If the user has named them anew, a difference is meant."""
        if self.checksums is None:
            return
        then, now = set(self.checksums.values()), set(checksums.values())
        if new := [path for path, content in checksums.items() if content not in then]:
            cause = f"{new[0]}: is not what {self.path} was made from{_and_others(new)}"
        elif unread := [path for path, content in self.checksums.items() if content not in now]:
            cause = f"{unread[0]}: was an input of {self.path}, and is not read now{_and_others(unread)}"
        else:
            return
        if not is_overridden:
            raise SpatialCorrError(f"{cause}. {_ANEW}")
        warn(f"{cause}, so the result may differ")


_ANEW = "To export from the inputs as they now are, name them again beside --config"


def _and_others(paths: Sequence[str]) -> str:
    return f" (and the same goes for {counted(len(paths) - 1, 'other input')})" if len(paths) > 1 else ""


def read_record(config: object) -> Recorded | None:
    """None if `config` is no export, nor the record of one."""
    if not isinstance(config, str | os.PathLike):
        return None
    path = Path(config, RECORD_NAME) if os.path.isdir(config) else Path(config)
    start = b""
    with suppress(OSError), path.open("rb") as file:
        start = file.read(200)
    if format_name("export").encode() not in start:
        return None
    content = read_json(path, "export", FORMAT_VERSION)
    try:
        request, drawn = dict(content.get("request", {})), dict(content["options"] or {})
        arguments = {name: request.get(name) for name in (*PATH_ARGUMENTS, *_OTHER_ARGUMENTS)}
        arguments |= {"to": content["for"], "years": content.get("years")}
        # What the record leaves out was off, whatever the default of `export` is.
        options = {"calibration": "none", "tau": 0, **as_recorded(drawn)} if drawn else {}
        options |= {name: request[name] for name in _FURTHER_OPTIONS if name in request}
        if content.get("years"):
            options.pop("realizations", None)
        checksums = dict(content["inputs"]) if "request" in content else None
        recorded = Recorded(path, arguments, convert_options(options), checksums, "from_waveforms" in request)
    except (KeyError, TypeError, ValueError, SpatialCorrError) as error:
        raise error_at(path, None, f"this export file is damaged ({error})") from None
    if checksums is None:
        warn(f"{path} is from a release that recorded neither the inputs nor the measures. Only its options are taken")
    elif content.get("version") != __version__:
        warn(f"{path} is from release {content.get('version')}. The changelog says which results have changed since")
    return recorded
