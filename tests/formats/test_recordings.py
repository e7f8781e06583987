import json
import math

import numpy as np
import obspy
import pandas as pd
import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning
from bbp_spatialcorr.catalog.recordings import read_recordings
from bbp_spatialcorr.formats.documents import parse_xml
from bbp_spatialcorr.options import Options

from ..helpers import differenced, make_run, velocity, write_bbp

pytestmark = pytest.mark.filterwarnings("error::bbp_spatialcorr.SpatialCorrWarning")

PGA, PGV, SA1 = ("pga", None), ("pgv", None), ("rotd50", 1.0)
LARGER = {PGA: math.exp(0.113), PGV: math.exp(0.125), SA1: math.exp(0.137)}


@pytest.fixture
def read(tmp_path):
    def call(content, encoding="utf-8"):
        (tmp_path / "recorded").write_text(content, encoding)
        return read_recordings(tmp_path / "recorded", Options())

    return call


def values(found, row=0):
    return {key: math.exp(ln) for key, ln in zip(found.measures, found.ln_values[row], strict=True) if ln == ln}


def table(heading, *rows):
    return f"name,lon,lat,{heading}\n" + "".join(f"s{at},-118.{at},34.5,{row}\n" for at, row in enumerate(rows))


def station(code, *comps, net="CI", more=""):
    inner = "".join(f'<comp name="{name}">{amplitudes}</comp>' for name, amplitudes in comps)
    return f'<station code="{code}" netid="{net}" lon="-118.1" lat="34.2" {more}>{inner}</station>\n'


def station_xml(*stations):
    return f'<shakemap-data map_version="1"><stationlist>\n{"".join(stations)}</stationlist></shakemap-data>'


def pga(value, more=""):
    return f'<pga value="{value}" {more}/>'


@pytest.mark.parametrize(
    ("heading", "measure", "expected"),
    [
        *(
            (each, PGA, 2)
            for each in ("pga_g", "PGA", "PGA [g]", "PGA_VALUE", "rotD50_pga", "PGA..g.", "PGA RotD50 (g)")
        ),
        *((each, PGA, 0.02) for each in ("PGA (%g)", "pga_pctg", "pga_pct_g", "Peak ground acceleration in %g")),
        *((each, PGA, 2 / 981) for each in ("PGA (cm/s²)", "pga_gal", "pga_cm_s2", "pga_cms2", "PGA (cm s-2)")),
        *((each, PGV, 2) for each in ("pgv_cm_s", "PGV (cm/sec)", "PGV_VALUE", "pgv_cmps", "pgv_cms")),
        *((each, PGV, 200) for each in ("PGV (m/s)", "pgv_m_s", "PGV..m.s.")),
        *(
            (each, SA1, 2)
            for each in ("SA(1.0)", "sa_1", "T1.000S", "rotd50_g_1s", "PSA 1.0 sec (g)", "pSA_1p0", "SA1")
        ),
        *((each, SA1, 2) for each in ("Sa(T=1s)", "SA(1.0)_VALUE", "rotD50_T1_000", "SA(1.0) 5% damped", "SA.1.0.")),
        *((each, ("rotd50", 0.2), 2) for each in ("SA 5 Hz", "sa-0.2", "Sa_0_2", "psa02", "SaRotD50(0.2)")),
        *((each, ("rotd50", 10), 2) for each in ("sa_10", "SA(10)", "T10.000S", "sa10s")),
        ("SA(1.0) (m/s2)", SA1, 200 / 981),
        ("sa_m_s2_1.0", SA1, 200 / 981),
        ("sa_0.575", ("rotd50", 0.575), 2),
        *((each, ("d5_75", None), 2) for each in ("d5_75_s", "Ds575", "RSD575_VALUE", "D5-75 (s)", "Duration 5-75%")),
        ("Significant duration 5%-95% (sec)", ("d5_95", None), 2),
        ("cav_cm_s", ("cav", None), 2),
        *((each, ("cav", None), 1962) for each in ("CAV_VALUE", "CAV (g-s)")),
        *((each, ("arias", None), 200) for each in ("IA_VALUE", "Arias Intensity (m/sec)", "arias_m_s")),
        *((each, PGA, math.exp(2)) for each in ("ln(PGA)", "lnPGA", "PGA (ln g)")),
        ("log10_pgv", PGV, 100),
        ("pgv_m_s (m/s)", PGV, 200),
        ("PGA larger (g)", PGA, 2 / LARGER[PGA]),
        ("pga_geomean", PGA, 2 * math.exp(0.013)),
        ("rotd100_g_1s", SA1, 2 / math.exp(0.217)),
    ],
)
def test_headings(read, heading, measure, expected):
    assert values(read(table(heading, 2))) == pytest.approx({measure: expected})


