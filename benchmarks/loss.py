"""`measure --correlate` against `apply` and then `measure`, and its memory."""

import resource
from pathlib import Path

import numpy as np
from support import Rows, large_run, ours, sdsu_run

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


CASES = {case.__name__: case for case in (in_memory, many_realizations)}
