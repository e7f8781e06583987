"""Each benchmark yields rows: what, the measured figure, the target, and whether it is met."""

import os
import shutil
import sys
from pathlib import Path

import numpy as np
from support import (
    DATA,
    HERE,
    Rows,
    best_seconds,
    faster,
    in_turn,
    large_run,
    ours,
    process,
    sdsu_run,
    uniform_sites,
    within,
)

from bbp_spatialcorr import Ensemble, inspect, measures, read_bbp, read_stations, sample_field
from bbp_spatialcorr.execution.parallel import keep_freed_memory
from bbp_spatialcorr.fields.sampler import Sampler
from bbp_spatialcorr.fields.vecchia import vecchia_factors
from bbp_spatialcorr.formats.csv_output import format_csv
from bbp_spatialcorr.geometry import distances, to_points_km
from bbp_spatialcorr.models.files import load_samplable
from bbp_spatialcorr.options import Options
from bbp_spatialcorr.waveforms.motion import differentiate

MODEL = load_samplable("wang2021")


def apply(scratch: Path) -> Rows:
    run = sdsu_run(scratch)
    seconds, megabytes = min(ours("apply", *run, "--output", scratch / str(n), "--seed", 1) for n in range(3))
    baseline, _ = process(sys.executable, HERE / "appendix2.py", *run, scratch / "plain")
    yield faster("`apply` on 39 stations, whole process, against Appendix 2 the usual way", baseline, seconds, 20)
    yield "The same, peak memory", f"{megabytes:.0f} MB", "150 MB", megabytes < 150
    seconds, _ = ours("demo", "--output", scratch / "demo")
    yield "`demo`", f"{seconds:.1f} s", "30 s", seconds < 30


def scaling(scratch: Path) -> Rows:
    records = sorted(sdsu_run(scratch)[1].glob("*.bbp"))
    small, large = (large_run(scratch, records, count) for count in (390, 3900))

    def cost(run: tuple[Path, Path], workers: int) -> tuple[float, float]:
        result = ours("apply", *run, "--output", scratch / "out", "--seed", 1, "--workers", workers)
        shutil.rmtree(scratch / "out")
        return result

    few, many, shared = (min(cost(*case) for _ in range(2)) for case in ((small, 1), (large, 1), (large, 2)))
    growth = many[0] / few[0] / 10 - 1
    yield "Time per station, from 390 to 3,900 stations", f"{growth:+.0%}", "+30%", growth < 0.3
    yield "Peak memory at 3,900 stations (1.7 GB of records)", f"{many[1]:.0f} MB", "600 MB", many[1] < 600
    yield faster("Two workers against one, 3,900 stations", many[0], shared[0], 1.6)
    copying, _ = process("cp", "-r", large[1], scratch / "copy")
    yield "One worker against `cp -r` of the same files", f"{many[0] / copying:.0f} times slower", "none", True


def vecchia(_: Path) -> Rows:
    layouts = {"100,000 uniform sites": uniform_sites(100_000)}
    if DATA:
        city = read_stations(DATA / "stations" / "san_francisco_12430_sites.csv")
        layouts["12,430 San Francisco sites"] = np.array([city.lons, city.lats])
    for name, sites in layouts.items():
        points = np.unique(to_points_km(*sites), axis=0)
        chosen = np.random.default_rng(0).choice(len(points), 100, replace=False)
        h, factors = distances(points, points[chosen]), vecchia_factors(points, MODEL.ranges_km)
        pairs = zip(factors, MODEL.ranges_km, strict=True)
        error = max(np.abs(factor.covariance(chosen) - np.exp(-3 * h / reach)).max() for factor, reach in pairs)
        yield f"Largest Vecchia error in 100 columns, {name}", f"{error:.3f}", "0.02", error <= 0.02


def field(scratch: Path) -> Rows:
    import gstools

    np.savetxt(scratch / "sites.txt", uniform_sites(100_000).T, "%.6f")
    first = ours("field", scratch / "sites.txt", "--output", scratch / "f.npy", "--seed", 1)
    yield within("First field at 100,000 sites, whole process", first, 60, 2000)
    sampler = Sampler(MODEL, *uniform_sites(100_000), None, Options().field_settings)
    further = best_seconds(lambda: sampler.sample(1, range(1, 2)), 3)
    yield faster("Each further field, against the first", first[0], further, 10)

    sites = uniform_sites(10_000)
    plane_km = (sites - sites.mean(axis=1, keepdims=True)) * np.array([[92], [111]])
    fields = [gstools.SRF(gstools.Exponential(dim=2, len_scale=reach / 3)) for reach in MODEL.ranges_km]
    theirs = best_seconds(lambda: [draw(plane_km, seed=seed) for draw in fields for seed in range(64)])
    mine = best_seconds(lambda: sample_field(MODEL, *sites, seed=1))
    yield faster("One realization at 10,000 sites, against 128 GSTools fields", theirs, mine, 10)


