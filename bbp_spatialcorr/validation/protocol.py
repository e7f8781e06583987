"""The paper's protocol: perturb each source several times, and measure every record."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..containers import Container, Records
from ..correlating.realizations import Realizations
from ..correlating.traversal import Assignment, Traversal
from ..errors import error_at
from ..measures import response_spectrum, smoothed_eas
from ..measures.selection import MEASURES, Selection
from ..numerics import Floats
from ..options import Options
from ..waveforms.motion import Motion
from .study import Study

PERIODS_S = (0.2, 1.0, 5.0)
_SECONDS_PER_RECORD = 0.006
_EXAMPLES_AT_ONCE = 200

Key = tuple[str, float | None]  # ("eas", Hz), ("psa", s), or a name in SCALARS and None
_Measure = Callable[[Motion], Floats]
SCALARS = {
    "pga_g": "PGA",
    "pgv_cm_s": "PGV",
    "cav_cm_s": "CAV",
    "arias_cm_s": "Arias intensity",
    "d5_75_s": "5-75% duration",
    "d5_95_s": "5-95% duration",
}
_SCALAR_SELECTION = Selection(frozenset(name for name, columns in MEASURES.items() if columns[0] in SCALARS))


@dataclass(frozen=True, eq=False)
class LnMeasures:
    """Natural logarithms of the measures, with PSA as RotD50 in cm/s²."""

    keys: list[Key]
    before: Floats  # (source, station, key)
    after: Floats  # (source, perturbation, station, key)
    after_without_tau: Floats  # the same, less what the between-event term did
    eas_without_durations: Floats | None = None  # its first columns, less what the gain in time did, if there is one


@dataclass(frozen=True)
class _Station:
    """One station of one source, with any of its perturbations that are stored."""

    name: str
    stored: list[Container | None]  # for each perturbation
    options: Options

    def after(self, realizations: Realizations) -> Iterator[Motion]:
        """The finished records: those that are stored, and otherwise those that the seed gives."""
        for at, stored in enumerate(self.stored):
            records = stored.read(self.options, every_form=False) if stored else realizations[at]
            yield moving(records, self.name)


def measure_study(
    study: Study,
    frequencies_hz: Sequence[float],
    perturbations: int,
    periods_s: Sequence[float] = PERIODS_S,
    scalars: bool = True,
) -> LnMeasures:
    """EAS, RotD50 and, with `scalars`, the peaks, energies and durations of every record, before and after."""
    keys: list[Key] = [("eas", frequency) for frequency in frequencies_hz]
    keys += [("psa", period) for period in periods_s]
    keys += [(name, None) for name in SCALARS if scalars]
    measure = partial(ln_measures, frequencies_hz=frequencies_hz, periods_s=periods_s, scalars=scalars)
    shape = len(study.sources), len(study.stations)
    eas = partial(ln_measures, frequencies_hz=frequencies_hz, periods_s=(), scalars=False)
    function = partial(_measure_record, measure, eas if frequencies_hz and study.draws_durations else None)
    found = [by_name[name] for by_name in _visit(study, function, perturbations) for name in study.stations.row_of]
    rows, eas_rows = zip(*found, strict=True)
    # Without tau there is one set of perturbations, so the first set and the last are the same.
    values = np.reshape(rows, (*shape, -1, len(keys))).swapaxes(1, 2)
    plain = None if eas_rows[0] is None else np.reshape(eas_rows, (*shape, perturbations, -1)).swapaxes(1, 2)
    return LnMeasures(keys, values[:, 0], values[:, 1 : 1 + perturbations], values[:, -perturbations:], plain)


def example_records(study: Study, count: int) -> Iterator[tuple[str, Motion, Motion]]:
    """Name, before and after, for some stations of the first source."""
    names = study.stations.required_names()
    chosen = [names[row] for row in sorted({round(at) for at in np.linspace(0, len(names) - 1, count)})]
    for start in range(0, len(chosen), _EXAMPLES_AT_ONCE):
        part = chosen[start : start + _EXAMPLES_AT_ONCE]
        (pairs,) = _visit(study, _before_and_after, 1, part)
        yield from ((name, *pairs[name]) for name in part)


def moving(records: Records, station: str) -> Motion:
    motion = records.motion(station)
    if not motion.values[:2].any():
        raise error_at(records.source, None, "holds no horizontal motion, so it has no logarithms to compare")
    return motion


def ln_measures(motion: Motion, frequencies_hz: Sequence[float], periods_s: Sequence[float], scalars: bool) -> Floats:
    """One record's values, in the order of `LnMeasures.keys`."""
    horizontal = replace(motion, values=motion.values[:2])
    acceleration = horizontal.acceleration
    values: list[float] = []
    if frequencies_hz:
        values.extend(smoothed_eas(acceleration, motion.dt_s, frequencies_hz))
    if periods_s:
        values.extend(response_spectrum(acceleration, motion.dt_s, periods_s).rotd50)
    if scalars:
        values.extend(_SCALAR_SELECTION.values(horizontal))
    return np.log(values)


