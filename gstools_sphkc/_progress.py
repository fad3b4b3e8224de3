"""Progress bars that appear only for long work, and only if someone is watching."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm

#: Reports that so much more of the work is done.
Advance = Callable[[float], object]


def in_notebook() -> bool:
    """Tell whether this runs in a Jupyter kernel, and has not merely imported one."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def progress_bar(task: str, total: float | None, show: bool) -> Iterator[Advance]:
    """Draw a bar after a second, if ``show`` and on a terminal or in a notebook."""
    watched = in_notebook() or getattr(sys.stderr, "isatty", bool)()
    if not (show and watched):
        yield lambda amount: None
        return
    layout = (
        "{l_bar}{bar}| {elapsed}<{remaining}" if total else "{desc}: step {n}, {elapsed}"
    )
    with tqdm(desc=task, total=total, delay=1, leave=False, bar_format=layout) as bar:
        yield bar.update
