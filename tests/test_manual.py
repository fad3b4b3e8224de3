"""The examples, and the code in the README and the docs, must run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
EXAMPLES = [path for path in sorted(ROOT.glob("examples/*.py")) if path.stem != "ocean"]
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in p.read_text("utf-8")
]


def run(folder, *args, **environment):
    # In a subprocess, since VTK crashes instead of raising.
    done = subprocess.run(
        [sys.executable, *args],
        cwd=folder,
        capture_output=True,
        text=True,
        env=os.environ | environment,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.usefixtures("renderer")
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_example(script, tmp_path):
    output = run(tmp_path, script, "--small")
    assert "Best:" in output or (tmp_path / f"{script.stem}.png").stat().st_size > 10_000


def test_main_example_delivers_without_a_renderer(tmp_path):
    # This window class needs a library that is all but never installed.
    broken = {"VTK_DEFAULT_OPENGL_WINDOW": "vtkOSOpenGLRenderWindow"}
    output = run(
        tmp_path, ROOT / "examples/sea_surface_temperature.py", "--small", **broken
    )
    assert output.count("RMSE") == 3
    assert (tmp_path / "sea_surface_temperature.png").exists()


@pytest.mark.usefixtures("renderer")
@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_code_of_a_page(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), flags=re.DOTALL)
    (tmp_path / "page.py").write_text("\n".join(blocks), "utf-8")
    run(tmp_path, "page.py")
