"""No input and no file of a user's is lost, whatever the links, signals and permissions."""

import fcntl
import os
import shutil
import signal
import stat
import tempfile
import warnings
from pathlib import Path

import pytest

from bbp_spatialcorr import SpatialCorrError, SpatialCorrWarning, apply, load_model, restore
from bbp_spatialcorr.output import plan
from bbp_spatialcorr.output import writing as applying
from bbp_spatialcorr.storage import writing
from bbp_spatialcorr.storage.folders import workspace

from ..helpers import make_run, snapshot

GROUP, FIRST, SECOND = 4242, 4243, 4244


@pytest.mark.parametrize("link", ["absolute", "relative", "chain", "folder", "hard", "backwards"])
def test_no_link_loses_an_input(tmp_path, link, monkeypatch):
    stations, out = make_run(tmp_path / "out" / "7", samples=200)
    before = snapshot(out)
    (folder := tmp_path / "in" / "7").parent.mkdir()
    if link == "folder":
        folder.symlink_to(out)
    else:
        folder.mkdir()
        (tmp_path / "store").mkdir()
    for name in () if link == "folder" else before:
        if link == "hard":
            os.link(out / name, folder / name)
        elif link == "backwards":
            (out / name).symlink_to((out / name).rename(folder / name))
        else:
            (folder / name).symlink_to(out / name if link == "absolute" else f"../../out/7/{name}")
        if link == "chain":
            (out / name).symlink_to((out / name).rename(tmp_path / "store" / name))
    monkeypatch.chdir(tmp_path / "in")
    if link in ("hard", "backwards"):
        apply(stations, ".", "../out", overwrite=True)
        assert snapshot(out, "*.bbp") != before
    else:
        with pytest.raises(SpatialCorrError, match=r"is also the input .* which would be lost"):
            apply(stations, ".", "../out", overwrite=True)
    assert snapshot(folder) == before


def test_an_obsolete_output_that_is_now_an_input_is_not_deleted(run, tmp_path):
    apply(*run, tmp_path / "out", realizations=3)
    before = snapshot(tmp_path / "out")
    with pytest.raises(SpatialCorrError, match="would be lost"):
        apply(run[0], tmp_path / "out" / "r0002", tmp_path / "out", overwrite=True, allow_double_counting=True)
    assert snapshot(tmp_path / "out") == before


def test_an_output_that_is_also_an_input_is_refused(tmp_path, cli, monkeypatch):
    (sites := tmp_path / "a.csv").write_text("lon,lat\n1,2\n")
    monkeypatch.chdir(tmp_path)
    assert "would be lost" in cli("field", sites, "-o", "./a.csv", "--overwrite", status=2)
    assert sites.read_text() == "lon,lat\n1,2\n"


def test_restore_removes_only_what_we_put_there(run):
    before = snapshot(run[1])
    apply(*run, in_place=True)
    (kept := run[1] / "spatialcorr_originals" / "mine").mkdir()
    (kept / "notes.txt").write_text("mine")
    restore(run[1])
    assert snapshot(run[1]) == before | {"spatialcorr_originals/mine/notes.txt": b"mine"}
    (kept.parent / "100.S1.vel.bbp").write_text("mine too")
    with pytest.raises(SpatialCorrError, match="not a file that this tool kept"):
        apply(*run, in_place=True)
    assert (kept.parent / "100.S1.vel.bbp").read_text() == "mine too"


@pytest.mark.parametrize("in_place", [False, True])
def test_a_pending_file_that_vanishes_stops_the_job_and_is_made_again(run, tmp_path, monkeypatch, in_place):
    apply(*run, tmp_path / "wanted", seed=1)
    out, before, make = run[1] if in_place else tmp_path / "out", snapshot(run[1]), applying.make_outputs
    job = {"in_place": True} if in_place else {"output": out}

    def make_and_lose_one(*arguments):
        made = make(*arguments)
        next(out.glob(".spatialcorr_work/*/pending/100.S1.vel.bbp")).unlink()
        return made

    with monkeypatch.context() as patch, pytest.raises(SpatialCorrError, match=r"100.S1.vel.bbp: .* has vanished"):
        patch.setattr(applying, "make_outputs", make_and_lose_one)
        apply(*run, seed=1, **job)
    assert not (out / "spatialcorr_manifest.json").exists()
    assert before.items() <= snapshot(run[1]).items()
    apply(*run, seed=1, **job)
    assert {path.name: path.read_bytes() for path in out.glob("*.bbp")} == snapshot(tmp_path / "wanted", "*.bbp")


