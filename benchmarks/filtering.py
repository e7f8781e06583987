"""The filter, one station from file to file, and dense arrays."""

import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
from support import DATA, Rows, best_seconds, faster, sdsu_run

from bbp_spatialcorr import arrays, measures, read_bbp, sample_field
from bbp_spatialcorr.formats.bbp import format_bbp
from bbp_spatialcorr.models.files import load_samplable
from bbp_spatialcorr.options import Options
from bbp_spatialcorr.services.parallel import keep_freed_memory
from bbp_spatialcorr.waveforms.motion import Motion, differentiate
from bbp_spatialcorr.waveforms.perturb import Perturber

MODEL = load_samplable("wang2021")


def station(scratch: Path) -> Rows:
    path, draw = min(sdsu_run(scratch)[1].glob("*.bbp")), sample_field(MODEL, [0], [0], 1).draw(0, 0)

    new_files = (scratch / f"out{number}" for number in itertools.count())

    def whole() -> None:
        record = read_bbp(path)
        (values,) = Perturber([Motion(record.values, record.dt_s, "velocity")], MODEL, Options().filter_settings)(draw)
        next(new_files).write_bytes(format_bbp(replace(record, values=values)))

    keep_freed_memory()
    plain = best_seconds(lambda: np.savetxt(next(new_files), np.loadtxt(path, comments="%"), "%.6e"), 20)
    yield faster(
        "Read, perturb and write one station, against `loadtxt` + `savetxt` at 7 digits",
        plain,
        best_seconds(whole, 20),
        6,
    )


def array(scratch: Path) -> Rows:
    path = DATA / "northridge_gp" / "1096499.2001-SCE.vel.bbp" if DATA else min(sdsu_run(scratch)[1].glob("*.bbp"))
    record, positions = read_bbp(path), np.array([[0, 0], [10, 0], [30, 0], [60, 0], [100, 0.0]])
    duration_s = measures.significant_duration(differentiate(record.values[:2], record.dt_s), record.dt_s)
    for name, effects in (("phase", {"amplitude": False}), ("amplitude", {"incoherence": False}), ("both", {})):
        simulate = arrays.ArraySimulator(record.values, record.dt_s, "velocity", positions, **effects)
        sets = [differentiate(simulate(seed)[:, :2], record.dt_s) for seed in range(300)]
        analysis = arrays.analyze(sets, record.dt_s, positions)
        table = [row for row in analysis.by_distance_and_frequency() if row["frequency_hz"] <= 20]
        if name != "amplitude":
            error = max(abs(row["coherency"] - row["model_coherency"]) for row in table)
            yield f"Array, {name}: largest error in coherency", f"{error:.2f}", "0.1", error < 0.1
        errors = [abs(row["amplitude_sd"] / row["model_amplitude_sd"] - 1) for row in table]
        found = f"{max(errors):.0%} (median {np.median(errors):.0%})"
        if name == "amplitude":
            yield "Array, amplitude: largest error in its sd", found, "15%", max(errors) < 0.15
    yield "Array, both: largest error in the amplitude sd", found, "none", True
    error = abs(analysis.wave_passage()[0] / 2100 - 1)
    yield "Array, both: error in apparent velocity", f"{error:.1%}", "5%", error < 0.05
    error = np.median(measures.significant_duration(sets, record.dt_s) / duration_s) - 1
    yield "Array, both: median change in 5-95% duration", f"{error:+.0%}", "25%", abs(error) < 0.25


CASES = {case.__name__: case for case in (station, array)}
