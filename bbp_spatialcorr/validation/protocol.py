"""The paper's protocol: perturb each source several times, and measure every record."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..fields.sampler import Field
from ..measures import response_spectrum, smoothed_eas
from ..measures.summary import SCALARS, scalar_measures
from ..numerics import Floats
from ..options import Options
from ..reporting import progress
from ..services.parallel import mapped
from ..waveforms.motion import Motion
from ..waveforms.perturb import Perturber
from .ensembles import Ensemble, Loader

PERIODS_S = (0.2, 1.0, 5.0)
_RECORDS_PER_TASK = 100
_SECONDS_PER_RECORD = 0.006

Key = tuple[str, float | None]  # ("eas", Hz), ("psa", s), or a name in SCALARS and None


@dataclass(frozen=True, eq=False)
class Measured:
    """Natural logarithms: `before` is (source, station, key), `after` (source, perturbation, station, key)."""

    keys: list[Key]
    before: Floats
    after: Floats


@dataclass(frozen=True)
class _Task:
    motions: list[Loader]
    stored: list[Loader | None]
    field: Field
    options: Options
    measure: Callable[[Motion], Floats]


def measure_ensemble(
    ensemble: Ensemble, frequencies_hz: tuple[float, ...], perturbations: int, eas_only: bool = False
) -> Measured:
    keys: list[Key] = [("eas", f) for f in frequencies_hz]
    keys += [] if eas_only else [*(("psa", period) for period in PERIODS_S), *((name, None) for name in SCALARS)]
    measure = partial(_values, frequencies_hz=frequencies_hz, eas_only=eas_only)
    names = ensemble.stations.required_names()
    size = math.ceil(_RECORDS_PER_TASK / (perturbations + 1))

    def tasks() -> Iterator[_Task]:
        for source, field in zip(ensemble.sources, _fields(ensemble, perturbations), strict=True):
            for start in range(0, len(names), size):
                part = names[start : start + size]
                loaders = [source.motions[name] for name in part], [source.stored.get(name) for name in part]
                yield _Task(*loaders, field.of_stations(range(start, start + len(part))), ensemble.options, measure)

    count = len(ensemble.sources) * len(names)
    with mapped(_measure, tasks(), ensemble.options, count * (perturbations + 1) * _SECONDS_PER_RECORD) as outcomes:
        rows = list(progress((row for part in outcomes for row in part), count, f"{ensemble.label}: records"))
    values = np.reshape(rows, (len(ensemble.sources), len(names), perturbations + 1, len(keys))).swapaxes(1, 2)
    return Measured(keys, values[:, 0], values[:, 1:])


def example_records(ensemble: Ensemble, count: int) -> Iterator[tuple[str, Motion, Motion]]:
    """Name, before and after, for some stations of the first source."""
    source, names = ensemble.sources[0], ensemble.stations.required_names()
    field = next(_fields(ensemble, 1))
    for row in sorted({round(at) for at in np.linspace(0, len(names) - 1, count)}):
        before = source.motions[names[row]]()
        after = _perturbed(before, source.stored.get(names[row]), field.of_stations([row]), ensemble.options)
        yield names[row], before, next(after)


def _fields(ensemble: Ensemble, perturbations: int) -> Iterator[Field]:
    row_of = {name: row for row, name in enumerate(ensemble.field_stations.required_names())}
    rows = [row_of[name] for name in ensemble.stations.required_names()]
    for source in ensemble.sources:
        yield ensemble.sites.sample(source.seed, range(perturbations)).of_stations(rows)


def _perturbed(motion: Motion, stored: Loader | None, field: Field, options: Options) -> Iterator[Motion]:
    perturber = Perturber([motion], field.model, options.filter_settings)
    for realization in range(len(field.values)):
        if realization == 0 and stored:
            yield stored()
        else:
            yield replace(motion, values=perturber(field.draw(realization, 0))[0])


def _measure(task: _Task) -> list[Floats]:
    rows = []
    for row, (load, stored) in enumerate(zip(task.motions, task.stored, strict=True)):
        before = load()
        after = _perturbed(before, stored, task.field.of_stations([row]), task.options)
        values = [task.measure(before), *map(task.measure, after)]
        rows.append(np.log(values).astype(np.float32))
    return rows


def _values(motion: Motion, frequencies_hz: tuple[float, ...], eas_only: bool) -> Floats:
    horizontal = replace(motion, values=motion.values[:2])
    acceleration = horizontal.acceleration
    eas = smoothed_eas(acceleration, motion.dt_s, frequencies_hz)
    if eas_only:
        return eas
    psa = response_spectrum(acceleration, motion.dt_s, PERIODS_S).rotd50
    return np.concatenate([eas, psa, scalar_measures(horizontal)])
