"""`--calibration self`: each run is corrected by a calibration that is learned from its own records alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..calibration.durations import learn_durations, target_sd
from ..calibration.ground_motion import GroundMotion
from ..calibration.learning import Learned, learn, neighbours_of
from ..calibration.means import RunAmplitudes
from ..calibration.pairs import pair_bins
from ..calibration.screening import about_own_trend, odd_record_notes, screened
from ..calibration.sharing import Neighbours
from ..calibration.survey import RecordSummary, Survey
from ..calibration.target import check_target, with_target_sd
from ..catalog import Simulation
from ..catalog.ruptures import GIVE_SOURCE, Metadata, metadata_of
from ..constants import MERGING_HZ
from ..containers import Records
from ..errors import error_at
from ..formats.stations import Stations
from ..models.files import load_samplable, model_checksum
from ..numerics import nearest_nodes
from ..options import SELF, Options
from ..reporting import log, number_rows
from .fitting import Fit, Summaries, summary_of, warn_of_notes
from .requirements import check_source, check_source_fits, refuse_few, refuse_piece

_SHOWN_HZ = (0.2, 1, 5, 10)
_STAGES = {True: "after site response", False: "before site response", None: "with site response unknown"}


class SelfCorrector:
    """The `Corrector` that needs no file. `full` is the list over which the field is drawn."""

    name = SELF

    def __init__(self, stations: Stations, full: Stations, options: Options) -> None:
        self.model = self.target = load_samplable(options.model)
        check_target(self.target, options.rho, options.target_sigma)
        refuse_piece(stations, full)
        self._stations, self._options, self.checksum = stations, options, model_checksum(self.target)
        self.summarize: Callable[[Records, str], RecordSummary] = partial(
            summary_of, self.target.nodes, options.vertical
        )
        self._neighbours: dict[tuple[str, ...], Neighbours] = {}  # of the last run, since the next mostly has the same

    def fit_for(self, simulation: Simulation) -> Fit:
        where = simulation.runs[0].folder if simulation.runs else f"simulation {simulation.name}"
        stations = self._stations.named(simulation.found)
        refuse_few(stations, where)
        metadata = metadata_of(simulation.runs, self._options, simulation.metadata)
        if metadata is None:
            cause = "calibration self needs the rupture, and no source file was found"
            raise error_at(where, None, f"{cause}. {GIVE_SOURCE}")
        return partial(self._fit, simulation.name, metadata, check_source(metadata, simulation, stations))

    def _fit(self, simulation: str, metadata: Metadata, doubts: list[str], summaries: Summaries) -> GroundMotion:
        survey = Survey.of(summaries, self._stations, self.target.nodes)
        stations, names = survey.stations, survey.stations.required_names()
        distances_km = metadata.rupture.distances_km(stations.lons, stations.lats)
        offsets = screened(survey, about_own_trend(survey, distances_km), simulation)
        broad, narrow = survey.broad - offsets[:, None, None], survey.narrow - offsets[:, None, None]
        notes = [*doubts, *odd_record_notes(simulation, names, offsets)]
        notes += check_source_fits(replace(survey, broad=broad), metadata, simulation)
        if metadata.site_response and stations.vs30_m_s is None:
            notes.append(
                f"the records hold site response, but {stations.source} gives no Vs30, so the stations' own "
                "amplification is taken for noise at high frequencies. Add Vs30 in m/s as the fourth column"
            )

        if names not in self._neighbours:
            self._neighbours = {names: neighbours_of(stations.lons, stations.lats, self.target)}
        place = names, stations.lons, stations.lats
        facts = stations.vs30_m_s, metadata.site_response, metadata.merging_hz
        run = RunAmplitudes(*place, broad[None], narrow[None], distances_km, *facts)
        options, magnitude, neighbours = self._options, metadata.rupture.magnitude, self._neighbours[names]
        target, durations = (
            with_target_sd(self.target, options.target_sigma, magnitude, options.durations is not False),
            None,
        )
        if options.durations is not False:
            sd = target_sd(magnitude, options.duration_sigma)
            durations = learn_durations(
                survey.ln_durations[None], distances_km, pair_bins(stations.lons, stations.lats), target, sd
            )
        learned = learn(run, target, options.rho, neighbours, durations)
        factors = learned.calibration.corrections(np.arange(len(names)), broad).astype(np.float32)
        record = {"simulation": simulation, **metadata.to_record(), **_record_of(learned)}
        added = learned.calibration.model
        return GroundMotion(
            survey, target, metadata.rupture, factors, added, metadata.merging_hz, notes, record, durations
        )

    def warn_of(self, fits: Sequence[GroundMotion]) -> None:
        warn_of_notes(fits)
        if fits[0].merging_hz != MERGING_HZ:
            log.info("The runs' deterministic and stochastic parts merge at %g Hz", fits[0].merging_hz)
        if len(fits) == 1:
            log.info("%s", _summary(fits[0].learned))
        else:
            stages = dict.fromkeys(_STAGES[fit.learned["site_response"]] for fit in fits)
            log.info("Calibrated each of %d runs from its own records, %s", len(fits), " or ".join(stages))


def _record_of(learned: Learned) -> dict[str, Any]:
    calibration, (level, ln_r, r_km, ln_vs30) = learned.calibration, learned.trend.held_upward().coefficients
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
    if calibration.durations:
        arrays["added_duration_sigma"] = calibration.durations.sd
    return {"stations": len(calibration.names)} | {
        name: (values.round(5) + 0.0).tolist() for name, values in arrays.items()
    }


def _summary(learned: Any) -> str:
    """A fit's `learned`, as a small table."""
    shown = nearest_nodes(np.array(learned["frequencies_hz"]), _SHOWN_HZ)
    rows = {
        "frequencies_hz": "Hz",
        "trend_ln_r": "slope of the trend on ln R",
        "trend_ln_vs30": "slope of the trend on ln Vs30",
        "kept_share": "share of own scatter that is kept",
        "added_sigma": "sigma that is added",
    }
    lines = number_rows({f"  {title}": learned[key] for key, title in rows.items()}, shown)
    if "added_duration_sigma" in learned:
        lines.append(
            "  sd that is added to ln D5-75 and ln D5-95: {:.2f}, {:.2f}".format(*learned["added_duration_sigma"])
        )
    heading = f"Calibrated from the run's own {learned['stations']} stations, {_STAGES[learned['site_response']]}"
    return "\n".join([f"{heading}. The source is {learned['source']}", *lines])
