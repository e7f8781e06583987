"""Test motions from a stochastic point source: windowed noise, shaped to an omega-squared spectrum.

They stand in for a simulation where there is none. They are not SDSU output and predict nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..fields import draws
from ..geometry import distances, to_local_m, to_points_km
from ..numerics import Floats, cosine_ramp, fft_length
from ..waveforms.motion import Motion

LABEL = "test motions from a stochastic point source, not SDSU output"
DT_S = 0.01

# Customary values for rock in western North America.
_SHEAR_SPEED_KM_S = 3.5
_DENSITY_G_CM3 = 2.8
_STRESS_DROP_BAR = 100.0
_STRESS_DROP_LN_SD = 0.4  # between source realizations: this is the event term
_KAPPA_S = 0.04
_NEAR_SOURCE_KM = 8.0  # keeps a point source from growing without bound
_VERTICAL_RATIO = 2 / 3
_COMPONENT_LN_SD, _DIRECTIVITY_LN_SD = 1.0, 0.4  # about as in SDSU ensembles


@dataclass(frozen=True)
class PointSource:
    lon: float
    lat: float
    depth_km: float
    magnitude: float


def stochastic_motion(source: PointSource, seed: int, name: str, lon: float, lat: float) -> Motion:
    """Three components of velocity in cm/s, silent until the shear wave arrives."""
    epicentral = distances(to_points_km([source.lon, lon], [source.lat, lat]))[0, 1]
    distance_km = float(np.linalg.norm([epicentral, source.depth_km, _NEAR_SOURCE_KM]))
    moment = 10 ** (1.5 * source.magnitude + 16.05)  # dyne cm
    event_term = draws.normals(draws.text_keys([f"stress drop {seed}"]), 1)[0, 0]
    stress_drop = _STRESS_DROP_BAR * np.exp(_STRESS_DROP_LN_SD * event_term)
    corner_hz = _corner_hz(moment, stress_drop)

    arrival_s, span_s = distance_km / _SHEAR_SPEED_KM_S, 2 * (1 / corner_hz + 0.05 * distance_km)
    samples = fft_length(round(20 * np.ceil((arrival_s + 1.3 * span_s + 12) / 20) / DT_S))
    since_s = np.arange(samples) * DT_S - arrival_s
    # Peaks at a fifth of the span, and is down to 5% at its end.
    position = np.maximum(since_s - 1, 0) / (0.2 * span_s)
    window = (position * np.exp(1 - position)) ** 1.25
    noise = np.fft.rfft(window * draws.normals(draws.text_keys(f"{seed}/{name}/{c}" for c in "NEZ"), samples))
    noise /= np.sqrt(np.mean(np.abs(noise) ** 2, axis=1, keepdims=True))
    amplitude = _velocity_spectrum(np.fft.rfftfreq(samples, DT_S), moment, corner_hz, distance_km)
    velocity = np.fft.irfft(noise * amplitude, samples) / DT_S
    velocity *= cosine_ramp(since_s) * cosine_ramp((since_s[-1] - since_s) / 4)
    velocity[2] *= _VERTICAL_RATIO
    return Motion(velocity, DT_S, "velocity")


def hybrid_motion(source: PointSource, seed: int, name: str, lon: float, lat: float) -> Motion:
    """Test motion with the two traits of SDSU's that matter to a calibration, at twice the time step.

    Below 1 Hz it is a pulse that grows towards the direction of rupture. Above, each component has a random
    factor of its own.
    """
    noise = stochastic_motion(source, seed, name, lon, lat).values
    moving = np.flatnonzero(np.abs(noise[0]) > 0.01 * np.abs(noise[0]).max())
    arrival_s, dt_s = moving[0] * DT_S, 2 * DT_S
    samples = fft_length(round((moving[-1] * DT_S + 4) / dt_s))
    frequencies_hz = np.fft.rfftfreq(samples, dt_s)
    high = np.fft.rfft(noise, 2 * samples)[:, : len(frequencies_hz)] / 2
    high *= np.exp(_COMPONENT_LN_SD * draws.normals(draws.text_keys(f"factor {seed}/{name}/{c}" for c in "NEZ"), 1))

    east_m, north_m = to_local_m(np.array([lon]), np.array([lat]), (source.lon, source.lat))[0]
    towards = draws.normals(draws.text_keys([f"rupture {seed}"]), 2)[0] @ [east_m, north_m]
    distance_km = float(np.linalg.norm([east_m / 1000, north_m / 1000, source.depth_km, _NEAR_SOURCE_KM]))
    moment = 10 ** (1.5 * source.magnitude + 16.05)
    low = _velocity_spectrum(frequencies_hz, moment, _corner_hz(moment, _STRESS_DROP_BAR), distance_km) / dt_s
    low = low * np.exp(
        _DIRECTIVITY_LN_SD * towards / 1000 / distance_km - 2j * np.pi * frequencies_hz * (arrival_s + 3)
    )
    share = cosine_ramp((frequencies_hz - 0.7) / 0.3)
    velocity = np.fft.irfft(high * share + np.outer([1j, -1j, 0.5j], low * (1 - share)), samples)
    time_s = np.arange(samples) * dt_s
    return Motion(
        velocity * cosine_ramp(time_s - arrival_s + 1) * cosine_ramp((time_s[-1] - time_s) / 3), dt_s, "velocity"
    )


def _corner_hz(moment: float, stress_drop_bar: float) -> float:
    return float(4.9e6 * _SHEAR_SPEED_KM_S * (stress_drop_bar / moment) ** (1 / 3))


def _velocity_spectrum(frequency_hz: Floats, moment: float, corner_hz: float, distance_km: float) -> Floats:
    # Radiation pattern, free surface and two components; 1e-20 turns kilometres into centimetres.
    scale = 0.55 * 2 / np.sqrt(2) / (4 * np.pi * _DENSITY_G_CM3 * _SHEAR_SPEED_KM_S**3) * 1e-20
    source = scale * moment * 2 * np.pi * frequency_hz / (1 + (frequency_hz / corner_hz) ** 2)
    spreading = 1 / distance_km if distance_km < 40 else 1 / np.sqrt(40 * distance_km)
    path = np.exp(-np.pi * frequency_hz**0.55 * distance_km / (180 * _SHEAR_SPEED_KM_S))  # Q = 180 f^0.45
    site = (1 + 2 * frequency_hz / (frequency_hz + 2)) * np.exp(-np.pi * _KAPPA_S * frequency_hz)
    return np.asarray(source * spreading * path * site)
