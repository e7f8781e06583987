"""From a station list and the options to the sampler that serves them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from ..calibration.correction import Calibration
from ..errors import error_at, warn
from ..fields.sampler import Field, Sampler, choose_factor, count_locations
from ..formats.stations import Stations, read_stations, stations_from_inventory
from ..geometry import distances, to_points_km
from ..models.files import load_samplable, model_checksum
from ..numerics import Floats
from ..options import Options
from ..reporting import log
from ..storage.calibration_files import read_calibration
from ..storage.writing import checksum
from ..waveforms.perturb import model_notes

_SAME_PLACE_KM = 0.1  # a list cut into pieces may have been printed again with fewer digits


def as_stations(stations: object) -> Stations:
    """From a path, an ObsPy Inventory, or `Stations` itself."""
    if isinstance(stations, Stations):
        return stations
    if isinstance(stations, str | os.PathLike):
        if os.path.isdir(stations):
            raise error_at(stations, None, "is a folder, where a station list is needed. The station list comes first")
        return read_stations(stations)
    if not hasattr(stations, "networks"):
        raise error_at("stations", None, f"expected a path or an ObsPy Inventory, not {type(stations).__name__}")
    return stations_from_inventory(stations)


class Sites:
    """The stations of a job with their model, inside the field of the full list if they are part of one."""

    def __init__(self, stations: Stations, options: Options) -> None:
        self.stations, self._options = stations, options
        self.calibration: Calibration | None = None
        self.calibration_path, self._file_checksums = options.calibration or "", {}
        self._full = stations if options.field_stations is None else read_stations(options.field_stations)
        if options.calibration is None:
            self.model = load_samplable(options.model)
        else:
            self.calibration, self._file_checksums["calibration"] = read_calibration(Path(options.calibration))
            self.model = self.calibration.model
            calibrated = Stations(
                self.calibration.lons, self.calibration.lats, self.calibration.names, options.calibration
            )
            known = [row for name, row in self.row_of.items() if name in self.calibration.row_of]
            _rows_in(calibrated, stations.subset(known), "Calibrate again, or mend the list")
            # The calibration knows the full list, so the pieces of a split run share one field.
            if options.field_stations is None and len(known) == len(stations) < len(calibrated):
                self._full = calibrated
        self._rows = None if self._full is stations else _rows_in(self._full, stations, "Mend one of the lists")
        self._full.warn_of_moves()
        self.factor = choose_factor(options.factor, count_locations(self._full.lons, self._full.lats))

    def check_model_filters(self) -> None:
        for note in model_notes(self.model):
            warn(note)
        if self.calibration and abs(self._options.rho - self.calibration.rho) > 1e-5:
            rho = self.calibration.rho
            warn(f"{self.calibration_path} was made for rho {rho:g}, so its target will be missed. Give --rho {rho:g}")
        made_for, options = self.model.adjusted_rho, self._options
        if made_for is not None and options.sigma is not None:
            warn(f"sigma replaces the sigma that `adjust` put in {self.model.name}, so its target will be missed")
        if made_for is not None and abs(options.rho - made_for) > 1e-5:
            warn(f"`adjust` made {self.model.name} for rho {made_for:g}. With rho {options.rho:g} its target is missed")

    @cached_property
    def sampler(self) -> Sampler:
        """Built once, and only if there is something to draw."""
        if self.factor == "vecchia":
            log.info("Drawing the field at %d sites by the vecchia factor, a close approximation", len(self._full))
        full, target = self._full, self.calibration.target if self.calibration else None
        return Sampler(self.model, full.lons, full.lats, full.names, self._options.field_settings, target)

    def sample(self, seed: int, realizations: range, corrections: Floats | None = None) -> Field:
        """The field at the stations. `corrections` are a calibration's, for the records of one simulation."""
        field = self.sampler.sample(seed, realizations)
        return replace(field if self._rows is None else field.of_stations(self._rows), corrections=corrections)

    @property
    def field_bytes(self) -> int:
        """The memory that one realization of the field takes."""
        return len(self._full) * (4 * (2 + self._options.vertical) * len(self.model.nodes) + 8)

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.stations.required_names())}

    @cached_property
    def checksums(self) -> dict[str, str]:
        """Of the numbers that decide the field, whatever the files' names, layout and order."""
        rows = sorted(self._full.places())
        return {"model": model_checksum(self.model), "stations": checksum(repr(rows).encode()), **self._file_checksums}


def _rows_in(full: Stations, piece: Stations, advice: str) -> Sequence[int]:
    row_of = {name: row for row, name in enumerate(full.required_names())}
    names = piece.required_names()
    if absent := [name for name in names if name not in row_of]:
        raise error_at(
            full.source, None, f"as field_stations it must list every station, but lacks {', '.join(absent)}"
        )
    rows = [row_of[name] for name in names]
    there, here = to_points_km(full.lons[rows], full.lats[rows]), to_points_km(piece.lons, piece.lats)
    apart = distances(there[:, None], here[:, None]).ravel()
    if rows and apart.max() > _SAME_PLACE_KM:
        cause = f"station {names[apart.argmax()]} is {apart.max():.3g} km from its position in {piece.source}"
        raise error_at(full.source, None, f"{cause}. {advice}")
    return rows
