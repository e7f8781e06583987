"""A calibration's factor for each record, which takes one look at all the records of a simulation."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ..calibration.amplitudes import broad_amplitudes, check_alive
from ..calibration.correction import Calibration
from ..calibration.likeness import unlikeness
from ..catalog import Simulation
from ..catalog.scenario import Scenario, scenario_of
from ..containers import Records
from ..errors import error_at, some, warn
from ..numerics import Floats
from ..storage.calibration_files import format_calibration, read_calibration
from ..storage.writing import checksum

Amplitudes = Mapping[str, Floats]  # what a calibration measures of each station's record

_NOTABLE_ERROR = 0.15  # in ln amplitude


@dataclass(frozen=True, eq=False)
class Correction:
    """What is settled for one simulation, and is the same in all its realizations."""

    amplitudes: Amplitudes
    factors: Mapping[str, Floats]  # by station, ln of the factor: (component, node), in single precision

    @cached_property
    def checksum(self) -> str:
        return checksum(b"".join(self.factors[name].astype("<f4").tobytes() for name in sorted(self.factors)))


class Corrector:
    """Corrects records by a calibration that `calibrate` has learned."""

    def __init__(self, given: str | Calibration) -> None:
        if isinstance(given, Calibration):
            self.calibration, self.name = given, "the calibration"
            self.checksum = checksum(format_calibration(given))
        else:
            self.calibration, self.checksum = read_calibration(Path(given))
            self.name = given
        self.model, self.target = self.calibration.model, self.calibration.target
        # This goes to workers, and so holds none of the calibration's arrays.
        self.measuring = partial(_broad_amplitudes, self.target.nodes)

    def settler(self, simulation: Simulation) -> Callable[[Amplitudes], Correction]:
        """What settles this simulation's correction. Whatever can be refused without its samples is refused here."""
        if lacking := sorted(name for name in simulation.found if name not in self.calibration.row_of):
            cause = f"has no station {some(lacking)}. Calibrate again with them, or leave them out"
            raise error_at(self.name, None, cause)
        made_from = self.calibration.made_from
        learned_on = Scenario(made_from.get("source", {}), made_from.get("method", ""), made_from.get("stage", ""))
        for run in simulation.runs:
            if conflict := scenario_of(run).conflict(learned_on):
                cause = f"its records are of {conflict} as in {self.name}"
                raise error_at(run.folder, None, f"{cause}. Run `calibrate` on runs like these, and use that file")
        return self._settle

    def _settle(self, amplitudes: Amplitudes) -> Correction:
        return Correction(amplitudes, self.calibration.corrections_by_name(amplitudes))

    def warn_of(self, corrections: Sequence[Correction]) -> None:
        """Warn of records that look unlike the calibration's ensemble, and of too few of them."""
        calibration, simulations = self.calibration, [correction.amplitudes for correction in corrections]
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


def _broad_amplitudes(frequencies_hz: Floats, records: Records, station: str) -> Floats:
    broad = np.concatenate([broad_amplitudes(motion, frequencies_hz) for motion in records.horizontals(station)])
    check_alive(broad, records.source if records.source.endswith(".bbp") else f"{records.source}, station {station}")
    return broad
