"""Mapping a function over tasks: in this process, in a pool of processes, or on a Dask cluster."""

from __future__ import annotations

import functools
import os
import signal
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from ..errors import SpatialCorrError
from ..options import Options
from ..reporting import log

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

SECONDS_PER_WORKER = 1.5  # of work, to repay the start of one more process
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_TASKS_AHEAD = 4  # for each worker; no more, since each task holds its draws
_CONNECT_TIMEOUT_S = 20

Pool = tuple[Executor, Callable[[], int]]  # and its present number of workers


@contextmanager
def mapped(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], options: Options, seconds: float
) -> Iterator[Iterator[Outcome]]:
    """The outcomes, in the order of the tasks. `seconds` is a guess at the work on one core."""
    workers = 1 if options.scheduler else options.workers or _workers_for(seconds)
    if workers == 1 and not options.scheduler:
        yield (_call(function, task) for task in tasks)
        return
    pending: deque[Future[Outcome]] = deque()

    def outcomes(executor: Executor, size: Callable[[], int]) -> Iterator[Outcome]:
        for task in tasks:
            pending.append(executor.submit(_call, function, task))
            if len(pending) >= _TASKS_AHEAD * size():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    with _cluster(options.scheduler) if options.scheduler else _processes(workers) as pool:
        try:
            yield outcomes(*pool)
        except SpatialCorrError:
            wait(pending, timeout=60)  # so that nothing is written after the caller has cleaned up
            raise


def _call(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    keep_freed_memory()
    return function(task)


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from handing each record's arrays back to the system, only to fault them in again.

    Freeing one large block raises its thresholds for good. That makes a station three times faster.
    """
    np.empty(30 * 2**20, np.uint8)


def _workers_for(seconds: float) -> int:
    if seconds < 2 * SECONDS_PER_WORKER:
        return 1
    from loky import cpu_count  # which heeds CPU affinity and cgroup quotas, as batch systems set them

    return min(int(cpu_count()), int(seconds / SECONDS_PER_WORKER))


@contextmanager
def _processes(workers: int) -> Iterator[Pool]:
    # Unlike multiprocessing, loky does not import the main script again, and run_bbp.py has no main guard.
    from loky import ProcessPoolExecutor

    log.info("Using %d worker processes", workers)
    limits = dict.fromkeys(_THREAD_LIMITS, "1")
    executor = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(os.getpid(),), env=limits)
    try:
        yield executor, lambda: workers
    except BrokenExecutor as error:
        cause = "a worker process died, perhaps for lack of memory. Run again to resume, with fewer --workers"
        raise OSError(cause) from error
    finally:
        executor.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=exit_with_parent, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import get_address_host_port
    except ImportError:
        raise SpatialCorrError("scheduler needs Dask: in the checkout, run pip install '.[cluster]'") from None
    try:
        # A client that fails to connect hangs for a long time as it is torn down.
        socket.create_connection(get_address_host_port(address), _CONNECT_TIMEOUT_S).close()
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpatialCorrError(f"no Dask scheduler answers at {address}: {error}") from None

    @functools.lru_cache(maxsize=1)
    def threads(_period: int) -> int:
        return max(sum(client.nthreads().values()), 1)

    with client:
        log.info("Using the Dask cluster at %s, now with %d threads", address, sum(client.nthreads().values()))
        try:
            # Asked anew every few seconds, since queued jobs join a cluster late.
            yield client.get_executor(pure=False), lambda: threads(int(time.monotonic() / 5))
        except KilledWorker as error:
            raise OSError("one task ended several Dask workers, perhaps for lack of memory") from error
