"""The correlated field at the model's own frequencies (Appendix 2, steps 2 to 6).

The paper interpolates each P onto the FFT grid and factors it there. Bilinear interpolation is
W P W', so W chol(P) is an exact factor: it is enough to draw one number per node, and interpolate.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..errors import SpatialCorrError
from ..geometry import checked_coordinates, to_points_km
from ..models.coregionalization import CoregionalizationModel
from ..numerics import Floats, Integers, Keys, symmetric_root
from ..reporting import brief
from . import draws

MAX_AUTO_EXACT = 3000  # distinct locations
MAX_EXACT = 30_000  # beyond this each dense matrix is over 7 GB
_ROWS_AT_ONCE = 256
_STEPS_PER_DEGREE = 10**7  # positions that agree to about a centimetre are one location


@dataclass(frozen=True)
class FieldSettings:
    """Each is the option of the same name in docs/options.md."""

    rho: float = 0.7
    vertical: bool = False
    factor: str = "auto"
    at_buildings: bool = False  # no option: where Vecchia's factor is used, it is then the coarse and quick one


class Factor(Protocol):
    def apply(self, white: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class StationDraw:
    """All that one station needs of one realization."""

    values: Floats  # (component, node)
    key: Keys  # one key, for the draws outside the model's band
    between: Floats | None = None  # (node,): the between-event term at unit variance, the same at every station
    shift: Floats | None = None  # (component, node): see `Field`


@brief
@dataclass(frozen=True, eq=False)
class Field:
    """Draws of unit variance. `values` is (realization, station, component, node)."""

    model: CoregionalizationModel
    values: Floats
    keys: Keys  # (realization, station)
    seed: int
    factor: str
    between: Floats | None = None  # (realization, node)
    shift: Floats | None = None  # a further part of δW in ln units, laid out as `values`, at sites that are no stations
    durations: Floats | None = None  # the change in ln D5-75 and ln D5-95: (realization, station, 2)

    def at(self, frequencies: ArrayLike) -> Floats:
        """The field at frequencies in Hz inside the model's band: (realization, station, component, frequency)."""
        return self.model.interpolation(np.atleast_1d(frequencies))(self.values)

    def draw(self, realization: int, station: int) -> StationDraw:
        return StationDraw(
            self.values[realization, station],
            self.keys[realization, station : station + 1],
            None if self.between is None else self.between[realization],
            None if self.shift is None else self.shift[realization, station],
        )

    def plus(self, change: Floats) -> Field:
        """With a change in ln amplitude at each node, and then in the two ln durations: (realization, station, ...)."""
        assert self.shift is not None
        durations = None if self.durations is None else self.durations + change[..., -2:]
        return replace(self, shift=self.shift + change[:, :, None, :-2], durations=durations)

    def of_stations(self, stations: Sequence[int] | Integers | slice) -> Field:
        arrays = {name: getattr(self, name) for name in ("values", "keys", "shift", "durations")}
        return replace(self, **{name: each[:, stations] for name, each in arrays.items() if each is not None})

    def with_unshared(self, covariance: Floats, duration_sd: Floats, shares: Floats, rho: float) -> Field:
        """With scatter that is independent between sites, in the amplitudes and in any durations.

        Each site gets its share of the sd.
        """
        root = symmetric_root(covariance)
        mixing = draws.component_factor(rho, self.values.shape[2])
        shift = np.empty((*self.values.shape[:3], len(root)), np.float32)
        for keys, rows in zip(self.keys, shift, strict=True):
            white = draws.coarse_normals(draws.subkeys(keys, "unshared"), len(mixing) * len(root))
            rows[:] = _coloured([white * shares[:, None].astype(np.float32)], [root], mixing)
        durations = self.durations
        if durations is not None:
            keys = draws.subkeys(self.keys.ravel(), "unshared duration")
            white = draws.coarse_normals(keys, 1).reshape(self.keys.shape)
            durations = (durations + (white * shares)[..., None] * duration_sd).astype(np.float32)
        return replace(self, shift=shift, durations=durations)


