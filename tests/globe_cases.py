"""A field that is known everywhere, for the tests of meshes."""

import numpy as np
from truth import uniform, vectors

import gstools_sphkc as sk

DIRECTION = np.array([1.0, 2.0, 3.0])


def plane(lat, lon):
    return vectors(np.meshgrid(lat, lon, indexing="ij")) @ DIRECTION


def kriged():
    pos = uniform(40)
    return sk.SparseKrige(sk.StepKernelSphere(), pos, vectors(pos) @ DIRECTION, "linear")
