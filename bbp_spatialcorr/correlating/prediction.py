"""One run's model at one list of sites: the medians there, and draws there, perhaps given recordings.

`estimate.py` turns this prediction into measures, and `site_correlator.py` into seismograms. So both see one field.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import constants
from ..calibration.conditioning import Conditioner, covariance_of
from ..calibration.durations import target_sd
from ..calibration.estimate import BANDS_HZ, Estimate, Sensitivity, sensitivity_of
from ..calibration.ground_motion import AtSites, Ground, GroundMotion
from ..containers import Container
from ..errors import Note
from ..fields import draws
from ..fields.sampler import Field, Sampler
from ..formats.recordings import Recordings
from ..formats.stations import Stations
from ..measures.selection import Selection
from ..models.bayless_abrahamson2019 import LARGE_MAGNITUDE
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, Integers
from ..options import Options
from ..waveforms.duration import Components, DurationFilter
from ..waveforms.motion import Motion
from ..waveforms.perturb import Gain, Perturber

Measure = tuple[str, float | None]

_PASSES = 3  # the later ones mend what the first order misses
_USUAL_PERIODS_S = (1.0, 0.3, 3.0, 0.1, 0.5, 0.2, 2.0, 5.0)  # which are preferred to those beside them


@dataclass(frozen=True, eq=False)
class FittedRun:
    """All that is known of one simulation. It goes to workers."""

    containers: Sequence[Container]
    fit: GroundMotion
    ground: Ground
    model: CoregionalizationModel  # of the field that is added
    options: Options

    def estimates(self, wanted: Sequence[tuple[AtSites, Selection]], notes: list[Note]) -> list[Estimate]:
        """Each record that stands near one of the sites is read and corrected once. Its warnings go to `notes`."""
        row_of, options = self.fit.survey.stations.row_of, self.options
        needed = [set(np.unique(at.nearest.rows).tolist()) for at, _ in wanted]
        found: list[dict[int, Sensitivity]] = [{} for _ in wanted]
        for container in self.containers:
            names = [name for name in container.stations if any(row_of.get(name) in rows for rows in needed)]
            if not names:
                continue
            records = container.read(options, every_form=False)
            if not options.allow_double_counting:
                records.refuse_if_marked()
            notes += ((records.source, note) for note in records.notes)
            for name in names:
                corrected, *others = self._corrected(records.motion(name), row_of[name])
                for rows, by_row, (_, selection) in zip(needed, found, wanted, strict=True):
                    if row_of[name] in rows:
                        by_row[row_of[name]] = sensitivity_of(corrected, selection, others)
        nodes = self.fit.survey.frequencies_hz
        gain = Gain(self.model, options.filter_settings, BANDS_HZ)
        return [Estimate(at, by_row, each, nodes, gain) for (at, each), by_row in zip(wanted, found, strict=True)]

    def _corrected(self, motion: Motion, row: int) -> list[Motion]:
        """The horizontals with no field. If durations are drawn, a shorter and a longer version follow."""
        motion = replace(motion, values=motion.values[:2])
        durations = self.fit.durations
        if self.fit.added is None:
            return [motion]
        perturber = Perturber([motion], self.model, self.options.filter_settings, 0, self.fit.factors[row])
        changes = [perturber.change(None)]
        if durations:
            stretch = DurationFilter([Components(motion)])
            ratios = durations.sd / max(durations.sd[0], 1e-9)
            changes = [
                stretch(changes, sign * constants.DURATION_STEP * ratios.clip(0.5, 1.5))[0] for sign in (0, -1, 1)
            ]
        return [replace(motion, values=perturber.changed_by(change)[0]) for change in changes]


@dataclass(frozen=True, eq=False)
class SiteLayout:
    """Sites, and any recorders, each with its row among the places at which the field is drawn."""

    sites: Stations
    rows: Integers
    points_km: Floats  # of the places
    are_stations: bool = False
    recordings: Recordings | None = None
    recorder_rows: Integers | None = None


class AtRecorders:
    """A run's measures at the recorders, and the conditioner that follows from them."""

    def __init__(
        self, run: FittedRun, recordings: Recordings, points_km: Floats, estimate: Estimate, selection: Selection
    ) -> None:
        self.estimate, self.points_km = estimate, points_km
        self.measures: list[Measure] = [(column.measure, column.at) for column in selection.columns]
        columns = [recordings.measures.index(measure) for measure in self.measures]
        self.recorded, self.sigmas = recordings.ln_values[:, columns], recordings.ln_sigmas[:, columns]
        self._keys = draws.text_keys(recordings.stations.required_names())
        is_used = [measure in conditioned_on(recordings.measures) for measure in self.measures]
        self.variances = self.sigmas**2 + constants.UNRESOLVED_SD**2
        noise = np.where(np.isfinite(self.recorded) & is_used, self.variances, np.nan)

        fit = run.fit
        assert fit.rupture is not None
        magnitude = LARGE_MAGNITUDE if np.isnan(fit.rupture.magnitude) else fit.rupture.magnitude
        duration_sd = target_sd(magnitude, run.options.duration_sigma) * (fit.durations is not None)
        self.slopes = estimate.slopes()
        self.conditioner = Conditioner(covariance_of(fit.target, magnitude, duration_sd), points_km, self.slopes, noise)

    def weights(self, field: Field, realizations: Sequence[int]) -> tuple[Floats, Floats]:
        """For a draw at the recorders: the conditioner's weights, and the misfits that they leave."""
        errors = [
            [
                draws.normals(draws.subkeys(self._keys, field.seed, number, "recorded", *measure), 1)
                for measure in self.measures
            ]
            for number in realizations
        ]
        wanted = self.recorded - self.sigmas * np.array(errors)[..., 0].swapaxes(1, 2)
        weights = np.zeros(wanted.shape)
        misfits = wanted - self.estimate.ln_values(field)
        for _ in range(_PASSES):
            weights += self.conditioner.weights(misfits - self.variances * weights)
            misfits = wanted - self.estimate.ln_values(field.plus(self.conditioner.change_at(self.points_km, weights)))
        return weights, misfits


