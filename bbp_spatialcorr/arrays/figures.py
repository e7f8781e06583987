"""An array's measurements against the models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..plotting import COLOURS, panels
from .analysis import Analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def analysis_figure(analysis: Analysis) -> Figure:
    figure, grid = panels(2, 2, (5.2, 3.7))
    passage, coherency, amplitude, steps = grid.flat

    velocity, azimuth = analysis.wave_passage()
    direction = np.radians(np.nan_to_num(azimuth))
    along_m = (analysis.positions_m - analysis.positions_m[0]) @ [np.sin(direction), np.cos(direction)]
    lags_ms = 1000 * analysis.lags_s
    passage.plot(np.tile(along_m, len(lags_ms)), lags_ms.ravel(), "o", color=COLOURS[0], markersize=4, alpha=0.6)
    line_ms = np.median(lags_ms, axis=0).mean() + 1000 * (along_m - along_m.mean()) / velocity
    label = f"{velocity:.0f} m/s towards {azimuth:.0f}°" if np.isfinite(velocity) else "No delay between supports"
    passage.plot(along_m, line_ms, "k", linewidth=1, label=label)
    passage.set(title="Wave passage", xlabel="Distance along the direction of travel (m)", ylabel="Lag (ms)")
    passage.legend()

    table = analysis.by_distance_and_frequency()
    separations = sorted({row["separation_m"] for row in table})
    for colour, separation in zip(COLOURS, separations[:: -(-len(separations) // 4)], strict=False):
        rows = [row for row in table if row["separation_m"] == separation]
        frequencies = [row["frequency_hz"] for row in rows]
        for axes, key in ((coherency, "coherency"), (amplitude, "amplitude_sd")):
            axes.plot(
                frequencies, [row[key] for row in rows], "o", color=colour, markersize=4, label=f"{separation:.0f} m"
            )
            axes.plot(frequencies, [row[f"model_{key}"] for row in rows], color=colour, linewidth=1)
    coherency.set(title="Lagged coherency (lines: Eq. 6)", xlabel="Frequency (Hz)", ylabel="Coherency", ylim=(0, 1.02))
    amplitude.set(title="Amplitude variability (lines: Eq. 8-9)", xlabel="Frequency (Hz)", ylim=(0, None))
    amplitude.set_ylabel("sd of ln amplitude difference")
    coherency.legend(loc="lower left")

    table = analysis.frequency_to_frequency()
    for colour, key in zip(COLOURS, ("coherency", "amplitude"), strict=False):
        steps.semilogx([row["step_hz"] for row in table], [row[key] for row in table], color=colour, label=key.title())
    steps.set(title="Residuals, frequency to frequency", xlabel="Step in frequency (Hz)", ylabel="Correlation")
    steps.legend()
    return figure
