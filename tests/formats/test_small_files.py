"""Station lists, source files, options files and CSV output."""

import csv
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, read_stations
from bbp_spatialcorr.formats.csv_output import format_csv, format_numbers
from bbp_spatialcorr.formats.place_tables import MAX_STATIONS
from bbp_spatialcorr.formats.source import read_source
from bbp_spatialcorr.formats.stations import parse_stations
from bbp_spatialcorr.options import OPTIONS, format_options, make_options

from .savings import SAVINGS

LIST = "# lon lat name\n-118.481 34.312 0012 251\n-118.5 34.0 S1 400\n"
SPREADSHEETS = [
    "My stations\nlon lat name\n-118.481 34.312 0012\n-118.5 34 S1\n",
    "241.519 34.312 0012 251 0.1 20 rock site\n241.5 34 S1 400 0.1 20 soil\n",
    "-1.18481D+02 3.4312D1 0012\n-118.5 34 S1\n",
    "Name,LATITUDE,Longitude\n0012,34.312,-118.481\nS1,34,-118.5\n,,\n",
    "lat;lon;Station\n34,312;-118,481;0012\n34;-118,5;S1\n",
    '"Station ID","Lon (deg)","Lat (deg)","note"\n"0012","-118,481","34,312","a, b"\n"S1","-118,5","34",""\n',
    "-118.481,34.312,0012\n-118.5,34,S1\n",
]


@pytest.mark.parametrize("content", [*(save(LIST) for save in SAVINGS.values()), *map(str.encode, SPREADSHEETS)])
def test_station_lists_read_alike(content):
    stations = parse_stations(content, "f")
    assert (stations.lons.tolist(), stations.lats.tolist()) == ([-118.481, -118.5], [34.312, 34])
    assert stations.names == ("0012", "S1")


@pytest.mark.parametrize(
    ("row", "error"),
    [
        ("34 -118 X", "swapped"),
        ("-118 34 S1", "repeated from line 3"),
        ("-118 34 ../X", "out of the folder"),
        ("-118 34 ..", "out of the folder"),
        ("-118 nan X", "not a finite number"),
        ("-118 34", "name .* is missing"),
        ("-118 3a4 X", "should be a number"),
    ],
)
def test_a_bad_station_is_named(row, error):
    with pytest.raises(SpatialCorrError, match=f"f.stl, line 4: .*{error}"):
        parse_stations(f"{LIST}{row}\n".encode(), "f.stl")


def test_a_guessed_encoding_of_names_is_said():
    with pytest.warns(SpatialCorrWarning, match="not UTF-8"):
        assert parse_stations("-118 34 Cañada\n".encode("latin-1"), "f").names == ("Cañada",)


def test_too_many_stations():
    with pytest.raises(SpatialCorrError, match="limit"):
        parse_stations(b"1 1\n" * (MAX_STATIONS + 20_000), "f")


def test_all_real_station_lists_read(data):
    paths = [*data.rglob("*.stl"), data / "sdsu_5" / "test_stat.txt"]
    assert len(paths) >= 5
    for path in paths:
        stations = read_stations(path)
        np.testing.assert_array_equal([stations.lons, stations.lats], np.loadtxt(path, usecols=(0, 1)).T)
    assert len(read_stations(data / "stations" / "san_francisco_12430_sites.csv")) == 12430


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@given(
    st.binary(max_size=30) | st.text(' ,;"\t\n-.1e#', max_size=9).map(str.encode),
    st.sampled_from(SPREADSHEETS),
    st.integers(0, 90),
)
def test_any_bytes_give_stations_or_our_error(junk, text, start):
    with suppress(SpatialCorrError):
        assert (np.abs(parse_stations(text[:start].encode() + junk + text[start:].encode(), "f").lats) <= 90).all()


@pytest.mark.parametrize("name", SAVINGS)
def test_source_and_options_files_read_alike(name, tmp_path):
    (tmp_path / "f").write_bytes(
        SAVINGS[name]("Magnitude = 6.7\nLON_TOP_CENTER = -118.5\nDLEN = 0.1\nseed = 1343642.0\n")
    )
    assert read_source(tmp_path / "f") == {"magnitude": 6.7, "lon_top_center": -118.5, "seed": 1343642}
    (tmp_path / "f").write_bytes(SAVINGS[name]("rho: -0.2\nseed: 010\nsigma: 4e-1\nprotect_onset: off\n"))
    assert make_options(tmp_path / "f") == make_options(rho=-0.2, seed=10, sigma=0.4, protect_onset=False)


@given(content=st.binary(max_size=30) | st.text("sigmaed: [{}]-,\n&*!1.", max_size=30).map(str.encode))
def test_any_bytes_give_options_or_our_error(content, tmp_path_factory):
    path = tmp_path_factory.getbasetemp() / "fuzzed.yaml"
    path.write_bytes(b"sigma: " + content)
    with suppress(SpatialCorrError):
        assert set(make_options(path).result_settings()) <= set(OPTIONS)


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("sigmma: 1", "Did you mean 'sigma'"),
        ("rho: 1.2", "from -1 to 1"),
        ("sigma: -1", "0 or more"),
        ("phase: minimal", "Did you mean 'minimum'"),
        ("seed: 1.5", "whole number"),
        ("vertical: maybe", "true or false"),
        ("workers: 2", "given twice"),
    ],
)
def test_a_bad_option_suggests_the_right_one(line, error, tmp_path):
    (tmp_path / "o.yaml").write_text(f"workers: 1\n{line}\n")
    with pytest.raises(SpatialCorrError, match=f"o.yaml, line 2: .*{error}"):
        make_options(tmp_path / "o.yaml")


def test_options_survive_their_file_and_keywords_override_it(tmp_path):
    options = make_options(sigma="0.1:0.4,10:0.6", phase="minimum", seed=2**62 + 1)
    (tmp_path / "o.yaml").write_bytes(format_options(options))
    assert make_options(tmp_path / "o.yaml") == options
    assert make_options(tmp_path / "o.yaml", phase="zero").phase == "zero"


def test_text_stays_text_in_csv():
    written = format_csv(["name", "value"], [["=1+1", -1.5], ['a,"b"', float("nan")]]).decode()
    assert list(csv.reader(written.splitlines()))[1:] == [["'=1+1", "-1.5"], ['a,"b"', ""]]


@pytest.mark.parametrize("count", [12, 60_000])
def test_single_precision_is_printed_as_python_prints_it(count):
    rng = np.random.default_rng(1)
    powers = (10.0 ** np.arange(-6, 8)).astype(np.float32)
    edges = [0, -1.5, 0.5, 100.0625, 100.1875, 99999.95, 999999.5, 1000.5, 0.001001, 2e-40]
    edges += [*powers, *np.nextafter(powers, 0), *np.nextafter(powers, np.inf)]
    round_numbers = rng.integers(1, 1000, count) * 10.0 ** rng.integers(-7, 5, count)
    values = np.concatenate([edges, round_numbers, 10 ** rng.uniform(-6, 7, count)]).astype(np.float32).reshape(-1, 2)
    expected = [f"{first:.6g},{second:.6g}" for first, second in values.tolist()]
    assert format_numbers(values).decode().split("\n") == [*expected, ""]
    names = [f"s{row}," for row in range(len(values))]
    assert format_numbers(values, np.array(names, "S")).decode().split() == list(map(str.__add__, names, expected))
