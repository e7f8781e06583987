"""Turning a simulation's draws into the records of one container."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..containers import Records
from ..containers.base import Track
from ..errors import Note
from ..fields.sampler import Field
from ..formats.bbp import MARK
from ..numerics import Floats
from ..waveforms.duration import Components, DurationFilter
from ..waveforms.perturb import FilterSettings, Perturber

_MISSED = (
    "the duration could not be changed as far as was drawn. A record resists that if it is cut off early, or is mostly "
    "one long-period pulse"
)


@dataclass(frozen=True, eq=False)
class Draws:
    """All that it takes to filter the records of some stations, in some realizations of one simulation."""

    field: Field
    row_of: Mapping[str, int]  # each station's row in the field
    realizations: Sequence[int]
    settings: FilterSettings
    factors: Mapping[str, Floats]  # a calibration's, by station
    site_nodes: tuple[float, ...] = ()  # the frequencies of the factors and of the field's shift, if it has one

    def at(self, stations: Sequence[str]) -> Draws:
        """The part that a worker needs for these stations."""
        return replace(
            self,
            field=self.field.of_stations([self.row_of[name] for name in stations]),
            row_of={name: row for row, name in enumerate(stations)},
            factors={name: self.factors[name] for name in stations if name in self.factors},
        )


class Realizations:
    """One container's records in each realization of `draws`. With no draws, they are just the records as they are.

    The records are transformed once, and `draws` may then be replaced by further draws of the same simulation.
    """

    def __init__(self, original: Records, draws: Draws | None) -> None:
        self.original, self.draws = original, draws
        self._filters: list[tuple[str, Perturber]] = []
        self._duration_filters: list[tuple[list[int], DurationFilter]] = []
        if draws is None:
            return
        tracks = original.tracks()
        for track in tracks:
            factor = draws.factors.get(track.station)
            perturber = Perturber(
                track.forms, draws.field.model, draws.settings, track.first_component, factor, draws.site_nodes
            )
            self._filters.append((track.station, perturber))
        for places in _of_one_record(tracks) if draws.field.durations is not None else ():
            parts = [
                Components(self._filters[at][1].lead, tracks[at].first_component, tracks[at].start_s) for at in places
            ]
            self._duration_filters.append((places, DurationFilter(parts)))

    def __getitem__(self, at: int) -> Records:
        """By the realization's place among those of the draws."""
        draws = self.draws
        if draws is None:
            return self.original
        field, rows = draws.field, [draws.row_of[station] for station, _ in self._filters]
        changes = [each.change(field.draw(at, row)) for (_, each), row in zip(self._filters, rows, strict=True)]
        for places, stretch in self._duration_filters:
            assert field.durations is not None
            stretched = stretch([changes[place] for place in places], field.durations[at, rows[places[0]]])
            for place, change in zip(places, stretched, strict=True):
                changes[place] = change
        values = [each.changed_by(change) for (_, each), change in zip(self._filters, changes, strict=True)]
        return self.original.perturbed(values, f"{MARK}: seed {field.seed}, realization {draws.realizations[at]}")

    def __iter__(self) -> Iterator[Records]:
        return (self[at] for at in range(len(self.numbers)))

    @property
    def numbers(self) -> Sequence[int]:
        return self.draws.realizations if self.draws else [0]

    def with_settings(self, **changes: Any) -> Realizations:
        """The same draws, filtered otherwise: without the between-event term, say."""
        assert self.draws is not None
        return Realizations(self.original, replace(self.draws, settings=replace(self.draws.settings, **changes)))

    @property
    def notes(self) -> list[Note]:
        """Of the records, and of the realizations that have been made so far."""
        texts = [*self.original.notes, *(text for _, perturber in self._filters for text in perturber.notes)]
        missed = [self._filters[places[0]][0] for places, each in self._duration_filters if each.has_missed]
        source = self.original.source
        named = [
            source if f".{station}." in f".{Path(source).name}" else f"{station} from {source}" for station in missed
        ]
        return [*((source, text) for text in texts), *((name, _MISSED) for name in named)]


def _of_one_record(tracks: Sequence[Track]) -> list[list[int]]:
    """The places of the tracks that share a gain in time. A track with both horizontals is a record by itself."""
    records = defaultdict(list)
    for at, track in enumerate(tracks):
        records[track.station, at if len(track.forms[0].values) > 1 else None].append(at)
    return list(records.values())
