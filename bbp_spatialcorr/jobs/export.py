"""`export`: the shaking that a regional loss study needs, as OpenQuake or R2D reads it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..catalog.correlation import is_correlated
from ..catalog.ruptures import site_response_of
from ..catalog.scenario import workflow_of
from ..catalog.workflows import SITE_STEPS
from ..conversions import checked, integer
from ..correlating.guards import announced_seed
from ..correlating.placement import sites_in
from ..correlating.sites import Sites
from ..ensemble import Ensemble, Event
from ..ensemble.measuring import FEWER, Ordinates, exhaust
from ..ensemble.originals import originals_of
from ..errors import SpatialCorrError, counted, error_at, os_errors_explained, suggest, warn
from ..execution.limits import check_disk
from ..formats.text import PathLike
from ..loss.fields import Fields, Shaking, at_sites, at_stations, by_simulation, common_stations
from ..loss.labelled import labelled
from ..loss.picture import ExportPicture, first_as_simulated
from ..loss.record import PATH_ARGUMENTS, Recorded, checksums_of, read_record
from ..loss.scenarios import Catalogue, SampledScenario, sample_scenarios
from ..loss.writer import Origin, write_export
from ..measures.selection import Selection
from ..options import (
    AUTO,
    CORRELATING_OPTIONS,
    IN_MEMORY,
    PATH_OPTIONS,
    SELF,
    SITE_OPTIONS,
    Options,
    convert_options,
    make_options,
    merged_options,
    without_correlating,
)
from ..reporting import brief, log
from ..storage.manifest import find_manifest
from .arguments import FORMATS, data_files, ensemble_arguments, folder_and_output, row_bytes, selection_for

_TOOLS = [name for name in FORMATS if name != "csv"]
_FEW_EVENTS, _EVENTS_PICTURED = 30, 50  # the latter only of records, which are measured for the picture alone
_BYTES_PER_LABEL, _BYTES_PER_CELL = 12, 10
_NEEDS_ORIGINALS = "New draws start from uncorrelated records: give the folder that these were made from"


@brief
@dataclass(frozen=True)
class ExportResult:
    files: list[Path]
    events: Sequence[Event]
    sites: list[tuple[float, float]]  # longitude and latitude, in the order of their ids
    seed: int | None  # which repeats the export, unless the records were exported as they are
    advice: str  # the settings that the loss tool needs
    _labelled: Callable[[], Any] | None = field(default=None, repr=False, compare=False)

    def to_xarray(self) -> Any:
        """The fields as a DataArray by event, site and measure, in OpenQuake's names and units. They are drawn now.

        A site is an entry of the list, so buildings at one position have the same values.
        """
        if self._labelled is None:
            raise SpatialCorrError("an export of records has no measures. Leave out `to`, or choose another")
        with os_errors_explained():
            return self._labelled()


@dataclass(frozen=True)
class _Request:
    """The arguments of `export` that its record holds."""

    stations: object
    runs: Any
    to: str | None
    scenarios: Any
    years: object
    measures: Any
    periods: Ordinates
    damping: Any
    inputs: Any


@os_errors_explained()
def export(
    stations: object = None,
    runs: PathLike | None = None,
    output: PathLike | None = None,
    *,
    to: str | None = None,
    sites: object = None,
    max_distance: float | str | None = None,
    scenarios: PathLike | None = None,
    years: int | str | None = None,
    measures: str | Iterable[str] | None = None,
    periods: Ordinates = None,
    damping: float | str | None = None,
    inputs: PathLike | None = None,
    config: PathLike | None = None,
    **options: object,
) -> ExportResult:
    """Give the shaking at the stations, or at buildings, to a loss tool or to xarray. See docs/loss.md.

    Uncorrelated runs get the calibration 'self' and the tau 'auto', unless the options say otherwise.
    `calibration=None` means no calibration, as it does everywhere. Correlated runs are exported as they are, unless
    buildings, scenarios or options call for new draws.

    Parameters
    ----------
    stations, runs
        A station list and a folder, or an Ensemble in place of both.
    output, to
        A folder, and 'openquake', 'openquake-hdf5', 'r2d' or 'r2d-records'. With neither, nothing is written, and the
        result's `to_xarray` gives the fields.
    sites, max_distance
        The buildings, as a file or a table, and the most km that one may be from its nearest station (10 by default).
    scenarios, years
        A CSV file of folders and annual rates, in place of `runs`, and how many years of events to sample from it.
    measures, periods, damping
        As for `measure`. The default is PGA, PGV, and SA at 0.3, 0.6, 1 and 3 s.
    inputs
        The folder from which `apply` made `runs`, if it has moved.
    config, **options
        Options, such as `condition_on`, are those of docs/options.md. `config` is a YAML file of them, or the
        spatialcorr_export.json of an export that is to be repeated.

    Examples
    --------
    >>> runs = Ensemble.read("stations.stl", "outdata")
    >>> buildings = {"name": ["school", "mill"], "lon": [-117.8, -117.7], "lat": [34.2, 34.3], "vs30": [250, 700]}
    >>> fields = export(runs, sites=buildings, source="-117.8,34.2,10,6.5", realizations=10, seed=1).to_xarray()
    >>> fields.sel(site="school", measure="SA(1.0)").shape
    (60,)
    """
    runs, output = folder_and_output(stations, runs, output)
    asked = _Request(stations, runs, to, scenarios, years, measures, periods, damping, inputs)
    options |= {"sites": sites, "max_distance": max_distance}
    recorded = read_record(config)
    given = recorded.options | convert_options(options) if recorded else merged_options(config, **options)
    request = _repeating(recorded, asked, given, output) if recorded else asked
    named_anew = [*(getattr(asked, name) for name in PATH_ARGUMENTS), *(options.get(name) for name in PATH_OPTIONS)]
    is_overridden = any(each is not None for each in named_anew)
    if recorded and not is_overridden:
        recorded.refuse_changed()
    defaults: dict[str, Any] = {"calibration": SELF, "tau": AUTO}
    if "calibration" in options and "calibration" not in given:
        log.warning("calibration=None means no calibration. Leave it out for the default, which is 'self'")
        del defaults["calibration"]

    kind = _checked_kind(request, given, output)
    selection = selection_for(kind or "openquake", request.measures, request.periods, None, request.damping)
    parts, catalogue, settings = _scenarios_of(request, defaults, given)
    if settings.is_placed and _is_from_waveforms(parts[0].ensemble, recorded):
        parts = [replace(parts[0], ensemble=parts[0].ensemble.placed())]
    first = parts[0].ensemble
    # An Ensemble that is at its sites already has records there, which are measured as any others.
    is_to_be_placed = settings.is_placed and not first.fits
    places = sites_in(first) if is_to_be_placed and settings.sites is not None else common_stations(parts)
    events = catalogue or first.events
    if kind and output is not None:
        _check_size(kind, Path(output), len(events), places, selection, catalogue is not None)
    fields = (
        at_sites(parts, sites_in(first) if settings.sites is None else places, selection)
        if is_to_be_placed
        else at_stations(parts, places)
    )
    _say_choices(first, settings, len(events))

    read = [request.scenarios, *(fields.placement.files if fields.placement else ())]
    checksums = checksums_of(
        [*read, *(path for part in parts for path in data_files(part.ensemble))] if kind or recorded else []
    )
    if recorded:
        recorded.compare(checksums, is_overridden)
    is_drawn = first.correlator is not None
    records = _records_of(fields, kind)
    shaking = Shaking(fields.sites, events, selection, (), settings, is_drawn, records, catalogue)
    files: list[Path] = []
    advice = ""
    if kind and output is not None:
        arguments = {name: getattr(request, name) for name in PATH_ARGUMENTS}
        origin = Origin(
            arguments | ensemble_arguments(request.stations, request.runs), checksums, None if recorded else config
        )
        files, advice = _write(shaking, fields, kind, Path(output), origin)
    as_array = partial(labelled, shaking, partial(fields, selection)) if selection.columns else None
    return ExportResult(files, events, fields.sites.positions, settings.seed if is_drawn else None, advice, as_array)


def _is_from_waveforms(ensemble: Ensemble, recorded: Recorded | None) -> bool:
    """Whether to make seismograms after all: as an export that is repeated did, or at some conditioned stations."""
    is_part = ensemble.options.sites is None and any(
        each.found != ensemble.present(each) for each in ensemble.simulations
    )
    return not ensemble.fits and (is_part or bool(recorded and recorded.from_waveforms))


def _records_of(fields: Fields, kind: str | None) -> Ensemble | None:
    """The seismograms at the sites, if there are any, or if they are what is asked for."""
    ensemble, sites = fields.scenarios[0].ensemble, fields.sites
    if fields.placement is None:
        return replace(ensemble, stations=sites.firsts)
    if kind != "r2d-records":
        return None
    placed = ensemble.placed(fields.placement)
    assert placed.correlator is not None
    firsts = np.unique(sites.site_of, return_index=True)[1].tolist()
    return replace(placed, stations=placed.correlator.stations.subset(firsts))


def _repeating(recorded: Recorded, asked: _Request, given: Mapping[str, Any], output: object) -> _Request:
    """The record's request, with whatever is asked anew in its place."""
    kept = {name: value for name, value in recorded.arguments.items() if getattr(asked, name) is None}
    if isinstance(asked.stations, Ensemble):
        kept.pop("runs", None)
    if asked.measures is not None:
        kept = {name: value for name, value in kept.items() if name not in ("periods", "damping")}
    if output is None:
        kept.pop("to", None)
    if lost := [name for name, value in (kept | dict(given)).items() if isinstance(value, str) and value == IN_MEMORY]:
        raise error_at(recorded.path, None, f"was made with {lost[0]} that came from no file. Give that again")
    return replace(asked, **kept)


