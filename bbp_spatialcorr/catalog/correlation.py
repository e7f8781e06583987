"""Whether a run's records are already correlated, and how that is known."""

from __future__ import annotations

import filecmp
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..containers import DOUBLE_COUNTING, BbpFiles, HeldTraces
from ..errors import SpatialCorrError, error_at, some
from ..formats.bbp import DERIVED, MARK, read_start, split_origin
from ..formats.netcdf import read_contents
from ..formats.scattering import SCATTERING_NAME, correlation_flag_line
from ..formats.trace_files import SAC_MARK, correlation_remarks
from ..options import Options
from ..storage.manifest import COPY, STEP_MANIFEST, find_manifest
from ..storage.originals import ORIGINALS_FOLDER, Originals
from ..storage.writing import file_checksum
from ..waveforms.signature import carries_change, signature
from .layout import Simulation
from .names import Group, kind_of, sibling_runs, split_name
from .runs import Run

DERIVED_RECORDS = "its records were derived for sites from a run's stations, and are never corrected nor calibrated on"

_SAC_TEXTS = slice(440, 632)  # the bytes of a SAC header that hold text
_STATIONS_COMPARED = 50
_MARK_AND_SEED = re.compile(re.escape(MARK).encode() + rb"(: seed \d+, realization \d+)?")


@dataclass(frozen=True)
class Correlation:
    """`evidence` is a clause about `path`, the file that shows it."""

    correlated: bool
    evidence: str
    path: Path
    line: int | None = None


def correlation_of(run: Run) -> Correlation:
    """What headers, settings and manifests say. No samples are read."""
    names = [name for group in run.groups for name in group.files]
    if found := _by_sdsu(run) or _by_header(run, names) or _by_manifest(run, names, verify=False):
        return found
    originals = run.originals
    if originals.stage == "hybrid":
        if originals.restored:
            evidence = "its hybrid files were restored, so it is correlated unless the workflow has been resumed since"
        else:
            evidence = "its hybrid files were correlated before site response, as their kept originals show"
        return Correlation(True, evidence, originals.kept)
    return _by_sibling(run) or Correlation(False, "no header, manifest or SDSU setting says otherwise", run.folder)


def refuse_correlated(run: Run, options: Options, kept: Collection[str] = (), advice: str = DOUBLE_COUNTING) -> None:
    """Refuse records that are correlated already. The files in `kept` are not read here, but from their originals."""
    if is_derived(run):
        raise error_at(run.folder, None, f"{DERIVED_RECORDS}. Give the run that they were made from")
    if options.allow_double_counting:
        return
    groups = [Group(group.stations, tuple(name for name in group.files if name not in kept)) for group in run.groups]
    groups = [group for group in groups if group.files]
    names = [name for group in groups for name in group.files]
    found = _by_sdsu(run) or _by_header(run, names) or _by_manifest(run, names, verify=True)
    if not found and groups:
        found = _by_spectra(run, groups, options) or _by_sibling(run)
    if found:
        raise error_at(found.path, found.line, f"{found.evidence}. {advice}")


def is_derived(run: Run) -> bool:
    """Whether `apply --sites` made the records. Of a folder that has been mixed, the first and the last tell."""
    paths = {f"{run.folder}/{group.files[0]}" for group in run.groups[:1] + run.groups[-1:]}
    return any(
        DERIVED in (_whole_mark(path) or "")
        if kind_of(path.rpartition("/")[2]) == "netcdf"
        else DERIVED.encode() in read_start(path)
        for path in paths
    )


def refuse_derived_traces(simulation: Simulation) -> None:
    first = simulation.containers()[0]
    if isinstance(first, HeldTraces) and any(DERIVED in remark for remark in correlation_remarks(first.traces[0])):
        raise error_at(first.source, None, f"{DERIVED_RECORDS}. Give the run that they were made from")


def _whole_mark(netcdf_path: str) -> str | None:
    return read_contents(Path(netcdf_path)).mark if os.path.exists(netcdf_path) else None


def _by_sdsu(run: Run) -> Correlation | None:
    beside = [run.folder / SCATTERING_NAME, run.folder / "param_files" / SCATTERING_NAME]
    for path in [run.scattering] if run.scattering else beside:
        if path.is_file() and (line := correlation_flag_line(path)):
            evidence = "corr_flag is on (infcorr_flag in BBP 19), so SDSU has already correlated this run itself"
            return Correlation(True, evidence, path, line)
    return None


def _by_header(run: Run, names: Sequence[str]) -> Correlation | None:
    folder = str(run.folder)
    for name in names:
        if _mark_of(f"{folder}/{name}"):
            return Correlation(True, "its header says that it is already correlated", run.folder / name)
    return None


def _mark_of(path: str) -> str | None:
    """Our mark in a file's header. It names the seed, except in SAC."""
    kind = kind_of(path.rpartition("/")[2])
    if kind == "netcdf":
        return split_origin(_whole_mark(path) or "")[0] or None
    start = read_start(path)
    if kind == "traces":
        return SAC_MARK if SAC_MARK.encode() in start[_SAC_TEXTS] else None
    found = _MARK_AND_SEED.search(start)
    return found[0].decode() if found else None


