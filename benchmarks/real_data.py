"""SubsetKrige with its options for skew, zeros and gross errors, against GPBoost.

Usage: python benchmarks/real_data.py DATA_FOLDER [rain heat spoiled wmo daily argo co2]
"""

import sys
import time
import warnings

import numpy as np
from datasets import gpboost, load
from measure import nugget_at
from scipy.special import ndtri

import gstools_sphkc as sk

BOTH = {"normalizer": "auto", "robust": True}
OPTIONS = {
    "rain": {"normalizer": "auto", "bounds": (0, None)},
    "heat": BOTH,
    "spoiled": {"robust": True},
    "wmo": {"robust": True},
    "daily": {"robust": True},
    "argo": BOTH,
    "co2": BOTH,
}
LEVELS = (np.arange(99)[:, None] + 0.5) / 99


def pinball(truth, quantiles):
    """Return the CRPS as twice the mean pinball loss."""
    return 2 * np.mean(((truth < quantiles) - LEVELS) * (quantiles - truth))


def covered(truth, quantiles):
    """Return the coverage of the 95% interval."""
    return np.mean((quantiles[2] <= truth) & (truth <= quantiles[-3]))


def by_us(train, test, options, with_nugget):
    """Return the distribution at the test set, and the seconds for it."""
    start = time.perf_counter()
    with warnings.catch_warnings():
        # The defaults rightly warn of these data.
        warnings.simplefilter("default" if options else "ignore")
        krige = sk.SubsetKrige(
            sk.StepKernelSphere(), train[:2], train[2], ext_drift=train[3:], **options
        )
    found = krige.distribution(test[:2], ext_drift=test[3:])
    elapsed = time.perf_counter() - start
    if not with_nugget:
        variance = found._places.deviation**2 - nugget_at(krige, *test[:2])
        found._places = found._places._replace(deviation=np.sqrt(variance))
    return found, elapsed


def by_gpboost(name, train, test):
    """Return quantiles under GPBoost's best likelihood, and the seconds for them."""
    forth, back, likelihood = lambda x: x, lambda x: x, "gaussian"
    if name == "heat":
        forth, back = np.log, np.exp
    train = np.vstack([train[:2], forth(train[2]), train[3:]])
    if name == "rain":
        likelihood = "zero_censored_power_transformed_normal"
    mean, variance, *times, model = gpboost(
        train, test, name not in ("co2", "rain"), likelihood, True
    )
    if name == "rain":
        noise, power = np.ravel(model.get_aux_pars())
        variance, back = variance + noise**2, lambda x: np.maximum(x, 0) ** power
    return back(mean + np.sqrt(variance) * ndtri(LEVELS)), sum(times)


def reliability(truth, found):
    for amount in 0, 1, 10:
        chance = found.sf(amount)
        bins = np.minimum(5 * chance, 4).astype(int)
        cells = [
            f"{chance[bins == b].mean():.2f} / {np.mean(truth[bins == b] > amount):.2f} "
            f"({np.sum(bins == b)})"
            for b in np.unique(bins)
        ]
        print(f"  over {amount} mm, predicted / observed (count):", ", ".join(cells))


def bench(folder, name, shift=0, peer=True):
    (train, test), options = load(folder, name, shift), OPTIONS[name]
    by_us(train[:, :: train.shape[1] // 400], test[:, :1], options, True)  # compiles
    runs = {"defaults": by_us(train, test, {}, name != "co2")}
    runs["options"] = found, _ = by_us(train, test, options, name != "co2")
    runs = {k: (d.ppf(LEVELS), elapsed) for k, (d, elapsed) in runs.items()}
    if peer:
        runs["GPBoost"] = by_gpboost(name, train, test)
    for label, (quantiles, elapsed) in runs.items():
        coverage = covered(test[2], quantiles)
        line = f"{name}, {label}: CRPS {pinball(test[2], quantiles):.4f}"
        if name == "heat" and label != "defaults":
            # A negative quantile has no logarithm, and counts as the least datum.
            logs = np.log(np.maximum(quantiles, train[2].min()))
            line += f" ({pinball(np.log(test[2]), logs):.4f} in logarithms)"
        print(f"{line}, coverage {coverage:.3f}, {elapsed:.1f} s", flush=True)
    if name == "rain":
        reliability(test[2], found)


if __name__ == "__main__":
    for part in sys.argv[2:] or OPTIONS:
        bench(sys.argv[1], part)