def _checked_kind(request: _Request, given: Mapping[str, Any], output: object) -> str | None:
    """The format, or None if nothing is to be written."""
    if (request.scenarios is None) != (request.years is None):
        raise SpatialCorrError("--scenarios and --years go together")
    if request.scenarios is not None and given.get("condition_on") is not None:
        raise SpatialCorrError("recordings are of one earthquake, so --condition-on cannot go with --scenarios")
    if request.to is None:
        if output is not None:
            raise SpatialCorrError(f"say which loss tool the files are for. Give --to with one of {', '.join(_TOOLS)}")
        return None
    kind = str(request.to).strip().lower().replace("_", "-")
    if kind not in _TOOLS:
        raise SpatialCorrError(f"unknown loss tool {request.to!r}. {suggest(kind, _TOOLS)}")
    if output is None:
        raise SpatialCorrError("an export is a folder of files. Give it as output")
    if request.scenarios is not None and not kind.startswith("openquake"):
        raise SpatialCorrError("only OpenQuake takes events with rates. For R2D, export one scenario at a time")
    return kind


def _scenarios_of(
    request: _Request, defaults: Mapping[str, Any], given: dict[str, Any]
) -> tuple[list[SampledScenario], Catalogue | None, Options]:
    """Also the catalogue, if they have rates, and the options that stand for them all."""
    prepare = partial(_prepared, request, defaults)
    if request.scenarios is None:
        ensemble = prepare(request.stations, request.runs, given)
        counts = [len(ensemble.realizations)] * len(ensemble.simulations)
        return [SampledScenario("", ensemble, counts)], None, ensemble.options
    if "realizations" in given:
        raise SpatialCorrError("with scenarios, their rates and --years give the events. Leave out realizations")
    if given.get("seed") is None:
        given["seed"] = announced_seed()
    path = Path(request.scenarios)
    years = checked("years", request.years, integer(1, 10**9))
    parts = sample_scenarios(path, Path(request.runs or path.parent), request.stations, years, given, prepare)
    return parts, Catalogue(parts, years), make_options(**{**defaults, **given})


