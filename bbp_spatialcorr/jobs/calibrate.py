"""`calibrate`: from an uncorrelated ensemble of one scenario to the file that gives such runs the published scatter."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from ..calibration.correction import Calibration, learn, neighbours_of
from ..calibration.durations import learn_durations, target_sd
from ..calibration.medians import RunAmplitudes
from ..calibration.screening import apparent_source
from ..calibration.summary import between_event_sd, expected_totals, headline_text, shortfalls, summary_text
from ..calibration.survey import Survey
from ..calibration.target import PUBLISHED, Bin, check_target, pair_bins, with_target_sd
from ..catalog.ruptures import Metadata, merging_hz_of, metadata_if_any
from ..conversions import checked, number
from ..correlating.correlator import warn_of_implausible
from ..correlating.requirements import check_source, check_source_fits
from ..ensemble import Ensemble
from ..errors import SpatialCorrError, error_at, warn
from ..formats.stations import Stations
from ..formats.text import PathLike
from ..geostats.totals import Totals, totals_figure
from ..models import bayless_abrahamson2019
from ..models.bayless_abrahamson2019 import LARGE_MAGNITUDE
from ..models.files import load_samplable
from ..numerics import ByFrequency, Floats
from ..options import EXECUTION_OPTIONS, READING_OPTIONS, make_options, merged_options, option_names
from ..plotting import to_png
from ..reporting import log
from ..storage.calibration_files import format_calibration
from ..storage.writing import refuse_taken, write_files
from .arguments import folder_and_output
from .calibration_sources import survey_sources, uncorrelated_sources, with_enough_sources

_LEARNING_OPTIONS = (
    "model",
    "rho",
    "source",
    "target_sigma",
    "site_response",
    "merging_frequency",
    "vertical",
    "durations",
    "duration_sigma",
)
_OTHER_OPTIONS = (*READING_OPTIONS, *EXECUTION_OPTIONS, "overwrite")
_NOTABLE_ERROR = 0.2  # of a station's mean, in ln amplitude


@dataclass(frozen=True, eq=False, repr=False)
class CalibrateResult:
    """What `calibrate` found. Arrays are by the frequencies of `totals`."""

    calibration: Calibration
    totals: Totals  # the sd and correlation of ln EAS before, expected after and wanted
    own_tau: Floats  # the sd of the ensemble's event terms
    published_tau: Floats
    files: list[Path] = field(default_factory=list)

    @property
    def lacking_tau(self) -> Floats:
        """The option `tau` that would bring the event terms to the published sd."""
        lacking = np.sqrt(np.maximum(self.published_tau**2 - self.own_tau**2, 0))
        return ByFrequency(lacking, self.totals.frequencies_hz)

    def __repr__(self) -> str:
        return headline_text(self.calibration, (self.own_tau, self.published_tau, self.lacking_tau))

    def details(self) -> str:
        """The command's tables."""
        return summary_text(self.calibration, self.totals, (self.own_tau, self.published_tau, self.lacking_tau))


