"""A worker's share of a job: read some stations once, and stage their files for every realization."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..catalog.discover import output_name
from ..catalog.groups import Group
from ..catalog.originals import Receipt
from ..errors import error_at
from ..fields.sampler import Field
from ..formats.stations import Stations
from ..options import Options
from ..services.records import DOUBLE_COUNTING, read_records, remark_for, same_motions
from ..services.trace_records import TraceFiles
from ..services.writing import checksum, stage
from ..waveforms.perturb import Perturber
from ..waveforms.signature import signature


@dataclass(frozen=True)
class Task:
    group: Group
    paths: tuple[Path, ...]  # where each of the group's files is read from
    stations: Stations  # the group's, in its order
    field: Field  # at those stations


@dataclass(frozen=True)
class Batch:
    tasks: list[Task]
    options: Options
    staging: Path
    in_place: bool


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
    records = read_records(task.paths, options)
    for record in records:
        receipt.inputs[record.path.name] = record.checksum
        if record.is_marked and not options.allow_double_counting:
            raise error_at(record.path, None, f"its header says that it is already correlated. {DOUBLE_COUNTING}")
    sets = same_motions(records)
    if len(sets) > 1:
        receipt.notes.append("the station's files are not one motion by BBP's differences, so each is filtered alone")
    for forms in sets:
        perturber = Perturber([form.motion for form in forms], task.field.model, options.filter_settings)
        receipt.notes += perturber.notes
        for realization in range(options.realizations):
            remark = remark_for(task.field.seed, realization)
            for form, values in zip(forms, perturber(task.field.draw(realization, 0)), strict=True):
                if batch.in_place and form is records[0]:
                    before, after = signature(form.motion), signature(replace(form.motion, values=values))
                    texts = [" ".join(map(str, np.round(part, 2).tolist())) for part in (before, after - before)]
                    receipt.signatures[task.group.stations[0]] = dict(zip(("original", "change"), texts, strict=True))
                yield form.path.name, realization, form.formatted(values, remark)


def _trace_files(task: Task, batch: Batch, receipt: Receipt) -> Iterator[tuple[str, int, bytes]]:
    files = TraceFiles(task.paths, task.stations, batch.options)
    receipt.inputs |= files.checksums
    yield from files.perturbed(task.field)
    receipt.notes += files.notes
