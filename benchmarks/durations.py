"""A calibration with durations: what it reaches on every measure, each run corrected alone, and what it costs."""

import itertools
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
from calibrating import EVENTS, unpacked
from loss import cpu_seconds
from support import DATA, Rows, sdsu_run, simulated

from bbp_spatialcorr import SpatialCorrWarning, export, load_model
from bbp_spatialcorr.catalog.ruptures import read_rupture
from bbp_spatialcorr.geometry import distances, to_points_km
from bbp_spatialcorr.models import bayless_abrahamson2019, durations, ngawest2
from bbp_spatialcorr.validation.total import PERIOD_PAIRS_S

PERIODS_S, FREQUENCIES_HZ = (0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5), (0.5, 1, 2, 5, 10)
MEASURES = {"measures": "pga pgv cav arias d5_75 d5_95 rotd50", "periods": PERIODS_S}
SCALARS = ["PGA", "PGV", "CAV", "Arias", "D5-75", "D5-95"]
NAMES = [*SCALARS, *(f"SA({each:g})" for each in PERIODS_S), *(f"EAS({each:g})" for each in FREQUENCIES_HZ)]
TO_OUR_UNITS = np.array([1, 1, 981, 100, 1, 1, *[1] * len(PERIODS_S)])  # from OpenQuake's
SPECTRA = slice(len(SCALARS), len(SCALARS) + len(PERIODS_S))
RUNS, REALIZATIONS = 20, 6

warnings.simplefilter("ignore", SpatialCorrWarning)


def ln_measures(ensemble) -> np.ndarray:
    """(event, station, measure), in the order of NAMES."""
    return np.log(ensemble.measure(MEASURES["measures"] + " eas", periods=PERIODS_S, frequencies=FREQUENCIES_HZ).values)


def published_sd(magnitude: float) -> dict[str, float]:
    sds = dict(zip(("PGA", "SA(0.2)", "SA(1)"), ngawest2.phi([0.01, 0.2, 1], magnitude), strict=True))
    sds["PGV"] = ngawest2.pgv_phi(magnitude)
    sds |= {
        name: durations.phi(key, magnitude)
        for name, key in zip(SCALARS[2:], ("cav", "arias", "d5_75", "d5_95"), strict=True)
    }
    return sds | {f"EAS({hz})": float(bayless_abrahamson2019.phi(hz, magnitude)) for hz in (2, 5, 10)}


def luck_and_errors(runs, after: np.ndarray, options: dict) -> tuple[np.ndarray, np.ndarray]:
    """How far the mean of these draws is from that of many, by the estimate; and the estimate's errors."""
    count = options["realizations"]
    fields = export(runs, sites=runs.stations, site_term=False, tau=0, **options | {"realizations": 200}, **MEASURES)
    many = np.log(fields.to_xarray().values * TO_OUR_UNITS).reshape(len(runs.simulations), 200, after.shape[1], -1)
    same = many[:, :count].reshape(*after.shape[:2], -1)
    return same.mean(axis=0) - many.mean(axis=(0, 1)), same - after[..., : same.shape[2]]


