"""Refusing what can't fit in memory."""

import functools
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mcmckit.errors import TooLargeError

ASSUMED_MEMORY = 64 * 2**30  # Where the system doesn't say.


@functools.cache
def memory() -> int:
    """The bytes that the machine has, or the container or the scheduler's job if that is less."""
    try:
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        installed = ASSUMED_MEMORY
    return min([installed, *cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])


def cgroup_limits(membership: Path, root: Path) -> Iterator[int]:
    """The limits of this process's control group and of those above it, in either version's layout."""
    lines = ["0::/"]
    with suppress(OSError):
        lines += membership.read_text().splitlines()
    for line in lines:
        controllers, _, place = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            top, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
            own = Path(place.lstrip("/"))
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):
                    yield int((top / group / name).read_text())


def require(size: float, what: str, mend: str) -> None:
    """Refuse `what` if its `size` in bytes can't fit."""
    if size > memory():
        raise TooLargeError(
            f"{what} would take {min(size, 1e300) / 1e9:,.1f} GB, and the memory is {memory() / 1e9:,.1f} GB. {mend}"
        )