class Sampler:
    """Factors the model for one set of stations, then draws any realization of any seed."""

    def __init__(
        self,
        model: CoregionalizationModel,
        lons: ArrayLike,
        lats: ArrayLike,
        names: Sequence[str] | None,
        settings: FieldSettings,
        between_model: CoregionalizationModel | None = None,
    ) -> None:
        """`between_model`, at the same nodes, gives the between-event term's correlation if `model` should not."""
        self.model = model.by_frequency()
        places, self._place_of = _distinct_places(*checked_coordinates(lons, lats))
        self._place_keys = draws.mix(draws.mix(places[:, 0].astype(np.uint64)) ^ places[:, 1].astype(np.uint64))
        self._station_keys = draws.mix(self._place_keys[self._place_of] ^ _label_keys(names, self._place_of))

        self.factor = choose_factor(settings.factor, len(places))
        points_km = to_points_km(*(places / _STEPS_PER_DEGREE - (180, 90)).T)
        self._spatial = _spatial_factors(self.factor, points_km, self.model.ranges_km, settings.at_buildings)
        self._is_coarse = settings.at_buildings and self.factor == "vecchia"
        self.components = 3 if settings.vertical else 2
        self._component_factor = draws.component_factor(settings.rho, self.components)
        self._factor_model()
        self._between_root = _root((between_model or model).by_frequency().same_station)

    def with_model(self, model: CoregionalizationModel) -> Sampler:
        """For another model of the same nodes and ranges. The costly spatial factors are shared."""
        other = copy.copy(self)
        other.model = model
        other._factor_model()
        return other

    def _factor_model(self) -> None:
        self._roots = [_root(matrix) for matrix in (*self.model.matrices, self.model.nugget)]
        self._spectral = [np.kron(self._component_factor, root).T for root in self._roots]

    def correlate(self, white: Sequence[Floats]) -> Floats:
        """Eq. 33, a linear map. One (locations, component * node) array per range, then (stations, ...)."""
        if self._is_coarse:
            parts = [spatial.apply(part)[self._place_of] for part, spatial in zip(white, self._spatial, strict=False)]
            return _coloured([*parts, white[-1]], self._roots, self._component_factor)
        total = white[-1] @ self._spectral[-1]
        for part, spatial, spectral in zip(white, self._spatial, self._spectral, strict=False):
            total += (spatial.apply(part) @ spectral)[self._place_of]
        return total.reshape(len(total), self.components, -1)

    def sample(self, seed: int, realizations: Sequence[int]) -> Field:
        width = self.components * len(self.model.nodes)
        shape = (len(realizations), len(self._place_of))
        # Single precision halves the memory, and hides the last-bit differences between BLAS builds.
        values = np.empty((*shape, self.components, len(self.model.nodes)), np.float32)
        keys = np.empty(shape, np.uint64)
        owners = [self._place_keys] * len(self._spatial) + [self._station_keys]
        normals = draws.coarse_normals if self._is_coarse else draws.normals
        for row, realization in enumerate(realizations):
            own = (draws.subkeys(owner, seed, realization, term) for term, owner in enumerate(owners))
            values[row] = self.correlate([normals(part, width) for part in own])
            keys[row] = draws.subkeys(self._station_keys, seed, realization, "out of band")
        return Field(self.model, values, keys, seed, self.factor, self._between_event(seed, realizations))

    def scalar(self, seed: int, realizations: Sequence[int], shares: Floats, purpose: str) -> Floats:
        """A further field of one number, with these shares of its unit variance in each range and in the nugget."""
        total = np.zeros((len(self._place_of), len(realizations)))
        owners = [self._place_keys] * len(self._spatial) + [self._station_keys]
        for term, (owner, share) in enumerate(zip(owners, shares, strict=True)):
            white = np.hstack(
                [draws.normals(draws.subkeys(owner, seed, each, term, purpose), 1) for each in realizations]
            )
            is_spatial = term < len(self._spatial)
            total += np.sqrt(share) * (self._spatial[term].apply(white)[self._place_of] if is_spatial else white)
        return np.asarray(total.T, np.float32)

    def with_short_range(self, field: Field, realizations: Sequence[int], covariance: Floats, shares: Floats) -> Field:
        """With a further shift of this covariance between nodes, and of the shortest range. All components share it.

        Each site gets its share of the sd.
        """
        nodes = np.flatnonzero(np.diag(covariance))
        if not len(nodes) or not self._spatial or field.shift is None:
            return field
        spatial = self._spatial[int(np.argmin(self.model.ranges_km))]
        root = np.zeros((len(nodes), len(covariance)))
        root[:, nodes] = symmetric_root(covariance[np.ix_(nodes, nodes)])
        keys = (draws.subkeys(self._place_keys, field.seed, each, "short range") for each in realizations)
        values = spatial.apply(np.hstack([draws.coarse_normals(each, len(nodes)) for each in keys]))[self._place_of]
        shift = field.shift.copy()
        for rows, part in zip(shift, np.hsplit(values, len(realizations)), strict=True):
            rows += ((part * shares[:, None]) @ root).astype(np.float32)[:, None]
        return replace(field, shift=shift)

    def _between_event(self, seed: int, realizations: Sequence[int]) -> Floats:
        """Keyed by no station, so that the pieces of a split run share it."""
        keys = draws.text_keys(f"between-event/{seed}/{realization}" for realization in realizations)
        white = draws.normals(keys, len(self.model.nodes))
        return np.asarray(np.einsum("ij,rj->ri", self._between_root, white), np.float32)


