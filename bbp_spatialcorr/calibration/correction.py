"""The correction of a run's within-event residual: how much to keep, and what field to add in place of the rest.

    δW = k e + c e_low + added field        e = ln A - median at the station - δB
    Cov(added field) = Cov(target) - Cov(k e + c e_low + ripple)
    ln of a record's factor = (k - 1) e + c e_low + b

k is the kept share, and δB is the event term (Al Atik et al., 2010). The coupling c adds the residual of the low
frequencies, e_low, to the higher ones. The offset b keeps the median. The ripple is the narrow-band amplitude less the
broad one, and is left alone.

Each covariance is a sum of the target's structures, which are exponentials in distance and a nugget. Variances are of
ln EAS, by frequency. This extends the adjustment in the Discussion of Wang, Olsen & Day (2021), which can only add.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import constants
from ..models.coregionalization import CoregionalizationModel, exponential_kernel, normalized, structure_shapes
from ..numerics import Floats, Integers, mean_of_numbers
from ..reporting import brief
from .durations import AddedDurations
from .kriging import Neighbours
from .medians import RunAmplitudes, StationMeans, Trend, smoothing_of, station_means
from .survey import held_upward, ln_eas
from .target import lacking_structures


@brief
@dataclass(frozen=True, eq=False)
class Calibration:
    """Arrays are of ln Fourier amplitude in cm/s, and their last axis is the frequencies of `target`."""

    names: tuple[str, ...]
    lons: Floats
    lats: Floats
    means: Floats  # (station, horizontal, frequency): the broad amplitudes' mean over sources
    kept_share: Floats  # k: of a record's own within-event residual
    restoring: Floats  # b, (station, frequency). The names of these fields are those in the file
    between_sd: Floats  # of the event terms
    within_sd: Floats  # of the mean residual of a station's two horizontals
    difference_sd: Floats  # of the difference between their residuals
    model: CoregionalizationModel  # what is added, with its own sigma
    target: CoregionalizationModel  # its sigma is the wanted sd of ln EAS
    rho: float
    sources: int
    made_from: dict[str, Any]  # for the record, and to recognize runs of another kind
    # Files of version 1 have none of the rest, and have a number at every place in `means`.
    carried: Floats | None = None  # c
    vertical_offset: Floats | None = None  # of the vertical's mean from the horizontals', if there were verticals
    vertical_restoring: Floats | None = None
    mean_error: Floats | None = None  # the sd of the error in `means`
    merging_hz: float = constants.MERGING_HZ  # files before version 3 have the default
    durations: AddedDurations | None = None
    without_durations: Calibration | None = None  # what is learned from the same runs if durations are left alone

    @cached_property
    def row_of(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    @property
    def is_version_1(self) -> bool:
        return self.carried is None

    def residuals(self, rows: Integers, broad: Floats) -> Floats:
        """(station, component, frequency). Above a record's usable band or ours, the last residual holds."""
        residuals = broad[:, :2] - self.means[rows]
        if broad.shape[1] > 2 and self.vertical_offset is not None:
            vertical = broad[:, 2] - self.means[rows, 0] - self.vertical_offset
            residuals = np.concatenate([residuals, vertical[:, None]], axis=1)
        return held_upward(residuals)

    def corrections(self, rows: Integers, broad: Floats) -> Floats:
        """ln of each record's factor, from the `broad` amplitudes of one simulation at these rows."""
        residuals = self.residuals(rows, broad)
        residuals -= residuals[:, :2].mean(axis=(0, 1)) * self._trust(len(rows))
        factors = (self.kept_share - 1) * residuals
        factors[:, :2] += self.restoring[rows, None]
        if self.carried is not None and self.carried.any():
            low = residuals[:, :2, coupling_band(self.target.nodes, self.merging_hz)]
            factors += self.carried * low.mean(axis=(1, 2), keepdims=True)
        if self.vertical_restoring is not None:
            factors[:, 2:] += self.vertical_restoring
        return np.asarray(np.nan_to_num(factors))  # a dead vertical gets none

    def _trust(self, stations: int) -> Floats:
        """The regression of the event term, which is the mean over all stations, on the mean over some of them."""
        sampling = self.within_sd**2 * (1 / stations - 1 / len(self.names))
        return np.asarray((self.between_sd**2 + 1e-12) / (self.between_sd**2 + 1e-12 + sampling))

    def event_term_error(self, stations: int) -> float:
        """The sd by which the records of a simulation are wrong together, if only so many stations are at hand."""
        return float(np.max((1 - self.kept_share) * self.between_sd * np.sqrt(1 - self._trust(stations))))

    @property
    def station_error(self) -> float:
        """The sd of the fixed error that each component keeps, since its mean comes from a finite ensemble."""
        error = self.mean_error
        if error is None:
            error = np.hypot(self.within_sd, self.difference_sd / 2) / np.sqrt(self.sources)
        return float(np.max((1 - self.kept_share) * error))


