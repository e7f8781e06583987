"""`--source` in other formats than BBP's. Each gives the distances of the surface that it describes, or a way on."""

import gzip
import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bbp_spatialcorr import Ensemble, SpatialCorrError, SpatialCorrWarning, apply
from bbp_spatialcorr.catalog.ruptures import read_rupture
from bbp_spatialcorr.formats.source import read_source

from ..calibration.test_self import PLACES, simulate
from ..helpers import write_stations
from .savings import SAVINGS

ORIGIN = (-118.0, 34.0)
SITES_KM = np.random.default_rng(3).uniform(-40, 40, (60, 2))
WAY_ON = r"Give source with the run's \.src file"
# Surfaces are (edge, point, km east, north and down). `PLANE` is 20 by 10 km, with strike 53.13° and dip 36.87°.
TOP = np.array([[-8, -6, 3], [8, 6, 3.0]])
PLANE = np.array([TOP, TOP + np.array([4.8, -6.4, 6])])
UPRIGHT = np.array([[[8, 6, 0], [8, 30, 0]], [[8, 6, 15], [8, 30, 15.0]]])
BENT = np.array([[[0, -20, 1], [6, 0, 1], [0, 20, 1]], [[9, -20, 10], [15, 0, 10], [9, 20, 10.0]]])
WARPED = np.array([[[0, -20, 1], [3, 0, 4], [0, 20, 2]], [[5, -12, 9], [18, 2, 20], [25, 26, 12.0]]])


def degrees(km, origin=ORIGIN):
    km = np.asarray(km, float)
    lons, lats = origin[0] + km[..., 0] / 111.195 / np.cos(np.radians(origin[1])), origin[1] + km[..., 1] / 111.195
    return np.concatenate([np.stack([(lons + 180) % 360 - 180, lats], axis=-1), km[..., 2:]], axis=-1)


def cells(surface, count):
    """The centres and the areas of `count` by `count` cells between each two points of the edges."""
    for at in range(surface.shape[1] - 1):
        grid = np.linspace(*(np.linspace(*edge[at : at + 2], count + 1) for edge in surface), count + 1)
        diagonals = grid[1:, 1:] - grid[:-1, :-1], grid[1:, :-1] - grid[:-1, 1:]
        areas = np.linalg.norm(np.cross(*diagonals), axis=-1) / 2
        yield from zip(((grid[1:, 1:] + grid[:-1, :-1]) / 2).reshape(-1, 3), areas.ravel(), strict=True)


def assert_is(rupture, surfaces, origin=ORIGIN, rtol=0.01):
    centres, areas = zip(*(cell for surface in surfaces for cell in cells(surface, 40)), strict=True)
    squares = np.square(np.pad(SITES_KM, ((0, 0), (0, 1)))[:, None] - centres).sum(axis=-1) + 1
    wanted = np.average(1 / squares, axis=1, weights=areas) ** -0.5
    np.testing.assert_allclose(rupture.distances_km(*degrees(SITES_KM, origin).T), wanted, rtol=rtol)
    assert rupture.magnitude == 6.4


def srf(surfaces, origin=ORIGIN, version="2.0", medium=" 3.0e5 2.5", per_line=6):
    """Of magnitude 6.4, at the rigidity of `medium`."""
    text = f"{version}\n# made up\nPLANE {len(surfaces)}\n"
    for (left, right), (below, _) in surfaces:
        (lon, lat, depth), along, down = degrees((left + right) / 2, origin), right - left, below - left
        length, width = np.linalg.norm([along, down], axis=1)
        strike, dip = np.degrees([np.arctan2(*along[:2]), np.arcsin(down[2] / width)])
        text += f"{lon:.5f} {lat:.5f} 2 2 {length:g} {width:g}\n{strike:g} {dip:g} {depth:g} 0 2\n"
    slip = 10 ** (1.5 * 6.4 + 16.05) / 2.25e11 / sum(area * 1e10 for each in surfaces for _, area in cells(each, 1))
    rates = "".join(" ".join(["1.5"] * len(range(9)[at : at + per_line])) + "\n" for at in range(0, 9, per_line))
    for surface in surfaces:
        text += "POINTS 4\n"
        for centre, area in cells(surface, 2):
            text += "{:.5f} {:.5f} {:g}".format(*degrees(centre, origin)) + f" 0 90 {area * 1e10:.5e} 0 0.1{medium}\n"
            text += f"90 {0.6 * slip:g} 7 {0.8 * slip:g} 2 0 0\n{rates}"
    return text


