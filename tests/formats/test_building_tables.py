"""Lists of buildings and of scenarios in text, as people save them."""

import pandas
import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, read_stations
from bbp_spatialcorr.formats.buildings import read_buildings
from bbp_spatialcorr.formats.scenario_list import read_scenario_list
from bbp_spatialcorr.formats.stations import as_stations

from .inventories import BUILDINGS, read, table
from .savings import SAVINGS

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "b.csv"


@pytest.mark.parametrize(
    "content",
    [
        *(SAVINGS[name](table()) for name in ("clean", "UTF-16", "CR", "blank lines", "trailing comments")),
        table().replace("-", "\u2212"),
        table("ID;LON;LAT;VS30", "{};{};{};{}").replace(".", ","),
        table("Homes by lon and lat\n,,\n,id,,lon,lat,vs30,", ",{},,{},{},{},") + ",,,\n",
        table("id\tnote\tlon\tlat\tvs30\tmore", "{}\t\t{}\t{}\t{}") + "\t\t\t\t\t\n",
        table("id,lon,lat,vs30\n,-,-,m/s"),
        table("```\n|id|lon|lat|vs30|\n|--|--|--|--|", "|{}|{}|{}|{}|") + "```\n",
        table("Building ID lon lat Vs 30", '"{}" {} {} {}'),
        table("fd_id,occtype,y,x,Vs30", "{0},RES1,{2},{1},{3}"),
        table("Asset Ref,Centroid_Lon,Centroid_Lat,Vs30"),
        table("id,decimalLongitude,decimalLatitude,Vs30"),
        table("id,longitude_degrees,latitude_degrees,Vs30"),
        table("id,lon,lat,vs30,Longitude,Latitude", "{0},{1},{2},{3},{1},{2}"),
        table("", ",{1},,{2},,{0},{3}"),
        table("# lon,lat,vs30,id", "{1},{2},{3},{0}"),
        table("# lon lat name elevation vs30", '{1} {2} "{0}" 99 {3}'),
        table('street,id,lon,lat,"Vs30\n(m/s)"', '"12 Main St\n\n# 4, ""rear""",{},{},{},{}'),
        table("id,lon,lat,vs30,street", '{},{},{},{},"12 Main St\nBurbank, CA, 91505"'),
        table("id,lon,lat,vs30,ditto", '{},{},{},{},"'),
        table('"A title', '{1},{2},{0},{3},5"'),
        table("id,note,lon,lat,vs30", '{},"never closed,{},{},{}'),
    ],
)
def test_a_list_reads_alike_however_it_is_saved(path, content):
    assert read(path, content) == BUILDINGS


@pytest.mark.parametrize(
    ("content", "error"),
    [
        ('id,note,lon,lat\na,"two\nlines",-117,34\nb,,-117,north\n', "line 4: latitude should be a number"),
        ("id,lon,lat\na,-117,\nb,-117,\n", "the column 'lat' is empty in every row"),
        ("id,x,y\na,500000,3800000\n", "line 2: .* must be in degrees"),
        ("id,x (km),y (km)\na,5,38\n", "line 1: .* is a length"),
        ("id,easting,northing\na,500000,3800000\n", "line 1: .*'id,easting,northing' does not"),
        ("id,lon,lat\n", "line 1: lists no stations or buildings"),
        ("id,lon,lat\na,1_0,34\n", "longitude should be a number"),
        ("\n", "is empty"),
        (b"PK\x03\x04\0\0[Content_Types].xml", "is a workbook. Save it as CSV"),
        (b"PK\x03\x04\0\0homes.shp", "is a compressed archive"),
    ],
)
def test_the_true_cause_is_named(path, content, error):
    with pytest.raises(SpatialCorrError, match=f"b.csv.*{error}"):
        read(path, content)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("a,-117.5,34\nid,lon,lat\nb,-117,34\n", "line 1: passing over a row that stands above the heading"),
        ("street,id,lon,lat\n#5 Main,a,-117,34\n6 Main,b,-117,34\n", "line 2: taken as a comment"),
        ("id,lon,lat\n%a,-117,34\nb,-117,34\n", "line 2: taken as a comment"),
    ],
)
def test_no_row_is_passed_over_in_silence(path, content, warning):
    with pytest.warns(SpatialCorrWarning, match=warning):
        assert read(path, content) == [("b", -117, 34, None)]


