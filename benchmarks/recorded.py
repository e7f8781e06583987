"""The scatter and the correlation in the recordings of three earthquakes, by the estimators of `report`."""

import csv
from pathlib import Path

import numpy as np
from sites import RECORDED
from support import DATA, Rows, recorded

from bbp_spatialcorr.geometry import distances, nearest_points, to_points_km
from bbp_spatialcorr.validation.events import find_event
from bbp_spatialcorr.validation.semivariograms import (
    correlation_of,
    run_masks,
    run_semivariogram,
    sill_bin_of,
    where_evident,
)
from bbp_spatialcorr.validation.statistics import (
    BIN_EDGES_KM,
    about_trend,
    correlation_between,
    pair_counts,
)

COLUMNS = {
    "PGA": "pga_g",
    "SA(0.2)": "sa_0.2",
    "SA(1.0)": "sa_1",
    "PGV": "pgv_cm_s",
    "CAV": "cav",
    "Arias": "ia",
    "D5-75": "d5_75_s",
    "D5-95": "d5_95_s",
}
NEAR_SOURCE_KM = 6  # within which the trend levels off
SAME_PLACE_KM = 0.2  # the two sources round their positions differently


def ln_values(name: str, table: dict[str, np.ndarray], column: str) -> np.ndarray:
    """By recorder, with NaN where there is none. CAV and Arias intensity are known only as residuals."""
    if column in table:
        return np.log(table[column])
    with (DATA / "recorded" / "cav_arias_residuals.csv").open() as file:
        rows = csv.DictReader(line for line in file if line[0] != "#")
        found = [
            (row["lon"], row["lat"], row["residual"]) for row in rows if (row["event"], row["im"]) == (name, column)
        ]
    if not found:
        return np.full(len(table["lon"]), np.nan)
    lons, lats, residuals = np.array(found, float).T
    apart_km, nearest = nearest_points(to_points_km(table["lon"], table["lat"]), to_points_km(lons, lats), 2)
    return np.where(apart_km[:, 0] < SAME_PLACE_KM, residuals[nearest[:, 0]], np.nan)


def residuals_of(table: dict[str, np.ndarray], values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    return about_trend(values[usable], np.hypot(table["rrup_km"][usable], NEAR_SOURCE_KM), table["vs30"][usable])


def sd_and_correlation(table: dict[str, np.ndarray], values: np.ndarray) -> str:
    if not (usable := np.isfinite(values)).any():
        return "no data"
    masks = run_masks(distances(to_points_km(table["lon"][usable], table["lat"][usable])))
    pairs = pair_counts(masks)
    found = correlation_of(run_semivariogram(residuals_of(table, values, usable), masks), sill_bin_of(pairs))
    return f"{found['sd']:.2f}, {where_evident(found['correlation'], pairs)[BIN_EDGES_KM.index(5)]:.2f}"


def recorded_earthquakes(_: Path) -> Rows:
    """Within 100 km, about a trend in distance and Vs30. A cell has the sd, and the correlation over 5-10 km."""
    for event, name in RECORDED.items() if DATA else ():
        table = recorded(name)
        by_measure = {measure: ln_values(name, table, column) for measure, column in COLUMNS.items()}
        both = np.column_stack([by_measure["D5-75"], by_measure["PGA"]])
        usable = np.isfinite(both).all(axis=1)
        cells = [sd_and_correlation(table, values) for values in by_measure.values()]
        cells.append(f"{correlation_between(residuals_of(table, both, usable), 0, 1):.2f}")
        what = f"{find_event(event).name}, {usable.sum()} recordings: {', '.join(COLUMNS)}, and D5-75 with PGA"
        yield what, " | ".join(cells), "none", True


CASES = {"recorded": recorded_earthquakes}
