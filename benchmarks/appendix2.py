"""The baseline: Appendix 2 of Wang, Olsen & Day (2021) done the usual way.

python benchmarks/appendix2.py STATIONS INPUT_DIR OUTPUT_DIR
"""

import sys
from pathlib import Path

import numpy as np

from bbp_spatialcorr import read_stations
from bbp_spatialcorr.geometry import distances, to_points_km
from bbp_spatialcorr.models.files import load_samplable


def repaired_factor(matrix: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the nearest positive definite matrix, found by SVD."""
    _, values, right = np.linalg.svd(matrix)
    repaired = (matrix + right.T * values @ right) / 2
    return np.linalg.cholesky((repaired + repaired.T) / 2 + 1e-9 * np.eye(len(matrix)))


def main(station_list: Path, folder: Path, output: Path) -> None:
    model, stations, rng = load_samplable("wang2021"), read_stations(station_list), np.random.default_rng(1)
    names = [f"100.{name}.bbp" for name in stations.required_names()]
    records = [np.loadtxt(folder / name, comments=("#", "%")) for name in names]
    frequencies = np.fft.rfftfreq(len(records[0]), records[0][-1, 0] / (len(records[0]) - 1))
    band = (frequencies >= model.nodes[0]) & (frequencies <= model.nodes[-1])
    weights = np.array([np.interp(frequencies[band], model.nodes, unit) for unit in np.eye(len(model.nodes))])
    h = distances(to_points_km(stations.lons, stations.lats))
    kernels = [*(np.exp(-3 * h / range_km) for range_km in model.ranges_km), np.eye(len(h))]

    field = rng.standard_normal((2, len(frequencies), len(h))) / np.sqrt(3)
    field[:, band] = sum(
        repaired_factor(weights.T @ p @ weights)
        @ rng.standard_normal((2, band.sum(), len(h)))
        @ repaired_factor(kernel).T
        for p, kernel in zip([*model.matrices, model.nugget], kernels, strict=True)
    )
    field[1] = 0.7 * field[0] + np.sqrt(1 - 0.7**2) * field[1]
    output.mkdir()
    for station, (name, record) in enumerate(zip(names, records, strict=True)):
        spectra = np.fft.rfft(record[:, 1:3].T) * np.exp(0.5 * field[:, :, station])
        record[:, 1:3] = np.fft.irfft(spectra, len(record)).T
        np.savetxt(output / name, record, "%.6e")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