def scored(event: str) -> Rows:
    runs, source = simulated(event, slice(RUNS))
    options = {"seed": 1, "calibration": "self", "source": source, "realizations": REALIZATIONS}
    rupture = read_rupture([source])
    before, after = ln_measures(runs), ln_measures(runs.correlated(**options))
    luck, errors = luck_and_errors(runs, after, options)

    listed, column = runs.stations, {name: at for at, name in enumerate(NAMES)}
    apart_km = np.triu(distances(to_points_km(listed.lons, listed.lats)))
    bins = [np.nonzero((apart_km >= low) & (apart_km < high)) for low, high in itertools.pairwise((5, 10, 20, 40, 80))]
    bins = [(first, second) for first, second in bins if len(first) >= 15]
    residuals = after - after.mean(axis=0)
    gamma = np.array([np.mean((residuals[:, i] - residuals[:, j]) ** 2, axis=(0, 1)) / 2 for i, j in bins])
    sill = gamma[-1] / (0.95 if len(bins) == 4 else 0.87)
    correlation, model = 1 - gamma[:-1] / sill, load_model("loth_baker2013")
    between = np.corrcoef((residuals - residuals.mean(axis=1, keepdims=True)).reshape(-1, len(NAMES)).T)

    excess = {name: np.sqrt(sill[column[name]]) / sd - 1 for name, sd in published_sd(rupture.magnitude).items()}
    met = all(abs(each) < (0.22 if name == "PGV" else 0.15) for name, each in excess.items())
    yield f"{event}: sd", ", ".join(f"{name} {each:+.0%}" for name, each in excess.items()), "15%, 22%", met
    with_pga, near = between[column["D5-75"], 0], correlation[0, column["D5-75"]]
    met = -0.55 <= with_pga <= -0.3 and 0.25 <= near <= 0.55
    yield (
        f"{event}: D5-75 with PGA, and over 5-10 km",
        f"{with_pga:.2f}, {near:.2f}",
        "-0.30 to -0.55, 0.25 to 0.55",
        met,
    )

    shifts = (after.mean(axis=0) - before.mean(axis=0))[:, : luck.shape[1]] - luck
    ln_r = np.log(rupture.distances_km(listed.lons, listed.lats))
    figures = {
        "correlation less Loth & Baker": (
            [
                row[column[f"SA({each:g})"]] - model.correlation(each, each, apart_km[pair]).mean()
                for each in (0.2, 1)
                for row, pair in zip(correlation, bins, strict=False)
            ],
            0.12,
        ),
        "between periods": (
            [
                between[column[f"SA({a:g})"], column[f"SA({b:g})"]] - ngawest2.period_correlation(a, b)
                for a, b in PERIOD_PAIRS_S
            ],
            0.12,
        ),
        "shift of SA": (shifts.mean(axis=0)[SPECTRA], 0.08),
        "its change with distance": (np.polyfit(ln_r, shifts[:, SPECTRA], 1)[0] * ln_r.std(), 0.08),
        "shift of CAV and Arias": (shifts.mean(axis=0)[2:4], 0.15),
        "shift of durations": (shifts.mean(axis=0)[4:6], 0.15),
        "estimate's bias in peaks": (np.delete(errors.mean(axis=(0, 1)), range(2, 6)), 0.06),
        "in CAV, Arias and durations": (errors.mean(axis=(0, 1))[2:6], 0.08),
        "its sd in SA from 0.2 to 1 s": (errors.std(axis=(0, 1))[column["SA(0.2)"] : column["SA(1)"] + 1], 0.10),
        "in other peaks": (np.delete(errors.std(axis=(0, 1)), range(2, 6)), 0.15),
        "in CAV, Arias and durations ": (errors.std(axis=(0, 1))[2:6], 0.15),
    }
    worst = {name: (max(values, key=abs), limit) for name, (values, limit) in figures.items()}
    cells = ", ".join(
        f"{name.strip()} {value:+.3f}{'!' * bool(abs(value) > limit)}" for name, (value, limit) in worst.items()
    )
    yield f"{event}: the worst of each kind", cells, "see docs/calibration.md", "!" not in cells


def with_durations(_: Path) -> Rows:
    """CALIBRATED_EVENTS may name some of the events."""
    for event in os.environ.get("CALIBRATED_EVENTS", " ".join(EVENTS)).split() if DATA else ():
        yield from scored(event)


def other_method(_: Path) -> Rows:
    """Graves & Pitarka's run. EAS has no estimate, so the draws' luck is taken to be that of SA at its period."""
    if not DATA:
        return
    runs, source = simulated("gp")
    options = {"seed": 1, "calibration": "self", "source": source, "realizations": 24}
    after = ln_measures(runs.correlated(**options))
    luck = luck_and_errors(runs, after, options)[0].mean(axis=0)
    luck = np.append(luck, [luck[NAMES.index(f"SA({1 / hz:g})")] for hz in FREQUENCIES_HZ])
    shifts = dict(zip(NAMES, (after - ln_measures(runs)).mean(axis=(0, 1)) - luck, strict=True))
    met = all(abs(shift) <= (0.15 if name in SCALARS[2:] else 0.1) for name, shift in shifts.items())
    yield (
        "Graves & Pitarka: shift of the medians",
        ", ".join(f"{name} {each:+.2f}" for name, each in shifts.items()),
        "0.10, 0.15",
        met,
    )


def durations_cost(scratch: Path) -> Rows:
    if not DATA:
        return
    stations, runs = unpacked("NR", scratch / "runs", slice(8))
    listed, folder = sdsu_run(scratch)
    for what, run, more in (
        ("8 runs", (stations, runs), ()),
        ("A run of 3 components, 4 times", (listed, shutil.copytree(folder, scratch / "one")), ("--realizations", 4)),
    ):
        job = "apply", *run, *more, "--calibration", "self", "--source", stations.with_suffix(".src"), "--seed", 1
        seconds = [
            min(
                cpu_seconds(*job, flag, "-q", "--overwrite", "-o", scratch / f"{len(more)}{flag}{turn}")
                for turn in range(2)
            )
            for flag in ("--durations", "--no-durations")
        ]
        yield (
            f"{what}: with durations, against without",
            f"{seconds[0] / seconds[1]:.2f} times",
            "1.5 times",
            seconds[0] <= 1.5 * seconds[1],
        )


CASES = {case.__name__: case for case in (with_durations, other_method, durations_cost)}
