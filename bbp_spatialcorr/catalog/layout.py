"""Which simulations a folder holds: one, BBP's outdata, realizations, or the pieces of a split run."""

from __future__ import annotations

import itertools
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from ..containers import Container
from ..errors import SpatialCorrError, error_at, some, warn
from ..fields.draws import derive_seed
from ..formats.foreign import foreign_format
from ..formats.stations import Stations, as_stations
from ..formats.text import PathLike
from ..options import Options
from ..reporting import brief
from ..storage.manifest import MANIFEST_NAME, find_manifest, is_realization, read_manifest
from ..storage.originals import INDEX_NAME, ORIGINALS_FOLDER, Originals
from .hints import where_seismograms_are
from .names import list_folder, name_pattern, natural_order, sibling_runs, split_name
from .other_files import NOT_LISTED
from .runs import BAND_PART, Run, read_run
from .ruptures import Metadata
from .scenario import source_files_of, source_of, workflow_path

_HIDDEN = "the folder above it has seismograms of its own"
_LEFT_OVER = "it is left from an earlier job, since the manifest beside it does not list it"
_FLAGS = "Give --layout split if they are pieces of one simulation, or --layout separate if each is a simulation"
_SIBLINGS_SEARCHED = 200


@brief
@dataclass(frozen=True, eq=False)
class Simulation:
    """One earthquake at the stations, which gets one field. It has several `runs` if it was split."""

    name: str  # such as '10000000', 'r0003' or '10000000/r0003'; for a lone folder, that folder's name
    source: str  # the name without any realization
    realization: int | None
    runs: list[Run]
    seed_key: str | None  # None where the folder holds one simulation, which takes the seed as it is given
    held: Sequence[Container] | None = None  # its records, if they are not the files of `runs`
    metadata: Metadata | None = None  # if that is known better than from its `runs`

    def seed(self, given: int) -> int:
        return given if self.seed_key is None else derive_seed(given, "simulation", self.seed_key)

    def containers(self) -> Sequence[Container]:
        return [each for run in self.runs for each in run.containers()] if self.held is None else self.held

    def files(self) -> list[Path]:
        """Its records, and the files beside them that say what they are."""
        paths = [path for container in self.containers() for path in container.paths]
        for run in self.runs:
            beside = [workflow_path(run.run_folder), *source_files_of(run.run_folder).paths]
            manifest = find_manifest(run.run_folder)
            paths += filter(None, [*beside, manifest.path if manifest else None])
        return list(dict.fromkeys(paths))

    @property
    def found(self) -> frozenset[str]:
        """The stations that have a seismogram."""
        if self.held is not None:
            return frozenset(station for container in self.held for station in container.stations)
        return frozenset().union(*(run.found for run in self.runs))

    @property
    def missing(self) -> list[str]:
        """The stations of the runs' list that have no seismogram."""
        found = self.found
        return [name for run in self.runs[:1] for name in run.stations.required_names() if name not in found]


@brief
@dataclass(frozen=True, eq=False)
class Catalog:
    """What a folder holds. Reading it looks at names and headers, and never at samples."""

    folder: Path
    stations: Stations
    layout: str  # in words
    simulations: list[Simulation]
    passed_over: dict[Path, str]  # files and folders, and why
    problems: list[str]  # each stops any job
    assumption: str | None = None  # what was decided without proof

    @property
    def runs(self) -> list[Run]:
        return [run for simulation in self.simulations for run in simulation.runs]

    def checked(self, options: Options) -> Catalog:
        """Refuse what no job can take, and warn of what is assumed or left out."""
        if self.problems:
            raise SpatialCorrError(self.problems[0])
        if self.assumption:
            warn(f"{self.folder}: {self.assumption}")
        self._warn_of_passed_over()
        for simulation in self.simulations:
            if missing := simulation.missing:
                where = simulation.runs[0].folder if len(simulation.runs) == 1 else self.folder
                names = f"{len(missing)} of {len(self.stations)} stations: {some(missing, 200)}"
                if not options.skip_missing:
                    raise error_at(where, None, f"no seismogram for {names}. Use --skip-missing to pass over them")
                warn(f"{where}: skipping {names}")
        return self

    def _warn_of_passed_over(self) -> None:
        by_reason = defaultdict(list)
        for path, reason in self.passed_over.items():
            if reason != BAND_PART:
                by_reason[reason].append(os.path.relpath(path, self.folder))
        for reason, names in by_reason.items():
            warn(f"{self.folder}: passing over {some(names)}: {reason}")