def coupling_band(frequencies_hz: Floats, merging_hz: float) -> Any:
    """Which frequencies give e_low."""
    low, high = constants.COUPLING_BAND
    return (frequencies_hz > low * merging_hz) & (frequencies_hz < high * merging_hz)


@dataclass(frozen=True, eq=False)
class Learned:
    calibration: Calibration
    trend: Trend
    before: Floats  # ln EAS less the stations' means: (run, station, frequency)
    after: Floats  # the same once corrected, but with nothing added yet
    added: Floats  # the variance of each structure, nugget last: (structure, frequency)


def neighbours_of(lons: Floats, lats: Floats, target: CoregionalizationModel) -> Neighbours:
    return Neighbours(lons, lats, partial(_shared_correlation, target))


def learn(
    runs: RunAmplitudes,
    target: CoregionalizationModel,
    rho: float,
    neighbours: Neighbours,
    durations: AddedDurations | None = None,
) -> Learned:
    """`target.sigma` is the wanted within-event sd of ln EAS."""
    nodes, count = target.nodes, len(runs.broad)
    means = station_means(runs, nodes, neighbours)
    own = _Residuals(runs, means, nodes, neighbours)
    slope = _spectral_slope(means.values, nodes)
    kept_share = _share_to_keep(own, target)
    coupling = _coupling(own, target, kept_share, slope)
    remaining = _remaining(own, target, kept_share, coupling)
    if count == 1 and target.ranges_km:  # the trend's own error differs from run to run, like a long-range field
        remaining[np.argmax(target.ranges_km)] += (1 - kept_share) ** 2 * means.error

    wanted = structure_variances(target)
    added = lacking_structures(remaining, wanted, target.ranges_km)
    # A run that is within its own sampling error of the target is left as it is.
    shortfall = added.sum(axis=0) / wanted.sum(axis=0) * np.sqrt(count)
    added = (added * np.interp(shortfall, constants.NOTABLE_SHORTFALL, [0, 1])).round(9)
    model = _model_of(added, target, rho, float(np.interp(slope, *np.transpose(constants.DECOUPLING))))
    assert model.sigma is not None

    # Two unequal horizontals have a larger EAS than two equal ones, so evening them out would lower the median.
    restoring = mean_of_numbers(own.ln_eas(1) - own.ln_eas(kept_share), (0, 1))
    # `preserve: response` lowers amplitudes because added scatter raises the response. Scatter that only takes
    # the place of the simulation's own raises it less, so they are raised again by a part of that.
    replaced = np.minimum(model.sigma**2, (1 - kept_share**2) * own.removable)
    if durations is None:
        rise = constants.REPLACED_SCATTER_RISE * replaced
    else:
        rise = constants.REPLACED_SCATTER_RISE_WITH_DURATIONS * replaced
        rise += np.interp(nodes, *np.transpose(constants.NEW_SCATTER_RISE)) * (model.sigma**2 - replaced)
    rise += np.interp(nodes / runs.merging_hz, *np.transpose(constants.PULSE_RISE)) * model.sigma**2

    def rms(values: Floats) -> Floats:
        return np.sqrt(mean_of_numbers(values**2, tuple(range(values.ndim - 1))))

    calibration = Calibration(
        runs.names,
        runs.lons,
        runs.lats,
        means=np.repeat(means.values[:, None], 2, axis=1),
        kept_share=kept_share,
        restoring=np.tile(restoring + rise, (len(runs.names), 1)),
        between_sd=rms(own.event_terms) * np.sqrt(count / max(count - 1, 1)),
        within_sd=np.sqrt(rms(own.values.mean(axis=2)) ** 2 + means.error),
        difference_sd=rms(own.values[:, :, 0] - own.values[:, :, 1]),
        model=model,
        target=target,
        rho=rho,
        sources=count,
        made_from={},
        carried=coupling,
        vertical_offset=_vertical_offset(runs.broad, means.values + own.event_terms),
        vertical_restoring=rise,
        mean_error=np.sqrt(means.error),
        merging_hz=runs.merging_hz,
        durations=durations,
    )
    before = own.ln_eas(1) + own.event_terms
    after = own.ln_eas(kept_share) + coupling * own.low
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
        self.is_low = coupling_band(nodes, runs.merging_hz)
        self.low = np.nan_to_num(mean_of_numbers(self.values[..., self.is_low], (2, 3)))[..., None]
        ripple = held_upward(runs.narrow - runs.broad)[:, :, :2]
        # One run is judged about the trend, so what it shares with its neighbours is part of its scatter.
        self._without_e = ripple + held_upward(means.values - means.on_trend)[:, None] if self.is_one_run else ripple
        with_e, without = self.ln_eas(1), ln_eas(ripple)
        self.removable = np.maximum(self.covariance(with_e, with_e) - self.covariance(without, without), 1e-6)
        self.physics = physical_share(self.removable, nodes, runs.merging_hz)

    def ln_eas(self, kept_share: Floats | float) -> Floats:
        """(run, station, frequency), if this much of e is kept."""
        return ln_eas(self._without_e + kept_share * self.values)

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
            values = values - mean_of_numbers(values, 0)
            freedom = np.array((stations - 1) * (1 - 1 / count))
        return np.asarray((values - mean_of_numbers(values, 1)[:, None]) * np.sqrt(stations / freedom.clip(0.5)))


