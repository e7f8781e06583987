"""Telling the pieces of a split run from separate simulations."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import some
from ..storage.manifest import find_manifest
from .hints import sibling_runs
from .names import list_folder, split_name
from .runs import Run
from .sources import source_of

_FLAGS = "Give --layout split if they are pieces of one simulation, or --layout separate if each is a simulation"
_SIBLINGS_SEARCHED = 200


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
