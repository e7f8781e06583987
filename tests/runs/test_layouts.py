"""Folders as users have them: split runs, failed runs, realizations, strays and wrong arguments."""

import csv
import json
import resource
import shutil
import subprocess
import sys
import warnings

import obspy
import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply, inspect, restore
from bbp_spatialcorr.catalog import provenance_of
from bbp_spatialcorr.containers import bbp_files

from ..helpers import make_run, snapshot, write_stations

PLACES = {"A": (-118.0, 34.0), "B": (-118.02, 34.0), "C": (-118.1, 34.05)}
SMALL = {"suffixes": (".vel",), "samples": 200}


def outdata(folder, *pieces):
    """A run folder for each text of station names."""
    for number, names in enumerate(pieces):
        (run := folder / str(10000000 + number)).mkdir(parents=True)
        make_run(run, {name: PLACES[name] for name in names}, prefix=f"{run.name}.", **SMALL)
    (folder / "stations.stl").unlink()
    return write_stations(folder.parent / "s.stl", PLACES), folder


def by_station(folder):
    return {path.name.split(".")[1]: path.read_bytes() for path in folder.rglob("*.bbp")}


def events(cli, *run):
    table = cli("measure", *run, "--periods", 1, "--frequencies", 1)
    return [row["event"] for row in csv.DictReader(line for line in table.splitlines() if "warning" not in line)]


def test_the_pieces_of_a_split_run_are_one_simulation(tmp_path, cli):
    split, whole = outdata(tmp_path / "od", "AC", "B"), outdata(tmp_path / "one", "ABC")
    apply(*split, tmp_path / "pieces", seed=3)
    apply(whole[0], whole[1] / "10000000", tmp_path / "unsplit", seed=3)
    assert by_station(tmp_path / "pieces") == by_station(tmp_path / "unsplit") != by_station(split[1])
    assert events(cli, split[0], tmp_path / "pieces") == ["pieces"] * 3
    apply(*split, in_place=True, seed=3)
    assert {name: (split[1] / "10000001" / f"10000001.{name}.vel.bbp").read_bytes() for name in "B"}.items() < (
        by_station(tmp_path / "unsplit").items()
    )


def test_a_layout_that_reads_two_ways_names_the_flag(tmp_path, cli):
    run = outdata(tmp_path / "od", "AC", "B", "AC", "B")
    with pytest.raises(SpatialCorrError, match=r'two ways.*layout="split".*layout="separate"'):
        apply(*run, tmp_path / "out", skip_missing=True)
    assert "--layout" in cli("inspect", *run)
    assert [len(each.runs) for each in inspect(*run, layout="split").catalog.simulations] == [2, 2]
    assert [each.missing for each in inspect(*run, layout="separate").catalog.simulations] == [["B"], ["A", "C"]] * 2
    seeds = [json.loads(path.read_text())["seed"] for path in apply(*run, tmp_path / "out", layout="split").manifests]
    assert seeds[0] == seeds[1] != seeds[2] == seeds[3]


def test_folders_of_different_ruptures_are_not_taken_for_pieces(tmp_path):
    run = outdata(tmp_path / "od", "AC", "B")
    for number, folder in enumerate(sorted(run[1].iterdir())):
        (folder / "e.src").write_text(f"MAGNITUDE = 6\nSEED = {number}\n")
    with pytest.raises(SpatialCorrError, match=r"source files differ.*layout="):
        apply(*run, tmp_path / "out")


def test_a_failed_run_is_named_and_passed_over(tmp_path):
    run = outdata(tmp_path / "od", "ABC", "ABC", "ABC")
    apply(*run, tmp_path / "all", seed=1)
    for path in (run[1] / "10000001").iterdir():
        path.unlink()
    with pytest.warns(SpatialCorrWarning, match="10000001: it holds no seismogram"):
        assert len(apply(*run, tmp_path / "out", seed=1).manifests) == 2
    assert snapshot(tmp_path / "out").items() < snapshot(tmp_path / "all").items()