def read_catalog(stations: object, folder: PathLike, options: Options, with_originals: bool = False) -> Catalog:
    """Read a folder. With `with_originals`, a run that has only kept hybrid originals so far is no empty one."""
    top = Path(folder)
    refuse_swapped(stations, top)
    reader = _RunFinder(as_stations(stations), options, with_originals)
    by_id = reader.runs_by_id(top)
    if not by_id:
        problem = _nothing_found(top, reader.stations, reader.passed_over)
        return Catalog(top, reader.stations, "no seismograms", [], reader.passed_over, [problem])

    first_runs = {sim_id: next(iter(runs.values())) for sim_id, runs in by_id.items()}
    sources, doubt, assumption = join_pieces(first_runs, options.layout)
    is_one_split_run = len(sources) == 1 and (len(sources[0]) > 1 or options.layout == "split")
    simulations = [each for ids in sources for each in _simulations(top, ids, by_id, is_one_split_run)]
    runs = [run for simulation in simulations for run in simulation.runs]
    problems = [f"{run.folder}: {run.problem}" for run in runs if run.problem] + ([f"{top}: {doubt}"] if doubt else [])
    return Catalog(
        top, runs[0].stations, _describe(sources, simulations), simulations, reader.passed_over, problems, assumption
    )


def read_step_catalog(
    stations: Stations, folder: Path, run_folder: Path, sim_id: str, suffixes: Sequence[str], scattering: Path
) -> Catalog:
    """The seismograms of one BBP run that have these suffixes. Its tmpdata holds many other files."""
    listed, originals = frozenset(stations.required_names()), Originals(run_folder)
    names = set(list_folder(folder) if folder.exists() else ())
    if originals.stage == "hybrid" and folder != run_folder:
        names |= set(originals.files)  # cluster jobs discard tmpdata

    def is_wanted(name: str) -> bool:
        if parts := split_name(name, listed):
            return parts.sim_id == sim_id and parts.suffix in suffixes
        station, _, rest = name.removeprefix(f"{sim_id}.").partition(".")
        return name.startswith(f"{sim_id}.") and station not in listed and f".{rest}" in [f"{s}.bbp" for s in suffixes]

    run = read_run(folder, sorted(filter(is_wanted, names)), stations, listed, Options())
    run = replace(run, run_folder=run_folder, scattering=scattering)
    passed_over = {folder / name: reason for name, reason in run.passed_over.items()}
    problems = [] if run.groups else [_nothing_found(folder, stations, passed_over)]
    return Catalog(
        folder, stations, "one folder", [Simulation(sim_id, sim_id, None, [run], None)], passed_over, problems
    )


def rewritten_runs(top: Path) -> list[Path]:
    """The folders at or below `top` that keep originals. This needs no station list."""

    def search(folder: Path, levels: int) -> Iterator[Path]:
        if (folder / ORIGINALS_FOLDER / INDEX_NAME).exists():
            yield folder
        for name in list_folder(folder) if levels else ():
            is_run = name.isdecimal() or is_realization(name)
            if (is_run or (folder == top and _is_beside_other_runs(top, name))) and _is_readable_folder(folder / name):
                yield from search(folder / name, levels - 1)

    if found := {folder.resolve(): folder for folder in search(top, 3)}:
        return list(found.values())
    cause = f"holds no {ORIGINALS_FOLDER}: nothing was rewritten here, or it is already restored"
    for pattern in ("..", "*", "*/[0-9]*", "*/*/[0-9]*"):
        for index in top.glob(f"{pattern}/{ORIGINALS_FOLDER}/{INDEX_NAME}"):
            meant = index.parents[2 if pattern.endswith("[0-9]*") else 1]
            raise error_at(top, None, f"{cause}. Did you mean {os.path.normpath(meant)}?")
    raise error_at(top, None, cause)


def _is_beside_other_runs(top: Path, name: str) -> bool:
    """Whether a folder with a name in place of an id is taken for a run, as `_RunFinder` would take it."""
    return bool(name_pattern(name)) or len(list(top.glob(f"*/{ORIGINALS_FOLDER}/{INDEX_NAME}"))) > 1


