"""Shaking at buildings: how good the estimate is, and what it costs."""

import itertools
import os
import shutil
import sys
from pathlib import Path

import numpy as np
from calibrating import unpacked
from loss import cpu_seconds
from support import DATA, Rows, ours, process, within

from bbp_spatialcorr import export, load_model, read_stations
from bbp_spatialcorr.geometry import distances, nearest_points, to_points_km
from bbp_spatialcorr.models import ngawest2


def ln_fields(folder: Path, sites: int) -> np.ndarray:
    """(event, site, measure) of an export, which is then deleted."""
    with (folder / "gmfs.csv").open() as file:
        columns = len(file.readline().split(","))
        values = np.loadtxt(file, delimiter=",", usecols=range(2, columns), dtype=np.float32, ndmin=2)
    shutil.rmtree(folder)
    return np.log(values).reshape(-1, sites, columns - 2)


def write_buildings(stations: Path, path: Path, count: int) -> np.ndarray:
    """An exposure of equal buildings, spread evenly within 10 km of a station. Returns their positions."""
    listed = read_stations(stations)
    corners = [listed.lons.min() - 0.1, listed.lats.min() - 0.1], [listed.lons.max() + 0.1, listed.lats.max() + 0.1]
    places = np.unique(np.random.default_rng(1).uniform(*corners, (10 * count, 2)).round(5), axis=0)
    places = places[nearest_points(to_points_km(*places.T), to_points_km(listed.lons, listed.lats), 1)[0][:, 0] < 9.9]
    places = np.random.default_rng(1).permutation(places)[:count]
    rows = (f"a{number},{lon:.5f},{lat:.5f},midrise,1,1000\n" for number, (lon, lat) in enumerate(places))
    path.write_text("id,lon,lat,taxonomy,number,structural\n" + "".join(rows))
    return places


