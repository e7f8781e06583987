"""Measures at any site, without filtering a waveform.

If each band b of a record is multiplied by exp(g_b), then

    ln measure = ln measure of the record + (1 / p) ln Σ w_b exp(p g_b)

The weights w are the measure's derivatives by the bands' gains, and sum to one. This is random-vibration theory
(Cartwright & Longuet-Higgins, 1956) with the record's own peaks in place of a peak factor. The gain g is the model's
median at the site less the record's amplitude, plus δB and δW. The median is blended from the nearest few records, and
the weights of the nearest one give the effect of the draws.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .. import constants
from ..fields.sampler import Field
from ..measures.selection import Selection
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, Integers, fft_length
from ..waveforms.gain import FilterSettings, Gain, refuse_overflow, spreading
from ..waveforms.motion import Motion
from .ground_motion import AtSites

ESTIMATED = ("pga", "pgv", "rotd50")
# Finer than the model's frequencies, since an oscillator's band is narrower than their steps.
BANDS_HZ = np.concatenate([[0], np.geomspace(0.06, 40, 47)])

_DIRECTIONS = np.array([[np.cos(angle), np.sin(angle)] for angle in np.radians(range(0, 180, 30))])
_SITES_AT_ONCE = 256  # which keeps their gains in the cache


class Sensitivity(NamedTuple):
    """Of one corrected record. Columns are those of the selection."""

    ln_values: Floats  # (column,)
    weights: Floats  # (column, horizontal and band)


def sensitivity_of(motion: Motion, selection: Selection) -> Sensitivity:
    """The peak in a direction is taken as the response's 8-norm, whose derivative by each band's gain costs two FFTs.

    Shares of the power would double the error, since a short pulse counts for more in a peak than in the energy.
    """
    length = fft_length(max(motion.values.shape[1], round(constants.SHORTEST_RECORD_S / motion.dt_s)))
    spectra, hz = np.fft.rfft(motion.shaking, length), np.fft.rfftfreq(length, motion.dt_s)
    spectra[:, 0], hz[0] = 0, hz[1]
    position = np.interp(np.log(hz), np.log(BANDS_HZ[1:]), np.arange(1, len(BANDS_HZ)))
    lower = np.minimum(position.astype(int), len(BANDS_HZ) - 2)
    weights = []
    for _, measure, period_s in selection.columns:
        ratio = hz * (period_s or 0)
        response = spectra / (1j * hz if measure == "pgv" else 1 - ratio**2 + 2j * selection.damping * ratio)
        rotated = _DIRECTIONS @ np.fft.irfft(response)
        scaled = rotated / np.maximum(np.abs(rotated).max(axis=1, keepdims=True), 1e-300)
        slopes = scaled * np.square(scaled * scaled * scaled)
        slopes /= np.maximum(np.sum(slopes * rotated, axis=1, keepdims=True), 1e-300)
        bands = [
            np.bincount(lower, row * (lower + 1 - position), len(BANDS_HZ))
            + np.bincount(lower + 1, row * (position - lower), len(BANDS_HZ))
            for row in np.real(np.fft.rfft(_DIRECTIONS.T @ slopes).conj() * response)
        ]
        shares = np.ravel(bands).clip(0)
        weights.append(shares / shares.sum())
    return Sensitivity(np.log(selection.values(motion)), np.array(weights))


class Estimate:
    """For one run and one list of sites. `records` are by their row in the survey, whose `nodes` are in Hz."""

    def __init__(
        self,
        at: AtSites,
        records: Mapping[int, Sensitivity],
        nodes: Floats,
        model: CoregionalizationModel,
        settings: FilterSettings,
    ) -> None:
        power = constants.PEAK_POWER
        self._from_nodes = power * spreading(nodes, BANDS_HZ)
        self._from_field, self._from_between, self._lowering = (
            power * each for each in Gain(model, settings, BANDS_HZ).linear_terms()
        )
        usual = at.of_records.mean(axis=0)  # which keeps the exponentials near one
        self._median = (at.median - usual).astype(np.float32)
        of_records = np.exp((at.of_records - usual) @ -self._from_nodes).reshape(len(at.of_records), -1)
        self._weights = {row: (record.weights * of_records[row]).T for row, record in records.items()}
        self._groups = list(_by_station(at.nearest[:, 0]))

        self._levels = np.zeros((len(at.median), len(next(iter(records.values())).ln_values)))
        for rank, (nearest, blend) in enumerate(zip(at.nearest.T, at.blend.T, strict=True)):
            for row, sites in _by_station(nearest):
                moved = self._moved(row, self._median[sites] @ self._from_nodes)
                self._levels[sites] += blend[sites, None] * (records[row].ln_values + moved) - (rank == 0) * moved

    def ln_values(self, field: Field) -> Floats:
        """(event, site, column)"""
        assert field.between is not None and field.shift is not None
        values = np.tile(self._levels, (len(field.values), 1, 1))
        for event, common in enumerate(field.between @ self._from_between + self._lowering):
            for row, sites in self._groups:
                gains = _product(field.values[event, sites, :2], self._from_field)
                gains += _product(field.shift[event, sites, :2] + self._median[sites], self._from_nodes)
                gains += common
                values[event, sites] += self._moved(row, gains)
        refuse_overflow(values)
        return values

    def _moved(self, row: int, gains: Floats) -> Floats:
        """The change in one record's ln measures. `gains` are p times ln amplitude: (site, horizontal, band)."""
        powers = np.exp(gains, out=gains).reshape(len(gains), -1)
        return np.asarray(np.log(powers @ self._weights[row]) / constants.PEAK_POWER)


def _product(values: Floats, matrix: Floats) -> Floats:
    """One product for all the leading axes, where NumPy would make one for each site."""
    return np.asarray(values.reshape(-1, len(matrix)) @ matrix).reshape(*values.shape[:-1], -1)


def _by_station(nearest: Integers) -> Iterator[tuple[int, Integers]]:
    order = np.argsort(nearest, kind="stable")
    rows, starts = np.unique(nearest[order], return_index=True)
    for row, sites in zip(rows.tolist(), np.split(order, starts[1:]), strict=True):
        for start in range(0, len(sites), _SITES_AT_ONCE):
            yield row, sites[start : start + _SITES_AT_ONCE]
