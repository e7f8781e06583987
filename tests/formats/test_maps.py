"""GeoJSON, ShakeMap's station list, shapefiles and GeoPackages."""

import json
import sys
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply, read_stations
from bbp_spatialcorr.formats.buildings import read_buildings
from bbp_spatialcorr.formats.centroids import centroid
from bbp_spatialcorr.formats.geojson import geojson_listing

from ..helpers import STATIONS, make_run, snapshot
from .inventories import BUILDINGS, collection, feature, point, read

pytestmark = pytest.mark.filterwarnings("error")

IDS, LONS, LATS, VS30 = map(np.array, zip(*BUILDINGS, strict=True))
UTM = "EPSG:32611"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "b.geojson"


def outlines(crs):
    xs, ys = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(LONS, LATS)
    return shapely.box(xs - 1e-3, ys - 1e-3, xs + 1e-3, ys + 1e-3)


def features(crs="EPSG:4326"):
    shapes = map(shapely.geometry.mapping, outlines(crs))
    return [feature(shape, id=name, Vs30=vs30) for shape, (name, *_, vs30) in zip(shapes, BUILDINGS, strict=True)]


def named(crs):
    return {"type": "name", "properties": {"name": crs}}


def write_gis(path, crs=UTM, shapes=None, fields=None, **options):
    shapes = outlines(crs) if shapes is None else shapes
    fields = fields or {"Bldg_ID": IDS.astype(object), "Vs30": VS30}
    settings = {"crs": crs, "geometry_type": "Polygon", **options}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), list(fields.values()), list(fields), **settings)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "POLYGON ((0 0, 1 0, 2 0, 3 0, 3 1, 1 1, 1 4, 0 4, 0 0))",
        "POLYGON ((0 0, 0 4, 6 4, 6 0, 0 0), (1 1, 1 2, 3 2, 3 1, 1 1))",
        "MULTIPOLYGON Z (((0 0 9, 1 0 9, 0 1 9, 0 0 9)), ((4 4 9, 4 8 9, 9 4 9, 4 4 9)))",
        "POLYGON ((0 0, 1 1, 3 3, 0 0))",
        "LINESTRING (0 0, 1 0, 1 7)",
        "MULTILINESTRING ((0 0, 1 0), (2 2, 2 8))",
        "MULTIPOINT (0 0, 1 0, 8 5)",
        "GEOMETRYCOLLECTION (POINT (9 9), LINESTRING (0 0, 5 0), POLYGON ((0 0, 1 0, 0 1, 0 0)))",
    ],
)
def test_the_centroid_is_that_of_gis_libraries(text):
    shape = shapely.transform(shapely.from_wkt(text), lambda xy: xy / 8192 + [-117.125, 34.5])
    found = centroid(json.loads(shapely.to_geojson(shape)))
    np.testing.assert_allclose(found, shape.centroid.coords[0][:2], atol=1e-11, rtol=0)


@pytest.mark.parametrize(
    ("crs", "member"),
    [
        ("EPSG:4326", None),
        ("EPSG:4326", named("urn:ogc:def:crs:EPSG::4326")),
        (UTM, named("urn:ogc:def:crs:EPSG::32611")),
        ("EPSG:2229", {"type": "EPSG", "properties": {"code": 2229}}),
        ("EPSG:3857", "EPSG:3857"),
    ],
)
def test_geojson_in_any_declared_system(path, crs, member):
    assert read(path, collection(*features(crs), crs=member).encode("utf-16")) == BUILDINGS


def test_the_geometry_rules_over_the_properties(path):
    here = point(-117, 34)
    stated = [
        feature(here, lon=-117.0001, lat=34),
        feature(here, lon="NA", lat=None),
        feature(here, lon=-117, lat=34.1),
    ]
    with pytest.warns(SpatialCorrWarning, match=r"disagree .* 1 of 3 features, by up to 11\.1 km in feature 3"):
        assert {row[1:3] for row in read(path, collection(*stated))} == {(-117, 34)}
    with pytest.warns(SpatialCorrWarning, match="feature 2: 1 of 2 features have no geometry"):
        assert read(path, collection(feature(here), feature(None, lon=-117.5, lat="34")))[1][1:3] == (-117.5, 34)


