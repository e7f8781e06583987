"""Three ways to fit a run's ground-motion model: by its own calibration, by a stored one, or with none."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from .. import constants
from ..calibration.correction import Calibration, Learned, learn, neighbours_of
from ..calibration.durations import learn_durations, target_sd
from ..calibration.ground_motion import GroundMotion
from ..calibration.kriging import Neighbours
from ..calibration.likeness import unlikeness, weaknesses_of_version_1
from ..calibration.medians import RunAmplitudes
from ..calibration.screening import about_own_trend, apparent_source, check_alive, odd_record_notes, screened
from ..calibration.survey import RecordSummary, Survey, summarize
from ..calibration.target import check_target, pair_bins, with_target_sd
from ..catalog import Simulation
from ..catalog.ruptures import GIVE_SOURCE, Metadata, metadata_of
from ..catalog.scenario import Scenario, scenario_of
from ..constants import MERGING_HZ
from ..containers import Records
from ..errors import error_at, some, warn
from ..formats.stations import Stations
from ..models.coregionalization import CoregionalizationModel
from ..models.files import load_samplable, model_checksum
from ..numerics import Floats, nearest_nodes
from ..options import SELF, Options
from ..reporting import log, number_rows
from ..storage.calibration_files import format_calibration, read_calibration
from ..storage.writing import checksum
from .requirements import check_source, check_source_fits, refuse_few, refuse_piece

Summaries = Mapping[str, RecordSummary]  # by station
Fit = Callable[[Summaries], GroundMotion]
_SHOWN_HZ = (0.2, 1, 5, 10)
_STAGES = {True: "after site response", False: "before site response", None: "with site response unknown"}
_NOTABLE_ERROR = 0.15  # in ln amplitude
_NO_DURATIONS = (
    "was learned without durations, so CAV and Arias intensity scatter too widely. Run `calibrate` again to add them"
)


class Corrector(Protocol):
    """One way to correct a simulation's records: by its own calibration, by a stored one, or not at all."""

    name: str
    checksum: str
    model: CoregionalizationModel  # what is added, unless a fit brings its own
    target: CoregionalizationModel
    summarize: Callable[[Records, str], RecordSummary]  # of one station. It goes to workers, so it is small

    def fit_for(self, simulation: Simulation) -> Fit:
        """Whatever can be refused without the simulation's samples is refused here."""

    def warn_of(self, fits: Sequence[GroundMotion]) -> None:
        """Once for a job, with all its fits."""


class NoCorrection:
    """The `Corrector` that only screens the records. `are_correlated` says that they may scatter widely."""

    name = checksum = "none"

    def __init__(self, stations: Stations, are_correlated: bool) -> None:
        self.model = self.target = load_samplable("wang2021")
        self._stations = stations
        self._least_odd = constants.ODD_WHEN_CORRELATED if are_correlated else 0
        self.summarize: Callable[[Records, str], RecordSummary] = partial(summary_of, self.target.nodes, False)

    def fit_for(self, simulation: Simulation) -> Fit:
        return partial(self._fit, simulation.name)

    def _fit(self, simulation: str, summaries: Summaries) -> GroundMotion:
        survey = Survey.of(summaries, self._stations, self.target.nodes)
        stations = survey.stations
        source = apparent_source(survey.levels, survey.frequencies_hz, survey.stations)
        offsets = screened(
            survey, about_own_trend(survey, source.distances_km(stations.lons, stations.lats)), simulation
        )
        notes = odd_record_notes(simulation, stations.required_names(), offsets * (np.abs(offsets) > self._least_odd))
        return GroundMotion(survey, self.target, None, np.zeros(survey.broad.shape, np.float32), notes=notes)

    def warn_of(self, fits: Sequence[GroundMotion]) -> None:
        warn_of_notes(fits)


def summary_of(
    frequencies_hz: Floats, with_vertical: bool, records: Records, station: str, whole_band: bool = False
) -> RecordSummary:
    summary = summarize(records.components(station, 3 if with_vertical else 2), frequencies_hz, whole_band)
    source = records.source if records.source.endswith(".bbp") else f"{records.source}, {station}"
    check_alive(summary.amplitudes[0], source)
    return summary


def warn_of_notes(fits: Sequence[GroundMotion]) -> None:
    for note in dict.fromkeys(note for fit in fits for note in fit.notes):
        warn(note)


def correction_checksum(fit: GroundMotion) -> str:
    """Of what the fit decides, which is the same in all realizations. A resumed job must find the same."""
    parts = [fit.factors]
    if fit.learned and fit.added and fit.added.sigma is not None:
        parts.append(fit.added.sigma)
    if fit.durations:
        parts += [fit.durations.sd, fit.durations.shares]
    return checksum(b"".join(part.astype("<f4").tobytes() for part in parts))


