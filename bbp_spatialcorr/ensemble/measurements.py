"""What `measure` returns, and the residuals that `fit` takes from it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..errors import SpatialCorrError, counted, optional_module, some, suggest, warn
from ..formats.stations import Stations
from ..measures.selection import BY_FREQUENCY, BY_PERIOD, MEASURES, UNITS, Column
from ..numerics import Floats

if TYPE_CHECKING:
    from ..formats.residual_tables import ResidualTable

RESIDUAL = "residual"  # stands for the measure in the columns of residuals, which are of ln EAS by frequency


class Event(NamedTuple):
    """One earthquake at all the stations: a simulation, or one realization of it."""

    name: str  # as in the table's first column
    simulation: str
    realization: int | None


@dataclass(eq=False, repr=False)
class Measurements:
    """`values` is (event, station, column), with NaN for a station that was skipped.

    `result["pga_g"]` gives one column as (event, station). Loose files count as the stations of one event.
    """

    stations: list[str]
    columns: list[str]
    events: list[Event] = field(default_factory=list)
    values: Floats = field(default_factory=lambda: np.empty((0, 0, 0)))
    seed: int | None = None  # which repeats a correlated run
    files: list[Path] = field(default_factory=list)  # that were written
    advice: str = ""  # the settings that the loss tool needs for an export
    meanings: Sequence[Column] = ()  # the measure of each column, and its period or frequency
    places: Stations | None = None

    def __getitem__(self, column: str) -> Floats:
        if column not in self.columns:
            raise SpatialCorrError(f"there is no column {column!r}. {suggest(str(column), self.columns)}")
        return self.values[..., self.columns.index(column)]

    def __repr__(self) -> str:
        size = f"{counted(len(self.events), 'event')} × {counted(len(self.stations), 'station')}"
        return f"Measurements of {size}, in {counted(len(self.columns), 'column')}: {some(self.columns, 6)}"

    def to_xarray(self) -> Any:
        """A Dataset with a variable for each measure, by event, station, and period or frequency.

        >>> rotd50 = measure("stations.stl", "outdata", periods=[0.2, 1]).to_xarray().rotd50
        >>> rotd50.sel(period=1, station="s3").dims, rotd50.units
        (('event',), 'g')
        """
        xarray = optional_module("xarray", "to_xarray")
        coordinates: dict[str, Any] = {
            "event": [event.name for event in self.events],
            "simulation": ("event", [event.simulation for event in self.events]),
            "station": self.stations,
        }
        if all(event.realization is not None for event in self.events):
            coordinates["realization"] = ("event", [event.realization for event in self.events])
        if self.places is not None:
            coordinates["lon"] = ("station", self.places.lons, {"units": "degrees_east"})
            coordinates["lat"] = ("station", self.places.lats, {"units": "degrees_north"})
        variables = {}
        for measure in dict.fromkeys(column.measure for column in self.meanings):
            values, ordinates = self._of(measure)
            dimensions = ["event", "station"]
            if len(MEASURES.get(measure, ())) == 2:
                dimensions.append("component")
                coordinates["component"] = ["north", "east"]
                ordinates = ordinates[: len(ordinates) // 2]
                values = values.reshape(*values.shape[:2], 2, len(ordinates))
            if axis := _axis_of(measure):
                dimensions.append(axis)
                coordinates[axis] = (axis, ordinates, {"units": "s" if axis == "period" else "Hz"})
            units = UNITS.get(measure, "1")
            variables[measure] = (dimensions, values if axis else values[..., 0], {"units": units})
        return xarray.Dataset(variables, coordinates, {} if self.seed is None else {"seed": self.seed})

    def to_dataframe(self, long: bool = False) -> Any:
        """The command's table, indexed by event and station. `attrs["units"]` has each column's units.

        With `long` there is a row for each value, and the measure, period, frequency and units are columns.

        >>> measure("stations.stl", "outdata", measures="pga rotd50", periods=1).to_dataframe().columns.tolist()
        ['lon', 'lat', 'pga_g', 'rotd50_g_1s']
        """
        pandas = optional_module("pandas", "to_dataframe")
        names = [event.name for event in self.events]
        index = pandas.MultiIndex.from_product([names, self.stations], names=["event", "station"])
        table = pandas.DataFrame(self.values.reshape(len(index), len(self.columns)), index, self.columns)
        units = {column.name: UNITS.get(column.measure, "1") for column in self.meanings}
        if long:
            about = pandas.DataFrame(
                {"column": self.columns, "measure": [column.measure for column in self.meanings]}
                | {
                    axis: [column.at if _axis_of(column.measure) == axis else np.nan for column in self.meanings]
                    for axis in ("period", "frequency")
                }
                | {"units": list(units.values())}
            )
            table = table.melt(var_name="column", ignore_index=False).reset_index().merge(about, on="column")
            table = table.set_index(["event", "station"])
        if self.places is not None:
            rows = [self.places.row_of[name] for name in table.index.get_level_values("station")]
            table.insert(0, "lon", self.places.lons[rows])
            table.insert(1, "lat", self.places.lats[rows])
        table.attrs["units"] = units
        return table

    def as_residuals(self) -> Measurements:
        """The within-event residuals of ln EAS. The columns are named by their frequencies."""
        values, frequencies_hz = self._of("eas")
        meanings = [Column(f"{frequency:g}", RESIDUAL, frequency) for frequency in frequencies_hz]
        names = [column.name for column in meanings]
        return replace(self, values=self._residuals(values), columns=names, meanings=meanings)

    def residual_table(self) -> ResidualTable:
        """For `fit` and `adjust`: the residuals of ln EAS, or else those of ln RotD50."""
        from ..formats.residual_tables import ResidualTable

        measures = {column.measure for column in self.meanings}
        measure = next((each for each in (RESIDUAL, "eas", "rotd50") if each in measures), None)
        if measure is None or self.places is None or not self.events:
            raise SpatialCorrError("a fit needs the measure eas or rotd50, of several events at listed stations")
        values, nodes = self._of(measure)
        values = (values if measure == RESIDUAL else self._residuals(values)).reshape(-1, len(nodes))
        order = [at for at in np.argsort(nodes) if np.isfinite(values[:, at]).any()]
        lons, lats = (np.tile(degrees, len(self.events)) for degrees in (self.places.lons, self.places.lats))
        return ResidualTable(
            np.repeat([event.name for event in self.events], len(self.stations)),
            lons,
            lats,
            np.full(len(values), np.nan),
            np.array(nodes)[order],
            values[:, order],
            "period" if measure == "rotd50" else "frequency",
            {node: f"{measure} at {node:g}" for node in nodes},
        )

    def _of(self, measure: str) -> tuple[Floats, list[Any]]:
        """The columns of one measure, and their periods or frequencies."""
        places = [at for at, column in enumerate(self.meanings) if column.measure == measure]
        return self.values[..., places], [self.meanings[at].at for at in places]

    def _residuals(self, values: Floats) -> Floats:
        from ..geostats.partition import about_mean

        residuals = np.log(np.where(values > 0, values, np.nan))
        for group in residual_groups(self.events, is_complete=not np.isnan(self.values).all(axis=2).any()):
            residuals[group] = about_mean(residuals[group], within_event=True)
        return np.asarray(residuals)


def _axis_of(measure: str) -> str | None:
    return "period" if measure in BY_PERIOD else "frequency" if measure in (*BY_FREQUENCY, RESIDUAL) else None


def residual_groups(events: Sequence[Event], is_complete: bool, with_warning: bool = True) -> list[list[int]]:
    """The numbers of the events that share a mean. Those in a group must be independent of each other.

    Realizations of one simulation share that simulation's own scatter. So each realization is compared across the
    simulations, and only if those are too few is each simulation compared across its realizations.
    """
    from ..geostats.partition import MIN_SOURCES

    by_realization, by_simulation = defaultdict(list), defaultdict(list)
    for number, event in enumerate(events):
        by_realization[event.realization].append(number)
        by_simulation[event.simulation].append(number)
    if is_complete and min(map(len, by_realization.values())) >= MIN_SOURCES:
        return list(by_realization.values())
    if not is_complete or min(map(len, by_simulation.values())) < MIN_SOURCES:
        raise SpatialCorrError(f"residuals need at least {MIN_SOURCES} simulations, each with every listed station")
    if with_warning:
        warn(
            "these residuals are taken about the mean of each simulation's realizations, so they show the added "
            f"perturbation alone. To include the simulations' own scatter, give {MIN_SOURCES} or more, each with "
            "the same number of realizations"
        )
    return list(by_simulation.values())
