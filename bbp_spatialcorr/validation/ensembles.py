"""An ensemble to validate: source realizations of one earthquake, at one set of stations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from ..catalog import Run
from ..fields.draws import derive_seed
from ..formats.stations import Stations
from ..geometry import distances, to_points_km
from ..jobs.corrections import corrections_for
from ..numerics import Floats
from ..options import Options
from ..services.sites import Sites
from ..waveforms.motion import Motion
from .events import Earthquake
from .synthetic import LABEL, stochastic_motion

Loader = Callable[[], Motion]


@dataclass(frozen=True)
class Source:
    """One source realization. `stored` holds any correlated records of it, by realization and then by station."""

    name: str
    seed: int
    motions: Mapping[str, Loader]  # uncorrelated, by station
    stored: Mapping[int, Mapping[str, Loader]] = field(default_factory=dict)

    def realizations(self, count: int) -> range:
        """The numbers of its perturbations, which begin with those that are stored."""
        first = min(self.stored, default=0)
        return range(first, first + count)


@dataclass(frozen=True)
class Ensemble:
    label: str  # for file names
    title: str
    notes: list[str]
    stations: Stations  # those that every source has
    field_stations: Stations  # those that the field is drawn over
    sources: list[Source]
    options: Options
    magnitude: float | None = None
    event: Earthquake | None = None  # for test motions
    runs: Sequence[Run] = ()
    stage: str | None = None  # of correlated runs: 'hybrid', 'final', or 'files' after `apply`
    facts: dict[str, bool] = field(default_factory=dict)  # what must hold of the runs themselves

    @cached_property
    def sites(self) -> Sites:
        """One spatial factor for the measures and for the example records."""
        sites = Sites(self.field_stations, self.options)
        sites.check_model_filters()
        return sites

    @cached_property
    def corrections(self) -> list[Floats | None]:
        """A calibration's factors for the records of each source."""
        return corrections_for(self.sites, [source.motions for source in self.sources], self.options, runs=self.runs)

    @cached_property
    def distances_km(self) -> Floats:
        return distances(to_points_km(self.stations.lons, self.stations.lats))

    @cached_property
    def duration_s(self) -> float:
        """Of the first record, which stands for all."""
        motion = self.sources[0].motions[self.stations.required_names()[0]]()
        return float(motion.values.shape[1] * motion.dt_s)

    @property
    def is_tailored(self) -> bool:
        """Whether the model adds only what these simulations lack, as one from `calibrate` or `adjust` does."""
        return self.options.calibration is not None or self.sites.model.adjusted_rho is not None


def event_ensemble(event: Earthquake, sources: int, seed: int, options: Options) -> Ensemble:
    """Test motions at the stations of one of the paper's earthquakes."""
    stations, magnitude = event.stations, event.source.magnitude
    made = []
    for number in range(sources):
        source_seed = derive_seed(seed, event.label, number)
        motions: dict[str, Loader] = {
            place[0]: partial(stochastic_motion, event.source, source_seed, *place) for place in stations.places()
        }
        made.append(Source(str(number), source_seed, motions))
    notes = [f"These are {LABEL}.", event.layout]
    title = f"{event.name}, M {magnitude:g}"
    return Ensemble(event.label, title, notes, stations, stations, made, replace(options, seed=seed), magnitude, event)
