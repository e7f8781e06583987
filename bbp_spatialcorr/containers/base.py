"""The protocol. A `Container` says where some stations' records lie, and reading it gives `Records`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from ..formats.waveform import Waveform
from ..numerics import Floats
from ..options import Options
from ..waveforms.motion import Motion

DOUBLE_COUNTING = "Perturbing it again would count the variability twice (allow_double_counting overrides this)"


class Container(Protocol):
    """The least that can be read alone: mostly one station. It goes to workers, so it holds no samples of a file."""

    @property
    def stations(self) -> tuple[str, ...]: ...

    @property
    def paths(self) -> tuple[Path, ...]:
        """The files that are read. Records in memory have none."""

    @property
    def file_names(self) -> tuple[str, ...]:
        """The names of the files that the records are written as, unless another format is asked for."""

    @property
    def size(self) -> int:
        """About as many bytes as the records' files take, from which time and memory are estimated."""

    def read(self, options: Options, every_form: bool = True) -> Records:
        """Without `every_form`, a station that has both velocity and acceleration has only one of them read."""


class InFiles:
    """For a `Container` that is the whole of some files."""

    paths: tuple[Path, ...]

    @property
    def file_names(self) -> tuple[str, ...]:
        return tuple(path.name for path in self.paths)

    @property
    def size(self) -> int:
        return sum(path.stat().st_size for path in self.paths if path.exists())


@dataclass(frozen=True, eq=False)
class Track:
    """What one filter works on: one motion in one or more forms, such as its velocity and its acceleration."""

    station: str
    forms: Sequence[Motion]
    first_component: int = 0  # of the forms' first row: north is 0, east 1 and up 2
    start_s: float = 0.0  # of its first sample, against the station's other tracks


class Records(Protocol):
    """The records of a container, in memory."""

    @property
    def source(self) -> str:
        """What to call them in a message."""

    @property
    def notes(self) -> list[str]:
        """Warnings about them, for the caller to pass on."""

    def refuse_if_marked(self, advice: str = DOUBLE_COUNTING) -> None:
        """Refuse records whose own headers say that they are correlated."""

    def motion(self, station: str) -> Motion:
        """North, east and any vertical, in cm, cm/s or cm/s²."""

    def components(self, station: str, count: int) -> list[Motion]:
        """The first `count` of them, for a calibration: in one motion, or in one each if they may differ in length."""

    def as_stored(self, station: str, quantity: str | None) -> tuple[Motion, float | None]:
        """The motion in its own units, and their size in cm if that is known. `quantity` chooses among its forms."""

    def waveform(self, station: str) -> Waveform:
        """For writing in another format: velocity, if there is a choice."""

    def tracks(self) -> list[Track]:
        """All that there is to filter."""

    def perturbed(self, values: Sequence[Sequence[Floats]], remark: str) -> Records:
        """These records with new values for each form of each track, and with `remark` in their headers."""

    def traces(self, station: str) -> list[Any]:
        """New ObsPy traces."""

    def files(self) -> dict[str, bytes]:
        """The content of each file by its name."""

    def checksums(self) -> dict[str, str]:
        """Of what was read, by file name."""
