"""Seismograms at sites: against a simulation there, against the published models and the estimate, and their cost."""

import itertools
import shutil
from pathlib import Path

import numpy as np
from buildings import write_buildings
from calibrating import unpacked
from durations import MEASURES, NAMES, TO_OUR_UNITS, ln_measures, published_sd
from loss import cpu_seconds
from support import DATA, HERE, Rows, ours, simulated, within

from bbp_spatialcorr import export, load_model
from bbp_spatialcorr.geometry import distances, nearest_points, to_points_km

JUDGED = [NAMES.index(name) for name in ("PGA", "SA(0.2)", "SA(1)", "SA(3)", "PGV", "CAV", "Arias", "D5-75")]
SDSU_SECONDS = 13  # for one Northridge station, by Jbsim and BBToolbox


def cells(values: np.ndarray, sign: str = "") -> str:
    return ", ".join(f"{value:{sign}.2f}" for value in values)


def against_simulation(_: Path) -> Rows:
    """From the first 39 sites of the dense run to the other 161. The order is that of JUDGED.

    The estimate sees the same fields, so it tells how far the mean of these 24 is from that of many. That is taken off.
    """
    for method in ("sdsu", "gp") if DATA else ():
        (few, source), (every, _) = simulated(method, rows=slice(39)), simulated(method)
        others = every.stations.subset(range(39, 200))
        sites, options = {"name": others.names, "lon": others.lons, "lat": others.lats}, {"seed": 1, "source": source}
        truth = every.correlated(calibration="self", realizations=24, **options).select(stations=others.names)
        derived = few.correlated(sites=sites, realizations=24, **options)
        medians = []
        for ensemble, base in ((derived, few), (truth, every)):
            where = sites if base is few else base.stations
            drawn = export(base, sites=where, site_term=False, realizations=1000, tau=0, **options, **MEASURES)
            estimated = np.log(drawn.to_xarray().sel(site=list(others.names)).values * TO_OUR_UNITS)
            luck = estimated[:24].mean(axis=0) - estimated.mean(axis=0)
            medians.append(ln_measures(ensemble).mean(axis=0)[:, : luck.shape[1]] - luck)
        errors = np.subtract(*medians)[:, JUDGED]
        bias, sd = errors.mean(axis=0), errors.std(axis=0)
        yield (
            f"{method}: bias of the sites' medians",
            cells(bias, "+"),
            "0.13",
            bool(method == "gp" or np.abs(bias).max() < 0.13),
        )
        yield f"{method}: sd of their error", cells(sd), "0.28", bool(method == "gp" or sd.max() < 0.28)


def other_stations(_: Path) -> Rows:
    """How much of that bias is chance: SDSU's dense run from each fifth of its sites in turn, by the estimate."""
    if not DATA:
        return
    every, source = simulated("sdsu")

    def medians(runs) -> np.ndarray:
        options = {"site_term": False, "max_distance": 100, "realizations": 300, "tau": 0, "seed": 1, "source": source}
        return np.log(export(runs, sites=every.stations, **options, **MEASURES).to_xarray().values).mean(axis=0)

    truth, biases = medians(every), []
    for fifth in (slice(first, None, 5) for first in range(5)):
        errors = medians(simulated("sdsu", rows=fifth)[0]) - truth
        biases.append(np.delete(errors, fifth, axis=0).mean(axis=0)[JUDGED])
    mean = np.mean(biases, axis=0)
    yield "The mean bias of five lists of 40 stations", cells(mean, "+"), "0.13", bool(np.abs(mean).max() < 0.13)
    yield "Its sd from list to list", cells(np.std(biases, axis=0, ddof=1)), "none", True