@pytest.mark.parametrize(
    ("heading", "wanted"),
    [
        *((f"name,{label}", "2") for label in ("id", "Building_ID", "BLDG ID", "assetId", "fd_id", "parcel_id")),
        *((f"occupancy,{label}", "2") for label in ("VDA_id", "nodeID", "OBJECTID", "Building No.", "label")),
        *((f"occupancy,{label}", "2") for label in ("asset_code", "Site No", "PARCELNO", "UPRN")),
        ("id,BldgID", "1"),
        ("OBJECTID,name", "2"),
        ("grid,number", None),
    ],
)
def test_the_id_is_found_however_it_is_headed(path, heading, wanted):
    assert read(path, f"{heading},lon,lat\n1,2,-117,34\n3,4,-117,34\n")[0][0] == wanted


def test_a_second_position_is_named(path):
    with pytest.warns(SpatialCorrWarning, match="line 3: 'lat' .* and 'station_lat' .* different positions"):
        found = read(path, "id,station_lon,station_lat,lon,lat\na,-117,34,-117,34\nb,-117,34.5,-117,34\n")
    assert found[1] == ("b", -117, 34, None)


def test_an_id_is_kept_as_it_is_written(path):
    ids = ["a\u200db", "St. Mary\u2019s\u20132", "#12", "0012", "0012", "1e3", "NA"]
    rows = [(name, "\u2212117", 34, 300) for name in ids]
    assert [row[0] for row in read(path, table("Building_ID,lon,lat,vs30", buildings=rows))] == ids
    assert [row[0] for row in read(path, "id,lon,lat\na,-117,34\n,-117,34\n")] == ["a", "row 2"]
    assert read(path, "zone_id,lon,lat\n5,-117,34\n5,-117,34\n")[0][0] is None


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        *((label, "304.8") for label in ("VS_30", "Vs(30)", "V_s30 [m/s]", "AVS30", "Vs\u2083\u2080", "soilVs30Mean")),
        *((label, "1000") for label in ("Vs30 (ft/s)", "vs30_fps")),
        ("vs30_km_s", "0.3048"),
        ("vs30", "304.8 m/s"),
        ("vs30", "1000 ft/s"),
        ("vs30measured;vs30_sigma;Vs30 type;vs30_usgs", "1;60;inferred;304,8"),
        ("vs30_slope;vs30", "500;304.8"),
        ("vs30_measured;vs30_inferred", ";304.8"),
    ],
)
def test_vs30_is_found_however_it_is_headed(path, heading, cells):
    assert read(path, f"id;lon;lat;{heading}\na;-117;34;{cells}\n") == [("a", -117, 34, 304.8)]


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("vs30", "0.2", "'0.2', which is no Vs30 .* km/s"),
        ("vs30", "1,200", "no mark for thousands"),
        ("Site Vs30", "-999", "leave it empty"),
        ("vs30_usgs", "180-360", "'vs30_usgs' has '180-360'"),
        ("vs30;Vs30", "300;400", "different values of Vs30"),
    ],
)
def test_an_unreadable_vs30_stops_a_list_of_buildings_and_not_one_of_stations(path, heading, cell, cause):
    path.write_text(f"id;lon;lat;{heading}\na;-117;34;400\nb;-117;34;{cell}\n")
    with pytest.raises(SpatialCorrError, match=f"line 3: .*{cause}"):
        read(path)
    with pytest.warns(SpatialCorrWarning, match=f"line 3: .*{cause}"):
        assert read_stations(path).vs30_m_s[0] == 400


