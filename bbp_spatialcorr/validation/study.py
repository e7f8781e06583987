"""What `validate` looks at: source realizations of one earthquake, at one set of stations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..calibration.ground_motion import GroundMotion
from ..calibration.rupture import Rupture, Segment
from ..catalog import Simulation
from ..catalog.ruptures import Metadata
from ..containers import Container, Samples
from ..correlating.between_event import tau_for
from ..correlating.correlator import Correlator
from ..correlating.guards import checked_correlator
from ..correlating.traversal import fits_of
from ..fields.draws import derive_seed
from ..formats.stations import Stations
from ..formats.units import Units
from ..geometry import distances, to_points_km
from ..models.coregionalization import CoregionalizationModel, normalized
from ..numerics import Floats
from ..options import Options
from .events import Earthquake
from .synthetic import DT_S, LABEL, PointSource, stochastic_motion


@dataclass(frozen=True)
class Source:
    """One source realization. `stored` holds any correlated records of it, by realization and then by station."""

    name: str
    seed: int
    originals: Simulation  # uncorrelated
    stored: Mapping[int, Mapping[str, Container]] = field(default_factory=dict)

    def realizations(self, count: int) -> range:
        """The numbers of its perturbations, which begin with those that are stored."""
        first = min(self.stored, default=0)
        return range(first, first + count)


@dataclass(frozen=True)
class Study:
    label: str  # for file names
    title: str
    notes: list[str]
    stations: Stations  # those that every source has
    field_stations: Stations  # those that the field is drawn over
    sources: list[Source]
    options: Options
    magnitude: float | None = None
    event: Earthquake | None = None  # for test motions
    stage: str | None = None  # of correlated runs: 'hybrid', 'final', or 'files' after `apply`
    facts: dict[str, bool] = field(default_factory=dict)  # what must hold of the runs themselves
    is_placed: bool = False  # made at sites or given recordings, so that no further draw is at hand
    input_files: Sequence[object] = ()  # which no output may replace
    metadata: Metadata | None = None  # of the first source, if its rupture is known

    @cached_property
    def correlator(self) -> Correlator:
        """One spatial factor for the measures and for the example records."""
        return checked_correlator([source.originals for source in self.sources], self.field_stations, self.options)

    @cached_property
    def fits(self) -> Sequence[GroundMotion | None]:
        simulations, corrector = [source.originals for source in self.sources], self.correlator.corrector
        return fits_of(simulations, corrector, self.options) if corrector else [None] * len(simulations)

    @cached_property
    def model(self) -> CoregionalizationModel:
        """What is added. Where each run has calibrated itself, that is the mean of their covariances."""
        models = [each.added for each in self.fits if each and each.added and each.learned]
        if not models:
            return self.correlator.model.by_frequency()
        covariances = [np.array([*each.matrices, each.nugget]) * np.outer(each.sigma, each.sigma) for each in models]  # type: ignore[arg-type]
        unit, sigma = normalized(np.mean(covariances, axis=0))
        return replace(models[0], matrices=unit[:-1], nugget=unit[-1], sigma=sigma)

    @cached_property
    def distances_km(self) -> Floats:
        return distances(to_points_km(self.stations.lons, self.stations.lats))

    @cached_property
    def duration_s(self) -> float:
        """Of the first record, which stands for all."""
        name = self.stations.required_names()[0]
        container = next(each for each in self.sources[0].originals.containers() if name in each.stations)
        motion = container.read(self.options, every_form=False).motion(name)
        return float(motion.values.shape[1] * motion.dt_s)

    @property
    def draws_durations(self) -> bool:
        return any(fit and fit.durations is not None for fit in self.fits)

    @property
    def is_tailored(self) -> bool:
        """Whether the model adds only what these simulations lack, as one from `calibrate` or `adjust` does."""
        return self.options.calibration is not None or self.correlator.model.adjusted_rho is not None


def event_study(event: Earthquake, sources: int, seed: int, options: Options) -> Study:
    """Test motions at the stations of one of the paper's earthquakes."""
    stations, magnitude = event.stations, event.source.magnitude
    made = []
    point = Segment(event.source.lon, event.source.lat, event.source.depth_km, magnitude)
    metadata = Metadata(Rupture((point,)), event.name, site_response=False)
    for number in range(sources):
        source_seed = derive_seed(seed, event.label, number)
        held = [
            Samples(place[0], partial(_test_motion, event.source, source_seed, place), DT_S, Units("velocity"), LABEL)
            for place in stations.places()
        ]
        made.append(
            Source(str(number), source_seed, Simulation(str(number), str(number), None, [], None, held, metadata))
        )
    options = replace(options, tau=tau_for([source.originals for source in made], options))
    notes = [f"These are {LABEL}.", event.layout]
    title = f"{event.name}, M {magnitude:g}"
    return Study(event.label, title, notes, stations, stations, made, replace(options, seed=seed), magnitude, event)


def _test_motion(source: PointSource, seed: int, place: tuple[str, float, float]) -> Floats:
    return stochastic_motion(source, seed, *place).values
