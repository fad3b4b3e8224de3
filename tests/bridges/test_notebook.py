"""A notebook is executed, and what it shows is read."""

import html
import re

import nbclient
import nbformat
import pytest

CELLS = {
    "start": """
import gstools as gs, numpy as np
import gstools_sphkc as sk
from gstools_sphkc._globe import output
from gstools_sphkc._globe.backend import has_trame
pos = np.random.default_rng(0).uniform(-40, 40, (2, 40))
values = np.sin(pos[0] / 20) + np.random.default_rng(1).normal(0, 0.1, 40)
models = {"a<b": gs.Gaussian}
krige = sk.SparseKrige(sk.StepKernelSphere(), pos, [values, -values], progress=False)
_ = krige.structured((np.arange(-40, 41, 10),) * 2)
""",
    "table": "(table := sk.select_model(models, pos, values, progress=False))",
    "row": "print(f'{table.rows[0].aic:.2f}')",
    "scores": "krige.cross_validate()",
    "crps": "print(f'{krige.cross_validate().crps:.4g}')",
    "still": "output.has_trame = lambda: False; sk.plot_globe(krige)",
    "assigned": "plotter = sk.plot_globe(krige)",
    "live": "output.has_trame = has_trame; sk.plot_globe(krige)",
}


@pytest.mark.usefixtures("renderer")
def test_each_cell_shows_one_thing_and_no_warning(tmp_path, monkeypatch):
    # Keeps trame from downloading a runtime that is not used here.
    monkeypatch.setenv("VTK_WASM_DIR_OVERRIDE", str(tmp_path))
    book = nbformat.v4.new_notebook()
    book.cells = list(map(nbformat.v4.new_code_cell, CELLS.values()))
    nbclient.execute(book, cwd=tmp_path, timeout=300)
    shown = {}
    for name, cell in zip(CELLS, book.cells, strict=True):
        outputs = [o.get("data") or o.text for o in cell.outputs]
        outputs = [o for o in outputs if not str(o).startswith("Using wasm_dir")]
        assert len(outputs) == (name != "start"), (name, outputs)
        shown[name] = outputs and outputs[0]

    def cells(name):
        return [
            html.unescape(c)
            for c in re.findall("<td>([^<]*)</td>", shown[name]["text/html"])
        ]

    assert {"a<b", shown["row"].strip()} <= set(cells("table"))
    assert {"80", shown["crps"].strip()} <= set(cells("scores"))
    assert "image/png" in shown["still"] and "image/png" in shown["assigned"]
    assert "application/vnd.jupyter.widget-view+json" in shown["live"]
