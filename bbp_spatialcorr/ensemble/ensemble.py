"""The Ensemble: simulations by stations of seismograms, wherever they lie."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..calibration.ground_motion import GroundMotion
from ..catalog import Catalog, Simulation, read_catalog
from ..catalog.correlation import gap_in, is_correlated
from ..containers import Container, Records
from ..correlating.correlator import Correlator
from ..correlating.guards import (
    announced_seed,
    checked_correlator,
    screened_fits,
    warn_of_repeated_field,
    warn_of_separate_fields,
    warn_of_siblings,
    warn_of_unused,
)
from ..correlating.realizations import Realizations
from ..correlating.traversal import Assignment, Traversal
from ..errors import SpatialCorrError, counted, os_errors_explained, some, suggest
from ..formats.channels import recorded_at
from ..formats.stations import Stations, as_stations
from ..formats.text import PathLike
from ..formats.units import Units
from ..numerics import Floats
from ..options import CORRELATING_OPTIONS, Options, make_options, merged_options, with_site_defaults
from ..output.plan import Job, conversion_for
from ..output.writing import Result, write_simulations
from ..storage.manifest import COPY, output_name
from ..waveforms.motion import QUANTITIES, Motion
from .in_memory import array_simulations, as_array, as_streams, stream_simulations, values_like
from .measurements import Event, Measurements
from .measuring import EVENTS_AT_ONCE, AtStation, measure_ensemble

if TYPE_CHECKING:  # what only sites need is imported where it is used, since that takes a tenth of a small job's time
    from ..correlating.placement import Placement

_SECONDS_TO_READ, _SECONDS_TO_PERTURB = 0.002, 0.003
_ALREADY_CORRELATED = "this ensemble is already correlated. Give all the options to one `correlated`"


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Simulations by stations of seismograms. Make one with `read`, `from_arrays` or `from_streams`.

    It reads a record only when that is needed, and no method changes it. An event is one earthquake at all the
    stations: a simulation, or one realization of it. See docs/python.md.

    >>> runs = Ensemble.read("stations.stl", "outdata")
    >>> after = runs.correlated(seed=1, realizations=3)
    >>> after
    6 simulations × 3 realizations × 16 stations, velocity, correlated (seed 1, model wang2021)
    >>> after.measure(measures="pga")["pga_g"].shape
    (18, 16)
    """

    listed: Stations  # the whole list, over which the field is drawn whatever is selected
    stations: Stations
    simulations: list[Simulation]
    given: Mapping[str, Any]  # the options that the user set
    folder: Path | None = None
    correlator: Correlator | None = None
    realizations: Sequence[int] = range(1)
    is_selected: bool = False
    fits: Mapping[Simulation, GroundMotion] = field(default_factory=dict)  # if it has been `screened` or `placed`

    @classmethod
    def read(cls, stations: object, folder: PathLike, *, config: PathLike | None = None, **options: object) -> Ensemble:
        """The seismograms in a folder of any layout that `inspect` can describe. No samples are read yet.

        `stations` is a path, an ObsPy Inventory, or a DataFrame or mapping with the columns name, lon and lat.
        The options are those for reading and for running, such as `units`, `layout` and `workers`.

        >>> Ensemble.read("stations.stl", "outdata")
        6 simulations × 16 stations, velocity, not correlated
        """
        given = _reading_options(config, options)
        with os_errors_explained():
            return cls.of_arguments(stations, folder, given)

    @classmethod
    def of_catalog(cls, catalog: Catalog, given: Mapping[str, Any]) -> Ensemble:
        catalog.checked(make_options(**given))
        return cls(catalog.stations, catalog.stations, catalog.simulations, given, catalog.folder)

    @classmethod
    def of_arguments(
        cls, first: object, folder: PathLike | None, given: Mapping[str, Any], with_originals: bool = False
    ) -> Ensemble:
        """What a job was given, which is an Ensemble or else a station list and a folder, with the job's options."""
        if isinstance(first, Ensemble):
            if folder is not None:
                raise SpatialCorrError("an Ensemble stands in place of both the station list and the folder")
            return first.with_options(given)
        if folder is None:
            raise SpatialCorrError("give a station list and then a folder, or else an Ensemble")
        return cls.of_catalog(read_catalog(first, folder, make_options(**given), with_originals), given)

    @classmethod
    def from_arrays(
        cls, values: Any, dt_s: float, stations: object, *, ids: Iterable[object] | None = None, **options: object
    ) -> Ensemble:
        """The seismograms in an array, which is not copied.

        `values` is (simulation, station, component, sample), with the components north, east and perhaps up.
        The options `quantity` and `units` say what it holds. With `ids`, each simulation gets the field that the
        folder of that id would get.

        >>> values = np.random.default_rng(0).normal(size=(4, 2, 3, 500))
        >>> stations = {"name": ["A", "B"], "lon": [-118.0, -118.1], "lat": [34.0, 34.0]}
        >>> Ensemble.from_arrays(values, 0.01, stations, quantity="acceleration", units="m/s2")
        4 simulations × 2 stations, acceleration, not correlated
        """
        given, listed = _reading_options(None, options), as_stations(stations)
        return cls(listed, listed, array_simulations(values, dt_s, listed, ids, make_options(**given)), given)

    @classmethod
    def from_streams(
        cls, streams: Any, stations: object, *, ids: Iterable[object] | None = None, **options: object
    ) -> Ensemble:
        """The seismograms in one ObsPy Stream, or in one for each simulation. They are not copied.

        >>> streams = [obspy.read(f"outdata/{run}/*.bbp") for run in (1001, 1002)]
        >>> Ensemble.from_streams(streams, "stations.stl")
        2 simulations × 16 stations, velocity, not correlated
        """
        given, traces = _reading_options(None, options), as_streams(streams)
        listed = recorded_at(traces[0], as_stations(stations))
        simulations = stream_simulations(traces, listed, ids, make_options(**given))
        found = frozenset().union(*(simulation.found for simulation in simulations))
        return cls(listed, listed.named(name for name in listed.row_of if name in found), simulations, given)

    def select(self, stations: object = None, simulations: object = None, realizations: object = None) -> Ensemble:
        """A part of the ensemble, with the very numbers that it has in the whole. Give names or a slice for each.

        >>> Ensemble.read("stations.stl", "outdata").select(stations=["s3", "s0"], simulations=slice(2))
        2 simulations × 2 stations, velocity, not correlated
        """
        rows = _places(stations, self.stations.required_names(), "station")
        chosen = _places(simulations, [simulation.name for simulation in self.simulations], "simulation")
        if realizations is not None and self.correlator is None:
            raise SpatialCorrError("only `correlated` makes realizations. Stored ones are selected as simulations")
        numbers = self.realizations
        if realizations is not None:
            numbers = [numbers[at] for at in _places(realizations, list(map(str, numbers)), "realization")]
        return replace(
            self,
            stations=self.stations if stations is None else self.stations.subset(rows),
            simulations=[self.simulations[at] for at in chosen],
            realizations=numbers,
            is_selected=True,
        )

    def correlated(self, seed: int | None = None, *, config: PathLike | None = None, **options: object) -> Ensemble:
        """These seismograms with spatial correlation, as `apply` would write them. Nothing is computed yet.

        It takes every option of docs/options.md. With no seed one is drawn, and is kept as `seed`.
        `calibration=None` means no calibration, which is the default unless `sites` or `condition_on` is given.
        With `sites`, the stations of the result are those sites. Either option has each record read once now.

        >>> Ensemble.read("stations.stl", "outdata").correlated(seed=1, sigma=0.4, realizations=2).events[1].name
        '1001/r0001'
        """
        with os_errors_explained():
            given = with_site_defaults(merged_options(config, seed=seed, **options), options)
            return self.with_options(given).with_field(remember=True).placed()

    def with_options(self, given: Mapping[str, Any]) -> Ensemble:
        if self.correlator and not set(given).isdisjoint(CORRELATING_OPTIONS):
            raise SpatialCorrError(_ALREADY_CORRELATED)
        return replace(self, given={**self.given, **given})

    def with_field(
        self,
        remember: bool = False,
        realizations: Sequence[int] | None = None,
        own_seed: bool = False,
    ) -> Ensemble:
        """`correlated`, by the options that are set. `remember` is for callers whom a user may put in a loop.

        `own_seed` says that the caller has given this ensemble a seed that no other gets.
        """
        if self.correlator:
            raise SpatialCorrError(_ALREADY_CORRELATED)
        options, first = self.options, self.simulations[0]
        warn_of_unused(options)
        correlator = checked_correlator(self.simulations, self.listed, options, takes_sites=True)
        numbers, seed = realizations or range(options.realizations), options.seed
        if seed is None:
            seed = announced_seed()
            warn_of_separate_fields(correlator, self.simulations, "drawn anew")
        elif not own_seed and not warn_of_siblings(self.folder, first, options) and remember:
            warn_of_repeated_field(first, correlator, seed, numbers[0])
        given = {**self.given, "seed": seed, "tau": correlator.options.tau}
        return replace(self, given=given, correlator=correlator, realizations=numbers)

    def screened(self) -> Ensemble:
        """Refuse now what a calibration would refuse of the records. The result knows its simulations' fits."""
        return self if self.fits else replace(self, fits=screened_fits(self))

    def placed(self, placement: Placement | None = None) -> Ensemble:
        """This correlated ensemble at the sites and given the recordings, if its options name any."""
        if not self.options.is_placed:
            return self
        from ..correlating.placement import place, sites_in, without_tables
        from ..correlating.site_correlator import SiteCorrelator

        assert self.correlator is not None
        placement = placement or place([self], sites_in(self))
        correlator = SiteCorrelator(self.correlator, placement)
        fits = {correlator.at_sites(each): placement.runs[each].fit for each in self.simulations}
        given = {
            **self.given,
            **{name: getattr(without_tables(self.options), name) for name in ("sites", "condition_on")},
        }
        stations = self.stations if placement.are_stations else correlator.stations
        return replace(self, stations=stations, simulations=list(fits), given=given, correlator=correlator, fits=fits)

    def measure(self, measures: str | Iterable[str] | None = None, **settings: Any) -> Measurements:
        """Peaks, durations and spectra. `settings` are `periods`, `frequencies`, `damping`, `residuals` and options.

        >>> Ensemble.read("stations.stl", "outdata").measure("rotd50", periods=[0.2, 1]).columns
        ['rotd50_g_0.2s', 'rotd50_g_1s']
        """
        own = ("periods", "frequencies", "residuals", "damping")
        ensemble = self.with_running_options({name: value for name, value in settings.items() if name not in own})
        with os_errors_explained():
            return measure_ensemble(ensemble, measures, **{name: settings[name] for name in own if name in settings})

    def to_array(self, quantity: str | None = None) -> Floats:
        """(event, station, component, sample), in the records' own quantity and units, or as another `quantity`.

        NaN stands for a skipped station, a lacking vertical, and what follows a record that is shorter than others.

        >>> Ensemble.read("stations.stl", "outdata").correlated(seed=1).select(stations="s3").to_array().shape
        (6, 1, 3, 800)
        """
        if quantity not in (None, *QUANTITIES):
            raise SpatialCorrError(f"unknown quantity {quantity!r}. {suggest(str(quantity), QUANTITIES)}")
        first, in_cm = self._first_record
        as_first = partial(values_like, quantity or first.quantity, first.dt_s, in_cm)
        with os_errors_explained():
            found = self.map(as_first, 0.0, "Gathering seismograms", every_form=True)
            return as_array(found, len(self.events), len(self.stations))

    def to_streams(self) -> list[Any]:
        """An ObsPy Stream for each event.

        >>> len(Ensemble.read("stations.stl", "outdata").correlated(seed=1).to_streams()[0])
        48
        """
        import obspy

        by_event: list[dict[int, list[Any]]] = [{} for _ in self.events]
        with os_errors_explained():
            for found in self.map(_traces, 0.0, "Gathering seismograms", every_form=True):
                for event, traces in zip(found.events, found.outcomes, strict=True):
                    by_event[event][found.station] = traces
        return [obspy.Stream([trace for place in sorted(each) for trace in each[place]]) for each in by_event]

    def write(self, output: PathLike, format: str | None = None, **options: object) -> Result:
        """Write a folder of seismograms, as `apply` does. The options are `overwrite`, `workers` and `scheduler`.

        `format` is 'bbp', 'netcdf' or 'at2'. By default files keep theirs, and netCDF, arrays and Streams become BBP.

        >>> len(Ensemble.read("stations.stl", "outdata").correlated(seed=1).write("written").files)
        96
        """
        return self.with_running_options(options).written(Path(output), self.correlator, format)

    def written(self, output: Path | None, correlator: Correlator | None, format: object) -> Result:
        """`write`, in place if there is no `output`. A `correlator` that is not our own leaves the seed open."""
        realizations = self.realizations if self.correlator else range(self.options.realizations)
        options = replace(self.options, tau=correlator.options.tau) if correlator else self.options
        command, conversion = "apply" if correlator else COPY, conversion_for(format, self.simulations)
        job = Job(
            command, options, correlator, realizations, self.stations, conversion, self._listed_files(), self.fits
        )
        if self._placement and not self._placement.are_stations:
            from ..output.sites import write_at_sites

            assert output is not None
            return write_at_sites(self.simulations, self.folder, output, job, format)
        return write_simulations(self.simulations, self.folder, output, job)

    def with_running_options(self, options: Mapping[str, object]) -> Ensemble:
        """With further options, of which none may correlate."""
        return self.with_options(_reading_options(None, options))

    @cached_property
    def options(self) -> Options:
        return make_options(**self.given)

    @property
    def seed(self) -> int | None:
        """The seed that repeats a correlated ensemble."""
        return self.options.seed if self.correlator else None

    @property
    def events(self) -> Sequence[Event]:
        return _Events(self)

    @property
    def dt_s(self) -> float:
        """The time step of the first record."""
        return self._first_record[0].dt_s

    @property
    def quantity(self) -> str:
        """What `to_array` gives: 'acceleration', 'velocity' or 'displacement'."""
        return self._first_record[0].quantity

    @property
    def units(self) -> str | None:
        """Those of `to_array`, if they are known."""
        in_cm = self._first_record[1]
        return None if in_cm is None else str(Units(self.quantity, in_cm))

    def input_files(self) -> list[object]:
        """Every file that is read, which no output may replace."""
        return [*self._listed_files(), *(path for simulation in self.simulations for path in simulation.files())]

    @property
    def _placement(self) -> Placement | None:
        return getattr(self.correlator, "placement", None)

    def _listed_files(self) -> list[object]:
        files: list[object] = [*(self.listed.files or [self.listed.source]), *self.options.files]
        if placement := self._placement:
            files += [*placement.files, *(path for simulation in placement.runs for path in simulation.files())]
        return files

    def present(self, simulation: Simulation) -> frozenset[str]:
        """Those of the stations that have a record in this simulation."""
        return simulation.found.intersection(self.stations.required_names())

    def map(
        self, function: Callable[[Records, str], Any], seconds_each: float, label: str, every_form: bool = False
    ) -> Iterator[AtStation]:
        """`function` of each station's records and its name, block by block of events. It may go to workers.

        `seconds_each` is a guess at the time of one call, and `label` is for the progress.
        """
        count, place_of = len(self.realizations), self.stations.row_of
        blocks = [self.realizations[start : start + EVENTS_AT_ONCE] for start in range(0, count, EVENTS_AT_ONCE)]
        start_of = {block[0]: number * EVENTS_AT_ONCE for number, block in enumerate(blocks)}

        def work_on(container: Container) -> Callable[[Realizations], Any]:
            return partial(_by_station, function, [name for name in container.stations if name in place_of])

        assignments = [
            Assignment(each, self.present(each), work_on, each.seed(self.seed or 0), blocks, self.fits.get(each))
            for each in self.simulations
        ]
        seconds = seconds_each + (_SECONDS_TO_PERTURB if self.correlator else _SECONDS_TO_READ)
        every_form = every_form or self.correlator is not None  # they are filtered as one, just as for writing
        for done in Traversal(self.correlator, self.options, seconds, label, every_form)(assignments):
            start = done.assignment * count + start_of[done.block[0]]
            for by_station in done.outcomes:
                for name, outcomes in by_station.items():
                    yield AtStation(range(start, start + len(done.block)), place_of[name], outcomes)

    @cached_property
    def _first_record(self) -> tuple[Motion, float | None]:
        for simulation in self.simulations:
            for container in simulation.containers():
                for name in filter(self.stations.row_of.__contains__, container.stations):
                    return container.read(self.options).as_stored(name, None)
        raise SpatialCorrError(f"there is no record of {some(self.stations.required_names())}")

    def __repr__(self) -> str:
        sizes = [counted(len(self.simulations), "simulation"), counted(len(self.stations), "station")]
        if len(self.realizations) > 1:
            sizes.insert(1, counted(len(self.realizations), "realization"))
        try:
            quantity = self.quantity
        except SpatialCorrError:  # which whatever needs the records will report
            quantity = "not yet readable"
        return f"{' × '.join(sizes)}, {quantity}, {self._state()}"

    def _state(self) -> str:
        if self.correlator:
            return f"correlated (seed {self.seed}, {self.correlator.method})"
        marked = [is_correlated(simulation) for simulation in self.simulations]
        is_whole = all(marked) and not any(gap_in(run) for each in self.simulations for run in each.runs)
        return "correlated" if is_whole else "partly correlated" if any(marked) else "not correlated"


