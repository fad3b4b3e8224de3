"""How hot loops are compiled, and how their cache is kept true to the source."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_IMPORT = re.compile(rb"^from (\.+)([\w.]+) import", re.MULTILINE)


@functools.cache
def _digest(path: Path) -> str:
    """Hash a module together with all of this package that it imports, however deep."""
    source = path.read_bytes()
    total = hashlib.sha256(source)
    for dots, module in _IMPORT.findall(source):
        other = path.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        total.update(_digest(other.with_suffix(".py")).encode())
    return total.hexdigest()[:12]


@functools.cache
def _sweep(folder: str, module: str, digest: str) -> None:
    """Delete what earlier versions of a module left in the cache."""
    for path in Path(folder).glob(f"{module}.*.nb[ic]"):
        if digest not in path.name:
            with contextlib.suppress(OSError):
                path.unlink()


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    options |= {"nogil": True, "error_model": "numpy"}

    def decorate(function: Callable[..., Any]) -> Any:
        path = Path(function.__code__.co_filename)
        try:
            # Numba watches only a function's own file, though it compiles in what that
            # calls. The name is part of its key, so the name carries the rest.
            function.__qualname__ += f"_{_digest(path)}"
            dispatcher: Any = numba.njit(cache=True, **options)(function)
        except (OSError, RuntimeError):
            # There is no source to hash, or nowhere to write.
            return numba.njit(**options)(function)
        if hasattr(dispatcher, "stats"):  # Not so under NUMBA_DISABLE_JIT.
            _sweep(dispatcher.stats.cache_path, path.stem, _digest(path))
        return dispatcher

    return decorate


#: Keeps the order of sums, so that a result cannot depend on how work is divided.
compiled = _compiler(fastmath={"contract"})
#: For small helpers, whose array arguments would otherwise be reference-counted.
inlined = _compiler(fastmath={"contract"}, inline="always")
#: May reorder sums, which lets reductions use vector instructions.
vectorised = _compiler(fastmath={"contract", "reassoc", "nsz"})
