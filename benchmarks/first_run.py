"""Small scripts with an empty compile cache, as after installing or in a container.

Usage: python benchmarks/first_run.py
"""

import os
import subprocess
import sys
import tempfile

import numpy as np
from measure import seconds

DATA = """
import gstools as gs, numpy as np
pos = np.random.default_rng(0).uniform(-40, 40, (2, {}))
values = gs.SRF(gs.Exponential(latlon=True, len_scale=0.2), seed=1)(pos)
grid = [np.arange(-40, 41, 2)] * 2
"""
PLAIN = """
model.fit_variogram(*gs.vario_estimate(pos, values, latlon=True))
gs.krige.Ordinary(model, pos, values).structured(grid)
"""
OURS = "import gstools_sphkc as sk; model = sk.StepKernelSphere()"
SUBSETS = "\nsk.SubsetKrige(model, pos, values).structured(grid)"
#: Makes a script compile every loop that it could use.
EAGERLY = """
from gstools_sphkc._compiled import Deferred
Deferred.for_work = lambda self, size: self.loop
"""


def run(script, cache=None, folder=None):
    """Time a script, which imports the package from a ``folder`` if one is given."""
    with tempfile.TemporaryDirectory() as empty:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache or empty}
        command = [sys.executable, "-c", script]
        options = {"check": True, "env": environment, "cwd": folder}
        return seconds(lambda: subprocess.run(command, **options))


def compare(task, ours, theirs, repeats=5):
    """Take turns, so that both see the same load."""
    a, b = np.median([[run(*ours), run(*theirs)] for _ in range(repeats)], axis=0)
    print(f"{task}: {a:.2f} s against {b:.2f} s, a ratio of {a / b:.2f}")


if __name__ == "__main__":
    data, peer = DATA.format(300), "model = gs.Matern(latlon=True)"
    compare("GSTools, beside Matérn", [data + OURS + PLAIN], [data + peer + PLAIN])
    with tempfile.TemporaryDirectory() as full:
        for count in 300, 1000, 2000:
            script = DATA.format(count) + OURS + SUBSETS
            run(EAGERLY + script, full)
            compare(
                f"SubsetKrige of {count}, beside a full cache", [script], [script, full]
            )
