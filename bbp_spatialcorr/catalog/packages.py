"""BBP's installed data packages: one for each validation event, and one for each region's velocity model."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import SpatialCorrError, error_at, suggest
from ..formats.source import read_properties

DATA_FOLDERS = {
    "BBP_DATA_DIR": "the folder where BBP keeps its runs",
    "BBP_GF_DIR": "the folder of BBP's velocity-model packages",
    "BBP_VAL_DIR": "the folder of BBP's validation packages",
}


def data_folder(variable: str) -> Path:
    """The folder that one of BBP's environment variables names."""
    value = os.environ.get(variable)
    if not value or not Path(value).is_dir():
        state = f"is {value}, which is not a folder" if value else "is not set"
        raise SpatialCorrError(f"{variable} {state}. Set it to {DATA_FOLDERS[variable]}")
    return Path(value).absolute()


@dataclass(frozen=True)
class Package:
    """A package's settings file and what it holds. Paths in it are taken from its own folder."""

    file: Path
    settings: dict[str, str]

    def __getitem__(self, key: str) -> str:
        if not self.settings.get(key):
            raise error_at(self.file, None, f"gives no {key}")
        return self.settings[key]

    def path(self, key: str) -> Path:
        return self.file.parent / self[key]

    def method_files(self, method: str, kind: str) -> list[Path]:
        """An event's files of one kind, such as 'source': the method's own, or else those for all methods."""
        for_all = self.settings.get(f"p_codebase_all_{kind}", "")
        names = self.settings.get(f"p_codebase_{method}_{kind}", for_all).split(",")
        return [self.file.parent / name.strip() for name in names if name.strip()]

    def sources(self, method: str) -> list[Path]:
        """An event's source file, or one for each segment of its rupture."""
        return self.method_files(method, "source") or [self.path(f"p_codebase_{method}_source")]

    def station_list(self) -> Path:
        """BBP takes GP's list for every method."""
        return (self.method_files("gp", "stations") or [self.path("p_codebase_all_stations")])[0]


def event_package(name: str) -> Package:
    """The validation package of an event, by its label or by its name in BBP's menu."""
    return _find("BBP_VAL_DIR", "validation", ("event_name", "event_printname"), name)


def region_package(name: str) -> Package:
    return _find("BBP_GF_DIR", "velmodel", ("velmodel_name",), name)


def _find(variable: str, kind: str, name_keys: Sequence[str], name: str) -> Package:
    folder = data_folder(variable)
    packages = [Package(file, read_properties(file)) for file in sorted(folder.glob(f"*/*_{kind}_config.txt"))]
    for key in name_keys:
        for package in packages:
            if package.settings.get(key, "").lower() == name.lower():
                return package
    names = [package.settings[name_keys[0]] for package in packages if name_keys[0] in package.settings]
    hint = suggest(name, names) if names else "It holds no packages at all."
    raise SpatialCorrError(f"{folder} ({variable}) has no package for {name!r}. {hint}")