class SelfCorrector:
    """The `Corrector` that needs no file. `full` is the list over which the field is drawn."""

    name = SELF

    def __init__(self, stations: Stations, full: Stations, options: Options) -> None:
        self.model = self.target = load_samplable(options.model)
        check_target(self.target, options.rho, options.target_sigma)
        refuse_piece(stations, full)
        self._stations = stations
        self._options = options
        self.checksum = model_checksum(self.target)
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
        broad = survey.broad - offsets[:, None, None]
        narrow = survey.narrow - offsets[:, None, None]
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
        target = with_target_sd(self.target, options.target_sigma, magnitude, options.durations is not False)
        durations = None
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
    calibration = learned.calibration
    level, ln_r, r_km, ln_vs30 = learned.trend.held_upward().coefficients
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


class StoredCorrector:
    """The `Corrector` for a calibration file, or for what `calibrate` returned."""

    def __init__(self, given: str | Calibration, stations: Stations, options: Options) -> None:
        if isinstance(given, Calibration):
            self.calibration, self.name = given, "the calibration"
            self.checksum = checksum(format_calibration(given))
        else:
            self.calibration, self.checksum = read_calibration(Path(given))
            self.name = given
        if options.durations is False:
            self.calibration = self.calibration.without_durations or self.calibration
        elif self.calibration.durations is None and options.durations:
            raise error_at(self.name, None, f"{_NO_DURATIONS}, or leave out --durations")
        self._stations, self._options, is_old = stations, options, self.calibration.is_version_1
        self.model, self.target = self.calibration.model, self.calibration.target
        self.summarize: Callable[[Records, str], RecordSummary] = partial(
            summary_of, self.target.nodes, options.vertical and not is_old, whole_band=is_old
        )

    def fit_for(self, simulation: Simulation) -> Fit:
        if lacking := sorted(name for name in simulation.found if name not in self.calibration.row_of):
            cause = f"has no station {some(lacking)}. Calibrate again with them, or leave them out"
            raise error_at(self.name, None, cause)
        for run in simulation.runs:
            if conflict := scenario_of(run).conflict(Scenario.stored_in(self.calibration.made_from)):
                cause = f"its records are of {conflict} as in {self.name}"
                raise error_at(run.folder, None, f"{cause}. Run `calibrate` on runs like these, and use that file")
        return partial(self._fit, simulation.name)

    def _fit(self, simulation: str, summaries: Summaries) -> GroundMotion:
        calibration = self.calibration
        survey = Survey.of(summaries, self._stations, self.target.nodes)
        names, broad = survey.stations.required_names(), survey.broad
        rows = np.array([calibration.row_of[name] for name in names])
        offsets = screened(survey, calibration.residuals(rows, broad)[:, :2], simulation)
        if not calibration.is_version_1:  # whose results stay as they were
            broad = broad - offsets[:, None, None]
        factors = calibration.corrections(rows, broad).astype(np.float32)
        notes = odd_record_notes(simulation, names, offsets)
        return GroundMotion(
            survey, self.target, None, factors, self.model, calibration.merging_hz, notes, {}, calibration.durations
        )

    def warn_of(self, fits: Sequence[GroundMotion]) -> None:
        calibration, surveys = self.calibration, [fit.survey for fit in fits]
        simulations = [dict(zip(each.stations.row_of, each.broad[:, :2], strict=True)) for each in surveys]
        warn_of_notes(fits)
        if calibration.durations is None and self._options.durations is None:
            log.info("%s %s", self.name, _NO_DURATIONS)
        if calibration.is_version_1 and (faults := weaknesses_of_version_1(calibration, simulations)):
            warn(f"{self.name} is from an earlier release, and {'; '.join(faults)}. Run `calibrate` again")
        has_vertical = calibration.is_version_1 or any(np.isfinite(each.broad[:, 2]).any() for each in surveys)
        if self._options.vertical and has_vertical and calibration.vertical_offset is None:
            warn(f"{self.name} knows nothing of the vertical, so that keeps its own scatter. Run `calibrate` again")
        if how := unlikeness(calibration, simulations):
            warn(
                f"these records do not look like the ensemble of {self.name}: {how}. If they are of another scenario, "
                "method or stage (before or after site response), or in other units, the result is wrong. "
                "Calibrate on runs like them"
            )
        fewest = min(map(len, simulations))
        if (error := calibration.event_term_error(fewest)) > _NOTABLE_ERROR:
            warn(
                f"with only {fewest} of the {len(calibration.names)} stations of {self.name}, a simulation's event "
                f"term is uncertain by {error:.2f} in ln amplitude. For a split run, give the folder that holds all "
                "the pieces"
            )
