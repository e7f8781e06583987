"""What `calibrate` reports: the scatter that it expects to leave, and where that falls short, in words and tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..geostats.partition import about_mean
from ..geostats.totals import Scatter, Totals, totals_table
from ..models.coregionalization import structure_shapes
from ..numerics import Floats, mean_of_numbers, nearest_nodes, semivariances
from ..reporting import number_rows
from .correction import Calibration, Learned, structure_variances
from .target import Bin, fit_structures

_TAU_HZ = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20)
_JUDGED_KM, _JUDGED_HZ = (5, 80), (0.2, 10)
_NOTABLE_MISS = 0.2
_SHOWN_KM = np.concatenate([[0.1, 0.5], np.arange(1.0, 81)])


def summary_text(calibration: Calibration, totals: Totals, taus: tuple[Floats, Floats, Floats]) -> str:
    heading = (
        "Within-event scatter as it is (before), as expected with this calibration (after), and the target (wanted)."
    )
    return "\n".join([heading, totals_table(totals), "", headline_text(calibration, taus)])


def headline_text(calibration: Calibration, taus: tuple[Floats, Floats, Floats]) -> str:
    """`taus` are the ensemble's own between-event sd, the published one, and what is lacking."""
    frequencies_hz = calibration.target.nodes
    shown = nearest_nodes(calibration.target.nodes, _TAU_HZ)
    rows = {
        "Hz": frequencies_hz,
        "share of own scatter that is kept": calibration.kept_share,
        "sigma that is added": calibration.model.sigma,
        "tau of the ensemble": taus[0],
        "tau as published": taus[1],
        "tau that would make up the rest": taus[2],
    }
    tau_option = ",".join(f"{frequencies_hz[at]:g}:{taus[2][at]:.2f}" for at in shown)
    return "\n".join(
        [
            f"A calibration from {calibration.sources} sources at {len(calibration.names)} stations.",
            *number_rows(rows, shown),
            f"Each station's mean keeps an error of up to {calibration.station_error:.2f} in ln amplitude.",
            f"To bring the between-event scatter to the published tau too, add: --tau {tau_option}",
        ]
    )


def shortfalls(totals: Totals) -> list[str]:
    """Where the expected semivariogram misses the target's by more than a fifth in its root."""
    rows = (totals.distances_km >= _JUDGED_KM[0]) & (totals.distances_km <= _JUDGED_KM[1])
    columns = (totals.frequencies_hz >= _JUDGED_HZ[0]) & (totals.frequencies_hz <= _JUDGED_HZ[1])

    def root_semivariogram(scatter: Scatter) -> Floats:
        return np.asarray(scatter.sd * np.sqrt(1 - scatter.correlation[rows]))

    excess = root_semivariogram(totals.after) / root_semivariogram(totals.wanted) - 1
    miss = np.where(columns, excess.max(axis=0), 0)
    if miss.max() <= _NOTABLE_MISS:
        return []
    return [
        f"neighbours will still differ more than the target has it at {(miss > _NOTABLE_MISS).sum()} of the "
        f"frequencies, by up to {miss.max():.0%} at {totals.frequencies_hz[miss.argmax()]:g} Hz. "
        "The simulation's own scatter is kept there, "
        "since it is correlated, or narrow in frequency, or no larger than the target's"
    ]


def expected_totals(learned: Learned, bins: Sequence[Bin]) -> Totals:
    """`bins` are pairs of the ensemble's stations."""
    target = learned.calibration.target

    def structures(ln_eas: Floats) -> Floats:
        gamma = semivariances(about_mean(ln_eas, np.nanmean), [each.pairs for each in bins])
        return fit_structures(gamma, bins, target.ranges_km)

    def scatter(variances: Floats) -> Scatter:
        total = np.maximum(variances.sum(axis=0), 1e-300)
        return Scatter(np.sqrt(total), 1 - structure_shapes(_SHOWN_KM, target.ranges_km) @ variances / total)

    each = structures(learned.before), structures(learned.after) + learned.added, structure_variances(target)
    return Totals(target.nodes, _SHOWN_KM, *map(scatter, each))


def between_event_sd(learned: Learned) -> Floats:
    """Of the ensemble's ln EAS. A calibration leaves the event terms as they are."""
    event_terms = mean_of_numbers(about_mean(learned.before, np.nanmean), 1)
    return np.asarray(np.sqrt(mean_of_numbers(event_terms**2, 0)))
