"""Where the step's seed comes from."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from ..catalog import workflows
from ..errors import warn
from ..fields.draws import derive_seed
from ..formats.source import read_source
from ..formats.workflow_file import Module
from ..options import Options
from ..reporting import log
from ..storage.writing import file_checksum
from .component import RunFolders


def step_seed(options: Options, source_file: str | None, folders: RunFolders, modules: Sequence[Module]) -> int | None:
    """The option `seed`, or else one that differs from earthquake to earthquake and from rupture to rupture.

    None means that only the simulation id is left to serve.
    """
    source_file = source_file or _overlooked_source(modules)
    source = read_source(folders.input(source_file)) if source_file and options.seed is None else {}
    seed: int | None
    if options.seed is not None:
        seed, origin = options.seed, "the option seed"
    elif "seed" in source:
        # SEED alone will not do, since BBP gives realization k of every scenario the same one.
        parts = [f"{key}={value + 0.0!r}" for key, value in sorted(source.items())]
        origin = f"the SEED, magnitude, location and geometry in {source_file}"
        for rupture in _supplied_ruptures(folders, modules):
            if content := file_checksum(rupture):
                parts.append(content)
                origin += f", and the rupture in {rupture.name}"
            else:
                warn(f"{rupture} is missing, so all ruptures that share {source_file} get the same field")
        seed = derive_seed("source", *parts)
    else:
        seed, origin = None, "the simulation id"
    log.info("The seed comes from %s", origin)
    return seed


def _overlooked_source(modules: Sequence[Module]) -> str | None:
    """Release 0.1's `workflow add` gave the step no source file unless the name ended in .src."""
    name = workflows.source_file(modules)
    return name if name and not name.endswith(".src") else None


def _supplied_ruptures(folders: RunFolders, modules: Sequence[Module]) -> list[Path]:
    """The user's own SRF file. Many of them may share one source file."""
    if modules:
        name = workflows.supplied_rupture(modules)
        return [folders.input(name)] if name else []
    # `run_bbp.py -m` keeps no workflow file. A rupture generator leaves its SRF in outdata too,
    # and the xyz_ file is SDSU's conversion of the real one.
    if any(folders.outdata.glob("*.srf")):
        return []
    return [path for path in sorted(folders.indata.glob("*.srf")) if not path.name.startswith("xyz_")]