def test_a_record_of_an_unlisted_station_is_named(tmp_path):
    _, folder = make_run(tmp_path / "in", PLACES, **SMALL)
    (folder / "100.A-lf.bbp").write_text("BBP's own half of a seismogram, which is no news")
    with pytest.warns(SpatialCorrWarning) as caught:
        apply(write_stations(tmp_path / "two.stl", {name: PLACES[name] for name in "AB"}), folder, in_place=True)
    assert [str(each.message) for each in caught] == [
        f"{folder}: passing over 100.C.vel.bbp: its station is not in the list"
    ]


@pytest.mark.parametrize(("first", "second"), [(4, 2), (4, 1), (1, 2)])
def test_overwriting_leaves_no_mixture_and_deletes_only_our_own(tmp_path, first, second):
    run = make_run(tmp_path / "in", PLACES, **SMALL)
    last = apply(*run, tmp_path / "out", seed=1, realizations=first).files[-1]
    (mine := last.with_name("notes.txt")).write_text("mine")
    apply(*run, tmp_path / "out", seed=2, realizations=second, overwrite=True)
    apply(*run, tmp_path / "fresh", seed=2, realizations=second)
    assert snapshot(tmp_path / "out") == snapshot(tmp_path / "fresh") | {
        str(mine.relative_to(tmp_path / "out")): b"mine"
    }
    assert not (tmp_path / "out" / "r0002").exists()


def test_a_changed_or_unlisted_leftover_is_kept_but_not_read(tmp_path, cli):
    run = make_run(tmp_path / "in", PLACES, **SMALL)
    last = apply(*run, tmp_path / "out", seed=1, realizations=3).files[-1]
    last.write_text(last.read_text() + "# edited\n")
    manifest = json.loads((path := tmp_path / "out" / "spatialcorr_manifest.json").read_text())
    manifest["outputs"]["../in/100.A.vel.bbp"] = manifest["inputs"]["100.A.vel.bbp"]
    path.write_text(json.dumps(manifest))
    with pytest.warns(SpatialCorrWarning, match="which you have changed since"):
        apply(*run, tmp_path / "out", seed=2, realizations=2, overwrite=True)
    assert last.exists()
    assert (run[1] / "100.A.vel.bbp").exists()
    assert set(events(cli, run[0], tmp_path / "out")) == {"r0000", "r0001"}


@pytest.mark.parametrize(
    ("pieces", "names"),
    [
        (("ABC", "ABC"), [f"1000000{n}/r000{r}" for n in (0, 1) for r in (0, 1)]),
        (("AC", "B"), ["r0000", "r0001"]),
    ],
)
def test_every_layout_that_we_write_is_read(tmp_path, cli, pieces, names):
    stations, folder = outdata(tmp_path / "od", *pieces)
    apply(stations, folder, tmp_path / "out", seed=1, realizations=2)
    assert events(cli, stations, tmp_path / "out") == [name for name in names for _ in PLACES]
    assert "already correlated" in cli("apply", stations, tmp_path / "out", "--output", tmp_path / "twice", status=2)
    before = snapshot(tmp_path / "out", "*.bbp")
    apply(stations, tmp_path / "out", tmp_path / "twice", realizations=2, allow_double_counting=True)
    assert len(inspect(stations, tmp_path / "twice").catalog.simulations) == 2 * len(names)
    apply(stations, tmp_path / "out", in_place=True, allow_double_counting=True)
    restore(tmp_path / "out")
    assert snapshot(tmp_path / "out", "*.bbp") == before


def test_many_run_folders_need_few_open_files(tmp_path):
    stations, first = make_run(tmp_path / "od" / "0", {"A": PLACES["A"]}, (".vel",), "", samples=60)
    for number in range(1, 200):
        shutil.copytree(first, tmp_path / "od" / str(number))
    script = "from bbp_spatialcorr import *; import sys; print(len(apply(*sys.argv[1:], seed=1, workers=1).files))"
    done = subprocess.run(
        [sys.executable, "-c", script, stations, tmp_path / "od", tmp_path / "out"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)),
        capture_output=True,
        text=True,
    )
    assert done.stdout.strip() == "200", done.stderr


