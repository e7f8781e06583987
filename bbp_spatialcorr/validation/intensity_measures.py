"""The scatter and the correlation of PSA, peaks, CAV, Arias intensity and durations, beside the published models.

A comparison is of an ensemble or of one run, before and after. results.py lists its keys.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..calibration.durations import MEASURES as DURATION_NAMES
from ..calibration.durations import target_sd
from ..geometry import distances, to_points_km
from ..geostats.partition import MIN_SOURCES
from ..models import durations, ngawest2
from ..numerics import Floats
from .checks import Summary
from .protocol import Key, LnMeasures
from .semivariograms import (
    correlation_of,
    nearer_bins,
    run_masks,
    run_semivariogram,
    sill_bin_of,
    source_semivariograms,
    where_evident,
)
from .statistics import (
    MIN_PAIRS,
    Mask,
    about_trend,
    bin_means,
    bin_name,
    correlation_between,
    pair_counts,
    pair_masks,
    within_event,
)
from .study import Study
from .summary import key_title, psa_models
from .target import Target

# In the order in which they are shown, each under its name in models/durations.py.
SHOWN: dict[str | float, Key] = {
    "pga": ("pga_g", None),
    0.2: ("psa", 0.2),
    1.0: ("psa", 1.0),
    "pgv": ("pgv_cm_s", None),
    "cav": ("cav_cm_s", None),
    "arias": ("arias_cm_s", None),
    "d5_75": ("d5_75_s", None),
    "d5_95": ("d5_95_s", None),
}
_PGA_PERIOD_S = 0.01
_FEWEST_STATIONS, _MOST_STATIONS = 10, 2000  # of one run: a trend has up to four terms, and every pair is looked at

_MODELS = (
    "The published sd is for M {:g}: that of NGA-West2 for PGA, PSA and PGV, of Campbell & Bozorgnia (2019) for CAV "
    "and Arias intensity, and of Afshari & Stewart (2016) for durations. The published correlations with duration are "
    "of total residuals, from Baker & Bradley (2017) and Bradley (2011, 2015).",
    "The published spatial correlation is that of Loth & Baker (2013), at 0.01 s for PGA. For PGV, CAV, Arias "
    "intensity and durations this package has no published spatial model, so none is shown.",
)


def compare_ensemble(study: Study, measured: LnMeasures, target: Target) -> Summary:
    """Residuals are about each station's mean over the sources."""
    if len(study.sources) < MIN_SOURCES:
        return _nothing(f"it takes at least {MIN_SOURCES} sources. `report` shows them for one run")
    keys = [key for key in SHOWN.values() if key in measured.keys]
    columns = [measured.keys.index(key) for key in keys]
    states = {"before": measured.before[:, None][..., columns], "finished": measured.after[..., columns]}
    residuals = {state: within_event(values) for state, values in states.items()}
    masks = pair_masks(study.distances_km)
    by_source = {
        state: [source_semivariograms(each, masks) for each in np.moveaxis(values, -1, 0)]
        for state, values in states.items()
    }
    return _comparison(keys, residuals, by_source, study.distances_km, masks, target)


def compare_run(study: Study, measured: LnMeasures, target: Target) -> Summary:
    """Of the first source and its first perturbation. Residuals are about a trend in distance from the rupture."""
    stations, metadata = study.stations, study.metadata
    if metadata is None:
        return _nothing(
            "one run's residuals are about a trend in distance from the rupture, and no source file gives that. "
            "Put the run's .src file beside its original seismograms"
        )
    if len(stations) < _FEWEST_STATIONS:
        return _nothing(f"a trend in distance takes at least {_FEWEST_STATIONS} stations")
    vs30_m_s = None if metadata.site_response is False else stations.vs30_m_s
    distances_km = metadata.rupture.distances_km(stations.lons, stations.lats)
    rows = np.unique(np.linspace(0, len(stations) - 1, _MOST_STATIONS).round().astype(int))
    residuals = {
        state: about_trend(values, distances_km, vs30_m_s)[rows]
        for state, values in (("before", measured.before[0]), ("finished", measured.after[0, 0]))
    }
    apart_km = distances(to_points_km(stations.lons[rows], stations.lats[rows]))
    masks = run_masks(apart_km)
    by_source = {state: [run_semivariogram(each, masks) for each in values.T] for state, values in residuals.items()}
    comparison = _comparison(measured.keys, residuals, by_source, apart_km, masks, target)
    note = (
        f"Residuals are about a trend in distance from the rupture{'' if vs30_m_s is None else ', and in Vs30'}, at "
        f"{len(rows):,} stations. One run is a small sample: with 40 stations, its sd varies from run to run by about "
        "15%, and its correlations by about 0.25. The trend also takes about a tenth off the sd. `validate` judges "
        "many runs together."
    )
    return comparison | {"notes": [note, *comparison["notes"]]}