@pytest.mark.parametrize(
    "heading",
    [
        *("PGA (furlongs)", "PGA (cm/s)", "pga_residual", "log_pga", "cav", "arias", "CAV5 (cm/s)", "duration", "0.3"),
        *(
            "sa",
            "sa10",
            "sa_030",
            "SA(1.0) 2% damped",
            "T-1.000S",
            "sa_300ms",
            "pgv_sigma",
            "acc",
            "d20_80",
            "rotD50_T90",
            "SA.3",
            "SA(0)",
        ),
    ],
)
def test_a_doubtful_column_is_named(read, heading):
    with pytest.warns(SpatialCorrWarning, match="passing over the column") as caught:
        assert values(read(table(f"pgv,{heading}", "3,2"))) == pytest.approx({PGV: 3})
    assert heading in str(caught[0].message)


def test_shakemaps_periods_are_tenths_in_a_table_too(read):
    found = read(table("psa03,psa10,psa30", "3,2,1"))
    assert [period for _, period in found.measures] == [0.3, 1, 3]


def test_what_a_table_leaves_out_is_counted(read):
    rows = "0.1,0.2,0.3,0.5,,400", "-999,NA,0.3,-999,0,300", "0.1,0.2,0.3,1.0,G,500", "0,,,0.1,,200"
    found = read("# RotD50, in g\n" + table("sa_3,sa_1,pga,lowest_usable_hz,pga_flag,vs30", *rows))
    assert [values(found, row) for row in range(3)] == [
        pytest.approx(each) for each in ({PGA: 0.3, SA1: 0.2}, {PGA: 0.3}, {SA1: 0.2})
    ]
    assert found.measures == (PGA, SA1) and found.stations.vs30_m_s.tolist() == [400, 300, 500]
    assert found.left_out == {
        "missing values": 5,
        "flagged values": 1,
        "values below their station's lowest usable frequency": 2,
        "stations with no usable value": 1,
    }


def test_openquake_station_data(read, tmp_path):
    found = read(
        "STATION_ID,STATION_NAME,LONGITUDE,LATITUDE,STATION_TYPE,PGA_VALUE,PGA_LN_SIGMA,SA(1.0)_VALUE,"
        "SA(1.0)_LN_SIGMA,MMI_VALUE,MMI_STDDEV,VS30,VS30_TYPE\n"
        "A,Hill,-118.1,34.1,seismic,0.2,0,0.1,0.25,6,0.7,350,inferred\n"
        "B,,-118.2,34.1,macroseismic,0.3,0.8,0.2,0.9,7,0.3,,\n"
    )
    assert values(found) == pytest.approx({PGA: 0.2, SA1: 0.1}) and found.ln_sigmas.tolist() == [[0, 0.25]]
    assert (found.stations.names, found.left_out) == (("A",), {"macroseismic reports": 1})
    assert found.stations.vs30_m_s.tolist() == [350] and found.stations.files == (tmp_path / "recorded",)