def test_geojson_whose_projection_cannot_be_used_falls_back_on_degrees(path):
    with pytest.warns(SpatialCorrWarning, match="declare that.*stand at the longitude and latitude"):
        assert read(path, collection(feature(point(5e5, 38e5), lon=-117, lat=34)))[0][1:3] == (-117, 34)
    with pytest.warns(SpatialCorrWarning, match="look like degrees"):
        assert read(path, collection(*features(), crs=named(UTM))) == BUILDINGS


def test_ids_and_vs30_among_the_properties(path):
    here, odd = point(-117, 34), "\u201ca\u200db\u201d"
    listed = [
        feature(here, id=2**70, vs30=200),
        feature(here, ID=odd, Vs30="300"),
        feature(here, VS_30=400.0) | {"id": "way/5"},
    ]
    assert [row[::3] for row in read(path, collection(*listed))] == [(str(2**70), 200), (odd, 300), ("way/5", 400)]
    assert read(path, collection(feature(here, asset_id="p7", code="C", network="water")))[0][0] == "p7"
    counted = [feature(here, name=name) | {"id": str(row)} for row, name in enumerate("ab")]
    assert [row[0] for row in read(path, collection(*counted))] == ["a", "b"]
    assert read(path, collection(feature(here, id="?")).replace("?", r"\ud800"))[0][0] == "\ufffd"


def test_a_geodataframe_is_read_as_its_file_is():
    assert read(SimpleNamespace(__geo_interface__={"features": features(UTM)}, crs=pyproj.CRS(UTM))) == BUILDINGS


@pytest.mark.parametrize(
    ("content", "error"),
    [
        (collection(feature(point(5e5, 38e5))), "feature 1: .*degrees. If the file is projected"),
        (collection(feature(point(34, -117))), "feature 1: .*look swapped"),
        (collection(feature(point(1, 1)), feature(None)), "feature 2: it has no position"),
        (collection(feature(point(1, 1), vs30=[200])), "feature 1: 'vs30' has"),
        (collection(feature(point(10**400, 1))), "feature 1: its geometry is no point"),
        (collection(feature({"coordinates": "12"})), "feature 1: its geometry is no point"),
        (collection(7), "feature 1: it must be an object"),
        (collection(*features(UTM), crs=named("EPSG:99999")), "'EPSG:99999' is not one that can be turned"),
        (collection(*features(UTM), crs={"type": "link", "properties": {"href": "a.prj"}}), "is not followed"),
        (collection(), "its list of features is empty"),
        ('{"type": "Topology"}', "no list of features"),
        ("// a note\n" + collection(*features()), "line 1: is not valid JSON"),
        ('{"features": ' + "[" * 10**5, "nested too deeply"),
        ('{"features": [{"geometry": {"coordinates": ' + "[" * 600 + "1,2" + "]" * 600 + "}}]}", "feature 1: its geom"),
    ],
    ids=lambda value: value[-20:],
)
def test_the_true_cause_is_named(path, content, error):
    with pytest.raises(SpatialCorrError, match=f"b.geojson.*{error}"):
        read(path, content)


KEYS = st.sampled_from(["coordinates", "geometries", "type", "crs", "properties", "name", "lon", "lat"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-9, 9) | st.sampled_from(["", "3", "Polygon", float("nan"), 1e200]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=3),
)


@pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")
@settings(derandomize=True)
@given(VALUES | st.fixed_dictionaries({"coordinates": VALUES}), st.none() | VALUES, st.none() | VALUES)
def test_any_json_gives_positions_or_our_error(geometry, properties, crs):
    with suppress(SpatialCorrError):
        listing = geojson_listing({"features": [{"geometry": geometry, "properties": properties}], "crs": crs}, "f")
        assert abs(listing.lats[0]) <= 90


