"""Sets of source realizations to validate: built-in test motions, or a user's BBP runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ..catalog import Provenance, Simulation, provenance_of, read_catalog, refuse_correlated
from ..errors import error_at, warn
from ..fields.draws import derive_seed
from ..formats.stations import Stations
from ..options import FILTER_OPTIONS, Options, make_options
from ..services.records import read_one
from ..services.sites import Sites
from ..waveforms.motion import Motion
from .events import Event
from .synthetic import LABEL, stochastic_motion

Loader = Callable[[], Motion]


@dataclass(frozen=True)
class Source:
    """One source realization. `stored` holds, by station, the run's own correlated records if it has them."""

    name: str
    seed: int
    motions: Mapping[str, Loader]
    stored: Mapping[str, Loader] = field(default_factory=dict)


@dataclass(frozen=True)
class Ensemble:
    label: str
    title: str
    notes: list[str]
    stations: Stations  # those that every source has
    field_stations: Stations  # those that the field is drawn over
    sources: list[Source]
    options: Options
    event: Event | None = None
    facts: dict[str, bool] = field(default_factory=dict)  # what must hold of the runs themselves

    @cached_property
    def sites(self) -> Sites:
        """One spatial factor for the measures and for the example records."""
        sites = Sites(self.field_stations, self.options)
        sites.check_model_filters()
        return sites


def event_ensemble(event: Event, sources: int, seed: int, options: Options) -> Ensemble:
    stations = event.stations
    places = stations.places()
    members = []
    for number in range(sources):
        own = derive_seed(seed, event.label, number)
        motions: dict[str, Loader] = {
            place[0]: partial(stochastic_motion, event.source, own, *place) for place in places
        }
        members.append(Source(str(number), own, motions))
    notes = [f"These are {LABEL}.", event.layout]
    title = f"{event.name}, M {event.source.magnitude:g}"
    return Ensemble(event.label, title, notes, stations, stations, members, replace(options, seed=seed), event)


def stored_ensemble(
    stations: Stations, folder: Path, seed: int, given: Mapping[str, object], limit: int | None = None
) -> Ensemble:
    """The first `limit` runs in an `outdata` folder, or one folder of seismograms. `given` are options."""
    options = make_options(**given)
    simulations = (
        read_catalog(stations, folder, options, with_originals=True).checked(options, True).simulations[:limit]
    )
    origins = {simulation: [provenance_of(run) for run in simulation.runs] for simulation in simulations}
    made = [origin for pieces in origins.values() for origin in pieces if origin]
    stages = {origin and origin.stage == "hybrid" for pieces in origins.values() for origin in pieces}
    if len(stages) > 1:
        cause = "mixes runs that are correlated with runs that are not, or are at another stage"
        raise error_at(folder, None, f"{cause}. Validate like with like")
    facts: dict[str, bool] = {}
    if stages == {None}:
        sources = [_uncorrelated(simulation, simulation.seed(seed), options) for simulation in simulations]
        options = replace(options, seed=seed)
        notes = [f"Uncorrelated seismograms in {folder}, perturbed in memory."]
    else:
        settings = [{key: value for key, value in each.options.items() if key != "seed"} for each in made]
        if any(each != settings[0] for each in settings):
            raise error_at(folder, None, "its runs were correlated with different options. Validate like with like")
        if ignored := [name for name in FILTER_OPTIONS if name != "model" and given.get(name) is not None]:
            warn(f"the runs are already correlated, so their own options stand, not the given {', '.join(ignored)}")
        asked = {name: value for name, value in given.items() if value is not None and name not in ignored}
        options = make_options(**(settings[0] | asked))
        sources = [_correlated(each, list(filter(None, origins[each])), options) for each in simulations]
        notes = [
            f"Correlated runs in {folder}, against their kept originals"
            + (", both as hybrid seismograms, before site response." if made[0].stage == "hybrid" else "."),
            "The first perturbation of each source is the run's own; the others are further draws of its seed.",
        ]
        facts["Each run has a seed of its own"] = len({source.seed for source in sources}) == len(sources)
        facts["The final seismograms carry the perturbation"] = all(each.finals_correlated for each in made)
    names = stations.required_names()
    rows = np.flatnonzero([all(name in source.motions for source in sources) for name in names])
    common = replace(
        stations, lons=stations.lons[rows], lats=stations.lats[rows], names=tuple(names[row] for row in rows)
    )
    return Ensemble("runs", folder.resolve().name, notes, common, stations, sources, options, facts=facts)


def _read(paths: Sequence[Path], options: Options, uncorrelated: bool = False) -> Motion:
    record = read_one(paths, options)
    if uncorrelated and record.is_marked:
        cause = "is already correlated, and has no kept original. Validate the folder that it was made from"
        raise error_at(record.path, None, cause)
    if not record.motion.values[:2].any():
        raise error_at(record.path, None, "holds no horizontal motion, so it has no logarithms to compare")
    return record.motion


def _loaders(files: Mapping[str, Sequence[Path]], options: Options, uncorrelated: bool = False) -> dict[str, Loader]:
    return {station: partial(_read, paths, options, uncorrelated) for station, paths in files.items()}


def _uncorrelated(simulation: Simulation, seed: int, options: Options) -> Source:
    for run in simulation.runs:
        refuse_correlated(run, options)
    return Source(simulation.name, seed, _loaders(simulation.files(), options, not options.allow_double_counting))


def _correlated(simulation: Simulation, pieces: Sequence[Provenance], options: Options) -> Source:
    originals = {station: paths for piece in pieces for station, paths in piece.originals.items()}
    outputs = {station: paths for piece in pieces for station, paths in piece.outputs.items()}
    seed = int(pieces[0].options["seed"])
    return Source(simulation.name, seed, _loaders(originals, options), _loaders(outputs, options))
