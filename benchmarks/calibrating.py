"""Calibration: what it reaches on the SDSU ensembles, what it costs, and what reading a folder costs."""

import itertools
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from support import DATA, Rows, best_seconds, in_turn, large_run, ours, process, uniform_sites

from bbp_spatialcorr import apply, calibrate, load_model, measure, read_stations
from bbp_spatialcorr.catalog.ruptures import read_rupture
from bbp_spatialcorr.formats.bbp import Seismogram, format_bbp
from bbp_spatialcorr.geometry import distances, to_points_km
from bbp_spatialcorr.models import ngawest2
from bbp_spatialcorr.validation.total import PERIOD_PAIRS_S

EVENTS = ("LOMAP", "NR", "WHITTIER", "CHINOH", "Landers", "NORTHPS", "ALUMR")
PERIODS_S = (0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5)
FIELDS = 120  # with which the sampling error is under a third of each limit
REALIZATIONS = 3

_READ_ALL = """
import pathlib, sys
from bbp_spatialcorr import read_bbp
from bbp_spatialcorr.execution.parallel import keep_freed_memory
keep_freed_memory()
for path in pathlib.Path(sys.argv[1]).glob("*/*.bbp"):
    read_bbp(path)
"""


def unpacked(
    event: str, folder: Path, sources: slice = slice(None), scale: float = 1.0, most: int | None = None
) -> tuple[Path, Path]:
    """The station list of an SDSU ensemble, and an outdata folder of its sources."""
    assert DATA
    archive = np.load(DATA / "sdsu_ensembles" / f"{event}.npz")
    velocity = archive["counts"].cumsum(axis=-1, dtype=np.float32) * archive["velocity_cm_s_per_count"][..., None, None]
    if scale != 1:
        velocity = _with_scatter_scaled(velocity, float(archive["dt_s"]), scale)
    time_s = np.arange(velocity.shape[-1]) * float(archive["dt_s"])
    for sim_id, records in zip(archive["ids"][sources][:most], velocity[sources][:most], strict=True):
        (folder / sim_id).mkdir(parents=True)
        for name, pair in zip(archive["names"], records, strict=True):
            record = Seismogram(time_s, np.vstack([pair, np.zeros_like(time_s)]))
            (folder / sim_id / f"{sim_id}.{name}.vel.bbp").write_bytes(format_bbp(record))
    return DATA / "sdsu_ensembles" / f"{event}.stl", folder


def _with_scatter_scaled(velocity: np.ndarray, dt_s: float, scale: float) -> np.ndarray:
    """SDSU's own factor for each station and component, which acts above 1 Hz, raised to the power `scale`."""
    hz, spectra = np.fft.rfftfreq(velocity.shape[-1], dt_s), np.fft.rfft(velocity)
    levels = np.log(np.mean(np.abs(spectra[..., (hz > 2) & (hz < 15)]) ** 2, axis=-1)) / 2
    own = levels - levels.mean(axis=(0, 2), keepdims=True)
    own -= own.mean(axis=(1, 2), keepdims=True)
    gain = np.exp((scale - 1) * own[..., None] * np.clip((hz - 0.7) / 0.3, 0, 1))
    return np.fft.irfft(spectra * gain, velocity.shape[-1])


