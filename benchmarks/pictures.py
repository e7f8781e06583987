"""The manual's picture of a change in duration: python benchmarks/pictures.py OUTPUT. It needs the real data."""

import sys
from pathlib import Path

import numpy as np
from support import simulated

from bbp_spatialcorr import measures
from bbp_spatialcorr.plotting import AFTER, BEFORE, TOTAL, panels, to_png


def durations_png() -> bytes:
    """Of 30 realizations at one Northridge station, the third shortest and the third longest."""
    runs, source = simulated("NR", slice(1))
    station, dt_s = slice(15, 16), runs.dt_s
    drawn = runs.correlated(1, calibration="self", source=source, realizations=30).select(stations=station)
    after = drawn.to_array("acceleration")[:, 0, 0]
    order = np.argsort(measures.significant_duration(after, dt_s, end=0.75))
    records = {
        "As simulated": (runs.select(stations=station).to_array("acceleration")[0, 0, 0], BEFORE),
        "A short realization": (after[order[2]], AFTER),
        "A long realization": (after[order[-3]], TOTAL),
    }
    figure, grid = panels(2, 2, (5.2, 2.6))
    *traces, husid = grid.flat
    time_s = np.arange(after.shape[1]) * dt_s
    for axes, (label, (record, colour)) in zip(traces, records.items(), strict=True):
        axes.plot(time_s, record / 981, color=colour, linewidth=0.6)
        duration_s = float(measures.significant_duration(record, dt_s, end=0.75))
        axes.set(title=f"{label}: D5-75 is {duration_s:.1f} s", ylabel="North (g)")
        husid.plot(time_s, 100 * np.cumsum(record**2) / np.sum(record**2), color=colour, label=label)
    husid.set(title="Husid curves", ylabel="Arias intensity (%)")
    husid.legend(frameon=False)
    for axes in grid.flat:
        axes.set(xlim=(0, 40), xlabel="Time (s)")
    return to_png(figure)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    output = Path(sys.argv[1])
    output.mkdir(parents=True, exist_ok=True)
    (output / "durations.png").write_bytes(durations_png())
