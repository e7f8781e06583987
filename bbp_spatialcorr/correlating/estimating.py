"""Estimating the measures of many events at many sites, in this process or on workers."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..calibration.estimate import BANDS_HZ, Estimate, Sensitivity, sensitivity_of
from ..calibration.ground import Ground
from ..calibration.ground_motion import AtSites, GroundMotion
from ..constants import DURATION_STEP
from ..containers import Container
from ..errors import Note, warn_once_each
from ..execution.parallel import OncePerProcess, mapped
from ..fields.sampler import Sampler
from ..formats.stations import Stations
from ..measures.selection import Selection
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats
from ..options import Options
from ..reporting import progress
from ..waveforms.duration import Components, DurationFilter
from ..waveforms.gain import Gain
from ..waveforms.motion import Motion
from ..waveforms.perturb import Perturber

_VALUES_PER_TASK = 150_000  # sites times events
_SECONDS_EACH, _BYTES_PER_SITE = 6e-6, 8000  # of a site in one event; and of a worker's factor and draws
_SECONDS_PER_RECORD = 0.015


@dataclass(frozen=True, eq=False)
class Events:
    """Some realizations of one simulation."""

    containers: Sequence[Container]
    fit: GroundMotion
    ground: Ground
    model: CoregionalizationModel  # of the field that is added
    options: Options
    seed: int  # the simulation's own
    realizations: Sequence[int]


def estimated_fields(
    runs: Sequence[Events], sites: Stations, between: CoregionalizationModel, selection: Selection
) -> Generator[Floats, None, None]:
    """(site, column) for each event. `between` is the model of the between-event term, with the ranges of them all."""
    options, size = runs[0].options, max(_VALUES_PER_TASK // len(sites), 1)
    settings = replace(options.field_settings, vertical=False, at_buildings=True)
    sampler = OncePerProcess(partial(Sampler, between, sites.lons, sites.lats, sites.names, settings))

    def tasks() -> Iterator[_Task]:
        for run in runs:
            prepared = OncePerProcess(partial(_prepare, run, replace(sites, names=None), selection))
            for start in range(0, len(run.realizations), size):
                yield _Task(sampler, prepared, run.realizations[start : start + size])

    total, records = sum(len(run.realizations) for run in runs), sum(len(run.fit.factors) for run in runs)
    seconds = total * len(sites) * _SECONDS_EACH + records * (_SECONDS_PER_RECORD + 3 * selection.seconds)
    notes: dict[Note, None] = {}
    with mapped(_estimate, tasks(), options, seconds, len(sites) * _BYTES_PER_SITE + 200e6) as outcomes:
        for block, own in progress(outcomes, total, "Estimating each event at the sites", lambda each: len(each[0])):
            notes |= dict.fromkeys(own)
            yield from block
    warn_once_each(notes)


@dataclass(frozen=True, eq=False)
class _Prepared:
    run: Events
    at: AtSites
    estimate: Estimate
    notes: list[Note]


@dataclass(frozen=True, eq=False)
class _Task:
    sampler: OncePerProcess[Sampler]
    prepared: OncePerProcess[_Prepared]
    realizations: Sequence[int]


def _prepare(run: Events, sites: Stations, selection: Selection) -> _Prepared:
    """Each record that stands near a site is corrected, and measured once."""
    fit, options = run.fit, run.options
    at, row_of = fit.at(sites, run.ground, options.rho), fit.survey.stations.row_of
    needed, settings = set(np.unique(at.nearest).tolist()), replace(options.filter_settings, vertical=False)
    found: dict[int, Sensitivity] = {}
    notes: list[Note] = []
    for container in run.containers:
        if not (names := [name for name in container.stations if row_of.get(name) in needed]):
            continue
        records = container.read(options, every_form=False)
        if not options.allow_double_counting:
            records.refuse_if_marked()
        notes += ((records.source, note) for note in records.notes)
        for name in names:
            found[row_of[name]] = _sensitivity(records.motion(name), fit.factors[row_of[name]], run, selection)
    estimate = Estimate(at, found, selection, fit.survey.frequencies_hz, Gain(run.model, settings, BANDS_HZ))
    return _Prepared(run, at, estimate, notes)


def _sensitivity(motion: Motion, factors: Floats, run: Events, selection: Selection) -> Sensitivity:
    motion, durations = replace(motion, values=motion.values[:2]), run.fit.durations
    if run.fit.added is None:
        return sensitivity_of(motion, selection)
    perturber = Perturber([motion], run.model, run.options.filter_settings, 0, factors)
    changes = [perturber.change(None)]
    if durations:
        stretch = DurationFilter([Components(motion)])
        step = DURATION_STEP * (durations.sd / durations.sd[0] if durations.sd[0] else np.ones(2)).clip(0.5, 1.5)
        changes = [stretch(changes, sign * step)[0] for sign in (0, -1, 1)]
    corrected, *others = (replace(motion, values=perturber.changed_by(change)[0]) for change in changes)
    return sensitivity_of(corrected, selection, others)


def _estimate(task: _Task) -> tuple[Floats, list[Note]]:
    """(event, site, column)"""
    prepared = task.prepared.value
    run, at = prepared.run, prepared.at
    field = run.fit.draw(task.sampler.value, run.seed, task.realizations, run.options.rho, at)
    # Single precision hides the last-bit differences between BLAS builds.
    return np.exp(prepared.estimate.ln_values(field)).astype(np.float32), prepared.notes
