"""The few numbers that stand for a record in a calibration: its ln Fourier amplitudes at a model's frequencies."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..errors import SpatialCorrError
from ..measures.fourier import BANDWIDTH
from ..numerics import Floats, fft_length, power
from ..waveforms.motion import Motion

_SHORTEST_S = 80.0  # of the padded record, so that the lowest band holds some ten bins
_DEAD = np.log(1e-3)  # a horizontal that is this far below the other at every frequency is only noise
_USABLE_OF_NYQUIST = 0.85  # above this, resampling has begun to filter a record
_FILTERED_OUT = np.log(1e-3)  # of the highest amplitude
_FAR_BELOW = np.log(1e-2)


def broad_and_narrow_amplitudes(motion: Motion, frequencies_hz: Floats) -> Floats:
    """ln of each component's rms Fourier amplitude about each frequency: (broad or narrow, component, frequency).

    A broad band has the weights by which the model interpolates between its frequencies. It leaves out most of the
    bin-to-bin fluctuation that every real record has too. A narrow band is the window that smooths EAS. A constant
    component gives NaN.
    """
    shaking = motion.shaking
    is_moving = shaking.min(axis=1) < shaking.max(axis=1)
    shaking = shaking[is_moving]
    length = fft_length(max(shaking.shape[1], round(_SHORTEST_S / motion.dt_s)))
    spectrum = np.fft.rfft(shaking - shaking.mean(axis=1, keepdims=True), length)
    weights = _weights(length, motion.dt_s, tuple(frequencies_hz.tolist()))
    powers = np.full((len(is_moving), weights.shape[1]), np.nan)
    powers[is_moving] = power(spectrum[:, : len(weights)]) @ weights
    return np.stack(np.split(np.log(np.maximum(powers, 1e-300)) / 2 + np.log(motion.dt_s), 2, axis=1))


def within_usable_band(amplitudes: Floats, frequencies_hz: Floats, dt_s: float) -> Floats:
    """One record's `broad_and_narrow_amplitudes`, with NaN from where its time step or a low-pass filter ends it."""
    upper_edges_hz = np.append(frequencies_hz[1:], frequencies_hz[-1])
    is_beyond = upper_edges_hz > _USABLE_OF_NYQUIST * 0.5 / dt_s
    level = amplitudes[0, :2].mean(axis=0)
    is_beyond |= (np.arange(len(level)) > level.argmax()) & (level < level.max() + _FILTERED_OUT)
    is_beyond[0] = False
    return np.where(np.logical_or.accumulate(is_beyond), np.nan, amplitudes)


def held_upward(values: Floats) -> Floats:
    """Each NaN replaced by the last number at a lower frequency, which is the last axis."""
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[-1])), axis=-1)
    return np.take_along_axis(values, last, axis=-1)


def ln_eas(amplitudes: Floats) -> Floats:
    """Eq. 1, from ln amplitudes with the components on the last axis but one."""
    north, east = amplitudes[..., 0, :], amplitudes[..., 1, :]
    return np.asarray(np.maximum(north, east) + np.log((1 + np.exp(-2 * np.abs(north - east))) / 2) / 2)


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
    is_dead = (below_others < _FAR_BELOW) | (highest < 2 * _DEAD)
    if is_dead.any():
        row = int(is_dead.argmax())
        raise SpatialCorrError(
            f"{sources[row]}: the record is dead: at every frequency it is under a hundredth of what is usual at this "
            "station. Simulate it again, mend its units, or take the station out of the list"
        )


@functools.lru_cache(maxsize=8)
def _weights(length: int, dt_s: float, nodes: tuple[float, ...]) -> Floats:
    """(bin, band), as far up as any band reaches. A band above the Nyquist frequency repeats the one below it."""
    bins_hz = np.fft.rfftfreq(length, dt_s)
    bins_hz = bins_hz[: max(int(bins_hz.searchsorted(1.02 * nodes[-1])), 3)]
    is_inside = bins_hz >= nodes[0] / 2
    bands: list[Floats] = []
    for unit in np.eye(len(nodes)):
        band = np.interp(bins_hz, nodes, unit) * is_inside
        bands.append(band if band.any() else bands[-1] if bands else (bins_hz > 0) * 1.0)
    for centre_hz in np.minimum(nodes, bins_hz[-1]):
        bands.append(np.sinc(BANDWIDTH / np.pi * np.log10(np.maximum(bins_hz, 1e-9) / centre_hz)) ** 4)
    weights = np.array(bands)
    return np.ascontiguousarray((weights / weights.sum(axis=1, keepdims=True)).T)
