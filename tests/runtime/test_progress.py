import io

import ipykernel  # noqa: F401 (importing it must not pass for being in a notebook)
import pytest
from kriging_cases import POS, SIDES, TARGETS, VALUES

import gstools_sphkc as sk
from gstools_sphkc import _progress


@pytest.mark.parametrize(
    ("terminal", "switch"), [(True, True), (True, False), (False, True)]
)
def test_progress_shows_only_when_watched_and_wanted(terminal, switch, monkeypatch):
    screen, real = io.StringIO(), _progress.tqdm
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(
        _progress, "tqdm", lambda **options: real(**options | {"delay": 0})
    )
    sk.SparseKrige(SIDES["sparse"], POS, VALUES, progress=switch)(TARGETS)
    assert ("kriging" in screen.getvalue()) == (terminal and switch)
