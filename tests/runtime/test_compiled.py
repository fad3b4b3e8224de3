"""The cache of compiled code follows the source, and is not needed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gstools_sphkc as sk


@pytest.fixture
def run(tmp_path):
    """Run a toy package that compiles as this one does, and return what it prints."""
    package = tmp_path / "toy"
    (package / "inner").mkdir(parents=True)
    shutil.copy(Path(sk.__file__).with_name("_compiled.py"), package)
    (package / "inner" / "constant.py").write_text("SIZE = 1\n")
    (package / "inner" / "callee.py").write_text(
        "from .._compiled import inlined\nfrom .constant import SIZE\n"
        "@inlined\ndef size():\n    return SIZE\n"
    )
    (package / "caller.py").write_text(
        "from ._compiled import compiled\nfrom .inner.callee import size\n"
        "@compiled\ndef f():\n    return size()\n"
    )

    def run(**environment):
        code = "from toy.caller import f; print(f(), sum(f.stats.cache_hits.values()))"
        environment = {
            k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"
        } | environment
        command = [sys.executable, "-B", "-c", code]
        return subprocess.check_output(
            command, cwd=tmp_path, env=environment, text=True
        ).split()

    return run


def test_a_change_two_imports_away_renews_the_code(run, tmp_path):
    assert [run(), run()] == [["1", "0"], ["1", "1"]]
    (tmp_path / "toy/inner/constant.py").write_text("SIZE = 2\n")
    assert run() == ["2", "0"]
    assert len(list(tmp_path.glob("toy/__pycache__/*.nbi"))) == 1


def test_with_nowhere_to_write_it_compiles_without_a_cache(run, tmp_path):
    # A file in a folder's place stops even root.
    for name in "toy/__pycache__", "toy/inner/__pycache__", "home":
        (tmp_path / name).touch()
    assert run(HOME=str(tmp_path / "home"), XDG_CACHE_HOME=str(tmp_path / "home")) == [
        "1",
        "0",
    ]
