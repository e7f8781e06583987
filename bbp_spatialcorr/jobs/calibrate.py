"""`calibrate`: from an uncorrelated ensemble of one scenario to the file that makes such runs like recordings."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..calibration.amplitudes import broad_and_narrow_amplitudes, check_alive
from ..calibration.correction import Calibration
from ..calibration.learning import Ensemble, learn
from ..calibration.pairs import Bin, pair_bins
from ..calibration.summary import shortfalls, summary_text
from ..catalog import Catalog, Run, provenance_of, read_catalog, refuse_correlated
from ..catalog.names import some
from ..catalog.scenario import Scenario, scenario_of
from ..errors import SpatialCorrError, error_at, warn
from ..formats.stations import Stations
from ..geostats.totals import Totals, totals_figure
from ..models import bayless_abrahamson2019
from ..models.coregionalization import CoregionalizationModel
from ..models.files import load_samplable
from ..numerics import Floats
from ..options import Options, checked, make_options, number, sigma_or_table
from ..plotting import to_png
from ..reporting import log, progress
from ..services.calibration_files import format_calibration
from ..services.limits import check_memory
from ..services.parallel import mapped
from ..services.records import read_one
from ..services.writing import checksum, refuse_existing, refuse_inputs, write_files
from ..waveforms.gain import sigma_at
from .corrections import RECORDS_PER_TASK, SECONDS_PER_RECORD

PathLike = str | os.PathLike[str]
Files = dict[str, tuple[Path, ...]]  # by station

MIN_SOURCES, ENOUGH_SOURCES = 5, 20
_OPTIONS = ("model", "rho", "quantity", "units", "layout", "skip_missing", "overwrite", "workers", "scheduler")
_NEEDS_ORIGINALS = "A calibration is learned from uncorrelated runs: give the folder that these were made from"
_BYTES_PER_AMPLITUDE = 32  # with the copies that the fit makes


@dataclass(frozen=True, eq=False)
class CalibrateResult:
    """What `calibrate` found. Arrays are by the frequencies of `totals`. Printing it gives the command's tables."""

    calibration: Calibration
    totals: Totals  # the sd and correlation of ln EAS before, expected after and wanted
    own_tau: Floats  # the sd of the ensemble's event terms
    published_tau: Floats
    files: list[Path] = field(default_factory=list)

    @property
    def lacking_tau(self) -> Floats:
        """The option `tau` that would bring the event terms to the published sd."""
        return np.asarray(np.sqrt(np.maximum(self.published_tau**2 - self.own_tau**2, 0)))

    def __str__(self) -> str:
        return summary_text(self.calibration, self.totals, (self.own_tau, self.published_tau, self.lacking_tau))


