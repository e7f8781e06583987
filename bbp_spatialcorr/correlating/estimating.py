"""Estimating the measures of many events at many sites, in this process or on workers."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..catalog import Simulation
from ..errors import Note, warn_once_each
from ..execution.parallel import OncePerProcess, mapped
from ..fields.sampler import Sampler
from ..measures.selection import Selection
from ..numerics import Floats
from ..reporting import progress
from .placement import Placement
from .prediction import Prediction

_VALUES_PER_TASK, _MOST_EVENTS_PER_TASK = 150_000, 500  # the former are sites times events
_SECONDS_EACH, _BYTES_PER_SITE = 6e-6, 8000  # of a site in one event; and of a worker's factor and draws
_SECONDS_PER_RECORD = 0.015


class Events(NamedTuple):
    """Some realizations of one simulation."""

    simulation: Simulation
    seed: int  # its own
    realizations: Sequence[int]


def estimated_fields(
    placement: Placement, events: Sequence[Events], selection: Selection
) -> Generator[Floats, None, None]:
    """(site, column) for each event."""
    layout, sampler = placement.layout(every_entry=False), OncePerProcess(placement.sampler(vertical=False))
    places = len(layout.points_km)
    size = int(np.clip(_VALUES_PER_TASK // places, 1, _MOST_EVENTS_PER_TASK))

    def tasks() -> Iterator[_Task]:
        for simulation, seed, realizations in events:
            prediction = OncePerProcess(partial(Prediction, placement.runs[simulation], layout, selection))
            for start in range(0, len(realizations), size):
                yield _Task(sampler, prediction, seed, realizations[start : start + size])

    total = sum(len(each.realizations) for each in events)
    records = sum(len(each.simulation.found) for each in events)
    seconds = total * places * _SECONDS_EACH + records * (_SECONDS_PER_RECORD + 3 * selection.seconds)
    notes: dict[Note, None] = {}
    with mapped(_estimate, tasks(), placement.options, seconds, places * _BYTES_PER_SITE + 200e6) as outcomes:
        for block, own in progress(outcomes, total, "Estimating each event at the sites", lambda each: len(each[0])):
            notes |= dict.fromkeys(own)
            yield from block
    warn_once_each(notes)


@dataclass(frozen=True, eq=False)
class _Task:
    sampler: OncePerProcess[Sampler]
    prediction: OncePerProcess[Prediction]
    seed: int
    realizations: Sequence[int]


def _estimate(task: _Task) -> tuple[Floats, list[Note]]:
    """(event, site, column). Single precision hides the last-bit differences between BLAS builds."""
    prediction = task.prediction.value
    return np.exp(prediction.ln_measures(task.sampler.value, task.seed, task.realizations)).astype(
        np.float32
    ), prediction.notes
