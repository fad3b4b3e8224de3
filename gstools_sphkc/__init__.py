"""Compactly supported covariances on the sphere by kernel convolution, for GSTools."""

import importlib
from typing import TYPE_CHECKING, Any

from . import _extras
from ._geometry.caps import cap_intersection_area
from ._kernels.step import StepKernel
from ._models.stationary import StepKernelSphere

if TYPE_CHECKING:
    from ._bridges.datasets import to_xarray
    from ._bridges.regressor import KrigeRegressor
    from ._fitting.log_likelihood import log_likelihood
    from ._fitting.reml import fit_reml
    from ._globe.mesh import to_globe
    from ._globe.plot import plot_globe
    from ._kriging.sparse import SparseKrige
    from ._models.varying import VaryingKernelSphere
    from ._selection.ranking import select_model
    from ._simulation.generator import SphereGenerator
    from ._subsets.krige import SubsetKrige

__version__ = "0.1.0"

__all__ = [
    "KrigeRegressor",
    "SparseKrige",
    "SphereGenerator",
    "StepKernel",
    "StepKernelSphere",
    "SubsetKrige",
    "VaryingKernelSphere",
    "cap_intersection_area",
    "fit_reml",
    "log_likelihood",
    "plot_globe",
    "select_model",
    "to_globe",
    "to_xarray",
]

# These load on first use, so that a script that needs only the model starts sooner.
_HOMES = {
    "KrigeRegressor": "._bridges.regressor",
    "SparseKrige": "._kriging.sparse",
    "SphereGenerator": "._simulation.generator",
    "SubsetKrige": "._subsets.krige",
    "VaryingKernelSphere": "._models.varying",
    "fit_reml": "._fitting.reml",
    "log_likelihood": "._fitting.log_likelihood",
    "plot_globe": "._globe.plot",
    "select_model": "._selection.ranking",
    "to_globe": "._globe.mesh",
    "to_xarray": "._bridges.datasets",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "KrigeRegressor":
        try:
            _extras.optional("sklearn", "sklearn", name)
        except ImportError as error:
            return _extras.stand_in(name, error)
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