def from_waveforms(scratch: Path) -> Rows:
    """300 buildings around the Northridge stations, on all kinds of ground, in 10 runs with 4 realizations each."""
    if not DATA:
        return
    runs, source = simulated("NR", slice(10))
    places = write_buildings(source.with_suffix(".stl"), scratch / "buildings.csv", 3000)
    is_dense = np.hypot(*(places - [-118.45, 34.25]).T) < 0.1  # which gives near pairs too
    places = np.concatenate([places[is_dense][:100], places[~is_dense]])[:300]
    vs30 = np.exp(np.random.default_rng(1).uniform(np.log(200), np.log(900), 300))
    options = {
        "sites": {"lon": places[:, 0], "lat": places[:, 1], "vs30": vs30},
        "seed": 1,
        "source": source,
        "realizations": 4,
    }
    values = ln_measures(runs.correlated(**options))
    estimated = np.log(export(runs, tau=0, **options, **MEASURES).to_xarray().values * TO_OUR_UNITS)
    errors = (estimated - values[..., : estimated.shape[2]])[..., JUDGED]
    bias, sd = errors.mean(axis=(0, 1)), errors.std(axis=(0, 1))
    yield "The estimate less the waveforms: bias", cells(bias, "+"), "0.08", bool(np.abs(bias).max() < 0.08)
    yield "The sd of its error", cells(sd), "0.15", bool(sd.max() < 0.15)

    apart_km, residuals = np.triu(distances(to_points_km(*places.T))), (values - values.mean(axis=0)) * np.sqrt(40 / 39)
    bins = [
        np.nonzero((apart_km > low) & (apart_km <= high)) for low, high in itertools.pairwise((0, 2, 5, 10, 20, 40, 80))
    ]
    gamma = np.array([np.mean((residuals[:, i] - residuals[:, j]) ** 2, axis=(0, 1)) / 2 for i, j in bins])
    sill, model = gamma[-1] / 0.95, load_model("loth_baker2013")
    for period_s in (0.2, 1):
        column = NAMES.index(f"SA({period_s:g})")
        misses = [
            1 - each[column] / sill[column] - model.correlation(period_s, period_s, apart_km[pair]).mean()
            for each, pair in zip(gamma[:-1], bins, strict=False)
        ]
        yield (
            f"Correlation of SA({period_s:g}) less Loth & Baker, from 0 to 40 km",
            cells(misses, "+"),
            "0.15",
            bool(np.abs(misses).max() < 0.15),
        )
    excess = {name: np.sqrt(sill[NAMES.index(name)]) / sd - 1 for name, sd in published_sd(6.73).items()}
    met = all(abs(each) < (0.22 if name == "PGV" else 0.15) for name, each in excess.items())
    yield (
        "The sd against the published one",
        ", ".join(f"{name} {each:+.0%}" for name, each in excess.items()),
        "15%, 22%",
        met,
    )


def oscillators(scratch: Path) -> Rows:
    """The manual's example, with a strength of 0.2 g, on 30 runs of Northridge."""
    if not DATA:
        return
    example = {}
    exec((HERE.parent / "docs" / "sites.md").read_text().split("```python")[1].split("\nruns = ")[0], example)
    runs, source = simulated("NR", slice(30))
    places = write_buildings(source.with_suffix(".stl"), scratch / "buildings.csv", 1000)
    nearest = nearest_points(to_points_km(*places.T), to_points_km(runs.stations.lons, runs.stations.lats), 1)[1][:, 0]
    own = runs.correlated(1, sites=scratch / "buildings.csv", source=source)
    for what, ensemble, rows in (("the nearest station's records", runs, nearest), ("their own", own, slice(None))):
        records = (ensemble.select(simulations=each.name).to_array("acceleration")[0] for each in runs.simulations)
        counts = [example["fails"](each, runs.dt_s, strength=0.2 * 981)[rows].sum() for each in records]
        found = f"{np.mean(counts):.0f}, {np.std(counts, ddof=1):.0f}"
        yield f"Of 1,000 oscillators on {what}, the mean and sd of the number that fail", found, "none", True


def sites_cost(scratch: Path) -> Rows:
    if not DATA:
        return
    stations, runs = unpacked("NR", scratch / "runs", slice(25))
    job = "--source", stations.with_suffix(".src"), "--seed", 1, "--format", "netcdf", "--workers", 1, "-q", "-o"
    station_s = cpu_seconds("apply", stations, runs, "--calibration", "self", *job, scratch / "stations") / (25 * 39)
    costs = {}
    for count in (1000, 10_000):
        write_buildings(stations, scratch / "buildings.csv", count)
        costs[count] = ours(
            "apply", stations, min(runs.iterdir()), "--sites", scratch / "buildings.csv", *job, scratch / "out"
        )
        shutil.rmtree(scratch / "out")
    site_s = costs[1000][0] / 1000
    yield (
        "A site, against a station of a calibrated apply",
        f"{site_s / station_s:.2f} times ({1e3 * site_s:.1f} ms)",
        "1.5 times",
        site_s < 1.5 * station_s,
    )
    yield (
        "The same, against simulating it by SDSU",
        f"{SDSU_SECONDS / site_s:,.0f} times less",
        "500 times",
        site_s * 500 < SDSU_SECONDS,
    )
    yield within("10,000 sites, in 12 times the time of 1,000", costs[10_000], round(12 * costs[1000][0]), 1000)


CASES = {case.__name__: case for case in (against_simulation, other_stations, from_waveforms, oscillators, sites_cost)}
