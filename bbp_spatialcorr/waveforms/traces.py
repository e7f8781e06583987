"""Perturbing ObsPy traces. Only their attributes are used, so ObsPy is not imported."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import SpatialCorrError
from ..fields.sampler import StationDraw
from ..formats.channels import FIRST, SECOND, VERTICAL, Sensor, stated_quantity
from ..formats.trace_files import mark_trace
from ..models.coregionalization import CoregionalizationModel
from ..numerics import MIN_SAMPLES
from .gain import FilterSettings
from .motion import QUANTITIES, Motion
from .perturb import Perturber


class TracePerturber:
    """Checks the traces of some sensors, then perturbs them by any number of draws."""

    def __init__(
        self,
        traces: Sequence[Any],
        sensors: Sequence[Sensor],
        model: CoregionalizationModel,
        settings: FilterSettings,
        quantity: str,
    ) -> None:
        self._traces = traces
        self._parts: dict[int, tuple[str, Perturber]] = {}
        self.notes: list[str] = []
        for sensor in sensors:
            for component, at in sensor.traces.items():
                if component == VERTICAL and not settings.vertical:
                    continue
                perturber = Perturber([_motion(traces[at], quantity)], model, settings, component)
                self._parts[at] = sensor.station, perturber
                self.notes += perturber.notes
                stated = stated_quantity(traces[at], by_channel=False)
                if quantity != "auto" and stated not in (None, quantity):
                    self.notes.append(
                        f"the option quantity says {quantity}, and is followed, but the trace says {stated}"
                    )

    def __call__(self, draws: Mapping[str, StationDraw]) -> dict[int, Any]:
        """Perturbed copies of the traces that change, by their place. Integer samples become floats."""
        copies = {}
        for at, (station, perturber) in self._parts.items():
            copy = copies[at] = self._traces[at].copy()
            single = copy.data.dtype.kind == "f" and copy.data.dtype.itemsize == 4
            copy.data = perturber(draws[station])[0][0].astype(np.float32 if single else np.float64)
            if "mseed" in copy.stats:
                copy.stats.mseed.encoding = "FLOAT32" if single else "FLOAT64"
            mark_trace(copy)
        return copies


def horizontal_motions(
    traces: Sequence[Any], sensors: Sequence[Sensor], quantity: str
) -> dict[str, tuple[Motion, Motion]]:
    """By station, its first and second horizontal, of one row each and in the traces' own units."""
    motions = {}
    for sensor in sensors:
        if FIRST not in sensor.traces:
            continue
        first, second = traces[sensor.traces[FIRST]], traces[sensor.traces[SECOND]]
        if sensor.station in motions:
            raise SpatialCorrError(f"{first.id}: station {sensor.station} has several sensors. Keep only one of them")
        motions[sensor.station] = _motion(first, quantity), _motion(second, quantity)
    return motions


def _motion(trace: Any, quantity: str) -> Motion:
    if np.ma.is_masked(trace.data):
        raise SpatialCorrError(f"{trace.id} has gaps or overlaps. Fill them first, as with Stream.merge")
    if trace.data.dtype.kind not in "iuf":
        raise SpatialCorrError(f"{trace.id} holds text or complex numbers, not ground motion")
    values = np.asarray(trace.data, dtype=float)
    if len(values) < MIN_SAMPLES:
        raise SpatialCorrError(f"{trace.id}: too few samples: {len(values)}, where at least {MIN_SAMPLES} are needed")
    if not np.isfinite(values).all():
        raise SpatialCorrError(f"{trace.id}: sample {np.isfinite(values).argmin()} is NaN or infinity")
    if not 1e-9 < trace.stats.delta < 1e6:
        raise SpatialCorrError(f"{trace.id}: a time step of {trace.stats.delta:g} s is not that of a seismogram")
    if quantity == "auto":
        quantity = stated_quantity(trace) or "not stated"
    if quantity not in QUANTITIES:
        raise SpatialCorrError(
            f"{trace.id}: the quantity is {quantity}. If it is acceleration, velocity or displacement, "
            "say which with the option quantity"
        )
    return Motion(values[None], float(trace.stats.delta), quantity)
