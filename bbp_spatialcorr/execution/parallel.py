"""Mapping a function over tasks: in this process, in a pool of processes, or on a Dask cluster."""

from __future__ import annotations

import functools
import itertools
import os
import signal
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numpy as np

from ..errors import SpatialCorrError, counted, warn
from ..options import Options
from ..reporting import log
from .cluster import Cluster, connected
from .limits import shared_memory_limit

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

SECONDS_PER_WORKER = 1.5  # of work, to repay the start of one more process
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_BYTES_PER_WORKER = 150e6  # for Python, NumPy and SciPy
_VALUES_KEPT = 3  # by a worker, of those that it makes once
_TASKS_AHEAD = 4  # for each worker; no more, since each task holds its draws


class _Processes:
    """A pool on this machine, with the methods of `cluster.Cluster`."""

    def __init__(self, executor: Executor, workers: int) -> None:
        self._executor, self._workers = executor, workers

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        return self._executor.submit(call)

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def size(self) -> int:
        return self._workers


@contextmanager
def mapped(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], options: Options, seconds: float, task_bytes: float = 0
) -> Iterator[Iterator[Outcome]]:
    """The outcomes, in the order of the tasks.

    `seconds` is a guess at all the work on one core, and `task_bytes` at the memory that one task takes.
    """
    calls: Iterator[Callable[[], Outcome]] = (functools.partial(_call, function, task) for task in tasks)
    workers = 1 if options.scheduler else _workers_that_fit(options.workers, seconds, task_bytes)
    if workers > 1:
        first_calls = list(itertools.islice(calls, workers))
        workers, calls = len(first_calls), itertools.chain(first_calls, calls)
        del first_calls
    if workers <= 1 and not options.scheduler:
        yield (call() for call in calls)
        return
    with connected(options.scheduler) if options.scheduler else _processes(workers) as pool:
        pending: deque[Future[Any]] = deque()
        try:
            yield _in_order(pool, calls, pending)
        except SpatialCorrError as error:
            if not isinstance(error.__cause__, ConnectionError):
                wait(pending, timeout=60)  # so that nothing is written after the caller has cleaned up
            raise


def _in_order(
    pool: _Processes | Cluster, calls: Iterable[Callable[[], Any]], pending: deque[Future[Any]]
) -> Iterator[Any]:
    for call in calls:
        pending.append(pool.submit(call))
        if len(pending) >= _TASKS_AHEAD * max(pool.size(), 1):
            yield pool.result(pending.popleft())
    while pending:
        yield pool.result(pending.popleft())


def _call(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    keep_freed_memory()
    return function(task)


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from handing each record's arrays back to the system, only to fault them in again.

    Freeing one large block raises its thresholds for good. That makes a station three times faster.
    """
    np.empty(30 * 2**20, np.uint8)


def _workers_that_fit(asked: int | None, seconds: float, task_bytes: float) -> int:
    wanted = asked or _workers_for(seconds)
    if wanted == 1:
        return 1
    fitting = max(int(shared_memory_limit() // (_BYTES_PER_WORKER + task_bytes)) - 1, 1)  # less one, for this process
    if asked and asked > fitting:
        warn(
            f"the memory here holds {counted(fitting, 'worker')}, so no more are started, though {asked} were asked for"
        )
    return min(wanted, fitting)


def _workers_for(seconds: float) -> int:
    if seconds < 2 * SECONDS_PER_WORKER:
        return 1
    from loky import cpu_count  # which heeds CPU affinity and cgroup quotas, as batch systems set them

    return min(int(cpu_count()), int(seconds / SECONDS_PER_WORKER))


@contextmanager
def _processes(workers: int) -> Iterator[_Processes]:
    # Unlike multiprocessing, loky does not import the main script again, and run_bbp.py has no main guard.
    from loky import ProcessPoolExecutor

    log.info("Using %d worker processes", workers)
    limits = dict.fromkeys(_THREAD_LIMITS, "1")
    executor = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(os.getpid(),), env=limits)
    try:
        yield _Processes(executor, workers)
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


class OncePerProcess(Generic[Outcome]):
    """A value that many tasks need, and that is too large to send. Each process makes it when it first needs it."""

    def __init__(self, make: Callable[[], Outcome], token: str | None = None) -> None:
        self._make, self._token = make, token or uuid.uuid4().hex

    @functools.cached_property
    def value(self) -> Outcome:
        return self._make()

    def __reduce__(self) -> tuple[Any, ...]:
        return _received, (self._make, self._token)


_recently_received: dict[str, OncePerProcess[Any]] = {}  # in a worker, with the latest last


def _received(make: Callable[[], Any], token: str) -> OncePerProcess[Any]:
    _recently_received[token] = found = _recently_received.pop(token, None) or OncePerProcess(make, token)
    for stale in list(_recently_received)[:-_VALUES_KEPT]:
        _recently_received.pop(stale, None)
    return found
