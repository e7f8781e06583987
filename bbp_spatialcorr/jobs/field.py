"""The field alone, for loss models that need no waveforms."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..correlating.correlator import Correlator
from ..correlating.guards import announced_seed
from ..errors import error_at
from ..execution.limits import check_disk, check_memory
from ..fields.draws import fresh_seed
from ..fields.sampler import Field, Sampler
from ..formats.csv_output import format_csv, format_csv_rows
from ..formats.stations import Stations
from ..formats.text import PathLike
from ..models.files import Model, load_samplable
from ..numerics import Floats, nearest_nodes
from ..options import Options, make_options
from ..plotting import DIVERGING, map_axes, panels, to_png
from ..reporting import log, progress
from ..storage.writing import Content, refuse_taken, write_files
from ..waveforms.perturb import sigma_at

COMPONENTS = ("north", "east", "up")
_ROWS_AT_ONCE = 5000


def sample_field(
    model: PathLike | Model,
    lons: ArrayLike,
    lats: ArrayLike,
    seed: int | None = None,
    realizations: int = 1,
    *,
    names: Sequence[str] | None = None,
    **options: object,
) -> Field:
    """Draw the correlated field at sites given in degrees.

    Pass the station `names` to get the very field that `apply` uses with this seed. With no seed one is
    drawn, and kept as `Field.seed`. Of the other options, `rho`, `vertical` and `factor` matter here.

    >>> field = sample_field("wang2021", [-118.0, -118.1], [34.0, 34.0], seed=1, realizations=5)
    >>> field.at([0.2, 1.0, 5.0]).shape
    (5, 2, 2, 3)
    """
    chosen = make_options(seed=seed, realizations=realizations, **options)
    loaded = load_samplable(model)
    size = chosen.realizations * np.size(lons) * 4 * (2 + chosen.vertical) * len(loaded.nodes)
    check_memory(size, f"{chosen.realizations:,} realizations", "Draw fewer at a time, or use the command `field`")
    sampler = Sampler(loaded, lons, lats, names, chosen.field_settings)
    return sampler.sample(fresh_seed() if chosen.seed is None else chosen.seed, range(chosen.realizations))


def export_field(
    stations: Stations,
    output: Path,
    options: Options,
    frequencies_hz: Floats | None = None,
    scaled: bool = False,
    map_path: Path | None = None,
) -> None:
    """Write the field as .npy or .csv, one realization at a time. `scaled` multiplies it by sigma."""
    if output.suffix.lower() not in (".npy", ".csv"):
        raise error_at(output, None, "the output's name must end in .npy or .csv")
    inputs = [stations.source, *stations.files, *options.files]
    refuse_taken([output, map_path] if map_path else [output], inputs, options.overwrite)
    correlator = Correlator(stations, options)
    model = correlator.model.by_frequency()
    at = model.nodes if frequencies_hz is None else frequencies_hz
    interpolate = model.interpolation(at)
    scale = sigma_at(at, options.sigma, model) if scaled else 1.0
    seed = announced_seed() if options.seed is None else options.seed

    def draw(realization: int) -> Floats:
        """(station, component, frequency)"""
        values = correlator.field(seed, [realization]).values[0]
        return (interpolate(values) * scale).astype("<f4")

    count = options.realizations * len(stations) * (2 + options.vertical) * len(at)
    size = count * (4 if output.suffix.lower() == ".npy" else 11)
    check_disk(size, output, f"{count:,} values", "Ask for fewer --realizations or --frequencies")
    write = _npy if output.suffix.lower() == ".npy" else _csv
    files: dict[Path, Content] = {output: write(draw, options.realizations, stations, at)}
    if map_path:
        files[map_path] = _map(draw(0), stations, at, seed, scaled)
    write_files(files, options.overwrite, inputs)
    log.info("Wrote %s (seed %d, model %s)", output, seed, correlator.model.name)
    log.info("Frequencies (Hz): %s", " ".join(f"{frequency:g}" for frequency in at))


def _npy(draw: Callable[[int], Floats], count: int, _stations: Stations, _at: Floats) -> Iterator[bytes]:
    for realization in progress(range(count), count, "Drawing fields"):
        values = draw(realization)
        if realization == 0:
            header = io.BytesIO()
            layout = {"descr": "<f4", "fortran_order": False, "shape": (count, *values.shape)}
            np.lib.format.write_array_header_1_0(header, layout)
            yield header.getvalue()
        yield values.tobytes()


def _csv(draw: Callable[[int], Floats], count: int, stations: Stations, at: Floats) -> Iterator[bytes]:
    yield format_csv(["realization", "station", "lon", "lat", "component", *(f"{f:g}" for f in at)], [])
    names = stations.names or range(len(stations))
    places = zip(names, stations.lons.tolist(), stations.lats.tolist(), strict=True)
    labels = [format_csv_rows([place]).rstrip(b"\n") for place in places]
    numbers = b",%.6g" * len(at) + b"\n"
    for realization in progress(range(count), count, "Drawing fields"):
        values = draw(realization)
        for start in range(0, len(labels), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            yield b"".join(
                b"%d,%s,%s" % (realization, label, component.encode()) + numbers % tuple(row)
                for label, rows in zip(labels[part], values[part].tolist(), strict=True)
                for component, row in zip(COMPONENTS, rows, strict=False)
            )


def _map(values: Floats, stations: Stations, at: Floats, seed: int, scaled: bool) -> bytes:
    shown = nearest_nodes(at, (0.2, 1, 5))
    figure, grid = panels(1, len(shown), (4.4, 4.2))
    limit = float(np.quantile(np.abs(values[:, 0, shown]), 0.995)) or 1.0
    size = float(np.clip(60_000 / len(stations), 1, 60))
    outline = 0.4 if size > 20 else 0.0
    for axes, column in zip(grid.flat, shown, strict=True):
        lons = map_axes(axes, stations.lons, stations.lats)
        style = {"cmap": DIVERGING, "vmin": -limit, "vmax": limit, "edgecolors": "0.3", "linewidths": outline}
        dots = axes.scatter(lons, stations.lats, size, values[:, 0, column], **style)
        axes.set_title(f"{at[column]:g} Hz")
    figure.colorbar(dots, ax=grid, label="ln of the amplitude factor" if scaled else "Field (standard deviations)")
    figure.suptitle(f"North component, realization 0 of seed {seed}")
    return to_png(figure)
