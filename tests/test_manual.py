"""The main example and the manual's code must run. CI runs the other examples too."""

import inspect
import pydoc
import re
from pathlib import Path

import numpy as np
import pytest
from scripts import run

import gstools_sphkc as sk

ROOT = Path(__file__).parent.parent
MAIN = ROOT / "examples/sea_surface_temperature.py"
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in p.read_text("utf-8")
]


def run_all(folder, scripts):
    """Run scripts in one process, which saves each the seconds that starting takes."""
    code = f"""
import runpy
for script in {list(map(str, scripts))!r}:
    runpy.run_path(script, run_name="__main__")
"""
    return run(folder, "-W", "error::UserWarning:__main__", "-c", code)


def test_the_gallery_has_every_example():
    listed = re.findall(
        r"examples/(\w+)\.py", (ROOT / "docs/gallery.md").read_text("utf-8")
    )
    assert sorted(listed) == sorted(script.stem for script in ROOT.glob("examples/*.py"))


def test_main_example_delivers_without_a_renderer(tmp_path):
    # This window class needs a library that is all but never installed.
    broken = {"VTK_DEFAULT_OPENGL_WINDOW": "vtkOSOpenGLRenderWindow"}
    output = run(tmp_path, MAIN, "--small", **broken)
    theirs, _, _, ours = map(
        float, re.findall(r"([\d.]+) +[\d.]+%$", output, re.MULTILINE)
    )
    assert ours < theirs and "the truth is" in output
    assert (tmp_path / "sea_surface_temperature.png").exists()


@pytest.mark.pages
@pytest.mark.usefixtures("renderer")
def test_code_of_the_pages(tmp_path):
    scripts = [tmp_path / f"page_{page.stem}.py" for page in PAGES]
    for page, script in zip(PAGES, scripts, strict=True):
        blocks = re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
        script.write_text("\n".join(blocks), "utf-8")
    run_all(tmp_path, scripts)


def test_help_shows_the_names_of_types_and_not_what_they_stand_for():
    for name in sk.__all__:
        assert "_SupportsArray" not in pydoc.render_doc(getattr(sk, name)), name
    assert len(str(inspect.signature(sk.SubsetKrige))) < 1000


def test_only_the_plain_aic_ignores_the_unit_of_a_drift():
    rng = np.random.default_rng(0)
    pos, (values, noise) = rng.uniform(0, 30, (2, 60)), rng.normal(size=(2, 60))
    fixed = dict.fromkeys(["var", "len_scale", "nugget", "mu", "nu"], False)
    for restricted, gain in (True, 2 * np.log(1000)), (False, 0):
        model, options = sk.StepKernelSphere(nugget=1), fixed | {"restricted": restricted}
        a, b = (
            sk.fit_reml(model, pos, values, ext_drift=drift, **options).aic
            for drift in (noise, noise / 1000)
        )
        assert a - b == pytest.approx(gain, abs=1e-6)
