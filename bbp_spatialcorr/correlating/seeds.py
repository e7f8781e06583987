"""Warnings for the two ways to get seeds wrong: one field for different simulations, and several for one."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..catalog import Simulation
from ..catalog.hints import sibling_runs
from ..errors import warn
from ..fields.draws import fresh_seed
from ..numerics import Floats
from ..options import Options
from ..reporting import log
from ..waveforms.signature import band_amplitudes
from .correlator import Correlator

_MOST_REMEMBERED = 1000
_SAME_RECORD = 0.02  # the sd of ln amplitude by which two forms of one record may differ

# By seed, station list, realization and station: the shape of the spectrum that this process last gave that field.
given_fields: dict[tuple[int, str, int, str], Floats] = {}


def announced_seed() -> int:
    """A new seed, for a user who gave none. It is said even when quiet, since no manifest may record it."""
    seed = fresh_seed()
    log.warning("no seed was given, so one was drawn: --seed %d repeats this run", seed)
    return seed


def warn_of_siblings(folder: Path | None, simulation: Simulation, options: Options) -> bool:
    """A shell loop over lone runs would give them all one field. Returns whether it warned."""
    if folder is None or simulation.seed_key or options.seed is None or options.field_stations:
        return False
    seed = options.seed
    others = (sibling for sibling in sibling_runs(folder) if _holds_like_files(sibling, folder))
    if other := next(others, None):
        warn(
            f"{folder} stands beside other runs, such as {other.name}. If each is given --seed {seed}, they all get "
            f"the same field. Give the folder above, {other.parent}, and each gets its own"
        )
    return other is not None


def _holds_like_files(sibling: Path, folder: Path) -> bool:
    """Numbered folders are BBP's runs. Folders with names are taken for runs only if they hold as many seismograms."""
    if folder.resolve().name.isdecimal():
        return any(sibling.glob("*.*"))
    return 0 < len(list(sibling.glob("*.bbp"))) == len(list(folder.glob("*.bbp")))


def warn_of_repeated_field(simulation: Simulation, correlator: Correlator, seed: int, realization: int) -> None:
    """So would a loop in Python. One record is read, to tell another simulation from the same one again."""
    first = min(simulation.containers(), key=lambda container: container.stations)
    track = first.read(correlator.options, every_form=False).tracks()[0]
    motion = track.forms[0]
    shape = band_amplitudes(motion)[0]
    key = simulation.seed(seed), correlator.checksums["stations"], realization, track.station
    earlier = given_fields.pop(key, shape)
    given_fields[key] = shape
    if len(given_fields) > _MOST_REMEMBERED:
        del given_fields[next(iter(given_fields))]
    if np.std(shape - earlier) > _SAME_RECORD:
        warn(
            f"another simulation has already been given seed {seed}, so the two get the same field. Put all the "
            "simulations in one Ensemble, as with Ensemble.from_streams(streams, stations), and each gets its own. "
            "Or give each a seed of its own"
        )


def warn_of_separate_fields(correlator: Correlator, simulations: Sequence[Simulation], origin: str) -> None:
    """For a seed that no other job can share. `origin` says where it comes from."""
    fewest = min(len(simulation.found) for simulation in simulations)
    if len(correlator.stations) < len(correlator.full) or fewest <= len(correlator.full) / 2:
        warn(
            f"these are {fewest} of the {len(correlator.full)} stations of {correlator.full.source}, and the seed is "
            f"{origin}. If this is a piece of a split run, the other pieces get different fields. Give all the pieces "
            "the same seed"
        )
