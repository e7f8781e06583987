import os
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from bbp_spatialcorr import SpatialCorrError, apply
from bbp_spatialcorr.execution.parallel import mapped
from bbp_spatialcorr.options import make_options

from ..helpers import make_run, scattered, snapshot

JOB = {"seed": 1, "realizations": 48}
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
}


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    run = make_run(folder / "in", scattered(40), (".vel",), samples=400)
    apply(*run, folder / "serial", workers=1, **JOB)
    return run, snapshot(folder / "serial")


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with (
        # Otherwise Dask may try for half a minute to reach the worker that a test kills.
        pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "5s"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as made,
        distributed.Client(made) as client,
    ):
        yield client


def test_processes_give_the_same_bytes(job, tmp_path):
    apply(*job[0], tmp_path, workers=2, **JOB)
    assert snapshot(tmp_path) == job[1]


def test_workers_start_only_for_large_jobs_and_with_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    for seconds, threads in ((0.5, "8"), (100, "1")):
        with mapped(os.getenv, ["OPENBLAS_NUM_THREADS"] * 2, make_options(), seconds) as outcomes:
            assert list(outcomes) == [threads] * 2


def test_a_worker_s_error_arrives_whole(run, tmp_path):
    (run[1] / "100.far.vel.bbp").write_text("0 1 2 nan\n")
    with pytest.raises(SpatialCorrError, match=r"100.far.vel.bbp, line 1"):
        apply(*run, tmp_path / "out", workers=2)
    assert not (tmp_path / "out").exists()


def test_an_absent_scheduler_is_a_clear_error(run, tmp_path):
    pytest.importorskip("distributed")
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(SpatialCorrError, match="no Dask scheduler answers"):
            apply(*run, tmp_path / "out", scheduler=f"tcp://127.0.0.1:{unheard.getsockname()[1]}")


def test_dask_gives_the_same_bytes_though_a_worker_is_killed(job, cluster, tmp_path):
    victim = next(iter(cluster.run(os.getpid).values()))
    with ThreadPoolExecutor(1) as background:
        running = background.submit(apply, *job[0], tmp_path, scheduler=cluster.scheduler.address, **JOB)
        while not running.done() and len(list(tmp_path.glob(".spatialcorr_work/*/pending/r0000/*"))) < 6:
            time.sleep(0.002)
        assert not running.done()
        os.kill(victim, signal.SIGKILL)
        running.result()
    assert snapshot(tmp_path) == job[1]
    assert victim not in cluster.run(os.getpid).values()


@pytest.mark.usefixtures("blank_pictures")
def test_validate_gives_the_same_numbers_on_dask(job, cluster, tmp_path, cli):
    for name, flags in (("serial", ()), ("dask", ("--scheduler", cluster.scheduler.address))):
        cli("validate", *job[0], "--perturbations", 3, "--output", tmp_path / name, *flags, status=1)
    assert snapshot(tmp_path / "serial", "*.json") == snapshot(tmp_path / "dask", "*.json")


@pytest.mark.parametrize("fault", ["no bbp_spatialcorr", "bbp_spatialcorr 0.0.1"])
def test_a_worker_with_other_code_is_refused(fault, cluster, run, tmp_path):
    def spoil():
        sys.kept_modules = {name: sys.modules.pop(name) for name in list(sys.modules) if "bbp_spatialcorr" in name}
        sys.modules["bbp_spatialcorr"] = None
        if "0.0.1" in fault:
            sys.modules["bbp_spatialcorr"] = older = type(sys)("bbp_spatialcorr")
            older.__version__ = "0.0.1"

    def mend():
        del sys.modules["bbp_spatialcorr"]
        sys.modules.update(sys.kept_modules)

    cluster.run(spoil)
    try:
        with pytest.raises(SpatialCorrError, match=f"a Dask worker on .* has {fault}"):
            apply(*run, tmp_path / "out", scheduler=cluster.scheduler.address)
    finally:
        cluster.run(mend)
    assert not (tmp_path / "out").exists()


def test_each_task_compares_the_source(cluster, monkeypatch):
    with mapped(abs, [-1] * 100, make_options(scheduler=cluster.scheduler.address), 1) as outcomes:
        assert next(outcomes) == 1
        monkeypatch.setattr("bbp_spatialcorr.execution.cluster.code_identity", lambda: "9.9 (source 0)")
        with pytest.raises(SpatialCorrError, match=r"where this process has 9\.9"):
            list(outcomes)


def test_waiting_is_said_and_a_scheduler_that_closes_is_a_clear_error(run, tmp_path, caplog, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("bbp_spatialcorr.execution.cluster._POLL_S", 0.1)
    with ThreadPoolExecutor(1) as background:
        with distributed.LocalCluster(n_workers=0, **LOCAL) as empty:
            running = background.submit(apply, *run, tmp_path / "out", scheduler=empty.scheduler_address)
            while "has no workers. Waiting" not in caplog.text and not running.done():
                time.sleep(0.05)
        with pytest.raises(SpatialCorrError, match=r"the Dask scheduler at .* closed"):
            running.result()
    assert "has no workers. Waiting" in caplog.text
