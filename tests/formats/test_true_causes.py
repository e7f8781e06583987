"""Files from other tools: each is read rightly, or is refused with the true cause."""

import io
import json
from pathlib import Path

import numpy as np
import obspy
import pytest

from bbp_spatialcorr import (
    SpatialCorrError,
    SpatialCorrWarning,
    apply,
    inspect,
    measure,
    read_bbp,
    read_stations,
    restore,
)
from bbp_spatialcorr.broadband.readiness import version_finding
from bbp_spatialcorr.formats.trace_files import parse_traces
from bbp_spatialcorr.geostats import read_residuals
from bbp_spatialcorr.storage.folders import workspace
from bbp_spatialcorr.validation.recordings import read_recordings

from ..helpers import ROOT, STATIONS, make_run, snapshot, velocity, write_bbp, write_stations


def stream_of(station="AAA", **sac):
    """`sac` has a value for each of the three traces."""
    traces = []
    for at, (letter, values) in enumerate(zip("NEZ", velocity(), strict=True)):
        stats = {"station": station, "channel": f"HH{letter}", "delta": 0.02, "sac": {key: sac[key][at] for key in sac}}
        traces.append(obspy.Trace(values.astype("f4"), stats))
    return obspy.Stream(traces)


def write_sac(folder, stream):
    folder.mkdir()
    for trace in stream:
        trace.write(str(folder / f"{trace.stats.channel}.sac"), format="SAC")
    return write_stations(folder.parent / "s.stl", {"AAA": (-118, 34)}), folder


def test_bbp_s_own_residual_table(tmp_path):
    rows = [
        f"NR\t6.7\ts{at}\t{-118 + at / 50}\t34\t{t_min}\t{t_max}\t{comp}\t{value}\t{value}\t{value}"
        for at, (t_min, t_max) in enumerate([(0.01, 10), (0.2, 10), (0.01, 3), (-999, -999)])
        for comp, value in (("psa5n", 9), ("psa5e", 9), ("rotd50", at))
    ]
    (path := tmp_path / "resid.txt").write_text(
        "\n".join(["EQ\tMag\tstat\tlon\tlat\tT_min\tT_max\tcomp\t1e-1\t1\t5", *rows])
    )
    table = read_residuals([path])
    assert (table.axis, table.nodes.tolist()) == ("period", [0.1, 1, 5])
    np.testing.assert_array_equal(table.values, [[0, 0, 0], [np.nan, 1, 1], [2, 2, np.nan], [3, 3, 3]])
    path.write_text(path.read_text().replace("rotd50", "other"))
    with pytest.raises(SpatialCorrError, match="several components"):
        read_residuals([path])


def test_the_obspy_writer_invents_no_units(tmp_path):
    for name, told, cause in (
        ("x.vel.bbp", {}, "states no units"),
        ("x.acc.bbp", {"units": "m/s"}, "acceleration and velocity"),
    ):
        with pytest.raises(SpatialCorrError, match=cause):
            stream_of().write(str(tmp_path / name), format="BBP", **told)
    assert not snapshot(tmp_path)
    with pytest.warns(SpatialCorrWarning, match="states none"):
        stream_of().write(str(tmp_path / "bare.bbp"), format="BBP")
    assert "cm" not in (tmp_path / "bare.bbp").read_text()
    for name, told, units in (
        ("x.vel.bbp", {"units": "m/s"}, "m/s"),
        ("x.bbp", {"quantity": "velocity", "units": "mm"}, "mm/s"),
    ):
        stream_of().write(str(tmp_path / name), format="BBP", **told)
        assert read_bbp(tmp_path / name).units(name) == units


@pytest.mark.parametrize(
    ("words", "agrees"),
    [
        ("Ground acceleration at AAA", False),
        ("DISPLACEMENT time history", False),
        ("Velocity, integrated from acceleration", True),
        ("Derived from the recorded accelerogram", True),
        ("Peak acceleration is 0.3 g", True),
    ],
)
def test_a_header_s_words_must_agree_with_its_units(tmp_path, words, agrees):
    path = write_bbp(tmp_path / "AAA.bbp", velocity())
    wanted = measure([path], measures="pga").values
    path.write_text(f"# {words}\n{path.read_text()}")
    if not agrees:
        with pytest.raises(SpatialCorrError, match=r"words say .*, but its units \(cm/s\).* quantity"):
            measure([path])
    assert measure([path], measures="pga", quantity=None if agrees else "velocity").values == wanted


def test_sac_files_with_no_free_user_field_are_marked_elsewhere_or_warned_of(tmp_path):
    used = dict.fromkeys(["kuser0", "kuser1", "kuser2"], "xyz")
    stations, folder = write_sac(tmp_path / "in", stream_of(**used))
    apply(stations, folder, tmp_path / "out").manifests[0].unlink()
    assert obspy.read(tmp_path / "out" / "HHN.sac")[0].stats.sac.kuser2 == "x"
    with pytest.raises(SpatialCorrError, match="already correlated"):
        apply(stations, tmp_path / "out", tmp_path / "twice")
    full = write_sac(tmp_path / "full", stream_of(**used, **dict.fromkeys(["kdatrd", "kinst", "kt8", "kt9"], "xyz")))
    with pytest.warns(SpatialCorrWarning, match="no free field"):
        apply(*full, tmp_path / "unmarked")


def test_seed_s_dip_in_cmpinc_is_recognized(tmp_path):
    for name, angles in (("sac", (90, 90, 0)), ("seed", (0, 0, -90))):
        apply(*write_sac(tmp_path / name, stream_of(cmpinc=angles, cmpaz=(0, 90, 0))), tmp_path / f"{name}_out", seed=1)
    for ours, theirs in zip(*(obspy.read(tmp_path / f"{name}_out" / "*.sac") for name in ("sac", "seed")), strict=True):
        np.testing.assert_array_equal(ours.data, theirs.data)