def loth_baker_period_s(name: str | float) -> float | None:
    """None for a measure that their model does not cover."""
    return _PGA_PERIOD_S if name == "pga" else None if isinstance(name, str) else name


def entries_of(comparison: Summary, names: Sequence[str | float]) -> dict[str | float, Summary]:
    """Those of these names in `SHOWN` that it has."""
    by_key = {(entry["measure"], entry["at"]): entry for entry in comparison["measures"]}
    return {name: by_key[SHOWN[name]] for name in names if SHOWN[name] in by_key}


def _nothing(why: str) -> Summary:
    notes = [f"The scatter and the correlation of the intensity measures cannot be shown: {why}."]
    return {"measures": [], "bin_centres_km": [], "near_bin": None, "notes": notes}


def _comparison(
    keys: Sequence[Key],
    residuals: Mapping[str, Floats],
    semivariograms: Mapping[str, Sequence[Floats]],
    apart_km: Floats,
    masks: Sequence[Mask],
    target: Target,
) -> Summary:
    """By state, `residuals` are within-event and (sample, key), and `semivariograms` are (key, source, bin)."""
    pairs = pair_counts(masks)
    given = dict(zip(DURATION_NAMES, target_sd(target.magnitude, target.duration_sigma).tolist(), strict=True))
    duration = keys.index(SHOWN["d5_75"]) if SHOWN["d5_75"] in keys else None
    entries = []
    for name, key in ((name, key) for name, key in SHOWN.items() if key in keys):
        column, published = keys.index(key), _published(name, target.magnitude, apart_km, masks)
        entry: Summary = {"measure": key[0], "at": key[1], "title": key_title(key), "published": published}
        entry["target_sd"] = given.get(str(name), published["sd"])
        for state, values in residuals.items():
            found = correlation_of(semivariograms[state][column], sill_bin_of(pairs))
            entry[state] = {
                **{part: found[part] for part in ("sd", "sd_standard_error")},
                **{part: where_evident(found[part], pairs).tolist() for part in ("correlation", "standard_error")},
                "with_d5_75": np.nan if duration is None else correlation_between(values, column, duration),
            }
        entries.append(entry)
    notes = [_sill_note(pairs), _MODELS[0].format(target.magnitude), _MODELS[1]]
    if target.duration_sigma is not None:
        notes.append("The durations were aimed at another sd: {:.2f} and {:.2f}.".format(*given.values()))
    near_bin = next(iter(nearer_bins(pairs)), None)
    return {"measures": entries, "bin_centres_km": bin_means(apart_km, masks), "near_bin": near_bin, "notes": notes}


def _published(name: str | float, magnitude: float, apart_km: Floats, masks: Sequence[Mask]) -> Summary:
    period_s, correlation = loth_baker_period_s(name), None
    if period_s is not None:
        sd = float(ngawest2.phi(period_s, magnitude))
        correlation = bin_means(psa_models()[0].correlation(period_s, period_s, apart_km, nugget=False), masks)
    else:
        sd = ngawest2.pgv_phi(magnitude) if name == "pgv" else durations.phi(str(name), magnitude)
    return {"sd": sd, "correlation": correlation, "with_d5_75": durations.WITH_D5_75[name]}


def _sill_note(pairs: Sequence[int]) -> str:
    sill_bin, needed = sill_bin_of(pairs), f"it takes {MIN_PAIRS} pairs of stations in a bin"
    if sill_bin is None:
        return f"The sd and the spatial correlation cannot be shown: {needed} from 20 to 80 km."
    note = f"The sd and the spatial correlation are from the semivariogram, with its sill set at {bin_name(sill_bin)}."
    if not nearer_bins(pairs):
        return f"{note} The table has no spatial correlation: {needed} from 5 km to that."
    return f"{note} A spatial correlation below zero means that near stations differ more than distant ones."
