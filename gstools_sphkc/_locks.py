"""Locks that a forked process cannot inherit from a thread that it does not have."""

import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from numba.core.compiler_lock import global_compiler_lock

Lock = TypeVar("Lock", bound=Any)


def fork_safe(lock: Lock, in_child: Callable[[], object] = lambda: None) -> Lock:
    """Make forks wait for a re-entrant lock. ``in_child`` then tidies what it guards."""

    def release_in_child() -> None:
        lock.release()
        in_child()

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            before=lock.acquire,
            after_in_parent=lock.release,
            after_in_child=release_in_child,
        )
    return lock


# This one is held for seconds, whenever a loop is first compiled or read from the cache.
fork_safe(global_compiler_lock)

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property:
        """That of Python 3.12. Before, all instances of a class shared one lock."""

        def __init__(self, function: Callable[[Any], Any]) -> None:
            self._function, self.__doc__ = function, function.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = self._function(instance)
            return vars(instance).setdefault(self._function.__name__, value)
