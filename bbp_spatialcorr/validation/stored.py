"""From a user's folder of runs, correlated or not, to an ensemble."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..catalog import Provenance, Run, Simulation, provenance_of, read_catalog, refuse_correlated
from ..catalog.scenario import source_of
from ..errors import error_at, warn
from ..formats.stations import Stations
from ..options import FILTER_OPTIONS, Options, is_path, make_options
from ..services.records import read_one
from ..storage.manifest import find_manifest
from ..waveforms.motion import Motion
from .ensembles import Ensemble, Loader, Source


def stored_ensemble(
    stations: object,
    folder: Path,
    seed: int,
    given: Mapping[str, object],
    limit: int | None = None,
    inputs: Path | None = None,
) -> Ensemble:
    """The first `limit` sources in a folder of any layout.

    `given` are the options that the user set, and `inputs` is the folder that `apply --output` read.
    """
    options = make_options(**given)
    catalog = read_catalog(stations, folder, options, with_originals=True).checked(options, bbp_only=True)
    wanted = set(list(dict.fromkeys(simulation.source for simulation in catalog.simulations))[:limit])
    simulations = [simulation for simulation in catalog.simulations if simulation.source in wanted]
    runs = [run for simulation in simulations for run in simulation.runs]
    origins = {run: origin for run in runs if (origin := provenance_of(run, inputs))}
    if origins and (len(origins) < len(runs) or len({each.stage == "hybrid" for each in origins.values()}) > 1):
        cause = "mixes runs that are correlated with runs that are not, or are at another stage"
        raise error_at(folder, None, f"{cause}. Validate like with like")

    if origins:
        options = _options_of_runs(folder, list(origins.values()), given)
        sources = _correlated_sources({each: [origins[run] for run in each.runs] for each in simulations}, options)
    else:
        sources = [_uncorrelated_source(simulation, seed, options) for simulation in simulations]
        options = replace(options, seed=seed)
    ensemble = Ensemble(
        label="runs",
        title=folder.resolve().name,
        notes=[f"The uncorrelated seismograms in {folder} are perturbed in memory."],
        stations=_common_stations(catalog.stations, sources),
        field_stations=catalog.stations,
        sources=sources,
        options=options,
        magnitude=_magnitude(runs[0], origins.get(runs[0])),
        runs=runs,
    )
    return _as_correlated(ensemble, folder, list(origins.values())) if origins else ensemble


def _as_correlated(ensemble: Ensemble, folder: Path, origins: Sequence[Provenance]) -> Ensemble:
    """With the notes, the stage and the facts that belong to correlated runs."""
    stage = origins[0].stage or "files"
    at_stage = ", both as hybrid seismograms, before site response" if stage == "hybrid" else ""
    notes = [
        f"The correlated runs in {folder} are compared with their originals{at_stage}.",
        "Each source's stored perturbations come first, and any others are further draws of its seed.",
    ]
    facts = {
        "Each run has a seed of its own": len({source.seed for source in ensemble.sources}) == len(ensemble.sources),
        "The final seismograms carry the perturbation": all(origin.finals_correlated for origin in origins),
    }
    for option in ("model", "calibration"):
        if is_path(option, getattr(ensemble.options, option)):
            manifests = filter(None, (find_manifest(run.run_folder) for run in ensemble.runs))
            used = {manifest.content.get(option, {}).get("sha256") for manifest in manifests} - {None}
            facts[f"The {option} file is the one that made the runs"] = used <= {ensemble.sites.checksums[option]}
    return replace(ensemble, notes=notes, stage=stage, facts=facts)


def _magnitude(run: Run, origin: Provenance | None) -> float | None:
    """From the run's source file. `apply --output` leaves that behind, with its inputs."""
    magnitude = source_of(run.run_folder).get("magnitude")
    if magnitude is None and origin and origin.originals:
        first_original = next(iter(origin.originals.values()))[0]
        return source_of(first_original.parent).get("magnitude")
    return magnitude


def loaders(files: Mapping[str, Sequence[Path]], options: Options, uncorrelated: bool = False) -> dict[str, Loader]:
    """What reads each station's record. With `uncorrelated`, it refuses one that is marked as correlated."""
    return {station: partial(_read, paths, options, uncorrelated) for station, paths in files.items()}


def _read(paths: Sequence[Path], options: Options, uncorrelated: bool) -> Motion:
    record = read_one(paths, options)
    if uncorrelated and record.is_marked:
        cause = "is already correlated, and has no kept original. Validate the folder that it was made from"
        raise error_at(record.path, None, cause)
    if not record.motion.values[:2].any():
        raise error_at(record.path, None, "holds no horizontal motion, so it has no logarithms to compare")
    return record.motion


def _options_of_runs(folder: Path, origins: Sequence[Provenance], given: Mapping[str, object]) -> Options:
    """The options that made the runs. A model or a calibration that they used may be named anew, if it has moved."""
    recorded = [
        {name: value for name, value in origin.options.items() if name not in ("seed", "realizations")}
        for origin in origins
    ]
    if any(each != recorded[0] for each in recorded):
        raise error_at(folder, None, "its runs were correlated with different options. Validate like with like")
    movable = "calibration" if "calibration" in recorded[0] else "model"
    asked = {name: value for name, value in given.items() if value is not None}
    if ignored := [name for name in FILTER_OPTIONS if name in asked and name != movable]:
        warn(f"the runs are already correlated, so their own options stand, not the given {', '.join(ignored)}")
    return make_options(**(recorded[0] | {name: value for name, value in asked.items() if name not in ignored}))


def _uncorrelated_source(simulation: Simulation, seed: int, options: Options) -> Source:
    for run in simulation.runs:
        refuse_correlated(run, options)
    motions = loaders(simulation.files(), options, uncorrelated=not options.allow_double_counting)
    return Source(simulation.name, simulation.seed(seed), motions)


def _correlated_sources(origins: Mapping[Simulation, Sequence[Provenance]], options: Options) -> list[Source]:
    """The realizations of one source, and the pieces of a split run, all go to make up that one source."""
    by_source: dict[tuple[str, int], list[Provenance]] = defaultdict(list)
    for simulation, pieces in origins.items():
        by_source[simulation.source, int(pieces[0].options["seed"])] += pieces
    sources = []
    for (name, seed), pieces in by_source.items():
        motions: dict[str, Loader] = {}
        stored: dict[int, dict[str, Loader]] = defaultdict(dict)
        for piece in pieces:
            motions |= loaders(piece.originals, options)
            stored[piece.realization] |= loaders(piece.outputs, options)
        sources.append(Source(name, seed, motions, dict(stored)))
    return sources


def _common_stations(stations: Stations, sources: Sequence[Source]) -> Stations:
    names = stations.required_names()
    return stations.subset([row for row, name in enumerate(names) if all(name in each.motions for each in sources)])
