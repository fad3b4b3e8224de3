"""Two scripts at once, with BLAS as it comes against BLAS held to one thread."""

import os
import subprocess
import sys

import gstools as gs
from measure import range_for, seconds, uniform

import gstools_sphkc as sk


def job(task, count):
    pos = uniform(count)
    truth = sk.StepKernelSphere(len_scale=range_for(100, count), nugget=0.1)
    values = gs.SRF(truth, generator=sk.SphereGenerator, seed=1)(pos)
    if task == "fit_reml":
        return seconds(lambda: sk.fit_reml(sk.StepKernelSphere(), pos, values))
    return seconds(lambda: sk.SparseKrige(truth, pos, values)(uniform(20_000)), 2)


def two_at_once(task, count, **environment):
    command = [sys.executable, __file__, task, str(count)]
    options = {"env": os.environ | environment, "stdout": subprocess.PIPE}
    scripts = [subprocess.Popen(command, **options) for _ in range(2)]
    return max(float(script.communicate()[0]) for script in scripts)


if sys.argv[1:]:
    print(job(sys.argv[1], int(sys.argv[2])))
else:
    two_at_once("fit_reml", 500)  # compiles
    for case in ("fit_reml", 500), ("fit_reml", 2000), ("map", 500), ("map", 20_000):
        ours, theirs = two_at_once(*case), two_at_once(*case, OPENBLAS_NUM_THREADS="1")
        print(
            f"{case}: {ours:.1f} s; one BLAS thread: {theirs:.1f} s; ratio "
            f"{ours / theirs:.2f}"
        )
