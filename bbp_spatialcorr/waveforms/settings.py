"""The settings that decide what the filter does to a record, beside the model and the draws."""

from __future__ import annotations

from dataclasses import dataclass

SigmaTable = tuple[tuple[float, float], ...]  # (frequency in Hz, sd), rising in frequency


@dataclass(frozen=True)
class FilterSettings:
    """Each is the option of the same name in docs/options.md."""

    sigma: float | SigmaTable | None = None
    tau: float | SigmaTable = 0.0
    rho: float = 0.7
    out_of_band: str = "taper"
    phase: str = "zero"
    preserve: str = "median"
    vertical: bool = False
    protect_onset: bool = True
