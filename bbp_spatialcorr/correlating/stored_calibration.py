"""Correcting records by a calibration that `calibrate` has learned."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..calibration.correction import Calibration
from ..calibration.ground_motion import GroundMotion
from ..calibration.likeness import unlikeness, weaknesses_of_version_1
from ..calibration.screening import odd_record_notes, screened
from ..calibration.survey import RecordSummary, Survey
from ..catalog import Simulation
from ..catalog.scenario import Scenario, scenario_of
from ..containers import Records
from ..errors import error_at, some, warn
from ..formats.stations import Stations
from ..options import Options
from ..reporting import log
from ..storage.calibration_files import format_calibration, read_calibration
from ..storage.writing import checksum
from .fitting import Fit, Summaries, summary_of, warn_of_notes

_NOTABLE_ERROR = 0.15  # in ln amplitude
_NO_DURATIONS = (
    "was learned without durations, so CAV and Arias intensity scatter too widely. Run `calibrate` again to add them"
)


class StoredCorrector:
    """The `Corrector` for a calibration file, or for what `calibrate` returned."""

    def __init__(self, given: str | Calibration, stations: Stations, options: Options) -> None:
        if isinstance(given, Calibration):
            self.calibration, self.name = given, "the calibration"
            self.checksum = checksum(format_calibration(given))
        else:
            self.calibration, self.checksum = read_calibration(Path(given))
            self.name = given
        if options.durations is False:
            self.calibration = self.calibration.without_durations or self.calibration
        elif self.calibration.durations is None and options.durations:
            raise error_at(self.name, None, f"{_NO_DURATIONS}, or leave out --durations")
        self._stations, self._options, is_old = stations, options, self.calibration.is_version_1
        self.model, self.target = self.calibration.model, self.calibration.target
        self.summarize: Callable[[Records, str], RecordSummary] = partial(
            summary_of, self.target.nodes, options.vertical and not is_old, whole_band=is_old
        )

    def fit_for(self, simulation: Simulation) -> Fit:
        if lacking := sorted(name for name in simulation.found if name not in self.calibration.row_of):
            cause = f"has no station {some(lacking)}. Calibrate again with them, or leave them out"
            raise error_at(self.name, None, cause)
        for run in simulation.runs:
            if conflict := scenario_of(run).conflict(Scenario.stored_in(self.calibration.made_from)):
                cause = f"its records are of {conflict} as in {self.name}"
                raise error_at(run.folder, None, f"{cause}. Run `calibrate` on runs like these, and use that file")
        return partial(self._fit, simulation.name)

    def _fit(self, simulation: str, summaries: Summaries) -> GroundMotion:
        calibration, survey = self.calibration, Survey.of(summaries, self._stations, self.target.nodes)
        names, broad = survey.stations.required_names(), survey.broad
        rows = np.array([calibration.row_of[name] for name in names])
        offsets = screened(survey, calibration.residuals(rows, broad)[:, :2], simulation)
        if not calibration.is_version_1:  # whose results stay as they were
            broad = broad - offsets[:, None, None]
        factors = calibration.corrections(rows, broad).astype(np.float32)
        notes = odd_record_notes(simulation, names, offsets)
        return GroundMotion(
            survey, self.target, None, factors, self.model, calibration.merging_hz, notes, {}, calibration.durations
        )

    def warn_of(self, fits: Sequence[GroundMotion]) -> None:
        calibration, surveys = self.calibration, [fit.survey for fit in fits]
        simulations = [dict(zip(each.stations.row_of, each.broad[:, :2], strict=True)) for each in surveys]
        warn_of_notes(fits)
        if calibration.durations is None and self._options.durations is None:
            log.info("%s %s", self.name, _NO_DURATIONS)
        if calibration.is_version_1 and (faults := weaknesses_of_version_1(calibration, simulations)):
            warn(f"{self.name} is from an earlier release, and {'; '.join(faults)}. Run `calibrate` again")
        has_vertical = calibration.is_version_1 or any(np.isfinite(each.broad[:, 2]).any() for each in surveys)
        if self._options.vertical and has_vertical and calibration.vertical_offset is None:
            warn(f"{self.name} knows nothing of the vertical, so that keeps its own scatter. Run `calibrate` again")
        if how := unlikeness(calibration, simulations):
            warn(
                f"these records do not look like the ensemble of {self.name}: {how}. If they are of another scenario, "
                "method or stage (before or after site response), or in other units, the result is wrong. "
                "Calibrate on runs like them"
            )
        fewest = min(map(len, simulations))
        if (error := calibration.event_term_error(fewest)) > _NOTABLE_ERROR:
            warn(
                f"with only {fewest} of the {len(calibration.names)} stations of {self.name}, a simulation's event "
                f"term is uncertain by {error:.2f} in ln amplitude. For a split run, give the folder that holds all "
                "the pieces"
            )
