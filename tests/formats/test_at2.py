import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bbp_spatialcorr import Ensemble, SpatialCorrError, apply, inspect, measure, restore
from bbp_spatialcorr.formats.at2 import parse_at2

from ..helpers import differenced, load, make_run, snapshot, velocity, write_stations

DT = 0.02
# Other programs depend on each word and space of this. `_sizes_line` says how.
SIZES = "800    0.02    NPTS= 800, DT= 0.02 SEC    NPTS, DT"
NORTH, EAST, UP = differenced(velocity(), DT) / 981


def at2(values, component, station="Lake Hughes #4", sizes=None, layout="%15.7E"):
    rows = ("".join(layout % value for value in values[at : at + 5]) for at in range(0, len(values), 5))
    head = ["A HEADER", f"Some Valley-02, 1/17/1994, {station}, {component}", "ACCELERATION TIME SERIES IN UNITS OF G"]
    return "\n".join([*head, sizes or f"NPTS= {len(values):6}, DT=   .0200 SEC,", *rows, ""])


def samples(path):
    return np.array(" ".join(path.read_text().splitlines()[4:]).split(), float)


def lay_out(folder, components, listed="LH4", **style):
    folder.mkdir()
    for name, values in components.items():
        (folder / f"RSN77_VALLEY.02_LH4{name}.AT2").write_text(at2(values, name, **style))
    return write_stations(folder.parent / "s.stl", {listed: (-118, 34)}), folder


def towards(degrees):
    return NORTH * np.cos(np.radians(degrees)) + EAST * np.sin(np.radians(degrees))


@pytest.mark.parametrize(
    "pair",
    [
        {"000": 0, "090": 90},
        {"228": 228, "318": 318},
        {"270": 270, "360": 0},
        {"020": 20, "095": 95},
        {"N76W": -76, "S14W": 194},
    ],
)
def test_horizontals_at_any_azimuths_give_north_and_east(tmp_path, pair):
    components = {name: towards(degrees) for name, degrees in pair.items()} | {"DWN": -UP}
    found = Ensemble.read(*lay_out(tmp_path / "in", components))
    assert (found.quantity, found.units, found.dt_s) == ("acceleration", "g", DT)
    np.testing.assert_allclose(found.to_array()[0, 0], [NORTH, EAST, UP], atol=1e-6)


@pytest.mark.parametrize("listed", ["LH4", "RSN77", "77", '"Lake Hughes #4"'])
def test_a_station_is_known_by_its_code_its_number_or_its_name(tmp_path, listed):
    given = lay_out(tmp_path / "in", {"090": EAST, "360": NORTH[:-3]}, listed)
    assert "2 AT2" in str(inspect(*given))


def test_the_older_header_and_numbers_that_touch():
    text = at2(
        np.append(NORTH[:-2], [0, 0]), "90 (USGS STATION 126)", sizes="  798    0.02000    NPTS, DT", layout="%13.6E"
    )
    record = parse_at2(text.replace("\n", "\r\n").encode(), "x")
    assert (record.heading.station, record.heading.azimuth, record.dt_s) == ("Lake Hughes #4", 90, DT)
    np.testing.assert_allclose(record.values, NORTH[:-2], rtol=1e-6)


@pytest.mark.parametrize(
    ("earthquake", "station"),
    [
        ("COAST EQ, 03/04/85, 07:12", "MILL CREEK"),
        ("COAST, NORTH, 03/04/85, 7:12:45.3 GMT", "MILL CREEK, LEFT BANK"),
        ("COAST 03/04/85, 0712", "MILL CREEK"),
        ("COAST, 03/04/85, M6.1", "MILL CREEK"),
        ("COAST, 1985-03-04, 07:12, Mw = 6.1", "MILL CREEK, LEFT BANK"),
        ("COAST, 04.03.1985, ", "MILL CREEK"),
        ("COAST, 4-Mar-85 07:12", "MILL CREEK, LEFT BANK"),
        ("COAST, March 4, 1985", "MILL CREEK"),
        ("COAST, 03/04/85", "0712"),
        ("COAST, 03/04/85, 07:12", "M6.1"),
        ("COAST, 03/04/85", "M6, BRIDGE 2"),
    ],
)
def test_what_is_said_of_the_earthquake_is_no_part_of_the_station_s_name(earthquake, station):
    text = at2(NORTH, "090", station).replace("Some Valley-02, 1/17/1994", earthquake)
    heading = parse_at2(text.encode(), "x").heading
    assert (heading.earthquake, heading.station, heading.component) == (earthquake, station, "090")


@pytest.mark.parametrize("sizes", ["800    0.020000000    NPTS, DT", "NPTS=800, dt=   .02000", SIZES])
def test_files_that_came_as_at2_get_the_line_that_every_reader_takes(tmp_path, sizes):
    stations, folder = lay_out(tmp_path / "in", {"000": NORTH, "090": EAST}, sizes=sizes)
    for path in apply(stations, folder, tmp_path / "out", seed=1).files:
        assert path.read_text().splitlines()[1:4] == [*(folder / path.name).read_text().splitlines()[1:3], SIZES]