def _visit(
    study: Study, function: Callable[[_Station, Realizations], Any], perturbations: int, examples: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """`function` by source and station: at all of them, or only at the `examples` of the first source."""
    names = frozenset(examples or study.stations.required_names())
    options = replace(study.options, workers=1, scheduler=None) if examples else study.options
    assignments = []
    for source, fit in zip(study.sources[:1] if examples else study.sources, study.fits, strict=False):
        numbers = source.realizations(perturbations)
        work_on = partial(_work_on, function, names, [source.stored.get(number, {}) for number in numbers], options)
        assignments.append(Assignment(source.originals, names, work_on, source.seed, [numbers], fit))
    found: list[dict[str, Any]] = [{} for _ in assignments]
    label = f"Correlating and measuring the seismograms of {study.title}"
    traversal = Traversal(study.correlator, options, _SECONDS_PER_RECORD, label, every_form=False)
    for done in traversal(assignments, with_warnings=not examples):
        for by_name in done.outcomes:
            found[done.assignment] |= by_name
    return found


def _work_on(
    function: Callable[[_Station, Realizations], Any],
    names: frozenset[str],
    stored: Sequence[Mapping[str, Container]],
    options: Options,
    container: Container,
) -> Callable[[Realizations], dict[str, Any]]:
    wanted = [name for name in container.stations if name in names]
    return partial(
        _at_stations, function, [_Station(name, [each.get(name) for each in stored], options) for name in wanted]
    )


def _at_stations(
    function: Callable[[_Station, Realizations], Any], stations: Sequence[_Station], realizations: Realizations
) -> dict[str, Any]:
    return {station.name: function(station, realizations) for station in stations}


def _before_and_after(station: _Station, realizations: Realizations) -> tuple[Motion, Motion]:
    return moving(realizations.original, station.name), next(station.after(realizations))


def _measure_record(
    measure: _Measure, eas: _Measure | None, station: _Station, realizations: Realizations
) -> tuple[Floats, Floats | None]:
    """Rows for the original, for each perturbation, and then, if tau is in use, for each perturbation without it.

    With them go the rows of `eas` for each perturbation, with neither tau nor durations.
    """
    original = measure(moving(realizations.original, station.name))
    after = [*map(measure, station.after(realizations))]

    def again(how: _Measure, others: Realizations) -> Iterator[Floats]:
        for at, (stored, records) in enumerate(zip(station.stored, others, strict=True)):
            values = how(records.motion(station.name))
            # Whatever sets a stored record apart from its seed's draw must still be seen.
            yield values + (after[at][: len(values)] - how(realizations[at].motion(station.name)) if stored else 0)

    without_tau = again(measure, realizations.with_settings(tau=0.0)) if station.options.tau != 0 else ()
    plain = np.array([*again(eas, _amplitudes_alone(realizations))], np.float32) if eas else None
    return np.array([original, *after, *without_tau], np.float32), plain


def _amplitudes_alone(realizations: Realizations) -> Realizations:
    draws = realizations.draws
    assert draws is not None
    field, settings = replace(draws.field, durations=None), replace(draws.settings, tau=0.0)
    return Realizations(realizations.original, replace(draws, field=field, settings=settings))
