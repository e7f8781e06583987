"""Reading the uncorrelated ensemble that a calibration is learned from."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..calibration.amplitudes import broad_and_narrow_amplitudes, check_alive, check_levels
from ..calibration.learning import EnsembleAmplitudes
from ..catalog import Run, Simulation, provenance_of, refuse_correlated
from ..catalog.scenario import Scenario, scenario_of
from ..containers import Container, Records
from ..ensemble import Ensemble
from ..errors import SpatialCorrError, error_at, some, warn
from ..execution.limits import check_memory
from ..numerics import Floats
from ..options import Options
from ..storage.writing import checksum

MIN_SOURCES, ENOUGH_SOURCES = 5, 20
_NEEDS_ORIGINALS = "A calibration is learned from uncorrelated runs: give the folder that these were made from"
_BYTES_PER_AMPLITUDE = 32  # with the copies that the fit makes


def uncorrelated_sources(ensemble: Ensemble, inputs: Path | None) -> tuple[Ensemble, Scenario]:
    """Each source's uncorrelated records, and their one scenario. Realizations of a source count once."""
    sources: dict[str, Simulation] = {}
    known = Scenario()
    for simulation in ensemble.simulations:
        if simulation.source in sources:
            continue
        held = [] if simulation.runs else list(simulation.containers())
        for run in simulation.runs:
            containers, scenario = _uncorrelated(run, ensemble.options, inputs)
            if conflict := scenario.conflict(known):
                cause = f"is of {conflict} as in the runs before it"
                raise error_at(run.folder, None, f"{cause}. Calibrate each kind of run from a folder of its own")
            held += containers
            known = known.filled_from(scenario)
        sources[simulation.source] = replace(simulation, name=simulation.source, held=held)
    return replace(ensemble, simulations=list(sources.values()), correlator=None, realizations=range(1)), known


def _uncorrelated(run: Run, options: Options, inputs: Path | None) -> tuple[list[Container], Scenario]:
    try:
        provenance = provenance_of(run, inputs)
    except SpatialCorrError as error:
        cause = f"is already correlated, and its originals are not at hand: {error}"
        raise error_at(run.folder, None, cause) from None
    if provenance is None:
        refuse_correlated(run, options, advice=_NEEDS_ORIGINALS)
        return run.containers(), scenario_of(run)
    # A station that was not rewritten is still its own original, unless it has since had site response.
    untouched = [] if provenance.stage == "hybrid" else run.containers()
    by_stations = {container.stations: container for container in (*untouched, *provenance.originals)}
    return list(by_stations.values()), provenance.scenario(run)


def with_enough_sources(sources: Ensemble) -> Ensemble:
    """The ensemble at those stations that enough of its simulations have."""
    count = len(sources.simulations)
    if count < MIN_SOURCES:
        share = count**-0.5
        cause = (
            f"holds {count} of the {MIN_SOURCES} sources that a calibration needs at least; {ENOUGH_SOURCES} or "
            f"more are better. With {count}, each station's mean would keep an error of {share:.0%} of the "
            f"simulation's own scatter, which for SDSU is about {0.9 * share:.2f} in ln amplitude"
        )
        where = sources.folder or "the ensemble"
        raise error_at(where, None, f"{cause}. Give the outdata folder of more source realizations")
    counts = Counter(name for simulation in sources.simulations for name in simulation.found)
    names = sources.stations.required_names()
    if rare := [name for name in names if counts[name] < MIN_SOURCES]:
        warn(f"the calibration leaves out {some(rare)}, with uncorrelated records of under {MIN_SOURCES} sources")
    return replace(sources, stations=sources.stations.named(name for name in names if counts[name] >= MIN_SOURCES))


def read_amplitudes(sources: Ensemble, frequencies_hz: Floats) -> tuple[EnsembleAmplitudes, str]:
    """The amplitudes of every record, and one checksum of them all."""
    stations, count = sources.stations, len(sources.simulations)
    shape = (2, count, len(stations), 2, len(frequencies_hz))
    what = f"{count:,} sources at {len(stations):,} stations"
    check_memory(np.prod(shape, dtype=float) * _BYTES_PER_AMPLITUDE, what, "Calibrate on fewer sources")
    amplitudes = np.full(shape, np.nan)
    checksums = []
    where: list[dict[int, str]] = [{} for _ in range(count)]
    for (at,), row, ((source, values),) in sources.map(partial(_measure, frequencies_hz), 0.0):
        amplitudes[:, at, row], where[at][row] = values, source
        checksums.append(checksum(values.astype("<f4").tobytes()))
    usual = np.nanmedian(amplitudes[0], axis=0)
    for broad, by_row in zip(amplitudes[0], where, strict=True):
        if by_row:
            check_levels((broad - usual)[list(by_row)], list(by_row.values()))
    if len(set(checksums)) <= len(checksums) / 2:
        warn("most of the records are copies of others. Each source realization needs a seed of its own")
    digest = checksum(" ".join(sorted(checksums)).encode())
    return EnsembleAmplitudes(stations.required_names(), stations.lons, stations.lats, *amplitudes), digest


def _measure(frequencies_hz: Floats, records: Records, station: str) -> tuple[str, Floats]:
    records.refuse_if_marked(_NEEDS_ORIGINALS)
    parts = [broad_and_narrow_amplitudes(motion, frequencies_hz) for motion in records.horizontals(station)]
    amplitudes = np.concatenate(parts, axis=1)
    check_alive(amplitudes[0], records.source)
    return records.source, amplitudes