@pytest.mark.parametrize(
    ("content", "warning", "values"),
    [
        ("id,lon,lat,vs30\na,-117,34,400\nb,-117,34,NA\nc,-117,34\n", "line 3: no Vs30 .* 2 of 3", [400, None, None]),
        ("id,lon,lat,vs30\na,-117,34,\n", "line 2: no Vs30", [None]),
        ("id,lon,lat,Vs (m/s)\na,-117,34,400\n", "is not taken as Vs30", [None]),
        *((f"id;lon;lat;{each}\na;-117;34;400\n", "not taken as Vs30", [None]) for each in ("Vs,eq", "soil_vs", "AVS")),
        ("id,lon,lat,vs30\na,-117,34,N.A.\n", "line 2: no Vs30", [None]),
        ("-117 34 a 400\n-117 34 b -999\n", "line 2: column 4 has '-999'", [400, None]),
    ],
)
def test_a_vs30_that_is_lacking_gets_a_warning(path, content, warning, values):
    with pytest.warns(SpatialCorrWarning, match=warning):
        assert [row[3] for row in read(path, content)] == values


@pytest.mark.parametrize("text", ["-117 34 a 3\n", "# lon lat name elevation\n-117 34 a 300\n"])
def test_a_fourth_column_of_something_else_is_no_vs30_of_a_station(path, text):
    path.write_text(text)
    assert read_stations(path).vs30_m_s is None


def test_a_data_frame_is_read_as_its_file_is(path):
    frame = pandas.DataFrame(BUILDINGS, columns=["Building_ID", "x", "y", "Vs30 (m/s)"])
    for given in (frame, frame.set_index("Building_ID"), frame.to_dict("list")):
        assert read(given) == BUILDINGS
    assert as_stations({"name": "A", "code": "B", "network": "XX", "lon": 1, "lat": 2}).names == ("A",)
    assert read_buildings({"lon": [1, 1], "lat": [2, 2], "vs30": 400}).names == ("1", "2")
    with pytest.raises(SpatialCorrError, match=r"line 1: 'vs30' has '0\.4'"):
        read_buildings({"lon": [1], "lat": [2], "vs30": [0.4]})
    with pytest.raises(SpatialCorrError, match="one value for each"):
        read_buildings({"lon": [1, 1], "lat": [2]})


def scenarios(path, text):
    path.write_text(text, encoding="utf-8")
    return [(each.folder, each.rate, each.stations) for each in read_scenario_list(path)]


@pytest.mark.parametrize(
    "text",
    [
        "The folder and rate of each\n;;\n;FOLDER;;Rate;Station file\n;a;;0,5;\n;b;;1e-3;s.stl\n",
        "folder,rate,stations\n,1/yr,\na,0.5\nb,0.001,s.stl\n",
        "folder\trate\tsource\tstations\na\t0.5\nb\t0.001\t\ts.stl\n",
        'folder,note,rate,stations\na,"two\nlines",0.5\nb,,0.001,s.stl\n',
    ],
)
def test_a_scenario_list_reads_alike_however_it_is_saved(path, text):
    assert scenarios(path, text) == [("a", 0.5, ""), ("b", 0.001, "s.stl")]


def test_faults_in_a_scenario_list(path):
    for text, cause in (
        ("folder,rate\na,\nb,\n", "the column 'rate' is empty in every row"),
        ("folder,rate\n", "line 1: lists no scenarios"),
        ("folder,rate (%)\na,0.5\n", "line 1: .* must be in events per year"),
        ("folder,Rate (per 1000 yr)\na,0.5\n", "line 1: .* must be in events per year"),
    ):
        with pytest.raises(SpatialCorrError, match=cause):
            scenarios(path, text)
    with pytest.warns(SpatialCorrWarning, match="line 2: taken as a comment"):
        assert scenarios(path, "folder,rate\n#1,0.5\n2,0.5\n") == [("2", 0.5, "")]


def test_a_long_dash_in_a_folder_stays_if_the_folder_has_it(path, tmp_path):
    (tmp_path / "a\u2013b").mkdir()
    assert [row[0] for row in scenarios(path, "folder,rate\na\u2013b,0.5\nc\u2013d,0.5\n")] == ["a\u2013b", "c-d"]
