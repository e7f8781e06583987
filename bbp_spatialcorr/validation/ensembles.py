"""Sets of source realizations to validate: built-in test motions, or a user's BBP runs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ..catalog.discover import bbp_files, find_groups, list_folder, simulation_folders
from ..catalog.manifest import MANIFEST_NAME, STEP_MANIFEST, read_manifest
from ..catalog.originals import Originals
from ..errors import error_at, warn
from ..fields.draws import derive_seed
from ..formats.stations import Stations
from ..jobs.plan import member_seed, refuse_sdsu_correlation
from ..options import FILTER_OPTIONS, Options, make_options
from ..services.records import read_one
from ..services.sites import Sites
from ..services.writing import file_checksum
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
    members = simulation_folders(folder, set(stations.required_names()))
    homes = members[:limit] or [folder]
    kept = [Originals(home) for home in homes]
    if len(stages := {originals.stage and originals.stage == "hybrid" for originals in kept}) > 1:
        cause = (
            "mixes runs that are correlated with runs that are not, or are at another stage. Validate like with like"
        )
        raise error_at(folder, None, cause)
    facts: dict[str, bool] = {}
    if stages == {None}:
        sources = [
            _uncorrelated(home, stations, member_seed(seed, home.name if members else None), options) for home in homes
        ]
        options = replace(options, seed=seed)
        notes = [f"Uncorrelated seismograms in {folder}, perturbed in memory."]
    else:
        recorded = [recorded_options(home) for home in homes]
        settings = [{key: value for key, value in each.items() if key != "seed"} for each in recorded]
        if any(each != settings[0] for each in settings):
            raise error_at(folder, None, "its runs were correlated with different options. Validate like with like")
        if ignored := [name for name in FILTER_OPTIONS if name != "model" and given.get(name) is not None]:
            warn(f"the runs are already correlated, so their own options stand, not the given {', '.join(ignored)}")
        asked = {name: value for name, value in given.items() if value is not None and name not in ignored}
        options = make_options(**(settings[0] | asked))
        pairs = zip(kept, recorded, strict=True)
        sources = [_correlated(originals, stations, int(str(each["seed"])), options) for originals, each in pairs]
        notes = [
            f"Correlated runs in {folder}, against their kept originals"
            + (", both as hybrid seismograms, before site response." if kept[0].stage == "hybrid" else "."),
            "The first perturbation of each source is the run's own; the others are further draws of its seed.",
        ]
        facts["Each run has a seed of its own"] = len({source.seed for source in sources}) == len(sources)
        carried = (_finals_carry(each, stations, str(settings[0]["quantity"])) for each in kept)
        facts["The final seismograms carry the perturbation"] = all(carried)
    names = stations.required_names()
    rows = np.flatnonzero([all(name in source.motions for source in sources) for name in names])
    common = replace(
        stations, lons=stations.lons[rows], lats=stations.lats[rows], names=tuple(names[row] for row in rows)
    )
    return Ensemble("runs", folder.resolve().name, notes, common, stations, sources, options, facts=facts)


def recorded_options(home: Path) -> dict[str, object]:
    manifest = read_manifest(home / STEP_MANIFEST) or read_manifest(home / MANIFEST_NAME)
    if manifest is None:
        raise error_at(
            home,
            None,
            "has kept originals but no manifest: the run was interrupted or restored. "
            "Run the step again, or if the run is now uncorrelated delete spatialcorr_originals",
        )
    return dict(manifest["options"])


def _read(paths: Sequence[Path], options: Options, uncorrelated: bool = False) -> Motion:
    record = read_one(paths, options)
    if uncorrelated and record.is_marked:
        cause = "is already correlated, and has no kept original. Validate the folder that it was made from"
        raise error_at(record.path, None, cause)
    if not record.motion.values[:2].any():
        raise error_at(record.path, None, "holds no horizontal motion, so it has no logarithms to compare")
    return record.motion


def _uncorrelated(home: Path, stations: Stations, seed: int, options: Options) -> Source:
    if not options.allow_double_counting:
        refuse_sdsu_correlation(home)
    found = bbp_files(home, list_folder(home), stations.required_names(), options.skip_missing)
    read = partial(_read, options=options, uncorrelated=not options.allow_double_counting)
    motions: dict[str, Loader] = {
        station: partial(read, [home.absolute() / name for name in files]) for station, files in found.items()
    }
    return Source(home.name, seed, motions)


def _correlated(originals: Originals, stations: Stations, seed: int, options: Options) -> Source:
    folder = originals.place("folder")
    motions: dict[str, Loader] = {}
    stored: dict[str, Loader] = {}
    kept = bbp_files(originals.kept, originals.files, stations.required_names(), options.skip_missing)
    for station, files in kept.items():
        paths = [originals.verified(name).absolute() for name in files]
        motions[station] = partial(_read, paths, options)
        # Where tmpdata has been discarded, the seed gives the same records again.
        if all(file_checksum(folder / name) in originals.files[name]["outputs"] for name in files):
            stored[station] = partial(_read, [folder / name for name in files], options)
    return Source(originals.home.name, seed, motions, stored)


def _finals_carry(originals: Originals, stations: Stations, quantity: str) -> bool:
    present = set(list_folder(originals.home))
    if not any(name.endswith(".bbp") for name in present):
        return True  # the workflow has not made them yet
    groups = find_groups(originals.home, present, stations.required_names(), skip_missing=True)
    return originals.carried_by(originals.home, groups, Options(quantity=quantity))