def _prepared(
    request: _Request, defaults: Mapping[str, Any], first: object, folder: PathLike | None, given: Mapping[str, Any]
) -> Ensemble:
    """The ensemble of one scenario."""
    if isinstance(first, Ensemble) and first.correlator:
        # It may still be taken to sites, unless it is at some already.
        placing = {name: given[name] for name in SITE_OPTIONS if name in given and not first.options.is_placed}
        ensemble = Ensemble.of_arguments(first, folder, {name: given[name] for name in given if name not in placing})
        return replace(ensemble, given={**ensemble.given, **placing})
    has_rate = request.scenarios is not None
    ensemble = Ensemble.of_arguments(first, folder, without_correlating(given))
    marked = [is_correlated(simulation) for simulation in ensemble.simulations]
    if any(marked) and not given.get("allow_double_counting"):
        asked = [name for name in given if name in CORRELATING_OPTIONS and name not in ("source", "max_distance")]
        if all(marked) and not (has_rate or asked):
            return ensemble
        log.info("The runs are already correlated, so the new draws start from their originals")
        inputs = None if request.inputs is None else Path(request.inputs)
        manifests = (find_manifest(run.run_folder) for each in ensemble.simulations for run in each.runs)
        earlier = {found.content.get("options", {}).get("condition_on") for found in manifests if found} - {None}
        if earlier and given.get("condition_on") is None:
            warn(f"the runs were conditioned on {min(earlier)}, but the new draws are not. Give --condition-on again")
        ensemble, scenarios = originals_of(ensemble, inputs, _NEEDS_ORIGINALS)
        for run in scenarios:
            steps = {module.name for module in workflow_of(run.run_folder)}
            if run.originals.stage == "hybrid" and (not steps or steps.intersection(SITE_STEPS)):
                cause = "its originals are from before site response, which new draws from them would lack"
                advice = "Export it as it is, without --sites and options, or simulate it again without the step"
                raise error_at(run.folder, None, f"{cause}. {advice}")
    ensemble = ensemble.with_options({**defaults, **given})
    return ensemble.with_field(isinstance(first, Ensemble), own_seed=has_rate)


