"""Reading the uncorrelated ensemble that a calibration is learned from."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ..calibration.amplitudes import broad_and_narrow_amplitudes, check_alive, check_levels
from ..calibration.learning import Amplitudes as Ensemble
from ..catalog import Catalog, Run, provenance_of, refuse_correlated
from ..catalog.scenario import Scenario, scenario_of
from ..errors import SpatialCorrError, error_at, some, warn
from ..execution.limits import check_memory
from ..execution.parallel import mapped
from ..formats.stations import Stations
from ..numerics import Floats
from ..options import Options
from ..reporting import progress
from ..services.records import read_one
from ..storage.writing import checksum
from .corrections import RECORDS_PER_TASK, SECONDS_PER_RECORD

Files = dict[str, tuple[Path, ...]]  # by station

MIN_SOURCES, ENOUGH_SOURCES = 5, 20
_NEEDS_ORIGINALS = "A calibration is learned from uncorrelated runs: give the folder that these were made from"
_BYTES_PER_AMPLITUDE = 32  # with the copies that the fit makes


def uncorrelated_sources(catalog: Catalog, options: Options, inputs: Path | None) -> tuple[dict[str, Files], Scenario]:
    """By name, each source's uncorrelated files; and their one scenario. Realizations of a source count once."""
    sources: dict[str, Files] = {}
    known = Scenario()
    for simulation in catalog.simulations:
        if simulation.source in sources:
            continue
        sources[simulation.source] = {}
        for run in simulation.runs:
            files, scenario = _uncorrelated(run, options, inputs)
            if conflict := scenario.conflict(known):
                cause = f"is of {conflict} as in the runs before it"
                raise error_at(run.folder, None, f"{cause}. Calibrate each kind of run from a folder of its own")
            sources[simulation.source] |= files
            known = known.filled_from(scenario)
    return sources, known


def _uncorrelated(run: Run, options: Options, inputs: Path | None) -> tuple[Files, Scenario]:
    try:
        provenance = provenance_of(run, inputs)
    except SpatialCorrError as error:
        cause = f"is already correlated, and its originals are not at hand: {error}"
        raise error_at(run.folder, None, cause) from None
    if provenance is None:
        refuse_correlated(run, options, advice=_NEEDS_ORIGINALS)
        return run.files(), scenario_of(run)
    # A station that was not rewritten is still its own original, unless it has since had site response.
    untouched = {} if provenance.stage == "hybrid" else run.files()
    return untouched | provenance.originals, provenance.scenario(run)


def stations_with_enough_sources(catalog: Catalog, sources: Sequence[Files]) -> Stations:
    if len(sources) < MIN_SOURCES:
        share = len(sources) ** -0.5
        cause = (
            f"holds {len(sources)} of the {MIN_SOURCES} sources that a calibration needs at least; {ENOUGH_SOURCES} or "
            f"more are better. With {len(sources)}, each station's mean would keep an error of {share:.0%} of the "
            f"simulation's own scatter, which for SDSU is about {0.9 * share:.2f} in ln amplitude"
        )
        raise error_at(catalog.folder, None, f"{cause}. Give the outdata folder of more source realizations")
    names = catalog.stations.required_names()
    counts = [sum(name in files for files in sources) for name in names]
    if rare := [name for name, count in zip(names, counts, strict=True) if count < MIN_SOURCES]:
        warn(f"the calibration leaves out {some(rare)}, with uncorrelated records of under {MIN_SOURCES} sources")
    return catalog.stations.subset([row for row, count in enumerate(counts) if count >= MIN_SOURCES])


def read_ensemble(
    stations: Stations, sources: Sequence[Files], frequencies_hz: Floats, options: Options
) -> tuple[Ensemble, str]:
    """The amplitudes of every record, and one checksum of them all."""
    names = stations.required_names()
    shape = (2, len(sources), len(names), 2, len(frequencies_hz))
    what = f"{len(sources):,} sources at {len(names):,} stations"
    check_memory(np.prod(shape, dtype=float) * _BYTES_PER_AMPLITUDE, what, "Calibrate on fewer sources")
    amplitudes = np.full(shape, np.nan)
    cells = [(at, row) for at, files in enumerate(sources) for row, name in enumerate(names) if name in files]
    parts = [cells[start : start + RECORDS_PER_TASK] for start in range(0, len(cells), RECORDS_PER_TASK)]
    tasks = ([sources[at][names[row]] for at, row in part] for part in parts)
    measure = partial(_measure, frequencies_hz=frequencies_hz, options=options)
    checksums = []
    with mapped(measure, tasks, options, len(cells) * SECONDS_PER_RECORD) as outcomes:
        records = (record for outcome in outcomes for record in outcome)
        for (at, row), values in zip(cells, progress(records, len(cells), "Records"), strict=True):
            amplitudes[:, at, row] = values
            checksums.append(checksum(values.astype("<f4").tobytes()))
    usual = np.nanmedian(amplitudes[0], axis=0)
    for broad, files in zip(amplitudes[0], sources, strict=True):
        if rows := [row for row, name in enumerate(names) if name in files]:
            check_levels((broad - usual)[rows], [files[names[row]][0] for row in rows])
    if len(set(checksums)) <= len(checksums) / 2:
        warn("most of the records are copies of others. Each source realization needs a seed of its own")
    return Ensemble(names, stations.lons, stations.lats, *amplitudes), checksum(" ".join(sorted(checksums)).encode())


def _measure(stations: Sequence[Sequence[Path]], frequencies_hz: Floats, options: Options) -> list[Floats]:
    measured = []
    for paths in stations:
        record = read_one(paths, options)
        record.refuse_if_marked(_NEEDS_ORIGINALS)
        amplitudes = broad_and_narrow_amplitudes(record.motion, frequencies_hz)
        check_alive(amplitudes[0], record.path)
        measured.append(amplitudes)
    return measured
