"""A small job waits for no compiler, and gets the very same numbers."""

import numpy as np
import pytest
from scripts import run

import gstools_sphkc as sk
from gstools_sphkc._compiled import Deferred
from gstools_sphkc._kernels.slope import FEW_TERMS, TERMS
from gstools_sphkc._kernels.step import family_kernel
from gstools_sphkc._kernels.table import build_table

SCRIPT = """
import gstools as gs, numpy as np
from numba.core import event
import gstools_sphkc as sk

pos = np.random.default_rng(0).uniform(-40, 40, (2, 300))
with event.install_recorder("numba:compile") as compilations:
    values = gs.SRF(sk.StepKernelSphere(len_scale=0.5, nugget=0.1), seed=1)(pos)
    model = sk.StepKernelSphere()
    model.fit_variogram(*gs.vario_estimate(pos, values, latlon=True))
    gs.krige.Ordinary(model, pos, values).structured([np.arange(-40, 40, 4)] * 2)
print(len(compilations.buffer))
"""


def test_a_plain_gstools_script_compiles_nothing(tmp_path):
    assert run(tmp_path, "-c", SCRIPT, NUMBA_CACHE_DIR=str(tmp_path)).strip() == "0"


@pytest.mark.parametrize("support", [1e-5, 0.7, np.pi, 5.0])
@pytest.mark.parametrize(
    ("kernel", "terms"),
    [
        (family_kernel(1.0, 1.0, 64), TERMS),
        (family_kernel(0.3, 2.0, 16), FEW_TERMS),
        (sk.StepKernel([1], [1]), TERMS),
        (sk.StepKernel(np.sqrt(np.arange(1, 21)), np.cos(np.arange(20))), TERMS),
    ],
)
def test_numpy_and_the_compiled_loops_agree_in_every_bit(
    kernel, terms, support, monkeypatch
):
    chords = np.append(np.linspace(0, 2 * min(support, 1), 9000), [np.nan, -0.1, np.inf])
    found = []
    for way in "plain", "loop":
        monkeypatch.setattr(Deferred, "for_work", lambda self, _, w=way: getattr(self, w))
        found.append(build_table(kernel, support, terms)(chords, 1.0, 3.0))
    np.testing.assert_array_equal(*found)
