"""Running tasks on a Dask cluster, whose workers may come late, go away, or have other code than ours."""

from __future__ import annotations

import functools
import hashlib
import logging
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import SpatialCorrError
from ..reporting import log
from ..version import __version__

_CONNECT_TIMEOUT_S = 20
_POLL_S = 2.0
_REMINDER_S = 60.0


@functools.cache
def code_identity() -> str:
    """The version and a checksum of the source, since two checkouts of one version may differ."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.rglob("*.yaml")]):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (source {digest.hexdigest()[:8]})"


def _checked_call() -> Callable[[str, bytes], tuple[str | None, Any]]:
    """A function that gives what is wrong with its worker, or None and the outcome of a pickled call.

    It is made here, and uses no global name, so that it is pickled whole and needs nothing installed.
    """

    def run(wanted: str, call: bytes) -> tuple[str | None, Any]:
        import importlib
        import pickle
        import socket

        found = "no bbp_spatialcorr"
        try:
            found = f"bbp_spatialcorr {importlib.import_module('bbp_spatialcorr').__version__} (other source)"
            identity = importlib.import_module("bbp_spatialcorr.execution.cluster").code_identity()
        except (ImportError, AttributeError):
            return f"a Dask worker on {socket.gethostname()} has {found}", None
        if identity != wanted:
            return f"a Dask worker on {socket.gethostname()} has bbp_spatialcorr {identity}", None
        return None, pickle.loads(call)()

    return run


class Cluster:
    """Each task checks its worker first, since workers may join at any time."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor, self._run = client.get_executor(pure=False), _checked_call()
        self._threads, self._counted_at, self._reminded_at = 0, -_POLL_S, -_REMINDER_S

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        import cloudpickle

        with self._closing_explained():
            future: Future[Any] = self._executor.submit(self._run, code_identity(), cloudpickle.dumps(call))
        return future

    def result(self, future: Future[Any]) -> Any:
        from distributed import KilledWorker

        while not future.done():
            wait([future], timeout=_POLL_S)
            if not future.done() and not self.size() and time.monotonic() - self._reminded_at > _REMINDER_S:
                log.warning("the Dask cluster at %s has no workers. Waiting for some to join", self._address)
                self._reminded_at = time.monotonic()
        try:
            problem, outcome = future.result()
        except KilledWorker as error:
            raise OSError("one task ended several Dask workers, perhaps for lack of memory") from error
        except CancelledError as error:
            raise self._closed() from ConnectionError(error)
        if problem:
            raise SpatialCorrError(
                f"{problem}, where this process has {code_identity()}. "
                "Install the same on every worker, and start the workers anew"
            )
        return outcome

    def size(self) -> int:
        """The number of the workers' threads, asked anew every few seconds."""
        if time.monotonic() - self._counted_at >= _POLL_S:
            with self._closing_explained():
                counts = self._client.nthreads()
            self._threads, self._counted_at = sum(counts.values()), time.monotonic()
        return self._threads

    @contextmanager
    def _closing_explained(self) -> Iterator[None]:
        if self._client.status != "running":
            raise self._closed() from ConnectionError()
        try:
            yield
        except Exception as error:  # Dask has no one kind of error for a lost connection
            if isinstance(error, OSError) or self._client.status != "running":
                raise self._closed() from ConnectionError(error)
            raise

    def _closed(self) -> SpatialCorrError:
        """Raise it from an OSError, so that finished work is kept."""
        cause = f"the Dask scheduler at {self._address} closed, or cancelled the job"
        return SpatialCorrError(f"{cause}. Start it again, then run the same command again")


@contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise SpatialCorrError("scheduler needs Dask: in the checkout, run pip install '.[cluster]'") from None
    try:
        # A client that fails to connect hangs for a long time as it is torn down.
        socket.create_connection(get_address_host_port(address), _CONNECT_TIMEOUT_S).close()
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SpatialCorrError(f"no Dask scheduler answers at {address}: {error}") from None

    def is_connected(_: logging.LogRecord) -> bool:
        return bool(client.status == "running")

    # Dask logs a traceback for a lost scheduler, of which our own error tells.
    logging.getLogger("distributed.client").addFilter(is_connected)
    try:
        with client:
            cluster = Cluster(client, address)
            log.info("Using the Dask cluster at %s, now with %d threads", address, cluster.size())
            yield cluster
    finally:
        logging.getLogger("distributed.client").removeFilter(is_connected)
