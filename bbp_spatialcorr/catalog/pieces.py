"""Telling the pieces of a split run from separate simulations."""

from __future__ import annotations

from collections.abc import Mapping

from .runs import Run
from .scenario import source_of

_FLAGS = "Give --layout split if they are pieces of one simulation, or --layout separate if each is a simulation"


def join_pieces(runs: Mapping[str, Run], layout: str) -> tuple[list[list[str]], str | None]:
    """The simulation ids that make up each source, and what is in doubt if the option `layout` must decide.

    A folder joins the first source with which it shares no station.
    """
    if layout == "separate":
        return [[sim_id] for sim_id in runs], None
    sources: list[tuple[list[str], set[str]]] = []
    for sim_id, run in runs.items():
        for ids, stations in sources:
            if stations.isdisjoint(run.found):
                ids.append(sim_id)
                stations |= run.found
                break
        else:
            sources.append(([sim_id], set(run.found)))
    joined = [ids for ids, _ in sources]
    return joined, _doubt(joined, runs) if layout == "auto" else None


def _doubt(joined: list[list[str]], runs: Mapping[str, Run]) -> str | None:
    pieces = next((ids for ids in joined if len(ids) > 1), None)
    if pieces is None:
        return None
    start = f"can be read in two ways. The folders {pieces[0]} and {pieces[1]} share no station, as pieces do"
    if len(joined) > 1:
        return f"{start}, but other folders repeat their stations. {_FLAGS}. For a merged run, give its folder alone"
    sources = {frozenset(source.items()) for run in runs.values() if (source := source_of(run.run_folder))}
    return f"{start}, but their source files differ. {_FLAGS}" if len(sources) > 1 else None
