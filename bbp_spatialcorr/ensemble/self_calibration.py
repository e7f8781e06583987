"""`--calibration self`: each run is corrected by a calibration that is learned from its own records alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..calibration.amplitudes import check_levels, held_upward
from ..calibration.learning import Learned, learn, neighbours_of
from ..calibration.means import RunAmplitudes
from ..calibration.screening import odd_offsets
from ..calibration.sharing import Neighbours
from ..calibration.target import check_target, with_target_sd
from ..calibration.trend import fit_trend
from ..catalog import Simulation
from ..catalog.ruptures import GIVE_SOURCE, Setting, setting_of
from ..containers import Records
from ..errors import error_at, warn
from ..formats.stations import Stations
from ..models.files import load_samplable, model_checksum
from ..numerics import Floats, nearest_nodes
from ..options import SELF, Options
from ..reporting import log, number_rows
from .calibration_checks import (
    check_source_fits,
    refuse_distant,
    refuse_few,
    refuse_piece,
)
from .corrections import Amplitudes, Correction, Settler, amplitudes_of, odd_record_notes

_SHOWN_HZ = (0.2, 1, 5, 10)
_STAGES = {True: "after site response", False: "before site response", None: "with site response unknown"}
_LARGEST_POINT = 6.5  # the magnitude up to which a point may stand for the rupture


class SelfCorrector:
    """The `Corrector` that needs no file. `full` is the list over which the field is drawn."""

    name = SELF

    def __init__(self, stations: Stations, full: Stations, options: Options) -> None:
        self.model = self.target = load_samplable(options.model)
        check_target(self.target, options.rho, options.target_sigma)
        refuse_piece(stations, full)
        self._stations, self._options, self.checksum = stations, options, model_checksum(self.target)
        self.measuring: Callable[[Records, str], Floats] = partial(amplitudes_of, self.target.nodes, options.vertical)
        self._neighbours: dict[tuple[str, ...], Neighbours] = {}  # of the last run, since the next mostly has the same

    def settler(self, simulation: Simulation) -> Settler:
        where = simulation.runs[0].folder if simulation.runs else f"simulation {simulation.name}"
        stations = self._stations.named(simulation.found)
        refuse_few(stations, where)
        setting = setting_of(simulation.runs, self._options, simulation.setting)
        if setting is None:
            cause = "calibration self needs the rupture, and no source file was found"
            raise error_at(where, None, f"{cause}. {GIVE_SOURCE}")
        refuse_distant(setting, stations)
        return partial(self._settle, simulation.name, setting)

    def _settle(self, simulation: str, setting: Setting, amplitudes: Amplitudes) -> Correction:
        """The stations' order changes no bit."""
        names = tuple(sorted(amplitudes))
        stations, nodes = self._stations.named(names), self.target.nodes
        broad, narrow = np.stack([amplitudes[name] for name in names], axis=1)
        distances_km = setting.rupture.distances_km(stations.lons, stations.lats)
        offsets = _screened(broad, stations, distances_km, nodes)
        broad, narrow = broad - offsets[:, None, None], narrow - offsets[:, None, None]
        notes = odd_record_notes(simulation, names, offsets)
        notes += check_source_fits(broad[:, :2].mean(axis=1), stations, setting, nodes, simulation)
        if setting.rupture.magnitude > _LARGEST_POINT and not any(each.length_km for each in setting.rupture.segments):
            notes.append(
                f"a rupture of magnitude {setting.rupture.magnitude:g} is too large to be taken as a point, so the "
                "trend will be off at the nearest stations. Give its .src file as the source"
            )
        if setting.site_response and stations.vs30_m_s is None:
            notes.append(
                f"the records hold site response, but {stations.source} gives no Vs30, so the stations' own "
                "amplification is taken for noise at high frequencies. Add Vs30 in m/s as the fourth column"
            )

        if names not in self._neighbours:
            self._neighbours = {names: neighbours_of(stations.lons, stations.lats, self.target)}
        place = names, stations.lons, stations.lats
        run = RunAmplitudes(*place, broad[None], narrow[None], distances_km, stations.vs30_m_s, setting.site_response)
        target = with_target_sd(self.target, self._options.target_sigma, setting.rupture.magnitude)
        learned = learn(run, target, self._options.rho, self._neighbours[names])
        factors = learned.calibration.corrections(np.arange(len(names)), broad).astype(np.float32)
        record = {"simulation": simulation, **setting.to_record(), **_record_of(learned)}
        return Correction(amplitudes, dict(zip(names, factors, strict=True)), notes, learned.calibration.model, record)

    def warn_of(self, corrections: Sequence[Correction]) -> None:
        for note in dict.fromkeys(note for correction in corrections for note in correction.notes):
            warn(note)
        if len(corrections) == 1:
            log.info("%s", _summary(corrections[0].learned))
        else:
            stages = dict.fromkeys(_STAGES[correction.learned["site_response"]] for correction in corrections)
            log.info("Calibrated each of %d runs from its own records, %s", len(corrections), " or ".join(stages))


def _screened(broad: Floats, stations: Stations, distances_km: Floats, frequencies_hz: Floats) -> Floats:
    """Refuse a dead record, and give the `odd_offsets` of one run about its own trend."""
    levels = broad[:, :2].mean(axis=1)
    trend = fit_trend(levels, frequencies_hz, distances_km, None, False).at(distances_km)
    check_levels(held_upward(broad[:, :2] - trend[:, None]), [f"station {name}" for name in stations.required_names()])
    return odd_offsets(levels - trend, frequencies_hz, stations.lons, stations.lats)


def _record_of(learned: Learned) -> dict[str, Any]:
    calibration, (level, ln_r, r_km, ln_vs30) = learned.calibration, held_upward(learned.trend.coefficients)
    arrays: dict[str, Any] = {
        "frequencies_hz": calibration.target.nodes,
        "target_sigma": calibration.target.sigma,
        "kept_share": calibration.kept_share,
        "added_sigma": calibration.model.sigma,
        "trend_level": level,
        "trend_ln_r": ln_r,
        "trend_r_km": r_km,
        "trend_ln_vs30": ln_vs30,
    }
    return {"stations": len(calibration.names)} | {
        name: (values.round(5) + 0.0).tolist() for name, values in arrays.items()
    }


def _summary(learned: Any) -> str:
    """A `Correction`'s `learned`, as a small table."""
    shown = nearest_nodes(np.array(learned["frequencies_hz"]), _SHOWN_HZ)
    rows = {
        "frequencies_hz": "Hz",
        "trend_ln_r": "slope of the trend on ln R",
        "trend_ln_vs30": "slope of the trend on ln Vs30",
        "kept_share": "share of own scatter that is kept",
        "added_sigma": "sigma that is added",
    }
    lines = number_rows({f"  {title}": learned[key] for key, title in rows.items()}, shown)
    heading = f"Calibrated from the run's own {learned['stations']} stations, {_STAGES[learned['site_response']]}"
    return "\n".join([f"{heading}. The source is {learned['source']}", *lines])
