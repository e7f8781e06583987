"""Units and the order of columns, as seismograms' headers state them."""

import csv
import itertools
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply
from bbp_spatialcorr.containers.bbp_files import read_one
from bbp_spatialcorr.formats.bbp import format_bbp, parse_bbp
from bbp_spatialcorr.formats.header import held_units, is_east_first
from bbp_spatialcorr.formats.units import Units, parse_units, units_option
from bbp_spatialcorr.options import make_options

from ..helpers import differenced, load, velocity, write_bbp, write_stations
from .savings import SAVINGS

LENGTHS = {"m": 100, "metres": 100, "cm": 1, "centimeters": 1, "mm": 0.1, "µm": 1e-4, "nm": 1e-7, "in": 2.54}
PER_SECOND = ["/s", "/sec", " / s", " per second", " s^-1", ".s-1", "·s⁻¹", "*s**-1", "ps"]
PER_SECOND_SQUARED = [
    *("/s/s", "/s^2", "/s2", "/s²", "/s**2", "/sec/sec", "/sec^2", "/(s*s)", "/ss", "/s^{2}", "ps2"),
    *(" s^-2", " s-2", "·s⁻²", " per second squared", " per sec per sec", "_s2"),
]
SPELLINGS = {
    **{a + b: Units("velocity", size) for a, size in LENGTHS.items() for b in PER_SECOND},
    **{a + b: Units("acceleration", size) for a, size in LENGTHS.items() for b in PER_SECOND_SQUARED},
    **{name: Units("displacement", size) for name, size in LENGTHS.items()},
    **{name: Units("acceleration", size) for name, size in {"g": 981, "gal": 1, "%g": 9.81, "mg": 0.981}.items()},
    "1e-2 m/s": Units("velocity", 1),
    "kine": Units("velocity", 1),
}
HEADERS = [
    "# time(sec) N-S({0}) E-W({0}) U-D({0})",
    "% t [s], north [{0}], east [{0}], up [{0}]",
    "# t(s) x({0}) y({0}) z({0})",
    "# units= {0}",
    "# Units of ground motion: {0}",
    "# Units: {0}\n# time north east up",
    "# Time series in units of {0}",
    "# Column 1: Time (s)\n# Column 2: North-south motion ({0})\n# Column 3: East-west motion ({0})",
]
OTHER_LINES = [
    "#    Vs30 (m/s): 760",
    "# closest distance to fault (km): 12.5",
    "# PGA = 0.31 g, PGV = 25 cm/s",
    "# Peak acceleration (g) is 0.3",
    "# shear-wave velocity 500 m/s, elevation 120 m",
    "# Station: G, recorded in California by M. G. Smith",
    "# 3.2 km north and 4 km east of the fault, 2 m up",
    "# distance units: km",
    "# (1) velocity model (km/s) of the basin",
    "# Data: G. Smith. Trigger at 0.01 g",
    "# Mw 6.7, dt = 0.01 s, 9.81 m/s^2 per g",
]


@given(
    st.sampled_from(sorted(SPELLINGS)), st.sampled_from(HEADERS), st.lists(st.sampled_from(OTHER_LINES)), st.booleans()
)
@settings(max_examples=400)
def test_units_are_found_however_spelled_and_among_other_things(spelling, form, others, upper):
    header = [*others, *form.format(spelling.upper() if upper and spelling.isascii() else spelling).split("\n")]
    assert held_units(header, "a.bbp", "f") == (SPELLINGS[spelling], [])
    assert parse_units(units_option(spelling)) == SPELLINGS[spelling]


def test_real_headers_are_in_cm_and_north_first(data):
    for path in data.rglob("*.bbp"):
        with path.open() as file:
            header = [line.strip() for line in itertools.islice(file, 40) if line.lstrip()[0] in "#%"]
        units, notes = held_units(header, path.name, path)
        assert (units.in_cm, notes, is_east_first(header, path)) == (1, [], False), path


