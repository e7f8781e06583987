"""Seismograms from the model's answer at a list of sites. Each has its nearest station's record, filtered anew."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..calibration.ground_motion import GroundMotion
from ..calibration.kriging import nearest_stations
from ..catalog import Simulation
from ..containers.derived import SITES_AT_ONCE, DerivedRecords
from ..containers.samples import BYTES_PER_SAMPLE
from ..fields.sampler import Sampler, choose_factor
from ..storage.writing import checksum
from .correlator import Correlator
from .placement import Placement
from .prediction import Prediction
from .realizations import Draws
from .sites import file_safe_names

SITES_PER_PART = 500  # of a long list. A part is one netCDF file, and is what a killed job must do again


class SiteCorrelator(Correlator):
    """Its `stations` are the sites. `base` is the correlator of the runs' own stations."""

    def __init__(self, base: Correlator, placement: Placement) -> None:
        self.options = base.options
        self.model = base.model
        self.corrector = base.corrector
        self.calibration = base.calibration
        self.placement, self._base_checksums = placement, base.checksums
        entries = placement.sites.entries
        self._layout = placement.layout(every_entry=True)
        names = entries.required_names() if placement.are_stations else tuple(file_safe_names(entries.required_names()))
        self.stations = self.full = replace(entries, names=names)
        self.factor = choose_factor(self.options.factor, len(self._layout.points_km))
        self._runs = {run.fit: run for run in placement.runs.values()}
        self._prediction: Prediction | None = None  # of the last simulation, which is mostly asked for again

    @cached_property
    def sampler(self) -> Sampler:
        return self.placement.sampler(self.options.vertical)()

    def draws(self, seed: int, realizations: Sequence[int], fit: GroundMotion | None) -> Draws:
        assert fit is not None
        if self._prediction is None or self._prediction.run.fit is not fit:
            self._prediction = Prediction(self._runs[fit], self._layout)
        at = self._prediction.at
        field, _ = self._prediction.draw(self.sampler, seed, realizations)
        if field.durations is not None:
            field = replace(field, durations=field.durations + at.stretches)
        row_of = self.stations.row_of
        nodes = tuple(fit.survey.frequencies_hz.tolist())
        factors = dict(zip(row_of, at.factors, strict=True))
        return Draws(field, row_of, realizations, self.options.filter_settings, factors, nodes)

    @property
    def field_bytes(self) -> int:
        return 3 * super().field_bytes  # with the shift, and with its conditioned copy

    @cached_property
    def checksums(self) -> dict[str, str]:
        layout, recordings = self._layout, self.placement.recordings
        arrays = [layout.rows, layout.points_km.round(6), layout.sites.vs30_m_s]
        if recordings:
            arrays += [layout.recorder_rows, recordings.stations.vs30_m_s, recordings.ln_values, recordings.ln_sigmas]
        names = self.placement.sites.entries.names, recordings and (recordings.stations.names, recordings.measures)
        facts = dict.fromkeys((run.ground, run.fit.rupture, run.fit.merging_hz) for run in self._runs.values())
        numbers = b"".join(np.asarray(each, "<f8").tobytes() for each in arrays if each is not None)
        return self._base_checksums | {"sites": checksum(repr((names, list(facts))).encode() + numbers)}

    def at_sites(self, simulation: Simulation) -> Simulation:
        """With a record for each site."""
        if self.placement.are_stations:
            return simulation
        return Simulation(
            simulation.name,
            simulation.source,
            simulation.realization,
            [],
            simulation.seed_key,
            list(self._derived(simulation)),
        )

    def _derived(self, simulation: Simulation) -> Iterator[DerivedRecords]:
        """Part by part of the list, and within a part by station."""
        run = self.placement.runs[simulation]
        sites = self.stations.required_names()
        stations = run.fit.survey.stations.required_names()
        nearest = nearest_stations(self.stations, run.fit.survey.stations)
        holder = {name: container for container in run.containers for name in container.stations}
        first = holder[stations[0]]  # whose size as one BBP file, against that of its own files, stands for all
        samples = first.read(self.options).waveform(stations[0]).values.shape[1]
        scale = BYTES_PER_SAMPLE * samples * len(first.stations) / max(first.size, 1)
        for start in range(0, len(sites), SITES_PER_PART):
            own = nearest.rows[start : start + SITES_PER_PART, 0]
            for station in np.unique(own).tolist():
                origin = holder[stations[station]]
                all_rows = (start + np.flatnonzero(own == station)).tolist()
                for rows in (all_rows[at : at + SITES_AT_ONCE] for at in range(0, len(all_rows), SITES_AT_ONCE)):
                    names = tuple(sites[row] for row in rows)
                    size = scale * origin.size * len(rows) / len(origin.stations)
                    yield DerivedRecords(
                        names, tuple(nearest.apart_km[rows].tolist()), origin, stations[station], round(size)
                    )
