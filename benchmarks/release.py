"""This tree beside an earlier release, in one run: scores, time, memory and first runs.

Usage: python benchmarks/release.py DATA_FOLDER [scores few time memory first]

It needs a clone with its history, from which the release is unpacked.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import anisotropy
import cokriging
import few_data
import first_run
import means
import numpy as np
import real_data
import space_time
import subsets
from datasets import load, load_in_time, load_pair
from measure import alone, crps_and_coverage

import gstools_sphkc as sk

RELEASE = "4001a52"
TREE = str(Path(__file__).resolve().parents[1])


# Each of these jobs returns its CRPS, its coverage, and its seconds if it is timed.


def in_space(folder, name):
    train, test = load(folder, name)
    *found, elapsed, _ = subsets.by_us(train, test, name != "co2")
    return *crps_and_coverage(test[2], *found), elapsed


def with_time(folder, name):
    (train, test), days = zip(*load_in_time(folder, name), strict=True)
    found, elapsed, _ = space_time.by_us(train, test, days)
    return *crps_and_coverage(test[2], *found), elapsed


def two_variables(folder, name, method="by_cokriging"):
    data = load_pair(folder, name)
    found, elapsed = cokriging.timed(getattr(cokriging, method), *data)
    return *crps_and_coverage(data[2][2], *found), elapsed


def few_of_two(folder, name):
    """Cokriging of so few data that the errors of the parameters take most time."""
    rng = np.random.default_rng(0)
    sets = zip(load_pair(folder, name), (100, 300, 100), strict=True)
    data = [rng.choice(rows, count, replace=False, axis=1) for rows, count in sets]
    warnings.simplefilter("ignore")
    # Loading compiled code is not timed.
    cokriging.by_cokriging(*data)
    found, elapsed, _ = subsets.with_workers(lambda: cokriging.by_cokriging(*data))
    return *crps_and_coverage(data[2][2], *found), elapsed


def by_quantiles(folder, name, choice):
    train, test = load(folder, name)
    options = real_data.OPTIONS[name] if choice == "options" else {}
    found = real_data.by_us(train, test, options, name != "co2")[0].ppf(real_data.LEVELS)
    return real_data.pinball(test[2], found), real_data.covered(test[2], found)


def twelve_days(folder, choice):
    return crps_and_coverage(*means.twelve_days(folder, choice == "together")[:3])


def by_reml(folder, name, choice):
    train, test = anisotropy.pacific(folder) if name == "pacific" else load(folder, name)
    one = sk.StepKernelSphere()
    two = sk.StepKernelSphere(len_scale=0.1) + sk.StepKernelSphere()
    model = (anisotropy.MODELS | {"one term": one, "two terms": two})[choice]
    sk.fit_reml(model, train[:2], train[2])
    krige = sk.SparseKrige(model, train[:2], train[2])
    return crps_and_coverage(test[2], *krige(test[:2]))


def with_few(name, count):
    warnings.simplefilter("ignore")
    found = [few_data.held_out(few_data.TRUTHS[name], count, seed) for seed in range(400)]
    return crps_and_coverage(*np.hstack(found))


SCORED = [
    *(
        (in_space, k)
        for k in ("sea floor", "modis", "gaps", "argo", "co2", "daily", "wmo")
    ),
    *((with_time, name) for name in ("argo", "pm10", "europe")),
    *(
        (two_variables, name, method)
        for name in ("argo", "night")
        for method in ("by_cokriging", "by_a_drift", "by_the_primary")
    ),
    *((by_quantiles, name, "options") for name in real_data.OPTIONS),
    *((by_quantiles, name, "defaults") for name in ("rain", "heat", "spoiled")),
    *((twelve_days, choice) for choice in ("together", "apart")),
    *((by_reml, "wmo", choice) for choice in ("one term", "two terms")),
    *((by_reml, "pacific", choice) for choice in anisotropy.MODELS),
]
TIMED = [
    (in_space, "argo"),
    (in_space, "sea floor"),
    (with_time, "argo"),
    (two_variables, "argo"),
    (two_variables, "night"),
    (few_of_two, "argo"),
    (few_of_two, "night"),
]


def in_both(release, job, *arguments):
    """Return what a job gives with this tree and with the release, in new processes."""
    found = []
    for root in TREE, release:
        # A new process takes over this one's search path.
        sys.path.insert(0, root)
        found.append(alone(_checked, root, job, *arguments)[0])
        sys.path.remove(root)
    return found


def compile_all(folder):
    """Fill the cache with every loop, as longer use of either version would."""
    exec(first_run.EAGERLY)
    in_space(folder, "wmo")
    *pos, values = load(folder, "wmo")[1]
    sk.SubsetKrige(sk.StepKernelSphere(), pos, values, nugget=0)(pos)


def _checked(root, job, *arguments):
    if not Path(sk.__file__).is_relative_to(root):
        raise RuntimeError(f"the package came from {sk.__file__}, and not from {root}")
    return job(*arguments)


def compare_scores(label, ours, theirs):
    print(
        f"{label}: CRPS {ours[0]:.4f} / {theirs[0]:.4f} = {ours[0] / theirs[0]:.4f}, "
        f"coverage {ours[1]:.4f} / {theirs[1]:.4f}",
        flush=True,
    )
    return ours[0] / theirs[0]


def bench_scores(folder, release):
    ratios = [
        compare_scores(
            ", ".join([job.__name__, *names]), *in_both(release, job, folder, *names)
        )
        for job, *names in SCORED
    ]
    print(f"CRPS over the release's: mean {np.mean(ratios):.4f}, most {max(ratios):.4f}")


def bench_few(folder, release):
    for name in few_data.TRUTHS:
        for count in 5, 10, 20, 50:
            found = in_both(release, with_few, name, count)
            compare_scores(f"{name}, {count} data", *found)


def bench_time(folder, release):
    in_both(release, compile_all, folder)
    for job, name in TIMED:
        # The two take turns, so that both see the same load.
        runs = np.array([in_both(release, job, folder, name) for _ in range(9)])[..., 2]
        (ours, theirs), ratios = np.median(runs, axis=0), runs[:, 0] / runs[:, 1]
        print(
            f"{job.__name__}, {name}: {ours:.1f} s / {theirs:.1f} s = "
            f"{ours / theirs:.2f}; runs from {ratios.min():.2f} to {ratios.max():.2f}",
            flush=True,
        )


def bench_memory(folder, release):
    ours, theirs = in_both(release, subsets.fit_and_map, 10**6)
    print(
        f"a million points: {ours[2]:.3f} GB / {theirs[2]:.3f} GB = "
        f"{ours[2] / theirs[2]:.2f}, in {ours[1]:.0f} s / {theirs[1]:.0f} s"
    )


def bench_first(folder, release):
    script = first_run.DATA.format(300) + first_run.OURS + first_run.PLAIN
    task = "GSTools with an empty cache, beside the release"
    first_run.compare(task, [script, None, TREE], [script, None, release], 15)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as release:
        files = subprocess.check_output(["git", "archive", RELEASE], cwd=TREE)
        subprocess.run(["tar", "-x", "-C", release], input=files, check=True)
        for part in sys.argv[2:] or ["scores", "few", "time", "memory", "first"]:
            globals()[f"bench_{part}"](sys.argv[1], release)