@pytest.mark.parametrize(("name", "in_header"), [("{pier", "_pier"), ("DT=", "DT_")])
def test_a_name_that_tcl_would_misread_stands_only_in_the_file_s_name(tmp_path, name, in_header):
    stations, folder = make_run(tmp_path / "in", {name: (-118, 34)})
    first, *_ = apply(stations, folder, tmp_path / "out", seed=1, format="at2").files
    assert first.read_text().splitlines()[1].split(", ")[2] == in_header
    assert measure(stations, tmp_path / "out", measures="pga").stations == [name]


def test_bbp_files_written_as_at2_hold_the_same_motion_in_g(run, tmp_path):
    apply(*run, tmp_path / "text", seed=1)
    result = apply(*run, tmp_path / "at2", seed=1, format="at2")
    assert len(result.files) == 12 and json.loads(result.manifests[0].read_text())["converted_to"] == "at2"
    wanted = load(tmp_path / "text" / "100.far.acc.bbp")[1:] / 981
    found = [samples(tmp_path / "at2" / f"far_{name}.AT2") for name in ("000", "090", "UP")]
    np.testing.assert_allclose(found, wanted, atol=2e-5 * np.abs(wanted).max())
    assert (tmp_path / "at2" / "far_UP.AT2").read_text().splitlines()[3] == SIZES
    both = [measure(run[0], tmp_path / name, periods=[0.3, 1]).values for name in ("text", "at2")]
    np.testing.assert_allclose(*both, rtol=1e-3)
    loose = measure(sorted((tmp_path / "at2").glob("far*")), periods=[0.3, 1])
    np.testing.assert_array_equal(loose.values[0, 0], both[1][0, 3])


def test_at2_files_keep_their_names_and_azimuths_and_are_marked(tmp_path):
    stations, folder = lay_out(tmp_path / "in", {"228": towards(228), "318": towards(318), "UP": UP})
    before = snapshot(folder)
    apply(stations, folder, in_place=True, seed=1)
    assert not np.allclose(samples(folder / "RSN77_VALLEY.02_LH4228.AT2"), towards(228), atol=1e-3)
    np.testing.assert_allclose(samples(folder / "RSN77_VALLEY.02_LH4UP.AT2"), UP, rtol=1e-7)
    with pytest.raises(SpatialCorrError, match="header says that it is already correlated"):
        apply(stations, folder, tmp_path / "twice")
    restore(folder)
    assert snapshot(folder) == before


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("NPTS=    800", "NPTS=1000000000", "line 4: NPTS is 1,000,000,000"),
        ("NPTS=    800", "NPTS=    900", "line 164: 800 samples where the header states 900"),
        ("NPTS=    800", "NPTS=    798", "line 164: 800 samples"),
        ("NPTS=    800", "800 0.01 NPTS= 800", "line 4: states the number of samples and the time step twice"),
        (".0200 SEC", "0,02 SEC", "line 4: expected"),
        ("ACCELERATION TIME SERIES IN UNITS OF G", "VELOCITY TIME SERIES IN UNITS OF CM/S", "line 3: expected"),
        ("0.0000000E+00", "NaN", "line 5: '-?NaN' is not a sample"),
    ],
)
def test_damage_is_named_at_once(old, new, cause):
    with pytest.raises(SpatialCorrError, match=f"x.AT2, {cause}"):
        parse_at2(at2(NORTH, "0").replace(old, new, 1).encode(), "x.AT2")


@pytest.mark.parametrize(
    "components", [{"000": NORTH}, {"000": NORTH, "010": NORTH}, {"0": NORTH, "90": EAST, "45": UP}]
)
def test_components_that_make_no_record_are_refused(tmp_path, components):
    with pytest.raises(SpatialCorrError, match=r"needs two horizontals|almost in line"):
        Ensemble.read(*lay_out(tmp_path / "in", components))


@given(
    st.lists(
        st.tuples(
            st.integers(0, 520),
            st.integers(0, 60),
            st.binary(max_size=6) | st.sampled_from([b"-", b"9", b"\n", b"e999"]),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_damaged_files_give_an_error_with_the_file_and_line_or_finite_samples(edits):
    data = at2(NORTH[100:120], "0").encode()
    for start, length, new in edits:
        data = data[:start] + new + data[start + length :]
    try:
        record = parse_at2(data, "x.AT2")
    except SpatialCorrError as error:
        assert str(error).startswith("x.AT2, line ") or "not text" in str(error) or "binary" in str(error)
    else:
        assert np.isfinite(record.values).all() and len(record.values) >= 16 and record.dt_s > 0
