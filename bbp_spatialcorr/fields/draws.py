"""Standard normal numbers that depend on a key alone, and the Cholesky factors that correlate them (Eq. 27 to Eq. 32).

Keys are made from the seed, the realization and the station, so list order, worker count and the
number of realizations change nothing. NumPy does not promise that its normal streams stay the same
between versions, and one generator per station would be too slow for 100,000 of them. So each key
starts a SplitMix64 sequence (Steele, Lea & Flood, 2014), and Box-Muller makes it normal.

Changing anything here changes what every seed produces.
"""

from __future__ import annotations

import functools
import hashlib
import secrets
from collections.abc import Iterable, Sequence

import numpy as np

from ..geometry import distances
from ..models.coregionalization import exponential_kernel
from ..numerics import Floats, Keys

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
# 4,096 evenly spaced angles have the moments of a uniform angle up to order 4,095, and need no sine.
_ANGLE_BITS = 12
_DIRECTIONS = np.exp(2j * np.pi * (np.arange(2**_ANGLE_BITS) + 0.5) / 2**_ANGLE_BITS)
_WORDS_AT_ONCE = 2**14  # keeps the work in cache
JITTER = 1e-12  # on the diagonal, for locations that all but coincide


def mix(words: Keys) -> Keys:
    """SplitMix64's output function: a one-to-one scramble of 64-bit words."""
    words = words ^ (words >> np.uint64(30))
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return words


def text_keys(texts: Iterable[str]) -> Keys:
    digests = (hashlib.blake2b(text.encode(), digest_size=8).digest() for text in texts)
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


def subkeys(keys: Keys, *purpose: object) -> Keys:
    """Keys of their own for one use of `keys`; the purpose is made of words and integers."""
    return mix(keys ^ text_keys(["/".join(map(str, purpose))]))


def numbered_keys(count: int, *purpose: object) -> Keys:
    """Keys for things that have only a number, from 0 up."""
    return subkeys(np.arange(count, dtype=np.uint64), *purpose)


def derive_seed(*parts: object) -> int:
    """A seed that differs whenever any part does. It has 53 bits, which any JSON reader keeps."""
    return int(text_keys(["/".join(map(str, parts))])[0]) >> 11


def fresh_seed() -> int:
    return secrets.randbelow(2**31)


def normals(keys: Keys, count: int) -> Floats:
    """Shape (keys, count). Asking for more leaves the first ones as they were."""
    pairs = (count + 1) // 2
    steps = np.arange(1, pairs + 1, dtype=np.uint64) * _INCREMENT
    result = np.empty((len(keys), pairs), complex)
    rows = max(1, _WORDS_AT_ONCE // max(pairs, 1))
    for start in range(0, len(keys), rows):
        words = mix(keys[start : start + rows, None] + steps)
        uniform = ((words >> np.uint64(_ANGLE_BITS)).view(np.int64) + 0.5) * 2.0 ** (_ANGLE_BITS - 64)
        radius = np.sqrt(-2 * np.log(uniform))
        direction = _DIRECTIONS.take(words.view(np.int64) & (2**_ANGLE_BITS - 1))
        np.multiply(direction, radius, out=result[start : start + rows])
    return result.view(float)[:, :count]


def coarse_normals(keys: Keys, count: int) -> Floats:
    """As `normals`, in single precision and five times faster. Each is one of 65,536 quantiles, so none exceeds 4.4."""
    steps = np.arange(1, -(-count // 4) + 1, dtype=np.uint64) * _INCREMENT
    result = np.empty((len(keys), 4 * len(steps)), np.float32)
    rows = max(1, _WORDS_AT_ONCE // len(steps))
    for start in range(0, len(keys), rows):
        words = mix(keys[start : start + rows, None] + steps).astype("<u8", copy=False)
        _quantiles().take(words.view("<u2"), out=result[start : start + rows], mode="wrap")
    return result[:, :count]


@functools.cache
def _quantiles() -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri((np.arange(2**16) + 0.5) / 2**16), np.float32)


def component_factor(rho: float, components: int) -> Floats:
    """The Cholesky factor for 2 or 3 components that all correlate at rho (Eq. 27 and Eq. 28).

    It mixes the components' draws (Eq. 29).
    It is in closed form, so that rho = ±1 works, and a third component leaves the first two unchanged.
    """
    second = np.sqrt(1 - rho**2)
    if components == 2:
        return np.array([[1, 0], [rho, second]])
    shared = rho * np.sqrt((1 - rho) / (1 + rho))
    return np.array([[1, 0, 0], [rho, second, 0], [rho, shared, np.sqrt(max(1 - rho**2 - shared**2, 0))]])


class ExactFactor:
    def __init__(self, lower: Floats) -> None:
        self.lower = lower

    def apply(self, white: Floats) -> Floats:
        """Independent unit normals (locations, n) to ones correlated by the kernel."""
        return self.lower @ white


def exact_factors(points_km: Floats, ranges_km: Sequence[float]) -> list[ExactFactor]:
    """The dense factor of each exponential kernel (Eq. 30 and Eq. 32)."""
    distance_km = distances(points_km)
    factors = []
    for range_km in ranges_km:
        kernel = exponential_kernel(distance_km, range_km)
        np.fill_diagonal(kernel, 1 + JITTER)
        factors.append(ExactFactor(np.linalg.cholesky(kernel)))
    return factors
