"""The paper's protocol: perturb each source several times, and measure every record."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..execution.parallel import mapped
from ..fields.sampler import Field
from ..measures import response_spectrum, smoothed_eas
from ..measures.summary import SCALARS, scalar_measures
from ..numerics import Floats
from ..reporting import progress
from ..waveforms.gain import FilterSettings
from ..waveforms.motion import Motion
from ..waveforms.perturb import Perturber
from .ensembles import Ensemble, Loader

PERIODS_S = (0.2, 1.0, 5.0)
_RECORDS_PER_TASK = 100
_SECONDS_PER_RECORD = 0.006

Key = tuple[str, float | None]  # ("eas", Hz), ("psa", s), or a name in SCALARS and None


@dataclass(frozen=True, eq=False)
class Measured:
    """Natural logarithms of the measures, with PSA as RotD50 in cm/s²."""

    keys: list[Key]
    before: Floats  # (source, station, key)
    after: Floats  # (source, perturbation, station, key)
    after_without_tau: Floats  # the same, less what the between-event term did


@dataclass(frozen=True)
class _Record:
    """All that it takes to perturb one station's record of one source."""

    original: Loader
    stored: list[Loader | None]  # for each perturbation
    field: Field  # at this station alone
    settings: FilterSettings


def measure_ensemble(
    ensemble: Ensemble,
    frequencies_hz: Sequence[float],
    perturbations: int,
    periods_s: Sequence[float] = PERIODS_S,
    scalars: bool = True,
) -> Measured:
    """EAS, RotD50 and, with `scalars`, the peaks, energies and durations of every record, before and after."""
    keys: list[Key] = [("eas", frequency) for frequency in frequencies_hz]
    keys += [("psa", period) for period in periods_s]
    keys += [(name, None) for name in SCALARS if scalars]
    measure = partial(ln_measures, frequencies_hz=frequencies_hz, periods_s=periods_s, scalars=scalars)
    size = math.ceil(_RECORDS_PER_TASK / (perturbations + 1))

    def tasks() -> Iterator[list[_Record]]:
        for number in range(len(ensemble.sources)):
            records = _records(ensemble, number, perturbations)
            yield from (records[start : start + size] for start in range(0, len(records), size))

    shape = len(ensemble.sources), len(ensemble.stations)
    seconds = math.prod(shape) * (perturbations + 1) * _SECONDS_PER_RECORD
    with mapped(partial(_measure_records, measure), tasks(), ensemble.options, seconds) as outcomes:
        rows = list(
            progress((row for part in outcomes for row in part), math.prod(shape), f"{ensemble.label}: records")
        )
    # Without tau there is one set of perturbations, so the first set and the last are the same.
    values = np.reshape(rows, (*shape, -1, len(keys))).swapaxes(1, 2)
    return Measured(keys, values[:, 0], values[:, 1 : 1 + perturbations], values[:, -perturbations:])


def example_records(ensemble: Ensemble, count: int) -> Iterator[tuple[str, Motion, Motion]]:
    """Name, before and after, for some stations of the first source."""
    names, records = ensemble.stations.required_names(), _records(ensemble, 0, 1)
    for row in sorted({round(at) for at in np.linspace(0, len(names) - 1, count)}):
        record = records[row]
        before, stored = record.original(), record.stored[0]
        yield names[row], before, stored() if stored else _perturber(before, record.field, record.settings)(0)


def ln_measures(motion: Motion, frequencies_hz: Sequence[float], periods_s: Sequence[float], scalars: bool) -> Floats:
    """One record's values, in the order of `Measured.keys`."""
    horizontal = replace(motion, values=motion.values[:2])
    acceleration = horizontal.acceleration
    values: list[float] = []
    if frequencies_hz:
        values.extend(smoothed_eas(acceleration, motion.dt_s, frequencies_hz))
    if periods_s:
        values.extend(response_spectrum(acceleration, motion.dt_s, periods_s).rotd50)
    if scalars:
        values.extend(scalar_measures(horizontal))
    return np.log(values)


def _records(ensemble: Ensemble, number: int, perturbations: int) -> list[_Record]:
    source, sites, settings = ensemble.sources[number], ensemble.sites, ensemble.options.filter_settings
    realizations = source.realizations(perturbations)
    field = sites.sample(source.seed, realizations, ensemble.corrections[number])
    records = []
    for name in ensemble.stations.required_names():
        stored = [source.stored.get(realization, {}).get(name) for realization in realizations]
        records.append(_Record(source.motions[name], stored, field.of_stations([sites.row_of[name]]), settings))
    return records


def _perturber(motion: Motion, field: Field, settings: FilterSettings) -> Callable[[int], Motion]:
    perturber = Perturber([motion], field.model, settings)
    return lambda number: replace(motion, values=perturber(field.draw(number, 0))[0])


def _measure_records(measure: Callable[[Motion], Floats], records: Sequence[_Record]) -> list[Floats]:
    return [_measure_record(measure, record).astype(np.float32) for record in records]


def _measure_record(measure: Callable[[Motion], Floats], record: _Record) -> Floats:
    """Rows for the original, for each perturbation, and then, if tau is in use, for each perturbation without it."""
    original = record.original()
    perturbed = _perturber(original, record.field, record.settings)
    after = [measure(stored() if stored else perturbed(number)) for number, stored in enumerate(record.stored)]
    rows = [measure(original), *after]
    if record.settings.tau != 0:
        without_tau = _perturber(original, record.field, replace(record.settings, tau=0.0))
        for number, stored in enumerate(record.stored):
            # Whatever sets a stored record apart from its seed's draw must still be seen.
            departure = after[number] - measure(perturbed(number)) if stored else 0
            rows.append(measure(without_tau(number)) + departure)
    return np.array(rows)