def calibrate(
    stations: object,
    runs: PathLike,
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
    output, figure
        The calibration file, ending in `.npz`, and whether to draw a `.png` beside it. With None, nothing is written.
    magnitude, target_sigma
        The wanted sd of ln EAS is `target_sigma`, as a number or by frequency in Hz. Without that, it is the
        published one at `magnitude`, or at the magnitude in the runs' source file.
    **options
        `model` is the wanted correlation. The others are `rho`, `quantity`, `units`, `layout`, `skip_missing`,
        `overwrite`, `workers` and `scheduler`, as in docs/options.md.
    """
    chosen = make_options(**options)
    if others := [name for name, value in options.items() if name not in _OPTIONS and value is not None]:
        raise SpatialCorrError(f"calibrate does not take {others[0]}. The wanted scatter is target_sigma")
    catalog = read_catalog(stations, runs, chosen, with_originals=True).checked(chosen, bbp_only=True)
    places = _output_places(output, figure, catalog, chosen)
    scenario = _one_scenario(catalog.runs)
    magnitude = _magnitude(magnitude, scenario)
    target = _target(chosen, target_sigma, magnitude)
    sources = _uncorrelated_sources(catalog, chosen, None if inputs is None else Path(inputs))
    listed = _stations_with_enough_sources(catalog, list(sources.values()))
    bins = checked_bins(listed)

    ensemble, digest = _read_ensemble(listed, list(sources.values()), target.nodes, chosen)
    learned = learn(ensemble, bins, target, chosen.rho)
    made_from = {
        "folder": str(catalog.folder.resolve()),
        "simulations": list(sources),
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
        log.info("Wrote %s", " and ".join(map(str, places)))
    return CalibrateResult(calibration, learned.totals, learned.tau, published_tau, places)


def _output_places(output: PathLike | None, figure: bool, catalog: Catalog, options: Options) -> list[Path]:
    if output is None:
        return []
    path = Path(output)
    if path.suffix.lower() != ".npz":
        raise error_at(path, None, "a calibration is a NumPy archive, so its name must end in .npz")
    places = [path, path.with_suffix(".png")] if figure else [path]
    refuse_inputs(places, [catalog.stations.source, *options.files])
    refuse_existing(places, options.overwrite)
    return places


def _one_scenario(runs: Sequence[Run]) -> Scenario:
    known = Scenario()
    for run in runs:
        scenario = scenario_of(run)
        if conflict := scenario.conflict(known):
            cause = f"is of {conflict} as in the runs before it"
            raise error_at(run.folder, None, f"{cause}. Calibrate each kind of run from a folder of its own")
        known = known.filled_from(scenario)
    return known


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


def _uncorrelated_sources(catalog: Catalog, options: Options, inputs: Path | None) -> dict[str, Files]:
    """By name, each source's uncorrelated files. All the realizations of one source have the same."""
    sources: dict[str, Files] = {}
    for simulation in catalog.simulations:
        if simulation.source not in sources:
            pieces = [_uncorrelated_files(run, options, inputs) for run in simulation.runs]
            sources[simulation.source] = {station: paths for files in pieces for station, paths in files.items()}
    return sources


def _uncorrelated_files(run: Run, options: Options, inputs: Path | None) -> Files:
    try:
        if provenance := provenance_of(run, inputs):
            return provenance.originals
    except SpatialCorrError as error:
        raise SpatialCorrError(
            f"{run.folder} is already correlated, and its originals are not at hand: {error}"
        ) from None
    refuse_correlated(run, options, advice=_NEEDS_ORIGINALS)
    return run.files()


def _stations_with_enough_sources(catalog: Catalog, sources: Sequence[Files]) -> Stations:
    if len(sources) < MIN_SOURCES:
        share = len(sources) ** -0.5
        cause = (
            f"holds {len(sources)} of the {MIN_SOURCES} sources that a calibration needs at least; {ENOUGH_SOURCES} or "
            f"more are better. With {len(sources)}, each station's mean would keep an error of {share:.0%} of the "
            f"simulation's own scatter, which for SDSU is about {0.9 * share:.2f} in ln amplitude"
        )
        raise error_at(catalog.folder, None, f"{cause}. Give the outdata folder of more source realizations")
    names = catalog.stations.required_names()
    counts = [sum(name in files for files in sources) for name in names]
    if rare := [name for name, count in zip(names, counts, strict=True) if 0 < count < MIN_SOURCES]:
        warn(f"fewer than {MIN_SOURCES} sources have a record at {some(rare)}, so the calibration leaves them out")
    return catalog.stations.subset([row for row, count in enumerate(counts) if count >= MIN_SOURCES])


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


def _read_ensemble(
    stations: Stations, sources: Sequence[Files], frequencies_hz: Floats, options: Options
) -> tuple[Ensemble, str]:
    """The amplitudes of every record, and one checksum of all the files."""
    names = stations.required_names()
    shape = (2, len(sources), len(names), 2, len(frequencies_hz))
    what = f"{len(sources):,} sources at {len(names):,} stations"
    check_memory(np.prod(shape, dtype=float) * _BYTES_PER_AMPLITUDE, what, "Calibrate on fewer sources")
    amplitudes = np.full(shape, np.nan)
    cells = [(at, row) for at, files in enumerate(sources) for row, name in enumerate(names) if name in files]
    parts = [cells[start : start + RECORDS_PER_TASK] for start in range(0, len(cells), RECORDS_PER_TASK)]
    tasks = ([sources[at][names[row]] for at, row in part] for part in parts)
    measure = partial(_measure, frequencies_hz=frequencies_hz, options=options)
    checksums = []
    with mapped(measure, tasks, options, len(cells) * SECONDS_PER_RECORD) as outcomes:
        records = (record for outcome in outcomes for record in outcome)
        for (at, row), (values, content) in zip(cells, progress(records, len(cells), "Records"), strict=True):
            amplitudes[:, at, row] = values
            checksums.append(content)
    if len(set(checksums)) <= len(checksums) / 2:
        warn("most of the records are copies of others. Each source realization needs a seed of its own")
    return Ensemble(names, stations.lons, stations.lats, *amplitudes), checksum(" ".join(sorted(checksums)).encode())


def _measure(stations: Sequence[Sequence[Path]], frequencies_hz: Floats, options: Options) -> list[tuple[Floats, str]]:
    measured = []
    for paths in stations:
        record = read_one(paths, options)
        if record.is_marked:
            raise error_at(record.path, None, f"its header says that it is already correlated. {_NEEDS_ORIGINALS}")
        amplitudes = broad_and_narrow_amplitudes(record.motion, frequencies_hz)
        check_alive(amplitudes[0], record.path)
        measured.append((amplitudes, record.checksum))
    return measured


def _warn_of_limits(calibration: Calibration, totals: Totals) -> None:
    if calibration.sources < ENOUGH_SOURCES:
        warn(
            f"{calibration.sources} sources are few; a sound calibration needs {ENOUGH_SOURCES} or more. Each "
            f"station's mean keeps an error of up to {calibration.station_error:.2f} in ln amplitude, the same in "
            "every realization. It falls with the root of the number of sources, so run more of them"
        )
    for note in shortfalls(totals):
        warn(note)