def test_one_seed_for_one_of_several_runs_is_warned_of(tmp_path):
    stations, folder = outdata(tmp_path / "od", "ABC", "ABC")
    with pytest.warns(SpatialCorrWarning, match=r"beside other runs, such as 10000001.*same field"):
        apply(stations, folder / "10000000", tmp_path / "one", seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", SpatialCorrWarning)
        apply(stations, folder / "10000000", tmp_path / "drawn")
        apply(stations, folder, tmp_path / "all", seed=1)


def test_the_inputs_of_an_output_folder_are_found(tmp_path):
    stations, folder = outdata(tmp_path / "a" / "od", "ABC")
    apply(stations, folder, tmp_path / "b" / "out", seed=1, realizations=2)

    def original(inputs=None):
        made = provenance_of(inspect(stations, tmp_path / "b" / "out").catalog.runs[1], inputs)
        assert made.realization == 1
        return made.originals[0].paths[0].parents[1]

    assert original() == folder
    moved = folder.rename(tmp_path / "a" / "moved")
    with pytest.raises(SpatialCorrError, match=" inputs"):
        original()
    assert original(moved) == moved
    moved.rename(tmp_path / "b" / "beside")
    assert original() == tmp_path / "b" / "beside"
    make_run(tmp_path / "b" / "beside" / "10000000", {"C": PLACES["C"]}, prefix="10000000.", seed=9, **SMALL)
    with pytest.raises(SpatialCorrError, match="has changed since"):
        original()


def test_a_merged_copy_of_correlated_pieces_is_recognized(tmp_path):
    stations, folder = outdata(tmp_path / "od", "AC", "B")
    (merged := folder / "20000000").mkdir()
    for path in folder.glob("1*/*.bbp"):
        shutil.copy(path, merged / f"20000000.{path.name.partition('.')[2]}")
    (merged / "20000000.A_velocity_seis.png").touch()
    assert not any(each.correlated for each in inspect(stations, merged).correlations.values())
    for name in ("param_files/spatialcorr_manifest.json", "spatialcorr_originals/kept"):
        (folder / "10000001" / name).parent.mkdir()
        (folder / "10000001" / name).touch()
    with pytest.raises(SpatialCorrError, match=r"a copy of .*10000001.B.vel.bbp"):
        apply(stations, merged, tmp_path / "out")


def test_wrong_arguments_get_what_was_probably_meant(tmp_path, cli):
    stations, folder = outdata(tmp_path / "bbp" / "Sims" / "outdata", "ABC", "ABC")
    out = "--output", tmp_path / "out"
    assert f"swapped. The station list comes first: {stations} {folder}" in cli(
        "apply", folder, stations, *out, status=2
    )
    assert f"Did you mean {folder}?" in cli("apply", stations, tmp_path / "bbp", *out, status=2)
    assert "give it as --output there" in cli("apply", stations, folder, "there", status=2)
    assert "give it as --output c.npz" in cli("calibrate", stations, folder, "c.npz", status=2)
    other = write_stations(tmp_path / "other.stl", {"Z": (0, 0)})
    assert "the right station list" in cli("apply", other, folder, *out, status=2)
    apply(stations, folder, in_place=True)
    assert f"Did you mean {folder}?" in cli("restore", folder.parent, status=2)


def test_a_job_that_cannot_fit_is_refused_with_its_size(tmp_path, cli, monkeypatch):
    run = make_run(tmp_path / "in", PLACES)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: type("Disk", (), {"total": 10**11, "free": 10**10}))
    printed = cli("apply", *run, "--output", tmp_path / "out", "--realizations", 900_000, status=2)
    assert "5,400,000 seismograms would take about" in printed
    assert "10.0 GB free" in printed
    monkeypatch.setattr("bbp_spatialcorr.execution.limits.memory_limit", lambda: 10**6)
    assert "of memory" in cli("apply", *run, "--output", tmp_path / "out", "--realizations", 1000, status=2)
    assert not (tmp_path / "out").exists()


