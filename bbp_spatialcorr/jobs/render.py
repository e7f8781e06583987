"""A worker's share of `apply`: read some stations once, and write their pending files for every realization."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..calibration.amplitudes import broad_amplitudes, check_alive
from ..calibration.correction import Calibration
from ..catalog import Group
from ..errors import SpatialCorrError
from ..fields.sampler import Field
from ..formats.rotd import parse_rotd
from ..formats.stations import Stations
from ..formats.text import read_bytes
from ..measures.intensity import G_CM_S2
from ..measures.response import response_spectrum
from ..numerics import Floats
from ..options import Options
from ..services.records import Record, preferred_file, read_records, remark_for, same_motions
from ..services.trace_records import TraceFiles
from ..storage.manifest import output_name
from ..storage.writing import checksum, write_pending
from ..waveforms.motion import Motion
from ..waveforms.perturb import Perturber
from ..waveforms.signature import signature

Output = tuple[str, int, bytes]  # file name, realization, content


@dataclass(frozen=True)
class Task:
    group: Group
    paths: tuple[Path, ...]  # where each of the group's files is read from
    rotd_paths: tuple[Path, ...]  # BBP's response spectra, to be written anew
    stations: Stations  # the group's, in its order
    field: Field  # at those stations
    records: list[Record] | None = None  # if they have been read already


@dataclass(frozen=True)
class Batch:
    tasks: list[Task]
    options: Options
    pending: Path  # the folder to write to
    in_place: bool
    calibration: Calibration | None = None  # if the batch is a whole simulation, whose corrections are yet to be found


@dataclass
class Written:
    """What was made for one group: checksums by name, and for work in place the station's signatures."""

    first_file: str
    inputs: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    signatures: dict[str, dict[str, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Rendered:
    pending: Path
    results: list[Written]
    amplitudes: dict[str, Floats]  # by station, if the batch has a calibration


def render(batch: Batch) -> Rendered:
    tasks, amplitudes = _with_corrections(batch, batch.calibration) if batch.calibration else (batch.tasks, {})
    # A worker that outlived an earlier job may be writing the same files, so each appears only when whole.
    scratch = batch.pending / f".{uuid.uuid4().hex}"
    results = []
    for task in tasks:
        written = Written(task.group.files[0])
        make = perturbed_bbp_files if task.group.is_bbp else perturbed_trace_files
        for file_name, realization, data in make(task, batch, written):
            name = output_name(file_name, realization, batch.options.realizations)
            write_pending(scratch, data, durable=batch.in_place)
            os.replace(scratch, batch.pending / name)
            written.outputs[name] = checksum(data)
        results.append(written)
    return Rendered(batch.pending, results, amplitudes)


def _with_corrections(batch: Batch, calibration: Calibration) -> tuple[list[Task], dict[str, Floats]]:
    """The tasks with their records already read, and the records' broad amplitudes."""
    records, amplitudes = {}, {}
    for task in batch.tasks:
        (station,) = task.group.stations
        records[station] = read_records(task.paths, batch.options)
        measured = records[station][task.paths.index(preferred_file(task.paths))]
        amplitudes[station] = broad_amplitudes(measured.motion, calibration.target.nodes)
        check_alive(amplitudes[station], measured.path)
    corrections = calibration.corrections_by_name(amplitudes)
    tasks = [
        replace(task, records=records[station], field=replace(task.field, corrections=corrections[station][None]))
        for task, station in zip(batch.tasks, records, strict=True)
    ]
    return tasks, amplitudes


def perturbed_bbp_files(task: Task, batch: Batch, written: Written) -> Iterator[Output]:
    options = batch.options
    records = task.records or read_records(task.paths, options)
    for record in records:
        written.inputs[record.path.name] = record.checksum
        written.notes += record.notes
        if not options.allow_double_counting:
            record.refuse_if_marked()
    sets = same_motions(records)
    if len(sets) > 1:
        written.notes.append("the station's files are not one motion by BBP's differences, so each is filtered alone")
    for forms in sets:
        perturber = Perturber([form.motion for form in forms], task.field.model, options.filter_settings)
        written.notes += perturber.notes
        for realization in range(options.realizations):
            remark = remark_for(task.field.seed, realization)
            for form, values in zip(forms, perturber(task.field.draw(realization, 0)), strict=True):
                yield form.path.name, realization, form.formatted(values, remark)
                if batch.in_place and form is records[0]:
                    after = replace(form.motion, values=values)
                    written.signatures[task.group.stations[0]] = _signatures(form.motion, after)
                if task.rotd_paths and form is _read_by_rotd(records):
                    yield from _rotd_files(task.rotd_paths, replace(form.motion, values=values), written)


def perturbed_trace_files(task: Task, batch: Batch, written: Written) -> Iterator[Output]:
    files = TraceFiles(task.paths, task.stations, batch.options)
    written.inputs |= files.checksums
    yield from files.perturbed(task.field)
    written.notes += files.notes


def _signatures(before: Motion, after: Motion) -> dict[str, str]:
    original = signature(before)
    parts = {"original": original, "change": signature(after) - original}
    return {name: " ".join(map(str, np.round(values, 2).tolist())) for name, values in parts.items()}


def _read_by_rotd(records: Sequence[Record]) -> Record:
    """BBP computes its response spectra from the final velocity."""
    return next((record for record in records if record.path.name.endswith(".vel.bbp")), records[0])


def _rotd_files(paths: Sequence[Path], motion: Motion, written: Written) -> Iterator[Output]:
    spectra = {}
    for path in paths:
        data = read_bytes(path)
        try:
            layout = parse_rotd(data, path.name)
        except SpatialCorrError as error:
            written.notes.append(f"a response spectrum is stale, since it could not be written anew ({error})")
            continue
        key = layout.periods_s.tobytes(), layout.damping
        if key not in spectra:
            found = response_spectrum(motion.acceleration[:2] / G_CM_S2, motion.dt_s, layout.periods_s, layout.damping)
            spectra[key] = np.column_stack([*found.psa, found.rotd50, found.rotd100])
        written.inputs[path.name] = checksum(data)
        yield path.name, 0, layout.formatted(spectra[key])
