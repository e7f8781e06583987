"""Ground-motion fields as the OpenQuake engine imports them: `sites_csv` and `gmfs_csv`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from ..numerics import Floats
from .csv_output import format_csv, format_csv_rows, format_numbers

SITES_NAME, FIELDS_NAME, SETTINGS_NAME = "sites.csv", "gmfs.csv", "job_settings.ini"
POSITION_DECIMALS = 5  # the engine rounds to this, and refuses two sites that then agree
# The engine scans every row once for each custom_site_id. Beyond this, the row number in sites.csv is the id.
MAX_CUSTOM_IDS = 2000

# For each measure: the engine's name, its unit, and how many of the measure's own units make one of those.
MEASURES = {
    "pga": ("PGA", "g", 1.0),
    "pgv": ("PGV", "cm/s", 1.0),
    "cav": ("CAV", "g s", 981.0),
    "arias": ("IA", "m/s", 100.0),
    "d5_75": ("RSD575", "s", 1.0),
    "d5_95": ("RSD595", "s", 1.0),
    "rotd50": ("SA", "g", 1.0),
}


def label(measure: str, period_s: float | None) -> str:
    """The engine matches periods as text, and writes 1 s as SA(1.0)."""
    name = MEASURES[measure][0]
    return name if period_s is None else f"{name}({float(period_s)!r})"


def site_ids(count: int) -> tuple[str, list[str]]:
    """The name of the column that identifies a site, and each site's entry in it."""
    if count > MAX_CUSTOM_IDS:
        return "site_id", [str(number) for number in range(count)]
    return "custom_site_id", custom_site_ids(count)


def custom_site_ids(count: int) -> list[str]:
    return [f"s{number}" for number in range(count)]


def in_engine_units(values: Floats, columns: Sequence[tuple[str, float | None]]) -> Floats:
    """The last axis of `values` is that of the `columns`."""
    return values / np.array([MEASURES[measure][2] for measure, _ in columns], values.dtype)


def format_sites(positions: Sequence[tuple[float, float]]) -> bytes:
    column, ids = site_ids(len(positions))
    return format_csv([column, "lon", "lat"], ([site, *place] for site, place in zip(ids, positions, strict=True)))


def format_fields(columns: Sequence[tuple[str, float | None]], sites: int, fields: Iterable[Floats]) -> Iterator[bytes]:
    """`columns` are measures with their periods. Each of `fields` is one event's values: (site, column)."""
    id_column, ids = site_ids(sites)
    yield format_csv_rows([["event_id", id_column, *(f"gmv_{label(*column)}" for column in columns)]])
    prefixes = np.array([f"@,{site}," for site in ids], "S")
    for event, values in enumerate(fields):
        yield format_numbers(in_engine_units(values, columns), prefixes).replace(b"@", b"%d" % event)


def format_settings(years: int, inputs: Mapping[str, str]) -> bytes:
    """The part of a job file that says where the fields are, and how often their events happen.

    `inputs` are the names of the files, by their keys in the job file.
    """
    lines = [
        "[general]",
        "calculation_mode = event_based_risk",
        *(f"{key} = {name}" for key, name in inputs.items()),
        f"# The events are those of {years} years, and losses are per year.",
        "investigation_time = 1",
        f"ses_per_logic_tree_path = {years}",
        "risk_investigation_time = 1",
    ]
    return "\n".join([*lines, ""]).encode()


def settings_advice(years: int | None, inputs: Mapping[str, str]) -> str:
    if years is None:
        paths = "paths" if len(inputs) > 1 else "path"
        advice = f"In the job file, set {' and '.join(inputs)} to the {paths} of {' and '.join(inputs.values())}"
        return advice if "sites_csv" in inputs else f"{advice}. It holds the sites too, so leave out sites_csv"
    settings = format_settings(years, inputs).decode().partition("\n")[2].rstrip()
    return f"The engine's rates are right with these settings, which are also in {SETTINGS_NAME}:\n{settings}"
