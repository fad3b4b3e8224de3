import copy

import gstools as gs
import numpy as np
import pytest
from fitting_cases import POS, VALUES
from truth import draw, uniform

import gstools_sphkc as sk
from gstools_sphkc._fitting import selection


@pytest.mark.parametrize("true", range(3))
def test_select_model_finds_the_family(true):
    pos = np.divide(uniform(400), 2)
    models = [
        sk.StepKernelSphere(
            len_scale=0.6, kernel=sk.StepKernel([1, 2], [-1, 1]), nugget=0.01
        ),
        gs.Exponential(latlon=True, len_scale=0.2, nugget=0.01),
        gs.Gaussian(latlon=True, len_scale=0.2, nugget=0.01),
    ]
    before, values = copy.deepcopy(models), draw(models[true], pos)
    table = sk.select_model([gs.Exponential(dim=2), *models], pos, values)
    assert type(table.best) is type(models[true])
    assert models == before
    assert table.rows[0].crps == pytest.approx(
        sk.SparseKrige(table.best, pos, values).cross_validate().crps
    )
    assert table.rows[-1].model is None
    assert "latlon=True" in str(table).splitlines()[4]


def test_select_model_on_many_data_validates_locally(monkeypatch):
    exact = sk.select_model([gs.Exponential], POS, VALUES, method="vecchia").rows[0]
    monkeypatch.setattr(selection, "_EXACT_VALIDATION", 0)
    local = sk.select_model({"mine": gs.Exponential}, POS, VALUES, method="vecchia").rows[
        0
    ]
    assert (local.name, local.note) == (
        "mine",
        "cross-validated from the 60 nearest data",
    )
    assert local.crps == pytest.approx(exact.crps, rel=0.01)
