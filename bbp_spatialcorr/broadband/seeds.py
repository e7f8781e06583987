"""Where the step's seed comes from."""

from __future__ import annotations

from collections.abc import Sequence

from ..fields.draws import derive_seed
from ..formats.source import read_source
from ..options import Options
from ..reporting import log
from .component import RunFolders
from .workflow_file import Module


def step_seed(options: Options, source_file: str | None, folders: RunFolders, modules: Sequence[Module]) -> int:
    if options.seed is not None:
        seed, origin = options.seed, "the option seed"
    elif source_file and "seed" in (source := read_source(folders.input(source_file))):
        # BBP gives realization k of every scenario the same SEED.
        seed = derive_seed("source", *(f"{key}={value + 0.0!r}" for key, value in sorted(source.items())))
        origin = f"the SEED, magnitude, location and geometry in {source_file}"
    else:
        seed, origin = folders.sim_id, "the simulation id"
    log.info("The seed comes from %s. To repeat this run: apply --seed %d", origin, seed)
    return seed
