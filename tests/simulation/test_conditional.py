import gstools as gs
import numpy as np
import pytest
from kriging_cases import ERRORS, POS, SIDES, TARGETS, VALUES, VARIANTS, assert_same
from truth import assert_ensemble, covariances, posterior

import gstools_sphkc as sk
from gstools_sphkc._simulation import ensemble


@pytest.mark.parametrize("route", ["cholesky", "generator"])
@pytest.mark.parametrize("variant", ["ordinary", "exact", "errors", "simple"])
def test_ensembles_have_the_posterior(variant, route, monkeypatch):
    if route == "generator":
        monkeypatch.setattr(ensemble, "_DENSE_WITH_KERNEL", 0)
    model, pos, values = SIDES["sparse"], POS[:, :20] / 8, VALUES[:20]
    targets = np.hstack([TARGETS[:, :8] / 5, pos[:, :2]])
    noise = ERRORS[:20] if variant == "errors" else np.full(20, model.nugget)
    options = {"cond_err": noise} if variant == "errors" else VARIANTS[variant]
    fields = sk.SparseKrige(model, pos, values, **options).simulate(
        targets, size=1500, seed=1
    )

    cross, p = covariances(model, pos, targets), int(variant != "simple")
    cross[[0, 1], [8, 9]] += model.nugget * (variant == "exact")
    prior = covariances(model, targets) + model.nugget * np.eye(10)
    k = covariances(model, pos) + np.diag(noise)
    mean, covariance = posterior(
        k, cross, prior, values - 7, np.ones((20, p)), np.ones((10, p))
    )
    np.fill_diagonal(covariance, np.abs(covariance.diagonal()))
    assert_ensemble(fields, mean + 7, covariance)


def test_simulation_shapes_seeds_and_transforms():
    model = gs.Exponential(latlon=True, var=0.01)
    krige = sk.SparseKrige(model, POS, VALUES, **VARIANTS["transformed"])
    grid = POS[0, :3], POS[1, :4]
    fields = krige.simulate(grid, size=2, seed=5, mesh_type="structured")
    assert fields.shape == (2, 3, 4)
    assert_same(fields[:, 1, 1], VALUES[1])
    assert np.array_equal(
        fields, krige.simulate(grid, size=2, seed=5, mesh_type="structured")
    )
    assert not np.allclose(fields[0], fields[1])
