"""The settings that decide a field, beside its model, stations and seed."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class FieldSettings:
    """Each is the option of the same name in docs/options.md."""

    rho: float = 0.7
    vertical: bool = False
    factor: str = "auto"