def calibrate(
    stations: object,
    runs: PathLike | None = None,
    output: PathLike | None = None,
    *,
    magnitude: float | None = None,
    target_sigma: float | Mapping[float, float] | str | None = None,
    inputs: PathLike | None = None,
    figure: bool = True,
    **options: object,
) -> CalibrateResult:
    """Learn what scatter to take out of a scenario's runs, and what covariance to add. See docs/calibration.md.

    Parameters
    ----------
    stations, runs
        A station list, and BBP's `outdata` with a folder for each source realization of one scenario. Runs that
        this tool has correlated are read from their originals, which `inputs` may name if they have moved.
        An Ensemble may stand in place of both.
    output, figure
        The calibration file, ending in `.npz`, and whether to draw a `.png` beside it. With None, nothing is written.
    magnitude, target_sigma
        The wanted sd of ln EAS is `target_sigma`, as a number or by frequency in Hz. Without that, it is the
        one that meets NGA-West2 at `magnitude`, or at the magnitude of the source.
    **options
        `model` is the wanted correlation. The others are `source`, `site_response`, `merging_frequency`, `rho`,
        `durations`, `duration_sigma`, and those for reading and running, as in docs/options.md.

    Examples
    --------
    >>> runs = Ensemble.read("stations.stl", "outdata")
    >>> learned = calibrate(runs, magnitude=6.7)
    >>> runs.correlated(seed=1, calibration=learned, tau=learned.lacking_tau)
    6 simulations × 16 stations, velocity, correlated (seed 1, model calibrated wang2021)
    """
    given = merged_options(target_sigma=target_sigma, **options)
    if others := [name for name in option_names(given) if name not in (*_LEARNING_OPTIONS, *_OTHER_OPTIONS)]:
        raise SpatialCorrError(f"calibrate does not take {others[0]}. The wanted scatter is target_sigma")
    runs, output = folder_and_output(stations, runs, output)
    chosen = make_options(**given)
    reading = {name: value for name, value in given.items() if name in _OTHER_OPTIONS}
    ensemble = Ensemble.of_arguments(stations, runs, reading, with_originals=True)
    sources, scenario = uncorrelated_sources(ensemble, None if inputs is None else Path(inputs))
    places = _output_places(output, figure, [*sources.input_files(), *chosen.files], chosen.overwrite)
    metadata = metadata_if_any(sources.simulations[0].runs, chosen, sources.simulations[0].metadata)
    magnitude = _magnitude(magnitude, metadata.rupture.magnitude if metadata else scenario.source.get("magnitude"))
    model = load_samplable(chosen.model)
    check_target(model, chosen.rho, chosen.target_sigma)
    warn_of_implausible(chosen)
    target = with_target_sd(model, chosen.target_sigma, magnitude, with_durations=False)
    sources = with_enough_sources(sources)
    bins = checked_bins(sources.stations)
    first, listed = sources.simulations[0], sources.stations
    for doubt in check_source(metadata, first, listed) if metadata else ():
        warn(doubt)

    amplitudes, ln_durations, mean, of_records = survey_sources(sources, target.nodes)
    site_response = scenario.site_response if chosen.site_response is None else chosen.site_response
    place = listed.required_names(), listed.lons, listed.lats
    facts = listed.vs30_m_s, site_response, merging_hz_of(first.runs, chosen, first.metadata)
    distances_km = _distances_km(mean, metadata)
    neighbours = neighbours_of(listed.lons, listed.lats, target)
    amplitudes_of_runs = RunAmplitudes(*place, amplitudes[0], amplitudes[1], distances_km, *facts)
    learned = plain = learn(amplitudes_of_runs, target, chosen.rho, neighbours)
    if chosen.durations is not False:
        wanted_sd = target_sd(LARGE_MAGNITUDE if magnitude is None else magnitude, chosen.duration_sigma)
        target = with_target_sd(model, chosen.target_sigma, magnitude, with_durations=True)
        durations = learn_durations(ln_durations, distances_km, bins, target, wanted_sd)
        learned = learn(amplitudes_of_runs, target, chosen.rho, neighbours, durations)
    totals = expected_totals(learned, bins)
    made_from = {
        "folder": str(ensemble.folder.resolve()) if ensemble.folder else None,
        "simulations": [simulation.name for simulation in sources.simulations],
        **of_records,
        "magnitude": magnitude,
        "target_sigma": PUBLISHED if chosen.target_sigma is None else "given",
        **({} if chosen.duration_sigma is None else {"duration_sigma": chosen.duration_sigma}),
        **asdict(scenario),
    }
    other = None if learned is plain else replace(plain.calibration, made_from=made_from)
    calibration = replace(learned.calibration, made_from=made_from, without_durations=other)
    published_tau = bayless_abrahamson2019.tau(target.nodes, LARGE_MAGNITUDE if magnitude is None else magnitude)
    _warn_of_limits(calibration, totals)

    if places:
        contents = [format_calibration(calibration), *([to_png(totals_figure(totals))] if figure else [])]
        write_files(dict(zip(places, contents, strict=True)), chosen.overwrite)
        if not figure and (stale := places[0].with_suffix(".png")).exists():
            warn(f"{stale} was not drawn anew, so it does not show this calibration")
        log.info("Wrote %s", " and ".join(map(str, places)))
    return CalibrateResult(calibration, totals, between_event_sd(learned), published_tau, places)


def _output_places(output: PathLike | None, figure: bool, inputs: list[object], overwrite: bool) -> list[Path]:
    if output is None:
        return []
    path = Path(output)
    if path.suffix.lower() != ".npz":
        raise error_at(path, None, "a calibration is a NumPy archive, so its name must end in .npz")
    places = [path, path.with_suffix(".png")] if figure else [path]
    refuse_taken(places, inputs, overwrite)
    return places


def _distances_km(survey: Survey, metadata: Metadata | None) -> Floats:
    if metadata is None:
        rupture = apparent_source(survey.levels, survey.frequencies_hz, survey.stations)
        log.info("No rupture is known, so the trend is taken about the point from which the amplitudes fall off")
    else:
        rupture = metadata.rupture
        for note in check_source_fits(survey, metadata, "the runs"):
            warn(note)
    return rupture.distances_km(survey.stations.lons, survey.stations.lats)


def _magnitude(given: float | None, stated: float | None) -> float | None:
    if given is None:
        return stated
    magnitude = float(checked("magnitude", given, number(0, 10)))
    if stated is not None and abs(stated - magnitude) > 0.25:
        warn(f"the target is for magnitude {magnitude:g}, as given, but the runs' source file says {stated:g}")
    return magnitude


def checked_bins(stations: Stations) -> list[Bin]:
    bins = pair_bins(stations.lons, stations.lats) if len(stations) else []
    apart_km = np.concatenate([[], *(each.distances_km for each in bins)])
    near, within_20, total = (int((apart_km < limit).sum()) for limit in (10, 20, 80))
    if total < 10 or within_20 < 3 or apart_km.max() < 5:
        raise error_at(
            stations.source,
            None,
            f"its {len(stations)} stations are too few, too distant or too close together for a semivariogram. "
            f"{total} pairs are within 80 km, and {within_20} within 20 km. A calibration needs at least 10 and 3, "
            "and some pair more than 5 km apart. Simulate more stations, a few km to a few tens of km apart",
        )
    if near < 5:
        warn(
            f"only {near} pairs of stations are within 10 km of each other, so the simulation's own short-range "
            "correlation can hardly be told from uncorrelated scatter, and may be taken out. Add a few close stations"
        )
    return bins


def _warn_of_limits(calibration: Calibration, totals: Totals) -> None:
    if calibration.station_error > _NOTABLE_ERROR:
        warn(
            f"with {calibration.sources} sources, each station's mean keeps an error of up to "
            f"{calibration.station_error:.2f} in ln amplitude, the same in every realization. Run more sources"
        )
    for note in shortfalls(totals):
        warn(note)