def _by_manifest(run: Run, names: Sequence[str], verify: bool) -> Correlation | None:
    """miniSEED has no header to mark, and a copy may lack the evidence of its source.

    Without `verify`, a file is known by its name alone.
    """
    try:
        found = find_manifest(run.folder) if names else None
    except SpatialCorrError:
        if not all(name.endswith(".bbp") for name in names):
            raise
        found = None  # their headers have answered already
    if found is None:
        return None
    if found.content.get("command") == COPY:
        covered = list(names) if found.content.get("correlated") else []
    else:
        covered = [name for name in names if not name.endswith(".bbp")]
    outputs = found.content["outputs"]
    made = set(outputs.values())
    for name in covered:
        is_ours = file_checksum(run.folder / name) in made if verify else found.prefix + name in outputs
        if is_ours:
            return Correlation(True, "its manifest says that it is already correlated", run.folder / name)
    return None


def _by_spectra(run: Run, groups: Sequence[Group], options: Options) -> Correlation | None:
    """Files that another program has made from our output."""
    originals = run.originals
    for group in (group for group in groups if not group.is_bbp):
        for name in set(group.files) & set(originals.files):
            if not originals.is_known(name, file_checksum(run.folder / name)):
                evidence = f"has changed since it was correlated. If it was simulated anew, delete {originals.kept}"
                return Correlation(True, evidence, run.folder / name)
    if not shows_perturbation(originals, run.folder, groups, options):
        return None
    evidence = (
        "the seismograms here are already correlated: they were made from this tool's earlier output, as by a site "
        f"step. Redo the simulation, or put back the originals from {originals.kept} with `restore --overwrite`"
    )
    return Correlation(True, evidence, run.folder)


def shows_perturbation(originals: Originals, folder: Path, groups: Sequence[Group], options: Options) -> bool:
    """Whether the spectra of these files show the perturbation that was last applied to the originals."""
    stored = originals.signatures
    known = [group for group in groups if group.is_bbp and group.stations[0] in stored][:_STATIONS_COMPARED]
    if not known:
        return False
    containers = (BbpFiles(group.stations[0], tuple(folder / name for name in group.files)) for group in known)
    now = [signature(each.read(options, every_form=False).preferred.motion) for each in containers]
    before = np.array([stored[group.stations[0]]["original"].split() for group in known], dtype=float)
    change = np.array([stored[group.stations[0]]["change"].split() for group in known], dtype=float)
    return carries_change(before, change, np.array(now))


def _by_sibling(run: Run) -> Correlation | None:
    """BBP's merge script copies the pieces' seismograms to a folder beside them, and leaves all else behind."""
    if "param_files" in run.other_names or not any(name.endswith("_seis.png") for name in run.other_names):
        return None
    ends = {name.partition(".")[2]: name for group in run.groups for name in group.files}
    for sibling in sibling_runs(run.folder):
        if (sibling / STEP_MANIFEST).exists() and (sibling / ORIGINALS_FOLDER).exists():
            for theirs in sibling.glob("*.vel.bbp"):
                ours = ends.get(theirs.name.partition(".")[2])
                if ours and filecmp.cmp(theirs, run.folder / ours, shallow=False) and not Originals(sibling).restored:
                    return Correlation(
                        True, f"it is a copy of {theirs}, which is already correlated", run.folder / ours
                    )
    return None


def gap_in(run: Run) -> str | None:
    """Of a correlated run: a clause, if its records are not all of one finished job, and so share no one field."""
    if _by_sdsu(run):
        return None
    originals, found = run.originals, find_manifest(run.run_folder)
    if originals.stage and not originals.restored and not found:
        return "has kept originals but no manifest, so the job that was correlating it did not finish"
    names = [name for group in run.groups for name in group.files]
    marks = {name: _mark_of(f"{run.folder}/{name}") for name in names}
    if len(set(marks.values()) - {None}) > 1:
        return "holds the records of several draws: " + "; ".join(sorted({str(m) for m in marks.values() if m})[:2])
    if originals.stage == "hybrid":  # whose final files may have no mark
        done = {parts.station for name in originals.files if (parts := split_name(name, run.found))}
        lacking = sorted(run.found - done)
    elif found and found.content.get("command") != COPY and "field_stations" not in found.content.get("options", {}):
        lacking = [name for name in names if found.prefix + name not in found.content["outputs"]]
        lacking = lacking if len(lacking) < len(names) else []  # or else they have been renamed
    else:
        lacking = []
    if any(marks.values()):
        lacking = lacking or [name for name, mark in marks.items() if not mark]
    return f"is correlated, but not {some(lacking, 3)}, which no job took along with the others" if lacking else None


def is_correlated(simulation: Simulation) -> bool:
    if simulation.runs:
        return any(correlation_of(run).correlated for run in simulation.runs)
    first = simulation.containers()[0]
    return isinstance(first, HeldTraces) and any(map(correlation_remarks, first.traces))