def nrml(kind, surfaces):
    start = '<?xml version="1.0" encoding="utf-8"?>\n<nrml xmlns="urn:nrml" xmlns:gml="urn:gml">\n'
    return f"{start}<{kind}Rupture>\n<magnitude> 6.4 </magnitude><rake>90</rake>\n{surfaces}</{kind}Rupture></nrml>\n"


def planar(surfaces, origin=ORIGIN):
    names = ("topLeft", "topRight", "bottomLeft", "bottomRight")
    corners = (zip(names, degrees(surface, origin).reshape(4, 3), strict=True) for surface in surfaces)
    each = ("".join('<{} lon="{}" lat="{}" depth="{}"/>\n'.format(name, *at) for name, at in four) for four in corners)
    return nrml("multiPlanes", "".join(f"<planarSurface>\n{text}</planarSurface>\n" for text in each))


def line(points_km, name=None):
    text = f"<gml:LineString><gml:posList>{' '.join(map(str, degrees(points_km).flat))}</gml:posList></gml:LineString>"
    return f"<{name}>{text}</{name}>" if name else text


def shakemap(surfaces, origin=ORIGIN, geometry=None):
    outlines = [degrees([*top, *bottom[::-1], top[0]], origin).tolist() for top, bottom in surfaces]
    feature = {"type": "Feature", "geometry": geometry or {"type": "MultiPolygon", "coordinates": [outlines]}}
    return json.dumps({"type": "FeatureCollection", "features": [feature], "metadata": {"mag": 6.4, "depth": 9}})


# `BENT`, by its trace.
SIMPLE = nrml(
    "simpleFault",
    f"<simpleFaultGeometry>{line(BENT[0, :, :2] - [1, 0])}<dip>45</dip><upperSeismoDepth>1</upperSeismoDepth>"
    "<lowerSeismoDepth>10</lowerSeismoDepth></simpleFaultGeometry>",
)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (path := tmp_path / f"rupture{len(list(tmp_path.iterdir()))}").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_rupture([path])

    return read


@pytest.mark.parametrize("origin", [ORIGIN, (179.99, -41.0)])
@pytest.mark.parametrize("written", [srf, planar, shakemap])
def test_planes(read, written, origin):
    (segment,) = read(written([PLANE], origin)).segments
    found = segment.lon, segment.lat, segment.depth_km, segment.length_km, segment.width_km, segment.strike, segment.dip
    assert found[:3] == pytest.approx((*origin, 3), abs=1e-4)
    assert found[3:] == pytest.approx((20, 10, 53.13, 36.87), rel=1e-3)
    assert_is(read(written([PLANE, UPRIGHT], origin)), [PLANE, UPRIGHT], origin)


@pytest.mark.parametrize("written", [planar, shakemap])
def test_the_corners_decide_to_which_side_a_plane_dips(read, written):
    assert_is(read(written([PLANE[:, ::-1]])), [PLANE])


@pytest.mark.parametrize("saving", ["byte-order mark", "UTF-16", "UTF-16 with no mark", "CRLF", "CR", "tabs"])
@pytest.mark.parametrize("written", [srf, planar, shakemap])
def test_however_the_text_was_saved(read, written, saving):
    assert read(SAVINGS[saving](written([PLANE]))) == read(written([PLANE]))


def test_surfaces_that_are_no_rectangles(read):
    assert_is(read(SIMPLE), [BENT], rtol=0.03)
    assert_is(read(shakemap([WARPED, UPRIGHT])), [WARPED, UPRIGHT], rtol=0.03)
    edges = line(BENT[0], "faultTopEdge") + line([[9, -20, 10], [9, 20, 10]], "faultBottomEdge")
    surface = np.array([BENT[0], [[9, -20, 10], [9, 0, 10], [9, 20, 10]]])
    assert_is(read(nrml("complexFault", f"<complexFaultGeometry>{edges}</complexFaultGeometry>")), [surface], rtol=0.03)
    profiles = "".join(line(profile, "profile") for profile in WARPED.swapaxes(0, 1))
    assert_is(read(nrml("multiPlanes", f"<kiteSurface>{profiles}</kiteSurface>")), [WARPED], rtol=0.03)