@pytest.mark.parametrize(
    "text",
    [
        "A1  CI  34.5 -118.0 120.0 0.0\n0012 CI 34.0 -117.5 -3 10\n",
        "name,lon,lat,vs30\n,deg,deg,m/s\nA1,-118,34.5,400\n0012,-117.5,34,500\n",
        "Lat;Lon;Station\n[°N];[°E];[-]\n34,5;-118;A1\n34;-117,5;0012\n",
        "station longitude latitude\n(degrees) (degrees)\nA1 -118 34.5\n0012 -117.5 34\n",
    ],
)
def test_specfem_s_list_and_a_row_of_units(tmp_path, text):
    (tmp_path / "list").write_text(text, encoding="utf-8")
    assert read_stations(tmp_path / "list").places() == [("A1", -118, 34.5), ("0012", -117.5, 34)]


@pytest.mark.parametrize("units", ["km,km", "rad,rad", "deg W,deg N"])
def test_a_row_of_units_is_heeded(tmp_path, units):
    (tmp_path / "list.csv").write_text(f"name,lon,lat\n,{units}\nA,1.2,0.6\n")
    with pytest.raises(SpatialCorrError, match=r"line 1: .*(degrees|east or north)"):
        read_stations(tmp_path / "list.csv")


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("S_1_2.grm", b"12.10\0", "CyberShake"),
        ("A.090", b"A 090\n", "QuakeCoRE"),
        ("X.A.BXZ.semv", b"0 0\n", "SPECFEM"),
        ("r.h5", b"\x89HDF\r\n\x1a\n", "SW4"),
    ],
)
def test_a_format_that_we_do_not_read_is_named(run, tmp_path, cli, name, content, kind):
    (folder := tmp_path / "other").mkdir()
    (folder / name).write_bytes(content)
    for words in (
        ("apply", run[0], folder, "-o", tmp_path / "out"),
        ("measure", folder / name),
        ("measure", folder / name, folder / name),
    ):
        said = cli(*words, status=2)
        assert kind in said and "is not read" in said and "from_arrays" in said


def test_names_that_miniseed_has_cut_are_matched_unless_they_are_ambiguous(tmp_path):
    (folder := tmp_path / "in").mkdir()
    stream_of("2001-SCE").write(str(folder / "a.mseed"), format="MSEED")
    with pytest.warns(SpatialCorrWarning, match="cut short.*2001- as 2001-SCE"):
        apply(write_stations(tmp_path / "s.stl", {"2001-SCE": (-118, 34)}), folder, tmp_path / "out")
    listed = write_stations(tmp_path / "s.stl", {"2001-SCE": (-118, 34), "2001-XYZ": (-118, 34.1)})
    with pytest.raises(SpatialCorrError, match="cut to 2001-, which could be 2001-SCE or 2001-XYZ"):
        apply(listed, folder, tmp_path / "other", skip_missing=True)


def test_runs_with_names_are_simulations_in_their_natural_order(tmp_path):
    names = ["Fault_REL2", "Fault_REL10", "Fault_REL100", "median"]
    for name in names:
        stations, _ = make_run(tmp_path / "runs" / name, suffixes=(".vel",), prefix="")
    given, before = (stations.rename(tmp_path / "s.stl"), tmp_path / "runs"), snapshot(tmp_path / "runs")
    result = measure(*given, correlate=True, seed=1, measures="pga")
    assert [event.name for event in result.events] == names and len(set(result["pga_g"][:, 0])) == 4
    apply(*given, in_place=True, seed=1)
    np.testing.assert_allclose(measure(*given, measures="pga").values, result.values, rtol=1e-4)
    with workspace(given[1], [given[1] / "median"]), pytest.raises(SpatialCorrError, match="another run"):
        restore(given[1] / "median")
    restore(given[1])
    assert snapshot(given[1]) == before


@pytest.mark.parametrize("name", ["microsecond_wrap", "wrong_blockette_numbers_specified", "various_noise_records"])
@pytest.mark.filterwarnings("ignore")
def test_what_obspy_reads_whole_we_read(name):
    path = Path(obspy.__file__).parent / "io" / "mseed" / "tests" / "data" / f"{name}.mseed"
    if not path.exists():
        pytest.skip("this ObsPy comes without its test data")
    data = path.read_bytes()
    assert [each.data.tolist() for each in parse_traces(data, name)] == [
        each.data.tolist() for each in obspy.read(io.BytesIO(data))
    ]
    with pytest.raises(SpatialCorrError):
        parse_traces(data[:-100], name)


def test_inspect_as_json(run, cli):
    (run[1] / "100.far.acc.bbp").rename(run[1] / "100.other.acc.bbp")
    found = json.loads(cli("inspect", *run, "--json"))
    (only,) = found["simulations"][0]["runs"]
    assert (found["format_version"], found["stations"], only["correlated"]) == (1, list(STATIONS), False)
    assert only["files"]["far"] == ["100.far.vel.bbp"] and list(found["passed_over"]) == ["100.other.acc.bbp"]
    assert inspect(*run).to_json().startswith(b"{")


def test_messages_that_once_misled(run, tmp_path, cli, recwarn):
    assert "is a calibration" in cli("model", "show", ROOT / "tests/releases/v2/calibration.npz", status=2)
    assert "Did you mean" not in cli("apply", *run, "--verbose", status=2)
    assert "'--realizations'?" in cli("apply", *run, "--realisations", 2, status=2)
    assert not version_finding(tmp_path)[0] and "make version" in version_finding(tmp_path)[1]
    assert list(read_recordings(read_stations(run[0]).named(["far"]), run[1])) == ["far"] and not recwarn
