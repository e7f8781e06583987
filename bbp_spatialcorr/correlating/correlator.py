"""The Correlator: the station list, the model and the corrector, from which a simulation's field is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from ..calibration.correction import Calibration
from ..calibration.ground_motion import GroundMotion
from ..catalog import Simulation
from ..errors import error_at, warn
from ..fields.sampler import Field, Sampler, choose_factor, count_locations
from ..formats.stations import Stations, read_stations
from ..geometry import distances, to_points_km
from ..models.files import load_samplable, model_checksum
from ..options import SELF, Options
from ..reporting import log
from ..storage.writing import checksum
from ..waveforms.perturb import model_notes
from .correctors import Corrector, Fit, SelfCorrector, StoredCorrector
from .realizations import Draws

_LARGEST_PLAUSIBLE_SD = 1.5
_SAME_PLACE_KM = 0.1  # a list cut into pieces may have been printed again with fewer digits


class Correlator:
    """Made once from a station list and the options. The field is that of the `full` list, if this is a part of one."""

    def __init__(self, stations: Stations, options: Options) -> None:
        self.stations, self.options = stations, options
        self.full = stations if options.field_stations is None else read_stations(options.field_stations)
        self.corrector: Corrector | None = None
        self.calibration: Calibration | None = None  # if it is not each run's own
        if options.calibration == SELF:
            self.corrector = SelfCorrector(stations, self.full, options)
        elif options.calibration is not None:
            self.corrector = stored = StoredCorrector(options.calibration, stations, options)
            self.calibration = calibration = stored.calibration
            calibrated = Stations(calibration.lons, calibration.lats, calibration.names, stored.name)
            known = [name for name in stations.required_names() if name in calibration.row_of]
            _rows_in(calibrated, stations.named(known), "Calibrate again, or mend the list")
            # The calibration knows the full list, so the pieces of a split run share one field.
            if options.field_stations is None and len(known) == len(stations) < len(calibrated):
                self.full = calibrated
        self.model = self.corrector.model if self.corrector else load_samplable(options.model)
        warn_of_implausible(options)
        self._rows = None if self.full is stations else _rows_in(self.full, stations, "Mend one of the lists")
        self.full.warn_of_moves()
        self.factor = choose_factor(options.factor, count_locations(self.full.lons, self.full.lats))

    def check_filters(self) -> None:
        """For callers that filter records: refuse a model that cannot, and warn of options that miss its target."""
        options = self.options
        for note in model_notes(self.model):
            warn(note)
        if self.corrector and self.calibration and abs(options.rho - (rho := self.calibration.rho)) > 1e-5:
            warn(f"{self.corrector.name} was made for rho {rho:g}, so its target will be missed. Give --rho {rho:g}")
        if options.calibration != SELF and options.target_sigma is not None:
            warn("target_sigma is not used, since it is for calibration self. The paper's method adds sigma")
        made_for = self.model.adjusted_rho
        if made_for is not None and options.sigma is not None:
            warn(f"sigma replaces the sigma that `adjust` put in {self.model.name}, so its target will be missed")
        if made_for is not None and abs(options.rho - made_for) > 1e-5:
            warn(f"`adjust` made {self.model.name} for rho {made_for:g}. With rho {options.rho:g} its target is missed")

    def fit_for(self, simulation: Simulation) -> Fit:
        assert self.corrector is not None
        return self.corrector.fit_for(simulation)

    @cached_property
    def sampler(self) -> Sampler:
        """Built once, and only if there is something to draw."""
        if self.factor == "vecchia":
            log.info("Drawing the field at %d sites by a close approximation (--factor vecchia)", len(self.full))
        full = self.full
        target = self.corrector.target if self.corrector else None
        return Sampler(self.model, full.lons, full.lats, full.names, self.options.field_settings, target)

    def field(self, seed: int, realizations: Sequence[int], fit: GroundMotion | None = None) -> Field:
        """The field at the stations, at unit variance. With a simulation's `fit`, it is what that adds."""
        sampler = self.sampler
        field = fit.draw(sampler, seed, realizations, self.options.rho) if fit else sampler.sample(seed, realizations)
        return field if self._rows is None else field.of_stations(self._rows)

    def draws(self, seed: int, realizations: Sequence[int], fit: GroundMotion | None) -> Draws:
        """For one simulation. It needs its `fit` if there is a corrector."""
        assert fit is not None or self.corrector is None
        fit = fit if self.corrector else None
        factors = dict(zip(fit.survey.stations.row_of, fit.factors, strict=True)) if fit else {}
        field = self.field(seed, realizations, fit)
        return Draws(field, self.stations.row_of, realizations, self.options.filter_settings, factors)

    @property
    def method(self) -> str:
        """In a few words, for a message."""
        return f"model {self.model.name}" + (", calibration self" if self.options.calibration == SELF else "")

    @property
    def field_bytes(self) -> int:
        """The memory that one realization of the field takes."""
        return len(self.full) * (4 * (2 + self.options.vertical) * len(self.model.nodes) + 8)

    @cached_property
    def checksums(self) -> dict[str, str]:
        """Of the numbers that decide the field, whatever the files' names, layout and order."""
        places = repr(sorted(self.full.places())).encode()
        checksums = {"model": model_checksum(self.model), "stations": checksum(places)}
        return checksums | ({"calibration": self.corrector.checksum} if self.corrector else {})


def warn_of_implausible(options: Options) -> None:
    for name in ("sigma", "tau", "target_sigma"):
        given = getattr(options, name)
        largest = max(sd for _, sd in given) if isinstance(given, tuple) else given
        if isinstance(largest, float) and largest > _LARGEST_PLAUSIBLE_SD:
            warn(f"{name} {largest:g} is far beyond any published value. It is in ln units, where 0.3 to 0.8 is usual")


def _rows_in(full: Stations, piece: Stations, advice: str) -> Sequence[int]:
    row_of, names = full.row_of, piece.required_names()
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