def choose_factor(option: str, locations: int) -> str:
    if option != "auto":
        return option
    return "exact" if locations <= MAX_AUTO_EXACT else "vecchia"


def count_locations(lons: ArrayLike, lats: ArrayLike) -> int:
    return len(_distinct_places(*checked_coordinates(lons, lats))[0])


def _distinct_places(lons: Floats, lats: Floats) -> tuple[Integers, Integers]:
    """Distinct positions as integers in a canonical order, and each station's index among them."""
    east = np.rint((lons + 180) * _STEPS_PER_DEGREE).astype(np.int64) % (360 * _STEPS_PER_DEGREE)
    north = np.rint((lats + 90) * _STEPS_PER_DEGREE).astype(np.int64)
    east[north % (180 * _STEPS_PER_DEGREE) == 0] = 0  # the poles
    codes, place_of = np.unique(east << 31 | north, return_inverse=True)
    return np.stack([codes >> 31, codes & (2**31 - 1)], axis=1), place_of


def _label_keys(names: Sequence[str] | None, place_of: Integers) -> Keys:
    """What tells stations at one place apart: their names, or failing that their order."""
    if names is not None:
        if not len(set(names)) == len(names) == len(place_of):
            raise SpatialCorrError(f"names must be {len(place_of)} different names, one for each site")
        return draws.text_keys(map(str, names))
    order = np.argsort(place_of, kind="stable")
    repeat = np.empty(len(order), np.uint64)
    repeat[order] = np.arange(len(order)) - np.searchsorted(place_of[order], place_of[order])
    return repeat


def _spatial_factors(kind: str, points_km: Floats, ranges_km: Sequence[float], is_coarse: bool) -> Sequence[Factor]:
    if kind == "vecchia":
        from . import vecchia  # SciPy takes longer to import than a small job takes to run

        return vecchia.vecchia_factors(points_km, ranges_km, vecchia.COARSE if is_coarse else vecchia.FINE)
    if len(points_km) > MAX_EXACT:
        raise SpatialCorrError(
            f"{len(points_km):,} locations are more than the exact factor's limit of {MAX_EXACT:,}. Use factor: vecchia"
        )
    return draws.exact_factors(points_km, ranges_km)


def _coloured(parts: Sequence[Floats], roots: Sequence[Floats], mixing: Floats) -> Floats:
    """The sum of each (site, component * node) part times kron(mixing, root)', as (site, component, node).

    It is worked out in double precision, whose last bits alone depend on the BLAS, by as many rows as the cache holds.
    """
    matrix, nodes = np.hstack(roots).T, len(roots[0])
    total = np.empty((len(parts[0]), len(mixing), nodes), np.float32)
    for start in range(0, len(total), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        stacked = np.concatenate([part[rows].reshape(-1, nodes) for part in parts], axis=1, dtype=float)
        total[rows] = (stacked @ matrix).reshape(-1, len(mixing), nodes)
    for row in reversed(range(1, len(mixing))):  # it is triangular, and leaves the first component as it is
        total[:, row] = sum(float(weight) * total[:, column] for column, weight in enumerate(mixing[row, : row + 1]))
    return total


def _root(matrix: Floats) -> Floats:
    """The factor K of a matrix P (Eq. 31)."""
    # Whether Cholesky gets through a singular matrix is down to rounding, so it is not left to try.
    return np.linalg.cholesky(matrix) if np.linalg.eigvalsh(matrix)[0] > 1e-9 else symmetric_root(matrix)
