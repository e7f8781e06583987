"""The seven-event table and figures of docs/validation.md: python benchmarks/seven_events.py ENSEMBLES OUTPUT

For each of BBP's labels, such as NR, the folder ENSEMBLES holds a station list NR.stl, a source file NR.src, and an
outdata folder NR of uncorrelated runs. The table is printed. OUTPUT gets events.png and total.png, and each
result. A result that is already there is not computed again.

The manual's ensembles were made by BBP 22.4, with these limits:

- The Green's functions and SDSU's regional settings are stand-ins for SCEC's packages. The Los Angeles settings
  reproduce SCEC's five reference records to 0.05% of their peak. The other two regions have no reference.
- The source files of Landers, North Palm Springs and Alum Rock are nominal. Subfaults are 0.1 to 0.4 km wide, and
  BBToolbox was a faster variant that agrees with the stock one to 0.1% of the peak.
- Only the horizontals were kept, resampled to 0.02 s and rounded to 1/4,000 of the peak acceleration.
- The station lists of Loma Prieta and Northridge are BBP's. The others are from PEER NGA-West2, as tabulated by
  Bodenmann, Baker & Stojadinovic (2023), and that of North Palm Springs is a stand-in.
"""

import sys
from pathlib import Path

import numpy as np

from bbp_spatialcorr import read_validation, validate
from bbp_spatialcorr.plotting import panels, shared_legend, to_png
from bbp_spatialcorr.validation.checks import Summary
from bbp_spatialcorr.validation.events import EVENTS, Earthquake
from bbp_spatialcorr.validation.intensity_figure import intensity_figure
from bbp_spatialcorr.validation.statistics import BIN_EDGES_KM
from bbp_spatialcorr.validation.total_figures import draw_total_correlation, psa_entry

PAPER, CALIBRATED = "By the paper's method", "Each run calibrated alone"
PERTURBATIONS, PERIOD_S, BIN = 3, 0.2, BIN_EDGES_KM.index(5)

Ways = dict[str, Summary]  # one event's summaries, under PAPER and CALIBRATED


def summary_of(event: Earthquake, way: str, ensembles: Path, output: Path) -> Summary:
    stored = output / f"{event.label}_{'calibrated' if way == CALIBRATED else 'paper'}.json"
    if not stored.exists():
        stations, runs = ensembles / f"{event.label}.stl", ensembles / event.label
        source, calibration = ensembles / f"{event.label}.src", "self" if way == CALIBRATED else None
        result = validate(stations, runs, source=source, calibration=calibration, perturbations=PERTURBATIONS)
        stored.write_bytes(result.to_json())
    return read_validation(stored).summaries[0]


def short_name(event: Earthquake) -> str:
    return event.name.partition(" (")[0]


def table_row(event: Earthquake, ways: Ways) -> str:
    paper, calibrated = ways[PAPER], ways[CALIBRATED]
    cells = [short_name(event), str(paper["sources"])]
    for summary, state, verdict in (
        (paper, "before", "verdict_before"),
        (paper, "finished", "verdict"),
        (calibrated, "finished", "verdict"),
    ):
        found = psa_entry(summary, PERIOD_S)[state]
        sd, correlation = np.array([found["sd"], found["correlation"][BIN]], dtype=float)
        cells.append(f"{summary['total'][verdict]}: {sd:.2f}, {correlation:.2f}")
    return f"| {' | '.join(cells)} |"


def events_png(by_event: dict[Earthquake, Ways]) -> bytes:
    figure, grid = panels(2, 4, (3.1, 3.0), sharey=True)
    for axes, (event, ways) in zip(grid.flat, by_event.items(), strict=False):
        draw_total_correlation(axes, ways, PERIOD_S)
        axes.set(title=short_name(event), ylabel="")
    for axes in grid[:, 0]:
        axes.set_ylabel(f"Total correlation of RotD50 at {PERIOD_S:g} s")
    grid[-1, -1].remove()
    shared_legend(figure)
    return to_png(figure)


def northridge_png(ways: Ways) -> bytes:
    summary = ways[CALIBRATED]
    title = f"{summary['sources']} simulations of Northridge by BBP's SDSU method, before and after a calibration"
    return to_png(intensity_figure(summary["total"]["intensity_measures"], title, (PERIOD_S, "cav", "d5_75")))


def main(ensembles: Path, output: Path) -> None:
    output.mkdir(parents=True, exist_ok=True)
    by_event = {
        event: {way: summary_of(event, way, ensembles, output) for way in (PAPER, CALIBRATED)} for event in EVENTS
    }
    print(f"| Event | Sources | Simulation alone | {PAPER} | {CALIBRATED} |\n{'|---' * 5}|")
    for event, ways in by_event.items():
        print(table_row(event, ways))
        if event.label == "NR":
            (output / "total.png").write_bytes(northridge_png(ways))
    first_verdicts = [summary["verdict"] for ways in by_event.values() for summary in ways.values()]
    print(f"\nThe first verdict is a pass in {first_verdicts.count('pass')} of {len(first_verdicts)} cases.")
    (output / "events.png").write_bytes(events_png(by_event))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