class _RunFinder:
    """Finds the runs below a folder, and notes what it passes over."""

    def __init__(self, stations: Stations, options: Options, with_originals: bool) -> None:
        self.stations, self._options, self._with_originals = stations, options, with_originals
        self._listed = frozenset(stations.required_names())
        self.passed_over: dict[Path, str] = {}

    def runs_by_id(self, top: Path) -> dict[str, dict[str, Run]]:
        """By simulation id, with '' for a folder that holds seismograms itself."""
        own = self.runs_in(top)
        by_id = {"": own} if own else {}
        names = sorted(list_folder(top), key=natural_order)
        for name in filter(str.isdecimal, names):
            folder = top / name
            if not folder.exists():
                self.passed_over[folder] = "it is a link that leads nowhere"
            elif folder.is_dir() and own:
                self.passed_over[folder] = _HIDDEN
            elif folder.is_dir() and (runs := self.runs_in(folder)):
                by_id[name] = runs
            elif folder.is_dir():
                self.passed_over[folder] = "it holds no seismogram of a listed station, as after a failed run"
        if by_id:
            return by_id
        # Runs may have names in place of ids. A lone folder with no number in its name is more likely a level too high.
        others = [name for name in names if not (name.isdecimal() or name.startswith((".", "spatialcorr_")))]
        passed_over = dict(self.passed_over)
        named = {
            name: runs for name in others if _is_readable_folder(top / name) and (runs := self.runs_in(top / name))
        }
        if len(named) < 2 and not any(map(name_pattern, named)):
            self.passed_over = passed_over
            return {}
        return named

    def runs_in(self, folder: Path) -> dict[str, Run]:
        """By the path of the realization's folder, with '' for the folder's own seismograms."""
        names = list_folder(folder)
        run = read_run(folder, names, self.stations, self._listed, self._options)
        self.passed_over |= {folder / name: reason for name, reason in run.passed_over.items()}
        if self._with_originals and not run.groups and run.originals.stage == "hybrid":
            kept = read_run(folder, sorted(run.originals.files), self.stations, self._listed, self._options)
            run = replace(run, groups=kept.groups)
        present = [name for name in run.other_names if is_realization(name) and (folder / name).is_dir()]
        if not present:
            return {"": run} if run.groups else {}

        manifest = read_manifest(folder / MANIFEST_NAME)
        written = {name.partition("/")[0] for name in manifest["outputs"]} if manifest else set()
        if run.groups and written.isdisjoint(present):
            self.passed_over |= {folder / name: _HIDDEN for name in present}
            return {"": run}
        self.passed_over |= {folder / name: _LEFT_OVER for group in run.groups for name in group.files}
        runs: dict[str, Run] = {}
        for name in sorted(present, key=lambda name: int(name[1:])):
            if manifest and name not in written:
                self.passed_over[folder / name] = _LEFT_OVER
            elif inside := self.runs_in(folder / name):
                runs |= {f"{name}/{deeper}".rstrip("/"): each for deeper, each in inside.items()}
            else:
                self.passed_over[folder / name] = "it holds no seismogram of a listed station"
        return runs


def _is_readable_folder(path: Path) -> bool:
    return path.is_dir() and os.access(path, os.R_OK | os.X_OK)


def _simulations(
    top: Path, ids: list[str], by_id: dict[str, dict[str, Run]], is_one_split_run: bool
) -> Iterator[Simulation]:
    """The realizations of one source, whose pieces have these simulation ids."""
    # A split run stands for the unsplit folder, and so goes by no id.
    prefix = "" if is_one_split_run else ids[0]
    source = prefix or top.resolve().name
    for inner in dict.fromkeys(inner for sim_id in ids for inner in by_id[sim_id]):
        runs = [by_id[sim_id][inner] for sim_id in ids if inner in by_id[sim_id]]
        key = f"{prefix}/{inner}".strip("/")
        realization = int(inner.rpartition("r")[2]) if inner else None
        yield Simulation(key or source, source, realization, runs, key or None)


def _describe(sources: list[list[str]], simulations: list[Simulation]) -> str:
    if any(len(ids) > 1 for ids in sources):
        layout = "the pieces of a split run" if len(sources) == 1 else "the pieces of several split runs"
    else:
        layout = "one folder" if sources == [[""]] else "an outdata folder, with a folder for each simulation id"
    return layout if simulations[0].realization is None else f"{layout}, with realizations"


