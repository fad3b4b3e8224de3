"""Refusing work that cannot fit in memory, before any of it is allocated."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil


def installed_memory() -> float:
    """Return the bytes that this machine has, or the container or job that we are in."""
    return min([psutil.virtual_memory().total, *_group_limits(Path("/"))])


def _group_limits(root: Path) -> Iterator[int]:
    """Yield the limits of this process's control group on Linux, and of its ancestors."""
    groups = ["/"]
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.append(group)
    for leaf in map(Path, groups):
        for level in leaf, *leaf.parents:
            for pattern in ".{}/memory.max", "memory{}/memory.limit_in_bytes":
                with contextlib.suppress(ValueError, OSError):
                    yield int(
                        (root / "sys/fs/cgroup" / pattern.format(level)).read_text()
                    )


def require_memory(size: float, task: str, remedy: str) -> None:
    """Raise ``MemoryError`` if ``task``, which needs ``size`` bytes, cannot fit."""
    if size > 2**28 and size > 0.85 * (limit := installed_memory()):
        raise MemoryError(
            f"{task} needs about {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{limit / 1e9:,.1f} GB; {remedy}"
        )