def rotd(scratch: Path) -> Rows:
    import pyrotd

    record = read_bbp(min(sdsu_run(scratch)[1].glob("*.bbp")))
    pair, frequencies = differentiate(record.values[:2], record.dt_s), 1 / np.array(measures.BBP_PERIODS_S)
    pyrotd.processes = 1
    keep_freed_memory()
    theirs = best_seconds(lambda: pyrotd.calc_rotated_spec_accels(record.dt_s, *pair, frequencies, percentiles=[50]), 5)
    mine = best_seconds(lambda: measures.response_spectrum(pair, record.dt_s), 5)
    yield faster("RotD50 at 63 periods, against pyrotd", theirs, mine, 3)


def fit(scratch: Path) -> Rows:
    # As in real data, a few events hold most of the records.
    weights = 1 / np.arange(4, 234)
    rows = []
    for event, count in enumerate(np.random.default_rng(0).multinomial(13_000, weights / weights.sum())):
        sites = uniform_sites(count, 1.5)
        values = sample_field(MODEL, *sites, seed=event).values[0, :, 0].round(5)
        rows += [[event, *row] for row in np.column_stack([sites.T, values]).tolist()]
    (scratch / "r.csv").write_bytes(format_csv(["event", "lon", "lat", *map(str, MODEL.nodes)], rows))
    cost = ours("fit", scratch / "r.csv", "--output", scratch / "m.yaml")
    yield within("`fit` of 13,000 records, 230 events and 32 frequencies, with bands and figure", cost, 10, 1000)


def lazy(scratch: Path) -> Rows:
    record = Path(shutil.copy(min(sdsu_run(scratch)[1].glob("*.bbp")), scratch))
    for run in range(1500):
        (folder := scratch / "outdata" / str(run)).mkdir(parents=True)
        for number in range(40):
            os.link(record, folder / f"{run}.s{number}.vel.bbp")
    stations = {"name": [f"s{number}" for number in range(40)]} | dict(
        zip(("lon", "lat"), uniform_sites(40), strict=True)
    )
    given = stations, scratch / "outdata"
    looking, reading = in_turn(
        [lambda: str(inspect(*given)), lambda: Ensemble.read(*given).correlated(seed=1, realizations=1000)], 2
    )
    what = "`Ensemble.read` and `correlated`, 1,500 × 40 records and 1,000 realizations, against `inspect`"
    yield what, f"{reading / looking:.1f} times the time ({reading:.1f} s)", "2 times", reading <= 2 * looking


def netcdf(scratch: Path) -> Rows:
    stations, folder = sdsu_run(scratch)
    flags, kinds = ("--workers", 1, "--overwrite"), ("bbp", "netcdf")

    def writing(kind: str) -> float:
        shutil.rmtree(scratch / kind, ignore_errors=True)
        return ours(
            "apply", stations, folder, "--seed", 1, "--realizations", 30, "--format", kind, "-o", scratch / kind, *flags
        )[0]

    written_s = np.min([[writing(kind) for kind in kinds] for _ in range(3)], axis=0)
    yield faster("Writing 30 realizations of 39 stations as netCDF, against text", *written_s, 1.5)
    text, binary = (sum(path.stat().st_size for path in (scratch / kind).rglob("*.*")) for kind in kinds)
    yield "Their size, against the text's", f"{binary / text:.2f}", "0.33", binary < text / 3
    for what, wanted in (("PGA and PGV", "pga pgv"), ("PGA, PGV and SA at two periods", "pga pgv SA(0.3) SA(1)")):
        jobs = [
            ("measure", stations, scratch / kind, "--measures", wanted, "-o", scratch / "m.csv", *flags)
            for kind in kinds
        ]
        measured_s = np.min([[ours(*job)[0] for job in jobs] for _ in range(3)], axis=0)
        yield faster(f"Measuring {what} from them, against text", *measured_s, 1.5)


CASES = {case.__name__: case for case in (apply, lazy, netcdf, scaling, vecchia, field, rotd, fit)}