def at_buildings(scratch: Path) -> Rows:
    if not DATA:
        return
    places = write_buildings(DATA / "sdsu_ensembles" / "NR.stl", scratch / "buildings.csv", 10_000)
    points, model = to_points_km(*places.T), load_model("loth_baker2013")
    apart_km = distances(points[:1500])
    bins = [(apart_km >= low) & (apart_km < high) for low, high in itertools.pairwise((2, 5, 10, 20, 40, 80))]
    for runs in (1, 10):
        stations, folder = unpacked("NR", scratch / str(runs), slice(runs))
        options = {"source": stations.with_suffix(".src"), "seed": 1, "realizations": 300 // runs, "tau": 0}
        export(
            stations,
            folder,
            scratch / "out",
            to="openquake",
            sites=scratch / "buildings.csv",
            measures="SA(0.2) SA(1) SA(3)",
            **options,
        )
        values = ln_fields(scratch / "out", len(places))
        for column, period_s in enumerate((0.2, 1)):
            # The semivariogram leaves out the runs' own event terms, which a plain correlation would count as shared.
            covariance = np.cov(values[:, :1500, column].T)
            variances = np.diag(covariance)
            gamma = (variances + variances[:, None]) / 2 - covariance
            sill, errors = gamma[bins[-1]].mean() / 0.95, []
            for pairs in bins[:-1]:
                published = model.correlation(period_s, period_s, apart_km[pairs]).mean()
                errors.append(
                    (1 - gamma[pairs].mean() / sill - published, 1 - gamma[pairs].mean() / variances.mean() - published)
                )
            worst, plain = (max(each, key=abs) for each in zip(*errors, strict=True))
            excess = np.sqrt(sill) / ngawest2.phi(period_s, 6.73) - 1
            what = (
                f"10,000 buildings from {runs} run(s), SA({period_s:g}): correlation less Loth & Baker, and excess sd"
            )
            found = f"{worst:+.2f} ({plain:+.2f} with the event terms), {excess:+.0%}"
            yield what, found, "0.15, 15%", bool(abs(worst) < 0.15 and abs(excess) < 0.15)

        listed = read_stations(stations)
        nearest = nearest_points(points, to_points_km(listed.lons, listed.lats), 1)[1][:, 0]
        gap_km, other = (each[:, 1] for each in nearest_points(points, points, 2))
        across = (nearest != nearest[other]) & (gap_km < 0.4)
        steps = np.abs((values[:, across] - values[:, other[across]]).mean(axis=0)).max(axis=0)
        what = f"The same: largest step of the median at 0.2, 1 and 3 s, over {across.sum()} pairs across a border"
        yield what, ", ".join(f"{step:.2f}" for step in steps), "0.25", bool(steps.max() < 0.25)


def loss_table(scratch: Path) -> Rows:
    """The last table of docs/loss.md. The engine's losses are those of this curve, as tests/loss shows."""
    if not DATA:
        return
    stations, runs = unpacked("NR", scratch / "runs", slice(50))
    count = len(write_buildings(stations, scratch / "buildings.csv", 10_000))
    common = {"to": "openquake", "sites": scratch / "buildings.csv", "measures": "SA(1)", "seed": 4, "realizations": 10}
    for what, options in {
        "Nothing added": {"calibration": "none", "sigma": 0, "tau": 0},
        "The paper's method": {"calibration": "none", "tau": 0},
        "Calibrated": {"tau": 0},
        "The defaults": {},
    }.items():
        export(stations, runs, scratch / "out", source=stations.with_suffix(".src"), **common, **options)
        ln_sa = ln_fields(scratch / "out", count)[..., 0]
        curve = [0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2], [0.001, 0.005, 0.03, 0.12, 0.35, 0.7, 0.95]
        losses = 100 * np.interp(np.exp(ln_sa), *curve, left=0).mean(axis=1)
        figures = losses.mean(), losses.std(ddof=1), np.percentile(losses, 95), ln_sa.std(axis=0).mean()
        yield what, "{:.1f}% | {:.1f}% | {:.1f}% | {:.2f}".format(*figures), "none", True


def export_cost(scratch: Path) -> Rows:
    if not DATA:
        return
    stations, runs = unpacked("NR", scratch / "runs", slice(5))
    job = "export", stations, runs, "--to", "openquake", "--source", stations.with_suffix(".src"), "--seed", 1, "-q"
    job += "--output", scratch / "out", "--overwrite"
    few_s, many_s = (cpu_seconds(*job, "--realizations", count) for count in (2, 12))
    waveform_s = (many_s - few_s) / (50 * 38)

    write_buildings(stations, scratch / "buildings.csv", 10_000)
    costs = [
        ours(*job, "--sites", scratch / "buildings.csv", "--realizations", count, "--workers", 1) for count in (20, 100)
    ]
    each_s = costs[1][0] / (10_000 * 500)
    what = "A site and event at buildings, whole process with its writing, against one more by the waveforms"
    yield (
        what,
        f"{waveform_s / each_s:.0f} times less ({1e6 * each_s:.1f} µs, {1e3 * waveform_s:.1f} ms)",
        "100 times",
        waveform_s > 100 * each_s,
    )
    yield within("10,000 sites × 500 events, one process", costs[1], 180, 2000)
    yield (
        "Its memory against that of 100 events",
        f"{costs[1][1]:.0f} MB, {costs[0][1]:.0f} MB",
        "within 10%",
        costs[1][1] < 1.1 * costs[0][1],
    )
    write_buildings(stations, scratch / "buildings.csv", 100_000)
    seconds, megabytes = ours(*job, "--sites", scratch / "buildings.csv", "--realizations", 20, "--workers", 1)
    yield "100,000 sites × 100 events, one process", f"{seconds:.0f} s, {megabytes:.0f} MB", "none", True


def against_release(scratch: Path) -> Rows:
    """BBP_SPATIALCORR_TEST_OLD_PYTHON is a Python that has release 0.3.0."""
    if not DATA or not (old := os.environ.get("BBP_SPATIALCORR_TEST_OLD_PYTHON")):
        return
    stations, runs = unpacked("NR", scratch / "runs", slice(10))
    write_buildings(stations, scratch / "buildings.csv", 10_000)

    def seconds(python: str, *words: object) -> float:
        common = "--seed", 1, "--workers", 1, "-q", "--output", scratch / "out"
        found = process(python, "-I", "-m", "bbp_spatialcorr", *words, *common)[0]
        shutil.rmtree(scratch / "out")
        return found

    source = "--source", stations.with_suffix(".src")
    job = (
        "export",
        stations,
        unpacked("NR", scratch / "one", slice(1))[1],
        *source,
        "--to=openquake",
        "--sites",
        scratch / "buildings.csv",
    )
    turns = [(python, *job, "--realizations", count) for count in (1, 101) for python in (old, sys.executable)]
    one, many = np.min([[seconds(*turn) for turn in turns] for _ in range(3)], axis=0).reshape(2, 2)
    before, now = (many - one) / 100
    what = "An event at 10,000 sites with six measures, against 0.3.0"
    yield what, f"{now / before:.2f} times ({now:.3f} s)", "0.5 times", now <= before / 2
    for what, flags, new in (("apply", (), ()), ("Calibrated", ("--calibration=self", *source), ("--no-durations",))):
        job = "apply", stations, runs, *flags
        before, now = np.min([[seconds(old, *job), seconds(sys.executable, *job, *new)] for _ in range(3)], axis=0)
        yield f"{what} {' '.join(new)}, against 0.3.0", f"{now / before:.2f} times", "1.1 times", now <= 1.1 * before


CASES = {case.__name__: case for case in (at_buildings, loss_table, export_cost, against_release)}
