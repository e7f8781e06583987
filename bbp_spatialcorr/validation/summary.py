"""From measured records to the numbers of the report, and the verdict on them."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..geometry import distances, to_points_km
from ..measures.summary import SCALARS
from ..models.coregionalization import CoregionalizationModel
from ..models.files import Model, load_model
from ..numerics import Floats
from .ensembles import Ensemble
from .protocol import Key, Measured
from .statistics import BIN_EDGES_KM, Residuals, binned_correlation, pair_masks, same_station_correlation

SHOWN_HZ = (0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
JUDGED = (0.2, 1.0, 5.0)  # Hz for EAS, and s for PSA
MIN_PAIRS = 10
MIN_DEGREES_OF_FREEDOM = 40  # below this, limits would be too wide to tell right from wrong

Summary = dict[str, Any]  # as it stands in the JSON file; docs/formats.md lists the keys


@dataclass(frozen=True)
class Limit:
    """A limit at 50 sources by 10 perturbations. Its `systematic` share stays; the rest is sampling error."""

    value: float
    systematic: float
    degrees_of_freedom: int = 450

    def at(self, degrees_of_freedom: int) -> float:
        sampling = math.sqrt(self.degrees_of_freedom / degrees_of_freedom)
        return self.value * (self.systematic + (1 - self.systematic) * sampling)


EAS_LIMIT, INTER_FREQUENCY_LIMIT, PSA_LIMIT = Limit(0.09, 1 / 3), Limit(0.08, 1 / 3), Limit(0.2, 0.7)
BEFORE_LIMIT = Limit(0.15, 0.0, 49)


def frequencies_for(reference: CoregionalizationModel) -> tuple[float, ...]:
    inside = [f for f in SHOWN_HZ if reference.nodes[0] <= f <= reference.nodes[-1]]
    return tuple(sorted({*inside, *np.round(reference.nodes, 12).tolist()}))


def key_title(key: Key) -> str:
    name, at = key
    return SCALARS[name] if at is None else f"EAS at {at:g} Hz" if name == "eas" else f"PSA at {at:g} s"


def comparison_models(key: Key, reference: CoregionalizationModel) -> list[Model]:
    """The models for a measure that are valid at its frequency or period. The first is the judge."""
    name, at = key
    models: list[Model] = [reference] if name == "eas" else _psa_models() if name == "psa" else []
    return [model for model in models if at and model.nodes[0] <= at <= model.nodes[-1]]


@functools.cache
def _psa_models() -> list[Model]:
    return [load_model("loth_baker2013"), load_model("esposito_iervolino")]


def station_distances(ensemble: Ensemble) -> Floats:
    return distances(to_points_km(ensemble.stations.lons, ensemble.stations.lats))


def summarize(
    ensemble: Ensemble, measured: Measured, kinds: Mapping[str, Residuals], reference: CoregionalizationModel
) -> Summary:
    distance_km = station_distances(ensemble)
    masks = pair_masks(distance_km)
    frequencies = [at for name, at in measured.keys if name == "eas"]
    measures, inter_frequency = [], []
    for column, (name, at) in enumerate(measured.keys):
        change = measured.after[..., column] - measured.before[:, None, :, column]
        if (name == "eas" and at not in SHOWN_HZ) or not np.isfinite(change).all():  # NaN above the Nyquist frequency
            continue
        entry: Summary = {"measure": name, "at": at, "title": key_title((name, at))}
        entry["median_ratio"] = float(np.exp(np.median(change)))
        for kind, residuals in kinds.items():
            mean, error = binned_correlation(residuals, column, distance_km)
            entry[kind] = {"sd": residuals.sd(column), "correlation": mean, "standard_error": error}
        entry["models"] = {
            model.name: [_mean(model.correlation(at, at, distance_km[mask], nugget=False)) for mask in masks]
            for model in comparison_models((name, at), reference)
            if at is not None
        }
        measures.append(entry)
        if name == "eas" and at is not None:
            across: Summary = {"at": at, "model": reference.correlation(at, np.array(frequencies), 0).tolist()}
            for kind, residuals in kinds.items():
                mean, error = same_station_correlation(residuals, column, range(len(frequencies)))
                across[kind] = {"correlation": mean, "standard_error": error}
            inter_frequency.append(across)
    summary: Summary = {
        "label": ensemble.label,
        "title": ensemble.title,
        "synthetic": ensemble.event is not None,
        "notes": ensemble.notes,
        "stations": list(ensemble.stations.required_names()),
        "sources": len(ensemble.sources),
        "perturbations": measured.after.shape[1],
        "options": {key: value for key, value in ensemble.options.result_settings().items() if key != "realizations"},
        "reference": reference.name,
        "bin_edges_km": list(BIN_EDGES_KM),
        "pairs": [int(mask.sum()) // 2 for mask in masks],
        "measures": measures,
        "frequencies_hz": frequencies,
        "inter_frequency": inter_frequency,
    }
    summary["checks"] = _checks(summary, kinds, ensemble)
    summary["verdict"] = worst_result(check["result"] for check in summary["checks"] if check["counts"])
    return summary


def worst_result(results: Iterable[str]) -> str:
    return min(results, key=("fail", "inconclusive", "pass").index)


def figure_title(summary: Summary) -> str:
    return f"{summary['title']}{' (test motions, not SDSU output)' * summary['synthetic']}"


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else math.nan


def _checks(summary: Summary, kinds: Mapping[str, Residuals], ensemble: Ensemble) -> list[Summary]:
    # Under 2 km, EAS falls short of the model by design, since two stations weight their components differently.
    bins = [number for number, pairs in enumerate(summary["pairs"]) if number and pairs >= MIN_PAIRS]
    judged = [entry for entry in summary["measures"] if entry["at"] in JUDGED]

    def by_bin(name: str, kind: str) -> list[tuple[float, str]]:
        return [
            (
                entry[kind]["correlation"][at] - (next(iter(entry["models"].values()))[at] if kind == "after" else 0),
                f"{entry['title']}, {BIN_EDGES_KM[at]}-{BIN_EDGES_KM[at + 1]} km",
            )
            for entry in judged
            for at in bins
            if entry["measure"] == name
        ]

    across = [
        (found - wanted, f"{entry['at']:g} Hz with {frequency:g} Hz")
        for entry in summary["inter_frequency"]
        for frequency, found, wanted in zip(
            summary["frequencies_hz"], entry["after"]["correlation"], entry["model"], strict=True
        )
        # At the band's two edges the smoothing window takes in the independent draws outside it.
        if entry["at"] in JUDGED and math.isfinite(found) and frequency in summary["frequencies_hz"][1:-1]
    ]
    after, reference = kinds["after"], summary["reference"]
    checks = [
        _check("eas", f"EAS correlation less {reference}", by_bin("eas", "after"), EAS_LIMIT, after),
        _check(
            "inter_frequency", f"Inter-frequency correlation less {reference}", across, INTER_FREQUENCY_LIMIT, after
        ),
        _check("psa", "PSA correlation less Loth & Baker", by_bin("psa", "after"), PSA_LIMIT, after),
    ]
    expected = [entry["models"][reference][at] for entry in judged if entry["measure"] == "eas" for at in bins]
    if checks[0]["result"] == "pass" and max(expected) <= checks[0]["limit"]:
        checks[0] |= {"result": "inconclusive", "where": "at these distances uncorrelated motions would pass too"}
    if "before" in kinds:
        check = _check("before", "EAS correlation before", by_bin("eas", "before"), BEFORE_LIMIT, kinds["before"])
        # Users' simulations may be correlated of themselves, and few sources say little.
        checks.append(check | {"counts": ensemble.event is not None and check["result"] != "inconclusive"})
    for fact, holds in ensemble.facts.items():
        blank = dict.fromkeys(("worst", "limit"), math.nan)
        checks.append(
            {"name": "runs", "title": fact, **blank, "where": "", "result": "pass" if holds else "fail", "counts": True}
        )
    return checks


def _check(name: str, title: str, errors: list[tuple[float, str]], limit: Limit, residuals: Residuals) -> Summary:
    worst, where = max(errors, key=lambda error: abs(error[0]), default=(math.nan, f"no bin has {MIN_PAIRS} pairs"))
    allowed = limit.at(residuals.degrees_of_freedom)
    result = "pass" if abs(worst) <= allowed else "fail"
    if residuals.degrees_of_freedom < MIN_DEGREES_OF_FREEDOM:
        result, where = "inconclusive", f"{where}; only {residuals.degrees_of_freedom} degrees of freedom"
    result = result if errors else "inconclusive"
    return {
        "name": name,
        "title": title,
        "worst": worst,
        "limit": allowed,
        "where": where,
        "result": result,
        "counts": True,
    }
