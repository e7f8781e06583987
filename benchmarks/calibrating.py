"""Calibration: what it reaches on the SDSU ensembles, what it costs, and what reading a folder costs."""

import itertools
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from support import DATA, Rows, best_seconds, in_turn, large_run, ours, process

from bbp_spatialcorr import apply, calibrate, load_model, measures, read_bbp, read_stations
from bbp_spatialcorr.execution.parallel import mapped
from bbp_spatialcorr.formats.bbp import Seismogram, format_bbp
from bbp_spatialcorr.formats.source import read_source
from bbp_spatialcorr.geometry import distances, to_points_km
from bbp_spatialcorr.models.bayless_abrahamson2019 import phi
from bbp_spatialcorr.options import Options

EVENTS = ("LOMAP", "NR", "WHITTIER", "CHINOH", "Landers", "NORTHPS", "ALUMR")
FREQUENCIES_HZ = np.array([0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 9, 10])
PERIODS_S = (0.2, 1, 5)
REALIZATIONS = 3

_READ_ALL = """
import pathlib, sys
from bbp_spatialcorr import read_bbp
from bbp_spatialcorr.execution.parallel import keep_freed_memory
keep_freed_memory()
for path in pathlib.Path(sys.argv[1]).glob("*/*.bbp"):
    read_bbp(path)
"""


def unpacked(event: str, folder: Path, sources: slice = slice(None)) -> tuple[Path, Path]:
    """The station list of an SDSU ensemble, and an outdata folder of its sources."""
    assert DATA
    archive = np.load(DATA / "sdsu_ensembles" / f"{event}.npz")
    velocity = archive["counts"].cumsum(axis=-1, dtype=np.float32) * archive["velocity_cm_s_per_count"][..., None, None]
    time_s = np.arange(velocity.shape[-1]) * float(archive["dt_s"])
    for sim_id, records in zip(archive["ids"][sources], velocity[sources], strict=True):
        (folder / sim_id).mkdir(parents=True)
        for name, pair in zip(archive["names"], records, strict=True):
            record = Seismogram(time_s, np.vstack([pair, np.zeros_like(time_s)]))
            (folder / sim_id / f"{sim_id}.{name}.vel.bbp").write_bytes(format_bbp(record))
    return DATA / "sdsu_ensembles" / f"{event}.stl", folder


def _ln_measures(paths: list[Path]) -> np.ndarray:
    """EAS, RotD50, and north over east from 3 to 10 Hz."""
    rows = []
    for record in map(read_bbp, paths):
        pair = np.diff(record.values[:2], prepend=0) / record.dt_s
        hz, amplitudes = measures.fas(pair, record.dt_s)
        north, east = np.sqrt(np.square(amplitudes[:, (hz >= 3) & (hz <= 10)]).sum(axis=1))
        rotd50 = measures.response_spectrum(pair, record.dt_s, PERIODS_S).rotd50
        rows.append([*measures.smoothed_eas(pair, record.dt_s, FREQUENCIES_HZ), *rotd50, north / east])
    return np.log(rows)


def _measured(folder: Path, names: tuple[str, ...]) -> np.ndarray:
    runs = sorted({path.parent for path in folder.rglob("*.bbp")})
    tasks = [[next(run.glob(f"*.{name}.vel.bbp")) for name in names] for run in runs]
    with mapped(_ln_measures, tasks, Options(), 60) as outcomes:
        return np.array(list(outcomes))


def _judged(
    title: str, event: str, learned: tuple[Path, Path], applied: Path, scratch: Path, realizations: int = REALIZATIONS
) -> Rows:
    magnitude = read_source(learned[0].with_suffix(".src"))["magnitude"]
    calibrate(*learned, scratch / "c.npz", magnitude=magnitude, figure=False)
    apply(learned[0], applied, scratch / "out", calibration=scratch / "c.npz", seed=1, realizations=realizations)
    stations = read_stations(learned[0])
    before, after = (_measured(folder, stations.required_names()) for folder in (applied, scratch / "out"))
    shutil.rmtree(scratch)

    apart_km = np.triu(distances(to_points_km(stations.lons, stations.lats)))
    bins = [np.nonzero((apart_km >= low) & (apart_km < high)) for low, high in itertools.pairwise((5, 10, 20, 40, 80))]
    bins = [(first, second) for first, second in bins if len(first) >= 10]
    residuals = (after - after.mean(axis=0)) * np.sqrt(len(after) / (len(after) - 1))
    gamma = np.array([np.mean((residuals[:, i] - residuals[:, j]) ** 2, axis=(0, 1)) / 2 for i, j in bins])

    def modelled(name: str, at: np.ndarray) -> np.ndarray:
        return np.array([load_model(name).correlation(at, at, apart_km[pair][:, None]).mean(axis=0) for pair in bins])

    count = len(FREQUENCIES_HZ)
    ratio = np.sqrt(gamma[:, :count] / (1 - modelled("wang2021", FREQUENCIES_HZ))) / phi(FREQUENCIES_HZ, magnitude)
    psa = gamma[:, count : count + 2]
    error = 1 - 0.95 * psa / psa[-1] - modelled("loth_baker2013", np.array(PERIODS_S[:2]))
    shift = (after.mean(axis=(0, 1)) - before.mean(axis=(0, 1)))[count:-1]
    apart = [np.sqrt(np.mean(each[..., -1] ** 2)) for each in (before, after)]
    cells = (
        f"{ratio.min():.2f} to {ratio.max():.2f}",
        f"{error.min():+.2f} to {error.max():+.2f}",
        ", ".join(f"{value:+.2f}" for value in shift),
        f"{apart[0]:.2f} to {apart[1]:.2f}",
    )
    met = (
        np.abs(ratio - 1).max() <= 0.2 and np.abs(error).max() <= 0.12 and np.abs(shift).max() < 0.08 and apart[1] < 0.6
    )
    yield title, " | ".join(cells), "see docs/calibration.md", bool(met)


