"""One station's record that is no file: part of an array, or a test motion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import error_at
from ..formats.bbp import Seismogram, file_name_for
from ..formats.header import column_header
from ..formats.units import Units
from ..numerics import Floats
from ..options import Options
from ..waveforms.motion import Motion
from .bbp_files import BbpRecords, Record

BYTES_PER_SAMPLE = 64  # of a row of a BBP file


@dataclass(frozen=True, eq=False)
class Samples:
    """`values` is (component, sample) in `units`, or a function that makes such an array when it is needed."""

    station: str
    values: Floats | Callable[[], Floats]
    dt_s: float
    units: Units
    source: str
    paths = ()

    @property
    def stations(self) -> tuple[str, ...]:
        return (self.station,)

    @property
    def file_names(self) -> tuple[str, ...]:
        return (file_name_for(self.station, self.units.quantity),)

    @property
    def size(self) -> int:
        return BYTES_PER_SAMPLE * (10_000 if callable(self.values) else self.values.shape[1])

    def read(self, options: Options, every_form: bool = True) -> BbpRecords:
        given = self.values() if callable(self.values) else self.values
        values = np.ma.filled(given.astype(float, order="C"), np.nan)
        if not np.isfinite(values).all():
            component, sample = np.argwhere(~np.isfinite(values))[0]
            raise error_at(self.source, None, f"sample {sample} of component {component} is NaN, infinity or masked")
        time_s = np.arange(values.shape[1]) * self.dt_s
        seismogram = Seismogram(time_s, values, (column_header(self.units.quantity, self.units.in_cm),))
        motion = Motion(values * self.units.in_cm, self.dt_s, self.units.quantity)
        content = values.tobytes() + repr((self.dt_s, self.units.in_cm)).encode()
        record = Record(Path(self.file_names[0]), content, seismogram, motion, self.units.in_cm)
        return BbpRecords(self.station, [record], self.source)
