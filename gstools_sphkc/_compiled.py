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
#: The seconds that a loop takes to compile at most, and those of a noticeable wait.
_COMPILING, _NOTICED = 2.0, 0.09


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
#: Rounds after every operation, as NumPy does.
exactly, exactly_inlined = _compiler(), _compiler(inline="always")


class Deferred:
    """A loop that is not compiled until the work is worth the wait.

    Until then a ``plain`` function stands in. It must do the same operations in the same
    order, so that no bit of a result changes: `np.bincount` adds in the order of a loop,
    and `np.sum` of a row does not. The loop must be compiled `exactly`.

    The plain one takes some ``seconds`` for each element of its largest argument, and may
    use up about as much ``patience`` as the compiler would.
    """

    def __init__(
        self, loop: Any, plain: Callable[..., Any], seconds: float, patience: float = 0.5
    ) -> None:
        self.loop, self.plain, self._seconds = loop, plain, seconds
        self._patience = 0.0 if _is_cached(loop) else patience

    def __call__(self, *arguments: Any) -> Any:
        size = max(getattr(a, "size", 1) for a in arguments) if self._patience else 0
        return self.for_work(size)(*arguments)

    def for_work(self, size: float) -> Any:
        """Return one of the two, for so many elements."""
        seconds = self._seconds * size
        if not self._patience or seconds > _COMPILING:
            self._patience = 0.0
            return self.loop
        # One call that a user would notice may be the only one, but two are not.
        self._patience = max(self._patience - seconds, 0.0) * (seconds < _NOTICED)
        return self.plain


def uncompiled(function: Any) -> Any:
    """Return a compiled function as it was written, which may take arrays as well."""
    return getattr(function, "py_func", function)


def _is_cached(loop: Any) -> bool:
    folder = getattr(getattr(loop, "stats", None), "cache_path", None)
    return folder is not None and any(Path(folder).glob(f"*.{loop.__qualname__}-*.nbi"))
