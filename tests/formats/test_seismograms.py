import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bbp_spatialcorr import SpatialCorrError, read_bbp
from bbp_spatialcorr.formats import bbp, fixed_width
from bbp_spatialcorr.formats.bbp import Seismogram, format_bbp, parse_bbp

from ..helpers import load, velocity
from .savings import SAVINGS

TABLE = np.vstack([np.arange(60) * 0.0125, velocity(samples=260)[:, 200:] - 0.001])
ROWS = ["".join(f"{value:14.5E}" for value in row) for row in TABLE.T]
CLEAN = "\n".join(["# time(s) NS (cm/s) EW (cm/s) UP (cm/s)", *ROWS, ""])
WANTED = np.loadtxt(ROWS).T
LAYOUTS = {
    "D exponents": lambda text: re.sub(r"E([+-])", r"D\1", text),
    "three-digit exponents": lambda text: re.sub(r"E([+-])", r"\g<1>0", text),
    "touching": lambda text: re.sub(r" +-", "-", text),
    "title": lambda text: "Simulated at Loma Prieta\n" + text,
    "heading row": lambda text: text[2:],
    "text column": lambda text: re.sub(r"(?<=\d)\n", " ok\n", text),
    "commas": lambda text: re.sub(r"(?<=\d) +(?=[-\d])", ",", text),
    "decimal commas": lambda text: re.sub(r"(?<=\d) +(?=[-\d])", ";", text).replace(".", ","),
}


@pytest.mark.parametrize("name", [*SAVINGS, *LAYOUTS])
def test_every_way_of_saving_reads_alike(name):
    record = parse_bbp(SAVINGS[name](CLEAN) if name in SAVINGS else LAYOUTS[name](CLEAN).encode(), "f")
    np.testing.assert_array_equal([record.time_s, *record.values], WANTED)
    assert record.quantity("f.bbp") == "velocity"


def with_row(number, text):
    return "\n".join(["# head", *ROWS[:number], text, *ROWS[number + 1 :], ""])


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (with_row(5, "0.0625 NaN 1 1"), "line 7: north is 'NaN'"),
        (with_row(0, "0 1 Infinity 1"), "line 2: east is 'Infinity'"),
        (with_row(5, "0.0625 1 1 *******"), "line 7: up is"),
        (with_row(5, "0.0625 1 1"), "line 7: expected 4 numbers"),
        (with_row(5, "0.0625 1 1 1 1"), "line 7: expected 4 numbers"),
        (with_row(5, "0.0625 1 x 1"), "line 7: east should be a number"),
        (with_row(5, ""), "line 8: uneven time step"),
        (CLEAN[:-6], "line 61: the last row stops short"),
        ("% NPTS, DT: 99 0.0125\n" + CLEAN, "header states 99"),
        ("\n".join(ROWS[:3]), "too few samples"),
        ("", "too few samples"),
        ("\n".join(reversed(ROWS)), "not a rising time"),
        ("# time up north east\n" + "\n".join(ROWS), "must be time, north, east, up"),
    ],
    ids=lambda value: value[-24:],
)
def test_damage_is_named(text, error):
    with pytest.raises(SpatialCorrError, match=f"^f.bbp.*{re.escape(error)}"):
        parse_bbp(text.encode(), "f.bbp")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "big.bbp").open("wb") as file:
        file.truncate(bbp.MAX_FILE_BYTES + 1)
    with pytest.raises(SpatialCorrError, match="limit"):
        read_bbp(tmp_path / "big.bbp")


def test_the_step_comes_from_the_whole_span():
    text = "".join(f"{n * 0.012497330084:9.5f} 1 2 3\n" for n in range(4000))
    assert parse_bbp(text.encode(), "f").dt_s == pytest.approx(0.012497330084, rel=1e-6)


def test_time_summed_in_single_precision_is_accepted():
    time_s = np.cumsum(np.full(30_000, 0.005, np.float32), dtype=np.float32)
    assert parse_bbp("".join(f"{t:e} 1 2 3\n" for t in time_s).encode(), "f").dt_s == pytest.approx(0.005, rel=1e-3)


def test_the_header_suits_bbp_s_c_reader():
    header = (" % a title", "% N = 3 header lines", "% " + "é" * 3000)
    lines = format_bbp(Seismogram(TABLE[0], TABLE[1:], header), "a\nremark").split(b"\n")[:-1]
    comments = [line for line in lines if line.startswith((b"#", b"%"))]
    assert lines[: len(comments)] == comments
    assert len(lines) - len(comments) == 60
    assert max(map(len, lines)) < 1000
    assert b"N = %d header" % len(comments) in lines[1]


def test_all_real_seismograms_read_and_survive_a_write(data):
    paths = sorted(data.rglob("*.bbp"))
    assert len(paths) > 70
    for path in paths:
        record = read_bbp(path)
        again = parse_bbp(format_bbp(record), path)
        np.testing.assert_array_equal([record.time_s, *record.values], load(path))
        np.testing.assert_array_equal([again.time_s, *again.values], load(path))


NUMBERS = st.floats(-1e29, 1e29) | st.integers(-(10**10), 10**10).map(lambda n: (n + 0.5) / 10**7)


@given(st.lists(NUMBERS, min_size=1, max_size=30))
def test_fast_printing_is_python_s(values):
    cells = fixed_width.empty_cells(len(values), 1)
    if fixed_width.print_column(np.array(values), cells[:, 0]):
        assert cells.tobytes() == b"".join(b" % .8e" % value for value in values)
    else:
        assert any(0 < abs(value) < 1e-98 for value in values)


@given(
    st.lists(st.floats(1e-90, 1e4) | st.floats(-1e4, -1e-90), min_size=1), st.sampled_from(["15.5E", "20.11e", "13.5f"])
)
def test_fast_parsing_is_python_s(values, form):
    texts = [format(value, form) for value in values]
    parsed, _ = fixed_width.parse("".join(f"{text}\n" for text in texts).encode(), 1)
    assert parsed[0].tolist() == [float(text) for text in texts]


@given(st.integers(0, len(ROWS) * 57 - 1), st.sampled_from(list(b" +-.0159eED\n\tx,")))
def test_the_fast_path_never_reads_a_damaged_row_otherwise(place, byte):
    body = bytearray("\n".join([*ROWS, ""]).encode())
    body[place] = byte
    parsed = fixed_width.parse(bytes(body), 4)
    assert parsed is None or parsed[0].T.ravel().tolist() == [float(cell) for cell in body.split()]


@given(st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=16, max_size=20))
def test_any_values_survive_a_read_and_a_write(rows):
    record = parse_bbp("".join(f"{n} {a!r} {b!r} {c!r}\n" for n, (a, b, c) in enumerate(rows)).encode(), "f")
    np.testing.assert_array_equal(parse_bbp(format_bbp(record), "f").values.T, rows)


@given(st.binary(max_size=40), st.integers(0, len(CLEAN)), st.integers(0, 4000))
def test_any_bytes_give_a_record_or_our_error(junk, start, cut):
    with suppress(SpatialCorrError):
        record = parse_bbp(CLEAN[:start].encode() + junk + CLEAN[start + cut :].encode(), "f")
        assert np.isfinite(record.values).all()
        assert record.dt_s > 0
