"""Channels, orientations and round trips of miniSEED, SAC and streams."""

import gzip
import io
import tarfile
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Station
from obspy.io.sac import SACTrace

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply, correlate_stream, read_bbp
from bbp_spatialcorr.containers import TraceFiles
from bbp_spatialcorr.formats.bbp import MARK
from bbp_spatialcorr.formats.channels import stated_quantity
from bbp_spatialcorr.formats.stations import read_stations
from bbp_spatialcorr.formats.trace_files import parse_traces
from bbp_spatialcorr.options import make_options

from .helpers import load, velocity, write_bbp, write_stations

VALUES = velocity(samples=400)
START = obspy.UTCDateTime(2015, 1, 1)
OPTIONS = {"seed": 1, "quantity": "acceleration"}


def stream_of(channels, station="A", rows=(0, 1, 2), delta=0.02):
    header = {"network": "XX", "station": station, "delta": delta, "starttime": START}
    pairs = zip(channels.split(), rows * 2, strict=False)
    return obspy.Stream([obspy.Trace(VALUES[row].copy(), header | {"channel": name}) for name, row in pairs])


def inventory_of(**orientations):
    channels = [Channel(name, "", 34, -118, 0, 0, azimuth=a, dip=dip) for name, (a, dip) in orientations.items()]
    return Inventory([Network("XX", [Station("A", 34, -118, 0, channels=channels)])])


def by_apply(stream, stations, tmp_path, **options):
    (tmp_path / "in").mkdir(exist_ok=True)
    stream.write(str(tmp_path / "in" / "all.mseed"), format="MSEED")
    return obspy.read(str(apply(stations, tmp_path / "in", tmp_path / "out", **options).files[0]))


def assert_same(found, wanted):
    np.testing.assert_array_equal([trace.data for trace in found], wanted)


@pytest.fixture(scope="module")
def wanted():
    values = np.array([trace.data for trace in correlate_stream(stream_of("HNN HNE HNZ"), inventory_of(), **OPTIONS)])
    assert [np.array_equal(new, old) for new, old in zip(values, VALUES, strict=True)] == [False, False, True]
    return values


@pytest.mark.parametrize(
    "channels",
    [
        "NS EW UD",
        "NS1 EW1 UD1 NS2 EW2 UD2",
        "HN2 HN3 HNZ",
        "BHR BHT BHZ",
        "X Y Z",
        "Vns Vew Vup",
        "ACN ACE ACZ",
        "H1 H2 V",
    ],
)
def test_other_names_of_channels(channels, wanted, tmp_path):
    stream = stream_of(channels)
    assert_same(correlate_stream(stream, inventory_of(), **OPTIONS), [*wanted, *wanted][: len(stream)])
    assert_same(by_apply(stream, inventory_of(), tmp_path, **OPTIONS), [*wanted, *wanted][: len(stream)])


@pytest.mark.parametrize("channels", ["HN1 HN2 HN3", "HHU HHV HHW", "BHL BHQ BHT", "HN2 HN3", "HNN HNZ", "NS1 EW2 UD1"])
def test_a_vertical_that_cannot_be_told_is_refused(channels):
    with pytest.raises(SpatialCorrError, match="unpaired or unknown"):
        correlate_stream(stream_of(channels), inventory_of(), **OPTIONS)


def test_azimuths_and_dips_decide(wanted, tmp_path):
    stream, orientations = stream_of("HN1 HN2 HN3", rows=(2, 1, 0)), [(0, -90), (100, 0), (10, 0)]
    inventory = inventory_of(**dict(zip(("HN1", "HN2", "HN3"), orientations, strict=True)))
    inventory.write(str(tmp_path / "s.xml"), format="STATIONXML")
    assert_same(correlate_stream(stream, inventory, **OPTIONS), wanted[::-1])
    assert_same(by_apply(stream, tmp_path / "s.xml", tmp_path, **OPTIONS), wanted[::-1])
    for trace, (azimuth, dip) in zip(stream, orientations, strict=True):
        trace.stats.sac = {"cmpaz": azimuth, "cmpinc": dip + 90}
    assert_same(correlate_stream(stream, inventory_of(), **OPTIONS), wanted[::-1])
    placeholders = inventory_of(HNN=(0, 0), HNE=(0, 0), HNZ=(0, 0))
    assert_same(correlate_stream(stream_of("HNN HNE HNZ"), placeholders, **OPTIONS), wanted)


@pytest.mark.parametrize(
    ("second", "error"), [((50, 0), "right angles"), ((90, 35), "neither horizontal nor vertical")]
)
def test_a_skewed_sensor_is_refused_alike(second, error, tmp_path):
    stream, inventory = stream_of("HN1 HN2 HNZ"), inventory_of(HN1=(0, 0), HN2=second)
    with pytest.raises(SpatialCorrError, match=error):
        correlate_stream(stream, inventory)
    with pytest.raises(SpatialCorrError, match=error):
        by_apply(stream, inventory, tmp_path)


