"""Reading the uncorrelated ensemble that a calibration is learned from."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..calibration.screening import check_levels, odd_offsets, odd_record_note
from ..calibration.survey import RecordSummary, Survey, held_upward
from ..catalog.scenario import Scenario, common_scenario
from ..containers import Records
from ..correlating.correctors import summary_of
from ..ensemble import Ensemble
from ..ensemble.originals import originals_of
from ..errors import SpatialCorrError, error_at, some, warn
from ..execution.limits import check_memory
from ..formats.stations import Stations
from ..numerics import Floats, mean_of_numbers
from ..storage.writing import checksum

MIN_RUNS = 2
_NEEDS_ORIGINALS = "A calibration is learned from uncorrelated runs: give the folder that these were made from"
_BYTES_PER_AMPLITUDE = 32  # with the copies that the fit makes


def uncorrelated_sources(ensemble: Ensemble, inputs: Path | None) -> tuple[Ensemble, Scenario]:
    """Each source's uncorrelated records, and their one scenario."""
    sources, scenarios = originals_of(ensemble, inputs, _NEEDS_ORIGINALS)
    known, conflict = common_scenario(scenarios)
    if conflict:
        raise SpatialCorrError(f"{conflict}. Calibrate each kind of run from a folder of its own")
    return sources, known


def with_enough_sources(sources: Ensemble) -> Ensemble:
    """The ensemble at those stations that enough of its simulations have."""
    count = len(sources.simulations)
    if count < MIN_RUNS:
        cause = f"holds one source, and `calibrate` needs at least {MIN_RUNS}"
        advice = "Give the outdata folder of more, or let the run calibrate itself with `apply --calibration self`"
        raise error_at(sources.folder or "the ensemble", None, f"{cause}. {advice}")
    counts = Counter(name for simulation in sources.simulations for name in simulation.found)
    names = sources.stations.required_names()
    if rare := [name for name in names if counts[name] < MIN_RUNS]:
        warn(f"the calibration leaves out {some(rare)}, with uncorrelated records of under {MIN_RUNS} sources")
    return replace(sources, stations=sources.stations.named(name for name in names if counts[name] >= MIN_RUNS))


class Surveyed(NamedTuple):
    amplitudes: Floats  # (broad or narrow, source, station, component, frequency)
    ln_durations: Floats  # (source, station, 2)
    mean: Survey  # over the sources
    facts: dict[str, object]  # what the calibration is to record of them


def survey_sources(sources: Ensemble, frequencies_hz: Floats) -> Surveyed:
    stations, count = sources.stations, len(sources.simulations)
    shape = (2, count, len(stations), 3, len(frequencies_hz))
    what = f"{count:,} sources at {len(stations):,} stations"
    check_memory(np.prod(shape, dtype=float) * _BYTES_PER_AMPLITUDE, what, "Calibrate on fewer sources")
    amplitudes, others = np.full(shape, np.nan), np.full((count, len(stations), 4), np.nan)
    checksums, steps_s = [], set()
    where: list[dict[int, str]] = [{} for _ in range(count)]
    found = sources.map(partial(_measure, frequencies_hz), 0.0, "Reading seismograms for the calibration")
    for (at,), row, ((source, dt_s, (values, *rest)),) in found:
        amplitudes[:, at, row], others[at, row], where[at][row] = values, np.hstack(rest), source
        checksums.append(checksum(values[:, :2].astype("<f4").tobytes()))
        steps_s.add(float(f"{dt_s:.6g}"))
    if len(set(checksums)) <= len(checksums) / 2:
        warn("most of the records are copies of others. Each source realization needs a seed of its own")
    _screen(amplitudes, where, stations, frequencies_hz)
    usable_hz = frequencies_hz[np.isfinite(amplitudes[0, :, :, 0]).any(axis=(0, 1))]
    digest = checksum(" ".join(sorted(checksums)).encode())
    facts = {"sha256": digest, "time_steps_s": sorted(steps_s), "usable_up_to_hz": float(usable_hz[-1])}
    usual, (broad, narrow) = mean_of_numbers(others, 0), mean_of_numbers(amplitudes, 1)
    mean = Survey(stations, frequencies_hz, broad, narrow, usual[:, 0], usual[:, 1], usual[:, 2:])
    return Surveyed(amplitudes, others[..., 2:], mean, facts)


def _screen(amplitudes: Floats, where: Sequence[dict[int, str]], stations: Stations, frequencies_hz: Floats) -> None:
    """Refuse a dead record. Name one that is in other units, and bring it to its neighbours' level."""
    horizontals = amplitudes[0, :, :, :2]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of the frequencies that no record reaches
        usual = np.nanmedian(horizontals, axis=0)
    for at, by_row in enumerate(where):
        if rows := list(by_row):
            residuals = held_upward(horizontals[at, rows] - usual[rows])
            check_levels(residuals, list(by_row.values()))
            offsets = odd_offsets(residuals.mean(axis=1), frequencies_hz, stations.lons[rows], stations.lats[rows])
            amplitudes[:, at, rows] -= offsets[:, None, None]
            for place in np.flatnonzero(offsets):
                warn(f"{by_row[rows[place]]}: {odd_record_note(offsets[place])}")


def _measure(frequencies_hz: Floats, records: Records, station: str) -> tuple[str, float, RecordSummary]:
    records.refuse_if_marked(_NEEDS_ORIGINALS)
    return records.source, records.components(station, 1)[0].dt_s, summary_of(frequencies_hz, True, records, station)