def test_shakemap_s_list_gives_the_seismograms_that_bbp_s_does(tmp_path):
    listed, folder = make_run(tmp_path / "in", suffixes=(".vel",))
    instruments = [
        feature(point(*place), code=name, name="A hill", network="XX", vs30=400) | {"id": f"XX.{name}"}
        for name, place in STATIONS.items()
    ]
    felt = feature(point(-118, 34), code="UTM:(11S 1/2)", network="DYFI", station_type="macroseismic", vs30=300)
    (path := tmp_path / "stationlist.json").write_text(collection(felt, *instruments))
    with pytest.warns(SpatialCorrWarning, match="passing over 1 report of felt shaking"):
        apply(path, folder, tmp_path / "a", seed=1)
    apply(listed, folder, tmp_path / "b", seed=1)
    assert snapshot(tmp_path / "a", "*.bbp") == snapshot(tmp_path / "b", "*.bbp") != {}
    assert read_buildings(path).names[1:] == tuple(STATIONS)

    pairs = [("CI", "007"), ("NP", "007"), ("CI", "B")]
    path.write_text(collection(*(feature(point(-118, 34), code=code, network=net, vs30=400) for net, code in pairs)))
    stations = read_stations(path)
    assert (stations.names, stations.vs30_m_s.tolist()) == (("CI.007", "NP.007", "B"), [400] * 3)
    path.write_text(collection(feature(point(-118, 34), code="../A", network="CI")))
    with pytest.raises(SpatialCorrError, match=r"feature 1: .*out of the folder"):
        read_stations(path)


@pytest.mark.parametrize("crs", ["EPSG:4326", UTM, "EPSG:2229"])
@pytest.mark.parametrize("name", ["b.shp", "b.gpkg"])
def test_gis_files_and_all_that_belongs_to_them(tmp_path, name, crs):
    path = write_gis(tmp_path / name, crs)
    assert read(path) == BUILDINGS
    assert sorted(read_buildings(path).files) == sorted(tmp_path.iterdir())


def test_whole_numbers_and_a_geopackage_s_key_are_ids(tmp_path):
    for path in (
        write_gis(tmp_path / "a.gpkg", fields={"id": np.array([5, 7, 900])}, layer_options={"FID": "id"}),
        write_gis(tmp_path / "b.shp", fields={"building_i": np.array([5.0, 7, 900])}),
    ):
        assert read_buildings(path).names == ("5", "7", "900")


def test_gis_files_that_would_lose_something_are_refused(tmp_path):
    def refused(path, cause):
        with pytest.raises(SpatialCorrError, match=cause):
            read(path)

    write_gis(tmp_path / "b.gpkg", layer="homes")
    refused(write_gis(tmp_path / "b.gpkg", layer="shops", append=True), r"2 layers of features \(homes, shops\)")
    (tmp_path / "cut.gpkg").write_bytes((tmp_path / "b.gpkg").read_bytes()[:9000])
    refused(tmp_path / "cut.gpkg", "cannot be read as a GeoPackage")
    refused(write_gis(tmp_path / "null.gpkg", shapes=[*outlines(UTM)[:2], None]), "feature 3: it has no position")

    path = write_gis(tmp_path / "b.shp")
    refused(tmp_path / "b.shx", "Give b.shp")
    refused(tmp_path / "b.dbf", "give the .shp")
    with pytest.raises(SpatialCorrError, match="is a shapefile, which is read only as"):
        read_stations(path)
    (tmp_path / "b.prj").unlink()
    refused(path, "it needs its b.prj")
    write_gis(tmp_path / "other.shp", shapes=outlines(UTM)[:2], fields={"id": np.array([1, 2])})
    (tmp_path / "other.dbf").replace(tmp_path / "b.dbf")
    refused(path, "has 3 shapes, but its .dbf has rows for 2")
    (tmp_path / "b.dbf").unlink()
    refused(path, "lacks b.dbf")


def test_without_the_extra_the_format_and_the_extra_are_named(path, tmp_path, monkeypatch):
    path.write_text(collection(*features(UTM), crs=named(UTM)))
    files = {
        "a shapefile": write_gis(tmp_path / "b.shp"),
        "a GeoPackage": write_gis(tmp_path / "b.gpkg"),
        "GeoJSON": path,
    }
    in_degrees = collection(*features(), crs=named("urn:ogc:def:crs:OGC:1.3:CRS84"))
    for name in ("pyogrio", "pyproj", "shapely"):
        monkeypatch.setitem(sys.modules, name, None)
    for kind, file in files.items():
        with pytest.raises(SpatialCorrError, match=rf"{kind}.* needs the optional extra gis"):
            read(file)
    assert read(path, in_degrees) == BUILDINGS
