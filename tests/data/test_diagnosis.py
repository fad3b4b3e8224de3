"""The warning that names the option which the data need."""

import warnings

import gstools as gs
import numpy as np
import pytest
from entries import model
from truth import awkward, draw, uniform

import gstools_sphkc as sk
from gstools_sphkc._data.dataset import Dataset

POS = np.array(uniform(150)) / 3
FIELD = draw(model(), POS) / 10


def spoiled(value, count=1):
    return np.where(
        (np.arange(150) % 7 == 3) & (np.arange(150) < 7 * count), value, 15 + FIELD
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (spoiled(59), "gross errors, such as 59 at index 3.*robust=True"),
        (spoiled(-9999, 15), "-9999 at index 3.*mask"),
        (np.exp(1.5 * FIELD), "skewed.*index.*normalizer='auto'"),
        (-np.exp(1.5 * FIELD), "skewed"),
        (np.maximum(FIELD, 0) ** 2, r"tied at the minimum.*index.*bounds=.0, None."),
    ],
)
def test_one_warning_names_the_cause(values, message):
    for function in sk.SparseKrige, sk.log_likelihood:
        with pytest.warns(UserWarning, match=message) as caught:
            function(model(), POS, values)
        assert len(caught) == 1


def test_every_entry_warns_with_the_users_own_index(entry):
    values = np.where(np.arange(150) == 0, np.nan, spoiled(59))
    with pytest.warns(UserWarning) as caught:
        entry(model(), POS, values)
    assert sum("59 at index 3" in str(w.message) for w in caught) == 1


@pytest.mark.parametrize("layout", [uniform, awkward])
@pytest.mark.parametrize("length", [0.02, 0.5, 3, 6])
def test_silence_on_gaussian_fields(layout, length):
    for seed, count in enumerate([20, 100, 100, 400, 400, 3000]):
        pos = np.array(layout(count, seed))
        truth = sk.StepKernelSphere(len_scale=length, mu=2, nu=0.3 + seed, steps=8)
        field = gs.SRF(truth, generator=sk.SphereGenerator, seed=seed)(pos)
        height = np.random.default_rng(seed).exponential(size=count) ** 2
        for values, drift in [
            (field, None),
            (field * 10 ** (pos[0] / 180), None),
            (field * np.where(pos[1] > 90, 3, 1), None),
            (np.round(2 * field), None),
            (field - 6 * height, height),
        ]:
            arguments = dict.fromkeys(
                [
                    "cond_err",
                    "measurement_var",
                    "drift_functions",
                    "mean",
                    "normalizer",
                    "trend",
                    "bounds",
                ]
            )
            arguments |= {"cond_pos": pos, "cond_val": values, "ext_drift": drift}
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                Dataset.of(
                    arguments | {"unbiased": True, "robust": False}, temporal=False
                ).warn_of_faults()
            assert not caught, (seed, str(caught[0].message))
