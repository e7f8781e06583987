"""Running BBP as a child process that cannot outlive its parent.

A child left behind by a killed campaign would go on writing into the folders that the resumed campaign uses.
So the child watches a pipe from its parent, and ends its whole process group when that pipe closes.
"""

from __future__ import annotations

import os
import resource
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from .installation import platform_environment
from .registration import run_platform

_SETTINGS = {
    "MALLOC_MMAP_MAX_": "0",  # without which SDSU's ray tracer crashes
    "OMP_NUM_THREADS": "1",  # since each run has one core
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONUNBUFFERED": "1",  # so that the log shows how far a run has got
}


def run_bbp(variables: Mapping[str, str], arguments: Sequence[str], log_file: Path) -> int:
    """Run run_bbp.py with our steps registered, under BBP's `variables`. Returns its exit status."""
    environment = {**_SETTINGS, **platform_environment(Path(variables["BBP_DIR"])), **variables}
    # BBP starts `python` itself, and the child must find this package from any folder.
    environment["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), environment.get("PATH", os.defpath)])
    environment["PYTHONPATH"] += f"{os.pathsep}{Path(__file__).parents[2]}"
    with log_file.open("ab") as log:
        child = subprocess.Popen(
            [sys.executable, "-m", __name__, *arguments],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=environment,
            cwd=log_file.parent,
            start_new_session=True,
        )
    assert child.stdin is not None
    with child.stdin:
        return child.wait()


def _end_with_parent() -> None:
    pipe = os.dup(sys.stdin.fileno())
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())

    def watch() -> None:
        os.read(pipe, 1)
        os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


def _allow_deep_stack() -> None:
    """As `ulimit -s unlimited` does in BBP's cluster set-up. Its Fortran programs need it."""
    _, most = resource.getrlimit(resource.RLIMIT_STACK)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_STACK, (most, most))


if __name__ == "__main__":
    _end_with_parent()
    _allow_deep_stack()
    run_platform(Path(os.environ["BBP_DIR"]), sys.argv[1:])