class _Events(Sequence[Event]):
    """An ensemble's events, simulation by simulation. Each is made on demand, since there may be millions."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble

    def __len__(self) -> int:
        return len(self._ensemble.simulations) * len(self._ensemble.realizations)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return [self[place] for place in range(len(self))[at]]
        ensemble = self._ensemble
        number, place = divmod(range(len(self))[at], len(ensemble.realizations))
        simulation, realization = ensemble.simulations[number], ensemble.realizations[place]
        if ensemble.correlator is None:
            return Event(simulation.name, simulation.source, simulation.realization)
        folder = output_name("", realization, ensemble.options.realizations)
        return Event(
            f"{simulation.seed_key or ''}/{folder}".strip("/") or simulation.name, simulation.name, realization
        )

    def __repr__(self) -> str:
        shown = [event.name for event in self[:5]] + (["..."] if len(self) > 5 else [])
        return f"{counted(len(self), 'event')}: {', '.join(shown)}"


def _reading_options(config: PathLike | None, options: Mapping[str, object]) -> dict[str, Any]:
    """Whoever sets such an option expects correlated records, and must not get them as they are."""
    given = merged_options(config, **options)
    if unused := [name for name in given if name in CORRELATING_OPTIONS]:
        raise SpatialCorrError(f"nothing uses {', '.join(unused)} here. Give that to the method `correlated`")
    return given


def _places(wanted: object, names: Sequence[str], kind: str) -> Sequence[int]:
    """The places among `names` of one name, of several, or of a slice. A number stands for the name that it spells."""
    places: Sequence[int] = range(len(names))
    if isinstance(wanted, slice):
        places = places[wanted]
    elif wanted is not None:
        place_of = {name: place for place, name in enumerate(names)}
        asked = (
            list(map(str, wanted)) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [str(wanted)]
        )
        if unknown := [name for name in asked if name not in place_of]:
            raise SpatialCorrError(f"there is no {kind} {unknown[0]!r}. There are {some(names)}")
        places = [place_of[name] for name in asked]
    if not places or len(set(places)) < len(places):
        raise SpatialCorrError(f"select at least one {kind}, and each only once")
    return places


def _by_station(
    function: Callable[[Records, str], Any], stations: Sequence[str], realizations: Realizations
) -> dict[str, list[Any]]:
    outcomes: dict[str, list[Any]] = {name: [] for name in stations}
    for records in realizations:
        for name in stations:
            outcomes[name].append(function(records, name))
    return outcomes


def _traces(records: Records, station: str) -> list[Any]:
    return records.traces(station)