def _judged(scratch: Path, event: str, learned_on: int, scale: float = 1.0) -> Rows:
    """One row of the table, from written files. With `learned_on` 1, each run calibrates itself."""
    assert DATA
    stations, folder = unpacked(event, scratch / "runs", slice(20 if learned_on == 1 else -learned_on), scale, 20)
    options: dict[str, object] = {"calibration": "self", "source": stations.with_suffix(".src")}
    if learned_on > 1:
        others = unpacked(event, scratch / "others", slice(-learned_on, None), scale)
        options = {"calibration": calibrate(*others, source=options["source"])}
    fields = FIELDS if event in ("NR", "LOMAP", "Landers") else 2 * FIELDS  # one field moves a compact list as a whole
    apply(stations, folder, scratch / "out", seed=1, realizations=fields // len(os.listdir(folder)), **options)
    before, after = (
        np.log(measure(stations, each, measures="pga pgv rotd50", periods=PERIODS_S).values)
        for each in (folder, scratch / "out")
    )
    shutil.rmtree(scratch)

    listed, rupture = read_stations(stations), read_rupture([stations.with_suffix(".src")])
    column = {period: 2 + at for at, period in enumerate(PERIODS_S)}
    apart_km = np.triu(distances(to_points_km(listed.lons, listed.lats)))
    bins = [np.nonzero((apart_km >= low) & (apart_km < high)) for low, high in itertools.pairwise((5, 10, 20, 40, 80))]
    bins = [(first, second) for first, second in bins if len(first) >= 10]
    residuals = after - after.mean(axis=0)
    gamma = np.array([np.mean((residuals[:, i] - residuals[:, j]) ** 2, axis=(0, 1)) / 2 for i, j in bins])
    sill, judged = gamma[-1] / (0.95 if len(bins) == 4 else 0.87), np.array([0.2, 1])
    model = load_model("loth_baker2013")
    published = [model.correlation(judged, judged, apart_km[pair][:, None]).mean(axis=0) for pair in bins[:-1]]
    correlation = (1 - gamma[:-1] / sill)[:, [column[0.2], column[1]]] - published
    sd = np.sqrt(sill[[0, column[0.2], column[1], column[3], 1]])
    excess = sd[:3] / ngawest2.phi([0.01, 0.2, 1], rupture.magnitude) - 1

    shifts = (after.mean(axis=0) - before.mean(axis=0))[:, 2:]
    ln_r = np.log(rupture.distances_km(listed.lons, listed.lats))
    tilt = np.polyfit(ln_r, shifts, 1)[0] * ln_r.std()
    between = np.corrcoef((residuals - residuals.mean(axis=1, keepdims=True)).reshape(-1, len(sill)).T)
    periods = [between[column[a], column[b]] - ngawest2.period_correlation(a, b) for a, b in PERIOD_PAIRS_S]

    worst = [max(np.ravel(values), key=abs) for values in (correlation, excess, shifts.mean(axis=0), tilt, periods)]
    cells = [f"{worst[0]:+.2f}", ", ".join(f"{value:.2f}" for value in sd), f"{worst[1]:+.0%}"]
    title = f"{event}, {'each run alone' if learned_on == 1 else f'from {learned_on} other runs'}"
    yield (
        title if scale == 1 else f"{title}, scatter times {scale:g}",
        " | ".join([*cells, *(f"{value:+.2f}" for value in worst[2:])]),
        "see docs/calibration.md",
        bool((np.abs(worst) <= [0.12, 0.15, 0.08, 0.08, 0.12]).all()),
    )


def calibrated(scratch: Path) -> Rows:
    """With a file that was learned on other runs. CALIBRATED_EVENTS may name some of the events."""
    for event in os.environ.get("CALIBRATED_EVENTS", " ".join(EVENTS)).split() if DATA else ():
        for learned_on in (5, 20) if event in ("NR", "LOMAP") else (5,):
            yield from _judged(scratch / event, event, learned_on)


def no_cliff(scratch: Path) -> Rows:
    for scale, learned_on in itertools.product((0, 0.25, 0.45, 0.7) if DATA else (), (1, 5)):
        yield from _judged(scratch / "NR", "NR", learned_on, scale)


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
    by_itself = "--calibration", "self", "--source", run[0].with_suffix(".src")
    ten = unpacked("NR", scratch / "ten", slice(10))
    for count in (1, REALIZATIONS):
        job = "apply", *ten, "--output", scratch / "out", "--seed", 1, "--realizations", count
        what = f"A calibrated `apply` of 10 x 39 records against a plain one, with `--realizations {count}`"
        ways = command(*job, "--calibration", file), command(*job, *by_itself), command(*job)
        calibrated_s, self_s, plain_s = in_turn(list(ways), 2)
        yield _at_most(what, calibrated_s, plain_s, 1.3)
        yield _at_most("The same with `--calibration self`", self_s, plain_s, 1.3)

    seconds = []
    for count in (390, 3900):
        for number, source in enumerate(sorted(run[1].iterdir())[:5]):
            (place := scratch / f"large{count}" / str(number)).parent.mkdir(exist_ok=True)
            stations, folder = large_run(scratch, sorted(source.iterdir()), count, linked=True)
            folder.rename(place)
        seconds.append(best_seconds(command("calibrate", stations, place.parent, *learn[3:], "--no-figure")))
    yield _at_most("`calibrate` on 3,900 stations, against 390", seconds[1], seconds[0], 13)


def dense(scratch: Path) -> Rows:
    """The stations' records are those of the nearest Northridge station by distance from the rupture."""
    if not DATA:
        return
    stations, folder = unpacked("NR", scratch / "outdata", slice(1))
    listed, source = read_stations(stations), stations.with_suffix(".src")
    rupture, costs = read_rupture([source]), []
    known_km = rupture.distances_km(listed.lons, listed.lats)
    for count in (1000, 10_000):
        nearest = np.abs(rupture.distances_km(*uniform_sites(count))[:, None] - known_km).argmin(axis=1)
        by_name = {name: next(folder.glob(f"*/*.{name}.vel.bbp")) for name in listed.required_names()}
        run = large_run(scratch, [by_name[listed.required_names()[row]] for row in nearest], count, linked=True)
        job = "apply", *run, "--output", scratch / "out", "--calibration", "self", "--source", source
        costs.append(ours(*job, "--seed", 1, "--workers", 1))
        shutil.rmtree(scratch / "out")
    yield _at_most("`--calibration self` on 10,000 stations, against 1,000", costs[1][0], costs[0][0], 13)
    yield "The same, peak memory", f"{costs[1][1]:.0f} MB", "600 MB", costs[1][1] < 600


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


CASES = {case.__name__: case for case in (inspect, calibration, dense, calibrated, no_cliff)}