def _nothing_found(folder: Path, stations: Stations, passed_over: dict[Path, str]) -> str:
    names = stations.required_names()
    cause = (
        f"no seismogram ([ID.]STATION[.vel|.acc|.dis].bbp, miniSEED, SAC, AT2 or netCDF) for any station: {some(names)}"
    )
    if below := where_seismograms_are(folder, frozenset(names)):
        return f"{folder}: {cause}. They are further down. Did you mean {' or '.join(map(str, below[:3]))}?"
    for path in itertools.islice(itertools.chain(sorted(folder.glob("*")), folder.glob("*/*")), 500):
        if foreign := foreign_format(path):
            return f"{path.parent}: {foreign}"
    if unlisted := [path.name for path, reason in passed_over.items() if reason == NOT_LISTED]:
        return f"{folder}: {cause}. It holds {some(unlisted, 3)}. Is {stations.source} the right station list?"
    reasons = "".join(f". {path.name} was passed over: {reason}" for path, reason in list(passed_over.items())[:3])
    return f"{folder}: {cause}{reasons}. Is this the right folder and station list?"


def refuse_swapped(stations: object, folder: Path) -> None:
    if isinstance(stations, str | os.PathLike) and Path(stations).is_dir() and folder.is_file():
        raise SpatialCorrError(f"the arguments look swapped. The station list comes first: {folder} {stations}")
    if folder.is_file():
        raise error_at(
            folder, None, f"is a file, where a folder of seismograms is needed. Did you mean {folder.parent}?"
        )


class Joining(NamedTuple):
    sources: list[list[str]]  # the simulation ids that make up each
    doubt: str | None = None  # why the option `layout` must decide
    assumption: str | None = None


def join_pieces(runs: Mapping[str, Run], layout: str) -> Joining:
    if layout == "separate":
        return Joining([[sim_id] for sim_id in runs])
    joined = _joined(runs, {})
    if len(joined) == len(runs):
        return Joining(joined)
    if layout == "split":
        sources = {sim_id: frozenset(source_of(run.run_folder).items()) for sim_id, run in runs.items()}
        counts = Counter(sources.values())
        return Joining(_joined(runs, {key: source for key, source in sources.items() if counts[source] > 1}))
    manifests = {sim_id: find_manifest(run.run_folder) for sim_id, run in runs.items()}
    seeds = {key: found.content.get("seed") for key, found in manifests.items() if found and found.is_from_apply}
    if len(seeds) == len(runs):  # `apply` has decided already, and gave each source one seed
        return Joining(_joined(runs, seeds))
    if doubt := _doubt(joined, runs):
        return Joining(joined, doubt)
    if all(source_of(run.run_folder) for run in runs.values()):
        return Joining(joined)
    assumption = (
        f"the folders {some(joined[0], 3)} share no station, so they are taken as pieces of one simulation, though "
        f"no source file (.src) in each shows that they are of one earthquake. {_FLAGS}"
    )
    return Joining(joined, assumption=assumption)


def _joined(runs: Mapping[str, Run], kinds: Mapping[str, object]) -> list[list[str]]:
    """Each folder joins the first source that is of its kind and shares no station with it."""
    sources: list[tuple[list[str], set[str]]] = []
    for sim_id, run in runs.items():
        for ids, stations in sources:
            if stations.isdisjoint(run.found) and kinds.get(sim_id) == kinds.get(ids[0]):
                ids.append(sim_id)
                stations |= run.found
                break
        else:
            sources.append(([sim_id], set(run.found)))
    return [ids for ids, _ in sources]


def _doubt(joined: list[list[str]], runs: Mapping[str, Run]) -> str | None:
    pieces = next(ids for ids in joined if len(ids) > 1)
    start = f"can be read in two ways. The folders {pieces[0]} and {pieces[1]} share no station, as pieces do"
    if len(joined) > 1:
        return f"{start}, but other folders repeat their stations. {_FLAGS}. For a merged run, give its folder alone"
    sources = {frozenset(source.items()) for run in runs.values() if (source := source_of(run.run_folder))}
    return f"{start}, but their source files differ. {_FLAGS}" if len(sources) > 1 else None


def sibling_piece(run: Run) -> Path | None:
    """A folder beside this one with none of its stations, and with its very source or with stations that it lacks."""
    source, lacking = source_of(run.run_folder), frozenset(run.stations.required_names()) - run.found
    for sibling in itertools.islice(sibling_runs(run.folder), _SIBLINGS_SEARCHED):
        names = [name for name in list_folder(sibling) if name.endswith(".bbp")]
        if names and not any(split_name(name, run.found) for name in names):
            theirs = source_of(sibling)
            if source == theirs and ("seed" in source or any(split_name(name, lacking) for name in names)):
                return sibling
    return None