@pytest.mark.parametrize("coordinates", [[-118, 34, 9], [[[-118, 34, 9]]], [-118, 34]])
def test_a_point(read, coordinates):
    (point,) = read(shakemap([], geometry={"type": "Point", "coordinates": coordinates})).segments
    assert (point.lon, point.lat, point.depth_km, point.magnitude, point.length_km) == (-118, 34, 9, 6.4, 0)


@pytest.mark.filterwarnings("error")
def test_an_srf_s_magnitude_comes_from_its_rigidity_or_with_a_warning(read):
    assert read(srf([PLANE], medium=" 1.5e5 1.0", per_line=4)).magnitude == 5.73
    assert read(srf([PLANE], version="1.0")).magnitude == 6.4
    for unknown in ({"version": "1.0", "medium": ""}, {"medium": " -1 -1"}):
        with pytest.warns(SpatialCorrWarning, match="magnitude is taken as 6.51, for a rigidity of 33 GPa"):
            assert read(srf([PLANE], **unknown)).magnitude == 6.51


def test_an_srf_that_has_changed_is_read_again(tmp_path):
    for surfaces in ([PLANE], [PLANE, UPRIGHT]):
        (tmp_path / "a.srf").write_text(srf(surfaces))
        assert len(read_rupture([tmp_path / "a.srf"]).segments) == len(surfaces)


