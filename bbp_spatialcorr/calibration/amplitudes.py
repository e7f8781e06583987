"""The few numbers that stand for a record in a calibration: its ln Fourier amplitudes at a model's frequencies."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..errors import SpatialCorrError
from ..measures.fourier import BANDWIDTH
from ..numerics import Floats, fft_length
from ..waveforms.motion import Motion

_SHORTEST_S = 80.0  # of the padded record, so that the lowest band holds some ten bins
_DEAD = np.log(1e-3)  # a horizontal that is this far below the other at every frequency is only noise
_FAR_BELOW = np.log(1e-2)


def broad_amplitudes(motion: Motion, frequencies_hz: Floats) -> Floats:
    """ln of the rms Fourier amplitude in a broad band about each frequency: (horizontal, frequency).

    A band has the weights by which the model interpolates between its frequencies. These bands are wide, so they
    leave out most of the bin-to-bin fluctuation that every real record has too.
    """
    return _amplitudes(motion, frequencies_hz, with_narrow=False)


def broad_and_narrow_amplitudes(motion: Motion, frequencies_hz: Floats) -> Floats:
    """Shape (2, horizontal, frequency): `broad_amplitudes`, and the same under the window that smooths EAS."""
    both = _amplitudes(motion, frequencies_hz, with_narrow=True)
    return np.stack(np.split(both, 2, axis=1))


def check_alive(broad: Floats, source: object) -> None:
    """Refuse a dead horizontal, since a calibration would raise its noise to the level of a real record."""
    for row, name in enumerate(("first (north)", "second (east)")):
        if not np.isfinite(broad[row]).all() or (broad[row] - broad[1 - row]).max() < _DEAD:
            raise SpatialCorrError(
                f"{source}: the {name} horizontal component is dead or missing, and a calibration needs both. "
                "Simulate it again, or take the station out of the list"
            )


def check_levels(residuals: Floats, sources: Sequence[object]) -> None:
    """Refuse a record that is dead in both horizontals. `residuals` are one simulation's, about the stations' usual."""
    highest = residuals.max(axis=(1, 2))
    below_others = (residuals - np.median(residuals, axis=(0, 1))).max(axis=(1, 2))
    for row in np.flatnonzero((below_others < _FAR_BELOW) | (highest < 2 * _DEAD))[:1]:
        raise SpatialCorrError(
            f"{sources[row]}: the record is dead: at every frequency it is under a hundredth of what is usual at this "
            "station. Simulate it again, mend its units, or take the station out of the list"
        )


def _amplitudes(motion: Motion, frequencies_hz: Floats, with_narrow: bool) -> Floats:
    shaking = Motion(motion.values[:2], motion.dt_s, motion.quantity).shaking
    is_constant = shaking.min(axis=1) == shaking.max(axis=1)
    length = fft_length(max(shaking.shape[1], round(_SHORTEST_S / motion.dt_s)))
    spectrum = np.fft.rfft(shaking - shaking.mean(axis=1, keepdims=True), length)
    weights = _weights(length, motion.dt_s, tuple(frequencies_hz.tolist()), with_narrow)
    in_use = spectrum[:, : weights.shape[0]]
    power = (in_use.real**2 + in_use.imag**2) @ weights
    power[is_constant] = np.nan
    return np.asarray(np.log(np.maximum(power, 1e-300)) / 2 + np.log(motion.dt_s))


@functools.lru_cache(maxsize=8)
def _weights(length: int, dt_s: float, nodes: tuple[float, ...], with_narrow: bool) -> Floats:
    """(bin, band), as far up as any band reaches. A band above the Nyquist frequency repeats the one below it."""
    bins_hz = np.fft.rfftfreq(length, dt_s)
    bins_hz = bins_hz[: max(int(bins_hz.searchsorted(1.02 * nodes[-1])), 3)]
    is_inside = bins_hz >= nodes[0] / 2
    bands: list[Floats] = []
    for unit in np.eye(len(nodes)):
        band = np.interp(bins_hz, nodes, unit) * is_inside
        bands.append(band if band.any() else bands[-1] if bands else (bins_hz > 0) * 1.0)
    for centre_hz in np.minimum(nodes, bins_hz[-1]) if with_narrow else ():
        bands.append(np.sinc(BANDWIDTH / np.pi * np.log10(np.maximum(bins_hz, 1e-9) / centre_hz)) ** 4)
    weights = np.array(bands)
    return np.ascontiguousarray((weights / weights.sum(axis=1, keepdims=True)).T)
