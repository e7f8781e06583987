"""Units of ground motion, however they are spelled."""

from __future__ import annotations


def units_option(value: object) -> str:
    """The checked value of the option `units`."""
    if str(value).strip().lower() not in ("cm", "cm/s", "cm/s/s"):
        raise ValueError("cm, cm/s or cm/s/s")
    return str(value).strip().lower()
