"""Kill or fail a run at each change that it makes on disk, then run it again."""

import errno
import functools
import itertools
import os
import shutil
import signal
import sys
import tempfile
import warnings
from pathlib import Path

import pytest

from bbp_spatialcorr import SpatialCorrelation, SpatialCorrError, apply, restore
from bbp_spatialcorr.containers import bbp_files
from bbp_spatialcorr.correlating import traversal

from ..helpers import make_run, snapshot, write_rotd

STATIONS = {"A": (-118, 34), "B": (-118.1, 34)}


def changes_disk(event, arguments):
    if event == "open":
        return bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
    return event in ("os.rename", "os.remove", "os.rmdir", "os.mkdir")


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


FAULTS = {
    "kill": lambda: os.kill(os.getpid(), signal.SIGKILL),
    "full disk": full_disk,
    "Ctrl-C": lambda: signal.raise_signal(signal.SIGINT),
}


@functools.cache
def watchers():
    """A function in this list is called before each change on disk. An audit hook cannot be removed."""
    found = []
    sys.addaudithook(lambda event, arguments: found and changes_disk(event, arguments) and found[0]())
    return found


def run_with_fault(action, fault, step):
    """Returns whether the fault was reached."""
    steps, handler = itertools.count(), signal.signal(signal.SIGINT, signal.default_int_handler)
    watchers().append(lambda: next(steps) == step and fault())
    try:
        action()
    except (SpatialCorrError, KeyboardInterrupt):
        assert next(steps) > step, "it failed before the fault"
    finally:
        watchers().clear()
        signal.signal(signal.SIGINT, handler)
    return next(steps) > step


def run_in_child(action, fault, step):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about fork beside BLAS threads
        child = os.fork()
    if child == 0:
        status = 1
        try:
            status = int(run_with_fault(action, fault, step))
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


@pytest.fixture
def scratch():
    """In memory where the system offers that, since a disk makes these thousands of renames slow."""
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None) as folder:
        yield Path(folder).resolve()


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    "job",
    ["output", "in place", "second seed", "fewer", "no originals", "restore", "restore among files", "step", "netcdf"],
)
def test_every_step(job, fault, scratch, monkeypatch, model):
    start, root = scratch / "start", scratch / "root"
    stations, folder = make_run(root / "outdata" / "100", STATIONS, samples=200)
    shutil.copytree(folder, root / "tmpdata" / "100")
    write_rotd(folder / "100.A.rd50")
    monkeypatch.setenv("BBP_DATA_DIR", str(root))
    originals = set(snapshot(folder).values())
    if job == "second seed" or job.startswith("restore"):
        apply(stations, folder, in_place=True, seed=5)
    if job == "restore among files":
        (folder / "spatialcorr_originals" / "mine.txt").write_text("mine")
    if job == "fewer":
        apply(stations, folder, root / "out", seed=5, realizations=2)
    shutil.copytree(root, start)

    def action():
        if job.startswith("restore"):
            if (folder / "spatialcorr_originals" / "index.json").exists():
                restore(folder)
        elif job == "netcdf":
            apply(stations, folder, root / "out", seed=1, realizations=2, format="netcdf", model=model)
        elif job == "step":
            SpatialCorrelation(stations, sim_id=100, target="final", model=model).run()
        else:
            place = (
                {"output": root / "out", "overwrite": job == "fewer"}
                if job in ("output", "fewer")
                else {"in_place": True}
            )
            apply(stations, folder, seed=1, keep_originals=job != "no originals", model=model, **place)

    def results():
        return {
            name: data for name, data in snapshot(root).items() if ".spatialcorr_" not in name and ".log" not in name
        }

    action()
    wanted, recovered = results(), []
    for step in itertools.count():
        shutil.rmtree(root)
        shutil.copytree(start, root)
        if not (run_in_child if fault == "kill" else run_with_fault)(action, FAULTS[fault], step):
            break
        if (left := (snapshot(root), sorted(root.rglob("*")))) in recovered:
            continue
        recovered.append(left)
        if job != "no originals" or not (folder / "spatialcorr_manifest.json").exists():
            assert originals <= set(snapshot(folder).values()), f"an original was lost at step {step}"
        action()
        assert results() == wanted, f"step {step}"
    assert step > 12


def test_a_resumed_job_keeps_its_seed_and_its_finished_work(run, tmp_path, monkeypatch):
    monkeypatch.setattr(traversal, "_RECORDS_PER_BATCH", 1)
    parsed, parse = [], bbp_files.parse_bbp

    def parse_until_interrupted(data, path):
        parsed.append(path.name)
        if len(parsed) == 5:
            raise KeyboardInterrupt
        return parse(data, path)

    monkeypatch.setattr(bbp_files, "parse_bbp", parse_until_interrupted)
    with pytest.raises(KeyboardInterrupt):
        apply(*run, tmp_path / "out")
    assert not list((tmp_path / "out").glob("*.bbp"))
    seed = apply(*run, tmp_path / "out").seed
    assert len(parsed) == 5 + 4
    apply(*run, tmp_path / "undisturbed", seed=seed)
    assert snapshot(tmp_path / "out") == snapshot(tmp_path / "undisturbed")
