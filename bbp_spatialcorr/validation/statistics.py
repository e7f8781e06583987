"""Residuals, with their sample correlations and semivariograms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..constants import REFERENCE_VS30_M_S
from ..geostats.partition import MIN_SOURCES, about_mean
from ..numerics import Floats, Integers
from .protocol import LnMeasures

BIN_EDGES_KM = (0, 2, 5, 10, 20, 40, 80)
MIN_PAIRS = 10  # for a bin to be judged

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Residuals:
    """`values` is (sample, station, key). Each run of `block` samples shares a base simulation."""

    values: Floats
    degrees_of_freedom: int
    block: int = 1

    def standardized(self, column: int) -> Floats:
        values = self.values[:, :, column].astype(float)
        sd = np.sqrt(np.mean(values**2, axis=0))
        return np.asarray(values / np.where(sd < 1e-6, np.inf, sd))  # no scatter, so no correlation

    def sd(self, column: int) -> float:
        return float(np.sqrt(np.mean(np.square(self.values[:, :, column], dtype=float))))

    def standard_error(self, influence: Floats) -> float:
        """Of a statistic, from each sample's influence on it."""
        return float(influence.reshape(-1, self.block).mean(axis=1).std() / np.sqrt(self.degrees_of_freedom))


def residuals_of(measured: LnMeasures) -> dict[str, Residuals]:
    """The paper's residuals ('after'), those of the base simulations ('before'), and of both ('total')."""
    after = measured.after_without_tau  # all three are within-event residuals
    sources, perturbations, *rest = after.shape
    added = after
    # A gain in time draws the fine ripple of a spectrum anew, which is no part of the model of amplitudes.
    if (eas := measured.eas_without_durations) is not None:
        added = np.concatenate([eas, after[..., eas.shape[-1] :]], axis=-1)
    about_source = np.array([about_mean(each) for each in added], after.dtype)
    kinds = {"after": Residuals(about_source.reshape(-1, *rest), sources * (perturbations - 1))}
    if sources >= MIN_SOURCES:
        before = about_mean(measured.before, within_event=True)
        change = after - measured.before[:, None]
        total = before[:, None] + change - change.mean(axis=(0, 1))
        kinds["before"] = Residuals(before, sources - 1)
        kinds["total"] = Residuals(total.reshape(-1, *rest), sources - 1, perturbations)
    return kinds


def within_event(ln_values: Floats) -> Floats:
    """(..., station, key) to (sample, key), less each station's mean and each earthquake's event term."""
    *_, stations, keys = ln_values.shape
    return about_mean(ln_values.reshape(-1, stations, keys).astype(float), within_event=True).reshape(-1, keys)


def about_trend(ln_values: Floats, distances_km: Floats, vs30_m_s: Floats | None) -> Floats:
    """One earthquake's (station, ...) less a least-squares fit on ln R, R and ln Vs30, scaled for what the slopes take.

    The calibration's own trend would not do: its priors are those of Fourier amplitudes.
    """
    terms = [np.ones(len(distances_km)), np.log(distances_km), distances_km]
    if vs30_m_s is not None:
        terms.append(np.nan_to_num(np.log(vs30_m_s / REFERENCE_VS30_M_S)))
    regressors = np.column_stack(terms)
    coefficients, _, rank, _ = np.linalg.lstsq(regressors, ln_values, rcond=None)
    return np.asarray((ln_values - regressors @ coefficients) * np.sqrt((len(terms[0]) - 1) / (len(terms[0]) - rank)))


def correlation_between(residuals: Floats, one: int, other: int) -> float:
    """Of two columns of (sample, key)."""
    first, second = residuals[:, one], residuals[:, other]
    return float(first @ second / np.sqrt((first @ first) * (second @ second) + 1e-24))


def pair_masks(distance_km: Floats) -> list[Mask]:
    """For each bin, which ordered pairs of different stations fall in it."""
    which = np.searchsorted(BIN_EDGES_KM, distance_km, side="right") - 1
    np.fill_diagonal(which, -1)
    return [which == number for number in range(len(BIN_EDGES_KM) - 1)]


def pair_rows(masks: Sequence[Mask]) -> list[tuple[Integers, Integers]]:
    """The rows of the two stations of each pair in each bin."""
    return [(first, second) for first, second in (np.nonzero(np.triu(mask)) for mask in masks)]


def pair_counts(masks: Sequence[Mask]) -> list[int]:
    return [int(mask.sum()) // 2 for mask in masks]


def bin_means(by_pair: Floats, masks: Sequence[Mask]) -> list[float]:
    """NaN for an empty bin."""
    return [float(by_pair[mask].mean()) if mask.any() else np.nan for mask in masks]


def bin_name(number: int) -> str:
    return f"{BIN_EDGES_KM[number]}-{BIN_EDGES_KM[number + 1]} km"


def pair_correlations(residuals: Residuals, column: int) -> Floats:
    z = residuals.standardized(column)
    return z.T @ z / len(z)


def binned_correlation(residuals: Residuals, column: int, distance_km: Floats) -> tuple[list[float], list[float]]:
    """The mean correlation of the pairs in each bin, and its standard error. NaN for an empty bin."""
    z, correlation = residuals.standardized(column), pair_correlations(residuals, column)
    means, errors = [], []
    for mask in pair_masks(distance_km):
        weights = mask / (mask.sum() or np.nan)
        means.append(float((weights * correlation).sum()))
        influence = ((z @ weights) * z).sum(axis=1) - z**2 @ (weights * correlation).sum(axis=1)
        errors.append(residuals.standard_error(influence))
    return means, errors


def same_station_correlation(residuals: Residuals, column: int, others: range) -> tuple[list[float], list[float]]:
    """The correlation of one key with others, averaged over stations, and its standard error."""
    first = residuals.standardized(column)
    means, errors = [], []
    for other in others:
        second = residuals.standardized(other)
        correlation = (first * second).mean(axis=0)
        means.append(float(correlation.mean()))
        errors.append(
            residuals.standard_error((first * second - correlation * (first**2 + second**2) / 2).mean(axis=1))
        )
    return means, errors