@pytest.mark.parametrize(
    "text",
    [
        "Station;Lon;Lat;PGA (%g);SA(1,0) (%g)\r\nA;-118,1;34,2;12,5;8\r\n;;;;\r\n",
        "name,lon,lat,PGA,SA(1.0)\n,,,%g,%g\nA,-118.1,34.2,12.5,8\n",
        "# lon lat name pga_g sa_1\n-118.1 34.2 A 0.125 0.08\n",
        "A title\n\nname\tlat\tlon\tpga\tsa_1\nA\t34.2\t-118.1\t0.125\t0.08\nA\t34.2\t-118.1\t0.125\t0.08\n",
    ],
)
def test_however_a_table_is_saved(read, text):
    found = read(text, "utf-16")
    assert values(found) == pytest.approx({PGA: 0.125, SA1: 0.08}) and found.stations.places() == [("A", -118.1, 34.2)]


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (table("pga", "0.1", "high"), "line 3: 'pga' should be a number"),
        (table("pga", "-0.23"), "line 2: .* below zero"),
        (table("pga_gal", '"1,204"'), "line 2: .* thousands"),
        (table("pga,pga_ln_sigma", "0.1,-0.2"), "line 2: .* uncertainty"),
        (table("pga,PGA (g)", "0.1,0.2"), "the same measure"),
        (table("pga_n", "0.1"), "one horizontal"),
        (table("PGA (stones)", "0.1"), "'stones' is not understood"),
        (table("pga_g (%g)", "0.1"), "is not understood"),
        (table("PSA10", "0.1"), "10 could be seconds or parts of one"),
        (table("PGA (%g),SA(1.0)", "10,8"), r"'SA\(1.0\)' states no units, and another heading has %g"),
        ("# in m/s2\n" + table("pga", "1.2"), "the text above the rows has m/s2"),
        ("name lon lat pga\ndeg deg gal\nA -118.1 34.1 12\n", "the text above the rows has gal"),
        (table("PGA_VALUE,STATION_TYPE", "0.1,survey"), "line 2: .* seismic or macroseismic"),
        (table("pga,units", "12,gal"), "the column of units has gal"),
        (table("pga,EQID", "0.1,7", "0.2,8"), "line 3: .* 2 events"),
        (table("pga,channel", "0.1,HNE", "0.2,HNZ"), "line 2: the component is 'HNE'"),
        (table("sa_1,Damping (%)", "0.1,2"), "line 2: the damping is 2"),
        (table("pga", "-999"), r"no recorded value .*missing values: 1"),
        (table("pga,pgv", "1,2", "1,2", "1"), "line 4: .* cut short"),
        ("lon lat name pga pgv\n-118.1 34.1 Route 66 0.1 9\n", "line 2: 6 cells under 5 headings"),
        ("station,easting,northing,pga\nA,1.5,2.5,0.1\n", "line 1: .* no longitude"),
        (table("shaking", "0.1"), "no seismogram .* a table of values needs"),
        (station_xml(station("A", ("HNE", pga("big")))), "line 2: the value of pga should be a number"),
        (station_xml(station("A", ("HNE", pga(1, 'units="cm/s"')))), "line 2: .* units of acceleration"),
        (station_xml(station("A", net="DYFI")), "only reports of felt shaking"),
        ('<?xml version="1.0"?><shakemap_grid/>', "no <station>"),
    ],
)
def test_the_cause_is_named(read, text, error):
    with pytest.raises(SpatialCorrError, match=error):
        read(text)


def test_a_frame_with_both_horizontals_and_repeated_names():
    columns = {"name": ["A", "A", None], "lon": [1.0, 1.1, 1.2], "lat": 40.0, "pga_h1": 0.1, "pga_h2": 0.4, "pga_z": 9}
    found = read_recordings(pd.DataFrame(columns), Options())
    assert found.stations.names == ("A", "A (2)", "station 3") and "pga_z" in " ".join(found.notes)
    assert values(found) == pytest.approx({PGA: 0.2 * math.exp(0.013)})
    assert read_recordings(found, Options()) is found
    with pytest.raises(SpatialCorrError, match="not int"):
        read_recordings(3, Options())


