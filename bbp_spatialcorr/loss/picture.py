"""The picture of an export: one event before and after, and the correlation against distance."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..calibration.kriging import nearest_stations
from ..calibration.target import pair_bins
from ..correlating.sites import Sites
from ..ensemble import Ensemble
from ..ensemble.measuring import measure_all
from ..ensemble.originals import originals_of
from ..errors import SpatialCorrError
from ..formats.recordings import Recordings
from ..formats.stations import Stations
from ..geometry import wrap_longitude
from ..measures.selection import UNITS, Selection
from ..models.files import load_model
from ..numerics import Floats
from ..plotting import AFTER, map_axes, panels, to_png

_FEWEST_EVENTS, _FEWEST_PAIRS, _NEAREST_SILL_KM = 5, 5, 15.0


class ExportPicture:
    """Watches the fields pass. It shows RotD50 nearest to 1 s, or else the first measure."""

    def __init__(self, sites: Stations, selection: Selection, recordings: Recordings | None = None) -> None:
        columns, self._recordings = selection.columns, recordings
        self.column = min(range(len(columns)), key=lambda at: abs(np.log(columns[at].at or 1e9)))
        self._shown, self._sites = columns[self.column], sites
        self._bins = [each for each in pair_bins(sites.lons, sites.lats) if len(each.distances_km) >= _FEWEST_PAIRS]
        self._pairs = np.hstack([np.empty((2, 0), int), *(each.pairs for each in self._bins)])
        self._first: Floats | None = None
        self._squares, self._freedom = np.zeros(self._pairs.shape[1]), 0

    def watching(self, fields: Iterable[Floats]) -> Iterator[Floats]:
        """Pass on the fields of one scenario. Each pair's difference is taken about its mean over them."""
        total, count = np.zeros_like(self._squares), 0
        for field in fields:
            values = field[:, self.column].astype(float)
            self._first = values if self._first is None else self._first
            differences = np.subtract(*np.log(np.maximum(values, 1e-300))[self._pairs])
            self._squares += differences**2
            total, count = total + differences, count + 1
            yield field
        self._squares -= total**2 / max(count, 1)
        self._freedom += max(count - 1, 0)

    def png(self, before: Floats | None) -> bytes:
        """`before` is the first event's measure at the sites, as it was simulated, if that is known."""
        from matplotlib.colors import LogNorm

        assert self._first is not None
        maps = {"Before": before, "After": self._first} if before is not None else {"As exported": self._first}
        figure, grid = panels(1, len(maps) + 1, (4.6, 4.2))
        *map_panels, last = grid.flat
        low, high = np.quantile(np.maximum(list(maps.values()), 1e-12), [0.005, 0.995])
        size = float(np.clip(30_000 / len(self._sites), 0.5, 50))
        norm = LogNorm(low, 1.001 * high)
        for axes, (title, values) in zip(map_panels, maps.items(), strict=True):
            lons = map_axes(axes, self._sites.lons, self._sites.lats)
            dots = axes.scatter(lons, self._sites.lats, size, values, norm=norm, linewidths=0)
            axes.set_title(f"{title}, in the first event")
        if self._recordings:
            self._draw_recorders(map_panels[-1], self._recordings, norm)
            for axes in map_panels[:-1]:  # the same extent
                axes.update_datalim(map_panels[-1].dataLim.get_points())
        _, measure, period_s = self._shown
        name = f"SA({period_s:g} s)" if period_s else measure.upper()
        figure.colorbar(dots, ax=map_panels, label=f"{name} in {UNITS[measure]}")
        last.set(xlabel="Distance (km)", ylabel=f"Correlation of {name}", xlim=(0, 40), ylim=(-0.1, 1))
        self._draw_correlation(last, 0.01 if measure == "pga" else float(np.clip(period_s or 1.0, 0.01, 10)))
        return to_png(figure)

    def _draw_recorders(self, axes: Any, recordings: Recordings, norm: Any) -> None:
        """Each is filled with what it recorded, or is hollow if it lacks this measure."""
        stations, shown = recordings.stations, (self._shown.measure, self._shown.at)
        values = np.full(len(stations), np.nan)
        if shown in recordings.measures:
            values = np.exp(recordings.ln_values[:, recordings.measures.index(shown)])
        centre = float(np.mean(axes.get_xlim()))
        lons = centre + wrap_longitude(stations.lons - centre)
        known = np.isfinite(values)
        style = {"marker": "^", "edgecolors": "crimson", "linewidths": 0.8}
        axes.scatter(lons[known], stations.lats[known], 30, values[known], norm=norm, **style)
        axes.scatter(lons[~known], stations.lats[~known], 30, facecolors="none", label="Recorders", **style)
        axes.legend(loc="lower left", fontsize="small")

    def _draw_correlation(self, axes: Any, period_s: float) -> None:
        model = load_model("loth_baker2013")
        dense_km = np.linspace(0.2, 40, 200)
        label = f"Published model at {period_s:g} s\n(Loth & Baker, 2013)"
        axes.plot(dense_km, model.correlation(period_s, period_s, dense_km), "k", label=label)
        if (
            self._freedom < _FEWEST_EVENTS - 1
            or len(self._bins) < 2
            or self._bins[-1].distances_km.mean() < _NEAREST_SILL_KM
        ):
            axes.set_title("Too few events or distant sites to tell")
        else:
            parts = np.split(self._squares, np.cumsum([len(each.distances_km) for each in self._bins])[:-1])
            *gamma, farthest = (part.mean() for part in parts)
            # The farthest pairs set the sill, so they are no evidence, and are not drawn.
            sill = max(farthest, 1e-300) / (
                1 - model.correlation(period_s, period_s, self._bins[-1].distances_km).mean()
            )
            centres_km = [each.distances_km.mean() for each in self._bins[:-1]]
            axes.plot(centres_km, 1 - np.divide(gamma, sill), "o", color=AFTER, label="This export")
            axes.set_title("Over all the events" + "\n(the recordings lower it)" * bool(self._recordings))
        axes.legend(frameon=False)


def first_as_simulated(ensemble: Ensemble, sites: Sites, selection: Selection, column: int) -> Floats | None:
    """The first simulation as it was, at each site's nearest station. None if only correlated records are at hand."""
    first = replace(ensemble, simulations=ensemble.simulations[:1], fits={})
    if ensemble.correlator is None:
        try:
            first, _ = originals_of(first, None, advice="")
        except SpatialCorrError:
            return None
    stations = first.stations.named(sorted(first.present(first.simulations[0]), key=first.stations.row_of.__getitem__))
    first = replace(first, stations=stations, correlator=None, realizations=range(1))
    values = measure_all(first, selection).values[0, :, column]
    return np.asarray(values[nearest_stations(sites.firsts, stations).rows[:, 0]])
