"""What a job makes out of date: an earlier job's outputs, and what BBP derived from the seismograms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import Path, PurePosixPath

from ..errors import SpatialCorrError, some, warn
from ..storage.manifest import MANIFEST_NAME, read_manifest
from ..storage.writing import file_checksum
from .names import derived_kind


def obsolete_outputs(folder: Path, new_names: Collection[str]) -> list[Path]:
    """The files that the manifest in `folder` lists and that `new_names` lacks, as long as they are still ours."""
    try:
        manifest = read_manifest(folder / MANIFEST_NAME)
    except SpatialCorrError:  # it is about to be overwritten, and vouches for nothing
        return []
    if manifest is None or manifest.get("stage"):
        return []
    obsolete, changed = [], []
    for name, content in manifest["outputs"].items():
        path = PurePosixPath(name)
        if name not in new_names and not path.is_absolute() and ".." not in path.parts:
            if file_checksum(folder / name) in (content, None):
                obsolete.append(folder / name)
            else:
                changed.append(name)
    if changed:
        warn(f"{folder}: an earlier job wrote {some(changed)}, which you have changed since. They are left as they are")
    return obsolete


def warn_of_stale(paths: Iterable[Path], what: str, vertical: bool) -> None:
    """Name those of these files that BBP derived from seismograms which are now replaced. `what` says which."""
    by_kind = defaultdict(list)
    for path in paths:
        kind = derived_kind(path.name)
        if kind and (vertical or not kind.startswith("vertical")):
            by_kind[kind].append(str(path))
    if by_kind:
        kinds = "; ".join(f"{kind}: {some(names, 3)}" for kind, names in by_kind.items())
        warn(
            f"these are now stale, since they describe the {what} seismograms. Run BBP's steps for them again. {kinds}"
        )
