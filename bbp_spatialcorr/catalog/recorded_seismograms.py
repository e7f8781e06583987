"""The seismograms that were recorded in one earthquake, which lie in a folder with their station list."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..containers import Container, Records
from ..errors import Note, SpatialCorrError, error_at, some, warn, warn_once_each
from ..execution.parallel import mapped
from ..formats.recordings import Recordings, in_order
from ..formats.stations import Stations, read_stations
from ..formats.text import read_text
from ..formats.units import units_option
from ..formats.usable_bands import usable_at
from ..measures.selection import Selection
from ..numerics import Floats
from ..options import Options
from ..reporting import progress
from .correlation import is_correlated
from .layout import Catalog, read_catalog
from .names import list_folder
from .other_files import NOT_LISTED

AtStation = Callable[[Records, str], Floats]

_SELECTION = Selection(
    frozenset({"pga", "pgv", "rotd50", "cav", "arias", "d5_75", "d5_95"}), (0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0)
)
_SECONDS_EACH = 0.02
_LIST_NAME = re.compile(r"[^.].*\.(stl|csv|tsv|txt|dat|lst|xml|(geo)?json)|stations", re.IGNORECASE)
_UNITS_COMMENT = re.compile(r"^\W*record units *[:=] *([^,;\t\"\n]*)", re.IGNORECASE | re.MULTILINE)
_HOW_TO_STATE = "a line such as '# record units: cm/s/s' in the station list"


def recorded_catalog(stations: Stations, folder: Path, options: Options) -> Catalog:
    """The list may have been cut on purpose, so further recordings get no warning."""
    catalog = read_catalog(stations, folder, options)
    if len(catalog.simulations) > 1:
        raise error_at(folder, None, "holds several runs, where the recordings of one earthquake are needed")
    return replace(catalog, passed_over={path: why for path, why in catalog.passed_over.items() if why != NOT_LISTED})


def measure_recorded(catalog: Catalog, function: AtStation, options: Options) -> dict[str, Floats]:
    """What `function` gives for each station that has a recording, in the order of the list."""
    containers = catalog.checked(replace(options, skip_missing=True)).simulations[0].containers()
    found: dict[str, Floats] = {}
    notes: list[Note] = []
    count = sum(len(container.stations) for container in containers)
    with mapped(partial(_measure, function, options), containers, options, count * _SECONDS_EACH) as outcomes:
        for values, own in progress(outcomes, count, "Measuring the recordings", lambda outcome: len(outcome[0])):
            found |= values
            notes += own
    warn_once_each(notes)
    return {name: found[name] for name in catalog.stations.required_names() if name in found}


def _measure(function: AtStation, options: Options, container: Container) -> tuple[dict[str, Floats], list[Note]]:
    try:
        records = container.read(options, every_form=False)
        values = {station: function(records, station) for station in container.stations}
    except SpatialCorrError as error:
        raise SpatialCorrError(_without_flags(error.args[0])) from None
    return values, [(records.source, _without_flags(note)) for note in records.notes]


def _without_flags(message: str) -> str:
    """The options about reading describe the simulations, so advice to give one would be false here."""
    return re.sub(r"--units(, such as m/s)?|--quantity", _HOW_TO_STATE, message)


def list_in(folder: Path) -> Path:
    """The one station list of a folder."""
    paths = [folder / name for name in list_folder(folder) if _LIST_NAME.fullmatch(name)]
    lists = paths if len(paths) == 1 and paths[0].suffix == ".stl" else list(filter(_is_station_list, paths))
    if len(lists) > 1:
        cause = f"holds several station lists ({some([path.name for path in lists])}). Give one to --condition-on"
        raise error_at(folder, None, cause)
    if not lists:
        cause = "holds no station list that can be read. Put one beside the records, and give it to --condition-on"
        raise error_at(folder, None, cause)
    return lists[0]


def _is_station_list(path: Path) -> bool:
    with warnings.catch_warnings(), suppress(SpatialCorrError):
        warnings.simplefilter("ignore")
        return read_stations(path).names is not None
    return False


def seismogram_recordings(path: Path, workers: int | None) -> Recordings:
    """From the records that lie beside this station list."""
    options = Options(workers=workers, units=_stated_units(path))
    try:
        catalog = recorded_catalog(read_stations(path), path.parent, options)
        if not catalog.simulations:
            raise SpatialCorrError(catalog.problems[0])
    except SpatialCorrError as error:
        taken = f"{path.name} is taken as a station list with its seismograms beside it"
        wanted = "a table of values needs a heading row with lon, lat and a measure, such as pga_g or sa_1.0"
        raise SpatialCorrError(f"{error.args[0]} ({taken}; {wanted})") from None
    if is_correlated(catalog.simulations[0]):
        warn(f"{path}: the seismograms beside it are simulated and correlated ones, and are taken for recordings")
    found = measure_recorded(catalog, _ln_measures, options)
    columns = sorted(enumerate(_SELECTION.columns), key=lambda each: in_order(each[1][1:]))
    measures = tuple((column.measure, column.at) for _, column in columns)
    stations = replace(catalog.stations.named(found), files=(path, *catalog.simulations[0].files()))
    ln_values = np.array(list(found.values()))[:, [at for at, _ in columns]]
    unusable = ~usable_at(stations, [period_s for _, period_s in measures]) & np.isfinite(ln_values)
    left_out = {
        "stations with no seismogram": len(catalog.stations) - len(stations),
        "values of records with a dead horizontal": int(np.isnan(ln_values).sum()),
        "values outside their record's filter corners": int(unusable.sum()),
    }
    ln_values[unusable] = np.nan
    note = f"Measured the seismograms beside {path.name}, in {options.units or 'their own units'}. Peaks are RotD50."
    return Recordings(stations, measures, ln_values, np.zeros_like(ln_values), left_out, [note])


def _stated_units(path: Path) -> str | None:
    """For the formats that cannot state their own."""
    text = read_text(path)
    if (found := _UNITS_COMMENT.search(text)) is None:
        return None
    try:
        return units_option(found[1].strip())
    except ValueError as error:
        line = text.count("\n", 0, found.end()) + 1
        raise error_at(path, line, f"expected {error}, not {found[1][:40]!r}") from None


def _ln_measures(records: Records, station: str) -> Floats:
    motion = records.motion(station)
    if not np.ptp(motion.values[:2], axis=1).all():
        return np.full(len(_SELECTION.columns), np.nan)
    return np.log(_SELECTION.values(motion))