def calibrated(scratch: Path) -> Rows:
    """The table of docs/calibration.md. CALIBRATED_EVENTS may name some of the events."""
    for event in os.environ.get("CALIBRATED_EVENTS", " ".join(EVENTS)).split() if DATA else ():
        run = unpacked(event, scratch / event / "all")
        yield from _judged(event, event, run, run[1], scratch / event)
        if event in ("WHITTIER", "CHINOH"):  # where 60 fields leave too much sampling error
            run = unpacked(event, scratch / event / "all")
            yield from _judged(f"{event}, 15 realizations", event, run, run[1], scratch / event, 15)
        if event in ("NR", "LOMAP"):
            first, others = (unpacked(event, scratch / event / str(at), slice(at, at + 25)) for at in (0, 25))
            yield from _judged(f"{event}, out of sample", event, first, others[1], scratch / event)


def _at_most(what: str, seconds: float, baseline_s: float, target: float | None) -> tuple[str, str, str, bool]:
    measured = f"{seconds / baseline_s:.2f} times ({seconds:.3g} s, {baseline_s:.3g} s)"
    return what, measured, f"{target:g} times" if target else "none", not target or seconds <= target * baseline_s


def calibration(scratch: Path) -> Rows:
    if not DATA:
        return
    run, file = unpacked("NR", scratch / "outdata"), scratch / "c.npz"

    def command(*words: object) -> Callable[[], object]:
        return lambda: ours(*words, "--workers", 1, "--overwrite")

    learn = "calibrate", *run, "--magnitude", 6.7, "--output", file
    actions = [
        lambda: process(sys.executable, "-c", _READ_ALL, run[1]),
        command(*learn),
        command(*learn, "--no-figure"),
    ]
    reading, drawn, undrawn = in_turn(actions, 2)
    yield _at_most("`calibrate` on 50 x 39 records, against only reading them", drawn, reading, 2)
    yield _at_most("The same with `--no-figure`", undrawn, reading, 2)
    ten = unpacked("NR", scratch / "ten", slice(10))
    for count in (1, REALIZATIONS):
        job = "apply", *ten, "--output", scratch / "out", "--seed", 1, "--realizations", count
        what = f"A calibrated `apply` of 10 x 39 records against a plain one, with `--realizations {count}`"
        calibrated_s, plain_s = in_turn([command(*job, "--calibration", file), command(*job)], 2)
        yield _at_most(what, calibrated_s, plain_s, 1.3)

    seconds = []
    for count in (390, 3900):
        for number, source in enumerate(sorted(run[1].iterdir())[:5]):
            (place := scratch / f"large{count}" / str(number)).parent.mkdir(exist_ok=True)
            stations, folder = large_run(scratch, sorted(source.iterdir()), count, linked=True)
            folder.rename(place)
        seconds.append(best_seconds(command("calibrate", stations, place.parent, *learn[3:], "--no-figure")))
    yield _at_most("`calibrate` on 3,900 stations, against 390", seconds[1], seconds[0], 13)


def inspect(scratch: Path) -> Rows:
    stations = scratch / "s.stl"
    stations.write_text("".join(f"-118 {34 + number / 100} s{number}\n" for number in range(40)))
    record = format_bbp(Seismogram(np.arange(200) * 0.02, np.ones((3, 200))))
    for sim_id in range(1500):
        (folder := scratch / "outdata" / str(sim_id)).mkdir(parents=True)
        for number in range(40):
            (folder / f"{sim_id}.s{number}.vel.bbp").write_bytes(record)
    seconds, _ = ours("inspect", stations, scratch / "outdata")
    yield "`inspect` on 1,500 folders of 40 stations", f"{seconds:.1f} s", "10 s", seconds < 10


CASES = {case.__name__: case for case in (inspect, calibration, calibrated)}
