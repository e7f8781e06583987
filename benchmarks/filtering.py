"""The filter, one station from file to file, and dense arrays."""

import functools
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
from support import DATA, Rows, faster, in_turn, ours, sdsu_run, within

from bbp_spatialcorr import arrays, measures, read_bbp, sample_field
from bbp_spatialcorr.execution.parallel import keep_freed_memory
from bbp_spatialcorr.formats.bbp import format_bbp
from bbp_spatialcorr.models.files import load_samplable
from bbp_spatialcorr.waveforms.motion import Motion, differentiate
from bbp_spatialcorr.waveforms.onset import padded_length
from bbp_spatialcorr.waveforms.perturb import FilterSettings, Perturber

MODEL = load_samplable("wang2021")


def station(scratch: Path) -> Rows:
    path, draw = min(sdsu_run(scratch)[1].glob("*.bbp")), sample_field(MODEL, [0], [0], 1).draw(0, 0)

    new_files = (scratch / f"out{number}" for number in itertools.count())

    def whole() -> None:
        record = read_bbp(path)
        (values,) = Perturber([Motion(record.values, record.dt_s, "velocity")], MODEL, FilterSettings())(draw)
        next(new_files).write_bytes(format_bbp(replace(record, values=values)))

    keep_freed_memory()
    seconds = in_turn([lambda: np.savetxt(next(new_files), np.loadtxt(path, comments="%"), "%.6e"), whole], 30)
    yield faster("Read, perturb and write one station, against `loadtxt` + `savetxt` at 7 digits", *seconds, 6)


def further_draw(scratch: Path) -> Rows:
    record = read_bbp(min(sdsu_run(scratch)[1].glob("*.bbp")))
    motion, draw = Motion(record.values, record.dt_s, "velocity"), sample_field(MODEL, [0], [0], 1).draw(0, 0)
    length = padded_length(record.values.shape[1], record.dt_s)
    keep_freed_memory()
    for phase, target in (("zero", 6), ("minimum", 4)):
        perturb = functools.partial(Perturber([motion], MODEL, FilterSettings(phase=phase)), draw)
        pair_s, draw_s = in_turn([lambda: np.fft.irfft(np.fft.rfft(record.values[:2], length)), perturb], 100)
        what = f"Each further draw with `phase: {phase}`, against `rfft` + `irfft` of the padded record"
        ratio = draw_s / pair_s
        yield what, f"{ratio:.1f} times as long ({draw_s * 1000:.2f} ms)", f"{target} times", ratio <= target


def long_array(scratch: Path) -> Rows:
    """Shaking that fills the record is the hardest case."""
    time_s = np.arange(80_000) * 0.005
    shaking = np.random.default_rng(1).standard_normal((3, len(time_s))) * np.sin(np.pi * time_s / 400)
    np.savetxt(record := scratch / "long.acc.bbp", np.vstack([time_s, shaking]).T, "%.6e")
    rows = "".join(f"s{east},{east},0\n" for east in (0, 15, 38, 62, 85, 100))
    (supports := scratch / "supports.csv").write_text(f"name,east_m,north_m\n{rows}")
    cost = ours("array", "simulate", record, supports, "--output", scratch / "long", "--seed", 1)
    yield within("`array simulate`, six supports and 80,000 samples", cost, 30, 500)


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


CASES = {case.__name__: case for case in (station, further_draw, array, long_array)}