def test_shakemap_xml(read):
    rest = '<vel value="9"/><psa10 value="-1.5" units="ln(g)" ln_stddev="0.3"/>'
    found = read(
        station_xml(
            station("A", ("HNE", '<acc value="20"/>' + rest), ("HNZ", pga(90)), more='vs30="300"'),
            station("A", ("HNN", pga(30, 'flag="0" ln_sigma="0.1"'))),
            station("B", ("HN1", pga(10)), ("HN2", pga(12)), ("HNZ", pga(50)), more='vs30="400"'),
            station("C", ("HNE", pga(10) + rest), ("HNN", pga(12, 'flag="G"')), more='vs30="500"'),
            station("D", ("HN1", pga(70)), ("HN2", pga(12)), ("HN3", pga(11)), more='vs30="600"'),
            station("E", ("UNK", pga("nan")), ("DWN", pga(5)), more='vs30="700"'),
            station("F", ("DERIVED", pga(40)), net="Intensity"),
        )
    )
    stated = {PGA: 0.3, PGV: 9, SA1: math.exp(-1.5)}
    assert values(found) == pytest.approx({key: value / LARGER[key] for key, value in stated.items()})
    assert values(found, 1) == pytest.approx({PGA: 0.12 / LARGER[PGA]}) and list(values(found, 2)) == [PGV, SA1]
    assert found.stations.names == ("A", "B", "C") and found.stations.vs30_m_s.tolist() == [300, 400, 500]
    assert found.ln_sigmas[0].tolist() == [0.1, 0, 0.3] and "1.12 to 1.15" in found.notes[-1]
    assert found.left_out == {
        "macroseismic reports": 1,
        "channels of unknown direction": 3,
        "flagged values": 1,
        "missing values": 1,
        "stations with no usable value": 2,
    }


def test_a_channel_that_shakemap_cannot_orient_rejects_no_station(read):
    unoriented = 'flag="UnknownOrientation,0"'
    found = read(
        station_xml(
            station("A", ("E", pga(10)), ("N", pga(20)), ("V", pga(90, unoriented))),
            station("B", ("HNN", pga(10)), ("HNW", pga(30, unoriented)), ("HNZ", pga(90))),
            station("C", ("GREATER_OF_TWO_HORIZONTALS", pga(40, unoriented))),
            station("D", ("E", pga(10)), ("N", pga(20)), ("V", pga(90, 'flag="UnknownOrientation,0,Outlier"'))),
        )
    )
    assert np.exp(found.ln_values[:, 0]) * LARGER[PGA] == pytest.approx([0.2, 0.3, 0.4])
    assert found.left_out == {"flagged values": 1, "stations with no usable value": 1}


def test_shakemap_json(read):
    def feature(code, kind, **channels):
        listed = [{"name": name, "amplitudes": amplitudes} for name, amplitudes in channels.items()]
        own = {"code": code, "network": "CI", "station_type": kind, "vs30": 400, "pga": 99, "channels": listed}
        return {"type": "Feature", "geometry": {"type": "Point", "coordinates": [-118, 34]}, "properties": own}

    def amplitude(name, value, flag="0"):
        return {
            "name": name,
            "value": value,
            "units": "%g",
            "flag": flag,
            "ln_sigma": "null" if value == "null" else 0.2,
        }

    east, north = [amplitude("pga", 20), amplitude("sa(1.0)", "null")], [amplitude("pga", 10), amplitude("psa10", 5)]
    features = [
        feature("A", "seismic", HNE=east, HNN=north),
        feature("B", "seismic", HNE=[amplitude("pga", 20, "Outlier")]),
        feature("C", "macroseismic"),
    ]
    found = read(json.dumps({"type": "FeatureCollection", "features": features}))
    assert values(found) == pytest.approx({PGA: 0.2 / LARGER[PGA], SA1: 0.05 / LARGER[SA1]})
    assert found.ln_sigmas.tolist() == [[0.2, 0.2]] and len(found.left_out) == 3


