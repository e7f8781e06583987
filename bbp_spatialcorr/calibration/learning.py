"""From the amplitudes of one run or of many, to what must be taken out of such records and what must be added.

This extends the adjustment in the Discussion of Wang, Olsen & Day (2021), which can only add. docs/calibration.md
gives the steps. Variances are of ln EAS, at each frequency.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..models.coregionalization import CoregionalizationModel, exponential_kernel, normalized, structure_shapes
from ..numerics import Floats, mean_of_numbers
from .amplitudes import held_upward, ln_eas
from .correction import Calibration, carrying_band
from .means import RunAmplitudes, StationMeans, smoothing_of, station_means
from .pairs import nonnegative_least_squares
from .sharing import Neighbours
from .trend import Trend

# Where the total is matched to the target, and with what weight. The models were fitted in bins of 2 km.
_MATCHED_KM = np.array([1.0, 3.5, 7.5, 15, 30, 60, 120])
_MATCHED_WEIGHTS = np.array([0.15, 0.5, 1, 1, 1, 1, 0.3])
_DETERMINISTIC_HZ = 0.5  # up to here, a hybrid simulation's scatter is directivity and radiation pattern
_JOINING_HZ = (0.7, 1.0)  # where its stochastic part takes over
# Both are by the `_spectral_slope`. In a small earthquake even a slow oscillator is driven from 1 to 2 Hz, which ties
# the periods together. So it gets less of what is carried upward, and its added low frequencies are loosened instead.
_CARRIED = ((-1.5, 0.0), (-0.5, 0.7))  # the part of the regression on the low frequencies' residual
_LOOSENED = ((-2.0, 0.5), (-1.6, 1.0))  # the factor on the added correlation between 0.4 Hz and 1 Hz
_CARRIED_FROM_ONE = 0.7  # about a trend, the residual holds the radiation pattern too, which would shift the stations
_FIXED_PART = 0.4  # of the variance of one run about its trend, at low frequencies
_NOTABLE_SHORTFALL = (0.1, 0.4)  # of the wanted variance, in one run
_GIVEN_BACK = 0.2  # times the variance that is replaced: with it, median RotD50 of the SDSU ensembles stays as it was
_GIVEN_BACK_LOW = ((0.5, 0.07), (1.0, 0.0))  # Hz, and times what is added: a pulse gains less from scatter than noise


@dataclass(frozen=True, eq=False)
class Learned:
    calibration: Calibration
    trend: Trend
    before: Floats  # ln EAS less the stations' means: (run, station, frequency)
    after: Floats  # the same once corrected, but with nothing added yet
    added: Floats  # the variance of each structure, nugget last: (structure, frequency)


def neighbours_of(lons: Floats, lats: Floats, target: CoregionalizationModel) -> Neighbours:
    return Neighbours(lons, lats, partial(_shared_correlation, target))


def learn(runs: RunAmplitudes, target: CoregionalizationModel, rho: float, neighbours: Neighbours) -> Learned:
    """`target.sigma` is the wanted within-event sd of ln EAS."""
    nodes, count = target.nodes, len(runs.broad)
    means = station_means(runs, nodes, neighbours)
    own = _Residuals(runs, means, nodes, neighbours)
    slope = _spectral_slope(means.values, nodes)
    kept_share = _share_to_keep(own, target)
    carried = _carried(own, target, kept_share, slope)
    remaining = _remaining(own, target, kept_share, carried)
    if count == 1 and target.ranges_km:  # the trend's own error differs from run to run, like a long-range field
        remaining[np.argmax(target.ranges_km)] += (1 - kept_share) ** 2 * means.error

    wanted = structure_variances(target)
    added = _lacking(remaining, wanted, target.ranges_km)
    # A run that is within its own sampling error of the target is left as it is.
    shortfall = added.sum(axis=0) / wanted.sum(axis=0) * np.sqrt(count)
    added = (added * np.interp(shortfall, _NOTABLE_SHORTFALL, [0, 1])).round(9)
    model = _model_of(added, target, rho, float(np.interp(slope, *np.transpose(_LOOSENED))))
    assert model.sigma is not None

    # Two unequal horizontals have a larger EAS than two equal ones, so evening them out would lower the median.
    restoring = mean_of_numbers(own.ln_eas(1) - own.ln_eas(kept_share), (0, 1))
    # `preserve: response` lowers amplitudes because added scatter raises the response. Scatter that only takes
    # the place of the simulation's own raises it less, so part of that is given back.
    given_back = _GIVEN_BACK * np.minimum(model.sigma**2, (1 - kept_share**2) * own.removable)
    given_back += np.interp(nodes, *np.transpose(_GIVEN_BACK_LOW)) * model.sigma**2

    def rms(values: Floats) -> Floats:
        return np.sqrt(mean_of_numbers(values**2, tuple(range(values.ndim - 1))))

    calibration = Calibration(
        runs.names,
        runs.lons,
        runs.lats,
        means=np.repeat(means.values[:, None], 2, axis=1),
        kept_share=kept_share,
        restoring=np.tile(restoring + given_back, (len(runs.names), 1)),
        between_sd=rms(own.event_terms) * np.sqrt(count / max(count - 1, 1)),
        within_sd=np.sqrt(rms(own.values.mean(axis=2)) ** 2 + means.error),
        difference_sd=rms(own.values[:, :, 0] - own.values[:, :, 1]),
        model=model,
        target=target,
        rho=rho,
        sources=count,
        made_from={},
        carried=carried,
        vertical_offset=_vertical_offset(runs.broad, means.values + own.event_terms),
        vertical_restoring=given_back,
        mean_error=np.sqrt(means.error),
    )
    before, after = own.ln_eas(1) + own.event_terms, own.ln_eas(kept_share) + carried * own.low
    return Learned(calibration, means.trend, before, after, added)


@dataclass(frozen=True, eq=False)
class _Sharing:
    unshared: Floats
    shared: Floats

    def structures(self, target: CoregionalizationModel) -> Floats:
        """The variance of each structure, if what is shared has the target's shape."""
        return np.vstack([np.outer(_range_weights(target), self.shared), self.unshared])


