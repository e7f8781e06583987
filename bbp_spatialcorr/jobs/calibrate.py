"""`calibrate`: from an uncorrelated ensemble of one scenario to the file that makes such runs like recordings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np

from ..calibration.correction import Calibration
from ..calibration.learning import learn
from ..calibration.pairs import Bin, pair_bins
from ..calibration.summary import headline_text, shortfalls, summary_text
from ..catalog.scenario import Scenario
from ..ensemble import Ensemble
from ..errors import SpatialCorrError, error_at, warn
from ..formats.stations import Stations
from ..formats.text import PathLike
from ..geostats.totals import Totals, totals_figure
from ..models import bayless_abrahamson2019
from ..models.coregionalization import CoregionalizationModel
from ..models.files import load_samplable
from ..numerics import ByFrequency, Floats
from ..options import Options, checked, make_options, merged_options, number, sigma_or_table
from ..plotting import to_png
from ..reporting import log
from ..storage.calibration_files import format_calibration
from ..storage.writing import refuse_existing, refuse_inputs, write_files
from ..waveforms.gain import sigma_at
from .calibration_sources import ENOUGH_SOURCES, read_amplitudes, uncorrelated_sources, with_enough_sources

_OPTIONS = ("model", "rho", "quantity", "units", "layout", "skip_missing", "overwrite", "workers", "scheduler")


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
        published one at `magnitude`, or at the magnitude in the runs' source file.
    **options
        `model` is the wanted correlation. The others are `rho`, `quantity`, `units`, `layout`, `skip_missing`,
        `overwrite`, `workers` and `scheduler`, as in docs/options.md.

    Examples
    --------
    >>> runs = Ensemble.read("stations.stl", "outdata")
    >>> learned = calibrate(runs, magnitude=6.7)
    >>> runs.correlated(seed=1, calibration=learned, tau=learned.lacking_tau)
    6 simulations × 16 stations, velocity, correlated (seed 1, model calibrated wang2021)
    """
    given = merged_options(**options)
    if others := [name for name in given if name not in _OPTIONS]:
        raise SpatialCorrError(f"calibrate does not take {others[0]}. The wanted scatter is target_sigma")
    if isinstance(stations, Ensemble) and output is None:
        runs, output = None, runs
    chosen = make_options(**given)
    reading = {name: value for name, value in given.items() if name not in ("model", "rho")}
    ensemble = Ensemble.of_arguments(stations, runs, reading, with_originals=True)
    places = _output_places(output, figure, [ensemble.listed.source, *chosen.files], chosen.overwrite)
    sources, scenario = uncorrelated_sources(ensemble, None if inputs is None else Path(inputs))
    magnitude = _magnitude(magnitude, scenario)
    target = _target(chosen, target_sigma, magnitude)
    sources = with_enough_sources(sources)
    bins = checked_bins(sources.stations)

    amplitudes, digest = read_amplitudes(sources, target.nodes)
    learned = learn(amplitudes, bins, target, chosen.rho)
    made_from = {
        "folder": str(ensemble.folder.resolve()) if ensemble.folder else None,
        "simulations": [simulation.name for simulation in sources.simulations],
        "sha256": digest,
        "magnitude": magnitude,
        "target_sigma": "Bayless & Abrahamson (2019)" if target_sigma is None else "given",
        **asdict(scenario),
    }
    calibration = replace(learned.calibration, made_from=made_from)
    published_tau = bayless_abrahamson2019.tau(target.nodes, 6.0 if magnitude is None else magnitude)
    _warn_of_limits(calibration, learned.totals)

    if places:
        contents = [format_calibration(calibration), *([to_png(totals_figure(learned.totals))] if figure else [])]
        write_files(dict(zip(places, contents, strict=True)), chosen.overwrite)
        if not figure and (stale := places[0].with_suffix(".png")).exists():
            warn(f"{stale} was not drawn anew, so it does not show this calibration")
        log.info("Wrote %s", " and ".join(map(str, places)))
    return CalibrateResult(calibration, learned.totals, learned.tau, published_tau, places)


def _output_places(output: PathLike | None, figure: bool, inputs: list[object], overwrite: bool) -> list[Path]:
    if output is None:
        return []
    path = Path(output)
    if path.suffix.lower() != ".npz":
        raise error_at(path, None, "a calibration is a NumPy archive, so its name must end in .npz")
    places = [path, path.with_suffix(".png")] if figure else [path]
    refuse_inputs(places, inputs)
    refuse_existing(places, overwrite)
    return places


def _magnitude(given: float | None, scenario: Scenario) -> float | None:
    stated = scenario.source.get("magnitude")
    if given is None:
        return stated
    magnitude = float(checked("magnitude", given, number(0, 10)))
    if stated is not None and abs(stated - magnitude) > 0.25:
        warn(f"the target is for magnitude {magnitude:g}, as given, but the runs' source file says {stated:g}")
    return magnitude


def _target(options: Options, target_sigma: object, magnitude: float | None) -> CoregionalizationModel:
    model = load_samplable(options.model)
    if not model.is_fourier or len(model.nodes) < 2 or model.adjusted_rho is not None:
        raise SpatialCorrError(f"the target must be a model of recorded EAS by frequency, which {model.name} is not")
    if options.rho <= 0:
        raise SpatialCorrError("a calibration needs a positive rho: otherwise the components cancel in EAS")
    if target_sigma is not None:
        sigma = sigma_at(model.nodes, checked("target_sigma", target_sigma, sigma_or_table), model)
    elif magnitude is not None:
        sigma = bayless_abrahamson2019.phi(model.nodes, magnitude)
    else:
        raise SpatialCorrError(
            "the wanted scatter depends on the magnitude, and the runs have no one source file (.src) that gives it. "
            "Give --magnitude, or --target-sigma"
        )
    if sigma.min() <= 0 or sigma.max() > 5:
        raise SpatialCorrError("--target-sigma must be above 0 and at most 5. It is in ln units: 0.6 is usual")
    return replace(model, sigma=sigma)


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
    if calibration.sources < ENOUGH_SOURCES:
        warn(
            f"{calibration.sources} sources are few; a sound calibration needs {ENOUGH_SOURCES} or more. Each "
            f"station's mean keeps an error of up to {calibration.station_error:.2f} in ln amplitude, the same in "
            "every realization. It falls with the root of the number of sources, so run more of them"
        )
    for note in shortfalls(totals):
        warn(note)
