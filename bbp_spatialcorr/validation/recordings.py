"""An ensemble against the recordings of its earthquake: BBP's goodness of fit, and their semivariogram."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..catalog.recorded_seismograms import measure_recorded, recorded_catalog
from ..containers import Records
from ..formats.stations import Stations
from ..formats.usable_bands import usable_at
from ..numerics import Floats, semivariances
from ..options import Options
from .checks import Summary
from .protocol import PERIODS_S, ln_measures, measure_study, moving
from .statistics import pair_counts, pair_masks, pair_rows
from .study import Study

FIT_PERIODS_S = (0.01, 0.02, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.5, 10.0)


def read_recordings(stations: Stations, folder: Path) -> dict[str, Floats]:
    """ln RotD50 at `FIT_PERIODS_S` for each station that has a recording. It is NaN outside the usable band."""
    catalog = recorded_catalog(stations, folder, Options())
    found = measure_recorded(catalog, _ln_rotd50, Options())
    usable = usable_at(stations.named(found), FIT_PERIODS_S)
    return {name: np.where(own, found[name], np.nan) for name, own in zip(found, usable, strict=True)}


def _ln_rotd50(records: Records, station: str) -> Floats:
    return ln_measures(moving(records, station), (), FIT_PERIODS_S, scalars=False)


def summarize_recordings(study: Study, recorded: Mapping[str, Floats]) -> Summary:
    """The fit of the runs before and after their first perturbation, and the recordings' scatter about them."""
    names = study.stations.required_names()
    observed = np.array([recorded.get(name, np.full(len(FIT_PERIODS_S), np.nan)) for name in names])
    measured = measure_study(study, (), 1, FIT_PERIODS_S, scalars=False)
    finished = measured.after[:, 0]
    semivariograms = []
    for period_s in PERIODS_S:
        column = FIT_PERIODS_S.index(period_s)
        residuals = observed[:, column] - finished[..., column].mean(axis=0)
        semivariograms.append({"at": period_s, **_semivariogram(residuals, study.distances_km)})
    return {
        "periods_s": list(FIT_PERIODS_S),
        "stations": np.isfinite(observed).sum(axis=0).tolist(),
        "before": goodness_of_fit(observed, measured.before),
        "finished": goodness_of_fit(observed, finished),
        "semivariograms": semivariograms,
    }


def goodness_of_fit(observed: Floats, simulated: Floats) -> Summary:
    """The bias and sd of ln(recorded / simulated) over stations, as BBP gives them for a run, averaged over runs.

    `observed` is (station, period), with NaN for what is not usable, and `simulated` is (run, station, period).
    """
    counts = np.isfinite(observed).sum(axis=0)
    stations = np.where(counts > 0, counts, np.nan)
    residuals = observed - simulated
    bias = np.nansum(residuals, axis=1) / stations
    sd = np.sqrt(np.nansum((residuals - bias[:, None]) ** 2, axis=1) / stations)
    return {"bias": bias.mean(axis=0).tolist(), "sd": sd.mean(axis=0).tolist()}


def _semivariogram(residuals: Floats, distances_km: Floats) -> Summary:
    usable = np.isfinite(residuals)
    masks = [mask & usable & usable[:, None] for mask in pair_masks(distances_km)]
    root = np.sqrt(semivariances(residuals[None, :, None], pair_rows(masks))[:, 0])
    return {"root_semivariogram": root.tolist(), "pairs": pair_counts(masks)}
