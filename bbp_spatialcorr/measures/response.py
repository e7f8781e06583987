"""Response spectra, from an oscillator solved in the frequency domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SpatialCorrError
from ..numerics import Complexes, Floats, fft_length, power
from ..reporting import brief

# The periods of BBP's RotD files.
BBP_PERIODS_S = (
    *(0.01, 0.011, 0.012, 0.013, 0.015, 0.017, 0.02, 0.022, 0.025, 0.029, 0.032, 0.035, 0.04, 0.045, 0.05, 0.055),
    *(0.06, 0.065, 0.075, 0.085, 0.1, 0.11, 0.12, 0.13, 0.15, 0.17, 0.2, 0.22, 0.24, 0.26, 0.28, 0.3, 0.35, 0.4),
    *(0.45, 0.5, 0.55, 0.6, 0.65, 0.75, 0.85, 1, 1.1, 1.2, 1.3, 1.5, 1.7, 2, 2.2, 2.4, 2.6, 2.8, 3, 3.5, 4, 4.4),
    *(5, 5.5, 6, 6.5, 7.5, 8.5, 10),
)

_ANGLES = np.radians(np.arange(180))
_DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
_SAMPLES_PER_CYCLE = 48  # of the response's RMS frequency: a sine's peak is then missed by under 0.22%
_SAMPLES_PER_RIPPLE = 28  # of its frequency by the fourth moment, for a slow response with much fast ripple on it
_MAX_UPSAMPLING = 8
_NEGLIGIBLE_ENERGY = 1e-7
_USUAL_LONGEST_S = 10.0  # all periods up to this share one transform


@brief
@dataclass(frozen=True, eq=False)
class ResponseSpectrum:
    """Pseudo-spectral acceleration at each period, in the units of the record. `psa` is (2, periods)."""

    periods_s: Floats
    psa: Floats
    rotd50: Floats
    rotd100: Floats


def response_spectrum(
    horizontals: ArrayLike, dt_s: float, periods_s: ArrayLike = BBP_PERIODS_S, damping: float = 0.05
) -> ResponseSpectrum:
    """PSA of two horizontal accelerations, and its median and maximum over all directions (Boore, 2010).

    >>> sine = np.sin(2 * np.pi * np.arange(6000) * 0.01)  # at resonance, 5% damping amplifies ten times
    >>> response_spectrum([sine, sine], 0.01, [1.0]).psa.round().tolist()
    [[10.0], [10.0]]
    """
    values, periods = np.asarray(horizontals, dtype=float), np.atleast_1d(np.asarray(periods_s, dtype=float))
    if values.ndim != 2 or len(values) != 2 or not ((periods > 0).all() and 0 < damping < 1):
        raise SpatialCorrError("a response spectrum needs two horizontals, positive periods and damping from 0 to 1")
    # The padding is for the swing that follows the end of the record. The peaks are sampled a little differently at
    # each length, so no period's length depends on the others.
    lengths = [fft_length(values.shape[1] + int(max(T, _USUAL_LONGEST_S) / 2 / dt_s) + 1) for T in periods.tolist()]
    peaks = np.empty((4, len(periods)))
    for length in set(lengths):
        spectrum = np.fft.rfft(values, length)
        spectrum[:, -1] /= 2  # at a higher sampling rate the Nyquist bin counts twice
        omega, powers = 2 * np.pi * np.fft.rfftfreq(length, dt_s), power(spectrum).sum(axis=0)
        for at in np.flatnonzero(np.equal(lengths, length)):
            peaks[:, at] = rotated_peaks(_response(spectrum, powers, omega, 2 * np.pi / periods[at], damping))
    return ResponseSpectrum(periods, peaks[:2], peaks[2], peaks[3])


def _response(spectrum: Complexes, powers: Floats, omega: Floats, natural: float, damping: float) -> Floats:
    """Pseudo-acceleration of an oscillator that starts at rest, sampled as finely as its content needs."""
    ratio = omega / natural
    stiffness, friction = 1 - ratio * ratio, 2 * damping * ratio
    gain_squared = 1 / (stiffness * stiffness + friction * friction)
    energy = powers * gain_squared
    summed = energy.cumsum()
    if summed[-1] == 0:
        return np.zeros((2, 1))
    length = 2 * (len(omega) - 1)
    bins = min(int(summed.searchsorted((1 - _NEGLIGIBLE_ENERGY) * summed[-1])) + 1, len(omega))
    cycles = np.sqrt(np.einsum("i,i,i", energy, omega, omega) / summed[-1]) / omega[1]
    ripples = (np.einsum("i,i", energy, np.square(omega * omega)) / summed[-1]) ** 0.25 / omega[1]
    wanted = min(max(_SAMPLES_PER_CYCLE * cycles, _SAMPLES_PER_RIPPLE * ripples), _MAX_UPSAMPLING * length)
    samples = fft_length(int(max(wanted, 2 * bins + 1, 256)))
    solved = spectrum[:, :bins] * ((stiffness[:bins] - 1j * friction[:bins]) * (gain_squared[:bins] * samples / length))
    response: Floats = np.fft.irfft(solved, samples)

    # That solution is periodic, so it starts with what is left over from its end. Take that free vibration out.
    decay, damped = damping * natural, natural * np.sqrt(1 - damping**2)
    start_speed = -2 / samples * np.einsum("ci,i", solved.imag, omega[:bins])
    amplitude = response[:, 0] - 1j * (start_speed + decay * response[:, 0]) / damped
    share = np.abs(amplitude).max() / (np.sqrt(summed[-1]) / length)
    if share > 1e-4:
        step_s = 2 * np.pi / omega[1] / samples
        lasts = min(samples, int(np.log(1e4 * share) / decay / step_s) + 1)
        response[:, :lasts] -= (amplitude[:, None] * np.exp((1j * damped - decay) * step_s * np.arange(lasts))).real
    return response


def rotated_peaks(horizontals: Floats) -> Floats:
    """The peak of each component, then the median and the largest peak over 180 directions.

    >>> rotated_peaks(np.array([[3.0, 0.0], [4.0, 0.0]])).round(1).tolist()
    [3.0, 4.0, 3.5, 5.0]
    """
    squares = horizontals * horizontals
    radius_squared = squares[0] + squares[1]
    extremes = [*squares.argmax(axis=1), radius_squared.argmax()]
    # Three samples give a floor under the median. No sample nearer to the origin can matter.
    floor = np.sort(_peaks_by_direction(horizontals[:, extremes]))[89]
    outer = horizontals[:, radius_squared >= floor * floor * (1 - 1e-9)]
    peaks = np.sort(np.max([_peaks_by_direction(outer[:, at : at + 2000]) for at in range(0, outer.shape[1], 2000)], 0))
    return np.array([*np.abs(horizontals[(0, 1), extremes[:2]]), (peaks[89] + peaks[90]) / 2, peaks[-1]])


def _peaks_by_direction(points: Floats) -> Floats:
    return np.asarray(np.abs(_DIRECTIONS @ points).max(axis=1))