def test_sigterm_is_ctrl_c(run, tmp_path, cli, monkeypatch):
    def write_and_be_terminated(path, *_, **__):
        path.write_text("half")
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(writing, "write_pending", write_and_be_terminated)
    assert "Interrupted" in cli("field", run[0], "-o", tmp_path / "out" / "f.npy", status=130)
    assert not os.listdir(tmp_path / "out")
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_run_folder_and_the_folder_above_it_exclude_each_other(tmp_path):
    for sim_id in ("1", "2"):
        stations, folder = make_run(tmp_path / "od" / sim_id, samples=200)
    for held, wanted in ((folder, folder.parent), (folder.parent, folder)):
        with workspace(held), pytest.raises(SpatialCorrError, match="another run is working"):
            apply(stations, wanted, in_place=True)
    with workspace(folder.with_name("1")):
        assert apply(stations, folder, in_place=True).files


def test_errno_524_means_no_locks(run, monkeypatch):
    def flock(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr(fcntl, "flock", flock)
    with pytest.warns(SpatialCorrWarning, match="has no locks"):
        assert apply(*run, in_place=True).files


def test_kept_and_restored_files_keep_their_mode(run):
    (path := run[1] / "100.S1.vel.bbp").chmod(0o604)
    run[1].chmod(0o770)
    apply(*run, in_place=True)
    kept = run[1] / "spatialcorr_originals"
    assert [stat.S_IMODE(each.stat().st_mode) for each in (kept, kept / path.name)] == [0o770, 0o604]
    path.unlink()
    restore(run[1])
    assert stat.S_IMODE(path.stat().st_mode) == 0o604


@pytest.fixture
def shared(tmp_path):
    """Two runs that the first user owns and a group may change."""
    if os.geteuid() != 0:
        pytest.skip("only root can act as two other users")
    top = Path(tempfile.mkdtemp())  # pytest's own folder is closed to others
    for sim_id in ("1", "2"):
        stations, _ = make_run(top / "od" / sim_id, samples=200)
    for path in (top, *top.rglob("*")):
        os.chown(path, FIRST, GROUP)
        path.chmod(0o770 if path.is_dir() else 0o660)
    # All is imported and cached now, since those users may be unable to read this Python's files.
    apply(*make_run(tmp_path / "in"), in_place=True)
    restore(tmp_path / "in")
    yield stations, top / "od"
    shutil.rmtree(top)


def as_user(user, action):
    """In a child process with the strictest umask. Returns the error's message, or 'done'."""
    model, (reading, writing_end) = load_model(), os.pipe()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # about fork beside BLAS threads
        child = os.fork()
    if child == 0:
        message = "done"
        try:
            os.setgroups([GROUP])
            os.setgid(user)
            os.setuid(user)
            os.umask(0o077)
            action(model)
        except BaseException as error:
            message = f"{type(error).__name__}: {error}"
        os.write(writing_end, message.encode())
        os._exit(0)
    os.close(writing_end)
    os.waitpid(child, 0)
    with open(reading) as pipe:
        return pipe.read()


def test_a_second_user_can_resume_redraw_and_restore(shared):
    before = snapshot(shared[1])

    def killed_halfway(model):
        plan.Plan.note = lambda self, results, note=plan.Plan.note: (note(self, results), os._exit(0))
        apply(*shared, in_place=True, model=model)

    assert as_user(FIRST, killed_halfway) == ""
    assert (shared[1] / ".spatialcorr_lock").exists()
    assert as_user(SECOND, lambda model: apply(*shared, in_place=True, model=model)) == "done"
    assert as_user(FIRST, lambda model: apply(*shared, in_place=True, model=model, seed=2)) == "done"
    for path in shared[1].glob("[12]/**/*.bbp"):
        assert (path.stat().st_gid, stat.S_IMODE(path.stat().st_mode)) == (GROUP, 0o660)
    assert as_user(SECOND, lambda _: restore(shared[1])) == "done"
    assert snapshot(shared[1]) == before


@pytest.mark.parametrize(("closed", "mode"), [("2/spatialcorr_originals", 0o750), ("2", 0o750), ("2", 0o1770)])
def test_access_is_checked_before_the_first_change(shared, closed, mode):
    assert as_user(FIRST, lambda model: apply(*shared, in_place=True, model=model)) == "done"
    (shared[1] / closed).chmod(mode)
    before = snapshot(shared[1])
    for action in (lambda _: restore(shared[1]), lambda model: apply(*shared, in_place=True, model=model)):
        assert "nothing was changed" in as_user(SECOND, action).lower()
        assert snapshot(shared[1]) == before
