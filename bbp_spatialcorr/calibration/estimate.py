"""Measures at any site, without filtering a waveform.

If each band b of a record is multiplied by exp(g_b), then

    ln measure = ln measure of the record + (1 / p) ln Σ w_b exp(p g_b)

The weights w are the measure's derivatives by the bands' gains, and sum to one. This is random-vibration theory
(Cartwright & Longuet-Higgins, 1956) with the record's own peaks in place of a peak factor. The gain g is the model's
median at the site less the record's amplitude, plus δB and δW. The median is blended from the nearest few records, and
the weights of the nearest one give the effect of the draws.

The effect of a change in duration is interpolated between a shorter and a longer version of the record. The durations
themselves are the model's, which the filter reaches.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import constants
from ..fields.sampler import Field
from ..measures.selection import Selection
from ..numerics import Floats, Integers, fft_length
from ..waveforms.motion import Motion
from ..waveforms.perturb import Gain, refuse_overflow, spreading
from .durations import MEASURES as DURATIONS
from .ground_motion import AtSites

_PEAKS = ("pga", "pgv", "rotd50")
# For each measure that goes with the amplitudes: the power p, and the measure's degree in the amplitude.
_LAWS = {**dict.fromkeys((*_PEAKS, "cav"), (constants.PEAK_POWER, 1)), "arias": (2.0, 2)}
# Finer than the model's frequencies, since an oscillator's band is narrower than their steps.
BANDS_HZ = np.concatenate([[0], np.geomspace(0.06, 40, 47)])

_DIRECTIONS = np.array([[np.cos(angle), np.sin(angle)] for angle in np.radians(range(0, 180, 30))])
_SITES_AT_ONCE = 256  # which keeps their gains in the cache


class Sensitivity(NamedTuple):
    """Of one corrected record. Columns are those of the selection."""

    ln_values: Floats  # (column,)
    weights: Floats  # (column, horizontal and band)
    by_duration: Floats  # (2, column): the slope on the change in ln D5-75, as it shortens and as it lengthens


def sensitivity_of(motion: Motion, selection: Selection, shorter_and_longer: Sequence[Motion] = ()) -> Sensitivity:
    """`shorter_and_longer` are the motion with its ln durations changed by DURATION_STEP, if durations are drawn."""
    length = fft_length(max(motion.values.shape[1], round(constants.SHORTEST_RECORD_S / motion.dt_s)))
    spectra = np.fft.rfft(motion.shaking, length)
    hz = np.fft.rfftfreq(length, motion.dt_s)
    spectra[:, 0], hz[0] = 0, hz[1]
    position = np.interp(np.log(hz), np.log(BANDS_HZ[1:]), np.arange(1, len(BANDS_HZ)))
    lower = np.minimum(position.astype(int), len(BANDS_HZ) - 2)
    weights = []
    for _, measure, period_s in selection.columns:
        ratio = hz * (period_s or 0)
        response = spectra / (1j * hz if measure == "pgv" else 1 - ratio**2 + 2j * selection.damping * ratio)
        history = np.fft.irfft(response)
        slopes = _slopes(history, measure)
        bands = [
            np.bincount(lower, row * (lower + 1 - position), len(BANDS_HZ))
            + np.bincount(lower + 1, row * (position - lower), len(BANDS_HZ))
            for row in np.real(np.fft.rfft(slopes).conj() * response)
        ]
        shares = np.clip(bands, 0, None)
        if measure in _PEAKS:  # whose median over the directions a weak horizontal hardly moves
            peaks = np.abs(history).max(axis=1, keepdims=True) ** constants.PEAK_POWER
            shares *= peaks / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        weights.append(shares.ravel() / shares.sum())
    ln_values = np.log(selection.values(motion))
    by_duration = np.zeros((2, len(ln_values)))
    for row, (sign, other) in enumerate(zip((-1, 1), shorter_and_longer, strict=False)):
        by_duration[row] = sign * (np.log(selection.values(other)) - ln_values) / constants.DURATION_STEP
    return Sensitivity(ln_values, np.array(weights), by_duration)


def _slopes(response: Floats, measure: str) -> Floats:
    """The measure's derivative by each sample of the two horizontals' response, up to a factor.

    The peak in a direction is taken as the 8-norm. Shares of the power would double the error, since a short pulse
    counts for more in a peak than in the energy.
    """
    if measure == "cav":
        return np.asarray(np.sign(response) * (np.abs(response) > 1e-6 * np.abs(response).max()))
    if measure not in _PEAKS:
        return response
    rotated = _DIRECTIONS @ response
    scaled = rotated / np.maximum(np.abs(rotated).max(axis=1, keepdims=True), 1e-300)
    slopes = scaled * np.square(scaled * scaled * scaled)
    slopes /= np.maximum(np.sum(slopes * rotated, axis=1, keepdims=True), 1e-300)
    return np.asarray(_DIRECTIONS.T @ slopes)


class Estimate:
    """For one run and one list of sites. `records` are by their row in the survey, whose `nodes` are in Hz."""

    def __init__(
        self,
        at: AtSites,
        records: Mapping[int, Sensitivity],
        selection: Selection,
        nodes: Floats,
        gain: Gain,
    ) -> None:
        """`gain` is that of the added field, at `BANDS_HZ`."""
        self._records, self._from_nodes = records, spreading(nodes, BANDS_HZ)
        self._from_field, self._from_between, self._lowering = gain.linear_terms()
        measures = [column.measure for column in selection.columns]
        self._columns_by_law = {
            law: [column for column, measure in enumerate(measures) if _LAWS.get(measure) == law]
            for law in {_LAWS[measure] for measure in measures if measure in _LAWS}
        }
        self._durations = [(measures.index(name), kind) for kind, name in enumerate(DURATIONS) if name in measures]

        usual = at.of_records.mean(axis=0)  # which keeps the exponentials near one
        self._median = (at.median - usual).astype(np.float32)
        of_records = _product(at.of_records - usual, self._from_nodes).reshape(len(at.of_records), -1)
        self._weights = {
            (row, power): (record.weights[columns] * np.exp(-power * of_records[row])).T
            for row, record in records.items()
            for (power, _), columns in self._columns_by_law.items()
        }
        self._groups = list(_by_station(at.nearest.rows[:, 0]))
        self._ln_durations = at.ln_durations
        self._stretches = at.stretches[:, 0]

        self._levels = np.zeros((len(at.median), len(measures)))
        for rank, (nearest, blend) in enumerate(zip(at.nearest.rows.T, at.nearest.blend.T, strict=True)):
            for row, sites in _by_station(nearest):
                stretches = at.ln_durations[sites, 0] - at.record_durations[row, 0]
                moved = self._moved(row, _product(self._median[sites], self._from_nodes), stretches)
                self._levels[sites] += blend[sites, None] * (records[row].ln_values + moved) - (rank == 0) * moved

    def ln_values(self, field: Field) -> Floats:
        """(event, site, column)"""
        assert field.between is not None and field.shift is not None
        values = np.tile(self._levels, (len(field.values), 1, 1))
        durations = np.zeros((*values.shape[:2], 2)) if field.durations is None else field.durations
        for event, common in enumerate(field.between @ self._from_between + self._lowering):
            stretches = self._stretches + durations[event, :, 0]
            for row, sites in self._groups:
                gains = _product(field.values[event, sites, :2], self._from_field)
                gains += _product(field.shift[event, sites, :2] + self._median[sites], self._from_nodes)
                gains += common
                values[event, sites] += self._moved(row, gains, stretches[sites])
        for column, kind in self._durations:
            values[..., column] = self._ln_durations[:, kind] + durations[..., kind]
        refuse_overflow(values)
        return values

    def medians(self) -> Floats:
        """ln of each measure with no draw: (site, column)."""
        values = self._levels.copy()
        for row, sites in self._groups:
            values[sites] += self._moved(row, _product(self._median[sites], self._from_nodes), self._stretches[sites])
        for column, kind in self._durations:
            values[:, column] = self._ln_durations[:, kind]
        return values

    def slopes(self) -> Floats:
        """Of each ln measure at its median, by ln amplitude at each node and by the two ln durations.

        They are (site, column, node and duration).
        """
        nodes = len(self._from_nodes)
        slopes = np.zeros((*self._levels.shape, nodes + 2))
        for row, sites in self._groups:
            slopes[sites, :, nodes] = self._records[row].by_duration.mean(axis=0)
            gains = _product(self._median[sites], self._from_nodes).reshape(len(sites), 1, -1)
            for (power, degree), columns in self._columns_by_law.items():
                shares = np.exp(power * gains) * self._weights[row, power].T
                shares = (shares / shares.sum(axis=2, keepdims=True)).reshape(len(sites), len(columns), 2, -1)
                slopes[sites[:, None], columns, :nodes] = degree * shares.sum(axis=2) @ self._from_nodes.T
        for column, kind in self._durations:
            slopes[:, column, nodes:] = np.eye(2)[kind]
        return slopes

    def _moved(self, row: int, gains: Floats, stretches: Floats) -> Floats:
        """The change in one record's ln measures. `gains` are ln amplitude, as (site, horizontal, band)."""
        moved = self._records[row].by_duration[(stretches > 0).astype(int)] * stretches[:, None]
        for (power, degree), columns in self._columns_by_law.items():
            powers = np.exp(power * gains).reshape(len(gains), -1)
            moved[:, columns] += np.log(powers @ self._weights[row, power]) * (degree / power)
        return np.asarray(moved)


def _product(values: Floats, matrix: Floats) -> Floats:
    """One product for all the leading axes, where NumPy would make one for each site."""
    return np.asarray(values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)


def _by_station(nearest: Integers) -> Iterator[tuple[int, Integers]]:
    order = np.argsort(nearest, kind="stable")
    rows, starts = np.unique(nearest[order], return_index=True)
    for row, sites in zip(rows.tolist(), np.split(order, starts[1:]), strict=True):
        for start in range(0, len(sites), _SITES_AT_ONCE):
            yield row, sites[start : start + _SITES_AT_ONCE]
