"""Compactly supported covariances on the sphere by kernel convolution, for GSTools."""

from ._geometry.caps import cap_intersection_area
from ._kernels.step import StepKernel
from ._models.stationary import StepKernelSphere
from ._simulation.generator import SphereGenerator

__version__ = "0.1.0"

__all__ = [
    "SphereGenerator",
    "StepKernel",
    "StepKernelSphere",
    "cap_intersection_area",
]
