"""Conditioning on the three recorded earthquakes: how well it predicts what is left out, and what it costs."""

import time
from pathlib import Path

import numpy as np
from buildings import write_buildings
from calibrating import unpacked
from sites import COMPARED, RECORDED, ln_fields, ln_recorded
from support import DATA, Rows, ours, recorded, simulated, within

from bbp_spatialcorr import export
from bbp_spatialcorr.geometry import distances, to_points_km

KEPT = ["lon", "lat", "vs30", "lowest_usable_hz", *(column for column, _ in COMPARED.values())]


def folds_of(table) -> np.ndarray:
    return np.random.default_rng(1).permutation(len(table["lon"])) % 5


def left_out(_: Path) -> Rows:
    """Each fifth of the recorders within 100 km in turn, from ten runs with 40 realizations each."""
    for event, limit in (("NR", 0.42), ("LOMAP", 0.47), ("WHITTIER", 0.45)) if DATA else ():
        (runs, source), table = simulated(event, slice(10)), recorded(RECORDED[event])
        folds, wanted = folds_of(table), ln_recorded(table)
        misses, inside = np.empty((2, *wanted.shape))
        for fold in range(5):
            sites = {name: table[name][folds == fold] for name in KEPT[:3]}
            known = {name: table[name][folds != fold] for name in KEPT}
            fields = ln_fields(runs, source, sites, COMPARED, condition_on=known, realizations=40, max_distance=200)
            low, median, high = np.quantile(fields, [0.1, 0.5, 0.9], axis=0)
            own = wanted[folds == fold]
            misses[folds == fold], inside[folds == fold] = own - median, (low <= own) & (own <= high)
        rms, share = np.sqrt(np.nanmean(misses**2)), inside[np.isfinite(wanted)].mean()
        what = f"{event}: rms of ln(recorded / median) at {len(folds)} recorders, and the share inside the 80% interval"
        yield what, f"{rms:.3f}, {share:.0%}", f"{limit}, 72 to 88%", bool(rms <= limit and 0.72 <= share <= 0.88)
        apart_km = distances(to_points_km(table["lon"], table["lat"]))
        is_near = ((apart_km < 2) & (folds[:, None] != folds)).any(axis=1)
        shares = [inside[rows][np.isfinite(wanted[rows])].mean() for rows in (is_near, ~is_near)]
        what = f"That share at the {is_near.sum()} that are within 2 km of a known recorder, and at the others"
        yield what, "{:.0%}, {:.0%}".format(*shares), "none", True


def at_recorders(_: Path) -> Rows:
    for event in RECORDED if DATA else ():
        (runs, source), table = simulated(event, slice(2)), recorded(RECORDED[event])
        sites = {name: table[name] for name in KEPT[:3]}
        known = {name: table[name] for name in KEPT}
        wanted = ln_recorded(table)
        options = {"condition_on": known, "max_distance": 200}
        exported = np.nanmax(np.abs(ln_fields(runs, source, sites, COMPARED, **options) - wanted))
        measured = runs.correlated(1, sites=sites, source=source, **options).measure(list(COMPARED)).values
        filtered = np.sqrt(np.nanmean((np.log(measured) - wanted) ** 2))
        what = f"{event}: at the recorders, the export's largest miss and the seismograms' rms"
        yield what, f"{exported:.3f}, {filtered:.3f}", "0.02, 0.15", bool(exported < 0.02 and filtered < 0.15)


def conditioning_cost(scratch: Path) -> Rows:
    """The recorders are one draw of the model at 200 of the buildings."""
    if not DATA:
        return
    stations, runs = unpacked("NR", scratch / "runs", slice(1))
    places = write_buildings(stations, scratch / "buildings.csv", 10_000)
    options = {"source": stations.with_suffix(".src"), "seed": 1, "workers": 1, "measures": list(COMPARED)}
    recorders = places[:200] + 0.001
    values = export(
        stations, runs, sites={"lon": recorders[:, 0], "lat": recorders[:, 1]}, max_distance=11, **options
    ).to_xarray()
    heading = ",".join(["lon", "lat", *(column for column, _ in COMPARED.values())])
    np.savetxt(
        table := scratch / "recorded.csv", np.hstack([recorders, values[0]]), delimiter=",", header=heading, comments=""
    )

    def seconds(realizations: int, **more: object) -> float:
        result = export(stations, runs, sites=scratch / "buildings.csv", realizations=realizations, **options, **more)
        start = time.process_time()
        result.to_xarray()
        return time.process_time() - start

    plain_s, conditioned_s = (
        (seconds(105, **more) - seconds(15, **more)) / 90 for more in ({}, {"condition_on": table})
    )
    what = "An event at 10,000 sites with 200 recorders, against one without"
    yield what, f"{conditioned_s / plain_s:.2f} times ({conditioned_s:.3f} s)", "2 times", conditioned_s <= 2 * plain_s
    write_buildings(stations, scratch / "buildings.csv", 100_000)
    job = "export", stations, runs, "--to=openquake-hdf5", "--source", options["source"], "--seed=1", "--workers=1"
    job += "--sites", scratch / "buildings.csv", "--condition-on", table, "--realizations=100"
    cost = ours(*job, "-q", "-o", scratch / "out")
    yield within("100,000 sites × 100 conditioned events", cost, 600, 2000)


CASES = {case.__name__: case for case in (left_out, at_recorders, conditioning_cost)}
