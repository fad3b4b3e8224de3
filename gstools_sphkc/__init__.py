"""Compactly supported covariances on the sphere by kernel convolution, for GSTools."""

from ._geometry.caps import cap_intersection_area
from ._globe.mesh import to_globe
from ._globe.plot import plot_globe
from ._inference.likelihood import fit_reml, log_likelihood
from ._kernels.step import StepKernel
from ._kriging.selection import select_model
from ._kriging.sparse import SparseKrige
from ._models.stationary import StepKernelSphere
from ._models.varying import VaryingKernelSphere
from ._simulation.generator import SphereGenerator
from ._subsets.krige import SubsetKrige

__version__ = "0.1.0"

__all__ = [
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
]
