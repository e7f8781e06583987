"""Correcting records by a calibration that `calibrate` has learned. That takes one look at all of a simulation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..calibration.amplitudes import broad_and_narrow_amplitudes, check_alive, check_levels, within_usable_band
from ..calibration.correction import Calibration
from ..calibration.likeness import unlikeness, weaknesses_of_version_1
from ..calibration.screening import odd_offsets, odd_record_note
from ..catalog import Simulation
from ..catalog.scenario import Scenario, scenario_of
from ..containers import Records
from ..errors import error_at, some, warn
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats
from ..options import Options
from ..storage.calibration_files import format_calibration, read_calibration
from ..storage.writing import checksum

Amplitudes = Mapping[str, Floats]  # by station, ln amplitude: (broad or narrow, north, east or up, frequency)

_NOTABLE_ERROR = 0.15  # in ln amplitude


@dataclass(frozen=True, eq=False)
class Correction:
    """What is settled for one simulation, and is the same in all its realizations."""

    amplitudes: Amplitudes
    factors: Mapping[str, Floats]  # by station, ln of the factor: (component, node), in single precision
    notes: Sequence[str] = ()
    model: CoregionalizationModel | None = None  # what is to be added, if that is the simulation's own
    learned: Mapping[str, Any] = field(default_factory=dict)  # for the manifest

    @cached_property
    def checksum(self) -> str:
        parts = [self.factors[name] for name in sorted(self.factors)]
        if self.model and self.model.sigma is not None:
            parts.append(self.model.sigma)
        return checksum(b"".join(part.astype("<f4").tobytes() for part in parts))


Settler = Callable[[Amplitudes], Correction]


class Corrector(Protocol):
    name: str
    checksum: str
    model: CoregionalizationModel  # what is added, unless a correction brings its own
    target: CoregionalizationModel
    measuring: Callable[[Records, str], Floats]  # gives a station's amplitudes. It goes to workers, so it is small

    def settler(self, simulation: Simulation) -> Settler:
        """What settles this simulation's correction. Whatever can be refused without its samples is refused here."""

    def warn_of(self, corrections: Sequence[Correction]) -> None:
        """Once for a job, with all its corrections."""


class StoredCorrector:
    """The `Corrector` for a calibration file, or for what `calibrate` returned."""

    def __init__(self, given: str | Calibration, options: Options) -> None:
        if isinstance(given, Calibration):
            self.calibration, self.name = given, "the calibration"
            self.checksum = checksum(format_calibration(given))
        else:
            self.calibration, self.checksum = read_calibration(Path(given))
            self.name = given
        self._options, is_old = options, self.calibration.is_version_1
        self.model, self.target = self.calibration.model, self.calibration.target
        self.measuring: Callable[[Records, str], Floats] = partial(
            amplitudes_of, self.target.nodes, options.vertical and not is_old, whole_band=is_old
        )

    def settler(self, simulation: Simulation) -> Settler:
        if lacking := sorted(name for name in simulation.found if name not in self.calibration.row_of):
            cause = f"has no station {some(lacking)}. Calibrate again with them, or leave them out"
            raise error_at(self.name, None, cause)
        for run in simulation.runs:
            if conflict := scenario_of(run).conflict(Scenario.stored_in(self.calibration.made_from)):
                cause = f"its records are of {conflict} as in {self.name}"
                raise error_at(run.folder, None, f"{cause}. Run `calibrate` on runs like these, and use that file")
        return partial(self._settle, simulation.name)

    def _settle(self, simulation: str, amplitudes: Amplitudes) -> Correction:
        """The stations' order changes no bit."""
        calibration, names = self.calibration, sorted(amplitudes)
        rows = np.array([calibration.row_of[name] for name in names])
        broad = np.array([amplitudes[name][0] for name in names])
        residuals = calibration.residuals(rows, broad)[:, :2]
        check_levels(residuals, [f"station {name}" for name in names])
        offsets = odd_offsets(residuals.mean(axis=1), self.target.nodes, calibration.lons[rows], calibration.lats[rows])
        if not calibration.is_version_1:  # whose results stay as they were
            broad -= offsets[:, None, None]
        factors = calibration.corrections(rows, broad).astype(np.float32)
        notes = odd_record_notes(simulation, names, offsets)
        return Correction(amplitudes, dict(zip(names, factors, strict=True)), notes)

    def warn_of(self, corrections: Sequence[Correction]) -> None:
        calibration = self.calibration
        simulations = [{name: values[0, :2] for name, values in each.amplitudes.items()} for each in corrections]
        for note in (note for correction in corrections for note in correction.notes):
            warn(note)
        if calibration.is_version_1 and (faults := weaknesses_of_version_1(calibration, simulations)):
            warn(f"{self.name} is from an earlier release, and {'; '.join(faults)}. Run `calibrate` again")
        if self._options.vertical and calibration.vertical_offset is None:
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


def amplitudes_of(
    frequencies_hz: Floats, with_vertical: bool, records: Records, station: str, whole_band: bool = False
) -> Floats:
    """A value of `Amplitudes`. It is NaN for a vertical that is dead or not wanted, and above the usable band."""
    motions = records.components(station, 3 if with_vertical else 2)
    parts = [broad_and_narrow_amplitudes(motion, frequencies_hz) for motion in motions]
    amplitudes = np.concatenate([*parts, np.full((2, 1, len(frequencies_hz)), np.nan)], axis=1)[:, :3]
    check_alive(amplitudes[0], records.source if records.source.endswith(".bbp") else f"{records.source}, {station}")
    if whole_band:
        return amplitudes
    return within_usable_band(amplitudes, frequencies_hz, max(motion.dt_s for motion in motions))


def odd_record_notes(simulation: str, names: Sequence[str], offsets: Floats) -> list[str]:
    rows = np.flatnonzero(offsets).tolist()
    return [f"the record of station {names[row]} in {simulation}: {odd_record_note(offsets[row])}" for row in rows]
