"""How a correlated run was made, and where the uncorrelated seismograms are that it was made from."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..containers import Container
from ..containers.derived import DerivedRecords
from ..errors import error_at
from ..formats.stations import Stations
from ..options import Options, read_options
from ..storage.manifest import STEP_OPTIONS, FoundManifest, find_manifest
from ..storage.writing import file_checksum
from .correlation import shows_perturbation
from .names import Group
from .runs import Run, read_as, read_run, reading_in
from .scenario import BEFORE_SITE_RESPONSE, Scenario, scenario_of


@dataclass(frozen=True, eq=False)
class Provenance:
    """`outputs` lacks a station whose output is gone; the seed gives that again."""

    options: dict[str, Any]  # as the manifest has them, with the run's own `seed`
    realization: int
    stage: str | None  # 'hybrid' or 'final' after the BBP step, 'files' in place, and None after `apply --output`
    original_run: Run  # at the folder that has the run's source file and its workflow
    originals: list[Container]
    outputs: list[Container]
    finals_correlated: bool  # whether the seismograms now in the run's folder show the perturbation

    @property
    def scenario(self) -> Scenario:
        """That of the `originals`."""
        scenario = scenario_of(self.original_run)
        return replace(scenario, stage=BEFORE_SITE_RESPONSE, site_step="") if self.stage == "hybrid" else scenario


def provenance_of(run: Run, inputs: Path | None = None) -> Provenance | None:
    """None unless we correlated this run. `inputs` is the folder that `apply --output` read, if it has moved."""
    found = find_manifest(run.run_folder)
    if found and found.is_from_apply and not found.content.get("stage"):
        return _written_elsewhere(run, found, inputs)
    return _in_place(run, found) if run.originals.stage else None


def _in_place(run: Run, found: FoundManifest | None) -> Provenance | None:
    originals = run.originals
    present = [group for group in run.groups if (run.folder / group.files[0]).exists()]
    if found:
        recorded = dict(found.content["options"])
    elif originals.stage == "hybrid" and (run.run_folder / STEP_OPTIONS).exists():
        recorded = read_options(run.run_folder / STEP_OPTIONS)  # release 0.1.0 deleted the manifest on `restore`
    else:
        cause = "has kept originals but no manifest: the job was interrupted. Run it again, or run `restore`"
        raise error_at(run.run_folder, None, cause)
    # Hybrid files are velocity, but that says nothing of the final files.
    quantity = "auto" if originals.stage == "hybrid" else str(recorded.get("quantity", "auto"))
    reading = Options(quantity=quantity, units=recorded.get("units") or run.reading.get("units"))
    shown = shows_perturbation(originals, run.folder, present, reading)
    if present and not shown and (originals.restored or not found):
        return None
    if originals.stage != "hybrid" and _is_redone(run, present, reading):
        return None

    listed = frozenset(run.stations.required_names())
    kept = read_run(originals.kept, sorted(originals.files), run.stations, listed, reading)
    folder = originals.place("folder")
    intact = []
    for group in kept.groups:
        for name in group.files:
            originals.verified(name)
        if all(originals.is_output(name, file_checksum(folder / name)) for name in group.files):
            intact.append(group)
    held = read_as(kept.containers(), reading_in(vars(reading)))
    outputs = read_as(replace(kept, folder=folder, groups=intact).containers(), reading_in(vars(reading)))
    return Provenance(recorded, 0, originals.stage, run, held, outputs, shown or not present)


def _is_redone(run: Run, present: Sequence[Group], reading: Options) -> bool:
    """Whether the run was simulated anew since we rewrote it, so that the kept originals are superseded."""
    originals = run.originals
    rewritten = [group for group in present if group.files[0] in originals.files]
    changed = [g for g in rewritten if not originals.is_output(g.files[0], file_checksum(run.folder / g.files[0]))]
    if not changed or shows_perturbation(originals, run.folder, changed, reading):
        return False
    if len(changed) < len(rewritten):
        cause = "has been replaced since the run was correlated, and others have not. Correlate the run again"
        raise error_at(run.folder / changed[0].files[0], None, cause)
    return True


def _written_elsewhere(run: Run, found: FoundManifest, inputs: Path | None) -> Provenance:
    read, written = found.content["inputs"], found.content["outputs"]
    names = [name for group in run.groups for name in group.files]
    for name in names:
        if file_checksum(run.folder / name) != written.get(found.prefix + name):
            raise error_at(run.folder / name, None, f"is not the file that {found.path} lists. Run `apply` again")
    options, realization = dict(found.content["options"]), int(found.prefix[1:-1] or 0)
    nearest = found.content.get("derived_from", {})
    # Outputs in another format have other names than their inputs.
    is_converted = "converted_to" in found.content
    names = sorted(read) if is_converted else names
    folders = (each for each in _input_folders(found, inputs) if _holds(each / names[0], read[names[0]]))
    folder = next(folders, None)
    if folder is None:
        where = inputs or found.content.get("input_folder") or "any folder beside it"
        cause = f"is already correlated, and the seismograms that it was made from are not in {where}"
        raise error_at(run.folder, None, f"{cause}. Give their folder as --inputs")
    for name in names[1:]:
        if not _holds(folder / name, read[name]):
            raise error_at(folder / name, None, f"is gone or has changed since {run.folder} was made from it")
    if nearest:
        listed = tuple(sorted({station for station, _ in nearest.values()}))
        nowhere = np.zeros(len(listed))  # only their names are needed, to find their files
        source = read_run(folder, names, Stations(nowhere, nowhere, listed), frozenset(listed), Options())
    elif is_converted:
        source = read_run(folder, names, run.stations, run.found, Options())
    else:
        source = replace(run, folder=folder, run_folder=folder)
    originals = read_as(source.containers(), reading_in(options))
    if nearest:
        holder = {station: container for container in originals for station in container.stations}
        sites = {site: nearest[site] for site in sorted(run.found)}
        originals = [DerivedRecords((site,), (km,), holder[name], name) for site, (name, km) in sites.items()]
    return Provenance(options, realization, None, source, originals, run.containers(), True)


def _holds(path: Path, wanted: str) -> bool:
    try:
        return file_checksum(path) == wanted
    except OSError:
        return False


def _input_folders(found: FoundManifest, inputs: Path | None) -> Iterator[Path]:
    """The folder given; or else the one that the manifest names, and then those beside the output."""
    output = found.path.parent.resolve()
    if inputs:
        yield from (inputs, inputs / output.name)
        return
    if recorded := found.content.get("input_folder"):
        yield Path(recorded)
    yield from sorted(output.parent.glob("*"))
    if output.name.isdecimal():
        yield from sorted(output.parent.parent.glob(f"*/{output.name}"))
