"""`export`: the shaking that a regional loss study needs, as OpenQuake or R2D reads it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..catalog.correlation import is_correlated
from ..catalog.ruptures import site_response_of
from ..catalog.sources import workflow_of
from ..catalog.workflows import SITE_STEPS
from ..conversions import checked, integer, number
from ..ensemble import Ensemble, Event
from ..ensemble.ensemble import folder_and_output
from ..ensemble.measuring import FEWER, Ordinates, exhaust, measured
from ..ensemble.originals import originals_of
from ..ensemble.seeds import announced_seed
from ..errors import SpatialCorrError, counted, error_at, os_errors_explained, suggest
from ..execution.limits import check_disk
from ..formats.text import PathLike
from ..loss.buildings import building_sites, check_estimable, check_reach, estimated_fields
from ..loss.picture import ExportPicture, first_as_simulated
from ..loss.scenarios import SampledScenario, sample_scenarios
from ..loss.shaking import Shaking, Sites, finite_fields, station_sites
from ..loss.writer import write_export
from ..measures.selection import Selection
from ..numerics import Floats
from ..options import AUTO, CORRELATING_OPTIONS, SELF, Options, make_options, merged_options, without_correlating
from ..reporting import brief, log
from .measure_request import FORMATS, row_bytes, selection_for

_TOOLS = [name for name in FORMATS if name != "csv"]
_DEFAULTS = {"calibration": SELF, "tau": AUTO}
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


@os_errors_explained()
def export(
    stations: object = None,
    runs: PathLike | None = None,
    output: PathLike | None = None,
    *,
    to: str,
    sites: object = None,
    max_distance: float | str = 10.0,
    scenarios: PathLike | None = None,
    years: int | str | None = None,
    measures: str | Iterable[str] | None = None,
    periods: Ordinates = None,
    damping: float | str | None = None,
    inputs: PathLike | None = None,
    config: PathLike | None = None,
    **options: object,
) -> ExportResult:
    """Write the shaking at the stations, or at buildings, for a loss tool. See docs/loss.md.

    Uncorrelated runs get the calibration 'self' and the tau 'auto', unless the options say otherwise. Correlated ones
    are exported as they are, unless buildings, scenarios or options call for new draws.

    Parameters
    ----------
    stations, runs
        A station list and a folder, or an Ensemble in place of both.
    output, to
        A folder, and 'openquake', 'openquake-hdf5', 'r2d' or 'r2d-records'.
    sites, max_distance
        The buildings, as a file or a table, and the most km that one may be from its nearest station.
    scenarios, years
        A CSV file of folders and annual rates, in place of `runs`, and how many years of events to sample from it.
    measures, periods, damping
        As for `measure`. The default is PGA, PGV, and SA at 0.3, 0.6, 1 and 3 s.
    inputs
        The folder from which `apply` made `runs`, if it has moved.

    Examples
    --------
    >>> runs = Ensemble.read("stations.stl", "outdata")
    >>> buildings = {"lon": [-117.8, -117.7], "lat": [34.2, 34.3]}
    >>> result = export(runs, "fields", to="openquake", sites=buildings, source="-117.8,34.2,10,6.5", realizations=10)
    >>> len(result.events), len(result.sites)
    (60, 2)
    """
    runs, output = folder_and_output(stations, runs, output)
    kind = _checked_request(to, output, sites, scenarios, years)
    selection, given = selection_for(kind, measures, periods, None, damping), merged_options(config, **options)
    buildings = None if sites is None else building_sites(sites)
    if buildings:
        check_estimable(selection)
    prepare = partial(_prepared, inputs=None if inputs is None else Path(inputs), draws=bool(buildings or scenarios))
    if scenarios is None:
        ensemble = prepare(stations, runs, given)
        parts = [SampledScenario("", ensemble, [len(ensemble.realizations)] * len(ensemble.simulations))]
        events, settings, length = ensemble.events, ensemble.options, None
    else:
        if "realizations" in given:
            raise SpatialCorrError("with scenarios, their rates and --years give the events. Leave out realizations")
        if given.get("seed") is None:
            given["seed"] = announced_seed()
        path, length = Path(scenarios), checked("years", years, integer(1, 10**9))
        parts = sample_scenarios(
            path, Path(runs or path.parent), stations, length, given, partial(prepare, own_seed=True)
        )
        events, settings = [event for part in parts for event in part.events()], make_options(**_DEFAULTS | given)
    _say_choices(parts[0].ensemble, settings, len(events))

    first = parts[0].ensemble
    if buildings:
        for part in parts:
            check_reach(buildings, part.ensemble, checked("max_distance", max_distance, number(0)))
    places = buildings or _common_sites(parts)
    shown = selection if selection.columns else Selection(frozenset(["rotd50"]), [1.0])
    picture = ExportPicture(places.firsts, shown)
    fields = _fields(parts, places, shown, picture, is_estimated=buildings is not None)
    columns = len(selection.columns)
    size = len(events) * len(places.firsts) * row_bytes(kind, columns, _BYTES_PER_LABEL + _BYTES_PER_CELL * columns)
    assert output is not None
    check_disk(size, Path(output), f"{len(events):,} events at {len(places.firsts):,} sites", FEWER)

    def png() -> bytes:
        if kind == "r2d-records":
            few = replace(first, simulations=first.simulations[:_EVENTS_PICTURED])
            few = replace(few, realizations=few.realizations[: -(-_EVENTS_PICTURED // len(few.simulations))])
            exhaust(_fields([SampledScenario("", few, [])], places, shown, picture, is_estimated=False))
        return picture.png(first_as_simulated(first, places, shown, picture.column))

    records = None if buildings else replace(first, stations=places.firsts)
    shaking = Shaking(places, events, selection, fields, settings, first.correlator is not None, records, length)
    read = [config, sites, scenarios, *(path for part in parts for path in part.ensemble.input_files())]
    files, advice = write_export(shaking, kind, Path(output), read, png)
    return ExportResult(files, events, places.positions, settings.seed if shaking.is_drawn else None, advice)


def _checked_request(to: str, output: object, sites: object, scenarios: object, years: object) -> str:
    kind = str(to).strip().lower().replace("_", "-")
    if kind not in _TOOLS:
        raise SpatialCorrError(f"unknown loss tool {to!r}. {suggest(kind, _TOOLS)}")
    if output is None:
        raise SpatialCorrError("an export is a folder of files. Give it as output")
    if sites is not None and kind == "r2d-records":
        raise SpatialCorrError("buildings have measures but no records. Use --to r2d, or leave out --sites")
    if (scenarios is None) != (years is None):
        raise SpatialCorrError("--scenarios and --years go together")
    if scenarios is not None and not kind.startswith("openquake"):
        raise SpatialCorrError("only OpenQuake takes events with rates. For R2D, export one scenario at a time")
    return kind


def _prepared(
    first: object,
    folder: PathLike | None,
    given: Mapping[str, Any],
    inputs: Path | None,
    draws: bool,
    own_seed: bool = False,
) -> Ensemble:
    """The ensemble to export. `draws` says that stored fields will not do."""
    if isinstance(first, Ensemble) and first.correlator:
        return Ensemble.of_arguments(first, folder, given)
    ensemble = Ensemble.of_arguments(first, folder, without_correlating(given))
    marked = [is_correlated(simulation) for simulation in ensemble.simulations]
    if any(marked) and not given.get("allow_double_counting"):
        asked = [name for name in given if name in CORRELATING_OPTIONS and name != "source"]
        if all(marked) and not (draws or asked):
            return ensemble
        log.info("The runs are already correlated, so the new draws start from their originals")
        ensemble, scenarios = originals_of(ensemble, inputs, _NEEDS_ORIGINALS)
        for run in scenarios:
            steps = {module.name for module in workflow_of(run.run_folder)}
            if run.originals.stage == "hybrid" and (not steps or steps.intersection(SITE_STEPS)):
                cause = "its originals are from before site response, which new draws from them would lack"
                advice = "Export it as it is, without --sites and options, or simulate it again without the step"
                raise error_at(run.folder, None, f"{cause}. {advice}")
    return ensemble.with_options(_DEFAULTS | dict(given)).with_field(isinstance(first, Ensemble), own_seed=own_seed)


def _say_choices(first: Ensemble, options: Options, events: int) -> None:
    if first.correlator is None:
        log.info("The records are already correlated, and are exported as they are")
    elif options.calibration is None:
        log.info("No calibration: the paper's method adds its scatter to the simulation's own, which raises the loss")
    elif options.calibration == SELF:
        log.info("Each run is calibrated from its own records (--calibration self)")
    else:
        log.info("The runs are calibrated by %s", first.correlator.corrector.name if first.correlator.corrector else "")
    if site_response_of(first.simulations[0].runs if first.correlator else [], options) is False:
        log.info("The runs hold no site response, so the export has none either")
    if options.tau == AUTO:
        log.info("Each scenario gets the between-event scatter that its runs lack (--tau auto)")
    if first.correlator and events < _FEW_EVENTS:
        log.info("There will be %s. For the spread of the loss, ask for a hundred or more", counted(events, "event"))


def _common_sites(parts: Sequence[SampledScenario]) -> Sites:
    first, *others = (station_sites(part.ensemble) for part in parts)
    if any((other.positions, other.firsts.names) != (first.positions, first.firsts.names) for other in others):
        raise SpatialCorrError("the scenarios have different stations, and every event needs every site. Give --sites")
    return first


def _fields(
    parts: Sequence[SampledScenario], sites: Sites, selection: Selection, picture: ExportPicture, is_estimated: bool
) -> Iterator[Floats]:
    if is_estimated:
        fields = estimated_fields(
            [(part.ensemble, part.counts) for part in parts], sites, selection, parts[0].ensemble.options
        )
        with closing(fields):  # which ends the workers
            for part in parts:
                yield from picture.watching(itertools.islice(fields, sum(part.counts)))
        return
    for part in parts:
        ensembles = part.by_simulation() if len(set(part.counts)) > 1 else [part.ensemble]
        each = (measured(replace(ensemble, stations=sites.firsts), selection, keep=False) for ensemble in ensembles)
        yield from picture.watching(field for result, events in each for field in finite_fields(events, result))