class _Residuals:
    """The runs' broad amplitudes less the stations' means and the event terms, e, and the scatter that e causes."""

    def __init__(self, runs: RunAmplitudes, means: StationMeans, nodes: Floats, neighbours: Neighbours) -> None:
        self.is_one_run, self._trend = len(runs.broad) == 1, means.trend
        self._neighbours, self._smoothing = neighbours, smoothing_of(nodes)
        departures = held_upward(runs.broad - means.values[:, None])[:, :, :2]
        self.event_terms = mean_of_numbers(departures, (1, 2))[:, None]
        self.values = departures - self.event_terms[:, None]  # (run, station, horizontal, frequency)
        self.low = np.nan_to_num(mean_of_numbers(self.values[..., carrying_band(nodes)], (2, 3)))[..., None]
        ripple = held_upward(runs.narrow - runs.broad)[:, :, :2]
        # One run is judged about the trend, so what it shares with its neighbours is part of its scatter.
        self._bare = ripple + held_upward(means.values - means.on_trend)[:, None] if self.is_one_run else ripple
        with_e, without = self.ln_eas(1), ln_eas(ripple)
        self.removable = np.maximum(self.covariance(with_e, with_e) - self.covariance(without, without), 1e-6)
        self.physics = _physical_share(self.removable, nodes)

    def ln_eas(self, kept_share: Floats | float) -> Floats:
        """(run, station, frequency), if this much of e is kept."""
        return ln_eas(self._bare + kept_share * self.values)

    def covariance(self, first: Floats, second: Floats) -> Floats:
        product = mean_of_numbers(self._centred(first) * self._centred(second), (0, 1))
        return np.asarray(self._smoothing @ np.broadcast_to(product, len(self._smoothing)))

    def sharing(self, kept_share: Floats | float) -> _Sharing:
        values = self.ln_eas(kept_share)
        share, shared = self._neighbours.shared(np.nan_to_num(self._centred(values)), self._smoothing)
        return _Sharing(self.covariance(values, values) * (1 - share), self._smoothing @ shared)

    def _centred(self, values: Floats) -> Floats:
        """Less the event terms, and less the stations' means if there are several runs. The variance is unbiased."""
        count, stations = values.shape[:2]
        if self.is_one_run:
            freedom = stations - self._trend.degrees_of_freedom[: values.shape[2]]
        else:
            values, freedom = values - mean_of_numbers(values, 0), np.array((stations - 1) * (1 - 1 / count))
        return np.asarray((values - mean_of_numbers(values, 1)[:, None]) * np.sqrt(stations / freedom.clip(0.5)))


def _share_to_keep(own: _Residuals, target: CoregionalizationModel) -> Floats:
    """k: the most of what fits under the target between near stations, what is physics, and what neighbours share."""
    whole, bare = own.sharing(1), own.sharing(0)
    near = structure_shapes(_MATCHED_KM[:1], target.ranges_km)[0]
    spare = near @ (structure_variances(target) - bare.structures(target))
    # The variance that e causes goes as k², so k = room keeps less than would fit. SDSU's noise is the same at all
    # frequencies, and so would tie them together.
    room = spare / np.maximum(near @ (whole.structures(target) - bare.structures(target)), 1e-9)
    shared = (whole.shared - bare.shared) / own.removable
    return np.asarray(np.maximum.reduce([room, np.sqrt(own.physics), shared]).clip(0, 1))


