"""Recognizing our own perturbation in a record that another program has since rewritten.

Checksums cannot tell a simulation that was redone from our output after site response. The coarse
spectrum can: site response is smooth and acts alike on both components, and our filter does neither.
Signatures are stored with kept originals, so their bands are part of that format.
"""

from __future__ import annotations

import numpy as np

from ..numerics import Floats
from .motion import Motion

_BAND_EDGES_HZ = np.geomspace(0.2, 20, 25)


def signature(motion: Motion) -> Floats:
    """The steps between bands of the horizontals' mean ln amplitude, and then their difference in each band."""
    north, east = band_amplitudes(motion)
    return np.concatenate([np.diff(north + east) / 2, north - east])


def band_amplitudes(motion: Motion) -> Floats:
    """ln amplitude in 24 bands: (horizontal, band)."""
    power = np.abs(np.fft.rfft(motion.shaking[:2])) ** 2
    frequencies = np.fft.rfftfreq(motion.values.shape[1], motion.dt_s)
    in_band = np.diff([np.interp(_BAND_EDGES_HZ, frequencies, row) for row in power.cumsum(axis=1)])
    return np.asarray(np.log(np.maximum(in_band, 1e-12 * in_band.max() + 1e-300)) / 2)


def carries_change(originals: Floats, changes: Floats, now: Floats) -> bool:
    """Whether signatures `now` lie nearer to `originals + changes` than to `originals`."""
    return bool(np.sum(np.clip(now - originals, -3, 3) * changes) > np.sum(changes**2) / 2)