def test_the_units_of_other_things_are_not_the_motion_s():
    assert held_units(OTHER_LINES, "a.acc.bbp", "f") == (Units("acceleration"), [])
    assert held_units(["% time(s) NS (cm/s/s) EW (cm/s/s) UP (cm/s"], "a.bbp", "f") == (Units("acceleration"), [])


@pytest.mark.parametrize(
    ("header", "name", "options", "wanted", "note"),
    [
        ("units: m/s", "a.acc.bbp", {}, "m/s/s", "name says acceleration, but the header says velocity"),
        ("units: g", "a.bbp", {"quantity": "velocity"}, "cm/s", "option quantity says velocity"),
        ("units: counts", "a.vel.bbp", {}, "cm/s", "'counts', which is not known"),
        ("units: cm/s", "a.bbp", {"units": "g"}, "g", None),
        ("units: cm/s", "a.bbp", {"units": "m"}, "m/s", None),
        ("", "a.dis.bbp", {"units": "mm/s"}, "mm", None),
        ("units: m/s", "a.vel.bbp", {"units": "g"}, "m/s", None),
        ("acceleration in g, velocity in m/s", "a.vel.bbp", {}, "m/s", None),
        ("Velocity at 500 m depth (m/s) for rupture model 3", "a.bbp", {}, "m/s", None),
        ("acceleration, g", "a.bbp", {}, "g", None),
        ("data converted from g to m/s^2", "a.bbp", {}, "m/s/s", None),
    ],
)
def test_names_options_and_headers_together(header, name, options, wanted, note):
    units, notes = held_units([f"# {header}"], name, "f", **options)
    assert str(units) == wanted
    assert [note in text for text in notes] == [True] * bool(note)


def test_units_that_cannot_be_settled_are_refused():
    with pytest.raises(SpatialCorrError, match="several units"):
        held_units(["# time N(m/s) E(m/s) U(cm/s)"], "a.vel.bbp", "f")
    with pytest.raises(SpatialCorrError, match="is not of velocity"):
        held_units([], "a.bbp", "f", "velocity", "g")
    with pytest.raises(SpatialCorrError, match="units of ground motion"):
        make_options(units="furlongs")


def test_one_motion_in_any_units_is_measured_and_perturbed_alike(tmp_path, cli):
    stations, motion = write_stations(tmp_path / "s.stl", {"A": (-118, 34)}), velocity()
    results, paths = [], []
    for number, (units, size) in enumerate({"cm/s/s": 1, "m/s²": 100, "g": 981}.items()):
        folder = tmp_path / str(number) / "in"
        paths.append(write_bbp(folder / "A.acc.bbp", differenced(motion, 0.02) / size, units=units))
        write_bbp(folder / "A.vel.bbp", motion * 10, units="mm/s")
        with warnings.catch_warnings():
            warnings.simplefilter("error", SpatialCorrWarning)  # such as that the two are not one motion
            apply(stations, folder, tmp_path / f"out{number}", seed=1)
        results.append(load(tmp_path / f"out{number}" / "A.acc.bbp")[1:] * size)
        np.testing.assert_array_equal(results[-1][2], load(paths[-1])[3] * size)
        np.testing.assert_allclose(results[-1], results[0], atol=1e-4 * np.abs(results[0]).max())
    cli("measure", *paths, "--periods", 1, "--frequencies", 1, "--output", tmp_path / "m.csv")
    rows = [row[1:] for row in csv.reader((tmp_path / "m.csv").read_text().splitlines()[1:])]
    np.testing.assert_allclose(np.array(rows, float), np.array([rows[0]] * 3, float), rtol=1e-3)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_contradiction_is_said_once_also_by_workers(tmp_path, cli, workers):
    paths = [write_bbp(tmp_path / f"{name}.acc.bbp", velocity(), units="cm/s") for name in "AB"]
    printed = cli("measure", *paths, "--periods", 1, "--output", tmp_path / "m.csv", "--workers", workers)
    assert printed.count("the header says velocity") == printed.count("A.acc.bbp, ") == 1
    with pytest.warns(SpatialCorrWarning, match="the header says velocity"):
        apply(write_stations(tmp_path / "s.stl", {"A": (1, 1), "B": (1, 1.1)}), tmp_path, tmp_path / "out")