def test_a_doctype_may_declare_elements_and_attributes_only():
    assert parse_xml(b'<!DOCTYPE a [<!ELEMENT a EMPTY><!ATTLIST a b CDATA "1">]><a/>', "x").get("b") == "1"
    for declared in ('<!ENTITY e "x">', "%elsewhere;", f'<!ATTLIST a b CDATA "{"x" * 2000}">'):
        with pytest.raises(SpatialCorrError, match="has a DOCTYPE"):
            parse_xml(f"<!DOCTYPE a [{declared}]><a/>".encode(), "x")


@pytest.mark.parametrize("heading", ["", "lon lat name vs30 LP_Freq(Hz) HP_Freq(Hz)\n"])
def test_seismograms_agree_with_their_table_of_measures(tmp_path, cli, heading):
    _, folder = make_run(tmp_path / "in", dict.fromkeys("AB", (0, 0)), (".acc",), prefix="")
    write_bbp(folder / "C.vel.bbp", velocity() * [[1], [0], [1]])
    rows = "-118.1 34 A 300 0.1 25\n-118.2 34 B 400 0.4 8\n"
    (folder / "list.stl").write_text(f"{heading}{rows}-118.3 34 C 500 0 0\n-118.4 34 D 500 0 0\n")
    (folder / "notes.txt").write_text("From the archive.\n")
    with pytest.warns(SpatialCorrWarning, match="skipping 1 of 4"):
        found = read_recordings(folder, Options(units="m/s", quantity="velocity"))
    assert found.stations.names == ("A", "B") and {"list.stl", "A.acc.bbp"} < {
        path.name for path in found.stations.files
    }
    assert set(values(found)) - set(values(found, 1)) == {("rotd50", 0.1), ("rotd50", 3)}
    assert list(found.left_out.values()) == [1, 13, 2, 1]

    (folder / "C.vel.bbp").unlink()
    (tmp_path / "two.stl").write_text(rows)
    cli("measure", tmp_path / "two.stl", folder, "--periods", "0.1,0.2,0.3,0.5,1,2,3", "-o", tmp_path / "m.csv")
    assert values(read_recordings(tmp_path / "m.csv", Options())) == pytest.approx(values(found), rel=1e-5)


def test_traces_take_their_units_from_the_list(tmp_path):
    acceleration, listed = differenced(velocity(), 0.02), tmp_path / "list.stl"
    for values_m_s2, direction in zip(acceleration / 100, "NEZ", strict=True):
        trace = obspy.Trace(values_m_s2, {"station": "A", "channel": f"HN{direction}", "delta": 0.02})
        trace.write(str(tmp_path / f"A.{direction}.mseed"), "MSEED")
    with pytest.raises(SpatialCorrError, match="no station list"):
        read_recordings(tmp_path, Options())
    with pytest.raises(SpatialCorrError, match="is a seismogram"):
        read_recordings(tmp_path / "A.N.mseed", Options())
    listed.write_text("-118 34 A\n")
    with pytest.raises(SpatialCorrError, match="# record units"):
        read_recordings(listed, Options(units="m/s2"))
    listed.write_text("# record units: m/s2\n-118 34 A\n")
    peak_g = np.abs(acceleration[:2]).max() / 981
    assert 0.7 * peak_g < values(read_recordings(listed, Options()))[PGA] < 1.1 * peak_g


def test_northridge_by_shakemap_and_by_peer(data):
    ours, peer = (
        read_recordings(data / "recorded" / name, Options()) for name in ("northridge_shakemap.xml", "northridge.csv")
    )
    assert ours.ln_values.shape == (185, 5) and not ours.left_out
    apart = np.hypot(ours.stations.lons[:, None] - peer.stations.lons, ours.stations.lats[:, None] - peer.stations.lats)
    rows, others = np.nonzero(apart < 0.006)
    differences = ours.ln_values[rows] - peer.ln_values[np.ix_(others, [*map(peer.measures.index, ours.measures)])]
    assert len(rows) > 80 and np.abs(np.nanmedian(differences, axis=0)).max() < 0.05


def test_landers_seismograms(data):
    found = read_recordings(data / "landers_recorded", Options(workers=1))
    assert found.ln_values.shape == (23, 13) and 0.6 < values(found, found.stations.row_of["luc"])[PGA] < 0.85
