"""Fitting the ground-motion model to a simulation. That takes one look at all of its records."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from .. import constants
from ..calibration.ground_motion import GroundMotion
from ..calibration.locating import apparent_source
from ..calibration.screening import about_own_trend, check_alive, odd_record_notes, screened
from ..calibration.survey import RecordSummary, Survey, summarize
from ..catalog import Simulation
from ..containers import Records
from ..errors import warn
from ..formats.stations import Stations
from ..models.coregionalization import CoregionalizationModel
from ..models.files import load_samplable
from ..numerics import Floats
from ..storage.writing import checksum

Summaries = Mapping[str, RecordSummary]  # by station
Fit = Callable[[Summaries], GroundMotion]


class Corrector(Protocol):
    """One way to correct a simulation's records: by its own calibration, by a stored one, or not at all."""

    name: str
    checksum: str
    model: CoregionalizationModel  # what is added, unless a fit brings its own
    target: CoregionalizationModel
    summarize: Callable[[Records, str], RecordSummary]  # of one station. It goes to workers, so it is small

    def fit_for(self, simulation: Simulation) -> Fit:
        """Whatever can be refused without the simulation's samples is refused here."""

    def warn_of(self, fits: Sequence[GroundMotion]) -> None:
        """Once for a job, with all its fits."""


class NoCorrection:
    """The `Corrector` that only screens the records. `are_correlated` says that they may scatter widely."""

    name = checksum = "none"

    def __init__(self, stations: Stations, are_correlated: bool) -> None:
        self.model = self.target = load_samplable("wang2021")
        self._stations, self._least_odd = stations, constants.ODD_WHEN_CORRELATED if are_correlated else 0
        self.summarize: Callable[[Records, str], RecordSummary] = partial(summary_of, self.target.nodes, False)

    def fit_for(self, simulation: Simulation) -> Fit:
        return partial(self._fit, simulation.name)

    def _fit(self, simulation: str, summaries: Summaries) -> GroundMotion:
        survey = Survey.of(summaries, self._stations, self.target.nodes)
        stations, source = survey.stations, apparent_source(survey.levels, survey.frequencies_hz, survey.stations)
        offsets = screened(
            survey, about_own_trend(survey, source.distances_km(stations.lons, stations.lats)), simulation
        )
        notes = odd_record_notes(simulation, stations.required_names(), offsets * (np.abs(offsets) > self._least_odd))
        return GroundMotion(survey, self.target, None, np.zeros(survey.broad.shape, np.float32), notes=notes)

    def warn_of(self, fits: Sequence[GroundMotion]) -> None:
        warn_of_notes(fits)


def summary_of(
    frequencies_hz: Floats, with_vertical: bool, records: Records, station: str, whole_band: bool = False
) -> RecordSummary:
    summary = summarize(records.components(station, 3 if with_vertical else 2), frequencies_hz, whole_band)
    source = records.source if records.source.endswith(".bbp") else f"{records.source}, {station}"
    check_alive(summary.amplitudes[0], source)
    return summary


def warn_of_notes(fits: Sequence[GroundMotion]) -> None:
    for note in dict.fromkeys(note for fit in fits for note in fit.notes):
        warn(note)


def correction_checksum(fit: GroundMotion) -> str:
    """Of what the fit decides, which is the same in all realizations. A resumed job must find the same."""
    parts = [fit.factors]
    if fit.learned and fit.added and fit.added.sigma is not None:
        parts.append(fit.added.sigma)
    if fit.durations:
        parts += [fit.durations.sd, fit.durations.shares]
    return checksum(b"".join(part.astype("<f4").tobytes() for part in parts))