def conditioned_on(measures: Sequence[Measure]) -> list[Measure]:
    """Those that tell the field something of their own. It does not depend on what the user asks for."""
    periods_s = sorted(period_s for _, period_s in measures if period_s)
    shortest_s = constants.SHORTEST_PERIOD_S if ("pga", None) in measures else 0
    kept: list[float] = []
    for period_s in [*(each for each in _USUAL_PERIODS_S if each in periods_s), *periods_s]:
        if period_s >= shortest_s and all(
            max(period_s / each, each / period_s) >= constants.PERIOD_SPACING for each in kept
        ):
            kept.append(period_s)
    return [measure for measure in measures if measure[1] is None or measure[1] in kept]


def selection_at_recorders(recordings: Recordings, asked: Selection | None = None) -> Selection:
    """What is conditioned on, and whatever else of the `asked` measures was recorded."""
    measures = {*conditioned_on(recordings.measures), *_comparable(asked, recordings.measures).values()}
    return Selection(frozenset(name for name, _ in measures), sorted(period_s for _, period_s in measures if period_s))


def _comparable(asked: Selection | None, recorded: Sequence[Measure]) -> Mapping[int, Measure]:
    """By column. Recorded spectra are for 5% damping."""
    columns = enumerate(asked.columns if asked else ())
    same = {
        at: (column.measure, column.at) for at, column in columns if asked and (not column.at or asked.damping == 0.05)
    }
    return {at: measure for at, measure in same.items() if measure in recorded}


class Prediction:
    """With a `selection`, it gives measures too."""

    def __init__(self, run: FittedRun, layout: SiteLayout, selection: Selection | None = None) -> None:
        self.run, self._layout, self._selection = run, layout, selection
        self.notes: list[Note] = []
        self.at = run.fit.at(layout.sites, run.ground, run.options.rho, layout.are_stations)
        self._shares = np.ones((2, len(layout.points_km)))  # of the sd of what each place draws for itself
        self._shares[:, layout.rows] = self.at.drawn_share, np.sqrt(self.at.nearest.missed)

        wanted = [(self.at, selection)] if selection else []
        recordings = layout.recordings
        if recordings:
            at = run.fit.at(recordings.stations, run.ground, run.options.rho)
            self._shares[:, layout.recorder_rows] = at.drawn_share, np.sqrt(at.nearest.missed)
            wanted.append((at, selection_at_recorders(recordings, selection)))
        estimates = run.estimates(wanted, self.notes) if wanted else []
        self._estimate = estimates[0] if selection else None
        self._recorders = None
        if recordings:
            points_km = layout.points_km[layout.recorder_rows]
            self._recorders = AtRecorders(run, recordings, points_km, estimates[-1], wanted[-1][1])

    def draw(self, sampler: Sampler, seed: int, realizations: Sequence[int]) -> tuple[Field, Floats | None]:
        """The field at the sites, and the misfits that it leaves at any recorders. `sampler` is of the places."""
        run, layout, misfits = self.run, self._layout, None
        whole = run.fit.draw(sampler, seed, realizations, run.options.rho)
        whole = whole.with_unshared(self.at.unshared, self.at.unshared_durations, self._shares[0], run.options.rho)
        whole = sampler.with_short_range(whole, realizations, self.at.kriged, self._shares[1])
        is_in_order = np.array_equal(layout.rows, np.arange(len(layout.rows)))
        field = whole.of_stations(slice(len(layout.rows)) if is_in_order else layout.rows)
        if self._recorders and layout.recorder_rows is not None:
            weights, misfits = self._recorders.weights(whole.of_stations(layout.recorder_rows), realizations)
            field = field.plus(self._recorders.conditioner.change_at(layout.points_km[layout.rows], weights))
        return field, misfits

    def ln_measures(self, sampler: Sampler, seed: int, realizations: Sequence[int]) -> Floats:
        """(event, site, column). The sites must be the first of the places."""
        assert self._estimate is not None
        field, misfits = self.draw(sampler, seed, realizations)
        values = self._estimate.ln_values(field)
        recorders = self._recorders
        rows = self._layout.recorder_rows
        if recorders is None or misfits is None or rows is None:
            return values
        # A site at a recorder also gets what no smooth gain gives, so that it has the very value that was recorded.
        for column, measure in _comparable(self._selection, recorders.measures).items():
            own = recorders.measures.index(measure)
            is_there = np.isfinite(recorders.recorded[:, own]) & (rows < values.shape[1])
            trust = (constants.UNRESOLVED_SD**2 / recorders.variances[:, own])[is_there]
            totals = np.bincount(rows[is_there], trust, values.shape[1])
            for event, misfit in enumerate(misfits[:, is_there, own]):
                values[event, :, column] += np.bincount(rows[is_there], trust * misfit, len(totals)) / totals.clip(1)
        return values
