"""Refusing work that cannot fit in memory, before any of it is allocated."""

import contextlib
import os
from pathlib import Path

_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


def installed_memory() -> float:
    """Return the bytes that this machine or container has; 64 GiB if it won't say."""
    limits = []
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits, default=2**36)


def require_memory(size: float, task: str, remedy: str) -> None:
    """Raise ``MemoryError`` if ``task``, which needs ``size`` bytes, cannot fit."""
    if size > 2**28 and size > 0.85 * (limit := installed_memory()):
        raise MemoryError(
            f"{task} needs about {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{limit / 1e9:,.1f} GB; {remedy}"
        )