@given(
    values=st.lists(st.floats(-1e6, 1e6), min_size=48, max_size=48),
    spelling=st.sampled_from(sorted(SPELLINGS)),
    order=st.sampled_from(["N E", "E N"]),
)
@settings(max_examples=60)
def test_a_record_is_written_back_as_it_came(values, spelling, order, tmp_path_factory):
    table = np.vstack([np.arange(16) / 8, np.reshape(values, (3, 16))])
    path = tmp_path_factory.getbasetemp() / "round.bbp"
    np.savetxt(path, table.T, header=f"units: {spelling}\ntime {order} Z", encoding="utf-8")
    record = read_one([path], make_options())
    np.testing.assert_array_equal(record.motion.values[0], table[1 + (order == "E N")] * SPELLINGS[spelling].in_cm)
    written = format_bbp(record.with_values(record.motion.values).seismogram, "r")
    np.testing.assert_array_equal(np.loadtxt(written.decode().splitlines()).T, table)


ROWS = "".join(f"{n * 0.01:.5e} {n + 0.1:.5e} {-n - 0.2:.5e} 1.50000e-99\n" for n in range(20))


@pytest.mark.parametrize(
    ("header", "east_first"),
    [
        ("# time(sec) E-W(cm/s) N-S(cm/s) U-D(cm/s)", True),
        ("time,east,north,vertical", True),
        ("# time east north third", True),
        ("# time(s) EW NS vertical-up", True),
        ("# time(s) 090(g) 000(g) ver(g)", True),
        ("# t Vew Vns Vup", True),
        ("# time HNE HNN HNZ", True),
        ("# time vel_e vel_n vel_z", True),
        ("# columns: time, ENZ", True),
        ("# orientation= 90,0,UP", True),
        ("# 1: time, 2: EW, 3: NS, 4: UD", True),
        ("# Column 2: East-west velocity (m/s)\n# Column 3: North-south velocity (m/s)", True),
        ("# Column 2: North-south (cm/s) (+ is northward)\n# Column 3: East-west (cm/s) (+ is eastward)", False),
        ("# orientation= 0,90,UP", False),
        ("# all components are positive to the east, north and up", False),
        ("# 4 km east and 3 km north of the fault, and up on a hill", False),
        ("# time x y z", False),
    ],
)
def test_the_header_decides_which_column_is_east(header, east_first):
    record = parse_bbp(f"{header}\n{ROWS}".encode(), "f")
    assert record.values[:2, 0].tolist() == ([-0.2, 0.1] if east_first else [0.1, -0.2])


@pytest.mark.parametrize(
    "header", ["# time Z N E", "# orientation: UP,0,90", "# Column 2: Up-down (cm/s)", "# t N U E"]
)
def test_a_vertical_is_never_taken_for_a_horizontal(header):
    with pytest.raises(SpatialCorrError, match="must be time, north, east, up"):
        parse_bbp(f"{header}\n{ROWS}".encode(), "f")


@pytest.mark.parametrize("saving", SAVINGS)
def test_the_digits_written_do_not_depend_on_the_saving(saving):
    written = format_bbp(parse_bbp(SAVINGS[saving](ROWS), "f")).decode()
    assert {len(cell) for cell in re.findall(r"\d\.\d+(?=e)", written)} == {10}


@pytest.mark.parametrize("dt_s", [0.062487, 0.0125, 0.005])
def test_times_rounded_to_five_digits_are_read_but_a_lost_row_is_not(dt_s):
    rows = [f"{n * dt_s:.4e} 1.0 2.0 3.0\n" for n in range(int(105 / dt_s))]
    assert parse_bbp("".join(rows).encode(), "f").dt_s == pytest.approx(dt_s, rel=5e-5)
    with pytest.raises(SpatialCorrError, match="line 501: uneven"):
        parse_bbp("".join(rows[:500] + rows[501:]).encode(), "f")
