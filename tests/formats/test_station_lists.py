"""Station lists and supports as other tools write them."""

import os
import pickle
import subprocess
import sys
import unicodedata

import numpy as np
import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply, read_stations
from bbp_spatialcorr.formats.stations import Stations, format_stations, parse_stations
from bbp_spatialcorr.formats.supports import read_supports

from ..helpers import velocity, write_bbp

# In Greece, where nothing but the heading tells latitude from longitude.
PLACES = [("A", 23.7, 38.1), ("B", 23.8, 38.2)]
FDSN = "#Network | Station | Latitude | Longitude | Elevation | SiteName | StartTime | EndTime\n"


def parsed(text):
    return parse_stations(text.encode(), "f")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        FDSN + "HL|A|38.1|23.7|5|Athens, Greece|2008-01-01T00:00:00|\nHL|B|38.2|23.8|9|Pier #2|2008-01-01|\n",
        "2\n23.7 38.1 A\n23.8 38.2 B\n",
        "2,,\n23.7,38.1,A\n23.8,38.2,B\n",
        "site_id,custom_site_id,lat,lon\n0,A,38.1,23.7\n1,B,38.2,23.8\n",
        "KSTNM STLA STLO\nA 38.1 23.7\nB 38.2 23.8\n",
        "# name lat lon\nA 38.1 23.7\nB 38.2 23.8\n",
        "#,name,lat,lon\n1,A,38.1,23.7\n2,B,38.2,23.8\n",
        "# id lat lon name\n1 38.1 23.7 A\n2 38.2 23.8 B\n",
        "# columns: lon lat name\n23.7 38.1 A 760\n23.8 38.2 B 760\n",
        "# Stations within 50 km\n# Lon Lat Id Vs30(m/s)\n23.7 38.1 A 760\n23.8 38.2 B 760\n",
        "lon,lat,name\n23.7,38.1,A\n#23,38,old\n23.8,38.2,B\n",
    ],
)
def test_other_tools_lists(text):
    assert parsed(text).places() == PLACES


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("Breite,Länge,Ort\n38.1,23.7,A\n", "line 1: the headings .* not known. Use lon"),
        ("Y X Name\n38.1 23.7 A\n", "not known"),
        ("no,phi,lambda\n101,38.1,23.7\n", "not known"),
        ("# y x name\n38.1 23.7 A\n", "latitude first"),
        ("# columns: lat lon name\n# ------\n38.1 23.7 A\n", "latitude first"),
        ("# x(km) y(km) name\n1 2 A\n", "is a length"),
        ("# x y name, in km\n1 2 A\n", "is a length"),
        ("east_km,north_km,name\n120.5,2,A\n", "is a length"),
        ("name,lon (km),lat (km)\nA,1,2\n", "is a length"),
        ("name,Longitude (°W),Latitude\nA,118,34\n", "minus sign"),
        ("lon,lat,name\n#N/A,38.1,A\n23.8,38.2,B\n", "line 2: longitude should be a number"),
        ("3\n23.7 38.1 A\n23.8 38.2 B\n", "states 3 stations, but 2"),
        (FDSN + "HL|A|38.1|23.7|5|x|1/2/2008|\n", "line 2: StartTime should be written"),
        (FDSN + "HL|A|38.1|23.7|5|x|2008-01-01|\nHL|A|38.5|23.7|5|x|2008-01-01|\n", "two positions"),
    ],
)
def test_what_is_in_doubt_is_refused(text, error):
    with pytest.raises(SpatialCorrError, match=error):
        parsed(text)


def test_the_numbers_settle_the_order_where_they_can():
    assert parsed("X,Y,Ort\n-118.5,34,A\n").places() == parsed("# lat lon name\n34 -118.5 A\n").places()


def test_a_hash_in_a_name():
    names = ("#1", "#b", "Pier #3", "C#")
    assert parsed('name,lon,lat\n#1,1,1\n"#b",1,1\n# note\nPier #3,1,1\nC#,1,1\n').names == names
    assert parsed("lon,lat,name\n1,1,#1\n1,1,#b\n1,1,Pier #3\n1,1,C# # note\n").names == names
    assert parse_stations(format_stations(Stations(np.ones(4), np.ones(4), names)), "f").names == names
    with pytest.warns(SpatialCorrWarning, match="line 2: taken as a comment"):
        assert parsed("name,lon,lat\n#b,1,1\nA,1,1\n").names == ("A",)