def _share_to_keep(own: _Residuals, target: CoregionalizationModel) -> Floats:
    """k: the most of what fits under the target between near stations, what is physics, and what neighbours share."""
    whole, without_e = own.sharing(1), own.sharing(0)
    near = structure_shapes(np.array(constants.MATCHED_KM[:1]), target.ranges_km)[0]
    spare = near @ (structure_variances(target) - without_e.structures(target))
    # The variance that e causes goes as k², so taking this ratio for k keeps less than would fit. SDSU's noise
    # is the same at all frequencies, and so would tie them together.
    fitting = spare / np.maximum(near @ (whole.structures(target) - without_e.structures(target)), 1e-9)
    shared = (whole.shared - without_e.shared) / own.removable
    return np.asarray(np.maximum.reduce([fitting, np.sqrt(own.physics), shared]).clip(0, 1))


def _remaining(own: _Residuals, target: CoregionalizationModel, kept_share: Floats, coupling: Floats) -> Floats:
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
        pattern = np.interp(reached, [0, constants.ALREADY_CORRELATED], [constants.RADIATION_PATTERN_SHARE, 0])
        shared -= pattern * np.minimum(physics, shared)
    from_below = coupling * own.low
    shared += own.covariance(from_below, from_below + 2 * own.ln_eas(kept_share)).clip(0)
    return _Sharing(left.unshared - presumed, shared).structures(target)


def physical_share(variances: Floats, frequencies_hz: Floats, merging_hz: float) -> Floats:
    """All of the variance at low frequencies. Above, as much as there was below, until the hybrid's parts merge."""
    is_low = frequencies_hz <= constants.DETERMINISTIC_UP_TO * merging_hz
    usual = variances[is_low].mean() if is_low.any() else np.inf
    deterministic = np.interp(frequencies_hz / merging_hz, constants.STOCHASTIC_TAKES_OVER, [1, 0])
    return np.where(is_low, 1, np.minimum(usual / variances, 1) * deterministic)


def _spectral_slope(means: Floats, frequencies_hz: Floats) -> float:
    """ln of the amplitude at 0.3 to 0.6 Hz over that at 1 to 2 Hz. It is about -0.5 at magnitude 7, and -2 at 5."""
    levels = held_upward(mean_of_numbers(means, 0))
    low, high = np.interp(constants.SPECTRAL_SLOPE_HZ, frequencies_hz, levels).mean(axis=1)
    return float(low - high)


def _coupling(own: _Residuals, target: CoregionalizationModel, kept_share: Floats, slope: float) -> Floats:
    """c: how much of the low frequencies' residual goes into each frequency whose own scatter is replaced.

    What is kept below and what is added above would otherwise be independent, and correlate too little.
    """
    assert target.sigma is not None
    low = own.is_low
    if not low.any():
        return np.zeros(len(low))
    with_low = (target.same_station * np.outer(target.sigma, target.sigma))[:, low].mean(axis=1)
    regression = with_low / np.maximum(with_low[low].mean(), own.covariance(own.low, own.low))
    part = np.interp(slope, *np.transpose(constants.COUPLING))
    if own.is_one_run:
        part *= constants.COUPLING_OF_ONE_RUN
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


def _model_of(added: Floats, target: CoregionalizationModel, rho: float, decoupling: float) -> CoregionalizationModel:
    """The model with these variances of ln EAS. Each structure has the target's correlation between frequencies."""
    angles = np.interp(target.nodes, constants.DECOUPLING_HZ, [0, np.arccos(decoupling)])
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
