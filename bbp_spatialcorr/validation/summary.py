"""From measured records to the paper's correlations, and the first verdict on them."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np

from ..models.coregionalization import CoregionalizationModel
from ..models.files import Model, load_model
from .checks import Summary, verdict_of
from .perturbation import perturbation_checks
from .protocol import PERIODS_S, SCALARS, Key, LnMeasures
from .statistics import (
    BIN_EDGES_KM,
    Residuals,
    bin_means,
    binned_correlation,
    pair_counts,
    pair_masks,
    same_station_correlation,
)
from .study import Study

SHOWN_HZ = (0.2, 0.5, 1.0, 2.0, 5.0, 10.0)


def frequencies_for(reference: CoregionalizationModel) -> tuple[float, ...]:
    inside = [f for f in SHOWN_HZ if reference.nodes[0] <= f <= reference.nodes[-1]]
    return tuple(sorted({*inside, *np.round(reference.nodes, 12).tolist()}))


def key_title(key: Key) -> str:
    name, at = key
    return SCALARS[name] if at is None else f"EAS at {at:g} Hz" if name == "eas" else f"PSA at {at:g} s"


def figure_title(summary: Summary) -> str:
    return f"{summary['title']} (test motions, not SDSU output)" if summary["synthetic"] else str(summary["title"])


def comparison_models(key: Key, reference: CoregionalizationModel) -> list[Model]:
    """The models for a measure that are valid at its frequency or period. The first is the judge."""
    name, at = key
    models: list[Model] = [reference] if name == "eas" else psa_models() if name == "psa" else []
    return [model for model in models if at and model.nodes[0] <= at <= model.nodes[-1]]


@functools.cache
def psa_models() -> list[Model]:
    return [load_model("loth_baker2013"), load_model("esposito_iervolino")]


def bins_of(study: Study) -> Summary:
    masks = pair_masks(study.distances_km)
    centres_km = bin_means(study.distances_km, masks)
    return {"bin_edges_km": list(BIN_EDGES_KM), "bin_centres_km": centres_km, "pairs": pair_counts(masks)}


def summarize(
    study: Study, measured: LnMeasures, kinds: Mapping[str, Residuals], reference: CoregionalizationModel
) -> Summary:
    frequencies = [at for name, at in measured.keys if name == "eas" and at]
    shown = [
        key
        for column, key in enumerate(measured.keys)
        # EAS is NaN above a record's Nyquist frequency.
        if key[1] in (None, *(SHOWN_HZ if key[0] == "eas" else PERIODS_S))
        and np.isfinite(measured.after[..., column]).all()
    ]
    summary: Summary = {
        "label": study.label,
        "title": study.title,
        "synthetic": study.event is not None,
        "notes": study.notes,
        "stations": list(study.stations.required_names()),
        "sources": len(study.sources),
        "perturbations": measured.after.shape[1],
        "options": {key: value for key, value in study.options.result_settings().items() if key != "realizations"},
        "reference": reference.name,
        **bins_of(study),
        "measures": [_by_distance(key, study, measured, kinds, reference) for key in shown],
        "frequencies_hz": frequencies,
        "inter_frequency": [
            _by_frequency(at, frequencies, kinds, reference) for name, at in shown if name == "eas" and at
        ],
    }
    summary["checks"] = perturbation_checks(summary, kinds, study)
    summary["verdict"] = verdict_of(summary["checks"])
    return summary


def _by_distance(
    key: Key, study: Study, measured: LnMeasures, kinds: Mapping[str, Residuals], reference: CoregionalizationModel
) -> Summary:
    (name, at), column, distances_km = key, measured.keys.index(key), study.distances_km
    change = measured.after[..., column] - measured.before[:, None, :, column]
    entry: Summary = {"measure": name, "at": at, "title": key_title(key)}
    entry["median_ratio"] = float(np.exp(np.median(change)))
    for kind, residuals in kinds.items():
        mean, error = binned_correlation(residuals, column, distances_km)
        entry[kind] = {"sd": residuals.sd(column), "correlation": mean, "standard_error": error}
    entry["models"] = {
        model.name: bin_means(model.correlation(at, at, distances_km, nugget=False), pair_masks(distances_km))
        for model in comparison_models(key, reference)
        if at is not None
    }
    return entry


def _by_frequency(
    at: float, frequencies: list[float], kinds: Mapping[str, Residuals], reference: CoregionalizationModel
) -> Summary:
    """The frequencies are the first columns of the residuals."""
    entry: Summary = {"at": at, "model": reference.correlation(at, np.array(frequencies), 0).tolist()}
    for kind, residuals in kinds.items():
        mean, error = same_station_correlation(residuals, frequencies.index(at), range(len(frequencies)))
        entry[kind] = {"correlation": mean, "standard_error": error}
    return entry