SRF, XML, JSON = srf([PLANE]), planar([PLANE]), shakemap([PLANE])
REFUSED = [
    (SRF[:-12], "line 21: ends where slip rate should follow.* an SRF file"),
    (SRF.replace("POINTS 4", "POINTS 3"), "line 19: expected POINTS"),
    (SRF.replace(" 7 ", " 6 ", 1), "line 10: the point of line 7 has other than"),
    (SRF.replace("2.0", "3.0", 1), "line 1: is of version 3"),
    (SRF.replace("3.0e5", "3.0"), "line 7: AREA, VS or DEN is impossible"),
    (SRF.replace("53.1301", "120"), r"line \d+: this point is .* km from the nearest PLANE"),
    (re.sub("PLANE.*\n.*\n.*\n", "", SRF), "has 4 points, but no PLANE"),
    (srf([PLANE, UPRIGHT]).rpartition("POINTS")[0], "points cover 200 km² and its planes 560"),
    (XML.replace(" 6.4 ", "big"), "line 4: magnitude should be a number.* OpenQuake's rupture XML"),
    (XML.replace(" 6.4 ", "64"), "a magnitude of 64 is impossible"),
    (XML.replace("topRight", "topLeft"), "line 5: <planarSurface> needs one <topLeft>, and has 2"),
    (XML.replace('depth="9.0"', 'depth="9000"'), "line 8: a depth of 9000 is impossible"),
    (XML.replace("lon=", "x=").replace("lat=", "lon=").replace("x=", "lat="), "line 6: .* look swapped"),
    (XML[:-12], "line 11: is not valid XML"),
    (XML.replace("<nrml", '<!DOCTYPE nrml [<!ENTITY m "6">]><nrml').replace(" 6.4 ", "&m;"), "line 2: has a DOCTYPE"),
    (planar([np.array([PLANE[0], PLANE[1, ::-1]])]), "line 5: .* twisted"),
    (planar([PLANE[[0, 0]]]), "has no area"),
    (SIMPLE.replace(">45<", ">0<"), "a dip of 0°"),
    (nrml("gridded", "<griddedSurface/>"), "line 5: <griddedSurface> is not read"),
    ("<nrml><sourceModel/></nrml>", "holds <sourceModel>, and not one rupture"),
    (JSON.replace('"mag"', '"id"'), "states no magnitude.* ShakeMap's rupture.json"),
    (JSON[:-1], "line 1: is not valid JSON"),
    ('{"type": "FeatureCollection", "features": []}', 'needs "metadata"'),
    (shakemap([PLANE, UPRIGHT.swapaxes(0, 1)]), "outline 2: must go along the top edge"),
    (shakemap([PLANE[..., :2]]), "needs a longitude, a latitude and a depth"),
    ("# A fault\n" + "-118.1 34.2\t5.0\n" * 5, "is ShakeMap's fault.txt"),
    ("# A fault\n>\n" + "-118.1 34.2 5\n" * 5 + ">\n", "is ShakeMap's fault.txt"),
    ('<?xml version="1.0"?>\n<earthquake id="a" mag="6"/>', "is ShakeMap's event.xml"),
    ('<q:quakeml xmlns:q="urn:q"/>', "is QuakeML"),
    ("<kml/>", "is XML of another kind"),
    ("#,,trts\nseed,mag,rake,lon,lat,dep\n", "is OpenQuake's CSV"),
    ("% ----- FINITE-SOURCE RUPTURE MODEL -----\n", "is SRCMOD's FSP"),
    ("PDE 2001 1 1\nevent name: a\n", "is a CMTSOLUTION file"),
    (gzip.compress(SRF.encode()), "is a compressed file"),
    ("a letter\n", "is not a BBP source file"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_what_cannot_be_read_rightly_is_named_with_a_way_on(read, content, cause):
    with pytest.raises(SpatialCorrError, match=f"rupture0.*{cause}.*{WAY_ON}"):
        read(content)


def test_where_only_bbp_s_files_will_do_the_format_is_named(tmp_path):
    (path := tmp_path / "a.srf").write_text(SRF)
    with pytest.raises(SpatialCorrError, match=r"looks like an SRF file, and only \.src files can be joined"):
        read_rupture([path, path])
    with pytest.raises(SpatialCorrError, match=r"looks like an SRF file\. Give a BBP source file"):
        read_source(path)


@pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")
@given(
    text=st.sampled_from([SRF, XML, JSON, SIMPLE]),
    start=st.integers(0, 600),
    length=st.integers(0, 30),
    new=st.sampled_from(["", "-", "0", "9e99", "1e999", "NaN", "null", "[]", "\n", " ", '"', "<a/>"]),
)
def test_damage_gives_our_error_or_finite_distances(tmp_path_factory, text, start, length, new):
    (path := tmp_path_factory.mktemp("damaged") / "rupture").write_text(text[:start] + new + text[start + length :])
    try:
        rupture = read_rupture([path])
    except SpatialCorrError as error:
        assert str(error).startswith(str(path))
    else:
        assert np.isfinite(rupture.distances_km(*degrees(SITES_KM).T)).all()


@pytest.mark.filterwarnings("ignore::bbp_spatialcorr.SpatialCorrWarning")
def test_a_run_calibrates_itself_as_with_its_src_file(tmp_path):
    event = Ensemble.read(write_stations(tmp_path / "s.stl", PLACES), simulate(tmp_path / "run", 1))
    bbp = "MAGNITUDE 6.4\nLON_TOP_CENTER -118\nLAT_TOP_CENTER 34\nDEPTH_TO_TOP 3\nFAULT_LENGTH 20\nFAULT_WIDTH 10\n"
    found = []
    for name, text in {"src": f"{bbp}STRIKE 53.13\nDIP 36.87\n", "srf": SRF, "xml": XML, "json": JSON}.items():
        (source := tmp_path / f"quake.{name}").write_text(text)
        found.append(event.correlated(seed=1, calibration="self", source=source).to_array())
    for other in found[1:]:
        np.testing.assert_allclose(other, found[0], atol=1e-3 * np.nanmax(found[0]))


def test_a_large_earthquake_as_a_point_in_a_file_gets_the_warning_of_four_numbers(tmp_path):
    stations, folder = write_stations(tmp_path / "s.stl", PLACES), simulate(tmp_path / "run", 1)
    text = shakemap([], geometry={"type": "Point", "coordinates": [-118, 34, 9]}).replace("6.4", "7.2")
    (source := tmp_path / "rupture.json").write_text(text)
    with pytest.warns(SpatialCorrWarning, match="magnitude 7.2 is too large to be taken as a point"):
        apply(stations, folder, tmp_path / "out", seed=1, calibration="self", source=source)