def test_inspect_says_what_is_there_and_reads_no_samples(tmp_path, cli, monkeypatch):
    stations, folder = outdata(tmp_path / "od", "ABC", "AB", "")
    apply(stations, folder / "10000000", in_place=True)
    (folder / "10000001" / "10000001.Z.vel.bbp").touch()
    (folder / "10000001" / "10000001.A.rd50").touch()
    monkeypatch.setattr(bbp_files, "parse_bbp", None)
    lines = [" ".join(line.split()) for line in cli("inspect", stations, folder).splitlines()]
    assert lines[1:] == [
        "Layout: an outdata folder, with a folder for each simulation id",
        "Simulations: 2: 10000000, 10000001",
        f"Stations: 3 listed in {stations}",
        "in 10000000: 3 found (A, B, C), none missing",
        "in 10000001: 2 found (A, B), 1 missing (C)",
        "Files: 5 BBP .vel.bbp: velocity",
        "Source: not found, so a calibration needs --source",
        "Correlated: yes, in 1 of 2 folders "
        "(10000000/10000000.A.vel.bbp: its header says that it is already correlated)",
        "no, in 1 of 2 folders (no header, manifest or SDSU setting says otherwise)",
        "originals are kept in 1 of 2 folders, for `restore`",
        "Derived: response spectra: 10000001.A.rd50",
        "Passed over: 10000001/10000001.Z.vel.bbp: its station is not in the list",
        "10000002: it holds no seismogram of a listed station, as after a failed run",
    ]


def test_a_failed_piece_does_not_join_two_earthquakes_or_change_the_seed(tmp_path):
    stations, folder = outdata(tmp_path / "od", "AC", "", "AC", "B")
    for number, run in enumerate(sorted(folder.iterdir())):
        (run / "e.src").write_text(f"SEED = {number // 2}\n")
    assert [each.missing for each in inspect(stations, folder, layout="split").catalog.simulations] == [["B"], []]
    (alone,) = inspect(*outdata(tmp_path / "one", "AC", ""), layout="split").catalog.simulations
    assert alone.seed(3) == 3


@pytest.mark.filterwarnings("ignore:.*skipping")
@pytest.mark.parametrize(("pieces", "layout"), [(("AC", "B"), "separate"), (("AC", "B", "AC", "B"), "split")])
def test_what_apply_wrote_is_read_as_apply_read_it(tmp_path, pieces, layout):
    stations, folder = outdata(tmp_path / "od", *pieces)
    apply(stations, folder, tmp_path / "out", layout=layout, skip_missing=True)
    catalog = inspect(stations, tmp_path / "out").catalog
    assert (len(catalog.simulations), catalog.problems) == (2, [])


@pytest.mark.filterwarnings("ignore:.*beside other runs")
def test_runs_are_never_hidden_without_a_word(tmp_path):
    stations, folder = outdata(tmp_path / "od", "ABC", "ABC")
    apply(stations, folder / "10000000", tmp_path / "out", realizations=2)
    with pytest.raises(SpatialCorrError, match="already exists"):
        apply(stations, folder, tmp_path / "out")
    apply(stations, folder, tmp_path / "out", overwrite=True)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["10000000", "10000001"]
    (folder / "5").symlink_to("nowhere")
    shutil.copy(folder / "10000000" / "10000000.A.vel.bbp", folder)
    assert sorted(path.name for path in inspect(stations, folder).catalog.passed_over) == ["10000000", "10000001", "5"]


def test_two_ids_for_one_folder_are_not_rewritten_twice(tmp_path):
    stations, folder = outdata(tmp_path / "od", "ABC")
    (folder / "10000001").symlink_to("10000000")
    with pytest.raises(SpatialCorrError, match="is the same folder as"):
        apply(stations, folder, in_place=True)
    apply(stations, folder / "10000000", in_place=True)
    assert len(restore(folder)) == 3


def test_a_station_may_be_named_like_one_of_bbp_s_products(tmp_path):
    stations, folder = make_run(tmp_path / "in", {"GOF": (0, 0), "FAS": (0, 1)}, **SMALL)
    (tmp_path / "seed").mkdir()
    for trace in obspy.read(folder / "*.bbp"):
        trace.write(tmp_path / "seed" / f"{trace.id}.mseed".replace(".", "CI.", 1), format="MSEED")
    assert len(apply(stations, tmp_path / "seed", tmp_path / "out").files) == 6
