import io

import numpy as np
import obspy
import pytest
from obspy.core.inventory import Channel, Inventory, Network, Station

from bbp_spatialcorr import SpatialCorrError, apply, correlate_stream, restore
from bbp_spatialcorr.formats.obspy_plugin import is_format

from .helpers import STATIONS, load, snapshot


@pytest.fixture
def stream(run):
    stream = obspy.read(str(run[1] / "*.vel.bbp"))
    for trace in stream:
        trace.stats.network = "XX"
    return stream


@pytest.fixture
def inventory():
    return Inventory([Network("XX", [Station(name, y, x, 0) for name, (x, y) in STATIONS.items()])])


def test_read_and_write_through_entry_points(run, tmp_path):
    path = run[1] / "100.0012.acc.bbp"
    stream = obspy.read(str(path))
    assert [trace.id for trace in stream] == [".0012..BNN", ".0012..BNE", ".0012..BNZ"]
    assert stream[0].stats.delta == pytest.approx(0.02)
    stream.sort().write(str(tmp_path / "copy.bbp"), format="BBP")
    np.testing.assert_allclose(load(tmp_path / "copy.bbp"), load(path), rtol=1e-12)
    assert len(obspy.read(io.BytesIO(path.read_bytes()))) == 3
    with pytest.raises(SpatialCorrError, match="N, E and Z"):
        stream[:2].write(str(tmp_path / "two.bbp"), format="BBP")


@pytest.mark.parametrize("kind", ["MSEED", "SAC", "SACXY", "GSE2", "SLIST", "TSPAIR", "SH_ASC", "WAV", "PICKLE"])
def test_other_formats_are_not_claimed(kind, tmp_path):
    obspy.Trace(np.arange(400, dtype=np.int32)).write(str(tmp_path / "f"), format=kind)
    assert not is_format(str(tmp_path / "f"))


@pytest.mark.parametrize("options", [{}, {"vertical": True, "phase": "minimum"}, {"protect_onset": False}])
def test_a_stream_agrees_with_apply(run, stream, inventory, tmp_path, options):
    for path in run[1].glob("*.acc.bbp"):
        path.unlink()
    apply(*run, tmp_path / "out", seed=4, **options)
    untouched = stream.copy()
    for stations in (run[0], inventory):
        for old, new in zip(stream, correlate_stream(stream, stations, seed=4, **options), strict=True):
            wanted = load(tmp_path / "out" / f"100.{new.stats.station}.vel.bbp")[" NEZ".index(new.id[-1])]
            np.testing.assert_allclose(new.data, wanted, rtol=1e-8, atol=1e-9)
            assert (new.id, new.stats.starttime, new.stats.delta) == (old.id, old.stats.starttime, old.stats.delta)
    assert stream == untouched


def test_channels_1_and_2_stand_for_north_and_east(stream, inventory):
    wanted = correlate_stream(stream, inventory, seed=1)
    for trace in stream:
        trace.stats.channel = trace.stats.channel.translate(str.maketrans("NE", "12"))
    for new, old in zip(correlate_stream(stream, inventory, seed=1), wanted, strict=True):
        np.testing.assert_array_equal(new.data, old.data)


def test_bad_streams_get_clear_errors(stream, inventory):
    start = stream[0].stats.starttime
    gappy = stream.copy().cutout(start + 3, start + 4)
    unknown = stream.copy()
    for trace in unknown[:3]:
        trace.stats.station = "other"
    cases = {
        "gaps": gappy,
        "has gaps": gappy.copy().merge(),
        "unpaired": stream[1:],
        "not in the station list": unknown,
        "already correlated": correlate_stream(stream, inventory),
    }
    for error, bad in cases.items():
        with pytest.raises(SpatialCorrError, match=error):
            correlate_stream(bad, inventory, seed=1)
    inventory[0][0].channels = [
        Channel(code, "", 34, -118, 0, 0, azimuth=turn) for code, turn in (("BHN", 0), ("BHE", 45))
    ]
    with pytest.raises(SpatialCorrError, match="right angles"):
        correlate_stream(stream, inventory, seed=1)


@pytest.mark.parametrize("layout", ["one miniSEED", "miniSEED by channel", "SAC"])
def test_apply_takes_miniseed_and_sac(stream, inventory, tmp_path, layout):
    folder = tmp_path / "traces"
    folder.mkdir()
    inventory.write(str(folder / "stations.xml"), format="STATIONXML")
    for trace in stream:
        trace.data = (trace.data * 1000).astype(np.int32)
        if layout != "one miniSEED":
            trace.write(str(folder / trace.id), format="SAC" if layout == "SAC" else "MSEED")
    if layout == "one miniSEED":
        stream.write(str(folder / "all.mseed"), format="MSEED")
    files = apply(folder / "stations.xml", folder, tmp_path / "out", seed=2).files
    found = {trace.id: trace.data for path in files for trace in obspy.read(str(path))}
    for trace in correlate_stream(stream, inventory, seed=2):
        np.testing.assert_allclose(found.pop(trace.id), trace.data, atol=1e-5 * np.abs(trace.data).max())
    assert not found
    with pytest.raises(SpatialCorrError, match="already correlated"):
        apply(inventory, tmp_path / "out", tmp_path / "twice", seed=2)

    before = snapshot(folder)
    for seed in (1, 2):
        apply(inventory, folder, in_place=True, seed=seed)
    assert all((folder / path.name).read_bytes() == path.read_bytes() for path in files)
    restore(folder)
    assert snapshot(folder) == before


def test_a_cut_miniseed_file_is_refused(stream, inventory, tmp_path):
    (tmp_path / "cut").mkdir()
    stream.write(str(path := tmp_path / "cut" / "all.mseed"), format="MSEED")
    path.write_bytes(path.read_bytes()[:-1000])
    with pytest.raises(SpatialCorrError, match=r"all\.mseed"):
        apply(inventory, path.parent, tmp_path / "out", vertical=True)