def _check_size(kind: str, output: Path, events: int, sites: Sites, selection: Selection, has_rates: bool) -> None:
    columns, count = len(selection.columns), len(sites.firsts)
    size = events * count * row_bytes(kind, columns, _BYTES_PER_LABEL + _BYTES_PER_CELL * columns)
    advice = FEWER.replace("--realizations", "--years") if has_rates else FEWER
    check_disk(size, output, f"{events:,} events at {count:,} sites", advice)


def _write(shaking: Shaking, fields: Fields, kind: str, output: Path, origin: Origin) -> tuple[list[Path], str]:
    """The picture watches the fields pass on their way to the files."""
    shown = shaking.selection if shaking.selection.columns else Selection(frozenset(["rotd50"]), [1.0])
    recordings = fields.placement.recordings if fields.placement else None
    picture = ExportPicture(shaking.sites.firsts, shown, recordings)
    first = next(each for scenario in fields.scenarios for each in by_simulation(scenario))

    def png() -> bytes:
        if kind == "r2d-records":
            whole = fields.scenarios[0].ensemble
            few = replace(whole, simulations=whole.simulations[:_EVENTS_PICTURED])
            count = min(-(-_EVENTS_PICTURED // len(few.simulations)), len(few.realizations))
            few = replace(few, realizations=few.realizations[:count])
            some_events = [SampledScenario("", few, [count] * len(few.simulations))]
            exhaust(replace(fields, scenarios=some_events)(shown, picture.watching))
        return picture.png(first_as_simulated(first, shaking.sites, shown, picture.column))

    return write_export(replace(shaking, fields=fields(shown, picture.watching)), kind, output, origin, png)


def _say_choices(first: Ensemble, options: Options, events: int) -> None:
    if first.correlator is None:
        log.info("The records are already correlated, and are exported as they are")
    elif options.calibration is None:
        log.info("No calibration: the paper's method adds its scatter to the simulation's own, which raises the loss")
    elif options.calibration == SELF:
        log.info("Each run is calibrated from its own records (--calibration self)")
    else:
        log.info("The runs are calibrated by %s", first.correlator.corrector.name if first.correlator.corrector else "")
    if (
        not options.is_placed
        and site_response_of(first.simulations[0].runs if first.correlator else [], options) is False
    ):
        log.info("The runs hold no site response, so the export has none either. With --sites, each Vs30 counts")
    if options.tau == AUTO:
        log.info("Each scenario gets the between-event scatter that its runs lack (--tau auto)")
    if first.correlator and events < _FEW_EVENTS:
        log.info("There will be %s. For the spread of the loss, ask for a hundred or more", counted(events, "event"))