def test_the_traces_time_chooses_the_epoch(tmp_path):
    def inventory(*epochs):
        moved = [Station("B", 34, lon, 0, start_date=obspy.UTCDateTime(year, 1, 1)) for lon, year in epochs]
        return Inventory([Network("XX", [Station("A", 34, -118, 0), *moved])])

    stream = stream_of("HNN HNE HNZ") + stream_of("HNN HNE HNZ", "B")
    then, now = (correlate_stream(stream, inventory((lon, 2000)), seed=1) for lon in (-118.01, -118.5))
    assert not np.array_equal(then[0].data + then[3].data, now[0].data + now[3].data)
    moved = inventory((-118.2, 1990), (-118.01, 2010), (-118.5, 2020))
    for found in (correlate_stream(stream, moved, seed=1), by_apply(stream, moved, tmp_path, seed=1)):
        assert_same(found, [trace.data for trace in then])


@pytest.mark.filterwarnings("ignore:File will be written")
def test_what_is_no_listed_motion_does_not_stop_the_folder(tmp_path):
    stations = write_stations(tmp_path / "s.stl", {"A": (-118, 34), "V": (-118.1, 34)})
    others = stream_of("VMN VME VMZ LCE GLA", delta=10) + stream_of("EHZ", "V") + stream_of("HNN HNE HNZ", "other")
    log = obspy.Trace(
        np.frombuffer(b"GPS lock", "S1"), {"network": "XX", "station": "A", "channel": "LOG", "sampling_rate": 0}
    )
    stream = stream_of("HNN HNE HNZ") + others + log
    (tmp_path / "in").mkdir()
    stream_of("HHZ", "V").cutout(START + 2, START + 3).write(str(tmp_path / "in" / "gap.mseed"), format="MSEED")
    (tmp_path / "in" / "dataless.seed").write_bytes(b"000001V 010009402.312".ljust(4096))
    stream_of("LKO", delta=1).write(str(tmp_path / "in" / "heat.mseed"), format="MSEED")
    with pytest.raises(SpatialCorrError, match="stations: V"):
        by_apply(stream, stations, tmp_path, seed=1)
    with pytest.raises(SpatialCorrError, match="'V' has no horizontals"):
        correlate_stream(stream[:9], stations, seed=1)
    for run in (correlate_stream, lambda *given, **options: by_apply(*given, tmp_path, **options)):
        with pytest.warns(SpatialCorrWarning) as said:
            found = run(stream, stations, seed=1, skip_missing=True)
        changed = [trace.id for trace in stream if not np.array_equal(found.select(id=trace.id)[0].data, trace.data)]
        assert changed == ["XX.A..HNN", "XX.A..HNE"]
        assert all(words in " ".join(str(each.message) for each in said) for words in ("V, other", "LOG, VME"))


@pytest.mark.parametrize("order", ["little", "big"])
def test_sac_headers_come_out_as_they_went_in(order, tmp_path):
    stations = write_stations(tmp_path / "s.stl", {"A": (-118, 34)})
    (tmp_path / "in").mkdir()
    for letter, values in zip("NEZ", VALUES, strict=True):
        header = {
            "kstnm": "A",
            "kcmpnm": f"HH{letter}",
            "delta": 0.01234567,
            "b": -1.2345678,
            "kuser2": "mine",
            "t3": 4,
        }
        SACTrace(data=values.astype("f4"), **header).write(str(tmp_path / "in" / f"{letter}.sac"), byteorder=order)
    apply(stations, tmp_path / "in", tmp_path / "out", seed=1)
    assert (tmp_path / "out" / "Z.sac").read_bytes() == (tmp_path / "in" / "Z.sac").read_bytes()
    old, new = (parse_traces((tmp_path / part / "N.sac").read_bytes(), "f")[0] for part in ("in", "out"))
    assert {key for key in new.stats.sac if new.stats.sac[key] != old.stats.sac.get(key)} == {
        "depmin",
        "depmax",
        "depmen",
        "kuser1",
    }
    assert (new.stats.sac.depmax, new.stats.delta) == (new.data.max(), pytest.approx(0.01234567, rel=1e-7))
    (tmp_path / "out" / "spatialcorr_manifest.json").unlink()
    with pytest.raises(SpatialCorrError, match="already correlated"):
        apply(stations, tmp_path / "out", tmp_path / "twice")


