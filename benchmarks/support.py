"""Inputs and clocks for the benchmarks."""

import csv
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from bbp_spatialcorr import Ensemble, read_stations
from bbp_spatialcorr.validation.events import find_event
from bbp_spatialcorr.validation.synthetic import stochastic_motion

DATA = Path(os.environ["BBP_SPATIALCORR_TEST_DATA"]).resolve() if os.environ.get("BBP_SPATIALCORR_TEST_DATA") else None
HERE = Path(__file__).parent

Rows = Iterator[tuple[str, str, str, bool]]  # what, the measured figure, the target, and whether it is met

# A child's peak memory starts from its parent's, so a small process stands in between.
_MEASURED = """
import resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(done.returncode)
"""


def process(*words: object) -> tuple[float, float]:
    """Seconds, and the peak MB of the largest process, for one command."""
    seconds, peak = subprocess.check_output([sys.executable, "-c", _MEASURED, *map(str, words)]).split()
    return float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def ours(*words: object) -> tuple[float, float]:
    return process(sys.executable, "-m", "bbp_spatialcorr", *words)


def best_seconds(action: Callable[[], object], repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turn(actions: list[Callable[[], object]], rounds: int) -> list[float]:
    """The best seconds of each. They take turns, so that a busy spell slows them all alike."""
    return list(np.min([[best_seconds(action, 2) for action in actions] for _ in range(rounds)], axis=0))


def faster(what: str, baseline_s: float, ours_s: float, target: float) -> tuple[str, str, str, bool]:
    ratio = baseline_s / ours_s
    return what, f"{ratio:.1f} times faster ({ours_s:.3g} s, {baseline_s:.3g} s)", f"{target:g} times", ratio >= target


def within(what: str, cost: tuple[float, float], seconds: float, megabytes: float) -> tuple[str, str, str, bool]:
    met = cost[0] < seconds and cost[1] < megabytes
    return what, f"{cost[0]:.1f} s, {cost[1]:.0f} MB", f"{seconds:g} s, {megabytes:g} MB", met


def sdsu_run(scratch: Path) -> tuple[Path, Path]:
    """A list of 39 stations, and a folder of their records in SDSU's layout."""
    if DATA:
        return DATA / "sdsu_39" / "nr_v19_06_2.stl", DATA / "sdsu_39"
    event, folder = find_event("NR"), scratch / "sdsu"
    folder.mkdir()
    for place in event.stations.places():
        values = stochastic_motion(event.source, 1, *place).values[:, :7995]
        table = np.vstack([np.arange(7995) * 0.0125, np.pad(values, ((0, 0), (0, 7995 - values.shape[1])))])
        np.savetxt(folder / f"100.{place[0]}.bbp", table.T, "%9.5f" + "%15.5E" * 3, header="(cm/s) each", comments="% ")
    return Path(event.stations.source), folder


def simulated(event: str, sources: slice = slice(None), rows: slice = slice(None)) -> tuple[Ensemble, Path]:
    """Some runs of one of the seven events in memory, and their source file. 'sdsu' and 'gp' are the dense run."""
    folder, stem = (DATA / "dense", "dense") if event in ("sdsu", "gp") else (DATA / "sdsu_ensembles", event)
    with np.load(folder / f"{event}.npz") as data:
        velocity = data["counts"][sources, rows].cumsum(axis=-1, dtype=np.float32)
        velocity *= data["velocity_cm_s_per_count"][sources, rows, None, None]
        stations = read_stations(folder / f"{stem}.stl").named(data["names"][rows].tolist())
        ids, dt_s = data["ids"][sources].tolist(), float(data["dt_s"])
    runs = Ensemble.from_arrays(velocity, dt_s, stations, ids=ids, quantity="velocity", units="cm/s")
    return runs, folder / f"{stem}.src"


def recorded(name: str, within_km: float = 100) -> dict[str, np.ndarray]:
    """The columns of one of the tables of recordings. Of several recorders at one position, the first is taken."""
    with (DATA / "recorded" / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(line for line in file if line[0] != "#"))
    rows = {(row["lon"], row["lat"]): row for row in rows[::-1] if float(row["rrup_km"]) <= within_km}
    keys = next(iter(rows.values())).keys() - {"name"}
    return {key: np.array([float(row[key] or "nan") for row in rows.values()]) for key in keys}


def uniform_sites(count: int, span_deg: float = 2.0) -> np.ndarray:
    """(2, count): longitudes and latitudes."""
    return np.random.default_rng(1).uniform(0, span_deg, (2, count)) + np.array([[-119], [33]])


def large_run(scratch: Path, records: list[Path], count: int, linked: bool = False) -> tuple[Path, Path]:
    """`count` stations, with copies of `records` in turn, or links to those velocity files."""
    (folder := scratch / f"in{count}").mkdir()
    for number in range(count):
        record = records[number % len(records)]
        if linked:
            os.link(record, folder / f"100.s{number}.vel.bbp")
        else:
            (folder / f"100.s{number}.bbp").write_bytes(record.read_bytes())
    lines = (f"{lon:.5f} {lat:.5f} s{number}\n" for number, (lon, lat) in enumerate(uniform_sites(count).T))
    (stations := scratch / f"{count}.stl").write_text("".join(lines))
    return stations, folder
