"""From a user's folder of runs, correlated or not, to an ensemble."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..calibration.correction import Calibration
from ..catalog import Provenance, Run, Simulation, provenance_of
from ..catalog.ruptures import Metadata, metadata_of, stored_metadata
from ..catalog.scenario import source_of
from ..containers import Container
from ..correlating.between_event import tau_for
from ..ensemble import Ensemble
from ..errors import SpatialCorrError, error_at, warn
from ..options import (
    EXECUTION_OPTIONS,
    FILTER_OPTIONS,
    IN_MEMORY,
    READING_OPTIONS,
    SELF,
    Options,
    as_recorded,
    is_path,
    make_options,
)
from ..storage.manifest import find_manifest
from .study import Source, Study


def stored_study(ensemble: Ensemble, limit: int | None = None, inputs: Path | None = None) -> Study:
    """The first `limit` sources of an ensemble. `inputs` is the folder that `apply --output` read."""
    options, where = ensemble.options, ensemble.folder or "the ensemble"
    seed = 1 if options.seed is None else options.seed
    wanted = set(list(dict.fromkeys(simulation.source for simulation in ensemble.simulations))[:limit])
    simulations = [simulation for simulation in ensemble.simulations if simulation.source in wanted]
    runs = [run for simulation in simulations for run in simulation.runs]
    origins = {run: origin for run in runs if not ensemble.correlator and (origin := provenance_of(run, inputs))}
    if origins and (len(origins) < len(runs) or len({each.stage == "hybrid" for each in origins.values()}) > 1):
        cause = "mixes runs that are correlated with runs that are not, or are at another stage"
        raise error_at(where, None, f"{cause}. Validate like with like")

    is_placed = any("sites" in each.options or "condition_on" in each.options for each in origins.values())
    if options.is_placed and ensemble.correlator:
        advice = "Write it, and give `report` the folder"
        if ensemble.folder is None:
            advice = (
                "That needs the runs as files. Write them uncorrelated, and give `report` what `apply` makes of them"
            )
        raise error_at(where, None, f"is at sites, or is conditioned. {advice}")
    if origins:
        options = _options_of_runs(where, list(origins.values()), ensemble.given)
        if is_placed:  # only the stored records are looked at
            plain = {name: getattr(options, name) for name in (*READING_OPTIONS, *EXECUTION_OPTIONS, "overwrite")}
            options = make_options(**plain, allow_double_counting=True)
        sources = _correlated_sources({each: [origins[run] for run in each.runs] for each in simulations})
    else:
        sources = [Source(simulation.name, simulation.seed(seed), simulation) for simulation in simulations]
        options = replace(options, seed=seed, tau=tau_for(simulations, options))
    metadata = sources[0].originals.metadata
    if metadata is None and (options.source or options.calibration == SELF):
        metadata = metadata_of(runs[:1], options)
    # `apply --output` leaves the source file behind, with its inputs.
    first = [origins[run].original_run if origins else run for run in runs[:1]]
    magnitude = source_of(first[0].run_folder).get("magnitude") if first else None
    common = frozenset.intersection(*(source.originals.found for source in sources))
    study = Study(
        label="runs",
        title=ensemble.folder.resolve().name if ensemble.folder else "Runs in memory",
        notes=[f"The uncorrelated seismograms in {where} are perturbed in memory."],
        stations=ensemble.stations.named(name for name in ensemble.stations.row_of if name in common),
        field_stations=ensemble.listed,
        sources=sources,
        options=options,
        magnitude=metadata.rupture.magnitude if metadata else magnitude,
        is_placed=is_placed,
        input_files=ensemble.input_files(),
        metadata=metadata or _metadata_if_whole(first, options),
    )
    assert study.correlator  # whose guards refuse now what they can
    return _as_correlated(study, where, origins) if origins else study


def _as_correlated(study: Study, folder: object, by_run: Mapping[Run, Provenance]) -> Study:
    """With the notes, the stage and the facts that belong to correlated runs."""
    origins = list(by_run.values())
    stage = origins[0].stage or "files"
    at_stage = ", both as hybrid seismograms, before site response" if stage == "hybrid" else ""
    notes = [
        f"The correlated seismograms in {folder} are compared with their originals{at_stage}.",
        "Each source's stored perturbations come first, and any others are further draws of its seed.",
    ]
    if any("sites" in origin.options for origin in origins):
        notes[0] = f"Each site's seismogram in {folder} is compared with the record of its nearest station."
    facts = {
        "Each run has a seed of its own": len({source.seed for source in study.sources}) == len(study.sources),
        "The final seismograms carry the perturbation": all(origin.finals_correlated for origin in origins),
    }
    for option in ("model", "calibration"):
        if is_path(option, getattr(study.options, option)) or isinstance(getattr(study.options, option), Calibration):
            manifests = filter(None, (find_manifest(run.run_folder) for run in by_run))
            used = {manifest.content.get(option, {}).get("sha256") for manifest in manifests} - {None}
            facts[f"The {option} file is the one that made the runs"] = used <= {study.correlator.checksums[option]}
    return replace(study, notes=notes, stage=stage, facts=facts)


def _metadata_if_whole(runs: Sequence[Run], options: Options) -> Metadata | None:
    """Nothing that was applied needs it, so a source file that is damaged or incomplete is no error."""
    try:
        return metadata_of(runs, options)
    except SpatialCorrError:
        return None


def _options_of_runs(folder: object, origins: Sequence[Provenance], given: Mapping[str, object]) -> Options:
    """The options that made the runs. A model or a calibration that they used may be named anew, if it has moved."""
    recorded = [
        {
            name: value
            for name, value in as_recorded(origin.options).items()
            if name not in ("seed", "realizations", "source")
        }
        for origin in origins
    ]
    if any(each != recorded[0] for each in recorded):
        raise error_at(folder, None, "its runs were correlated with different options. Validate like with like")
    movable = "model" if recorded[0].get("calibration") in (None, SELF) else "calibration"
    asked = {name: value for name, value in given.items() if value is not None}
    asked.pop("target_sigma", None)  # which then only says what to judge by
    # Only a run that calibrated itself was shaped by its source.
    free = (movable,) if recorded[0].get("calibration") == SELF else (movable, "source")
    if ignored := [name for name in FILTER_OPTIONS if name in asked and name not in free]:
        warn(f"the runs are already correlated, so their own options stand, not the given {', '.join(ignored)}")
    settings = recorded[0] | {name: value for name, value in asked.items() if name not in ignored}
    if settings.get("calibration") == IN_MEMORY and not {"sites", "condition_on"} & settings.keys():
        cause = "its runs were made with a calibration that was no file. Give that again, as calibration="
        raise error_at(folder, None, cause)
    # Whether the originals may be perturbed was decided when the runs were made.
    return make_options(**settings | {"allow_double_counting": True})


def _correlated_sources(origins: Mapping[Simulation, Sequence[Provenance]]) -> list[Source]:
    """The realizations of one source, and the pieces of a split run, all go to make up that one source."""
    by_source: dict[tuple[str, int], list[tuple[Run, Provenance]]] = defaultdict(list)
    for simulation, pieces in origins.items():
        by_source[simulation.source, int(pieces[0].options["seed"])] += zip(simulation.runs, pieces, strict=True)
    sources = []
    for (name, seed), runs in by_source.items():
        originals = {container.stations: container for _, origin in runs for container in origin.originals}
        stored: dict[int, dict[str, Container]] = defaultdict(dict)
        for _, origin in runs:
            stored[origin.realization] |= {station: each for each in origin.outputs for station in each.stations}
        metadata = stored_metadata(runs[0][0])
        simulation = Simulation(name, name, None, [run for run, _ in runs], None, list(originals.values()), metadata)
        sources.append(Source(name, seed, simulation, dict(stored)))
    return sources
