"""Refusing, before it starts, a job that the disk or the memory cannot hold."""

from __future__ import annotations

import os
import shutil
from contextlib import suppress
from pathlib import Path

from ..errors import SpatialCorrError

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_LIMITS = ("/sys/fs/cgroup{}/memory.max", "/sys/fs/cgroup/memory{}/memory.limit_in_bytes")


def check_disk(needed_bytes: float, place: Path, what: str, advice: str) -> None:
    """`place` need not exist yet. `what` is a plural noun, such as '39,000 seismograms'."""
    place = place.absolute()
    existing = next(folder for folder in (place, *place.parents) if folder.exists())
    disk = shutil.disk_usage(existing)
    if disk.total and needed_bytes > disk.free:  # some network file systems report no size
        needed, free = size_in_words(needed_bytes), size_in_words(disk.free)
        raise SpatialCorrError(f"{what} would take about {needed} of disk, and {existing} has {free} free. {advice}")


def check_memory(needed_bytes: float, what: str, advice: str) -> None:
    if needed_bytes > (limit := memory_limit()):
        needed, there = size_in_words(needed_bytes), size_in_words(limit)
        raise SpatialCorrError(f"{what} would take about {needed} of memory, and there is {there}. {advice}")


def memory_limit() -> int:
    """The bytes that this process may use, which `ulimit -v` may lower further."""
    import resource

    own_limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(limit for limit in (shared_memory_limit(), own_limit) if limit > 0)


def shared_memory_limit() -> int:
    """The bytes that all the job's processes may use: the machine's, or a container's or a batch system's limit."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    groups = {Path("/")}
    with suppress(OSError):
        # Slurm limits a group that lies above the job's own.
        for line in _OWN_CGROUPS.read_text().splitlines():
            own = Path(line.split(":", 2)[-1])
            groups |= {own, *own.parents}
    for group in groups:
        for pattern in _CGROUP_LIMITS:
            with suppress(OSError, ValueError):
                limits.append(int(Path(pattern.format(group)).read_text()))
    return min(limit for limit in limits if limit > 0)


def size_in_words(count: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9)):
        if count >= scale:
            return f"{count / scale:,.1f} {unit}"
    return f"{count / 1e6:.1f} MB"
