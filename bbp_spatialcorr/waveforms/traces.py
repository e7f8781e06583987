"""Perturbing ObsPy traces. Only their attributes are used, so ObsPy is not imported."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import SpatialCorrError
from ..fields.sampler import StationDraw
from ..models.coregionalization import CoregionalizationModel
from ..numerics import MIN_SAMPLES
from .motion import Motion
from .perturb import Perturber
from .settings import FilterSettings

_COMPONENTS = {"N": 0, "1": 0, "E": 1, "2": 1, "Z": 2}
_SAC_QUANTITIES = {6: "displacement", 7: "velocity", 8: "acceleration"}
_INSTRUMENT_QUANTITIES = {"H": "velocity", "P": "velocity", "N": "acceleration"}


def station_of(trace: Any, names: Container[str]) -> str | None:
    """The listed station that recorded a trace: NETWORK.CODE if that is listed, else CODE."""
    stats = trace.stats
    return next((name for name in (f"{stats.network}.{stats.station}", stats.station) if name in names), None)


class TracePerturber:
    """Checks a set of traces, then perturbs them by any number of draws."""

    def __init__(
        self,
        traces: Sequence[Any],
        names: Container[str],
        model: CoregionalizationModel,
        settings: FilterSettings,
        quantity: str,
    ) -> None:
        _check_channels(traces)
        self._traces = traces
        self._parts: list[tuple[str, Perturber] | None] = []
        self.notes: list[str] = []
        networks: dict[str, str] = {}
        for trace in traces:
            station = station_of(trace, names)
            if station is None:
                raise SpatialCorrError(f"{trace.id}: station {trace.stats.station!r} is not in the station list")
            if networks.setdefault(station, trace.stats.network) != trace.stats.network:
                raise SpatialCorrError(f"{trace.id}: two networks have a station {station}. List each as NETWORK.CODE")
            component = _COMPONENTS[trace.stats.channel[-1:].upper()]
            if component == 2 and not settings.vertical:
                self._parts.append(None)
                continue
            perturber = Perturber([_motion(trace, quantity)], model, settings, component)
            self._parts.append((station, perturber))
            self.notes += perturber.notes

    def __call__(self, draws: Mapping[str, StationDraw]) -> list[Any]:
        """Copies of the traces, in their order. Integer samples become floats."""
        copies = [trace.copy() for trace in self._traces]
        for copy, part in zip(copies, self._parts, strict=True):
            if part is not None:
                station, perturber = part
                single = copy.data.dtype.kind == "f" and copy.data.dtype.itemsize == 4
                copy.data = perturber(draws[station])[0][0].astype(np.float32 if single else np.float64)
                if "mseed" in copy.stats:
                    copy.stats.mseed.encoding = "FLOAT32" if single else "FLOAT64"
        return copies


def _check_channels(traces: Sequence[Any]) -> None:
    pieces = Counter(trace.id for trace in traces)
    letters: dict[str, set[str]] = defaultdict(set)
    for trace in traces:
        if pieces[trace.id] > 1 or np.ma.is_masked(trace.data):
            raise SpatialCorrError(f"{trace.id} has gaps or overlaps. Fill them first, as with Stream.merge")
        letter = trace.stats.channel[-1:].upper()
        if letter not in _COMPONENTS:
            raise SpatialCorrError(f"{trace.id}: the channel code must end in N, E, 1, 2 or Z. Rotate or rename it")
        letters[trace.id[:-1]].add(letter)
    for sensor, found in letters.items():
        if found - {"Z"} not in ({"N", "E"}, {"1", "2"}):
            raise SpatialCorrError(
                f"{sensor}? has unpaired channels ({', '.join(sorted(found))}): it needs N and E, or 1 and 2"
            )


def _motion(trace: Any, quantity: str) -> Motion:
    values = np.asarray(trace.data, dtype=float)
    if len(values) < MIN_SAMPLES:
        raise SpatialCorrError(f"{trace.id}: too few samples: {len(values)}, where at least {MIN_SAMPLES} are needed")
    if not np.isfinite(values).all():
        raise SpatialCorrError(f"{trace.id}: sample {np.isfinite(values).argmin()} is NaN or infinity")
    if quantity == "auto":
        quantity = stated_quantity(trace) or "not stated"
    if quantity not in ("velocity", "acceleration", "displacement"):
        raise SpatialCorrError(
            f"{trace.id}: the quantity is {quantity}. For velocity or acceleration, say which with the option quantity"
        )
    return Motion(values[None], float(trace.stats.delta), quantity)


def stated_quantity(trace: Any) -> str | None:
    """By the BBP file that it came from, SAC's IDEP, or SEED's instrument code."""
    stats = trace.stats
    return (
        stats.get("bbp", {}).get("quantity")
        or _SAC_QUANTITIES.get(stats.get("sac", {}).get("idep"))
        or _INSTRUMENT_QUANTITIES.get(stats.channel[1] if len(stats.channel) == 3 else "")
    )