def _remaining(own: _Residuals, target: CoregionalizationModel, kept_share: Floats, carried: Floats) -> Floats:
    """The variance of each structure that the corrected records still have."""
    left, physics = own.sharing(kept_share), own.physics * own.removable
    # Where the pairs are too few to show it, the physics that is kept is taken to be shared too.
    presumed = np.clip(physics - left.shared, 0, left.unshared)
    shared = left.shared + presumed
    if own.is_one_run:
        # Part of one run's physics is the radiation pattern, which is the same in every run, and so is no scatter.
        # A run whose high frequencies have the wanted correlation already is no plain simulation, and is trusted.
        is_high = own.physics == 0
        reached = np.sum(left.shared[is_high]) / max(np.sum(structure_variances(target)[:-1, is_high]), 1e-9)
        shared -= np.interp(reached, [0, 0.6], [_FIXED_PART, 0]) * np.minimum(physics, shared)
    from_below = carried * own.low
    shared += own.covariance(from_below, from_below + 2 * own.ln_eas(kept_share)).clip(0)
    return _Sharing(left.unshared - presumed, shared).structures(target)


def _physical_share(removable: Floats, frequencies_hz: Floats) -> Floats:
    """All of the variance at low frequencies. Above, as much as there was below, until the hybrid's parts join."""
    is_low = frequencies_hz <= _DETERMINISTIC_HZ
    usual = removable[is_low].mean() if is_low.any() else np.inf
    return np.where(is_low, 1, np.minimum(usual / removable, 1) * np.interp(frequencies_hz, _JOINING_HZ, [1, 0]))


def _spectral_slope(means: Floats, frequencies_hz: Floats) -> float:
    """ln of the amplitude at 0.3 to 0.6 Hz over that at 1 to 2 Hz. It is about -0.5 at magnitude 7, and -2 at 5."""
    levels = held_upward(mean_of_numbers(means, 0))
    low, high = np.interp([[0.3, 0.4, 0.5, 0.6], [1.0, 1.33, 1.67, 2.0]], frequencies_hz, levels).mean(axis=1)
    return float(low - high)


def _carried(own: _Residuals, target: CoregionalizationModel, kept_share: Floats, slope: float) -> Floats:
    """How much of the low frequencies' residual goes into each frequency whose own scatter is replaced.

    What is kept below and what is added above would otherwise be independent, and correlate too little.
    """
    assert target.sigma is not None
    low = carrying_band(target.nodes)
    if not low.any():
        return np.zeros(len(low))
    with_low = (target.same_station * np.outer(target.sigma, target.sigma))[:, low].mean(axis=1)
    regression = with_low / np.maximum(with_low[low].mean(), own.covariance(own.low, own.low))
    part = np.interp(slope, *np.transpose(_CARRIED)) * (_CARRIED_FROM_ONE if own.is_one_run else 1)
    return np.where(np.arange(len(low)) > np.flatnonzero(low)[-1], part * (1 - kept_share) * regression, 0)


def _vertical_offset(broad: Floats, horizontal: Floats) -> Floats | None:
    """The mean of ln(vertical / expected horizontal), if the records have verticals."""
    if broad.shape[2] < 3 or np.isnan(broad[:, :, 2]).all():
        return None
    return mean_of_numbers(broad[:, :, 2] - horizontal, (0, 1))


def structure_variances(model: CoregionalizationModel) -> Floats:
    """Of each structure, nugget last: (structure, frequency)."""
    assert model.sigma is not None
    return np.array([np.diag(matrix) * model.sigma**2 for matrix in (*model.matrices, model.nugget)])


def _range_weights(model: CoregionalizationModel) -> Floats:
    weights = np.array([np.trace(matrix) for matrix in model.matrices])
    return np.asarray(weights / max(weights.sum(), 1e-12))


def _shared_correlation(model: CoregionalizationModel, distances_km: Floats) -> Floats:
    parts = zip(_range_weights(model), model.ranges_km, strict=True)
    return sum((weight * exponential_kernel(distances_km, range_km) for weight, range_km in parts), 0 * distances_km)


def _lacking(remaining: Floats, wanted: Floats, ranges_km: Sequence[float]) -> Floats:
    """The structures to add: the target's less the ensemble's, or where that is negative, the nearest in effect."""
    shapes = structure_shapes(_MATCHED_KM, ranges_km)
    columns = []
    for have, want in zip(remaining.T, wanted.T, strict=True):
        weighted = shapes * (_MATCHED_WEIGHTS / (shapes @ want))[:, None]
        columns.append(nonnegative_least_squares(weighted, weighted @ (want - have)))
    return np.transpose(columns)


def _model_of(added: Floats, target: CoregionalizationModel, rho: float, loosened: float) -> CoregionalizationModel:
    """The model with these variances of ln EAS. Each structure has the target's correlation between frequencies."""
    angles = np.interp(target.nodes, [0.4, 1.0], [0, np.arccos(loosened)])
    taper = np.cos(angles[:, None] - angles)  # a correlation matrix itself, so the product stays one
    structures = []
    for matrix, variance in zip((*target.matrices, target.nugget), added, strict=True):
        (correlation,), _ = normalized(matrix[None])
        structures.append(taper * correlation * np.sqrt(np.outer(variance, variance)))
    unit, sd = normalized(np.array(structures))
    # EAS averages two components, so its sd is less than theirs.
    sigma = sd / np.sqrt((1 + rho) / 2)
    name = f"calibrated {target.name}"
    return replace(target, name=name, matrices=unit[:-1], nugget=unit[-1], sigma=sigma, credit="")
