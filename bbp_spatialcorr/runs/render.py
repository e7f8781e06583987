"""A worker's share of a job: read some stations once, and stage their files for every realization."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..errors import SpatialCorrError, error_at
from ..fields.sampler import Field
from ..formats.bbp import format_bbp
from ..formats.text import read_bytes
from ..formats.trace_files import MAX_TRACE_FILE_BYTES, format_traces, parse_traces
from ..options import Options
from ..waveforms.perturb import Perturber
from ..waveforms.signature import signature
from ..waveforms.traces import TracePerturber
from .commit import checksum, stage
from .discover import Group, output_name
from .records import read_records, remark_for, same_motions

DOUBLE_COUNTING = "Perturbing it again would count the variability twice (allow_double_counting overrides this)"


@dataclass(frozen=True)
class Task:
    group: Group
    paths: tuple[Path, ...]  # where each of the group's files is read from
    field: Field  # at the group's stations


@dataclass(frozen=True)
class Batch:
    tasks: list[Task]
    options: Options
    staging: Path
    in_place: bool


@dataclass
class Receipt:
    """What was made for one group: checksums by name, and for work in place the station's signatures."""

    inputs: dict[str, str] = field(default_factory=dict)
    outputs: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    signatures: dict[str, dict[str, str]] = field(default_factory=dict)


def render(batch: Batch) -> tuple[Path, list[Receipt]]:
    # A worker that outlived an earlier run may be writing the same files, so each appears only when whole.
    scratch = batch.staging / f".{uuid.uuid4().hex}"
    receipts = []
    for task in batch.tasks:
        receipt = Receipt()
        make = _bbp_files if task.group.is_bbp else _trace_files
        for file_name, realization, data in make(task, batch, receipt):
            name = output_name(file_name, realization, batch.options.realizations)
            stage(scratch, data, durable=batch.in_place)
            os.replace(scratch, batch.staging / name)
            receipt.outputs[name] = checksum(data)
        receipts.append(receipt)
    return batch.staging, receipts


def _bbp_files(task: Task, batch: Batch, receipt: Receipt) -> Iterator[tuple[str, int, bytes]]:
    options = batch.options
    records = read_records(task.paths, options.quantity)
    for record in records:
        receipt.inputs[record.path.name] = record.checksum
        if record.is_marked and not options.allow_double_counting:
            raise error_at(record.path, None, f"its header says that it is already correlated. {DOUBLE_COUNTING}")
    sets = same_motions(records)
    if len(sets) > 1:
        receipt.notes.append("the station's files are not one motion by BBP's differences, so each is filtered alone")
    for forms in sets:
        perturber = Perturber([form.motion for form in forms], task.field.model, options)
        receipt.notes += perturber.notes
        for realization in range(options.realizations):
            remark = remark_for(task.field.seed, realization)
            for form, values in zip(forms, perturber(task.field.draw(realization, 0)), strict=True):
                if batch.in_place and form is records[0]:
                    before, after = signature(form.motion), signature(replace(form.motion, values=values))
                    texts = [" ".join(map(str, np.round(part, 2).tolist())) for part in (before, after - before)]
                    receipt.signatures[task.group.stations[0]] = dict(zip(("original", "change"), texts, strict=True))
                yield form.path.name, realization, format_bbp(replace(form.seismogram, values=values), remark)


def _trace_files(task: Task, batch: Batch, receipt: Receipt) -> Iterator[tuple[str, int, bytes]]:
    by_file = {}
    for path in task.paths:
        data = read_bytes(path, MAX_TRACE_FILE_BYTES)
        receipt.inputs[path.name] = checksum(data)
        by_file[path.name] = parse_traces(data, path)
    traces = [trace for part in by_file.values() for trace in part]
    try:
        perturber = TracePerturber(traces, set(task.group.stations), task.field.model, batch.options)
    except SpatialCorrError as error:
        raise error_at(task.paths[0], None, str(error)) from None
    receipt.notes += perturber.notes
    for realization in range(batch.options.realizations):
        draws = {station: task.field.draw(realization, at) for at, station in enumerate(task.group.stations)}
        perturbed = iter(perturber(draws))
        for name, part in by_file.items():
            yield name, realization, format_traces([next(perturbed) for _ in part])
