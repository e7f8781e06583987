"""Array types and the small pieces of arithmetic that several packages share."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Keys = NDArray[np.uint64]
Axis = Literal["frequency", "period"]

MIN_SAMPLES = 16  # of a record that can be filtered


class ByFrequency(np.ndarray[Any, Any]):
    """An array that knows its frequencies, so that it can be given wherever a table by frequency is taken."""

    frequencies_hz: Floats | None

    def __new__(cls, values: Floats, frequencies_hz: Floats) -> ByFrequency:
        array = np.asarray(values).view(cls)
        array.frequencies_hz = frequencies_hz
        return array

    def __array_finalize__(self, parent: Any) -> None:
        # The result of arithmetic keeps the frequencies. A slice or a reordering, which is a view, does not.
        self.frequencies_hz = None

    def __array_wrap__(self, result: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if result.shape == self.shape and self.frequencies_hz is not None:
            return ByFrequency(result, self.frequencies_hz)
        return np.asarray(result)[()]


@functools.lru_cache(maxsize=4096)
def fft_length(at_least: int) -> int:
    """The smallest even length, not below `at_least`, with no prime factor above 5.

    The padded length decides what a seed produces, so it is not left to a library's tuning.
    """
    odd_parts = (3**threes * 5**fives for threes in range(4) for fives in range(3))
    return int(min(odd << max(1, (-(-at_least // odd) - 1).bit_length()) for odd in odd_parts))


def nearest_semidefinite(matrices: Floats) -> Floats:
    """Symmetric matrices (last two axes) with their negative eigenvalues set to zero."""
    return _with_eigenvalues_raised(matrices, 1.0)


def symmetric_root(matrices: Floats) -> Floats:
    """The symmetric square root. Unlike raw eigenvectors it is the same under every LAPACK."""
    return _with_eigenvalues_raised(matrices, 0.5)


def _with_eigenvalues_raised(matrices: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    # The root of an eigenvalue that is only rounding noise would be far larger than that noise.
    values = np.where(values > 1e-13 * np.abs(values).max(axis=-1, keepdims=True), values, 0.0)
    result: Floats = (vectors * values[..., None, :] ** power) @ np.swapaxes(vectors, -1, -2)
    return (result + np.swapaxes(result, -1, -2)) / 2


def cosine_ramp(position: Floats) -> Floats:
    """0 up to position 0, 1 from position 1, and half a cosine between."""
    return np.asarray(0.5 - 0.5 * np.cos(np.pi * np.clip(position, 0.0, 1.0)))


def power(spectrum: Complexes) -> Floats:
    """Squared amplitudes, without the cost of a square root."""
    return np.asarray(spectrum.real**2 + spectrum.imag**2)


def mean_of_numbers(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    """As `numpy.nanmean`, but with no warning where there is only NaN."""
    counts = np.isfinite(values).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(counts, counts, np.nan))


def nearest_nodes(nodes: Floats, wanted: tuple[float, ...]) -> list[int]:
    """The places of the frequencies or periods to show: all of a few, or those nearest to the wanted ones."""
    if len(nodes) <= len(wanted):
        return list(range(len(nodes)))
    return sorted({int(np.abs(np.log(nodes / value)).argmin()) for value in wanted})


def semivariances(residuals: Floats, bins: Sequence[tuple[Integers, Integers]]) -> Floats:
    """The direct semivariograms of Eq. 26, for samples that share their stations. `bins` are pairs of their rows.

    `residuals` are (sample, station, node), with NaN for a missing record. The result is (bin, node), with NaN for
    an empty bin. A term that all stations share drops out.
    """
    gamma = []
    for first, second in bins:
        total, count = np.zeros(residuals.shape[2]), 0
        for sample in residuals:
            differences = sample[first] - sample[second]
            differences = differences[np.isfinite(differences[:, 0])]
            total += np.einsum("pf,pf->f", differences, differences)
            count += len(differences)
        gamma.append(total / (2 * count) if count else total * np.nan)
    return np.array(gamma)