def test_horizontal_motions_need_one_sensor(tmp_path):
    stations = read_stations(write_stations(tmp_path / "s.stl", {"A": (-118, 34)}))
    stream_of("UD1 EW1 NS1", rows=(2, 1, 0)).write(str(tmp_path / "one.mseed"), format="MSEED")
    stream_of("NS2 EW2 UD2").write(str(tmp_path / "two.mseed"), format="MSEED")
    first, second = TraceFiles(stations, (tmp_path / "one.mseed",)).read(make_options()).components("A", 2)
    np.testing.assert_array_equal([*first.values, *second.values], VALUES[:2])
    with pytest.raises(SpatialCorrError, match="several sensors"):
        TraceFiles(stations, tuple(sorted(tmp_path.glob("*.mseed")))).read(make_options()).components("A", 2)


def test_threads_each_see_their_own_file_s_damage():
    buffer = io.BytesIO()
    obspy.Trace(np.random.default_rng(0).integers(-999, 999, 20_000, dtype=np.int32)).write(buffer, "MSEED", reclen=512)
    good = buffer.getvalue()
    bad = good[:712] + bytes([good[712] ^ 1]) + good[713:]

    def is_read(data):
        try:
            return bool(parse_traces(data, "f"))
        except SpatialCorrError:
            return False

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(is_read, [good, bad] * 100)) == [True, False] * 100


def test_the_quantity_and_units_follow_integrate_and_differentiate(tmp_path):
    stream = obspy.read(str(write_bbp(tmp_path / "A.vel.bbp", VALUES, units="m/s"))).differentiate()
    assert_same(
        correlate_stream(stream, inventory_of(), seed=1),
        [t.data for t in correlate_stream(stream, inventory_of(), **OPTIONS)],
    )
    with pytest.warns(SpatialCorrWarning, match="the trace says acceleration"):
        correlate_stream(stream, inventory_of(), quantity="velocity")
    stream.write(str(tmp_path / "B.bbp"), format="BBP")
    assert read_bbp(tmp_path / "B.bbp").units("B.bbp") == "m/s/s"
    with pytest.raises(SpatialCorrError, match="a derivative of acceleration"):
        correlate_stream(stream.differentiate(), inventory_of())
    assert stated_quantity(stream_of("HNN")[0].integrate().integrate()) == "displacement"

    in_g = obspy.read(str(write_bbp(tmp_path / "A.acc.bbp", VALUES, units="g"))).integrate()
    in_g.write(str(tmp_path / "B.bbp"), format="BBP")
    assert read_bbp(tmp_path / "B.bbp").units("B.bbp") == "cm/s"
    np.testing.assert_allclose(load(tmp_path / "B.bbp")[1], 981 * in_g[0].data)


def test_east_first_text_is_read_as_such_and_written_in_bbp_s_order(tmp_path):
    header = "Column 1: Time (s)\nColumn 2: East-west velocity (m/s)\nColumn 3: North-south velocity (m/s)"
    np.savetxt(tmp_path / "A.txt", np.transpose([np.arange(400) / 50, *VALUES[[1, 0, 2]]]), header=header)
    stream = obspy.read(str(tmp_path / "A.txt"))
    assert_same([stream.select(component=letter)[0] for letter in "NEZ"], VALUES)
    stream.write(str(tmp_path / "A.bbp"), format="BBP")
    np.testing.assert_array_equal(load(tmp_path / "A.bbp")[1:], VALUES)


def test_compressed_files_keep_their_names(tmp_path):
    paths = [write_bbp(tmp_path / name, VALUES, units="") for name in ("7.AB.acc.bbp", "CD.dis.bbp")]
    (tmp_path / "7.AB.acc.bbp.gz").write_bytes(gzip.compress(paths[0].read_bytes()))
    with tarfile.open(tmp_path / "both.tgz", "w:gz") as tar, zipfile.ZipFile(tmp_path / "both.zip", "w") as zipped:
        for path in paths:
            tar.add(path, f"run/{path.name}")
            zipped.write(path, path.name)
    for name, count in (("7.AB.acc.bbp.gz", 1), ("both.tgz", 2), ("both.zip", 2)):
        found = [(trace.stats.station, stated_quantity(trace)) for trace in obspy.read(str(tmp_path / name))[::3]]
        assert found == [("AB", "acceleration"), ("CD", "displacement")][:count]


@pytest.mark.parametrize(
    ("from_bbp", "name"), [(False, "A.bbp"), (False, "A.vel.bbp"), (True, "A.vel.bbp"), (True, "A.acc.bbp")]
)
def test_a_correlated_stream_keeps_its_mark_as_bbp(from_bbp, name, tmp_path):
    stream = obspy.read(str(write_bbp(tmp_path / "A.vel.bbp", VALUES))) if from_bbp else stream_of("HHN HHE HHZ")
    stream = correlate_stream(stream, inventory_of(), seed=5)
    told = {} if from_bbp else {"units": "cm/s"}
    (stream.differentiate() if ".acc" in name else stream).write(str(tmp_path / name), format="BBP", **told)
    assert (tmp_path / name).read_text().count(f"{MARK}: seed 5") == 1
