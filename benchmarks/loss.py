"""`measure --correlate` against `apply` and then `measure`, and its memory; OpenQuake's fields as CSV and as HDF5.

With BBP_SPATIALCORR_TEST_OPENQUAKE set to the engine's `oq` command, the engine's job is timed too.
"""

import os
import re
import resource
import shutil
from pathlib import Path

import numpy as np
from support import HERE, Rows, faster, in_turn, large_run, ours, process, sdsu_run, uniform_sites

from bbp_spatialcorr.formats import openquake, openquake_hdf5
from bbp_spatialcorr.storage.writing import write_pending

PERIODS = ("--periods", 0.3, 1)


def cpu_seconds(*words: object) -> float:
    """Of one command in one process: the user's and the system's time."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    ours(*words, "--workers", 1)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def in_memory(scratch: Path) -> Rows:
    stations, folder = sdsu_run(scratch)
    draws = ("--seed", 4, "--realizations", 30)
    applying_s = cpu_seconds("apply", stations, folder, "--output", scratch / "files", *draws)

    def both_ways(name: str, *wanted: object) -> tuple[float, float]:
        stored = ("measure", stations, scratch / "files", "--output", scratch / f"{name}_files.csv")
        correlated = ("measure", stations, folder, "--correlate", *draws, "--output", scratch / f"{name}_memory.csv")
        return applying_s + cpu_seconds(*stored, *wanted), cpu_seconds(*correlated, *wanted)

    what = "`measure --correlate`, 39 stations, 30 realizations and two periods, against `apply` + `measure` (CPU)"
    all_files_s, all_memory_s = both_ways("all", *PERIODS)
    yield what, f"{all_files_s / all_memory_s:.1f} times faster", "none", True
    few_files_s, few_memory_s = both_ways("few", *PERIODS, "--measures", "pga", "pgv", "rotd50")
    ratios = f"{few_files_s / few_memory_s:.1f} and {all_files_s / few_memory_s:.1f} times faster"
    yield (
        "The same for PGA, PGV and RotD50 alone, against those and against all measures from files",
        ratios,
        "none",
        True,
    )

    tables = (scratch / "all_files.csv", scratch / "all_memory.csv")
    from_files, from_memory = (np.genfromtxt(path, delimiter=",", skip_header=1)[:, 4:] for path in tables)
    error = np.abs(from_memory / from_files - 1).max()
    yield "Largest difference between the values in memory and from files", f"{error:.0e}", "0.1%", error < 1e-3


def many_realizations(scratch: Path) -> Rows:
    stations, folder = large_run(scratch, sorted(sdsu_run(scratch)[1].glob("*.bbp")), 5)
    command = (
        "measure",
        stations,
        folder,
        "--correlate",
        "--seed",
        4,
        *PERIODS,
        "-o",
        scratch / "m.csv",
        "--overwrite",
    )
    for workers in (1, 2):
        few, many = (ours(*command, "--workers", workers, "--realizations", count)[1] for count in (30, 3000))
        what = f"Peak memory of `measure --correlate --workers {workers}`, 5 stations: 30 and 3,000 realizations"
        yield what, f"{few:.0f} MB, {many:.0f} MB", "within 10%", many < 1.1 * few


def field_files(scratch: Path) -> Rows:
    """500 events at 10,000 sites, with the six default measures."""
    columns = [("pga", None), ("pgv", None), *(("rotd50", period_s) for period_s in (0.3, 0.6, 1.0, 3.0))]
    positions = [(lon, lat) for lon, lat in uniform_sites(10_000).round(5).T.tolist()]
    fields = np.random.default_rng(2).lognormal(-1.5, 0.6, (500, len(positions), len(columns))).astype(np.float32)
    (folder := scratch / "fields").mkdir()
    text, binary = folder / openquake.FIELDS_NAME, folder / openquake_hdf5.FILE_NAME

    def as_csv() -> None:
        write_pending(folder / openquake.SITES_NAME, openquake.format_sites(positions))
        write_pending(text, openquake.format_fields(columns, len(positions), fields))

    def as_hdf5() -> None:
        binary.unlink(missing_ok=True)
        openquake_hdf5.write_fields(binary, columns, positions, len(fields), fields, None)

    yield faster("Writing 5 million rows of six measures as HDF5, against CSV", *in_turn([as_csv, as_hdf5], 2), 10)
    yield "The two files", ", ".join(f"{path.stat().st_size / 1e6:.0f} MB" for path in (binary, text)), "none", True
    if engine := os.environ.get("BBP_SPATIALCORR_TEST_OPENQUAKE"):
        yield from engine_jobs(engine, scratch, positions)


def engine_jobs(engine: str, scratch: Path, positions: list[tuple[float, float]]) -> Rows:
    """The manual's job on scratch/fields, with a building at each site, in one process that stays off the network."""
    shutil.copytree(HERE.parent / "docs" / "loss_example", scratch, dirs_exist_ok=True)
    assets = (f"a{at},{lon},{lat},midrise,1,{1000 + at}\n" for at, (lon, lat) in enumerate(positions))
    (scratch / "buildings.csv").write_text("id,lon,lat,taxonomy,number,structural\n" + "".join(assets))
    settings = scratch / "openquake.cfg"
    settings.write_text(f"[dbserver]\nfile = {scratch}/db.sqlite3\nhost = 127.0.0.1\nreceiver_host = 127.0.0.1\n")
    variables = "CI=1", "OQ_DISTRIBUTE=no", f"OQ_DATADIR={scratch}", f"OQ_CONFIG_FILE={settings}"
    from_csv = (scratch / "job.ini").read_text()
    from_hdf5 = re.sub("sites_csv.*\ngmfs_csv.*", f"gmfs_file = fields/{openquake_hdf5.FILE_NAME}", from_csv)

    def run(job: str) -> tuple[float, float]:
        (scratch / "job.ini").write_text(job)
        return process("env", *variables, engine, "engine", "--run", scratch / "job.ini", "--log-level", "error")

    run(from_hdf5)  # the engine's first run compiles, and makes its database
    (csv_s, csv_mb), (hdf5_s, hdf5_mb) = run(from_csv), run(from_hdf5)
    yield faster("The engine's `scenario_risk` on those rows, from HDF5 against CSV", csv_s, hdf5_s, 1.5)
    yield "Its peak memory, from HDF5 and from CSV", f"{hdf5_mb:.0f} MB, {csv_mb:.0f} MB", "none", True


CASES = {case.__name__: case for case in (in_memory, many_realizations, field_files)}
