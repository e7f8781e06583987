"""An ensemble against the recordings of its earthquake: BBP's goodness of fit, and their semivariogram."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..catalog import read_catalog
from ..catalog.other_files import NOT_LISTED
from ..containers import Records
from ..ensemble import Ensemble
from ..errors import error_at
from ..formats.places import NAME_LABELS, position_columns
from ..formats.stations import Stations
from ..formats.tables import parse_table
from ..formats.text import read_text, to_number
from ..geostats.semivariogram import semivariances
from ..numerics import Floats
from ..options import Options
from .checks import Summary
from .protocol import PERIODS_S, ln_measures, measure_study, moving
from .statistics import pair_counts, pair_masks, pair_rows
from .study import Study

FIT_PERIODS_S = (0.01, 0.02, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.5, 10.0)


def read_recordings(stations: Stations, folder: Path) -> dict[str, Floats]:
    """ln RotD50 at `FIT_PERIODS_S` for each station that has a recording. It is NaN outside the usable band."""
    catalog = read_catalog(stations, folder, Options())
    # The list may have been cut on purpose, and further recordings do no harm.
    passed_over = {path: reason for path, reason in catalog.passed_over.items() if reason != NOT_LISTED}
    recordings = Ensemble.of_catalog(replace(catalog, passed_over=passed_over), {"skip_missing": True})
    if len(recordings.simulations) > 1:
        raise error_at(folder, None, "holds several runs, where the recordings of one earthquake are needed")
    bands, frequencies_hz = usable_bands_hz(stations), 1 / np.array(FIT_PERIODS_S)
    names, recorded = recordings.stations.required_names(), {}
    for _, row, (values,) in recordings.map(_ln_rotd50, 0.01, "Measuring the recordings"):
        low, high = bands.get(names[row], (0, np.inf))
        recorded[names[row]] = np.where((frequencies_hz >= low) & (frequencies_hz <= high), values, np.nan)
    return recorded


def _ln_rotd50(records: Records, station: str) -> Floats:
    return ln_measures(moving(records, station), (), FIT_PERIODS_S, scalars=False)


def usable_bands_hz(stations: Stations) -> dict[str, tuple[float, float]]:
    """The corners of each recording's filters, from the fifth and sixth columns of a list in BBP's own form."""
    path = Path(stations.source)
    if path.suffix.lower() in (".xml", ".json", ".geojson", ".shp", ".gpkg") or not path.is_file():
        return {}
    bands = {}
    table = parse_table(read_text(path), path, lambda labels: None not in position_columns(labels), NAME_LABELS)
    for _, cells in table.rows:
        if len(cells) >= 6 and not table.header:
            low, high = (to_number(cell) or 0.0 for cell in cells[4:6])
            bands[cells[2]] = low, high if high > 0 else np.inf
    return bands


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
