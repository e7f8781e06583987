"""Reading records in the units that an earlier job was told, since their own headers state none or the wrong ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..containers import Container, Records
from ..errors import SpatialCorrError, warn
from ..options import Options
from ..storage.manifest import find_manifest
from ..storage.writing import file_checksum


@dataclass(frozen=True, eq=False)
class _ReadAs:
    """A container, with the options `units` and `quantity` that hold for it unless the user gives others."""

    container: Container
    reading: Mapping[str, str]

    @property
    def stations(self) -> tuple[str, ...]:
        return self.container.stations

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.container.paths

    @property
    def file_names(self) -> tuple[str, ...]:
        return self.container.file_names

    @property
    def size(self) -> int:
        return self.container.size

    def read(self, options: Options, every_form: bool = True) -> Records:
        reading: dict[str, Any] = {**self.reading, **reading_in(vars(options))}
        return self.container.read(replace(options, **reading), every_form)


def reading_in(options: Mapping[str, Any]) -> dict[str, str]:
    """Those of these options that say what the records hold."""
    return {name: options[name] for name in ("units", "quantity") if options.get(name) not in (None, "auto")}


def read_as(containers: Sequence[Container], reading: Mapping[str, str]) -> list[Container]:
    return [_ReadAs(container, reading) if reading else container for container in containers]


def recorded_reading(folder: Path, run_folder: Path, names: Sequence[str]) -> dict[str, str]:
    """How the manifest says that these files were read, as long as they are still the files of that job."""
    try:
        found = find_manifest(run_folder)
    except SpatialCorrError:  # which is reported by whatever needs more of it
        return {}
    # Files in another format state their own units, and the final files of a workflow are not its hybrid ones.
    if found is None or "converted_to" in found.content or found.content.get("stage") == "hybrid":
        return {}
    reading = reading_in(found.content.get("options", {})) | reading_in(found.content.get("read_as", {}))
    if not reading:
        return {}
    known = {*found.content["inputs"].values(), *found.content["outputs"].values()}
    others = [name for name in names if file_checksum(folder / name) not in known]
    if others and "units" in reading:
        warn(
            f"{found.path} says that the records are in {reading['units']}, but {others[0]} is no file of that job. "
            "Give --units if such files do not state their own"
        )
    return reading if len(others) < len(names) else {}