@pytest.mark.parametrize("row", ["Total,47.5,76.3", "TOTAL:,,", "Grand Total,2,", "Average,23.75,38.15"])
def test_a_row_of_totals_is_no_station_or_support(row, tmp_path):
    rows = f"A,23.7,38.1\nSUM,23.8,38.2\n{row}\n"
    (tmp_path / "f").write_text(f"name,east_m,north_m\n{rows}")
    with pytest.warns(SpatialCorrWarning, match="line 4: passing over a row of totals"):
        assert parsed(f"name,lon,lat\n{rows}").names == read_supports(tmp_path / "f").names == ("A", "SUM")


def test_unlikely_positions_get_a_warning():
    with pytest.warns(SpatialCorrWarning, match=r"station C \(118.2, 34\) is 10,\d+ km from the others"):
        parsed("-118 34 A\n-118.1 34.2 B\n118.2 34 C\n-117 35 D\n")
    with pytest.warns(SpatialCorrWarning, match="degrees, not as km"):
        parsed("0 0 A\n3 -2 B\n8 5 C\n")


def test_epochs_are_chosen_by_time_and_survive_a_subset():
    rows = "HL|B|38|23|5|x|2001-01-01|\nHL|A|38.1|23.7|5|x|2001-01-01|2010-01-01\nHL|A|38.3|23.7|5|x|2010-01-01|\n"
    stations = pickle.loads(pickle.dumps(parsed(FDSN + rows).subset([1])))
    assert [stations.at_times({"A": time_s}).lats[0] for time_s in (1.1e9, 1262304000, 1.5e9)] == [38.1, 38.3, 38.3]
    with pytest.warns(SpatialCorrWarning, match="no epoch of A"):
        assert stations.at_times({"A": 0}).lats[0] == 38.1


@pytest.mark.parametrize(
    ("heading", "size"),
    [("x,y", 1), ("east_ft,north_ft", 0.3048), ("East (feet),North (feet)", 0.3048), ("x_km,y_km", 1000)],
)
def test_supports_in_their_own_units(heading, size, tmp_path):
    (tmp_path / "f").write_text(f"name,{heading}\nA,0,0\nB,2,-1\n")
    np.testing.assert_allclose(read_supports(tmp_path / "f").positions_m, [[0, 0], [2 * size, -size]])


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("name,along,across\nA,0,0\nB,400,0\n", "lacks the headings name, east_m"),
        ("name,x (yd),y (yd)\nA,0,0\n", "units of 'x .yd.' are not known"),
        ('name,x_ft,y_ft\nA,0,0\nB,"1,240",3.5\n', "thousands or decimals"),
        ("name,x,y\nA,-118.001,34\nB,-118.002,34\n", "look like degrees"),
    ],
)
def test_supports_get_advice_of_their_own(text, error, tmp_path):
    (tmp_path / "f").write_text(text)
    with pytest.raises(SpatialCorrError, match=error):
        read_supports(tmp_path / "f")


def test_supports_in_utm_stand_at_the_origin(tmp_path, cli):
    (tmp_path / "f").write_text("name,easting,northing\nA,385000,3768000\nB,385000,3768050\n")
    record = write_bbp(tmp_path / "r.vel.bbp", velocity())
    cli("array", "simulate", record, tmp_path / "f", "--output", tmp_path / "out", "--origin", -118, 34, "--azimuth", 0)
    np.testing.assert_allclose(read_stations(tmp_path / "out" / "supports.stl").lats, [34, 34.00045], atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
def test_an_accent_is_one_name_however_it_is_stored(tmp_path):
    composed, decomposed = (unicodedata.normalize(form, "Cañada") for form in ("NFC", "NFD"))
    spellings = [composed.encode(), decomposed.encode(), composed.encode("latin-1")]
    outputs = set()
    for number, (listed, on_disk) in enumerate(zip(spellings, spellings[1:] + spellings[:1], strict=True)):
        (tmp_path / "s.stl").write_bytes(b"-118 34 " + listed)
        write_bbp(tmp_path / f"in{number}" / os.fsdecode(on_disk + b".vel.bbp"), velocity())
        outputs.add(
            apply(tmp_path / "s.stl", tmp_path / f"in{number}", tmp_path / f"out{number}", seed=1).files[0].read_bytes()
        )
    ascii_locale = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    words = [sys.executable, "-m", "bbp_spatialcorr", "apply", "s.stl", "in2", "--output", "ascii", "--seed", "1"]
    subprocess.run(words, cwd=tmp_path, env=ascii_locale, check=True, capture_output=True)
    assert outputs == {(tmp_path / "ascii" / f"{composed}.vel.bbp").read_bytes()}
