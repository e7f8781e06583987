"""OpenQuake's exposure models and site models."""

import gzip

import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, read_stations
from bbp_spatialcorr.formats.buildings import read_buildings

from .inventories import BUILDINGS, nrml, read, table

pytestmark = pytest.mark.filterwarnings("error")

ASSET = (
    '<asset id="{}" number="1">\n<location lon="{}" lat="{}"/><costs><cost value="9"/></costs><tags vs30="{}"/></asset>'
)
FIELDS = '<field oq="id" input="TAG"/><field oq="lon" input="E"/><field input="N" oq="lat"/>'


def exposure(assets, fields=""):
    return nrml(f"<exposureModel><exposureFields>{fields}</exposureFields><assets>{assets}</assets></exposureModel>")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "e.xml"


def test_assets_inline_and_sites(path):
    text = exposure(table("", ASSET))
    for content in (text, f"\n{text}", text.encode("utf-16"), text.replace("<nrml", f"<!--{' ' * 9000}--><nrml")):
        assert read(path, content) == BUILDINGS
    sites = table("", '<site lon="{1}" lat="{2}" vs30Type="measured" vs30="{3}" z1pt0="100"/>')
    assert read(path, nrml(f"<siteModel>{sites}</siteModel>")) == [(None, *rest) for _, *rest in BUILDINGS]


def test_ids_stay_text_in_the_declared_encoding(path):
    text = exposure(ASSET.format("\u0141 &amp; \u201c1.10\u201d", -117, 34, 300)).replace("\u201c", "&#x201c;")
    assert read(path, text.replace("UTF-8", "windows-1250").encode("cp1250"))[0][0] == "\u0141 & \u201c1.10\u201d"


def test_every_file_of_assets_is_read_by_the_model_s_own_headings(path, tmp_path):
    (tmp_path / "more").mkdir()
    files = [tmp_path / name for name in ("a.csv", "none.csv", "more/b.csv.gz")]
    files[0].write_text(table("TAG,E,N,vs30,id,lon", "{},{},{},{},x,0", BUILDINGS[:2]))
    files[1].write_text("TAG,E,N\n")
    total = ("Total", -117.0, 34.0, 300)
    files[2].write_bytes(gzip.compress(table("Vs30,N,E,TAG", "{3},{2},{1},{0}", [BUILDINGS[2], total]).encode()))
    content = exposure("a.csv none.csv <!-- old.csv -->\n more/b.csv.gz", FIELDS)
    assert read(path, content) == [*BUILDINGS, total]
    assert read_buildings(path).files == (path, *files)

    files[0].write_text(table("TAG,E,N,other"))
    with pytest.warns(SpatialCorrWarning, match=r"no Vs30 in .*a\.csv"):
        assert [row[3] for row in read(path)] == [None, None, None, 760, 300]


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (exposure("a.csv gone.csv"), r"e.xml, line 3: .*gone.csv: cannot be read"),
        (exposure("a.csv", '<field oq="id" input="TAG"/>'), "a.csv: has no column TAG"),
        (exposure("e.xml"), "e.xml: has no heading row"),
        (exposure(" "), "line 3: this exposureModel lists no assets"),
        (exposure(table("", ASSET).replace("34.25", "north")), "line 6: latitude should be a number"),
        (exposure(table("", ASSET) + '<asset id="x"/>'), r"line 10: the longitude \('lon'\) is missing"),
        (exposure(table("", ASSET).replace("1200", "1.2")), "line 6: 'vs30' has '1.2'"),
        (exposure(table("", ASSET))[:-30], "line 10: is not valid XML"),
        (nrml("<vulnerabilityModel/>"), "holds <vulnerabilityModel>"),
    ],
)
def test_the_true_cause_is_named(path, tmp_path, content, error):
    (tmp_path / "a.csv").write_text(table("code,lon,lat,vs30"))
    with pytest.raises(SpatialCorrError, match=error):
        read(path, content)


@pytest.mark.parametrize("doctype", ['[<!ENTITY e "x">]', '[<!ENTITY e SYSTEM "id.txt">]', 'SYSTEM "own.dtd"'])
def test_entities_are_not_expanded(path, doctype):
    path.write_text(exposure(ASSET.format("a&e;", -117, 34, 300)).replace("<nrml", f"<!DOCTYPE nrml {doctype}><nrml"))
    with pytest.raises(SpatialCorrError, match=r"line 2: .*not expanded"):
        read(path)
    path.write_text(f"<!DOCTYPE FDSNStationXML {doctype}><FDSNStationXML><Source>&e;</Source></FDSNStationXML>")
    with pytest.raises(SpatialCorrError, match=r"line 1: .*not expanded"):
        read_stations(path)


def test_an_exposure_is_no_station_list(path):
    path.write_text(exposure(table("", ASSET)))
    with pytest.raises(SpatialCorrError, match="is XML, but not StationXML"):
        read_stations(path)
